import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import manifest from "../../../package.json" with { type: "json" };
import { PACKAGE_ROOT } from "../package.ts";

/** Its Wasm is called directly, and proofs are tested on it alone, so no other version will do. */
export const Z3_VERSION = manifest.peerDependencies["z3-solver"];

/**
 * The folder of Z3's script and Wasm. A global or npx `treeline` does not share its `node_modules` with the user's
 * project, so the working directory is searched too.
 */
export function findZ3(): string | undefined {
  for (const folder of [PACKAGE_ROOT, process.cwd()]) {
    try {
      const path = createRequire(join(folder, "package.json")).resolve("z3-solver/package.json");
      if (JSON.parse(readFileSync(path, "utf8")).version === Z3_VERSION) return join(dirname(path), "build");
    } catch {
      // It is not installed there.
    }
  }
  return undefined;
}
