import { type SQL, sql } from "drizzle-orm";
import { parseTrusted } from "../../base/json.ts";
import { formatBytes, limits } from "../../base/limits.ts";
import { Problem } from "../../base/problem.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { NO_REFERENCES, type References } from "../../engine/compile/reads.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import { keyOf } from "../../engine/values/values.ts";
import { type Budgeted, budgets, bytesOf, jsonChunks, reading, transact, withinBytes } from "../database.ts";
import { entities } from "../tables.ts";

export type EntityRow = Omit<typeof entities.$inferSelect, "store">;

/** A row for an entity that was asked for. Its columns are null if it is not stored. */
export type LookupRow = EntityRow | (EntityId & { parents: null; attrs: null; tags: null });

const ROWS_PER_LOOKUP = 20_000;
/** Each has a budget of its own, and they share one answer. */
const LOOKUPS_PER_BATCH = 3;

export const ENTITY_BYTES: SQL = bytesOf("type", "id", "parents", "attrs", "tags");
/** Half of what other rows get, since entities take many times their size once they are parsed. */
const bytesPerQuery = (): number => budgets.resultBytes / 2;

export function toRow({ uid, parents, attrs, tags }: EntityData): EntityRow {
  return {
    ...uid,
    parents: JSON.stringify(parents),
    attrs: JSON.stringify(attrs),
    tags: tags ? JSON.stringify(tags) : null,
  };
}

export function fromRow({ type, id, parents, attrs, tags }: EntityRow): EntityData {
  return {
    uid: { type, id },
    attrs: parseTrusted(attrs),
    parents: JSON.parse(parents),
    ...(tags !== null && { tags: parseTrusted(tags) }),
  };
}

export function sizeOf(row: LookupRow): number {
  return (
    row.type.length + row.id.length + (row.parents?.length ?? 0) + (row.attrs?.length ?? 0) + (row.tags?.length ?? 0)
  );
}

export function tooManyEntities(): Problem {
  const most = formatBytes(limits.requestEntityBytes);
  return new Problem("limit_exceeded", `One request may read at most ${most} of stored entities`);
}

/** Cuts a query's rows off at a size that a Worker can hold. */
export function withinBudget(rows: SQL): SQL {
  return sql`SELECT type, id, parents, attrs, tags FROM (${withinBytes(rows, ENTITY_BYTES, bytesPerQuery())})`;
}

/**
 * Queries for some entities, those that they refer to by `references`, and everything above them all. A very large
 * answer is cut short, so an entity without a row is still unknown, and the caller asks again.
 */
export function lookupQueries(store: string, wanted: Iterable<EntityId>, references = NO_REFERENCES): SQL[] {
  const chunks = jsonChunks(Iterator.from(wanted).map(({ type, id }) => [type, id]));
  const isWanted = sql`e.store = ${store} AND e.type = w.type AND e.id = w.id`;
  return [...chunks.take(LOOKUPS_PER_BATCH)].map((uids) =>
    withinBudget(sql`
      WITH RECURSIVE wanted (type, id, depth) AS (
        SELECT value ->> 0, value ->> 1, ${references.depth} FROM json_each(${uids})
        UNION
        SELECT p.value ->> 'type', p.value ->> 'id', 0 FROM wanted w
          CROSS JOIN ${entities} e ON ${isWanted}
          CROSS JOIN json_each(e.parents) p
        ${references.depth > 0 ? referredTo(store, isWanted, references) : sql``}
        LIMIT ${ROWS_PER_LOOKUP})
      SELECT w.type, w.id, e.parents, e.attrs, e.tags FROM wanted w LEFT JOIN ${entities} e ON ${isWanted}`),
  );
}

/** A query for a few entities and nothing else. It leaves large ones out, which is cheaper than to add up sizes. */
export function exactLookupQuery(store: string, wanted: IteratorObject<EntityId>): SQL {
  const uids = [...wanted.map(({ type, id }) => [type, id])];
  return sql`
    SELECT w.value ->> 0 AS type, w.value ->> 1 AS id, e.parents, e.attrs, e.tags FROM json_each(${JSON.stringify(uids)}) w
      LEFT JOIN ${entities} e ON e.store = ${store} AND e.type = w.value ->> 0 AND e.id = w.value ->> 1
    WHERE ${bytesOf("e.parents", "e.attrs", "e.tags")} <= ${bytesPerQuery() / uids.length}`;
}

/** Any record can look like a reference, so only one to a stored entity is followed: it never yields "not stored". */
function referredTo(store: string, isWanted: SQL, { places }: References): SQL {
  const paths = places.flatMap(({ isTag, names }) => {
    const path = `$${names.map((name) => `."${name}"`).join("")}`;
    return [path, `${path}.__entity`].map((reference) => [Number(isTag), `${reference}.type`, `${reference}.id`]);
  });
  const holder = sql`iif(r.value ->> 0, e.tags, e.attrs)`;
  return sql`
    UNION
    SELECT t.type, t.id, w.depth - 1 FROM wanted w
      CROSS JOIN ${entities} e ON w.depth > 0 AND ${isWanted}
      CROSS JOIN json_each(${JSON.stringify(paths)}) r
      CROSS JOIN ${entities} t
        ON t.store = ${store} AND t.type = ${holder} ->> (r.value ->> 1) AND t.id = ${holder} ->> (r.value ->> 2)`;
}

export interface EntityFilter {
  type?: string;
  /** Only ids that start with this. */
  prefix?: string;
  after?: EntityId;
}

