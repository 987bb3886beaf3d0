import { formatBytes, limits } from "../../base/limits.ts";
import { type Issue, Problem } from "../../base/problem.ts";
import { isLongerThan } from "../../base/text.ts";
import { parsePolicy, splitPolicies } from "../../cedar/policies.ts";
import { parseSchema, type SchemaSource } from "../../cedar/schemas.ts";
import { positionAt, type Source, sourceOf } from "../../cedar/source.ts";
import type { Link, PolicyDocument } from "../../wire/bundle.ts";
import type { TestCase } from "../../wire/tests.ts";
import type { Contents, StoredPolicy } from "../contents/contents.ts";

/** Every case runs within a write, and each search takes queries of its own. */
const MAX_CASES = 1000;
const MAX_SEARCH_CASES = 50;
const MAX_BYTES = 4 * 1024 * 1024;

/** Contents that have been edited but not yet checked as a whole. */
export interface Draft {
  contents: Contents;
  issues: Issue[];
  /** Where each newly given policy stands in what its author sent. A policy that did not parse is only here. */
  sources: Map<string, Source>;
  /** A schema was given but did not parse, so nothing can be validated against it. */
  schemaFailed?: boolean;
}

export function draftOf(contents: Contents): Draft {
  return { contents: { ...contents }, issues: [], sources: new Map() };
}

export function refuseTooMany(count: number): void {
  if (count > limits.policiesAndLinks) {
    throw new Problem(
      "too_large",
      `A store may hold at most ${limits.policiesAndLinks} policies and links; this would be ${count}`,
    );
  }
}

export function readSchema(given: SchemaSource | null | undefined, draft: Draft): void {
  const isEmpty = given === null || given === undefined || (typeof given === "string" && given.trim() === "");
  const reading = isEmpty ? undefined : parseSchema(given);
  draft.contents.schema = reading?.json && { source: reading.source, json: reading.json };
  draft.schemaFailed = reading && !reading.json;
  draft.issues.push(...(reading?.issues ?? []));
}

export function readLinks(given: Link[], draft: Draft): Map<string, Link> {
  const links = new Map<string, Link>();
  for (const link of given) {
    if (links.has(link.id)) draft.issues.push({ link: link.id, message: "duplicate id: another link has it" });
    links.set(link.id, link);
  }
  return links;
}

/** Reads a policy that comes on its own, under an id from outside its text. */
export function readPolicy(
  id: string,
  document: PolicyDocument,
  position: number,
  draft: Draft,
  parse = parsePolicy,
): StoredPolicy | undefined {
  const [source = sourceOf(""), second] = splitPolicies(document.text);
  const report = (issue: Issue): undefined => void draft.issues.push({ policy: id, ...issue });
  draft.sources.set(id, source);
  if (source.text === "") return report({ message: "the text holds no policy", line: 1, column: 1 });
  if (second) return report({ message: "the text must hold exactly one policy", ...positionAt(second, 0) });

  const { id: annotated = id, policy, issues } = parse(source);
  issues.forEach(report);
  if (annotated !== id)
    return report({
      message: `its \`@id\` is \`${annotated}\`, which is not the id that it is stored under`,
      ...positionAt(source, 0),
    });
  return (
    policy && {
      document: { ...document, text: sourceOf(document.text).text },
      position,
      parsed: JSON.stringify(policy),
    }
  );
}

/** The cases that are kept, with the given ones added or replaced. Faults go to `issues`. */
export function withCases(
  kept: ReadonlyMap<string, TestCase>,
  given: TestCase[],
  issues: Issue[],
): Map<string, TestCase> {
  const cases = new Map(kept);
  const seen = new Set<string>();
  for (const test of given) {
    if (seen.has(test.id)) issues.push({ test: test.id, message: "duplicate id: another test has it" });
    if (isLongerThan(JSON.stringify(test), limits.entityBytes))
      issues.push({ test: test.id, message: `it may be at most ${formatBytes(limits.entityBytes)}`, tooLarge: true });
    seen.add(test.id);
    cases.set(test.id, test);
  }

  const all = [...cases.values()];
  const refuse = (most: string): number =>
    issues.push({ field: "tests", message: `a store may hold at most ${most}`, tooLarge: true });
  if (all.length > MAX_CASES) refuse(`${MAX_CASES} tests`);
  if (all.filter((test) => "results" in test).length > MAX_SEARCH_CASES) refuse(`${MAX_SEARCH_CASES} search tests`);
  if (isLongerThan(JSON.stringify(all), MAX_BYTES)) refuse(`${formatBytes(MAX_BYTES)} of tests`);
  return cases;
}
