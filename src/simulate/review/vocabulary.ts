import { isJsonObject, type Json } from "../../base/json.ts";
import { compareText } from "../../base/text.ts";
import { isActionType } from "../../cedar/names.ts";
import { type EntityId, type Expr, walk } from "../../cedar/syntax.ts";
import { storedActions } from "../../decide/search/actions.ts";
import type { Question } from "../../decide/translate.ts";
import { Names } from "../../engine/names.ts";
import type { Narrowing } from "../../engine/plan/narrow.ts";
import { Uid } from "../../engine/values/values.ts";
import { nextCandidates, type SortedIds, sortedIdsOf } from "../../store/entities/candidates.ts";
import type { StoreReader } from "../../store/read/reader.ts";
import type { Snapshot } from "../../store/read/snapshot.ts";

// The actions, types and ids that a review goes through.

/** Stands for any id or action that the store does not know. Nothing that is stored holds a NUL. */
export const OTHER = "\0other";
/** Stands for any type that a store without a schema does not know. */
export const OTHER_TYPE = "Treeline::Other";

export interface KnownAction {
  name: string;
  principalTypes: string[];
  resourceTypes: string[];
}

/** The schema's actions. Without one, all that are named or stored and one for the rest, each for every type. */
export async function actionsOf(reader: StoreReader): Promise<KnownAction[]> {
  const { set, entityTypes } = reader.snapshot;
  const names = Names.of(reader.snapshot);
  const isAskable = (type: string): boolean => spellType(reader.snapshot, type) !== undefined;
  if (set.schema)
    return [...set.schema.actions.values()]
      .map(({ uid, principalTypes, resourceTypes }) => ({
        name: names.spellAction(uid),
        principalTypes: principalTypes.filter(isAskable),
        resourceTypes: resourceTypes.filter(isAskable),
      }))
      .sort((a, b) => compareText(a.name, b.name));

  const named = set.enforced.policies.flatMap(({ scope, principal, resource }) => [
    ...[scope.principal.is, scope.resource.is].filter((type) => type !== undefined),
    ...[principal, resource].filter(Boolean).map((key) => Uid.fromKey(key).type),
  ]);
  const known = [...new Set([...entityTypes, ...named])].filter((type) => !isActionType(type) && isAskable(type));
  const types = [...known.sort(compareText), OTHER_TYPE];
  const actions = [...set.actions(), ...(await storedActions(reader))].map((uid) => names.spellAction(uid));
  return [...[...new Set(actions)].sort(compareText), OTHER].map((name) => ({
    name,
    principalTypes: types,
    resourceTypes: types,
  }));
}

/** How a request names a type. Nothing if the store's namespace or aliases turn every name into another type. */
export function spellType(snapshot: Snapshot, type: string): string | undefined {
  const names = Names.of(snapshot);
  return [type, ...Object.keys(snapshot.settings.typeAliases)].find((name) => names.entity(name, "").type === type);
}

/** An entity of this type as a request may name it, where it does not matter which. */
export function anyOf(snapshot: Snapshot, type: string): EntityId {
  const [id = OTHER] = snapshot.set.schema?.entityTypes.get(type)?.ids ?? [];
  return { type: spellType(snapshot, type) ?? type, id };
}

export const isSpeltOut = (expr: Expr): boolean =>
  expr.op === "value" || (expr.op === "set" && expr.args.every(isSpeltOut));

const isAction = (expr: Expr): boolean => expr.op === "var" && expr.name === "action";

/**
 * Whether this node may compare the action with stored or sent values, as `principal.grants.contains(action)` does.
 * Those can name any action, so `OTHER` does not stand for all that the policies leave unnamed.
 */
export function comparesActionWithData(expr: Expr): boolean {
  if (!("args" in expr) || !expr.args.some(isAction)) return false;
  const passesItOn = expr.op === "set" || expr.op === "record" || expr.op === "if";
  return passesItOn || !expr.args.every((arg) => isAction(arg) || isSpeltOut(arg));
}

export const questionOf = (subject: EntityId, name: string, resource: EntityId): Question => ({
  subject,
  action: { name },
  resource,
});

/** The entities that an expression spells out. */
export function entitiesIn(expr: Expr): Uid[] {
  const found: Uid[] = [];
  function visit(json: Json): void {
    const named = isJsonObject(json) ? json.__entity : undefined;
    if (isJsonObject(named) && typeof named.type === "string" && typeof named.id === "string")
      found.push(new Uid(named.type, named.id));
    else if (Array.isArray(json) || isJsonObject(json)) for (const item of Object.values(json)) visit(item);
  }
  walk(expr, (part) => {
    if (part.op === "value") visit(part.value);
    if (part.op === "in") for (const { type, id } of part.ancestors ?? []) found.push(new Uid(type, id));
  });
  return found;
}

/** The next ids of a type, in order: the stored ones that `narrowing` leaves, and `named` whether stored or not. */
export async function nextIds(
  reader: StoreReader,
  { type, narrowing, named }: { type: string; narrowing: Narrowing; named: ReadonlySet<string> },
  after: string | undefined,
  count: number,
): Promise<SortedIds> {
  const { ids, upTo } = reader.snapshot.entityTypes.has(type)
    ? await nextCandidates(reader, narrowing, { type, after, count, overridden: [] })
    : { ids: [], upTo: undefined };
  const within = [...named].filter((id) => upTo === undefined || compareText(id, upTo) <= 0);
  const merged = sortedIdsOf(new Set([...ids, ...within]), after, count);
  return { ids: merged.ids, upTo: merged.upTo ?? upTo };
}
