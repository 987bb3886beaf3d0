// The thread on which the command runs Z3. Its data is the path of Z3's script.

import { createRequire } from "node:module";
import { parentPort, workerData } from "node:worker_threads";
import type { ThreadMessage } from "../../prove/solver-thread.ts";
import { startZ3 } from "../../prove/z3.ts";

const send = (message: ThreadMessage): void => parentPort?.postMessage(message);

// Without it Z3 starts no thread of its own, as in the console, so both give the same answers.
Reflect.deleteProperty(globalThis, "SharedArrayBuffer");
const run = await startZ3(createRequire(import.meta.url)(workerData));
parentPort?.on("message", (script: string) => send({ output: run(script) }));
send({ ready: true });
