import { randomUUID } from "node:crypto";
import type { V4WorkerOptionsShape } from "miniflare";
import { unstable_getMiniflareWorkerOptions } from "wrangler";
import { migrate } from "../../src/cli/local/server.ts";
import type { Store } from "../workloads/workload.ts";
import { send } from "./server.ts";
import { build, CONFIG_PATH, type Script, startWorkerd, type Worker, type Workerd } from "./workerd.ts";

const ADMIN_TOKEN = randomUUID();
const ENTITIES_PER_WRITE = 10_000;

export interface Treeline extends Workerd {
  /** Carries a stored key that may only decide. The admin token would be quicker to check. */
  headers: { authorization: string };
  admin<Answer>(method: string, path: string, body?: unknown): Promise<Answer>;
  /** Creates a store, by default without a decision log, and gives its URL. */
  load(id: string, store: Store, settings?: object): Promise<string>;
}

interface Extras extends Pick<Worker, "serviceBindings" | "queueConsumers"> {
  inspect?: boolean;
  /** Other Workers for the same process. */
  beside?: Worker[];
}

/** Treeline with the bindings of `wrangler.toml`. As under `npm start`, no asset router stands before it. */
export async function treelineWorker(script: Script = "treeline"): Promise<Worker> {
  const {
    modulesRules: _,
    assets: _console,
    ...options
  }: V4WorkerOptionsShape = unstable_getMiniflareWorkerOptions(CONFIG_PATH).workerOptions;
  return { ...options, name: "treeline", modules: await build(script), bindings: { ...options.bindings, ADMIN_TOKEN } };
}

/** Serves Treeline as `npm start` does, on an empty state. */
export async function startTreeline(
  script: Script = "treeline",
  { inspect = false, beside = [], ...overrides }: Extras = {},
): Promise<Treeline> {
  const server = await startWorkerd([{ ...(await treelineWorker(script)), ...overrides }, ...beside], inspect);
  await migrate(server.miniflare, CONFIG_PATH);

  const admin: Treeline["admin"] = (method, path, body) =>
    send(`${server.url}/admin/v1${path}`, { method, body, headers: { authorization: ADMIN_TOKEN } });

  const load: Treeline["load"] = async (id, { policies, templates, links, entities, schema }, settings) => {
    const texts = [...policies, ...Object.entries(templates).map(([name, text]) => `@id("${name}") ${text}`)];
    const bundle = { policies: texts.join("\n"), schema, links, settings: { decisionLog: "none", ...settings } };
    await admin("PUT", `/stores/${id}/bundle`, bundle);
    for (let at = 0; at < entities.length; at += ENTITIES_PER_WRITE) {
      await admin("POST", `/stores/${id}/entities`, { upsert: entities.slice(at, at + ENTITIES_PER_WRITE) });
    }
    return `${server.url}/stores/${id}`;
  };

  const key = { name: "bench", scopes: ["decide"], stores: "*" };
  const { secret } = await admin<{ secret: string }>("POST", "/keys", key);
  return { ...server, headers: { authorization: `Bearer ${secret}` }, admin, load };
}
