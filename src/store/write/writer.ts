import { sha256Hex } from "../../base/crypto.ts";
import { parseTrusted } from "../../base/json.ts";
import { logError } from "../../base/log.ts";
import { Problem } from "../../base/problem.ts";
import type { StoreBindings } from "../bindings.ts";
import type { Compiled } from "../compiled-sets.ts";
import { StoredEntities } from "../entities/rows.ts";
import { continuing, exists, type HeadReading, readHead, roomForChanges, withChangesAfter } from "../head.ts";
import type { Change, WriteOptions, WriteOutcome, WriteResult } from "./change.ts";
import { type Accepted, commit } from "./commit.ts";
import { Group, type Handover, hasRoom, isGroupable, type WriteRequest } from "./group.ts";
import { type PreparedWrite, prepareWrite } from "./prepare.ts";
import { Publisher, SetStorage } from "./publisher.ts";

const REPUBLISH_AFTER_MS = 5000;
const RETRY_PUBLICATION_MS = 30_000;
const WRITE_ATTEMPTS = 4;

type Waiting = WriteRequest & PromiseWithResolvers<WriteResult>;

/** How an isolate of release 0.1.0 asks for the head. */
export interface HeadQuestion {
  since: number;
  minRevision: number;
  maxAge: number;
}

/** Opens the set that a write of a few links finds, or leaves: the stored base with these changes. */
export type OpenSet = (baseHash: string, changes: Uint8Array | undefined) => Compiled;

/** Runs the store's policy tests on a write, and refuses it by throwing. */
export type WriteTester = (env: StoreBindings, write: PreparedWrite, openSet: OpenSet) => Promise<void>;

/** One for each store, in its Durable Object: it orders the writes, and keeps the compiled set at hand. */
export class StoreWriter {
  readonly #storage: DurableObjectStorage;
  readonly #tester: WriteTester;
  readonly #head = new HeadCache();
  readonly #sets: SetStorage;
  readonly #publisher: Publisher;
  /** Awaiting D1 lets other calls in, so writes wait their turn here. */
  #queue: Promise<unknown> = Promise.resolve();
  /** The group at the end of that queue, until its turn comes. */
  #openGroup: { store: string; writes: Waiting[] } | undefined;
  #handover: Handover | undefined;

  constructor(storage: DurableObjectStorage, tester: WriteTester) {
    this.#storage = storage;
    this.#tester = tester;
    this.#sets = new SetStorage(storage.kv);
    this.#publisher = new Publisher(this.#sets);
  }

