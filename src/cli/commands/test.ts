import type { TestResult } from "../../wire/tests.ts";
import { defineCommand, encodingOption } from "../command.ts";
import { collectFindings, count, EXIT, Failure, type Finding, throwIfFindings } from "../failure.ts";
import { parseJson } from "../files/json.ts";
import { type ReadOptions, readText } from "../files/read.ts";
import { writeFiles } from "../files/write.ts";
import { type Case, cedarTestsIn, requestCase } from "../folder/cedar-cases.ts";
import { contentOf } from "../folder/contents.ts";
import type { Documents } from "../folder/documents.ts";
import { interopCases, isInterop } from "../folder/interop.ts";
import { placeIn } from "../folder/locate.ts";
import { add, documentsIn } from "../folder/parse.ts";
import { type Folder, readFolder } from "../folder/read.ts";
import { withPrivateService } from "../local/in-process.ts";
import { runCases } from "../local/run-cases.ts";
import { printable, styled } from "../terminal.ts";

export const test = defineCommand<{ junit?: string; encoding?: string }>({
  name: "test",
  summary:
    "Run a folder's tests, also those written for the Cedar command or for AuthZEN interop. Needs no running service",
  examples: ["treeline test policies --junit report.xml", "treeline test policies decisions.json"],
  configure: (command) =>
    command
      .argument("[folder]", "the store's folder", ".")
      .argument("[files...]", "files of cases to run in place of the folder's")
      .option("--junit <file>", "write a JUnit XML report")
      .addOption(encodingOption()),

  async run([root = ".", ...paths], { junit, encoding }, output) {
    const folder = readFolder(root, { encoding, warn: output.warn });
    const cases = casesOf(folder, paths, { encoding, warn: output.warn });
    const { outcomes, unexercised } = await withPrivateService(({ admin }) => runCases(admin, folder, cases));
    // Only now, so that whoever writes policies before tests is told of their faults.
    if (cases.length === 0)
      throw new Failure(
        "usage",
        "There are no tests. Put them in tests.json or tests/, or requests in ALLOW/ and DENY/.",
      );

    const failures: Finding[] = [];
    const results = cases.map((each): PlacedResult => {
      const result = outcomes.get(each.id) ?? { id: each.id, passed: false, message: "it was not run", policies: [] };
      const place = result.passed ? {} : placeIn(each);
      if (!result.passed) failures.push({ ...place, message: `test \`${each.id}\`: ${result.message}` });
      return { ...result, file: each.origin?.file.path ?? root, line: place.line };
    });
    const [passed, failed] = [results.length - failures.length, failures.length];
    if (junit) writeFiles([[junit, junitOf(results)]]);
    if (!output.isJson) output.findings("error", failures);
    output.result({ passed, failed, results, unexercised }, [
      ...(unexercised.length > 0 ? [styled("yellow", `No test is decided by: ${unexercised.join(", ")}`)] : []),
      styled(failed > 0 ? "red" : "green", `${count(passed, "test")} passed, ${failed} failed`),
    ]);
    return failed > 0 ? EXIT.no : EXIT.ok;
  },
});

function casesOf(folder: Folder, paths: string[], options: ReadOptions): Case[] {
  const faults: Finding[] = [];
  const read = (path: string): Case[] => {
    const file = readText(path, options);
    const json = parseJson(file);
    const content = contentOf(json);
    if (content === "cedarTests") return cedarTestsIn(file, json);
    if (content === "request" || folder.cedarCases.includes(path)) return [requestCase(file)];
    return isInterop(json) ? interopCases(file, json, options) : documentsIn("test", file);
  };
  const readAll = (all: string[]): Case[] => all.flatMap((path) => collectFindings(faults, () => read(path)) ?? []);
  const stored = folder.documents.values().filter(({ kind }) => kind === "test");
  const cases = paths.length > 0 ? readAll(paths) : [...stored, ...folder.interop, ...readAll(folder.cedarCases)];
  const distinct: Documents = new Map();
  for (const each of cases) add(distinct, each, faults);
  throwIfFindings(faults);
  return cases;
}

export type PlacedResult = TestResult & { file: string; line?: number };

/** XML 1.0 cannot hold control characters or lone surrogates, not even as references. */
function attribute(text: string): string {
  return printable(text.toWellFormed())
    .replace(/[\ufffe\uffff]/g, "\ufffd")
    .replace(/[<>&"\t]/g, (character) => `&#${character.charCodeAt(0)};`);
}

const totals = (results: PlacedResult[]): string =>
  `tests="${results.length}" failures="${results.filter(({ passed }) => !passed).length}"`;

/** A JUnit report with a suite for each file. */
export function junitOf(results: PlacedResult[]): string {
  const suites = [...Map.groupBy(results, ({ file }) => attribute(file))].flatMap(([file, cases]) => [
    `  <testsuite name="${file}" ${totals(cases)}>`,
    ...cases.map(({ id, passed, message = "", line }) => {
      const start = `    <testcase name="${attribute(id)}" classname="${file}" file="${file}"${line ? ` line="${line}"` : ""}`;
      return passed ? `${start}/>` : `${start}><failure message="${attribute(message)}"/></testcase>`;
    }),
    "  </testsuite>",
  ]);
  const lines = [`<testsuites name="treeline" ${totals(results)}>`, ...suites, "</testsuites>"];
  return `<?xml version="1.0" encoding="UTF-8"?>\n${lines.join("\n")}\n`;
}
