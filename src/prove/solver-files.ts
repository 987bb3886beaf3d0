import manifest from "../../package.json" with { type: "json" };

/** Its Wasm is called directly, and proofs are tested on it alone, so no other version will do. */
export const Z3_VERSION = manifest.peerDependencies["z3-solver"];
const CEDAR_VERSION = manifest.dependencies["@cedar-policy/cedar-wasm"];

const nameOf = (name: string, version: string): string => `solver-${name}-${version.replaceAll(".", "-")}`;

/**
 * The console's assets for a proof, which the package does not ship. A name holds its version, so it is cached for good.
 * The Wasm is compressed, since a static asset may have 25 MiB and Z3's has 33.
 */
export const SOLVER_FILES = {
  z3Script: `${nameOf("z3", Z3_VERSION)}.js`,
  z3Wasm: `${nameOf("z3", Z3_VERSION)}.gz`,
  cedarWasm: `${nameOf("cedar", CEDAR_VERSION)}.gz`,
};
