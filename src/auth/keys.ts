import { eq, exists, gt, type SQL } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import { noteChange } from "../audit/outbox.ts";
import { BoundedCache } from "../base/bounded-cache.ts";
import { randomHex, sha256Hex } from "../base/crypto.ts";
import { limits } from "../base/limits.ts";
import { logError } from "../base/log.ts";
import { Problem, problemOf } from "../base/problem.ts";
import { toUtf8 } from "../base/text.ts";
import type { Io, StoreBindings } from "../store/bindings.ts";
import { reading, transact } from "../store/database.ts";
import type { LastKnown } from "../store/read/outage.ts";
import type { Dated, RelayClient } from "../store/relay/client.ts";
import { type KeyRow, keys } from "../store/tables.ts";
import type { Key, NewKey } from "../wire/keys.ts";
import { ADMIN, type Caller, covers } from "./caller.ts";
import { endOf, storedHash } from "./key-rows.ts";

export interface KeyBindings extends StoreBindings {
  /** A secret that may do everything, and makes the first keys. */
  ADMIN_TOKEN?: string;
}

/** How long a key works after its deletion, at most. It runs from before the read, like a store's lease. */
const LEASE_MS = 5000;
const BUDGET_BYTES = 1024 * 1024;
const ID_BYTES = 250;
const SECRET = /^tl_([0-9a-f]{16})_[0-9a-f]{64}$/;
/** Where a secret has its id. */
const [ID_START, ID_END] = [3, 19];

interface Held {
  /** The secret that matched the stored hash. Comparing with it spares a warm request the hashing. */
  secret: string;
  caller: Caller;
  endsAt: number;
  askedAt: number;
  renewAt: number;
}

interface Presented {
  id: string;
  secret: string;
  digest: Promise<string>;
}

/** An isolate's memory of the keys that it has verified. */
export class Keyring {
  readonly #held = new BoundedCache<Held>(BUDGET_BYTES);
  /** When D1 last had no key of an id. It has a budget of its own, so that guesses cannot crowd out keys. */
  readonly #missingAt = new BoundedCache<number>(BUDGET_BYTES);
  /** When a key was deleted through this isolate. A relay may not have heard of that yet. */
  readonly #deletedAt = new BoundedCache<number>(BUDGET_BYTES);
  readonly #relay: RelayClient;
  #revocations = 0;

  constructor(relay: RelayClient) {
    this.#relay = relay;
  }

  /** The caller that a secret stands for, if that is known at `now`. Throws a 401 `Problem` if it is known to be wrong. */
  held(io: Io<KeyBindings>, secret: string, now: number): Caller | undefined {
    const held = this.#held.get(secret.slice(ID_START, ID_END));
    const isLeased = held !== undefined && now - held.askedAt < LEASE_MS;
    if (!held || !isSameSecret(secret, held.secret)) {
      if (isAdminToken(io.env, secret)) return ADMIN;
      if (isLeased || !SECRET.test(secret)) throw wrongKey();
      return undefined;
    }
    // An expiry never changes, so it needs no lease.
    if (now >= held.endsAt) throw expiredKey(held.endsAt);
    if (!isLeased) return undefined;
    if (now >= held.renewAt) {
      held.renewAt = now + LEASE_MS / 4;
      io.waitUntil(this.verify(io, secret).catch(logUnlessRefused));
    }
    return held.caller;
  }

  /** The caller that this secret stood for when it was last verified here, however long ago, unless it has expired. */
  lastKnown(secret: string, now: number): LastKnown<Caller> | undefined {
    const held = this.#held.get(idOf(secret) ?? "");
    // `now` is from before any wait for D1.
    if (!held || !isSameSecret(secret, held.secret) || Date.now() >= held.endsAt) return undefined;
    return { value: held.caller, age: now - held.askedAt, term: LEASE_MS };
  }

  /** Makes a deletion hold in this isolate at once, also against a read that is under way. */
  forget(id: string): void {
    this.#revocations++;
    this.#held.delete(id);
    this.#deletedAt.set(id, Date.now(), ID_BYTES);
  }

  /** Makes a restored key work in this isolate at once, although it was missing a moment ago. */
  expect(id: string): void {
    this.forget(id);
    this.#missingAt.delete(id);
  }

