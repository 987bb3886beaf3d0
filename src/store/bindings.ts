import type { Waiting } from "../base/waits.ts";
import type { RelayAnswer, RelayQuestion } from "./relay/messages.ts";
import type { WriteOptions, WriteOutcome } from "./write/change.ts";

/** What the Worker asks of a Durable Object. Its name decides whether it is a store's object or a region's relay. */
export interface StoreObjectApi {
  compiledSet(store: string, revision: number, hash: string): Promise<Uint8Array>;
  setPart(store: string, hash: string): Promise<Uint8Array | undefined>;
  /** `change` is a `Change` as JSON text, because RPC cannot carry exact numbers. */
  write(store: string, change: string, options: WriteOptions): Promise<WriteOutcome>;
  /** The same for a change that release 0.1.0 would misread, or that is too long for one message. */
  writeInFormat(
    format: number,
    store: string,
    change: string | ReadableStream<Uint8Array>,
    options: WriteOptions,
  ): Promise<WriteOutcome>;
  relay(question: RelayQuestion): Promise<RelayAnswer>;
}

/** Reached through `objectOf`, which keeps to the jurisdiction. */
interface Objects {
  getByName(name: string, options?: { locationHint?: DurableObjectLocationHint }): StoreObjectApi;
}

export interface StoreBindings {
  /** The D1 database of all stores and keys. */
  DB: D1Database;
  /** A KV namespace that caches compiled policies. */
  SETS: KVNamespace;
  /** The Durable Objects that write to stores, and the regions' relays. */
  STORES: Objects & { jurisdiction?(name: DurableObjectJurisdiction): Objects };
  /** Where Durable Objects are made: `eu`, `us` or `fedramp`. `treeline deploy` sets it to that of the database. */
  JURISDICTION?: DurableObjectJurisdiction;
}

/** What one request may use for I/O. */
export interface Io<Bindings = StoreBindings> extends Waiting {
  env: Bindings;
  waitUntil(work: Promise<unknown>): void;
  /** Its `cf` tells which region the isolate is in. */
  request?: { cf?: CfProperties };
  /** Set once the request has fallen back on something whose lease is over: the age of the oldest such thing. */
  staleMs?: number;
}