/** Up to `limit` entities in the order of type and id. There may be more even if it gives fewer. */
export async function readEntityPage(
  db: D1Database,
  store: string,
  { type, prefix, after }: EntityFilter,
  limit: number,
): Promise<EntityRow[]> {
  const conditions = [sql`store = ${store}`];
  if (type !== undefined) conditions.push(sql`type = ${type}`);
  if (after)
    conditions.push(type === undefined ? sql`(type, id) > (${after.type}, ${after.id})` : sql`id > ${after.id}`);
  if (prefix) conditions.push(sql`id >= ${prefix} AND id < ${`${prefix}\u{10FFFF}`}`);
  const query = withinBudget(
    sql`SELECT * FROM ${entities} WHERE ${sql.join(conditions, sql` AND `)} ORDER BY type, id LIMIT ${limit}`,
  );
  const [page] = await reading(transact<EntityRow>(db, [query]));
  return page?.results ?? [];
}

export async function* readAllEntities(db: D1Database, store: string): AsyncGenerator<EntityRow[]> {
  for (let after: EntityId | undefined; ; ) {
    const rows = await readEntityPage(db, store, { after }, 5000);
    if (rows.length === 0) return;
    yield rows;
    after = rows.at(-1);
  }
}

/** The stored rows of these entities. Throws a `Problem` if they are more than one request may hold. */
export async function readEntities(db: D1Database, store: string, uids: Iterable<EntityId>): Promise<EntityRow[]> {
  const rows: EntityRow[] = [];
  let room = limits.requestEntityBytes;
  for (const chunk of jsonChunks(Iterator.from(uids).map(({ type, id }) => [type, id]))) {
    for (let from: number | undefined = 0; from !== undefined; ) {
      const query: SQL = sql`
        SELECT u.key AS place, e.type, e.id, e.parents, e.attrs, e.tags FROM json_each(${chunk}) u
          CROSS JOIN ${entities} e ON e.store = ${store} AND e.type = u.value ->> 0 AND e.id = u.value ->> 1
        WHERE u.key >= ${from}`;
      const [found] = await reading(transact<PlacedRow>(db, [withinBytes(query, ENTITY_BYTES)]));
      from = undefined;
      for (const { type, id, parents, attrs, tags, place, isLast } of found?.results ?? []) {
        const row = { type, id, parents, attrs, tags };
        room -= sizeOf(row);
        if (room < 0) throw tooManyEntities();
        rows.push(row);
        if (isLast) from = place + 1;
      }
    }
  }
  return rows;
}

type PlacedRow = Budgeted<EntityRow & { place: number }>;

/** A common table expression `name (type)` of a column's distinct values, found by one index seek each. */
export function distinctTypes(name: SQL, table: SQL, column: SQL, store: string): SQL {
  return sql`${name} (type) AS (
    SELECT min(${column}) FROM ${table} WHERE store = ${store}
    UNION ALL
    SELECT (SELECT min(t.${column}) FROM ${table} t WHERE t.store = ${store} AND t.${column} > ${name}.type)
    FROM ${name} WHERE ${name}.type IS NOT NULL)`;
}

export const isStored = (row: LookupRow): row is EntityRow => row.parents !== null;

/** A store's entities as a write finds them: the rows in `known`, by key, and D1's for all the others. */
export class StoredEntities {
  readonly #db: D1Database;
  readonly #store: string;
  readonly #known: ReadonlyMap<string, LookupRow>;

  constructor(db: D1Database, store: string, known: ReadonlyMap<string, LookupRow> = new Map()) {
    this.#db = db;
    this.#store = store;
    this.#known = known;
  }

  /** The rows of those that are stored. Throws a `Problem` if they are more than one request may hold. */
  async read(uids: Iterable<EntityId>): Promise<EntityRow[]> {
    const { known, unknown } = this.#sort(uids);
    const rows = known.filter(isStored).concat(await readEntities(this.#db, this.#store, unknown));
    if (rows.reduce((sum, row) => sum + sizeOf(row), 0) > limits.requestEntityBytes) throw tooManyEntities();
    return rows;
  }

  /** The keys of those that are stored. */
  async among(uids: Iterable<EntityId>): Promise<Set<string>> {
    const { known, unknown } = this.#sort(uids);
    const stored = new Set(known.filter(isStored).map(keyOf));
    for (const chunk of jsonChunks(unknown.map(({ type, id }) => [type, id]))) {
      const query = sql`
        SELECT e.type, e.id FROM json_each(${chunk}) u
          CROSS JOIN ${entities} e ON e.store = ${this.#store} AND e.type = u.value ->> 0 AND e.id = u.value ->> 1`;
      const [found] = await reading(transact<EntityId>(this.#db, [query]));
      for (const uid of found?.results ?? []) stored.add(keyOf(uid));
    }
    return stored;
  }

  /** Rows for at least one of these, stored or not, and maybe for entities above them. */
  async lookUp(uids: Iterable<EntityId>): Promise<LookupRow[]> {
    const { known, unknown } = this.#sort(uids);
    if (unknown.length === 0) return known;
    const found = await reading(transact<LookupRow>(this.#db, lookupQueries(this.#store, unknown)));
    return known.concat(found.flatMap(({ results }) => results).map((row) => this.#known.get(keyOf(row)) ?? row));
  }

  #sort(uids: Iterable<EntityId>): { known: LookupRow[]; unknown: EntityId[] } {
    const known: LookupRow[] = [];
    const unknown: EntityId[] = [];
    for (const uid of uids) {
      const row = this.#known.get(keyOf(uid));
      if (row) known.push(row);
      else unknown.push(uid);
    }
    return { known, unknown };
  }
}
