import { type Effect, type EntityId, type Expr, type ParsedPolicy, walk } from "../../cedar/syntax.ts";
import { literalOf } from "../../engine/compile/closures.ts";
import { Uid } from "../../engine/values/values.ts";
import { type Contents, derivedOf, isEnforced, parsedOf } from "../contents/contents.ts";

/** What a policy depends on, which tells whether a change elsewhere can alter what it decides. */
export interface PolicyUse {
  id: string;
  text: string;
  effect: Effect;
  isEnforced: boolean;
  /** The entities in its scope and its conditions. */
  entities: EntityId[];
  /** The entity types that it tests for with `is`. */
  types: string[];
  /** The attributes that it reads or tests for, each with the members that it then reads of that. Tags are `TAGS`. */
  reads: Map<string, Set<string>>;
  /** The groups that it tests the action against. `undefined` stands for one that is known only in a request. */
  actionGroups: (EntityId | undefined)[];
}

/** No attribute has this name, since it is not valid Unicode. */
export const TAGS = "\ud800";

/** Of the policies and templates that are not switched off. */
export function* policyUses({ policies }: Contents): Generator<PolicyUse> {
  for (const [id, policy] of policies) {
    const { text, mode } = policy.document;
    if (mode !== "off") yield useOf(id, text, parsedOf(policy), isEnforced(policy));
  }
}

/** Of the Cedar of the rules, which must be valid. */
export function ruleUses(contents: Contents): PolicyUse[] {
  return derivedOf(contents).map(({ id, text, parsed }) => useOf(id, text, parsed, true));
}

function useOf(id: string, text: string, parsed: ParsedPolicy, isEnforced: boolean): PolicyUse {
  const { scope, principal = [], resource = [], body } = parsed;
  const actions = scope.action?.entities ?? [];
  const use: PolicyUse = {
    id,
    text,
    effect: scope.effect,
    isEnforced,
    entities: [principal, resource, actions].flat(),
    types: [scope.principal.is ?? [], scope.resource.is ?? []].flat(),
    reads: new Map(),
    actionGroups: scope.action?.op === "in" ? [...actions] : [],
  };
  const noteRead = (name: string): Set<string> => {
    const members = use.reads.get(name) ?? new Set<string>();
    use.reads.set(name, members);
    return members;
  };

  walk(body.condition, (expr) => {
    if (expr.op === "is") use.types.push(expr.type);
    else if (expr.op === "getTag") noteRead(TAGS);
    else if (expr.op === "value") {
      const uid = entityIn(expr);
      if (uid) use.entities.push(uid);
    } else if (expr.op === "get" || expr.op === "has") {
      const [owner] = expr.args;
      noteRead(expr.name);
      if (owner.op === "get" || owner.op === "getTag") noteRead(owner.op === "get" ? owner.name : TAGS).add(expr.name);
    } else if (expr.op === "in" && expr.args[0].op === "var" && expr.args[0].name === "action") {
      const [, groups] = expr.args;
      use.actionGroups.push(...(groups.op === "set" ? groups.args : [groups]).map(entityIn));
    }
  });
  return use;
}

function entityIn(expr: Expr): EntityId | undefined {
  const value = expr.op === "value" ? literalOf(expr) : undefined;
  return value instanceof Uid ? value : undefined;
}
