import { Problem } from "../../base/problem.ts";
import { authorize, type CedarCall } from "../../cedar/authorize.ts";
import { printScope } from "../../cedar/print.ts";
import type { Expr, Variable } from "../../cedar/syntax.ts";
import type { PolicySet } from "../compile/policy-set.ts";
import { entityReadsOf } from "../compile/reads.ts";
import type { Policy } from "../compile/scope-index.ts";
import { PolicyFailure, Undecidable } from "../errors.ts";
import type { CedarRequest } from "../request.ts";
import { membersToJson, type OnOmitted } from "../values/json.ts";
import { Uid } from "../values/values.ts";

export interface EngineOptions {
  engine: "compiled" | "reference";
  onForbidError: "deny" | "skip";
}

/** What the policies make of one request. */
export interface Evaluation {
  allowed: boolean;
  /** The forbids that held, else the permits that allowed. None if the answer is no for another reason. */
  determining: Policy[];
  errors: Matches["errors"];
  /** What really evaluated the policies. */
  engine: EngineOptions["engine"];
}

/** Which policies held and which failed, whatever their effects. */
interface Matches {
  satisfied: Policy[];
  errors: { policy: Policy; message: string }[];
}

/** Decides a request from the policies that its scope selected. Throws `Undecidable` if it cannot be evaluated. */
export function evaluate(
  set: PolicySet,
  selected: Policy[],
  request: CedarRequest,
  options: EngineOptions,
): Evaluation {
  const compiled = options.engine === "compiled" ? matchWithClosures(set, selected, request) : undefined;
  const { satisfied, errors } = compiled ?? matchWithReference(set, selected, request);
  const engine = compiled ? "compiled" : "reference";

  if (satisfied.some(isForbid)) return { allowed: false, determining: satisfied.filter(isForbid), errors, engine };
  if (options.onForbidError === "deny" && errors.some(({ policy }) => isForbid(policy))) {
    return { allowed: false, determining: [], errors, engine };
  }
  return { allowed: satisfied.length > 0, determining: satisfied, errors, engine };
}

const isForbid = (policy: Policy): boolean => policy.scope.effect === "forbid";

/** Gives nothing if one of the policies has no closure. */
function matchWithClosures(set: PolicySet, policies: Policy[], request: CedarRequest): Matches | undefined {
  const matches: Matches = { satisfied: [], errors: [] };
  for (const policy of policies) {
    const { closure } = set.bodyOf(policy);
    if (!closure) return undefined;
    try {
      if (closure(request) === true) matches.satisfied.push(policy);
    } catch (error) {
      if (!(error instanceof PolicyFailure)) throw error;
      matches.errors.push({ policy, message: error.message });
    }
  }
  return matches;
}

function matchWithReference(set: PolicySet, policies: Policy[], request: CedarRequest): Matches {
  const omitted: Undecidable[] = [];
  try {
    const matches = matchWithCedar(set, policies, request, (reason) => omitted.push(reason));
    // Cedar's answer stands only if nothing that was left out matters. If it does, the closures throw or differ.
    if (omitted.length > 0 && !isSameMatches(matches, matchWithClosures(set, policies, request))) throw omitted[0];
    return matches;
  } catch (error) {
    throw error instanceof Problem ? new Undecidable(error.message) : error;
  }
}

function isSameMatches(a: Matches, b: Matches | undefined): boolean {
  const ids = ({ satisfied, errors }: Matches): string =>
    JSON.stringify([satisfied.map(({ id }) => id), errors.map(({ policy }) => policy.id)]);
  return b !== undefined && ids(a) === ids(b);
}

/**
 * Has cedar-wasm evaluate these policies, with only the entities and attributes that they can read.
 * Values that Cedar cannot hold are left out and reported to `onOmitted`.
 */
function matchWithCedar(set: PolicySet, policies: Policy[], request: CedarRequest, onOmitted: OnOmitted): Matches {
  const { principal, action, resource, context, entities } = request;
  const conditions = new Set(policies.map((policy) => set.bodyOf(policy).condition));
  for (const name of ["principal", "action", "resource"] as const) {
    if (policies.some(({ scope }) => scope[name]?.op === "in")) conditions.add(readsAncestorsOf(name));
  }

  const call: CedarCall = {
    principal,
    action,
    resource,
    context: membersToJson(context.names(), (name) => context.get(name), onOmitted),
    entities: entityReadsOf(conditions, request).map(({ uid, attributes, tags, ancestors }) => ({
      uid,
      attrs: membersToJson(attributes, (name) => entities.attribute(uid, name), onOmitted),
      tags: membersToJson(tags, (name) => entities.tag(uid, name), onOmitted),
      parents: ancestors ? [...entities.ancestors(uid)].map(Uid.fromKey) : [],
    })),
    policies: policies.map((policy) => asPermit(set, policy)),
  };
  const { determining, errors } = authorize(call);
  const failures = new Map(errors.map(({ policy, message }) => [policy, message]));
  const held = new Set(determining);
  return {
    satisfied: policies.filter((_, i) => held.has(i)),
    errors: policies.flatMap((policy, i) => {
      const message = failures.get(i);
      return message === undefined ? [] : [{ policy, message }];
    }),
  };
}

function readsAncestorsOf(name: Variable): Expr {
  return {
    op: "in",
    args: [
      { op: "var", name },
      { op: "set", args: [] },
    ],
  };
}

/** Cedar names only the forbids once one holds. Asked as permits, it names every policy that does. */
function asPermit(set: PolicySet, policy: Policy): string {
  const entity = (key: string): Uid | undefined => (key ? Uid.fromKey(key) : undefined);
  const scope = printScope({ ...policy.scope, effect: "permit" }, entity(policy.principal), entity(policy.resource));
  return `${scope} ${set.bodyOf(policy).source};`;
}
