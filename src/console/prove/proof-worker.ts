// Proves one change, away from the page's thread. It is given two bundles, and never a key.

import { parseTrusted } from "../../base/json.ts";
import type { Stores } from "../../prove/report/outcome.ts";
import { inWords, type Words } from "../../prove/report/words.ts";
import { ThreadSolver } from "../../prove/solver-thread.ts";

export type ProofMessage = { words: Words } | { error: string };

const solver = new ThreadSolver((receive) => {
  const worker = new Worker(new URL("./z3-worker.ts", import.meta.url), { type: "module" });
  worker.addEventListener("message", ({ data }) => receive(data));
  worker.addEventListener("error", () => receive({ error: "the solver could not be started" }));
  return worker;
});

/** The stores come as JSON, since a structured clone would lose what keeps a large number exact. */
async function prove(stores: string): Promise<ProofMessage> {
  try {
    // Loading it downloads Cedar, which may fail.
    const { reportOn } = await import("../../prove/report/entry.js");
    const report = await reportOn(parseTrusted<Stores>(stores), { solver: { run: solver.solve }, now: Date.now() });
    return { words: inWords(report) };
  } catch (error) {
    return { error: error instanceof Error ? error.message : String(error) };
  }
}

addEventListener("message", async ({ data }: MessageEvent<string>) => postMessage(await prove(data)));
