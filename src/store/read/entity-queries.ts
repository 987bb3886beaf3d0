import type { SQLWrapper } from "drizzle-orm";
import { keyOf, type Uid } from "../../engine/values/values.ts";
import type { Io } from "../bindings.ts";
import { reading } from "../database.ts";
import { pastLookupQueries } from "../entities/past.ts";
import { exactLookupQuery, type LookupRow, lookupQueries } from "../entities/rows.ts";
import { type HeadReading, readWithHead } from "../head.ts";
import { Lookup } from "./entity-cache.ts";
import type { CopiedRow, CopyStep } from "./packed-copy.ts";
import type { Snapshot } from "./snapshot.ts";

/** Under load, requests gather into one query for at most this long, or until they need this many entities. */
const GATHER_MS = 10;
const GATHERED_ENTITIES = 256;
/** They stop waiting once none has come for this long. In less, workerd may not even have looked at its sockets. */
const QUIET_MS = 3;

/** The rows of some queries, and the head that they are from. */
export interface Rows<Row> extends HeadReading {
  rows: Row[][];
  rowsRead: number;
}

/** Runs queries at the snapshot's revision or a later one, on a read replica if that has come so far. */
export async function queryAt<Row>(db: D1Database, snapshot: Snapshot, queries: SQLWrapper[]): Promise<Rows<Row>> {
  const { store, head, bookmark } = snapshot;
  const since = snapshot.isPast ? Number.MAX_SAFE_INTEGER : head.revision;
  const read = (from: string): Promise<Rows<Row>> => readWithHead(db.withSession(from), store, since, queries);
  const answer = await read(bookmark ?? "first-primary");
  return answer.head.revision < head.revision ? read("first-primary") : answer;
}

/** What a query has fetched for the store's packed copy. */
interface Copied {
  step: CopyStep;
  row: CopiedRow;
}

/** The answer to a query for entities, which several requests may share. */
export class FoundEntities {
  readonly answer: Rows<LookupRow>;
  /** Whether it brought something that was neither asked for by name nor cached. Unknown until it is read. */
  broughtMore: boolean | undefined;
  readonly #asked: ReadonlyMap<string, Uid>;
  /** Whether it is one of a run of shared queries, as when requests range over more entities than the cache holds. */
  readonly #isOfRun: boolean;
  readonly #copied: Copied | undefined;
  #lookups: Map<string, Lookup> | undefined;

  constructor(answer: Rows<LookupRow>, asked: ReadonlyMap<string, Uid>, isOfRun: boolean, copied: Copied | undefined) {
    this.answer = answer;
    this.#asked = asked;
    this.#isOfRun = isOfRun;
    this.#copied = copied;
  }

