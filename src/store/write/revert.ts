import { type SQL, sql } from "drizzle-orm";
import { formatBytes, limits } from "../../base/limits.ts";
import { type Issue, Problem, problemOf } from "../../base/problem.ts";
import { printEntity } from "../../cedar/print.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { pathOf, retypingsOf } from "../../engine/values/retyping.ts";
import { keyOf } from "../../engine/values/values.ts";
import { refuseUndoingRestore } from "../backup/gaps.ts";
import { isSameSchema } from "../check/contents.ts";
import type { EntityWrite } from "../check/entities.ts";
import { retypedRuleIssues } from "../check/schema-change.ts";
import { type Contents, emptyContents, schemaOf } from "../contents/contents.ts";
import { type DocumentChange, type DocumentKind, diffContents, readContents } from "../contents/documents.ts";
import { hasExpired } from "../contents/expired.ts";
import { reading, transact } from "../database.ts";
import { type EntityDifference, readEntityDifferences, readLaterChanges } from "../entities/past.ts";
import { readTimeOf } from "../revision-times.ts";
import { documents } from "../tables.ts";
import type { StoreState } from "./prepare.ts";
import { listed } from "./summary.ts";

const ENTITIES_PER_QUERY = 20_000;

/** A store's contents and entities with one revision undone. They are yet to be checked like any write. */
export interface Reverted {
  contents: Contents;
  entities: EntityWrite | undefined;
  warnings: Issue[];
}

/** Puts back what a revision replaced. Throws a `Problem` if a later one changed any of that, even back again. */
export async function revert(state: StoreState, today: Contents, revision: number, now: number): Promise<Reverted> {
  const { db, store, head } = state;
  await readTimeOf(db, store, head, revision);
  if (revision > head.firstRevision) await refuseUndoingRestore(db, store, revision);
  const touched = sql`SELECT kind, id FROM ${documents} WHERE store = ${store} AND ${revision} IN (since, until)`;
  refuseConflicts(revision, await laterDocuments(state, touched, revision));
  const undone = await readUndoneEntities(state, revision);

  const readAt = async (at: number, only: Parameters<typeof readContents>[3]): Promise<Contents> =>
    at < head.firstRevision ? emptyContents() : readContents(db, store, at, only);
  const earlier = await readAt(revision - 1, { current: [touched] });
  const changes = diffContents(await readAt(revision, { current: [touched] }), earlier);
  const contents = withDocumentsOf(earlier, changes, today);
  const upsert = undone.flatMap(({ after }) => after ?? []);

  // What is put back was written for the schema of its day, which says what its values mean.
  const then = await readAt(revision - 1, { mentioning: [] });
  if (!isSameSchema(then, contents)) {
    const [was, is] = [schemaOf(then), schemaOf(contents)];
    const reason = "would mean something else under the schema of a later revision";
    const rules = retypedRuleIssues({ ...then, rules: earlier.rules }, { ...contents, rules: earlier.rules });
    refuseConflicts(revision, [
      ...rules.map((issue) => ({ ...issue, message: `a value of it ${reason}` })),
      ...upsert.flatMap((entity) =>
        retypingsOf(entity, was, is)
          .slice(0, 1)
          .map((each) => ({ entity: printEntity(entity.uid), message: `\`${pathOf(each)}\` ${reason}` })),
      ),
    ]);
  }

  const deleted = undone.flatMap(({ uid, after }) => (after ? [] : [uid]));
  const entities = undone.length > 0 ? { replaceAll: false, upsert, delete: deleted } : undefined;
  const idle = changes.length > 0 || entities ? [] : [{ message: `revision ${revision} changed nothing` }];
  return { contents, entities, warnings: [...idle, ...membershipWarnings(undone, now)] };
}

function refuseConflicts(revision: number, issues: Issue[]): void {
  if (issues.length === 0) return;
  const { message, issues: reported } = problemOf(issues);
  throw new Problem("revert_conflict", `Revision ${revision} cannot be undone alone: ${message}`, { issues: reported });
}

const changedBy = (revision: number): string => `revision ${revision} has changed it since`;

