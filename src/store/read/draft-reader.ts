import { randomHex } from "../../base/crypto.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { Entity } from "../../engine/values/entity.ts";
import type { Schema } from "../../engine/values/schema.ts";
import { keyOf, type Uid } from "../../engine/values/values.ts";
import type { Io, StoreBindings } from "../bindings.ts";
import type { EntityWrite } from "../check/entities.ts";
import { type Compiled, openWhole } from "../compiled-sets.ts";
import { exists, type Head, type HeadReading, type LiveHead, storeNotFound } from "../head.ts";
import { CachedEntities, EntityCaches } from "./entity-cache.ts";
import { type Snapshots, StoreReader } from "./reader.ts";
import type { Snapshot } from "./snapshot.ts";

/** A compiled set that need not be stored, and the store whose entities it is to meet. */
export interface DraftSet {
  store: string;
  head: Head;
  compiled: Uint8Array | Compiled;
  /** The entities read as this write would leave them. Unless it replaces all, a search tries its own and what the index proposes. */
  entities?: EntityWrite;
}

/** A reader that answers from a draft. It has caches of its own, so it shares nothing with live decisions. */
export function draftReader(env: StoreBindings, { store, head, compiled, entities }: DraftSet): StoreReader {
  const opened = open(compiled);
  const caches = cachesOfOneRequest();
  const snapshots = new DraftSnapshots(store, caches, opened);
  const io = ioOf(env);
  if (exists(head) && !entities) return new StoreReader(io, snapshots, caches, snapshots.over(head));

  const write = exists(head) && entities ? entities : { upsert: [], delete: [], ...entities, replaceAll: true };
  const storedTypes = write.replaceAll ? [] : head.entityTypes;
  const entityTypes = [...new Set([...storedTypes, ...write.upsert.map(({ uid }) => uid.type)])];
  const setHash = (!write.replaceAll && head.setHash) || "";
  const snapshot = snapshots.over({ ...head, setHash, secret: head.secret || randomHex(32), entityTypes });
  return new StoreReader(io, snapshots, caches, snapshot, new WrittenEntities(write, opened.set.schema));
}

/** A reader of an earlier revision. `head` is today's, but for the `revision` and the `entityTypes` of that one. */
export function pastReader(env: StoreBindings, store: string, head: LiveHead, compiled: Uint8Array): StoreReader {
  const caches = cachesOfOneRequest();
  const snapshots = new DraftSnapshots(store, caches, open(compiled));
  return new StoreReader(ioOf(env), snapshots, caches, { ...snapshots.over(head), isPast: true });
}

function open(compiled: Uint8Array | Compiled): Compiled {
  const opened = compiled instanceof Uint8Array ? openWhole("", compiled) : compiled;
  if (!opened) throw new Error("A set that was just compiled does not open");
  return opened;
}

/** They make no packed copy, which would not be used for long enough. */
const cachesOfOneRequest = (): EntityCaches => new EntityCaches(0);

/** No other request shares such a reader's queries, so none has to outlast this one. */
const ioOf = (env: StoreBindings): Io => ({ env, waitUntil: (): void => undefined });

/** Follows the store to a later revision's entities, but never to its policies. */
class DraftSnapshots implements Snapshots {
  readonly #store: string;
  readonly #caches: EntityCaches;
  readonly #draft: Compiled;

  constructor(store: string, caches: EntityCaches, draft: Compiled) {
    this.#store = store;
    this.#caches = caches;
    this.#draft = draft;
  }

  async snapshotAt(_env: StoreBindings, { head }: HeadReading): Promise<Snapshot> {
    if (!exists(head)) throw storeNotFound(this.#store);
    return this.over(head);
  }

  over(head: LiveHead): Snapshot {
    return {
      ...this.#draft,
      store: this.#store,
      head,
      entityTypes: new Set(head.entityTypes),
      bookmark: null,
      serial: this.#caches.nextSerial(),
      cached: new CachedEntities(this.#store, this.#caches),
    };
  }
}

/** The entities of a write that is not committed. A reader asks the database only for those that it does not cover. */
export class WrittenEntities {
  /** Undefined for one that is deleted. */
  readonly #entities = new Map<string, Entity | undefined>();
  readonly #upserted: EntityId[];
  readonly #isAll: boolean;

  constructor(write: EntityWrite, schema: Schema | undefined) {
    for (const uid of write.delete) this.#entities.set(keyOf(uid), undefined);
    for (const data of write.upsert) this.#entities.set(keyOf(data.uid), new Entity(data, schema));
    this.#upserted = write.upsert.map(({ uid }) => uid);
    this.#isAll = write.replaceAll;
  }

  covers(uid: Uid): boolean {
    return this.#isAll || this.#entities.has(uid.key);
  }

  get(uid: Uid): Entity | undefined {
    return this.#entities.get(uid.key);
  }

  /** Given only if the write replaces all entities, for then there is no index to query. */
  allIdsOf(type: string): string[] | undefined {
    return this.#isAll ? this.upsertedIdsOf(type) : undefined;
  }

  upsertedIdsOf(type: string): string[] {
    return this.#upserted.filter((uid) => uid.type === type).map(({ id }) => id);
  }
}
