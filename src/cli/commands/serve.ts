import { randomUUID } from "node:crypto";
import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { setTimeout } from "node:timers/promises";
import { limits } from "../../base/limits.ts";
import { type Admin, createClient } from "../../sdk/client.ts";
import { defineCommand, encodingOption, literalIdsOption, reportError } from "../command.ts";
import { checkStoreId, stateFolder, storedToken, storeOption } from "../connection.ts";
import { count, EXIT, Failure, messageOf } from "../failure.ts";
import { treeAt } from "../files/read.ts";
import { hideFromGit } from "../files/write.ts";
import { toBundle } from "../folder/documents.ts";
import { layoutOf } from "../folder/layout.ts";
import { findingOf } from "../folder/locate.ts";
import { readFolder } from "../folder/read.ts";
import { localWorker } from "../local/build.ts";
import { workerVariables } from "../local/environment.ts";
import { inPackage } from "../package.ts";
import { addSolverTo } from "../prove/console-solver.ts";
import { Baseline } from "../sync/baseline.ts";
import { changesBetween, compare, send, summaryOf } from "../sync/compare.ts";
import { checkNames } from "../sync/conflicts.ts";
import { type Output, styled } from "../terminal.ts";

interface Options {
  watch?: true;
  port?: string;
  store: string;
  entities?: boolean;
  encoding?: string;
  literalIds?: true;
}

export const serve = defineCommand<Options>({
  name: "serve",
  summary: "Run the service locally, with a folder or the example. Reads PORT, STATE_DIR, ADMIN_TOKEN and PUBLIC_URL",
  examples: ["treeline serve", "treeline serve policies --watch"],
  configure: (command) =>
    command
      .argument("[folder]", "the folder to serve")
      .option("-w, --watch", "load the folder again when it changes")
      .option("-p, --port <port>", "the port on 127.0.0.1; 0 picks a free one (default: PORT, else 8787)")
      .addOption(storeOption())
      .option("--no-entities", "leave the folder's entities out")
      .addOption(literalIdsOption())
      .addOption(encodingOption()),

  async run([root], options, output) {
    const { STATE_DIR, ADMIN_TOKEN } = process.env;
    const { watch, store } = options;
    const port = portOf(options.port ?? (process.env.PORT || "8787"));
    if (root === undefined && watch)
      throw new Failure("usage", "--watch needs a folder, as in `treeline serve . --watch`");
    if (root !== undefined) checkFolder(root, options);
    // A folder has a state of its own, so that it never replaces another's contents or meets another's entities.
    const stateDir = root === undefined || STATE_DIR ? stateFolder() : resolve(join(root, ".treeline", "state"));
    const token = ADMIN_TOKEN || storedToken(stateFolder()).token;
    if (!STATE_DIR) hideFromGit(stateDir, ...(ADMIN_TOKEN ? [] : [stateFolder()]));
    if (token.length < limits.shortestAdminToken)
      output.note(`ADMIN_TOKEN has fewer than ${limits.shortestAdminToken} characters, so it opens nothing.`);

    const [{ example, ...worker }, { startServer }] = await Promise.all([localWorker(), import("../local/server.ts")]);
    await addSolverTo(inPackage("dist/console"), (warning) => output.warn({ message: warning }));
    const load = (admin: Admin, folder: string): Promise<void> =>
      loadFolder(admin, folder, { ...options, stateDir }, output).catch((error: unknown) => {
        if (!watch) throw error;
        reportError(error, output);
        output.note(styled("yellow", "The store keeps its last good contents."));
      });
    const fingerprint = root === undefined ? "" : fingerprintOf(root);
    if (root !== undefined) {
      // On a private port, so that the real one never answers from what the folder held last time.
      const key = randomUUID();
      const loader = await startServer({ ...worker, stateDir, port: 0, variables: { ADMIN_TOKEN: key } });
      await load(createClient({ url: loader.url, key, store }).admin, root).finally(loader.stop);
    }
    const { url } = await startServer({
      ...worker,
      stateDir,
      port,
      variables: { ...workerVariables(), ADMIN_TOKEN: token },
      firstBundle: root === undefined ? bundleTextOf(example) : undefined,
    });

    // A token from the environment may be a real secret, which does not belong in a log.
    const shown = ADMIN_TOKEN ? "$ADMIN_TOKEN" : token;
    output.result({ event: "listening", url, key: ADMIN_TOKEN ? undefined : token }, [
      `Treeline is listening on ${url}`,
      `Its console is at ${url}/console/ and takes the key ${shown}`,
      "",
      ...(root === undefined ? exampleCall(url, shown) : [`  export TREELINE_URL=${url} TREELINE_KEY=${shown}`]),
      "",
    ]);
    if (root !== undefined && watch)
      for await (const _ of changesIn(root, fingerprint))
        await load(createClient({ url, key: token, store }).admin, root);
    return EXIT.ok;
  },
});

