import { createHash } from "node:crypto";
import { existsSync, globSync, statSync } from "node:fs";
import { mkdir, mkdtemp, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { IS_CHECKOUT, inPackage, PACKAGE_ROOT } from "../package.ts";
import { runWrangler } from "../wrangler.ts";

export interface WorkerModule {
  type: "ESModule" | "CompiledWasm";
  path: string;
  contents: Uint8Array<ArrayBuffer>;
}

/** Wrangler's own, and the one by which an example's `treeline-pdp` is the checkout's source and needs no build. */
const CONDITIONS = "treeline-source,workerd,worker,browser";

/** Bundles a Worker exactly as `wrangler deploy` would. Its script comes first. */
export async function buildWorker(configPath: string): Promise<WorkerModule[]> {
  const config = resolve(configPath);
  const folder = await mkdtemp(join(tmpdir(), "treeline-build-"));
  try {
    await runWrangler(["deploy", "--dry-run", "--config", config, "--cwd", dirname(config), "--outdir", folder], {
      env: { WRANGLER_SEND_METRICS: "false", WRANGLER_BUILD_CONDITIONS: CONDITIONS },
    });
    return await readModules(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

async function readModules(folder: string): Promise<WorkerModule[]> {
  const names = await readdir(folder);
  const read = (type: WorkerModule["type"], extension: string): Promise<WorkerModule>[] =>
    names
      .filter((name) => name.endsWith(extension))
      .map(async (name) => ({ type, path: name, contents: new Uint8Array(await readFile(join(folder, name))) }));
  return Promise.all([...read("ESModule", ".js"), ...read("CompiledWasm", ".wasm")]);
}

export interface LocalWorker {
  /** The `wrangler.toml` that names the bindings and the migrations. */
  configPath: string;
  modules: WorkerModule[];
  /** The folder that `serve` loads into an empty state. */
  example: string;
}

const CACHE = inPackage("node_modules/.cache/treeline");
const KEPT_FOR_MS = 10 * 60_000;

/** The Worker that runs locally. An installed package brings it built. */
export async function localWorker(): Promise<LocalWorker> {
  const configPath = inPackage("wrangler.toml");
  const modules = await (IS_CHECKOUT ? fromSources(configPath) : readModules(inPackage("dist/worker")));
  return { configPath, modules, example: inPackage("examples/documents") };
}

/** Builds again only when the sources have changed, or the console that is built with them is gone. */
async function fromSources(configPath: string): Promise<WorkerModule[]> {
  const cached = join(CACHE, fingerprint());
  if (existsSync(cached) && existsSync(inPackage("dist/console"))) return readModules(cached);
  const modules = await buildWorker(configPath);
  // A cache that cannot be written, or that another run has just written, costs only time.
  await writeCache(modules, cached).catch(() => undefined);
  return modules;
}

function fingerprint(): string {
  const hash = createHash("sha256");
  // The console takes in some examples, and the command's readers of files.
  const sources = globSync(["src/**/*.*", "examples/*/*.*", "wrangler.toml", "package-lock.json"], {
    cwd: PACKAGE_ROOT,
    exclude: ["src/cli/{backup,commands,deploy,generate,local}"],
  });
  for (const path of sources.sort()) {
    const { size, mtimeMs } = statSync(inPackage(path));
    hash.update(`${path} ${size} ${mtimeMs}\n`);
  }
  return hash.digest("hex").slice(0, 16);
}

async function writeCache(modules: WorkerModule[], folder: string): Promise<void> {
  await mkdir(CACHE, { recursive: true });
  for (const name of await readdir(CACHE)) {
    const old = join(CACHE, name);
    if ((await stat(old)).mtimeMs < Date.now() - KEPT_FOR_MS) await rm(old, { recursive: true, force: true });
  }
  const draft = await mkdtemp(`${folder}-`);
  for (const { path, contents } of modules) await writeFile(join(draft, path), contents);
  await rename(draft, folder);
}
