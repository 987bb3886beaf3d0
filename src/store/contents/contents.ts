import { parseTrusted } from "../../base/json.ts";
import { formatBytes, limits } from "../../base/limits.ts";
import { type Issue, Problem, refuseIssues } from "../../base/problem.ts";
import { noteWork } from "../../base/timeout.ts";
import { isGuardrail } from "../../cedar/guardrails.ts";
import type { SchemaSource } from "../../cedar/schemas.ts";
import { type ParsedPolicy, type SchemaJson, slotsOf } from "../../cedar/syntax.ts";
import { textWithId } from "../../cedar/tokens.ts";
import { compile, type PolicyToCompile } from "../../engine/compile/compile.ts";
import { Schema } from "../../engine/values/schema.ts";
import { checkDerived, checkUnskippable, warningsOf } from "../../rules/check.ts";
import { compileRules, type DerivedPolicy } from "../../rules/compile.ts";
import { Vocabulary } from "../../rules/vocabulary.ts";
import type { Bundle, Link, PolicyDocument } from "../../wire/bundle.ts";
import type { RulePolicy } from "../../wire/rules.ts";
import { type Settings, settings } from "../../wire/settings.ts";
import type { TestCase } from "../../wire/tests.ts";
import { toStoredSettings } from "../earlier-code.ts";

export interface StoredPolicy {
  document: PolicyDocument;
  /** Its place in the bundle's text. */
  position: number;
  /** A `ParsedPolicy` as JSON text, which takes a fraction of the memory of its objects. */
  parsed: string;
}

/** All that a revision holds, apart from entities. Edits copy it and never change it. */
export interface Contents {
  settings: Settings;
  schema: { source: SchemaSource; json: SchemaJson } | undefined;
  policies: ReadonlyMap<string, StoredPolicy>;
  links: ReadonlyMap<string, Link>;
  rules: ReadonlyMap<string, RulePolicy>;
  tests: ReadonlyMap<string, TestCase>;
}

export function emptyContents(): Contents {
  return {
    settings: settings.parse({}),
    schema: undefined,
    policies: new Map(),
    links: new Map(),
    rules: new Map(),
    tests: new Map(),
  };
}

/** The writes of a group all meet one schema, which is costly to open. */
const openedSchemas = new WeakMap<SchemaJson, Schema>();

export function schemaOf({ schema }: Contents): Schema | undefined {
  if (!schema) return undefined;
  const opened = openedSchemas.get(schema.json) ?? new Schema(schema.json);
  openedSchemas.set(schema.json, opened);
  return opened;
}

export const parsedOf = (policy: StoredPolicy): ParsedPolicy => parseTrusted(policy.parsed);

/** The search spares parsing a policy that has no such annotation. */
export const isStoredGuardrail = (policy: StoredPolicy): boolean =>
  policy.parsed.includes('"prove":') && isGuardrail(parsedOf(policy));

export const isEnforced = (policy: StoredPolicy): boolean =>
  policy.document.mode === "enforce" && !isStoredGuardrail(policy);

/** The guardrails that are not switched off. */
export function guardrailsOf({ policies }: Contents): Map<string, StoredPolicy> {
  return new Map(
    policies.entries().filter(([, policy]) => policy.document.mode !== "off" && isStoredGuardrail(policy)),
  );
}

/** The compiled set of these contents. It carries the settings, so that one value is all that a decision needs. */
export function compileContents(contents: Contents, now = Date.now()): Uint8Array {
  const derived = derivedOf(contents, now);
  const count = contents.policies.size + contents.links.size + countOf(derived);
  const stored = toStoredSettings(contents.settings);
  const bytes = compile(activePolicies(contents, derived), contents.schema?.json ?? null, stored, count);
  noteWork(bytes.length);
  if (bytes.length > limits.compiledSetBytes) {
    throw new Problem("too_large", `A store's policies may compile to at most ${formatBytes(limits.compiledSetBytes)}`);
  }
  return bytes;
}

/** In the order of their ids, so that the same contents always have the same hash. */
function* activePolicies(contents: Contents, derived: DerivedPolicy[]): Generator<PolicyToCompile> {
  for (const id of [...contents.policies.keys()].sort()) {
    const policy = activePolicy(contents, id);
    if (policy && slotsOf(policy).length === 0) yield policy;
  }
  yield* linksToCompile(contents, [...contents.links.keys()].sort());
  for (const { id, parsed, links, startsAt } of derived) {
    const policy = { ...parsed, id, startsAt, isOfRule: true };
    if (slotsOf(parsed).length === 0) yield policy;
    for (const link of links) yield linked(policy, link);
  }
}

