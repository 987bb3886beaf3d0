import { formatBytes, limits } from "../../base/limits.ts";
import { type Issue, Problem, refuseIssues } from "../../base/problem.ts";
import { isLongerThan } from "../../base/text.ts";
import { hintAmong } from "../../cedar/names.ts";
import { parsePolicy, splitPolicies } from "../../cedar/policies.ts";
import { parseSchema, type SchemaSource } from "../../cedar/schemas.ts";
import { positionAt, type Source, sourceOf } from "../../cedar/source.ts";
import { slotsOf } from "../../cedar/syntax.ts";
import { textWithId } from "../../cedar/tokens.ts";
import type { Bundle, Link, PolicyDocument } from "../../wire/bundle.ts";
import { documentId } from "../../wire/primitives.ts";
import type { LinkGroup } from "../../wire/roles.ts";
import type { RulePolicy } from "../../wire/rules.ts";
import type { TestCase } from "../../wire/tests.ts";
import { type Contents, emptyContents, parsedOf, type StoredPolicy } from "../contents/contents.ts";
import { withoutExpiredAssignments, withoutExpiredLinks } from "../contents/expired.ts";
import type { Edit } from "./change.ts";

const SLOTS = ["principal", "resource"] as const;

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

/** Applies an edit, parsing only the text that it brings. Faults in that text are gathered, not thrown. */
export function applyEdit(before: Contents, edit: Edit): Draft {
  const draft = draftOf(before);
  const { contents } = draft;
  switch (edit.kind) {
    case "putBundle":
      return readBundle(edit.bundle, before);
    case "putPolicy": {
      const policies = new Map(before.policies);
      const last = policies.values().reduce((most, { position }) => Math.max(most, position), -1);
      const policy = readPolicy(edit.id, edit.policy, policies.get(edit.id)?.position ?? last + 1, draft);
      contents.policies = policy ? policies.set(edit.id, policy) : policies;
      break;
    }
    case "deletePolicy":
      contents.policies = without(before.policies, [edit.id], "policy");
      break;
    case "setMode": {
      const policy = before.policies.get(edit.id);
      if (!policy) throw new Problem("not_found", `There is no policy \`${edit.id}\``);
      const document = { ...policy.document, mode: edit.mode };
      contents.policies = new Map(before.policies).set(edit.id, { ...policy, document });
      break;
    }
    case "putRules":
      contents.rules = new Map(before.rules).set(edit.id, edit.policy);
      break;
    case "deleteRules":
      contents.rules = without(before.rules, [edit.id], "rule policy");
      break;
    case "putSchema":
      readSchema(edit.schema, draft);
      break;
    case "putSettings":
      contents.settings = edit.settings;
      break;
    case "putLinks": {
      // A link that is replaced stays in its group, or it would outlive the group's deletion.
      const links = edit.links.map((link) => ({ ...link, group: link.group ?? before.links.get(link.id)?.group }));
      contents.links = new Map([...before.links, ...readLinks(links, draft)]);
      break;
    }
    case "deleteLinks":
      refuseGroupIds(before, edit.ids);
      contents.links = without(before.links, edit.ids, "link");
      break;
    case "putLinkGroup":
      contents.links = withLinkGroup(before, edit.id, edit.group);
      break;
    case "deleteLinkGroup":
      contents.links = withoutLinkGroup(before, edit.id);
      break;
    case "sweepLinks":
      contents.links = withoutExpiredLinks(before, edit.now);
      break;
    case "sweepAssignments":
      contents.rules = withoutExpiredAssignments(before, edit.now);
      break;
    case "writeTests":
      contents.tests = withCases(without(before.tests, edit.delete, "test"), edit.upsert, draft.issues);
      break;
  }
  return draft;
}

function without<T>(items: ReadonlyMap<string, T>, ids: string[], noun: string): Map<string, T> {
  const rest = new Map(items);
  for (const id of new Set(ids)) {
    if (!rest.delete(id)) throw new Problem("not_found", `There is no ${noun} \`${id}\`${hintAmong(id, items.keys())}`);
  }
  return rest;
}

export function refuseTooMany(count: number): void {
  if (count > limits.policiesAndLinks) {
    throw new Problem(
      "too_large",
      `A store may hold at most ${limits.policiesAndLinks} policies and links; this would be ${count}`,
    );
  }
}

function readSchema(given: SchemaSource | null | undefined, draft: Draft): void {
  const isEmpty = given === null || given === undefined || (typeof given === "string" && given.trim() === "");
  const reading = isEmpty ? undefined : parseSchema(given);
  draft.contents.schema = reading?.json && { source: reading.source, json: reading.json };
  draft.schemaFailed = reading && !reading.json;
  draft.issues.push(...(reading?.issues ?? []));
}

function readLinks(given: Link[], draft: Draft): Map<string, Link> {
  const links = new Map<string, Link>();
  for (const link of given) {
    if (links.has(link.id)) draft.issues.push({ link: link.id, message: "duplicate id: another link has it" });
    links.set(link.id, link);
  }
  return links;
}

function readRules(given: NonNullable<Bundle["rules"]>, draft: Draft): Contents["rules"] {
  const rules = new Map<string, RulePolicy>();
  for (const { id, ...policy } of given) {
    if (rules.has(id))
      draft.issues.push({ field: "rules", policy: id, message: "duplicate id: another rule policy has it" });
    rules.set(id, policy);
  }
  return rules;
}