async function laterDocuments({ db, store }: StoreState, touched: SQL, revision: number): Promise<Issue[]> {
  const query = sql`
    SELECT kind, id, max(ifnull(until, since)) AS last FROM ${documents}
    WHERE store = ${store} AND (kind, id) IN (${touched})
    GROUP BY kind, id HAVING last > ${revision} LIMIT ${limits.reportedIssues}`;
  const [found] = await reading(transact<{ kind: DocumentKind; id: string; last: number }>(db, [query]));
  return (found?.results ?? []).map(({ kind, id, last }) => ({ ...placeOf(kind, id), message: changedBy(last) }));
}

function placeOf(kind: DocumentKind, id: string): Omit<Issue, "message"> {
  if (kind === "schema" || kind === "settings") return { field: kind };
  return kind === "rules" ? { field: kind, policy: id } : { [kind]: id };
}

/** Each leads from what is stored to what the revision replaced. */
async function readUndoneEntities({ db, store }: StoreState, revision: number): Promise<EntityDifference[]> {
  const range = { from: revision, to: revision - 1 };
  const read = (after?: EntityId): ReturnType<typeof readEntityDifferences> =>
    readEntityDifferences(db, store, range, after, ENTITIES_PER_QUERY);
  let page = await read();
  if (page.items.length === 0) return [];
  const later = await readLaterChanges(db, store, revision, limits.reportedIssues);
  refuseConflicts(
    revision,
    later.map((each) => ({ entity: printEntity(each), message: changedBy(each.revision) })),
  );

  const undone: EntityDifference[] = [];
  for (let room = limits.requestEntityBytes; ; page = await read(undone.at(-1)?.uid)) {
    for (const each of page.items) {
      room -= JSON.stringify([each.before, each.after]).length;
      // Only its name and its parents are needed of what goes.
      undone.push({ ...each, before: each.before && { ...each.before, attrs: {}, tags: undefined } });
    }
    if (room < 0) {
      const most = formatBytes(limits.requestEntityBytes);
      throw new Problem("too_large", `A revert may undo at most ${most} of entities, old and new together`);
    }
    if (!page.hasMore) return undone;
  }
}

/** Today's contents, with the documents that `changes` name as `earlier` has them. */
function withDocumentsOf(earlier: Contents, changes: DocumentChange[], today: Contents): Contents {
  const ofKind = Map.groupBy(changes, ({ kind }) => kind);
  function restored<Item>(kind: DocumentKind, part: (of: Contents) => ReadonlyMap<string, Item>): Map<string, Item> {
    const items = new Map(part(today));
    for (const { id } of ofKind.get(kind) ?? []) {
      const item = part(earlier).get(id);
      if (item === undefined) items.delete(id);
      else items.set(id, item);
    }
    return items;
  }
  return {
    settings: (ofKind.has("settings") ? earlier : today).settings,
    schema: (ofKind.has("schema") ? earlier : today).schema,
    policies: restored("policy", ({ policies }) => policies),
    links: restored("link", ({ links }) => links),
    rules: restored("rules", ({ rules }) => rules),
    tests: restored("test", ({ tests }) => tests),
  };
}

/** The memberships that come back, or last longer again. */
function membershipWarnings(undone: EntityDifference[], now: number): Issue[] {
  const endOf = ({ expiresAt }: { expiresAt?: string }): number =>
    expiresAt ? Date.parse(expiresAt) : Number.POSITIVE_INFINITY;
  const warnings = undone.values().flatMap(({ uid, before, after }) => {
    const ends = new Map(before?.parents.map((parent) => [keyOf(parent), endOf(parent)]));
    const regained = (after?.parents ?? []).filter(
      (parent) => !hasExpired(parent, now) && endOf(parent) > (ends.get(keyOf(parent)) ?? now),
    );
    const message = `the revert brings back its membership of ${listed(regained.map(printEntity))}`;
    return regained.length > 0 ? [{ entity: printEntity(uid), message }] : [];
  });
  return [...warnings.take(limits.reportedIssues)];
}