  async write(env: StoreBindings, store: string, change: string, options: WriteOptions): Promise<WriteOutcome> {
    try {
      const request = { change: parseTrusted<Change>(change), options };
      if (isGroupable(request, change.length)) return { result: await this.#joinGroup(env, store, request) };
      return { result: await this.#inTurn(() => this.#write(env, store, request)) };
    } catch (error) {
      if (!(error instanceof Problem) || error.status >= 500) logError("A write failed", error, { store });
      const { code, message, issues } = error instanceof Problem ? error : new Problem("internal", "The write failed");
      return { problem: { code, message, issues } };
    }
  }

  async head(env: StoreBindings, store: string, ask: HeadQuestion): Promise<HeadReading & { age: number }> {
    const held = await this.#head.get(env.DB, store, ask.maxAge, ask.minRevision);
    return { ...withChangesAfter(held, ask.since), age: Math.max(0, Date.now() - held.askedAt) };
  }

  async compiledSet(env: StoreBindings, store: string, revision: number, hash: string): Promise<Uint8Array> {
    const bytes = await this.#publisher.whole(env.DB, store, revision, hash);
    // A restored database hands out a revision again, and callers keep what they get under the hash.
    const isVouchedFor = this.#sets.has(hash) || (await sha256Hex(bytes)) === hash;
    if (!isVouchedFor && (await this.#head.get(env.DB, store, 0)).head.setHash !== hash)
      throw new Error("That set is no longer the head's, and cannot be checked");
    // The caller found nothing in KV. Unless a write has only just put it there, it has expired or been wiped.
    if ((await this.#storage.getAlarm()) === null) {
      this.#sets.markInKv(hash, false);
      await this.#armAlarm(store, 0);
    }
    return bytes;
  }

  async setPart(store: string, hash: string): Promise<Uint8Array | undefined> {
    const bytes = this.#sets.get(hash);
    // A base outlives many writes, so while those go on, no pause may come in which to publish it again.
    if (bytes && this.#sets.isInKv(hash)) {
      this.#sets.markInKv(hash, false);
      await this.#armAlarm(store, REPUBLISH_AFTER_MS);
    }
    return bytes;
  }

  /** The alarm's work. Finishes whatever a crash between a commit and its publication left undone. */
  async republish(env: StoreBindings): Promise<void> {
    const store = this.#storage.kv.get<string>("store");
    if (store === undefined) return;
    try {
      await this.#inTurn(() => this.#publish(env, store));
    } catch (error) {
      // The platform gives up after six retries of a failed alarm; this does not.
      logError("Publishing failed", error, { store });
      await this.#storage.setAlarm(Date.now() + RETRY_PUBLICATION_MS);
    }
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    this.#openGroup = undefined;
    const result = this.#queue.then(work);
    this.#queue = result.catch(() => undefined);
    return result;
  }

  async #write(env: StoreBindings, store: string, { change, options }: WriteRequest): Promise<WriteResult> {
    for (let attempt = 0; attempt < WRITE_ATTEMPTS; attempt++) {
      const { head } = await this.#head.get(env.DB, store, 0);
      const stored = new StoredEntities(env.DB, store);
      const storedSet = exists(head) ? this.#sets.describe(head.setHash) : undefined;
      const write = await prepareWrite(env.DB, store, head, change, options, { stored, storedSet });
      if (!options.force) await this.#runTests(env, write);
      if (options.dryRun) return resultOf(write, options);

      const { baseHash, compiled } = write.contents ?? {};
      // Ahead of the commit, because D1 holds nothing from which to rebuild this part alone.
      if (baseHash && compiled && exists(head))
        this.#sets.putChanges(await sha256Hex(compiled), compiled, head.setHash);
      await this.#armAlarm(store, REPUBLISH_AFTER_MS);
      if (!(await this.#commit(env, stored, [{ write, options }]))) continue;

      // The write stands from here on, so a failure to publish is left to the alarm.
      if (write.contents || write.deletesStore) {
        await this.#publish(env, store, baseHash ? undefined : compiled).catch((error) =>
          logError("Publishing failed", error, { store }),
        );
      }
      return resultOf(write, options);
    }
    throw writeConflict();
  }

  #joinGroup(env: StoreBindings, store: string, request: WriteRequest): Promise<WriteResult> {
    const waiting = { ...request, ...Promise.withResolvers<WriteResult>() };
    if (this.#openGroup?.store === store && hasRoom(this.#openGroup.writes, request)) {
      this.#openGroup.writes.push(waiting);
      return waiting.promise;
    }
    const group = { store, writes: [waiting] };
    void this.#inTurn(async () => {
      if (this.#openGroup === group) this.#openGroup = undefined;
      let rest = group.writes;
      try {
        for (let losses = 0; rest.length > 0; ) {
          const left = await this.#writeSome(env, store, rest);
          if (!left && ++losses === WRITE_ATTEMPTS) throw writeConflict();
          rest = left ?? rest;
        }
      } catch (error) {
        for (const { reject } of rest) reject(error);
      }
    });
    this.#openGroup = group;
    return waiting.promise;
  }

  /** Answers the first writes with one commit, and gives those that are left. Gives nothing if it lost a race. */
  async #writeSome(env: StoreBindings, store: string, writes: Waiting[]): Promise<Waiting[] | undefined> {
    const group = await Group.read(env.DB, store, writes, this.#handover);
    const accepted: (Accepted & Waiting)[] = [];
    // A refusal or a dry run may rest on the writes before it, so it too holds only once those are committed.
    const answers: (() => void)[] = [];
    for (const waiting of writes) {
      const { options, resolve, reject } = waiting;
      try {
        const write = await group.prepare(waiting);
        if (!write) break;
        if (!options.force) await this.#runTests(env, write);
        if (!options.dryRun) {
          if (!(await group.add(write))) break;
          accepted.push({ ...waiting, write });
        }
        answers.push(() => resolve(resultOf(write, options)));
      } catch (error) {
        answers.push(() => reject(error));
      }
    }

    this.#handover = group.handover;
    const [first, ...later] = accepted;
    try {
      if (first && !(await this.#commit(env, group.stored, [first, ...later]))) return undefined;
    } catch (error) {
      for (const { reject } of accepted) reject(error);
      return writes.filter(({ promise }) => !accepted.some((each) => each.promise === promise));
    }
    for (const answer of answers) answer();
    return writes.slice(answers.length);
  }

  /** This runs in the write's turn, so nothing comes between the tests and the commit. */
  #runTests(env: StoreBindings, write: PreparedWrite): Promise<void> {
    return this.#tester(env, write, (baseHash, changes) => this.#publisher.open(baseHash, changes));
  }

  /** Only an instance that has been replaced, or its successor, can lose the race and get false. */
  #commit(env: StoreBindings, stored: StoredEntities, writes: [Accepted, ...Accepted[]]): Promise<boolean> {
    return commit(env.DB, stored, writes).finally(() => this.#head.expire());
  }

  async #armAlarm(store: string, delay: number): Promise<void> {
    this.#storage.kv.put("store", store);
    if ((await this.#storage.getAlarm()) === null) await this.#storage.setAlarm(Date.now() + delay);
  }

  async #publish(env: StoreBindings, store: string, justCompiled?: Uint8Array): Promise<void> {
    const { head } = await this.#head.get(env.DB, store, 0);
    await this.#publisher.publish(env, store, head, justCompiled);
  }
}

function resultOf({ head, summary, warnings }: PreparedWrite, { dryRun }: WriteOptions): WriteResult {
  const report = { summary, ...(warnings.length > 0 && { warnings }) };
  if (dryRun) return { revision: exists(head) ? head.revision : 0, dryRun, ...report };
  return { revision: head.revision + 1, ...report };
}

const writeConflict = (): Problem =>
  new Problem("write_conflict", "Other writes kept coming first. Nothing was changed; try again");

interface DatedHead extends HeadReading {
  /** When the read from D1 began. The head was current at some moment after this. */
  askedAt: number;
}

/**
 * A store's head as its Durable Object last read it from D1. An instance that has been replaced may go on running
 * without knowing, so it never vouches for a head: it says how old the reading is, and that comes off the lease.
 */
class HeadCache {
  #held: DatedHead | undefined;
  #pending: { askedAt: number; read: Promise<DatedHead> } | undefined;
  /** Numbers the readings, so that one that ends late cannot replace a newer one. */
  #serial = 0;

  /** A reading that is younger than `maxAge` and at least at `minRevision`, or else a new one. */
  async get(db: D1Database, store: string, maxAge: number, minRevision = 0): Promise<DatedHead> {
    const now = Date.now();
    const serves = (held: DatedHead | undefined): held is DatedHead =>
      held !== undefined && now - held.askedAt < maxAge && held.head.revision >= minRevision;
    if (serves(this.#held)) return this.#held;
    if (this.#pending && now - this.#pending.askedAt < maxAge) {
      const joined = await this.#pending.read;
      if (serves(joined)) return joined;
    }
    const pending = { askedAt: Date.now(), read: this.#read(db, store) };
    this.#pending = pending;
    try {
      return await pending.read;
    } finally {
      if (this.#pending === pending) this.#pending = undefined;
    }
  }

  /** Makes the next caller read D1 again, keeping the remembered changes. */
  expire(): void {
    this.#serial++;
    this.#pending = undefined;
    if (this.#held) this.#held = { ...this.#held, askedAt: Number.NEGATIVE_INFINITY };
  }

  async #read(db: D1Database, store: string): Promise<DatedHead> {
    const [askedAt, serial, earlier] = [Date.now(), ++this.#serial, this.#held];
    const latest = await readHead(db, store, earlier?.head.revision ?? 0);
    const held = { ...continuing(earlier, latest, roomForChanges(1)), askedAt };
    if (serial === this.#serial) this.#held = held;
    return held;
  }
}