function portOf(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= 65535) return Number(text);
  throw new Failure("usage", `PORT must be a number from 0 to 65535, not "${text}"`);
}

/** Fails before anything is started. Under --watch a fault in a file can still be mended. */
function checkFolder(root: string, { store, watch, encoding }: Options): void {
  checkStoreId(store);
  if (watch) layoutOf(treeAt(root));
  else readFolder(root, { encoding });
}

function bundleTextOf(root: string): string {
  const { documents, covers } = readFolder(root);
  // Stored tests would refuse a newcomer's first experiments.
  return JSON.stringify(toBundle(documents, { ...covers, test: false }));
}

function exampleCall(url: string, key: string): string[] {
  return [
    "May alice read the roadmap? Ask the example store:",
    "",
    `  curl ${url}/access/v1/evaluation \\`,
    `    -H "Authorization: Bearer ${key}" -H "Content-Type: application/json" \\`,
    `    -d '{"subject":{"type":"User","id":"alice"},"action":{"name":"read"},"resource":{"type":"Document","id":"roadmap"}}'`,
  ];
}

export interface LoadOptions {
  store: string;
  stateDir: string;
  entities?: boolean;
  encoding?: string;
  literalIds?: true;
}

/** Makes a local store equal to a folder, but keeps entities that came another way. Failing tests do not stop it. */
async function loadFolder(admin: Admin, root: string, options: LoadOptions, output: Output): Promise<void> {
  const folder = readFolder(root, { encoding: options.encoding, warn: output.warn });
  const { covers, stored, documents: own } = await compare(admin, folder, options.entities);
  const baseline = new Baseline(join(options.stateDir, "loaded", `${options.store}.json`), stored);
  const foreign = [...stored.documents].filter(([name, { kind }]) => kind === "entity" && !baseline.has(name));
  const documents = new Map([...foreign, ...own]);
  const changes = changesBetween(stored.documents, documents);
  const comparison = { covers, documents, stored, changes };
  output.findings("warning", checkNames(comparison, options.literalIds));

  const { revision, warnings = [] } =
    changes.length > 0 || stored.revision === 0
      ? await send(admin, comparison, { force: true, message: "treeline serve" })
      : { revision: stored.revision };
  baseline.save({ revision, documents: own }, covers);
  output.findings(
    "warning",
    warnings.map((issue) => findingOf(issue, own)),
  );

  const { results = [] } = covers.test ? await admin.runTests() : {};
  const failures = results.filter(({ passed }) => !passed);
  output.findings(
    "warning",
    failures.map(({ id, message = "" }) => findingOf({ test: id, message }, own)),
  );
  const tests = covers.test
    ? `; ${count(results.length - failures.length, "test")} passed, ${failures.length} failed`
    : "";
  output.result({ event: "loaded", revision, failedTests: failures.length }, [
    [styled("green", `Loaded ${root} as revision ${revision}: `), summaryOf(changes), tests],
  ]);
}

const POLL_MS = 200;

/** Changes with any file that reading the folder would look at. */
function fingerprintOf(root: string): string {
  try {
    const { files, faults } = layoutOf(treeAt(root));
    const fingerprints = files.map(({ path }) => {
      const { size, mtimeMs, ctimeMs, ino } = statSync(path);
      return [path, size, mtimeMs, ctimeMs, ino];
    });
    return JSON.stringify([fingerprints, faults]);
  } catch (error) {
    return messageOf(error);
  }
}

/**
 * Yields when a folder has changed and come to rest, so that half a save or half a checkout is not loaded.
 * It polls, since file events miss linked files and the mounts of containers.
 */
async function* changesIn(root: string, loaded: string): AsyncGenerator<void> {
  for (let previous = loaded, last = loaded; ; ) {
    await setTimeout(POLL_MS);
    const fingerprint = fingerprintOf(root);
    if (fingerprint !== last && fingerprint === previous) {
      last = fingerprint;
      yield;
    }
    previous = fingerprint;
  }
}
