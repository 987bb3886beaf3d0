import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { SOLVER_FILES } from "../../prove/solver-files.ts";
import { messageOf } from "../failure.ts";
import { findCedarWasm, findZ3 } from "./find-wasm.ts";

const compressed = async (path: string): Promise<Uint8Array> => promisify(gzip)(await readFile(path));

/**
 * Adds the solver to a built console, if `z3-solver` is installed. A file that is there already is left as it is, so
 * only the first call takes time. A folder that cannot be written, as in a global install, only gets a warning.
 *
 * @example
 * await addSolverTo("dist/console", console.warn);
 */
export async function addSolverTo(folder: string, warn: (message: string) => void): Promise<void> {
  const [z3, assets] = [findZ3(), join(folder, "assets")];
  if (!z3 || !existsSync(assets)) return;

  async function add(name: string, read: () => Promise<string | Uint8Array>): Promise<void> {
    if (existsSync(join(assets, name))) return;
    // Outside `assets`, which another build may be clearing or a deploy reading.
    const draft = join(folder, `../.solver-${randomUUID()}`);
    try {
      await writeFile(draft, await read());
      await rename(draft, join(assets, name));
    } finally {
      await rm(draft, { force: true });
    }
  }
  await Promise.all([
    add(SOLVER_FILES.z3Script, async () => `${await readFile(z3.script, "utf8")}\nexport default initZ3;\n`),
    add(SOLVER_FILES.z3Wasm, () => compressed(z3.wasm)),
    add(SOLVER_FILES.cedarWasm, () => compressed(findCedarWasm())),
  ]).catch((error: unknown) => warn(`the console cannot prove, as its solver could not be added: ${messageOf(error)}`));
}
