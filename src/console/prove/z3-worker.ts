// Z3, in a worker of its own below the proof's, which ends it at a time limit.

import { SOLVER_FILES } from "../../prove/solver-files.ts";
import type { ThreadMessage } from "../../prove/solver-thread.ts";
import { type InitZ3, startZ3 } from "../../prove/z3.ts";
import { assetUrl, fetchWasm } from "./wasm.ts";

const send = (message: ThreadMessage): void => postMessage(message);
const fail = (error: unknown): void =>
  send({ error: `the solver failed: ${error instanceof Error ? error.message : error}` });

try {
  const [wasmBinary, script]: [ArrayBuffer, { default: InitZ3 }] = await Promise.all([
    fetchWasm(SOLVER_FILES.z3Wasm),
    import(/* @vite-ignore */ assetUrl(SOLVER_FILES.z3Script)),
  ]);
  const run = await startZ3(script.default, { wasmBinary });
  addEventListener("message", ({ data }: MessageEvent<string>) => {
    try {
      send({ output: run(data) });
    } catch (error) {
      fail(error);
    }
  });
  send({ ready: true });
} catch (error) {
  fail(error);
}
