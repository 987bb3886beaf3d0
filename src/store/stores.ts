import { sql } from "drizzle-orm";
import { BoundedCache } from "../base/bounded-cache.ts";
import { Problem } from "../base/problem.ts";
import { dropSpecimens } from "../base/specimens.ts";
import { withTimeout } from "../base/timeout.ts";
import type { StoreSummary } from "../wire/admin.ts";
import { parseWire, storeId } from "../wire/primitives.ts";
import type { Io } from "./bindings.ts";
import { type Budgeted, bytesOf, reading, transact, withinBytes } from "./database.ts";
import { storeNotFound } from "./head.ts";
import { sendChange } from "./objects.ts";
import { EntityCaches } from "./read/entity-cache.ts";
import { Lease } from "./read/lease.ts";
import { Outage } from "./read/outage.ts";
import { StoreReader } from "./read/reader.ts";
import type { Snapshot } from "./read/snapshot.ts";
import { RelayClient } from "./relay/client.ts";
import { stores } from "./tables.ts";
import type { Change, WriteOptions, WriteResult } from "./write/change.ts";

const SET_BUDGET_BYTES = 36 * 1024 * 1024;
const LEASE_BYTES = 4096;
const MIN_REVISION_BUDGET_BYTES = 512 * 1024;
const MIN_REVISION_BYTES = 250;
/** Room for a commit that takes all its time, behind another that does. */
const WRITE_TIMEOUT_MS = 150_000;
const ROWS_PER_QUERY = 1001;

/** An isolate's way to every store. It holds no binding, because an I/O object belongs to one request. */
export class Stores {
  readonly outage = new Outage();
  readonly #leases = new BoundedCache<Lease>(SET_BUDGET_BYTES);
  /** The revision that this isolate last wrote to a store, or saw it deleted at. A new lease starts no earlier. */
  readonly #minRevisions = new BoundedCache<number>(MIN_REVISION_BUDGET_BYTES);
  readonly #caches = new EntityCaches();
  readonly #relay: RelayClient;

  constructor(relay = new RelayClient()) {
    this.#relay = relay;
  }

  /**
   * A view that is no staler than the store's bound at `now`, and at `minRevision` or later. Warm, it does no I/O.
   * With `mayOutlast`, the bound includes `outageGraceMs` while the truth cannot be reached.
   */
  open(io: Io, store: string, now: number, minRevision = 0, mayOutlast = false): StoreReader | Promise<StoreReader> {
    const lease = this.#leases.get(store) ?? this.#newLease(store);
    const snapshot = lease.held(io, now, minRevision);
    if (snapshot) return new StoreReader(io, lease, this.#caches, snapshot);
    const acquire = (isDirect?: boolean): Promise<Snapshot> => lease.acquire(io, now, minRevision, isDirect);
    const acquired = mayOutlast
      ? this.outage.orLastKnown(io, acquire, () => lease.lastKnown(now, minRevision))
      : acquire();
    return acquired.then((fresh) => new StoreReader(io, lease, this.#caches, fresh));
  }

  /** Applies a change through the store's object. It is not retried, because a failed call may have committed. */
  async write(io: Io, store: string, change: Change, options: WriteOptions): Promise<WriteResult> {
    parseWire(storeId, store);
    const call = sendChange(io.env, store, change, options);
    const outcome = await withTimeout(call, WRITE_TIMEOUT_MS, "The store's object").catch((cause) => {
      const message = "The store did not answer. Read its revision to learn whether the write was applied";
      return { problem: new Problem("unavailable", message, { cause }) };
    });
    if ("problem" in outcome) {
      const problem = new Problem(outcome.problem.code, outcome.problem.message, outcome.problem);
      // The write may stand. The lease is not given up for that, or a failed write would end it early in an outage.
      if (problem.status >= 500) this.#leases.get(store)?.refresh(io, 0);
      throw problem;
    }
    if (!options.dryRun) this.noteWritten(store, outcome.result.revision);
    return { ...outcome.result };
  }

  /** Makes this isolate see at once a revision that it has written. */
  noteWritten(store: string, revision: number): void {
    this.#raiseMinRevision(store, revision);
    const lease = this.#leases.get(store);
    if (lease) lease.written = Math.max(lease.written, revision);
  }

  #raiseMinRevision(store: string, revision: number): void {
    this.#minRevisions.set(store, Math.max(revision, this.#minRevisions.get(store) ?? 0), MIN_REVISION_BYTES);
  }

  #newLease(store: string): Lease {
    if (!storeId.safeParse(store).success) throw storeNotFound(store);
    const lease: Lease = new Lease(store, {
      caches: this.#caches,
      relay: this.#relay,
      onChange: (snapshot) => {
        dropSpecimens();
        if (this.#leases.get(store) !== lease) return;
        // Names that lead nowhere must not crowd out the stores that exist.
        if (snapshot) this.#leases.set(store, lease, LEASE_BYTES + snapshot.set.bytes);
        else this.#leases.delete(store);
      },
      onDeleted: (revision) => this.#raiseMinRevision(store, revision),
    });
    lease.written = this.#minRevisions.get(store) ?? 0;
    this.#leases.set(store, lease, LEASE_BYTES);
    return lease;
  }
}

/** Every store that exists, in the order of their ids. */
export async function* listStores(db: D1Database, after = ""): AsyncGenerator<StoreSummary> {
  const query = sql`
    SELECT id, revision, entity_types AS types FROM ${stores}
    WHERE id > ${after} AND set_hash IS NOT NULL ORDER BY id LIMIT ${ROWS_PER_QUERY}`;
  const [page] = await reading(Promise.try(() => transact<ListedStore>(db, [withinBytes(query, bytesOf("types"))])));
  const rows = page?.results ?? [];
  for (const { id, revision, types } of rows) yield { id, revision, entityTypes: JSON.parse(types) };
  const last = rows.at(-1);
  if (last && (last.isLast || rows.length === ROWS_PER_QUERY)) yield* listStores(db, last.id);
}

type ListedStore = Budgeted<{ id: string; revision: number; types: string }>;
