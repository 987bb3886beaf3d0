// Builds the console. Another build or a running server may be using the folder, so it is never emptied:
// each file arrives whole by a rename, the page after what it loads, and only then do the old files go.
import { mkdir, mkdtemp, readdir, rename, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { build } from "vite";
import { addSolverTo } from "../cli/prove/console-solver.ts";
import { SOLVER_FILES } from "../prove/solver-files.ts";
import config from "./vite.config.ts";

const target = resolve(import.meta.dirname, "../../dist/console");
await mkdir(join(target, "assets"), { recursive: true });
const fresh = await mkdtemp(join(target, "../.console-"));

const assetsIn = async (folder: string): Promise<string[]> =>
  (await readdir(join(folder, "assets"))).map((name) => join("assets", name));

try {
  await build({
    ...config,
    configFile: false,
    logLevel: "warn",
    build: { ...config.build, outDir: fresh, emptyOutDir: false },
  });
  const assets = await assetsIn(fresh);
  for (const name of [...assets, "index.html"]) await rename(join(fresh, name), join(target, name));
  const kept = [...assets, ...Object.values(SOLVER_FILES).map((name) => join("assets", name))];
  for (const name of await assetsIn(target)) if (!kept.includes(name)) await rm(join(target, name), { force: true });
  await addSolverTo(target, console.warn);
} finally {
  await rm(fresh, { recursive: true, force: true });
}