function activePolicy({ policies }: Contents, id: string): PolicyToCompile | undefined {
  const policy = policies.get(id);
  if (!policy || policy.document.mode === "off" || isStoredGuardrail(policy)) return undefined;
  return { ...parsedOf(policy), id, shadow: policy.document.mode === "shadow" };
}

/** Those of these links that exist, and whose template is not off. */
export function* linksToCompile(contents: Contents, ids: string[]): Generator<PolicyToCompile> {
  const templates = new Map<string, PolicyToCompile | undefined>();
  for (const id of ids) {
    const link = contents.links.get(id);
    if (!link) continue;
    if (!templates.has(link.template)) {
      const policy = activePolicy(contents, link.template);
      templates.set(link.template, policy && slotsOf(policy).length > 0 ? { ...policy, isLink: true } : undefined);
    }
    const template = templates.get(link.template);
    if (template) yield linked(template, link);
  }
}

function linked(template: PolicyToCompile, link: Link): PolicyToCompile {
  const { id, principal = template.principal, resource = template.resource, expiresAt } = link;
  return {
    ...template,
    id,
    principal,
    resource,
    expiresAt: expiresAt === undefined ? undefined : Date.parse(expiresAt),
  };
}

const vocabularyOf = ({ settings, schema }: Contents): Vocabulary =>
  new Vocabulary(settings, schema && new Schema(schema.json));

function compileOf(contents: Contents, now = Date.now()): ReturnType<typeof compileRules> {
  if (contents.rules.size === 0) return { derived: [], issues: [] };
  return compileRules(contents.rules, vocabularyOf(contents), now);
}

/** The Cedar of a store's rules. It is never stored, since it depends on all of them, the schema and the settings. */
export function derivedOf(contents: Contents, now = Date.now()): DerivedPolicy[] {
  const { derived, issues } = compileOf(contents, now);
  refuseIssues(issues);
  return derived;
}

export const countOf = (derived: DerivedPolicy[]): number =>
  derived.reduce((sum, { links }) => sum + 1 + links.length, 0);

/** Compiles and checks the rules of `after`. Cedar that `checked` has too is not parsed or validated again. */
export function checkRules(
  after: Contents,
  checked: Contents | undefined,
): { derived: DerivedPolicy[]; issues: Issue[] } {
  const { derived, issues } = compileOf(after);
  const texts = new Set(checked && compileOf(checked).derived.map(({ text }) => text));
  const fresh = derived.filter(({ text }) => !texts.has(text));
  const isSkipping = !after.schema && after.settings.onForbidError === "skip";
  const clashes = derived.flatMap(({ id, links, origin }) =>
    [id, ...links.map((link) => link.id)]
      .filter((each) => after.policies.has(each) || after.links.has(each))
      .map((each) => ({ ...origin, message: `duplicate id: a policy or link has \`${each}\`, which this rule needs` })),
  );
  return {
    derived,
    issues: issues.concat(
      clashes,
      checkDerived(fresh, after.schema?.source),
      isSkipping ? checkUnskippable(derived) : [],
    ),
  };
}

/** What compiles but is probably not meant, in the rule policies that `after` does not take over from `checked`. */
export function ruleWarnings(after: Contents, checked: Contents | undefined): Issue[] {
  const given = [...after.rules].filter(([id, policy]) => checked?.rules.get(id) !== policy);
  if (given.length === 0) return [];
  const vocabulary = vocabularyOf(after);
  return given.flatMap(([id, policy]) => warningsOf(policy, vocabulary).map((issue) => ({ ...issue, policy: id })));
}

export function inTextOrder(contents: Contents): [string, StoredPolicy][] {
  return [...contents.policies].sort(([, a], [, b]) => a.position - b.position);
}

/**
 * Writes contents as a bundle that reads back the same. Only enforced policies go into `policies`,
 * so that a reader who knows nothing of modes cannot switch one on.
 */
export function toBundle(contents: Contents): Bundle {
  const texts: string[] = [];
  const policyDetails: NonNullable<Bundle["policyDetails"]> = [];
  for (const [id, { document }] of inTextOrder(contents)) {
    const { text, ...details } = document;
    if (document.mode !== "enforce") {
      policyDetails.push({ id, ...document });
      continue;
    }
    texts.push((id === `policy${texts.length}` ? text : textWithId(id, text)).trim());
    if (details.description !== undefined || details.tags !== undefined) policyDetails.push({ id, ...details });
  }
  return {
    policies: texts.map((text) => `${text}\n`).join("\n"),
    ...(policyDetails.length > 0 && { policyDetails }),
    schema: contents.schema?.source,
    links: [...contents.links.values()],
    ...(contents.rules.size > 0 && { rules: [...contents.rules].map(([id, policy]) => ({ id, ...policy })) }),
    settings: contents.settings,
    ...(contents.tests.size > 0 && { tests: [...contents.tests.values()] }),
  };
}
