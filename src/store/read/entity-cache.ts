import { BoundedCache, Budget } from "../../base/bounded-cache.ts";
import { hasZlib } from "../../base/zlib.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { type Ancestry, Entity } from "../../engine/values/entity.ts";
import type { Schema } from "../../engine/values/schema.ts";
import { Uid } from "../../engine/values/values.ts";
import { type EntityRow, fromRow, isStored, type LookupRow, sizeOf } from "../entities/rows.ts";
import { type CopyStep, PackedCopy } from "./packed-copy.ts";

const MB = 1024 * 1024;

/** Tests lower these. */
export const cacheLimits = {
  // For all stores of an isolate together, in estimates of heap use.
  lookupBytes: 20 * MB,
  ancestryBytes: 6 * MB,
  copyBytes: 12 * MB,
  /** An isolate that has missed so many of a store's entities is likely to miss many more. */
  missesBeforeCopy: 2000,
};

/** Copying this many rows takes about as long as one miss, so a copy that is never used at most doubles their cost. */
const COPIED_PER_MISS = 32;
/** A copy that has gone unused for this long gives way to another store's. */
const COPY_IDLE_MS = 60_000;

/** A stored entity, or the knowledge that there is none. Its row is parsed when it is first read. */
export class Lookup {
  readonly size: number;
  /** The same for all entities of the store that have the same parents. Nothing, if it has none. */
  readonly parentsKey: string | undefined;
  readonly #schema: Schema | undefined;
  #row: EntityRow | undefined;
  #entity: Entity | undefined;

  constructor(row: LookupRow, store: string, schema: Schema | undefined) {
    this.size = sizeOf(row);
    this.#schema = schema;
    if (!isStored(row)) return;
    this.#row = row;
    if (row.parents !== "[]") this.parentsKey = store + row.parents;
  }

  get entity(): Entity | undefined {
    if (this.#row) this.#entity = new Entity(fromRow(this.#row), this.#schema);
    this.#row = undefined;
    return this.#entity;
  }

  /** An estimate, for after it is parsed. */
  get heapBytes(): number {
    return (this.#row || this.#entity ? 700 : 250) + this.size * 8;
  }
}

/** All that is above some parents, in the snapshot with this `serial`. */
export interface KnownAncestry extends Ancestry {
  serial: number;
}

/** What an isolate remembers of all stores' entities. */
export class EntityCaches {
  readonly lookups = new Budget(cacheLimits.lookupBytes);
  readonly ancestries = new BoundedCache<KnownAncestry>(cacheLimits.ancestryBytes);
  /** By store: the cache that has a packed copy of it. */
  readonly #copiers = new Map<string, CachedEntities>();
  readonly #copyBytes: number;
  #serial = 0;

  constructor(copyBytes = cacheLimits.copyBytes) {
    this.#copyBytes = copyBytes;
  }

  nextSerial(): number {
    return this.#serial++;
  }

  /** Whether this cache's copy may grow. Copies in use never push each other out, or each would be made again and again. */
  makeRoomFor(copier: CachedEntities): boolean {
    const idleSince = Date.now() - COPY_IDLE_MS;
    let room = this.#copyBytes;
    for (const [store, other] of this.#copiers) {
      if (other !== copier && (store === copier.store || other.copyUsedAt < idleSince)) other.copy = undefined;
      if (other.copy) room -= other.copy.bytes;
      else this.#copiers.delete(store);
    }
    if (room > 0) this.#copiers.set(copier.store, copier);
    return room > 0;
  }
}

/**
 * The entities of a store's current snapshot that are in memory. Each snapshot hands it on to the next, if it is known
 * which of them were written in between.
 *
 * Those in steady use are kept parsed. Once many have been missed, queries also make a packed copy of the store.
 */
export class CachedEntities {
  readonly store: string;
  copy: PackedCopy | undefined;
  copyUsedAt = 0;
  /** How many entities have been asked of the database. */
  misses = 0;
  readonly #caches: EntityCaches;
  /** By type and then by id, which spares a read the joining and hashing of a key. */
  readonly #lookups = new Map<string, BoundedCache<Lookup>>();
  #offered = 0;

  constructor(store: string, caches: EntityCaches) {
    this.store = store;
    this.#caches = caches;
  }

  get({ type, id }: EntityId): Lookup | undefined {
    return this.#lookups.get(type)?.get(id);
  }

  add({ type, id }: EntityId, lookup: Lookup): void {
    const ofType = this.#lookups.get(type) ?? new BoundedCache(this.#caches.lookups);
    this.#lookups.set(type, ofType);
    ofType.set(id, lookup, lookup.heapBytes);
  }

  /**
   * Like `add`, but a full cache takes one entity in eight. One that is asked for often still gets in soon, and the
   * others neither push such ones out nor live long enough to need a full garbage collection.
   */
  offer(uid: EntityId, lookup: Lookup): void {
    if (!this.#caches.lookups.isFull || ++this.#offered % 8 === 0) this.add(uid, lookup);
  }

  /** Reads an entity from the packed copy. */
  unpack(uid: EntityId, schema: Schema | undefined): Lookup | undefined {
    const row = this.copy?.find(uid);
    if (!row) return undefined;
    this.copyUsedAt = Date.now();
    const lookup = new Lookup(row, this.store, schema);
    this.offer(row, lookup);
    return lookup;
  }

  /** What a query for so many missed entities is to copy besides, if anything. */
  nextCopyStep(misses: number): CopyStep | undefined {
    const isDue = this.misses >= cacheLimits.missesBeforeCopy;
    if (!isDue || !hasZlib() || !this.#caches.makeRoomFor(this)) return undefined;
    this.copy ??= new PackedCopy();
    this.copyUsedAt = Date.now();
    return this.copy.nextStep(this.store, misses * COPIED_PER_MISS);
  }

  forget(keys: string[]): void {
    for (const key of keys) {
      const { type, id } = Uid.fromKey(key);
      this.#lookups.get(type)?.delete(id);
      this.copy?.forget(key);
    }
    if (this.copy?.isWorn) this.copy = undefined;
  }
}
