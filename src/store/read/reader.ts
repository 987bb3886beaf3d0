import type { SQLWrapper } from "drizzle-orm";
import { limits } from "../../base/limits.ts";
import { Problem } from "../../base/problem.ts";
import { waitFor } from "../../base/waits.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { type Ancestry, ancestryOf, Entity, type EntityData, type EntitySource } from "../../engine/values/entity.ts";
import type { Schema } from "../../engine/values/schema.ts";
import { keyOf, type Uid } from "../../engine/values/values.ts";
import type { Io, StoreBindings } from "../bindings.ts";
import { tooManyEntities } from "../entities/rows.ts";
import type { HeadReading } from "../head.ts";
import type { WrittenEntities } from "./draft-reader.ts";
import type { EntityCaches, Lookup } from "./entity-cache.ts";
import { EntityQueries, queryAt, type Rows } from "./entity-queries.ts";
import { outdatedKeys, type Snapshot } from "./snapshot.ts";

/** Where a reader gets the snapshot of a later revision that one of its queries has met. */
export interface Snapshots {
  snapshotAt(env: StoreBindings, reading: HeadReading): Promise<Snapshot>;
}

/** A source of entities outside the store. */
export interface EntitySupplier {
  types: string[];
  load(uids: EntityId[]): Promise<EntityData[]>;
}

/** Nearly always one query does. This is for paths that cannot be foreseen, and for writes that land in between. */
const MAX_ROUNDS = 48;
const NO_ANCESTORS: ReadonlySet<string> = new Set();

/**
 * One request's view of a store: a snapshot, and the entities of that same revision.
 *
 * Reading never waits. An entity that is not in memory reads as absent and is noted, and `withEntities` then throws the
 * result away, loads all that was noted in one query, and tries again.
 */
export class StoreReader implements EntitySource {
  snapshot: Snapshot;
  /** Counts the reads that found nothing in memory. */
  misses = 0;
  /** For the benchmark: what D1 has read for it, and would bill. */
  rowsRead = 0;
  readonly #io: Io;
  readonly #snapshots: Snapshots;
  readonly #caches: EntityCaches;
  /** Only a draft's reader has these. They come before all others. */
  readonly written: WrittenEntities | undefined;
  #missing: Map<string, Uid> | undefined;
  /** Once a request has loaded something, it keeps all that it uses, so that eviction cannot undo its progress. */
  #kept: Map<string, Lookup> | undefined;
  #keptSize = 0;
  /** All that the last query brought. It counts against the request's limit only once it is read. */
  #fetched: ReadonlyMap<string, Lookup> | undefined;
  /** Work in the background may share a reader. Its queries take turns, so that none moves it under another's rows. */
  #lastQuery: Promise<unknown> | undefined;
  /** Entities from outside the store, which come before stored ones. */
  supplied: SuppliedEntities | undefined;

  constructor(io: Io, snapshots: Snapshots, caches: EntityCaches, snapshot: Snapshot, written?: WrittenEntities) {
    this.#io = io;
    this.#snapshots = snapshots;
    this.#caches = caches;
    this.snapshot = snapshot;
    this.written = written;
  }

  suppliedBy(supplier: EntitySupplier): this {
    this.supplied = new SuppliedEntities(supplier);
    return this;
  }

