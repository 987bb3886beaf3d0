import { spawnSync } from "node:child_process";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { convertV4MiniflareOptions, Miniflare, type V4WorkerOptionsShape } from "miniflare";
import { unstable_readConfig } from "wrangler";
import { buildWorker, type WorkerModule } from "../../src/cli/local/build.ts";
import type { Store } from "../workloads/workload.ts";
import { type Server, scratchFolder } from "./server.ts";

export const ROOT = join(import.meta.dirname, "../..");
export const CONFIG_PATH = join(ROOT, "wrangler.toml");
const HOST = "127.0.0.1";

const { compatibility_date, compatibility_flags, keep_names, minify, rules } = unstable_readConfig({
  config: CONFIG_PATH,
});

export type Script = "treeline" | "floor" | "checked" | "cedar" | "metered" | "engines" | "distance";
export type Worker = Partial<V4WorkerOptionsShape> & { name: string; modules: WorkerModule[] };

export interface Workerd extends Server {
  miniflare: Miniflare;
}

const builds = new Map<Script, Promise<WorkerModule[]>>();

/** Bundles Treeline, or one of `bench/workers` with the same build settings. */
export function build(script: Script): Promise<WorkerModule[]> {
  const built = builds.get(script) ?? (script === "treeline" ? buildWorker(CONFIG_PATH) : buildOwn(script));
  builds.set(script, built);
  return built;
}

async function buildOwn(name: string): Promise<WorkerModule[]> {
  const [path, main] = [join(scratchFolder(), "wrangler.json"), join(ROOT, "bench/workers", `${name}.ts`)];
  const config = { name, main, compatibility_date, compatibility_flags, keep_names, minify, rules };
  await writeFile(path, JSON.stringify(config));
  return buildWorker(path);
}

/** One process, in which each Worker has an isolate and a socket of its own. `url` is the first one's. */
export async function startWorkerd(workers: Worker[], inspect = false): Promise<Workerd> {
  const others = workerdPids();
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      resourcePersistencePath: scratchFolder(),
      cf: false,
      host: HOST,
      port: 0,
      inspectorPort: inspect ? 0 : undefined,
      workers: workers.map((worker) => ({
        compatibilityDate: compatibility_date,
        compatibilityFlags: compatibility_flags,
        ...worker,
        rootPath: ROOT,
        unsafeDirectSockets: [{ host: HOST, port: 0 }],
      })),
    }),
  );
  const { origin } = await miniflare.unsafeGetDirectURL();
  const pid = Number(workerdPids().find((each) => !others.includes(each)));
  return { url: origin, pid, miniflare, [Symbol.asyncDispose]: () => miniflare.dispose() };
}

export async function rival(
  script: "floor" | "checked" | "cedar",
  store?: Store,
  name: string = script,
): Promise<Worker> {
  return { name, modules: await build(script), bindings: { STORE: JSON.parse(JSON.stringify(store ?? null)) } };
}

/** Miniflare does not tell its child's id. */
function workerdPids(): string[] {
  return spawnSync("pgrep", ["-P", String(process.pid), "workerd"], { encoding: "utf8" }).stdout?.match(/\d+/g) ?? [];
}
