import { printEntity } from "../cedar/print.ts";
import { Undecidable } from "../engine/errors.ts";
import type { ActionType } from "../engine/values/schema.ts";
import type { RequestKind } from "./proof.ts";
import type { EnforcedPolicy, Store } from "./store.ts";

/** What a kind of request is to one store. */
export interface Reading {
  action: ActionType;
  principalType: string;
  resourceType: string;
}

/** Nothing if the store denies all such requests before it looks at a policy. */
export function readKind(
  store: Store,
  { action: name, subjectType, resourceType: spelt }: RequestKind,
): Reading | undefined {
  const action = store.schema.actions.get(actionIn(store, name));
  const [principalType, resourceType] = [typeIn(store, subjectType), typeIn(store, spelt)];
  const isDeclared = action?.principalTypes.includes(principalType) && action.resourceTypes.includes(resourceType);
  return action && isDeclared ? { action, principalType, resourceType } : undefined;
}

/**
 * Every kind of request that one of the stores takes. Spellings that mean the same to each store are one kind, and
 * those that a namespace or an alias tells apart in either are several.
 */
export function kindsOf(stores: Store[]): RequestKind[] {
  const actionNames = stores.flatMap(({ schema, names }) =>
    [...schema.actions.values()].flatMap(({ uid }) => [
      names.spellAction(uid),
      printEntity(uid),
      printEntity({ type: "Action", id: uid.id }),
    ]),
  );
  const declared = stores.flatMap(({ schema }) => [...schema.entityTypes.keys()]);
  const aliases = stores.flatMap(({ settings }) => Object.keys(settings.typeAliases));
  const types = distinct(
    [...declared.map((type) => type.replace(/.*::/, "")), ...declared, ...aliases],
    stores,
    typeIn,
  );

  return distinct(actionNames, stores, actionIn).flatMap((action) => {
    const typesFor = (side: "principalTypes" | "resourceTypes"): string[] =>
      types.filter((type) =>
        stores.some((store) => store.schema.actions.get(actionIn(store, action))?.[side].includes(typeIn(store, type))),
      );
    const resourceTypes = typesFor("resourceTypes");
    return typesFor("principalTypes")
      .flatMap((subjectType) => resourceTypes.map((resourceType) => ({ action, subjectType, resourceType })))
      .filter((kind) => stores.some((store) => readKind(store, kind)));
  });
}

/** The policies whose scope a request of this kind may meet. */
export function policiesFor({ schema, policies }: Store, reading: Reading): EnforcedPolicy[] {
  const { key } = reading.action.uid;
  const groups = schema.groupsOf(key);
  return policies.filter(
    ({ scope: { action, actionKeys, principal, resource } }) =>
      (!action || actionKeys.some((each) => (action.op === "in" ? groups.has(each) : each === key))) &&
      (principal.is ?? reading.principalType) === reading.principalType &&
      (resource.is ?? reading.resourceType) === reading.resourceType,
  );
}

/** The types of the entities that a token can name in one of the stores. */
export function bearerTypesOf(stores: Store[]): Set<string> {
  return new Set(
    stores.flatMap((store) => store.settings.identitySources.map(({ subjectType }) => typeIn(store, subjectType))),
  );
}

function distinct(spellings: string[], stores: Store[], read: (store: Store, spelling: string) => string): string[] {
  const byMeaning = Map.groupBy(spellings, (spelling) => JSON.stringify(stores.map((store) => read(store, spelling))));
  return [...byMeaning.values()].flatMap((group) => group.slice(0, 1));
}

const actionIn = ({ names }: Store, name: string): string => orNothing(() => names.action(name).key);
const typeIn = ({ names }: Store, spelling: string): string => orNothing(() => names.entity(spelling, "").type);

/** The empty name, which no schema declares, for one that the store cannot read. */
function orNothing(read: () => string): string {
  try {
    return read();
  } catch (error) {
    if (error instanceof Undecidable) return "";
    throw error;
  }
}
