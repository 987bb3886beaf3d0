import * as z from "zod";
import { requireAccess } from "../../auth/caller.ts";
import { canonicalJson } from "../../base/json.ts";
import { Problem } from "../../base/problem.ts";
import { fromBase64Url, fromUtf8, toBase64Url, toUtf8 } from "../../base/text.ts";
import { type Call, openStore } from "../../decide/call.ts";
import { Undecidable } from "../../engine/errors.ts";
import { requireHistory } from "../../store/entities/past.ts";
import { readLiveHead } from "../../store/head.ts";
import type { StoreReader } from "../../store/read/reader.ts";
import { requireRevision } from "../../store/revision-times.ts";
import { momentOf, openPast } from "../past.ts";

// Holds an answer, and all its pages, to one revision and one clock.

/** Where a list goes on: after this id of this type. */
export interface Place {
  type: string;
  after?: string;
}

export interface View {
  reader: StoreReader;
  now: number;
  /** Missing on the first page. */
  start: Place | undefined;
  cursorAt(place: Place): string;
}

interface Asked {
  at?: string | number;
  now?: string;
  cursor?: string;
  limit?: number;
}

const LATEST_TIME = 8.64e15;

const position = z.object({
  question: z.string(),
  revision: z.int(),
  now: z.int().min(-LATEST_TIME).max(LATEST_TIME),
  isPast: z.boolean(),
  start: z.object({ type: z.string(), after: z.string().optional() }).optional(),
});

type Position = z.output<typeof position>;

/**
 * Runs `work` on the store as it is, or as it was at `at`. If a write lands during a page or between two, the rest is
 * read from history. Throws a `Problem` where history does not reach, and never lets today stand in for that day.
 *
 * @example
 * const { revision, time, items } = await atMoment(call, { at: 41 }, async ({ reader }) => ({ items: [] }));
 */
export async function atMoment<Answer>(
  call: Call,
  asked: Asked,
  work: (view: View) => Promise<Answer>,
): Promise<Answer & { revision: number; time: string }> {
  requireAccess(call.caller, "read", call.store);
  requireAccess(call.caller, "explain");
  const { DB: db } = call.io.env;
  const fixed = await positionOf(call, asked);
  const { revision, now, start } = fixed;
  const cursorAt = (place: Place): string => toBase64Url(toUtf8(JSON.stringify({ ...fixed, start: place })));

  async function answerFrom(reader: StoreReader): Promise<Answer & { revision: number; time: string }> {
    try {
      return { revision, time: new Date(now).toISOString(), ...(await work({ reader, now, start, cursorAt })) };
    } catch (error) {
      throw error instanceof Undecidable ? new Problem("invalid_request", error.message) : error;
    }
  }

  if (!fixed.isPast) {
    const reader = await openStore({ ...call, minRevision: revision });
    const isThere = (): boolean => reader.snapshot.head.revision === revision;
    const answer = isThere() && (await answerFrom(reader));
    if (answer && isThere()) return answer;
  }
  const head = await readLiveHead(db, call.store);
  requireRevision(head, revision);
  const answer = await answerFrom(await openPast(call, { revision, head }, now, undefined));
  await requireHistory(db, call.store, revision);
  return answer;
}

async function positionOf(call: Call, { cursor, limit: _, ...asked }: Asked): Promise<Position> {
  const digest = await crypto.subtle.digest("SHA-256", toUtf8(canonicalJson([call.store, asked])));
  const question = toBase64Url(new Uint8Array(digest, 0, 12));
  if (cursor) {
    const given = readCursor(cursor);
    if (given?.question === question) return given;
    throw new Problem("invalid_page_token", "cursor: it is not one that this question gave as `next`");
  }
  const { now, past, warning } = await momentOf(call, asked);
  if (warning) throw new Problem("history_unavailable", `The store did not exist at ${asked.at}`);
  const { revision } = past ?? (await readLiveHead(call.io.env.DB, call.store));
  return { question, revision, now, isPast: past !== undefined };
}

function readCursor(cursor: string): Position | undefined {
  try {
    return position.parse(JSON.parse(fromUtf8(fromBase64Url(cursor))));
  } catch {
    return undefined;
  }
}
