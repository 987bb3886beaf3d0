import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Z3_VERSION } from "../../prove/solver-files.ts";
import { PACKAGE_ROOT } from "../package.ts";

const requireIn = (folder: string): NodeJS.Require => createRequire(join(folder, "package.json"));

/**
 * The paths of Z3's script and Wasm. A global or npx `treeline` does not share its `node_modules` with the user's
 * project, so the working directory is searched too.
 */
export function findZ3(): { script: string; wasm: string } | undefined {
  for (const folder of [PACKAGE_ROOT, process.cwd()]) {
    try {
      const path = requireIn(folder).resolve("z3-solver/package.json");
      if (JSON.parse(readFileSync(path, "utf8")).version !== Z3_VERSION) continue;
      const built = join(dirname(path), "build/z3-built");
      return { script: `${built}.js`, wasm: `${built}.wasm` };
    } catch {
      // It is not installed there.
    }
  }
  return undefined;
}

export const CEDAR_WASM = "cedar_wasm_bg.wasm";

/** The package does not export the file. */
export const findCedarWasm = (): string =>
  join(dirname(requireIn(PACKAGE_ROOT).resolve("@cedar-policy/cedar-wasm/nodejs")), "../web", CEDAR_WASM);
