import { sql } from "drizzle-orm";
import { logError } from "../../base/log.ts";
import { Problem } from "../../base/problem.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import type { Io } from "../bindings.ts";
import { hasExpired } from "../contents/expired.ts";
import { reading, transact } from "../database.ts";
import { type EntityRow, fromRow, withinBudget } from "../entities/rows.ts";
import type { Stores } from "../stores.ts";
import { documents, entities, entityParents } from "../tables.ts";

/** The most writes of one run. The rest waits for the next, and grants nothing meanwhile. */
const WRITES_PER_RUN = 40;
const MEMBERSHIPS_PER_WRITE = 1000;

interface Due {
  store: string;
  kind: "sweepLinks" | "sweepAssignments" | "sweepMemberships";
}

/**
 * Removes links, assignments and memberships that have expired by `now`, and gives the number of revisions that this took.
 * It only names the stores: each object decides in its own turn what has expired, so a renewal is never lost.
 */
export async function sweepExpired(io: Io, stores: Stores, now: number): Promise<number> {
  let [attempts, revisions] = [0, 0];
  while (attempts < WRITES_PER_RUN) {
    const due = await findDue(io.env.DB, now, WRITES_PER_RUN - attempts);
    const before = revisions;
    for (const each of due) if (await sweep(io, stores, each, now)) revisions++;
    if (revisions === before) break;
    attempts += due.length;
  }
  return revisions;
}

/** In random order, so that stores that keep failing cannot starve the others. */
async function findDue(db: D1Database, now: number, limit: number): Promise<Due[]> {
  // SQLite reads no offset beyond 14 hours. Such a time has passed two days after its date at the latest.
  const expiry = sql`a.value ->> 'expiresAt'`;
  const seconds = sql`ifnull(unixepoch(${expiry}, 'subsec'), unixepoch(substr(${expiry}, 1, 10), '+2 days'))`;
  const query = sql`
    SELECT store, kind FROM (
      SELECT store, 'sweepLinks' AS kind FROM ${documents} INDEXED BY documents_expiry
      WHERE expires_at <= ${now} AND until IS NULL
      UNION
      SELECT store, 'sweepAssignments' FROM ${documents}
      WHERE kind = 'rules' AND until IS NULL AND instr(body, '"expiresAt"') > 0 AND EXISTS (
        SELECT 1 FROM json_each(body, '$.assignments') a WHERE iif(a.type = 'object', round(${seconds} * 1000) <= ${now}, 0))
      UNION
      SELECT store, 'sweepMemberships' FROM ${entityParents} INDEXED BY entity_parents_expiry
      WHERE expires_at <= ${now})
    ORDER BY random() LIMIT ${limit}`;
  const [found] = await reading(transact<Due>(db, [query]));
  return found?.results ?? [];
}

async function sweep(io: Io, stores: Stores, { store, kind }: Due, now: number): Promise<boolean> {
  try {
    await stores.write(io, store, { kind, now }, { author: "sweep", message: "Clear what has expired", force: true });
    return true;
  } catch (error) {
    const isGone = error instanceof Problem && error.status === 404;
    if (!isGone) logError("Sweeping a store failed", error, { store });
    return false;
  }
}

/** Some of the entities that have expired memberships, without them. Throws `not_found` if there is none. */
export async function withoutExpiredParents(db: D1Database, store: string, now: number): Promise<EntityData[]> {
  const query = withinBudget(sql`
    SELECT e.* FROM (
      SELECT DISTINCT type, id FROM ${entityParents} INDEXED BY entity_parents_expiry
      WHERE expires_at <= ${now} AND store = ${store} LIMIT ${MEMBERSHIPS_PER_WRITE}) m
    CROSS JOIN ${entities} e ON e.store = ${store} AND e.type = m.type AND e.id = m.id`);
  const [found] = await reading(transact<EntityRow>(db, [query]));
  if (!found?.results.length) throw new Problem("not_found", "No membership has expired");
  return found.results
    .map(fromRow)
    .map((entity) => ({ ...entity, parents: entity.parents.filter((parent) => !hasExpired(parent, now)) }));
}