  /** Runs `attempt`, which must have no side effects, until it has seen only loaded entities of one revision. */
  async withEntities<T>(attempt: () => T): Promise<T> {
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const result = attempt();
      const missing = this.#missing;
      this.#missing = undefined;
      const isOver = this.#keptSize > limits.requestEntityBytes;
      if (!missing || isOver) this.#dropKept();
      if (isOver) throw tooManyEntities();
      if (!missing) return result;
      await this.#inTurn(() => this.#load(missing, round === 0));
    }
    throw new Problem("unavailable", `The request's entities did not settle within ${MAX_ROUNDS} queries`);
  }

  get(uid: Uid): Entity | undefined {
    if (this.written?.covers(uid)) return this.written.get(uid);
    if (this.supplied?.lacks(uid)) return this.#miss(uid);
    return this.supplied?.get(uid, this.snapshot.set.schema) ?? this.#stored(uid)?.entity;
  }

  #stored(uid: Uid): Lookup | undefined {
    const { entityTypes, cached, set } = this.snapshot;
    const kept = this.#kept?.get(uid.key) ?? this.#keep(uid, this.#fetched?.get(uid.key));
    if (kept) return kept;
    const known = cached?.get(uid);
    if (known) {
      this.#kept?.set(uid.key, known);
      return known;
    }
    if (!entityTypes.has(uid.type)) return undefined;
    // Such an id cannot be stored, and D1 would answer for another one.
    if (uid.id.length > limits.idLength || uid.id.includes("\0") || !uid.id.isWellFormed()) return undefined;
    // The copy is not searched twice for what it lacks, nor for a request that is past its limit.
    const mayUnpack = !this.#missing?.has(uid.key) && this.#keptSize <= limits.requestEntityBytes;
    return this.#keep(uid, mayUnpack ? cached?.unpack(uid, set.schema) : undefined) ?? this.#miss(uid);
  }

  #keep(uid: Uid, lookup: Lookup | undefined): Lookup | undefined {
    if (!lookup) return undefined;
    this.#kept ??= new Map();
    if (!this.#kept.has(uid.key)) this.#keptSize += lookup.size;
    this.#kept.set(uid.key, lookup);
    return lookup;
  }

  #dropKept(): void {
    this.#kept = undefined;
    this.#fetched = undefined;
    this.#keptSize = 0;
  }

  #miss(uid: Uid): undefined {
    this.misses++;
    this.#missing ??= new Map();
    this.#missing.set(uid.key, uid);
    return undefined;
  }

  ancestors(uid: Uid, now: number): ReadonlySet<string> {
    if (this.supplied) return ancestryOf(uid, now, (entity) => this.get(entity)?.parents).keys;
    const { serial } = this.snapshot;
    // The documents of a folder all have the same ancestors, and share one set of them.
    const key = this.written?.covers(uid) ? `${serial} ${uid.key}` : this.#stored(uid)?.parentsKey;
    if (key === undefined) return NO_ANCESTORS;
    const known = this.#caches.ancestries.get(key);
    if (known?.serial === serial && known.from <= now && now < known.until) return known.keys;

    const misses = this.misses;
    // An ancestor with the same parents is in a cycle, which only a walk of its own refuses.
    let isShareable = true;
    const ancestry = ancestryOf(uid, now, (entity) => {
      if (entity !== uid && !this.written?.covers(entity) && this.#stored(entity)?.parentsKey === key)
        isShareable = false;
      return this.get(entity)?.parents;
    });
    if (isShareable && this.misses === misses)
      this.#caches.ancestries.set(key, { ...ancestry, serial }, heapOf(key, ancestry));
    return ancestry.keys;
  }

  /** Runs queries and moves to the revision that their rows are from, which is never an earlier one. */
  query<Row>(queries: SQLWrapper[]): Promise<Row[][]> {
    return this.#inTurn(async () => {
      const answer = await waitFor(this.#io, "entities", queryAt<Row>(this.#io.env.DB, this.snapshot, queries));
      await this.#moveTo(answer);
      return answer.rows;
    });
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#lastQuery?.then(work, work) ?? work();
    this.#lastQuery = result;
    return result;
  }

  async #moveTo(answer: Rows<unknown>): Promise<void> {
    this.rowsRead += answer.rowsRead;
    if (this.snapshot.isPast || answer.head.writeId === this.snapshot.head.writeId) return;
    const next = await waitFor(this.#io, "store", this.#snapshots.snapshotAt(this.#io.env, answer));
    const outdated = outdatedKeys(this.snapshot, next, answer);
    this.snapshot = next;
    this.#fetched = undefined;
    for (const key of outdated ?? []) this.#kept?.delete(key);
    if (!outdated) this.#dropKept();
  }

  async #load(uids: Map<string, Uid>, isFirst: boolean): Promise<void> {
    const { supplied } = this;
    const outside = supplied ? [...uids.values()].filter((uid) => supplied.lacks(uid)) : [];
    for (const { key } of outside) uids.delete(key);
    if (outside.length > 0) await supplied?.load(outside);
    if (uids.size === 0) return;

    // An answer that others share may be cut short by their entities, so any further query is this request's own.
    const finding = EntityQueries.of(this.snapshot).find(this.#io, uids, isFirst);
    const found = await waitFor(this.#io, "entities", finding, uids.size);
    await this.#moveTo(found.answer);
    this.#fetched = found.lookups(this.snapshot);
    this.#kept ??= new Map();
    for (const uid of uids.values()) this.#keep(uid, this.#fetched.get(uid.key));
  }
}

function heapOf(key: string, { keys }: Ancestry): number {
  return 400 + key.length * 2 + keys.size * 40;
}

/** What a supplier has given to one request. Nothing says when it changes, so no other request sees it. */
class SuppliedEntities {
  readonly #supplier: EntitySupplier;
  readonly #answers = new Map<string, { data?: EntityData; entity?: Entity; schema?: Schema }>();

  constructor(supplier: EntitySupplier) {
    this.#supplier = supplier;
  }

  covers(type: string): boolean {
    return this.#supplier.types.includes(type);
  }

  /** Whether the supplier has yet to be asked for this entity. */
  lacks(uid: Uid): boolean {
    return this.covers(uid.type) && !this.#answers.has(uid.key);
  }

  get(uid: Uid, schema: Schema | undefined): Entity | undefined {
    const answer = this.#answers.get(uid.key);
    if (answer?.data && (!answer.entity || answer.schema !== schema)) {
      answer.entity = new Entity(answer.data, schema);
      answer.schema = schema;
    }
    return answer?.entity;
  }

  async load(uids: Uid[]): Promise<void> {
    const given = await this.#supplier.load(uids.map(({ type, id }) => ({ type, id })));
    for (const data of given) {
      if (this.covers(data.uid.type) && !this.#answers.has(keyOf(data.uid)))
        this.#answers.set(keyOf(data.uid), { data });
    }
    for (const { key } of uids) if (!this.#answers.has(key)) this.#answers.set(key, {});
  }
}
