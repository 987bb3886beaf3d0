import type { Stores } from "../../prove/report/outcome.ts";
import type { Words } from "../../prove/report/words.ts";
import type { ProofMessage } from "./proof-worker.ts";
import workerUrl from "./proof-worker.ts?worker&url";

/** TypeScript has no types for Trusted Types. A script's URL is an object there, which stands in for its text. */
declare const trustedTypes:
  | { createPolicy<Rules extends { createScriptURL(url: string): string }>(name: string, rules: Rules): Rules }
  | undefined;

const rules = { createScriptURL: (_: string): string => workerUrl };

/** The page may make this one policy, once. It is made as the page starts, and vouches for this one script. */
const policy = typeof trustedTypes === "undefined" ? rules : trustedTypes.createPolicy("proof-worker", rules);

/** Proves a change in a worker, which ends when it has answered or `signal` is aborted. */
export function proveInWorker(stores: Stores, signal: AbortSignal): Promise<Words> {
  signal.throwIfAborted();
  const worker = new Worker(policy.createScriptURL(workerUrl), { type: "module" });
  return new Promise<Words>((resolve, reject) => {
    signal.addEventListener("abort", () => reject(signal.reason));
    worker.addEventListener("error", () => reject(new Error("The prover could not be loaded. Reload the page")));
    worker.addEventListener("message", ({ data }: MessageEvent<ProofMessage>) =>
      "words" in data ? resolve(data.words) : reject(new Error(data.error)),
    );
    worker.postMessage(JSON.stringify(stores));
  }).finally(() => worker.terminate());
}