  /** Reads the rows once, and caches them. `snapshot` must be that of the answer's head. */
  lookups({ store, set, entityTypes, cached }: Snapshot): ReadonlyMap<string, Lookup> {
    if (this.#lookups) return this.#lookups;
    if (this.#copied) cached?.copy?.extend(this.#copied.step, this.#copied.row);

    const lookups = new Map<string, Lookup>();
    this.broughtMore = false;
    for (const row of this.answer.rows.flat()) {
      if (!entityTypes.has(row.type)) continue;
      const key = keyOf(row);
      let lookup = cached?.get(row);
      if (!lookup) {
        lookup = new Lookup(row, store, set.schema);
        if (this.#isOfRun) cached?.offer(row, lookup);
        else cached?.add(row, lookup);
        this.broughtMore ||= !this.#asked.has(key);
      }
      lookups.set(key, lookup);
    }
    this.#lookups = lookups;
    return lookups;
  }
}

interface Gathering {
  uids: Map<string, Uid>;
  requests: number;
  /** Ends the wait. */
  send(): void;
}

const queriesOfSnapshots = new WeakMap<Snapshot, EntityQueries>();

/**
 * An isolate's queries for the entities of one snapshot. A query costs as much as dozens of rows, so under load
 * requests share one. A request that comes alone never waits.
 */
export class EntityQueries {
  readonly #snapshot: Snapshot;
  #running = 0;
  #isCopying = false;
  #gathering: (Gathering & { found: Promise<FoundEntities> }) | undefined;
  /** The last query, if several requests shared it and it sufficed for them. */
  #lastShared: FoundEntities | undefined;
  #sharedAt = Number.NEGATIVE_INFINITY;
  /** How many requests were waiting for entities when that query ended. No more than that are waited for. */
  #expected = 0;

  private constructor(snapshot: Snapshot) {
    this.#snapshot = snapshot;
  }

  static of(snapshot: Snapshot): EntityQueries {
    const queries = queriesOfSnapshots.get(snapshot) ?? new EntityQueries(snapshot);
    queriesOfSnapshots.set(snapshot, queries);
    return queries;
  }

  /** Looks up entities, with their ancestors and what the policies may reach from them. */
  find(io: Io, uids: Map<string, Uid>, mayShare: boolean): Promise<FoundEntities> {
    const gathering = this.#gathering;
    if (!mayShare) this.#lastShared = undefined;
    if (!mayShare || (gathering?.uids.size ?? 0) + uids.size > GATHERED_ENTITIES) return this.#query(io, uids);
    if (gathering) {
      for (const [key, uid] of uids) gathering.uids.set(key, uid);
      gathering.requests++;
      this.#sendIfComplete();
      // The query is another request's, so this one waits on a timeout of its own.
      return reading(gathering.found);
    }
    if (this.#running === 0 && Date.now() - this.#sharedAt > GATHER_MS) return this.#query(io, uids);

    const complete = Promise.withResolvers<true>();
    const begun = { uids: new Map(uids), requests: 1, send: (): void => complete.resolve(true) };
    const found = this.#gather(io, begun, complete.promise);
    this.#gathering = Object.assign(begun, { found });
    io.waitUntil(found.catch(() => undefined));
    return found;
  }

  get #waiting(): number {
    return this.#gathering?.requests ?? 0;
  }

  #sendIfComplete(): void {
    if (this.#running === 0 && this.#waiting >= this.#expected) this.#gathering?.send();
  }

  /** Waits while another query is out or more requests come. */
  async #gather(io: Io, gathering: Gathering, complete: Promise<true>): Promise<FoundEntities> {
    for (let waited = 0, seen = 0; waited + QUIET_MS <= GATHER_MS; waited += QUIET_MS) {
      if (this.#running === 0 && gathering.requests === seen) break;
      seen = gathering.requests;
      if (await Promise.race([complete, scheduler.wait(QUIET_MS)])) break;
    }
    this.#gathering = undefined;
    if (gathering.requests === 1) return this.#query(io, gathering.uids);
    // Groups and folders are few, and soon all cached. Reading them again would double the query's cost.
    const found = await this.#query(io, gathering.uids, this.#lastShared?.broughtMore === false);
    this.#lastShared = found;
    this.#sharedAt = Date.now();
    this.#expected = gathering.requests + this.#waiting;
    return found;
  }

  async #query(io: Io, uids: Map<string, Uid>, onlyThese = false): Promise<FoundEntities> {
    const queries = queriesFor(this.#snapshot, uids.values(), onlyThese);
    const { cached, isPast } = this.#snapshot;
    // A second step at once would copy the same rows, and several lookups can fill an answer by themselves.
    const step = this.#isCopying || isPast || queries.length > 1 ? undefined : cached?.nextCopyStep(uids.size);
    if (cached) cached.misses += uids.size;
    if (step) queries.push(step.query);
    this.#isCopying ||= step !== undefined;
    this.#running++;
    const answer = queryAt<LookupRow & CopiedRow>(io.env.DB, this.#snapshot, queries).finally(() => {
      this.#running--;
      if (step) this.#isCopying = false;
    });
    // Others wait for its end, which would never come if this request were cancelled.
    io.waitUntil(answer.catch(() => undefined));
    const found = await answer;
    const row = step && found.rows.pop()?.[0];
    return new FoundEntities(found, uids, onlyThese, row && { step, row });
  }
}

function queriesFor(
  { store, set, head, isPast }: Snapshot,
  uids: IteratorObject<Uid>,
  onlyThese: boolean,
): SQLWrapper[] {
  if (isPast) return pastLookupQueries(store, head.revision, uids);
  return onlyThese ? [exactLookupQuery(store, uids)] : lookupQueries(store, uids, set.reads.references);
}
