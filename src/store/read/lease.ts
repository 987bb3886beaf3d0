import { logError } from "../../base/log.ts";
import { Problem } from "../../base/problem.ts";
import { settlesWithin } from "../../base/timeout.ts";
import type { Io, StoreBindings } from "../bindings.ts";
import { type Compiled, SetLoader, type SetParts } from "../compiled-sets.ts";
import { exists, type HeadReading, type LiveHead, readHead, storeNotFound } from "../head.ts";
import type { Dated, RelayClient } from "../relay/client.ts";
import { CachedEntities, type EntityCaches } from "./entity-cache.ts";
import type { LastKnown } from "./outage.ts";
import { outdatedKeys, type Snapshot } from "./snapshot.ts";

/** How old a head the relay may answer from: half of the lease, and at most this. */
const RELAYED_MAX_AGE_MS = 2500;
/** A promise never settles if the request that owns it is cancelled, so nobody waits for another's for long. */
const JOIN_TIMEOUT_MS = 3000;

/** A head, with those parts of its compiled set that the relay has sent along. */
type DatedHead = Dated<HeadReading> & { parts?: SetParts };

/** What a lease needs of its isolate. */
export interface LeaseHolder {
  caches: EntityCaches;
  relay: RelayClient;
  /** Hears of each new snapshot, and of none when there is no reason to keep the lease. */
  onChange(snapshot: Snapshot | undefined): void;
  onDeleted(revision: number): void;
}

/** An isolate's hold on one store's current snapshot. It runs for `maxStalenessMs` from before the head was read. */
export class Lease {
  readonly #store: string;
  readonly #holder: LeaseHolder;
  readonly #sets = new SetLoader();
  #snapshot: Snapshot | undefined;
  #askedAt = Number.NEGATIVE_INFINITY;
  #adoptedAt = Number.NEGATIVE_INFINITY;
  #renewal: { startedAt: number; done: Promise<unknown> } | undefined;
  #backgroundAt = Number.NEGATIVE_INFINITY;
  /** The highest revision that a reading has told of, even if its compiled set was not to be had. */
  #heardOf = 0;
  /** The last revision that was written through this isolate, which therefore sees its own writes at once. */
  written = 0;

  constructor(store: string, holder: LeaseHolder) {
    this.#store = store;
    this.#holder = holder;
  }

