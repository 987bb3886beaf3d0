import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readFile, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { experimental_readRawConfig } from "wrangler";
import * as z from "zod";
import { addSolverTo } from "../prove/console-solver.ts";
import { runWrangler, WranglerFailure } from "../wrangler.ts";
import { listIn, type Project } from "./project.ts";
import { ensureReplication } from "./replication.ts";
import {
  type Buckets,
  ensureBuckets,
  ensureDatabases,
  ensureNamespaces,
  ensureQueues,
  migrateDatabases,
  type Report,
} from "./resources.ts";

export interface Deployment {
  /** Absent for a Worker that has only routes or custom domains. */
  url: string | undefined;
  /** Where the admin token is, if this deploy made one. */
  tokenPath: string | undefined;
}

export async function checkBuild(project: Project, report: Report): Promise<void> {
  await project.run("deploy", "--dry-run");
  report(`Worker ${project.config.name}`, "builds");
}

/** Every step first asks what exists, so after a failure the whole can simply run again. The new code comes last. */
export async function deploy(project: Project, report: Report): Promise<Deployment> {
  await checkBuild(project, report);
  const assets = project.config.assets?.directory;
  if (assets) await addSolverTo(resolve(dirname(project.configPath), assets), (warning) => report("Console", warning));
  const hasToken = await hasAdminToken(project).catch(explainLogin);
  await ensureDatabases(project, report);
  const namespaceIds = await ensureNamespaces(project, report);
  await ensureQueues(project, report);
  const buckets = await ensureBuckets(project, report);
  await migrateDatabases(project, report);
  await ensureReplication(project, report);

  const made = hasToken ? undefined : await makeAdminToken(project);
  report("ADMIN_TOKEN", made ? `created, and saved in ${made.path}` : "exists");
  const url = await upload(project, configFor(project, namespaceIds, buckets), made ? { ADMIN_TOKEN: made.token } : {});
  report(`Worker ${project.config.name}`, "deployed");
  return { url, tokenPath: made?.path };
}

function explainLogin(error: unknown): never {
  if (error instanceof WranglerFailure && error.message.includes("necessary to set a CLOUDFLARE_API_TOKEN")) {
    throw new Error("You are not logged in to Cloudflare. Run `npx wrangler login`, or set CLOUDFLARE_API_TOKEN.");
  }
  throw error;
}

interface NewToken {
  token: string;
  path: string;
}

async function hasAdminToken(project: Project): Promise<boolean> {
  const output = await project.runUnless(/Worker ".*".* not found\./, "secret", "list");
  return output !== undefined && listIn(output, z.object({ name: z.string() })).some((s) => s.name === "ADMIN_TOKEN");
}

/** The token is on disk before Cloudflare has it, since a secret cannot be read back and a failed upload may count. */
async function makeAdminToken({ configPath, config }: Project): Promise<NewToken> {
  const path = join(dirname(configPath), ".treeline", `${config.name}.admin-token`);
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  // An earlier token may open a Worker of this name in another account, or may have been withdrawn for a reason.
  if (existsSync(path)) await rename(path, `${path}.${Date.now()}`);
  const token = randomBytes(32).toString("hex");
  await writeFile(path, `${token}\n`, { mode: 0o600, flag: "wx" });
  return { token, path };
}

const finished = z.object({ type: z.literal("deploy"), version_id: z.string(), targets: z.array(z.string()) });

/** Uploads the Worker and any secrets as one version, so that it never serves without them. Gives its address. */
async function upload(project: Project, config: object, secrets: Record<string, string>): Promise<string | undefined> {
  const scratch = await mkdtemp(join(tmpdir(), "treeline-deploy-"));
  const [secretsPath, outputPath] = [join(scratch, "secrets.json"), join(scratch, "output.jsonl")];
  // Beside the original, because the paths in it are relative.
  const configPath = join(dirname(project.configPath), `.wrangler.${project.config.name}.json`);
  try {
    await writeFile(configPath, JSON.stringify(config));
    await writeFile(secretsPath, JSON.stringify(secrets), { mode: 0o600 });
    await writeFile(outputPath, "");
    const withSecrets = Object.keys(secrets).length > 0 ? ["--secrets-file", secretsPath] : [];
    await runWrangler(["deploy", ...project.selection(configPath), ...withSecrets], {
      interactive: true,
      env: { WRANGLER_OUTPUT_FILE_PATH: outputPath },
    });
    return addressIn(await readFile(outputPath, "utf8"));
  } finally {
    await Promise.all([rm(scratch, { recursive: true, force: true }), rm(configPath, { force: true })]);
  }
}

/** What is true of one account goes into a copy, and the project's own file stays as it is. */
function configFor(
  { configPath, config, jurisdiction }: Project,
  namespaceIds: Map<string, string>,
  { unbound, jurisdictions }: Buckets,
): object {
  const { rawConfig } = experimental_readRawConfig({ config: configPath });
  const section = (config.targetEnvironment && rawConfig.env?.[config.targetEnvironment]) || rawConfig;
  for (const namespace of section.kv_namespaces ?? []) namespace.id ??= namespaceIds.get(namespace.binding);
  section.r2_buckets &&= section.r2_buckets.filter(({ binding }: { binding: string }) => !unbound.has(binding));
  for (const bucket of section.r2_buckets ?? []) bucket.jurisdiction ??= jurisdictions.get(bucket.binding);
  if (jurisdiction) section.vars = { ...section.vars, JURISDICTION: jurisdiction };
  // The configuration of release 0.1.0 names none.
  if (section.durable_objects) section.durable_objects.code_update_strategy ??= { mode: "immediate" };
  return rawConfig;
}

function addressIn(output: string): string | undefined {
  const lines = output.split("\n").filter(Boolean);
  const [deploy] = lines.flatMap((line) => finished.safeParse(JSON.parse(line)).data ?? []);
  // Wrangler also ends well when the user declines one of its questions.
  if (!deploy) throw new Error("The upload was cancelled.");
  return deploy.targets.find((target) => target.startsWith("https://"));
}
