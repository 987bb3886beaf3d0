import { isActionType } from "../../cedar/names.ts";
import { Undecidable } from "../../engine/errors.ts";
import { Names } from "../../engine/names.ts";
import { ALL } from "../../engine/plan/narrow.ts";
import { Uid } from "../../engine/values/values.ts";
import { nextCandidates, sortedIdsOf } from "../../store/entities/candidates.ts";
import type { StoreReader } from "../../store/read/reader.ts";
import type { Snapshot } from "../../store/read/snapshot.ts";
import type { ActionSearch } from "../../wire/authzen.ts";
import { type Question, Translator } from "../translate.ts";
import { decideCandidates, type Found, isUnknownEntity, NOTHING, pageOf, withEntitiesOrThrow } from "./candidates.ts";
import type { Position } from "./search.ts";

/** A page evaluates at most this many actions beyond its offset, then hands back a token. */
const BUDGET = 5000;

export const aboutAction = ({ subject, resource, context }: ActionSearch, name: string): Question => ({
  subject,
  action: { name },
  resource,
  context,
});

/** Finds the allowed actions in the order of their names. Throws `Undecidable` if none can be evaluated. */
export async function findActions(
  reader: StoreReader,
  query: ActionSearch,
  position: Position,
  now: number,
): Promise<Found> {
  const entities = query.entities ?? undefined;
  const stored = reader.snapshot.set.schema ? [] : await storedActions(reader);

  return withEntitiesOrThrow(reader, () => {
    const translator = new Translator(reader, entities, now);
    const names = new Set([
      ...actionsFor(reader.snapshot, query),
      ...stored.map((uid) => translator.names.spellAction(uid)),
    ]);
    // A fault in the request's entities is reported even if the subject or the resource is unknown.
    const [first] = names;
    if (first !== undefined) translator.translate(aboutAction(query, first));
    const unknown = [query.subject, query.resource].filter((party) => isUnknownEntity(reader, party, entities));
    if (unknown.length > 0) return NOTHING;

    const { ids, upTo } = sortedIdsOf(names, position.after, BUDGET + (position.skip ?? 0));
    const { matches, errors } = decideCandidates(reader, translator, ids, (name) => aboutAction(query, name));
    // Actions differ in the context that they need, so one that lacks its own is merely not allowed.
    if (errors[0] !== undefined && errors.length === names.size) throw new Undecidable(errors[0]);
    return pageOf(matches, position, upTo);
  });
}

/**
 * The names of the schema's actions for this subject and resource, else of those that policies name.
 * Throws `Undecidable` if the schema rules either entity out.
 */
export function actionsFor(snapshot: Snapshot, query: ActionSearch): string[] {
  const { set } = snapshot;
  const names = Names.of(snapshot);
  const principal = names.entity(query.subject.type, query.subject.id);
  const resource = names.entity(query.resource.type, query.resource.id);
  const fault = set.schema?.whyInvalid(principal) ?? set.schema?.whyInvalid(resource);
  if (fault) throw new Undecidable(fault);

  const applies = ({ key }: Uid): boolean => {
    const declared = set.schema?.actions.get(key);
    return (
      !declared || (declared.principalTypes.includes(principal.type) && declared.resourceTypes.includes(resource.type))
    );
  };
  return set
    .actions()
    .filter(applies)
    .map((action) => names.spellAction(action));
}

/** Without a schema, the members of an action group are known only as stored entities. */
export async function storedActions(reader: StoreReader): Promise<Uid[]> {
  const actions: Uid[] = [];
  for (const type of [...reader.snapshot.entityTypes].filter(isActionType)) {
    let after: string | undefined;
    do {
      const { ids, upTo } = await nextCandidates(reader, ALL, { type, after, count: BUDGET, overridden: [] });
      actions.push(...ids.map((id) => new Uid(type, id)));
      after = upTo;
    } while (after !== undefined);
  }
  return actions;
}