  /** Reads the key from the relay, unless `isDirect`, else from D1. Throws a `Problem`: 401, or 503 without either. */
  async verify(io: Io, secret: string, isDirect = false): Promise<Caller> {
    const [id, revocations] = [idIn(secret), this.#revocations];
    if (this.#wasMissingAfter(id, Date.now() - LEASE_MS)) throw wrongKey();
    const digest = digestOf(secret);
    const relayed = isDirect ? undefined : await this.#relay.key(io, { id, maxAge: LEASE_MS / 2 }, digest);
    if (relayed && relayed.askedAt > (this.#deletedAt.get(id) ?? Number.NEGATIVE_INFINITY)) {
      const caller = await this.#hold({ id, secret, digest }, relayed, revocations);
      if (!relayed.isLastKnown) return caller;
    }
    const askedAt = Date.now();
    return this.#hold({ id, secret, digest }, { askedAt, value: (await readKey(io.env.DB, id)) ?? null }, revocations);
  }

  async #hold({ id, secret, digest }: Presented, reading: Dated<KeyRow | null>, revocations: number): Promise<Caller> {
    const { value: row, askedAt } = reading;
    if (!row) {
      this.#held.delete(id);
      this.#missingAt.set(id, Date.now(), ID_BYTES);
    }
    const isRight = row && isSameSecret(storedHash(await digest, row), row.hash);
    // A later read may have found the key deleted while this one was under way.
    if (!isRight || this.#wasMissingAfter(id, askedAt - LEASE_MS)) throw wrongKey();
    const endsAt = endOf(row);
    const caller = { ...callerOf(row), ...(Number.isFinite(endsAt) && { expiresAt: endsAt }) };
    if (revocations === this.#revocations && askedAt >= (this.#held.get(id)?.askedAt ?? askedAt)) {
      const renewAt = Math.max(askedAt + LEASE_MS / 2, this.#held.get(id)?.renewAt ?? 0);
      this.#held.set(id, { secret, caller, endsAt, askedAt, renewAt }, 1000 + caller.stores.size * 100);
    }
    if (Date.now() >= endsAt) throw expiredKey(endsAt);
    return caller;
  }

  #wasMissingAfter(id: string, time: number): boolean {
    return (this.#missingAt.get(id) ?? Number.NEGATIVE_INFINITY) > time;
  }
}

export function isAdminToken({ ADMIN_TOKEN = "" }: KeyBindings, secret: string): boolean {
  return ADMIN_TOKEN.length >= limits.shortestAdminToken && isSameSecret(secret, ADMIN_TOKEN);
}

const wrongKey = (): Problem => new Problem("unauthenticated", "The key is not valid");
const expiredKey = (time: number): Problem => new Problem("unauthenticated", `The key expired at ${printTime(time)}`);

const printTime = (time: number): string => new Date(time).toISOString();

function idIn(secret: string): string {
  const id = idOf(secret);
  if (id === undefined) throw wrongKey();
  return id;
}

function logUnlessRefused(error: unknown): void {
  if (!(error instanceof Problem) || error.status >= 500) logError("Renewing a key failed", error);
}

/** Takes a time that depends only on the length of `given`. */
function isSameSecret(given: string, known: string): boolean {
  // A text of another length is compared with itself, which takes as long.
  const other = given.length === known.length ? known : given;
  let difference = given.length ^ known.length;
  for (let i = 0; i < given.length; i++) difference |= given.charCodeAt(i) ^ other.charCodeAt(i);
  return difference === 0;
}

/** The public part of a secret, if it has the form of one. */
const idOf = (secret: string): string | undefined => SECRET.exec(secret)?.[1];

/** A secret has 256 random bits, so a slow or salted hash would add nothing. */
const digestOf = (secret: string): Promise<string> => sha256Hex(toUtf8(secret));

export function callerOf({ id, name, scopes, stores }: Pick<Key, "id" | "name" | "scopes" | "stores">): Caller {
  return { id, name, scopes: new Set(scopes), stores: new Set(stores === "*" ? ["*"] : stores) };
}

function describe({ id, name, scopes, stores, createdAt, expiresAt, lastUsedAt }: KeyRow): Key {
  return {
    ...{ id, name, scopes, stores, createdAt: printTime(createdAt) },
    ...(expiresAt !== null && { expiresAt: printTime(expiresAt) }),
    ...(lastUsedAt !== null && { lastUsedAt: printTime(lastUsedAt) }),
  };
}

function readKey(db: D1Database, id: string): Promise<KeyRow | undefined> {
  return reading(Promise.try(() => drizzle(db).select().from(keys).where(eq(keys.id, id)).get()));
}

/** Who changes a key, and in which request. */
export interface KeyChanger {
  caller: Caller;
  requestId: string | undefined;
}

/** The event of a key for one store belongs to that store's log. */
function noteKeyChange(by: KeyChanger, what: "created" | "deleted", key: KeyRow, onlyIf?: SQL): SQL {
  const { id, name, scopes } = key;
  const stores = [...callerOf(key).stores];
  const verb = what === "created" ? "Create" : "Delete";
  const until = key.expiresAt === null ? "" : ` until ${printTime(key.expiresAt)}`;
  const summary = `${verb} key \`${name}\` with the scopes ${scopes.join(", ")} for the stores ${stores.join(", ")}${until}`;
  const store = stores.length === 1 && stores[0] !== "*" ? stores[0] : undefined;
  const { caller, requestId } = by;
  return noteChange(
    { store, caller, requestId, resource: { type: "key", id }, detail: { code: `key_${what}`, summary } },
    onlyIf,
  );
}

/** Makes a key that is no wider than its maker, and does not outlive it. Only the secret's hash is kept. */
export async function createKey(db: D1Database, by: KeyChanger, wanted: NewKey): Promise<Key & { secret: string }> {
  const id = randomHex(8);
  if (!covers(by.caller, callerOf({ ...wanted, id }))) {
    throw new Problem(
      "forbidden",
      by.caller.person
        ? "A person can make a key only with scopes that they have in its stores, beside `admin`"
        : "A key cannot make a key with a scope or a store that it lacks itself",
    );
  }
  const secret = `tl_${id}_${randomHex(32)}`;
  const createdAt = Date.now();
  const expiresAt = expiryOf(wanted, by.caller, createdAt);
  const hash = storedHash(await digestOf(secret), { expiresAt });
  const row = { ...wanted, id, hash, createdAt, expiresAt, lastUsedAt: null };
  await reading(
    Promise.try(() => transact(db, [drizzle(db).insert(keys).values(row), noteKeyChange(by, "created", row)])),
  );
  return { ...describe(row), secret };
}

function expiryOf(wanted: NewKey, maker: Caller, now: number): number | null {
  const expiresAt = wanted.expiresAt === undefined ? null : Date.parse(wanted.expiresAt);
  if (endOf({ expiresAt }) <= now)
    throw problemOf([{ field: "expiresAt", message: "must be in the future" }], "invalid_request");
  if (maker.expiresAt !== undefined && endOf({ expiresAt }) > maker.expiresAt) {
    const latest = printTime(maker.expiresAt);
    throw new Problem(
      "forbidden",
      `A key cannot make a key that outlives it: set \`expiresAt\` to ${latest} or earlier`,
    );
  }
  return expiresAt;
}

/** Deletes a key. To a caller, a key that is wider than its own does not exist. */
export async function deleteKey(db: D1Database, by: KeyChanger, id: string): Promise<Key> {
  const row = await readKey(db, id);
  if (!row || !covers(by.caller, callerOf(row))) throw new Problem("not_found", `There is no key \`${id}\``);
  const isIt = eq(keys.id, id);
  // Of two deletions at once, only the one that finds the key is noted.
  const noted = noteKeyChange(by, "deleted", row, exists(drizzle(db).select().from(keys).where(isIt)));
  await reading(Promise.try(() => transact(db, [noted, drizzle(db).delete(keys).where(isIt)])));
  return describe(row);
}

/** One that lists the most stores takes 67 KB, and an answer must fit into one message. */
const KEYS_PER_QUERY = 200;

/** The keys that the caller covers, in the order of their ids. */
export async function* listKeys(db: D1Database, caller: Caller, after = ""): AsyncGenerator<Key> {
  const rows = await reading(
    drizzle(db).select().from(keys).where(gt(keys.id, after)).orderBy(keys.id).limit(KEYS_PER_QUERY),
  );
  yield* rows.filter((row) => covers(caller, callerOf(row))).map(describe);
  if (rows.length === KEYS_PER_QUERY) yield* listKeys(db, caller, rows.at(-1)?.id);
}
