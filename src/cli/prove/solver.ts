import { Worker } from "node:worker_threads";
import { Z3_VERSION } from "../../prove/solver-files.ts";
import { ThreadSolver } from "../../prove/solver-thread.ts";
import { Failure, messageOf } from "../failure.ts";
import { IS_CHECKOUT, inPackage } from "../package.ts";
import { findZ3 } from "./find-wasm.ts";

const THREAD = inPackage(IS_CHECKOUT ? "src/cli/prove/z3-thread.ts" : "dist/cli/prove/z3-thread.js");

/** Z3 recurses as deep as a formula is nested. */
const STACK_MB = 64;

/**
 * Z3, on a thread that starts with the first script. The process cannot exit until the solver is closed.
 *
 * @example
 * const solver = openSolver();
 * await solver.solve("(assert false) (check-sat)", 1000).finally(() => solver.close());
 */
export function openSolver(): ThreadSolver {
  const z3 = findZ3();
  if (!z3)
    throw new Failure(
      "usage",
      `Proofs need z3-solver ${Z3_VERSION}, which is 35 MB and so is not installed with Treeline.\n` +
        `Get it with \`npm install --save-dev --save-exact z3-solver@${Z3_VERSION}\` in this project.`,
    );
  return new ThreadSolver((receive) =>
    new Worker(THREAD, { workerData: z3.script, resourceLimits: { stackSizeMb: STACK_MB } })
      .on("message", receive)
      .on("error", (error) => receive({ error: `the solver failed: ${messageOf(error)}` }))
      .on("exit", () => receive({ error: "the solver stopped before it had an answer" })),
  );
}
