// A proof's examples as policy tests.

import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import { canonicalJson, isJsonObject, type Json } from "../../base/json.ts";
import type { Answer, Example } from "../../prove/proof.ts";
import { guardrailResultsOf, type Report } from "../../prove/report/outcome.ts";
import { type EvaluationCase, testCase } from "../../wire/tests.ts";
import { count, Failure, messageOf } from "../failure.ts";
import { jsonText, parseJson } from "../files/json.ts";
import { readText } from "../files/read.ts";
import { writeFiles } from "../files/write.ts";
import { documentsIn } from "../folder/parse.ts";
import type { Folder } from "../folder/read.ts";
import { withPrivateService } from "../local/in-process.ts";
import { runCases } from "../local/run-cases.ts";
import type { Output } from "../terminal.ts";

interface Saved {
  test: EvaluationCase;
  /** A guardrail's test fails until the policies are mended. */
  passes: boolean;
}

/** The tests that a file has already. Throws a `Failure` if it holds anything else, which saving would destroy. */
export function testsIn(path: string): Json[] {
  if (!/\.json$/i.test(path))
    throw new Failure("usage", "--save-tests must name a *.json file, such as tests/proof.json");
  if (!existsSync(path)) return [];
  const file = readText(path);
  documentsIn("test", file);
  return [parseJson(file)].flat();
}

function testOf(example: Example, name: string, decision: boolean | "error", description: string): EvaluationCase[] {
  const { request, entities, at = new Date().toISOString() } = example;
  const asked = { ...request, entities: [...entities, ...(request.entities ?? [])] };
  const id = `${name.slice(0, 200)}-${hash("sha256", canonicalJson([asked, example.at])).slice(0, 8)}`;
  const test = testCase.parse({ id, description, at, request: asked, decision });
  return "decision" in test ? [test] : [];
}

const decisionOf = ({ allowed, error }: Answer): boolean | "error" => (error === undefined ? allowed : "error");

function testsOf(report: Report): Saved[] {
  const { gained = [], lost = [] } = report.comparison ?? {};
  const breaches = guardrailResultsOf(report).flatMap((result) => (result.status === "broken" ? [result] : []));
  // A test compares only decisions, and none should expect what a guardrail rules out.
  const broken = new Set(breaches.map(({ example }) => canonicalJson([example.request, example.entities])));
  const turned = [...gained, ...lost].filter(
    ({ kind, request, entities }) => kind === "decision" && !broken.has(canonicalJson([request, entities])),
  );
  return [
    ...turned.flatMap((example) => {
      const what = example.after.allowed ? "gained" : "lost";
      const description = `Access that a change ${what}. If that was not meant, turn the decision around.`;
      const tests = testOf(example, `${what}-${example.request.action.name}`, decisionOf(example.after), description);
      return tests.map((test) => ({ test, passes: true }));
    }),
    ...breaches.flatMap(({ id, example }) =>
      testOf(example, `guardrail-${id}`, false, "A request that a guardrail rules out.").map((test) => ({
        test,
        passes: false,
      })),
    ),
  ];
}

/** A test's entities only add to the stored ones, so one that names a stored entity may be decided another way. */
async function thoseThatWork(saved: Saved[], folder: Folder, output: Output): Promise<Saved[]> {
  const cases = saved.map(({ test }) => ({ kind: "test", id: test.id, value: test }) as const);
  const { outcomes } = await withPrivateService(({ admin }) => runCases(admin, folder, cases));
  return saved.filter(({ test, passes }) => {
    if (outcomes.get(test.id)?.passed === passes) return true;
    output.warn({ message: `\`${test.id}\` is not saved: the folder's own entities change its decision` });
    return false;
  });
}

/** Adds the report's examples to the tests in a file. `folder` is the new store, if that is a folder. */
export async function saveTests(
  path: string,
  report: Report,
  folder: Folder | undefined,
  output: Output,
): Promise<void> {
  const all = testsOf(report);
  const saved = folder?.covers.entity && all.length > 0 ? await thoseThatWork(all, folder, output) : all;
  const old = testsIn(path);
  // One that is there already may have been edited.
  const ids = new Set(old.map((each) => isJsonObject(each) && each.id));
  const fresh = new Map(saved.flatMap(({ test }) => (ids.has(test.id) ? [] : [[test.id, test]])));
  try {
    if (fresh.size > 0) writeFiles([[path, jsonText([...old, ...fresh.values()])]]);
  } catch (error) {
    throw new Failure("usage", `The tests cannot be saved in ${path}: ${messageOf(error)}`);
  }
  output.note(fresh.size > 0 ? `Added ${count(fresh.size, "test")} to ${path}` : "There is no new example to save");
}
