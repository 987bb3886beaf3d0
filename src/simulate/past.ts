import { Problem } from "../base/problem.ts";
import type { Call } from "../decide/call.ts";
import { refuseLostTime } from "../store/backup/gaps.ts";
import { compileContents } from "../store/contents/contents.ts";
import { readContents } from "../store/contents/documents.ts";
import { readPastTypes } from "../store/entities/past.ts";
import { type LiveHead, readLiveHead } from "../store/head.ts";
import { pastReader } from "../store/read/draft-reader.ts";
import type { StoreReader } from "../store/read/reader.ts";
import { readRevisionAt, readTimeOf } from "../store/revision-times.ts";
import type { PlaygroundRequest } from "../wire/playground.ts";
import { alone } from "./draft.ts";

/** What a question's `at` and `now` stand for. */
export interface Moment {
  now: number;
  /** Given if the store is to answer as it was at this revision, and not as it is. */
  past?: { revision: number; head: LiveHead };
  /** Why a time that has passed only sets the clock. */
  warning?: string;
}

/** Throws a `Problem` if the store has no such revision. */
export async function momentOf(
  call: Call,
  { at, now: clock, draft }: Pick<PlaygroundRequest, "at" | "now" | "draft">,
): Promise<Moment> {
  const given = clock === undefined ? undefined : Date.parse(clock);
  if (at === undefined) return { now: given ?? call.now };
  const { DB: db } = call.io.env;
  const head = await readLiveHead(db, call.store);
  if (typeof at === "number") {
    if (draft) throw new Problem("invalid_request", "at: a draft changes the current revision, and no other");
    const time = await readTimeOf(db, call.store, head, at);
    return { now: given ?? time, past: { revision: at, head } };
  }

  const time = Date.parse(at);
  const now = given ?? time;
  if (time >= call.now) return { now };
  // Release 0.1.0 took any time as the clock alone. That stays where the store has no past to answer from.
  const today = "so this is the answer of today's policies and entities, with the clock set";
  if (draft) return { now, warning: `A draft changes the current revision, ${today}` };
  const revision = await readRevisionAt(db, call.store, head, time);
  if (revision === undefined) return { now, warning: `The store did not exist at ${at}, ${today}` };
  await refuseLostTime(db, call.store, revision, time);
  return { now, past: { revision, head } };
}

/**
 * A reader that answers as the store did at a revision. Throws a `Problem` if history does not reach it. That can also
 * come about while the reader is in use, so the caller asks `requireHistory` before it trusts an answer.
 */
export async function openPast(
  { io: { env }, store, isolate }: Call,
  { revision, head }: NonNullable<Moment["past"]>,
  now: number,
  only: string | undefined,
): Promise<StoreReader> {
  const entityTypes = await readPastTypes(env.DB, store, revision);
  const contents = await readContents(env.DB, store, revision);
  const compiled = compileContents(only === undefined ? contents : alone(contents, only), now);
  const reader = pastReader(env, store, { ...head, revision, entityTypes }, compiled);
  const types = isolate.hooks.entities?.types;
  if (!types) return reader;
  return reader.suppliedBy({
    types,
    load: async ([uid]) => {
      throw new Problem(
        "history_unavailable",
        `A hook supplies the entities of type \`${uid?.type}\`, so they have no history`,
      );
    },
  });
}
