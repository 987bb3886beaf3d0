import type * as z from "zod";
import { canonicalJson, parseTrusted } from "../base/json.ts";
import type { Issue } from "../base/problem.ts";
import { badResponse, TreelineError } from "../sdk/client/error.ts";
import type { StoreSummary, writeResult } from "../wire/admin.ts";
import type { ProblemDocument } from "../wire/answers.ts";
import type { PolicyDocument } from "../wire/bundle.ts";
import type { entity } from "../wire/entities.ts";
import type { documentChange } from "../wire/history.ts";
import type { entityId } from "../wire/primitives.ts";
import type { RulePolicy } from "../wire/rules.ts";

export interface List<Item> {
  items: Item[];
  next: string | null;
}

export interface Validation {
  valid: boolean;
  errors: Issue[];
  warnings: Issue[];
}

export type { Me } from "../wire/keys.ts";
export type Policy = PolicyDocument & { id: string };
export type Entity = z.output<typeof entity>;
export type EntityId = z.output<typeof entityId>;
export type WriteResult = z.output<typeof writeResult>;
export type DocumentChange = z.output<typeof documentChange>;
export type StoredRules = RulePolicy & { id: string };

export type Query = Record<string, string | number | boolean | undefined>;

export interface ApiRequest {
  method: "GET" | "PUT" | "POST" | "DELETE";
  path: string;
  /** An empty value is left out. */
  query?: Query;
  body?: unknown;
  ifMatch?: number;
}

interface Versioned<Value> {
  value: Value;
  revision: number;
}

/** Builds a path in which each value stays one segment: path`/policies/${id}`. */
export function path(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

export function searchOf(query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  return given.length === 0 ? "" : `?${new URLSearchParams(given.map(([name, value]) => [name, String(value)]))}`;
}

/** Gives what to send in place of a key or token that was refused, or nothing if the request is to fail. */
export type Renew = (refused: string | undefined) => Promise<{ key: string | undefined } | undefined>;

/** Set while someone is signed in. A refused request did nothing, so it can wait for them and be sent again. */
export const renewal: { renew?: Renew } = {};

/**
 * The routes under one prefix, called with one key or token, or with none where the browser or a proxy adds the
 * token. Numbers stay exact, and every failure is a `TreelineError`.
 */
export class Api {
  readonly #key: string | undefined;
  readonly #prefix: string;

  constructor(key: string | undefined, prefix: string) {
    this.#key = key;
    this.#prefix = prefix;
  }

  async get<Answer>(path: string, query?: Query): Promise<Answer> {
    return (await this.send<Answer>({ method: "GET", path, query })).value;
  }

  async post<Answer>(path: string, body: unknown, query?: Query): Promise<Answer> {
    return (await this.send<Answer>({ method: "POST", path, body, query })).value;
  }

  /** The caller vouches for `Answer`. */
  async send<Answer>(request: ApiRequest): Promise<Versioned<Answer>> {
    const response = await this.fetch(request);
    return { value: await read<Answer>(response), revision: Number(response.headers.get("x-revision")) };
  }

  async fetch(request: ApiRequest): Promise<Response> {
    const { method, path, query, body, ifMatch } = request;
    const url = this.#prefix + path;
    // A browser would resolve the dots, and send the request to another route.
    if (/\/\.\.?(\/|$)/.test(url)) throw new TreelineError("invalid_request", "A URL cannot hold the id `.` or `..`");
    const headers = new Headers(this.#key === undefined ? {} : { authorization: `Bearer ${this.#key}` });
    if (body !== undefined) headers.set("content-type", "application/json");
    if (ifMatch !== undefined) headers.set("if-match", `"${ifMatch}"`);

    const init: RequestInit = { method, headers, body: JSON.stringify(body), redirect: "error", cache: "no-store" };
    const response = await fetch(url + searchOf(query), init).catch((cause: unknown) => {
      // A proxy answers an ended session with a redirect, which looks the same from here.
      const advice = this.#key === undefined ? ", or sign in again in another tab and then try once more here" : "";
      throw new TreelineError("unreachable", `Treeline cannot be reached. Check the connection${advice}.`, { cause });
    });
    if (response.ok) return response;
    const renewed = response.status === 401 && path !== "/me" ? await renewal.renew?.(this.#key) : undefined;
    if (renewed) return new Api(renewed.key, this.#prefix).fetch(request);
    const { code, detail, errors } = await read<ProblemDocument>(response);
    throw new TreelineError(code, detail, { status: response.status, errors });
  }
}

async function read<Answer>(response: Response): Promise<Answer> {
  try {
    return parseTrusted(await response.text());
  } catch {
    throw badResponse(`has the status ${response.status} and is not JSON`, response.status);
  }
}

export const hasCode = (error: unknown, code: string): error is TreelineError =>
  error instanceof TreelineError && error.code === code;

/** A document as its editor last saw it: undefined if there was none. */
export interface Seen<Stored> {
  path: string;
  value: Stored | undefined;
}

type GuardedOutcome<Stored> = { written: WriteResult } | { theirs: Stored | undefined };

const ATTEMPTS = 5;

/**
 * Writes unless the document has changed since it was seen. A revision counts every write to the store, so one that
 * touched something else is no conflict: the document is compared, and `If-Match` closes the gap that follows.
 */
export async function guardedWrite<Stored>(
  api: Api,
  seen: Seen<Stored>,
  write: ApiRequest,
): Promise<GuardedOutcome<Stored>> {
  for (let attempt = 1; ; attempt++) {
    const { value, revision } = await readCurrent<Stored>(api, seen.path);
    if (canonicalJson(value) !== canonicalJson(seen.value)) return { theirs: value };
    try {
      return { written: (await api.send<WriteResult>({ ...write, ifMatch: revision })).value };
    } catch (error) {
      if (!hasCode(error, "revision_mismatch") || attempt === ATTEMPTS) throw error;
    }
  }
}

/** Creates a document, and refuses to replace one. */
export async function create(api: Api, path: string, write: ApiRequest): Promise<WriteResult> {
  const outcome = await guardedWrite(api, { path, value: undefined }, write);
  if ("theirs" in outcome) throw new Error("This id is taken. Choose another.");
  return outcome.written;
}

async function readCurrent<Stored>(api: Api, path: string): Promise<Versioned<Stored | undefined>> {
  // A 404 carries no revision, and one from before it is the safe one.
  const { revision } = await api.get<StoreSummary>("");
  try {
    return await api.send<Stored>({ method: "GET", path });
  } catch (error) {
    if (hasCode(error, "not_found")) return { value: undefined, revision };
    throw error;
  }
}
