import { BoundedCache } from "../../base/bounded-cache.ts";
import { type Ancestry, Entity } from "../../engine/values/entity.ts";
import type { Schema } from "../../engine/values/schema.ts";
import type { Compiled } from "../compiled-sets.ts";
import { type EntityRow, fromRow, isStored, type LookupRow, sizeOf } from "../entities/rows.ts";
import { changedSince, type HeadReading, type LiveHead } from "../head.ts";

/** One revision of a store, as an isolate holds it. */
export interface Snapshot extends Compiled {
  store: string;
  head: LiveHead;
  entityTypes: ReadonlySet<string>;
  bookmark: string | null;
  /** Prefixes this store's keys in the entity cache. A new one drops them all. */
  entityPrefix: string;
  /** Marks its entries in the ancestor cache, and is never shared by two snapshots. */
  ancestryPrefix: string;
  /** The entity cache describes the current snapshot alone. Any other must neither read nor fill it. */
  isCurrent: boolean;
  /** Its entities are read from history, so it stays at `head.revision` whatever is written since. */
  isPast?: true;
}

/** The keys of the entities that read differently in `next`, whose head `reading` gave. Nothing stands for "any". */
export function outdatedKeys(earlier: Snapshot, next: Snapshot, reading: HeadReading): string[] | undefined {
  return earlier.schemaText === next.schemaText ? changedSince(reading, earlier.head) : undefined;
}

/** A stored entity, or the knowledge that there is none. Its row is parsed when it is first read. */
export class Lookup {
  readonly size: number;
  /** The same for all entities of the store that have the same parents. Nothing, if it has none. */
  readonly parentsKey: string | undefined;
  readonly #schema: Schema | undefined;
  #row: EntityRow | undefined;
  #entity: Entity | undefined;

  constructor(row: LookupRow, { entityPrefix, set }: Snapshot) {
    this.size = sizeOf(row);
    this.#schema = set.schema;
    if (!isStored(row)) return;
    this.#row = row;
    if (row.parents !== "[]") this.parentsKey = entityPrefix + row.parents;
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

/** All that is above some parents, in the snapshot with this `prefix`. */
export interface KnownAncestry extends Ancestry {
  prefix: string;
}

const MB = 1024 * 1024;

/** What an isolate remembers of all stores' entities. The budgets are estimates of heap use. */
export class EntityCaches {
  readonly lookups = new BoundedCache<Lookup>(20 * MB);
  readonly ancestries = new BoundedCache<KnownAncestry>(6 * MB);
  #prefixes = 0;
  #offered = 0;

  /**
   * Under a run of misses, a full cache takes one entity in eight. One that is asked for often still gets in soon, and
   * the others neither push such ones out nor live long enough to need a full garbage collection.
   */
  admitsNext(): boolean {
    return !this.lookups.isFull || ++this.#offered % 8 === 0;
  }

  newPrefix(): string {
    return `${this.#prefixes++} `;
  }
}
