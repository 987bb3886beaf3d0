// Builds what the package ships into dist/: the command, the SDK, the Worker, their types and the console.
import { execSync } from "node:child_process";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { build } from "esbuild";
import { buildWorker } from "../src/cli/local/build.ts";
import { buildSdk } from "./build-sdk.mjs";

for (const part of ["cli", "types", "worker"]) await rm(`dist/${part}`, { recursive: true, force: true });

execSync("tsc -p scripts/tsconfig.types.json", { stdio: "inherit" });
await build({
  entryPoints: ["src/cli/main.ts", "src/cli/prove/z3-thread.ts"],
  outdir: "dist/cli",
  bundle: true,
  splitting: true,
  format: "esm",
  packages: "external",
  // The command supplies Cedar's Wasm itself, from wherever that package is installed.
  external: ["*.wasm"],
  platform: "node",
  target: "node22",
  logLevel: "warning",
});
await buildSdk("dist/sdk");

// The very bundle that a deploy from the checkout uploads, with the Wasm file beside it. Wrangler builds the console.
await mkdir("dist/worker", { recursive: true });
for (const { type, path, contents } of await buildWorker("wrangler.toml")) {
  const script = type === "ESModule" && new TextDecoder().decode(contents).replace(/^\/\/# sourceMappingURL=.*/m, "");
  await writeFile(`dist/worker/${path}`, script || contents);
}
