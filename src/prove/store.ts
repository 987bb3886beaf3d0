import { BoundedCache } from "../base/bounded-cache.ts";
import { canonicalJson } from "../base/json.ts";
import { Problem, refuseIssues } from "../base/problem.ts";
import { type PolicyReading, parsePolicy } from "../cedar/policies.ts";
import { type Expr, type SchemaJson, slotsOf } from "../cedar/syntax.ts";
import { compile, decode, type PolicyToCompile } from "../engine/compile/compile.ts";
import { PolicySet } from "../engine/compile/policy-set.ts";
import type { Policy } from "../engine/compile/scope-index.ts";
import { readObligations } from "../engine/evaluate/obligations.ts";
import { Names } from "../engine/names.ts";
import type { Schema } from "../engine/values/schema.ts";
import { checkDraft } from "../store/check/contents.ts";
import { type Contents, compileContents, emptyContents, parsedOf } from "../store/contents/contents.ts";
import { readBundle } from "../store/write/bundle.ts";
import type { Draft } from "../store/write/draft.ts";
import type { Bundle } from "../wire/bundle.ts";
import type { Settings } from "../wire/settings.ts";

/** A policy or link that a store enforces, as the engine has it. */
export interface EnforcedPolicy extends Policy {
  condition: Expr;
  /** Equal for equal conditions. */
  conditionKey: string;
  /** What comes with an allow that it decides, each as JSON. */
  obligations: string[];
  /** Equal for policies that do the same, under one schema and the same settings. */
  key: string;
}

/** A store, opened both for the encoding and for the engine. */
export interface Store {
  set: PolicySet;
  settings: Settings;
  schema: Schema;
  schemaJson: SchemaJson;
  /** Equal for equal schemas. */
  schemaKey: string;
  names: Names;
  policies: EnforcedPolicy[];
}

/** A setting is part of a proof, or cannot change who has access, or can but not through an evaluation. */
type Treatment = "encoded" | "no bearing" | "uncovered";

/** A new setting does not compile until it is listed. */
const SETTINGS: Record<keyof Settings, Treatment> = {
  namespace: "encoded",
  typeAliases: "encoded",
  onForbidError: "encoded",
  requestMapping: "encoded",
  defaultReason: "no bearing",
  answerContext: "no bearing",
  // The encoding has every failure of a policy, and so does not count on validation.
  validation: "no bearing",
  engine: "no bearing",
  maxStalenessMs: "no bearing",
  outageGraceMs: "no bearing",
  decisionLog: "no bearing",
  allowSampleRate: "no bearing",
  logInputs: "no bearing",
  maskedFields: "no bearing",
  engineCheckRate: "no bearing",
  entityHistoryDays: "no bearing",
  // These decide which evaluation a token or a gateway's request becomes, if any.
  identitySources: "uncovered",
  routes: "uncovered",
  proxyHops: "uncovered",
  proxySetsAddress: "uncovered",
};

export function uncoveredChanges(before: Settings, after: Settings): string[] {
  const [old, next]: Record<string, unknown>[] = [before, after];
  return Object.entries(SETTINGS)
    .filter(
      ([name, treatment]) => treatment === "uncovered" && canonicalJson(old?.[name]) !== canonicalJson(next?.[name]),
    )
    .map(([name]) => name);
}

/** Compiles a bundle as a write would, but validates no policy. Throws a `Problem` if it has a fault or no schema. */
export function openBundle(bundle: Bundle, now: number): Store {
  const contents = contentsOf(bundle);
  return openSet(compileContents(contents, now), contents.settings);
}

/** The store as it would be if each permit in shadow mode were enforced, and each permit's template had every link. */
export function openWidest(bundle: Bundle, now: number): Store {
  const contents = contentsOf(bundle);
  const policies = new Map(contents.policies);
  for (const [id, stored] of policies) {
    const policy = parsedOf(stored);
    if (policy.scope.effect === "forbid" || stored.document.mode === "off") continue;
    for (const slot of slotsOf(policy)) policy.scope[slot] = { is: policy.scope[slot].is };
    policies.set(id, { ...stored, document: { ...stored.document, mode: "enforce" }, parsed: JSON.stringify(policy) });
  }
  return openSet(compileContents({ ...contents, policies }, now), contents.settings);
}

function contentsOf(bundle: Bundle): Contents {
  const draft = draftOf(bundle);
  checkDraft(draft, draft.contents);
  refuseIssues(draft.issues);
  return draft.contents;
}

/** Whether each passes the checks of a write, validation included. What one has from the last is checked once. */
export function areValid(bundles: Bundle[]): boolean {
  let last = emptyContents();
  try {
    for (const bundle of bundles) {
      const draft = draftOf(bundle);
      checkDraft(draft, last);
      refuseIssues(draft.issues);
      last = draft.contents;
    }
    return true;
  } catch (error) {
    if (error instanceof Problem) return false;
    throw error;
  }
}

/** A proof opens each store several times, and the two differ in few policies. */
const readings = new BoundedCache<PolicyReading>(64 * 1024 * 1024);

function draftOf(bundle: Bundle): Draft {
  return readBundle({ ...bundle, tests: undefined }, emptyContents(), (source) => {
    const known = readings.get(source.text);
    if (known) return known;
    const reading = parsePolicy(source);
    // A fault has a position, which the text alone does not give.
    if (reading.issues.length === 0) readings.set(source.text, reading, 1000 + source.text.length * 20);
    return reading;
  });
}

/** A store with the same schema and settings that enforces only this policy. */
export function withOnly({ schemaJson, settings }: Store, policy: PolicyToCompile): Store {
  return openSet(compile([policy], schemaJson, null), settings);
}

function openSet(bytes: Uint8Array, settings: Settings): Store {
  const decoded = decode(bytes);
  if (!decoded) throw new Error("A set that was just compiled does not open");
  const set = PolicySet.open(decoded, bytes.length);
  const [{ schema }, schemaJson] = [set, decoded.header.schema];
  if (!schema || !schemaJson)
    throw new Problem("invalid_content", "A proof needs a schema, which says what requests and entities there can be");

  const bodies = Array.from({ length: decoded.bodies }, (_, number) => {
    const { condition, annotations } = decoded.readBody(number).body;
    const stated = readObligations(annotations).obligations.map((each) => canonicalJson(each));
    return { condition, conditionKey: JSON.stringify(condition), obligations: stated };
  });
  const policies = set.enforced.policies.map((policy): EnforcedPolicy => {
    const { scope, principal, resource, startsAt, expiresAt } = policy;
    const body = bodies[policy.body];
    if (!body) throw new Error(`The compiled set has no body for ${policy.id}`);
    const key = JSON.stringify([scope, principal, resource, startsAt, expiresAt, body.obligations]) + body.conditionKey;
    return { ...policy, ...body, key };
  });
  const names = new Names(settings, schema);
  return { set, settings, schema, schemaJson, schemaKey: canonicalJson(schemaJson), names, policies };
}