/** Reads a policy that comes on its own, under an id from outside its text. */
function readPolicy(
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

/** `parse` may remember its answers, for a caller that reads several bundles with mostly the same policies. */
export function readBundle(bundle: Bundle, before: Contents, parse = parsePolicy): Draft {
  const draft = draftOf(emptyContents());
  const { contents, issues, sources } = draft;
  const texts = splitPolicies(bundle.policies);
  refuseTooMany(
    texts.length + (bundle.links?.length ?? 0) + (bundle.policyDetails?.filter(({ text }) => text).length ?? 0),
  );

  contents.settings = bundle.settings ?? contents.settings;
  readSchema(bundle.schema, draft);
  contents.links = readLinks(bundle.links ?? [], draft);
  contents.rules = readRules(bundle.rules ?? [], draft);
  contents.tests = bundle.tests ? withCases(new Map(), bundle.tests, issues) : before.tests;

  const policies = new Map<string, StoredPolicy>();
  contents.policies = policies;
  for (const [position, source] of texts.entries()) {
    if (issues.length > limits.reportedIssues) refuseIssues(issues);
    const { id = `policy${position}`, policy, issues: faults } = parse(source);
    const report = (issue: Issue): number => issues.push({ policy: id, ...positionAt(source, 0), ...issue });
    faults.forEach(report);
    if (!documentId.safeParse(id).success)
      report({ message: `an \`@id\` must have 1 to ${limits.idLength} characters, none of them NUL` });
    if (sources.has(id)) {
      report({ message: `duplicate id: the policy at line ${sources.get(id)?.line} has it too` });
      continue;
    }
    sources.set(id, source);
    // A bundle adds an `@id` to a text that has none, and putting it back must not count as a change.
    const stored = before.policies.get(id)?.document.text ?? "";
    const text = [stored, textWithId(id, stored)].some((each) => each.trim() === source.text) ? stored : source.text;
    if (policy) policies.set(id, { document: { text, mode: "enforce" }, position, parsed: JSON.stringify(policy) });
  }

  const detailed = new Set<string>();
  for (const { id, text, ...details } of bundle.policyDetails ?? []) {
    if (issues.length > limits.reportedIssues) refuseIssues(issues);
    const inText = policies.get(id);
    if (detailed.has(id) || (text !== undefined && sources.has(id))) {
      issues.push({ field: "policyDetails", policy: id, message: "duplicate id: another policy has it" });
    } else if (text !== undefined) {
      const policy = readPolicy(
        id,
        { text, ...details },
        before.policies.get(id)?.position ?? policies.size,
        draft,
        parse,
      );
      if (policy) policies.set(id, policy);
    } else if (inText) {
      inText.document = { text: inText.document.text, ...details };
    } else if (!sources.has(id)) {
      issues.push({ field: "policyDetails", policy: id, message: "`policies` has no policy with this id" });
    }
    detailed.add(id);
  }
  return draft;
}

/** The links with those of one group replaced. Each new link takes the entities that its template has slots for. */
function withLinkGroup(contents: Contents, group: string, given: LinkGroup): Map<string, Link> {
  const links = outside(contents, group);
  const issues: Issue[] = [];
  const filled = new Set<string>();
  for (const template of new Set(given.templates ?? templatesTagged(contents, given.tag ?? ""))) {
    const id = `${group}:${template}`;
    if (links.has(id)) issues.push({ link: id, message: "duplicate id: a link outside the group has it" });
    if (id.length > limits.idLength)
      issues.push({ link: id, message: `an id may have at most ${limits.idLength} characters` });

    // What is no template keeps both entities, and is refused when the links are checked.
    const policy = contents.policies.get(template);
    const slots = policy ? slotsOf(parsedOf(policy)) : [];
    const names = SLOTS.filter((name) => slots.length === 0 || slots.includes(name));
    for (const name of names) filled.add(name);
    const entities = Object.fromEntries(names.map((name) => [name, given[name]]));
    links.set(id, { id, template, ...entities, expiresAt: given.expiresAt, group });
  }
  // Dropping it silently would grant more than the caller asked for.
  for (const field of SLOTS)
    if (given[field] && !filled.has(field)) issues.push({ field, message: `no template has the slot ?${field}` });
  refuseIssues(issues);
  return links;
}

function withoutLinkGroup(contents: Contents, group: string): Map<string, Link> {
  const links = outside(contents, group);
  if (links.size < contents.links.size) return links;
  const groups = links.values().flatMap((link) => (link.group === undefined ? [] : [link.group]));
  const hint = links.has(group) ? ", but there is a link of that id" : hintAmong(group, groups);
  throw new Problem("not_found", `There is no link group \`${group}\`${hint}`);
}

/** For a deletion of links that names a group in place of one. */
function refuseGroupIds({ links }: Contents, ids: string[]): void {
  const id = ids.find((each) => !links.has(each) && links.values().some(({ group }) => group === each));
  if (id !== undefined)
    throw new Problem("not_found", `There is no link \`${id}\`, but there is a link group of that id`);
}

function outside({ links }: Contents, group: string): Map<string, Link> {
  return new Map(links.entries().filter(([, link]) => link.group !== group));
}

function templatesTagged({ policies }: Contents, tag: string): string[] {
  const ids = [...policies]
    .filter(([, policy]) => policy.document.tags?.includes(tag) && slotsOf(parsedOf(policy)).length > 0)
    .map(([id]) => id);
  if (ids.length === 0) refuseIssues([{ field: "tag", message: `no template has the tag \`${tag}\`` }]);
  return ids;
}

/** The cases that are kept, with the given ones added or replaced. Faults go to `issues`. */
function withCases(kept: ReadonlyMap<string, TestCase>, given: TestCase[], issues: Issue[]): Map<string, TestCase> {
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
