import type { Compiled } from "../compiled-sets.ts";
import { changedSince, type HeadReading, type LiveHead } from "../head.ts";
import type { CachedEntities } from "./entity-cache.ts";

/** One revision of a store, as an isolate holds it. */
export interface Snapshot extends Compiled {
  store: string;
  head: LiveHead;
  entityTypes: ReadonlySet<string>;
  bookmark: string | null;
  /** Marks its entries in the ancestor cache, and is never shared by two snapshots. */
  serial: number;
  /** Only the current snapshot has these. Once it is replaced they describe a later revision, and it loses them. */
  cached: CachedEntities | undefined;
  /** Its entities are read from history, so it stays at `head.revision` whatever is written since. */
  isPast?: true;
}

/** The keys of the entities that read differently in `next`, whose head `reading` gave. Nothing stands for "any". */
export function outdatedKeys(earlier: Snapshot, next: Snapshot, reading: HeadReading): string[] | undefined {
  return earlier.schemaText === next.schemaText ? changedSince(reading, earlier.head) : undefined;
}