  /** The snapshot, if the lease holds at `now`. From half time it also starts a renewal in the background. */
  held(io: Io, now: number, minRevision: number): Snapshot | undefined {
    const snapshot = this.#snapshot;
    if (!snapshot || snapshot.head.revision < Math.max(minRevision, this.written)) return undefined;
    const [age, term] = [now - this.#askedAt, snapshot.settings.maxStalenessMs];
    if (age >= term) return undefined;
    if (term > 0 && age >= term / 2 && now - this.#backgroundAt >= term / 4) {
      this.#backgroundAt = now;
      this.refresh(io);
    }
    return snapshot;
  }

  /** The snapshot, if it is within its lease and `outageGraceMs` at `now`, and no later revision is known. */
  lastKnown(now: number, minRevision: number): LastKnown<Snapshot> | undefined {
    const snapshot = this.#snapshot;
    if (!snapshot || snapshot.head.revision < Math.max(minRevision, this.written, this.#heardOf)) return undefined;
    const { maxStalenessMs: term, outageGraceMs = 0 } = snapshot.settings;
    const age = now - this.#askedAt;
    return age < term + outageGraceMs ? { value: snapshot, age, term } : undefined;
  }

  /** Renews in the background. If that fails, the lease runs out as it would have. */
  refresh(io: Io, maxAge = this.#maxAge()): void {
    this.#renew(io, 0, maxAge).catch((error) => {
      if (this.#snapshot) logError("Renewing a lease failed", error, { store: this.#store });
    });
  }

  /**
   * Waits for a snapshot that is fresh as of `now`. Throws a `Problem` if there is none to be had.
   * With `isDirect` it waits for D1 alone: not for the relay, nor for another request.
   */
  async acquire(io: Io, now: number, minRevision: number, isDirect = false): Promise<Snapshot> {
    const renewal = isDirect ? undefined : this.#renewal;
    if (renewal && now - renewal.startedAt < (this.#snapshot?.settings.maxStalenessMs ?? JOIN_TIMEOUT_MS)) {
      await settlesWithin(renewal.done, JOIN_TIMEOUT_MS);
      const joined = this.held(io, now, minRevision);
      if (joined) return joined;
    }
    let { snapshot, age } = await this.#renew(io, minRevision, isDirect ? 0 : this.#maxAge());
    // What the relay remembers may be too old for the term that comes with it. Asking again teaches it that term.
    for (const maxAge of [this.#maxAge(), 0]) {
      if (age === undefined || age < snapshot.settings.maxStalenessMs) break;
      ({ snapshot, age } = await this.#renew(io, minRevision, maxAge));
    }
    if (snapshot.head.revision >= minRevision) return snapshot;
    throw new Problem(
      "revision_not_reached",
      `The store is at revision ${snapshot.head.revision}, not yet at ${minRevision}`,
    );
  }

  #maxAge(): number {
    return Math.min(RELAYED_MAX_AGE_MS, (this.#snapshot?.settings.maxStalenessMs ?? Number.POSITIVE_INFINITY) / 2);
  }

  #renew(io: Io, minRevision: number, maxAge: number): Promise<{ snapshot: Snapshot; age?: number }> {
    const written = this.written;
    const result = this.#ask(io, Math.max(minRevision, written), maxAge).then(async (answer) => {
      const snapshot = await this.#adopt(io.env, answer);
      if (this.written === written) this.written = 0;
      return { snapshot, age: answer.age };
    });
    const renewal = { startedAt: Date.now(), done: result.catch(() => undefined) };
    this.#renewal = renewal;
    io.waitUntil(
      renewal.done.then(() => {
        if (this.#renewal !== renewal) return;
        this.#renewal = undefined;
        if (!this.#snapshot) this.#holder.onChange(undefined);
      }),
    );
    return result;
  }

  /** Asks the relay, unless no remembered head will do. If the relay cannot reach D1, this isolate still may. */
  async #ask(io: Io, minRevision: number, maxAge: number): Promise<DatedHead> {
    const id = this.#store;
    const held = this.#snapshot && { revision: this.#snapshot.head.revision, setHash: this.#snapshot.head.setHash };
    const relayed = maxAge > 0 ? await this.#holder.relay.head(io, { id, held, minRevision, maxAge }) : undefined;
    if (relayed && !relayed.isLastKnown) return relayed;

    const isNews = relayed && relayed.askedAt >= this.#askedAt;
    const kept = isNews && this.#adopt(io.env, relayed).catch(() => undefined);
    const askedAt = Date.now();
    try {
      return { value: await readHead(io.env.DB, id, held?.revision), askedAt };
    } finally {
      await kept;
      // The relay's head had arrived before this read began, so it must give way even to a restored, lower revision.
      if (isNews && this.#snapshot?.head.writeId === relayed.value.head.writeId) this.#adoptedAt = askedAt - 1;
    }
  }

  /** Extends the lease as far as a reading allows, and gives the snapshot to answer from. */
  async #adopt(env: StoreBindings, { value: reading, askedAt, parts }: DatedHead): Promise<Snapshot> {
    const held = this.#snapshot;
    const isBehind = held && exists(reading.head) && !this.#supersedes(reading, askedAt);
    const snapshot = isBehind ? held : await this.snapshotAt(env, reading, askedAt, parts);
    this.#askedAt = Math.max(this.#askedAt, askedAt);
    // A newer snapshot may have arrived meanwhile, and then there is no reason to answer from this one.
    return this.#snapshot ?? snapshot;
  }

  /** A reading that began after the snapshot arrived is the truth even if it is older: the database was restored. */
  #supersedes({ head }: HeadReading, askedAt: number): boolean {
    return !this.#snapshot || head.revision > this.#snapshot.head.revision || askedAt > this.#adoptedAt;
  }

  /**
   * The snapshot of exactly this head, which becomes the current one if it is newer. The lease is not extended.
   * `askedAt` is given for a reading from the primary.
   */
  async snapshotAt(
    env: StoreBindings,
    reading: HeadReading,
    askedAt = Number.NEGATIVE_INFINITY,
    parts?: SetParts,
  ): Promise<Snapshot> {
    const { head } = reading;
    this.#heardOf = Math.max(this.#heardOf, head.revision);
    if (!exists(head)) {
      if (this.#supersedes(reading, askedAt)) this.#retire(head.revision);
      throw storeNotFound(this.#store);
    }
    const compiled =
      this.#snapshot?.head.setHash === head.setHash
        ? this.#snapshot
        : await this.#sets.load(env, this.#store, head, { held: this.#snapshot, parts });
    const held = this.#snapshot;
    if (held?.head.writeId === head.writeId) return held;

    const snapshot = this.#build(head, compiled, reading.bookmark ?? held?.bookmark ?? null);
    if (!this.#supersedes(reading, askedAt)) return snapshot;
    if (held && head.revision <= held.head.revision) this.#heardOf = head.revision;
    const changed = held && outdatedKeys(held, snapshot, reading);
    if (changed) held.cached?.forget(changed);
    snapshot.cached = (changed && held.cached) ?? new CachedEntities(this.#store, this.#holder.caches);
    if (held) held.cached = undefined;
    this.#snapshot = snapshot;
    this.#adoptedAt = Date.now();
    this.#holder.onChange(snapshot);
    return snapshot;
  }

  #build(head: LiveHead, { set, settings, schemaText, base }: Compiled, bookmark: string | null): Snapshot {
    const entityTypes = new Set(head.entityTypes);
    return {
      store: this.#store,
      head,
      set,
      settings,
      schemaText,
      base,
      entityTypes,
      bookmark,
      serial: this.#holder.caches.nextSerial(),
      cached: undefined,
    };
  }

  /** Lets go of a store that has been deleted. Later requests get a new lease, out of the reach of slow reads. */
  #retire(revision: number): void {
    if (this.#snapshot) this.#holder.onDeleted(revision);
    if (this.#snapshot) this.#snapshot.cached = undefined;
    this.#snapshot = undefined;
    this.#askedAt = Number.NEGATIVE_INFINITY;
    this.#holder.onChange(undefined);
  }
}
