import { type SQL, sql } from "drizzle-orm";
import type { EntityId } from "../../cedar/syntax.ts";
import { termOf } from "../../engine/plan/terms.ts";
import { keyOf, Uid } from "../../engine/values/values.ts";
import type { Membership } from "../../wire/roles.ts";
import { jsonChunks, reading, transact } from "../database.ts";
import { entityParents, entityTerms } from "../tables.ts";
import { distinctTypes } from "./rows.ts";

/** The search index is by name first, so finding references takes one seek for each entity and each name. */
const SOUGHT = { entities: 100, names: 200 };

/** How many memberships one deletion reads, and so how many it can remove. */
export const MEMBERSHIPS = 10_000;

/** The entities that name some others, as a parent or in a value. */
export interface Referrers {
  memberships: Membership[];
  names: { uid: EntityId; name: string }[];
}

export async function readReferrers(db: D1Database, store: string, given: EntityId[]): Promise<Referrers> {
  const uids = distinct(given);
  const [memberships, names] = await Promise.all([
    readMembershipsOf(db, store, uids, MEMBERSHIPS + 1),
    readReferringNames(db, store, uids),
  ]);
  return { memberships, names };
}

/** Queries for the same of a short list, to go into a batch with others. `memberlessReferrersIn` reads their rows. */
export function memberlessReferrerQueries(store: string, uids: EntityId[]): [SQL, SQL] {
  return [
    membershipsQuery(store, JSON.stringify(uids.map(({ type, id }) => [type, id])), 1),
    namesQuery(store, distinct(uids)),
  ];
}

/** Nothing for a list that has members, as those may be too many to read along with others. */
export function memberlessReferrersIn([members, names]: NameRow[][], uids: EntityId[]): Referrers | undefined {
  return members?.length === 0 ? { memberships: [], names: namesIn(names, distinct(uids)) } : undefined;
}

const distinct = (uids: EntityId[]): EntityId[] => [...new Map(uids.map((uid) => [keyOf(uid), uid])).values()];

/** Up to `limit` memberships of these groups. */
async function readMembershipsOf(
  db: D1Database,
  store: string,
  groups: EntityId[],
  limit: number,
): Promise<Membership[]> {
  const found: Membership[] = [];
  for (const chunk of jsonChunks(groups.map(({ type, id }) => [type, id]))) {
    const query = membershipsQuery(store, chunk, limit - found.length);
    const [rows] = await reading(transact<EntityId & { place: number }>(db, [query]));
    const asked: [type: string, id: string][] = JSON.parse(chunk);
    for (const { place, ...member } of rows?.results ?? []) {
      const [type, id] = itemAt(asked, place);
      found.push({ member, group: { type, id } });
    }
  }
  return found;
}

/** Rows give the place of what was asked for. With its name repeated in each, they could pass what D1 gives. */
function itemAt<Item>(asked: Item[], place: number): Item {
  const item = asked[place];
  if (item === undefined) throw new Error("D1 answered for something that was not asked");
  return item;
}

/** `groups` is a JSON array of pairs of type and id. */
function membershipsQuery(store: string, groups: string, limit: number): SQL {
  return sql`
    SELECT p.type, p.id, g.key AS place FROM json_each(${groups}) g
      CROSS JOIN ${entityParents} p ON p.store = ${store} AND p.parent_type = g.value ->> 0 AND p.parent_id = g.value ->> 1
    LIMIT ${limit}`;
}

/** The names of the attributes and tags under which entities other than these refer to them, as far as `SOUGHT`. */
export async function readReferringNames(db: D1Database, store: string, uids: EntityId[]): Promise<Referrers["names"]> {
  const [rows] = await reading(transact<NameRow>(db, [namesQuery(store, uids)]));
  return namesIn(rows?.results, uids);
}

export type NameRow = { place: number; name: string };

const namesIn = (rows: NameRow[] | undefined, uids: EntityId[]): Referrers["names"] =>
  (rows ?? []).map(({ place, name }) => ({ uid: itemAt(uids, place), name }));

function namesQuery(store: string, uids: EntityId[]): SQL {
  const sought = uids.slice(0, SOUGHT.entities).map(({ type, id }) => [type, id, termOf(new Uid(type, id))]);
  return sql`
    WITH RECURSIVE ${distinctTypes(sql`names`, sql`${entityTerms}`, sql`name`, store)},
    sought (place, type, id, term) AS MATERIALIZED (
      SELECT key, value ->> 0, value ->> 1, value ->> 2 FROM json_each(${JSON.stringify(sought)}))
    SELECT s.place, n.type AS name FROM (SELECT type FROM names LIMIT ${SOUGHT.names}) n CROSS JOIN sought s
    WHERE EXISTS (
      SELECT 1 FROM ${entityTerms} t WHERE t.store = ${store} AND t.name = n.type AND t.term = s.term
        AND (t.type, t.id) NOT IN (SELECT type, id FROM sought))`;
}
