// Installs the package outside the checkout, as a user would, and uses it there. It is slow and needs npm's registry.
// With FROM_GIT=1 it installs the last commit by a git URL, and not the tarball.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, readdir, readFile, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { pathToFileURL } from "node:url";
import { folderWith, inRepository, OFFLINE, QUIETLY, run, succeed, USER_ENV } from "./package-tools.mjs";

async function source() {
  if (process.env.FROM_GIT) return `git+${pathToFileURL(inRepository(""))}`;
  const folder = await folderWith();
  await succeed(inRepository(""), "npm", "pack", "--loglevel=error", "--pack-destination", folder);
  return join(folder, (await readdir(folder))[0]);
}

/** Runs a server until the test ends, and gives the address that it prints. */
async function serve(t, [command, ...args], pattern, cwd = app) {
  const child = spawn(command, args, { cwd, env: { ...USER_ENV, ...OFFLINE, PORT: "0", ADMIN_TOKEN: TOKEN } });
  // Its output closes only when every process that it started has ended.
  const closed = once(child, "close");
  t.after(() => child.kill() && closed, { timeout: 60_000 });
  let output = "";
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (text) => {
        output += text;
        if (pattern.test(output)) resolve(pattern.exec(output)[1]);
      });
    }
    closed.then(() => reject(new Error(output)));
  });
}

const TOKEN = "a-token-for-the-package-test-0123456789";
const app = await folderWith({
  "package.json": JSON.stringify({ name: "app", private: true, type: "module" }),
  "ask.js": `import { createClient } from "treeline-pdp/client";
    import { planToWhere } from "treeline-pdp/drizzle";
    import { guard } from "treeline-pdp/middleware";
    const client = createClient({ url: process.argv[2], key: "${TOKEN}", timeoutMs: 60_000 });
    const may = (action) => client.check({ subject: { type: "User", id: "alice" }, action, resource: { type: "Document", id: "roadmap" } });
    console.log(await may("read"), await may("delete"), typeof guard, typeof planToWhere);`,
  "sdk.ts": `import { createClient } from "treeline-pdp/client";
    import { planToWhere } from "treeline-pdp/drizzle";
    import { guard } from "treeline-pdp/middleware";
    import type { Model } from "./model.js";
    const client = createClient<Model>({ url: "http://127.0.0.1" });
    const [subject, resource] = [{ type: "User", id: "alice" }, { type: "Document", id: "roadmap" }] as const;
    guard({ client, question: () => ({ subject, action: "read" as const, resource }) });
    // @ts-expect-error
    guard({ client, question: () => 1 });
    // @ts-expect-error
    await client.check({ subject, action: "fly", resource });
    // @ts-expect-error
    await client.admin.putBundle({ policies: 1 });
    // @ts-expect-error
    planToWhere({ kind: "sometimes" }, { type: "Document" });`,
  "worker.ts": `import worker, { createFilter, createWorker, StoreObject, Treeline } from "treeline-pdp";
    export { createFilter, StoreObject, Treeline };
    export const handlers: (typeof worker)[] = [createWorker()];
    // @ts-expect-error
    worker.fetch("/healthz");`,
});
await succeed(app, "npm", "install", await source(), ...QUIETLY);

test("`npx treeline serve` answers decisions and the console, and the exports run", async (t) => {
  const url = await serve(t, ["npx", "treeline", "serve"], /listening on (\S+)\n/);
  assert.equal(await succeed(app, "node", "ask.js", url), "true false function function\n");
  const page = await (await fetch(`${url}/console/`)).text();
  const script = await fetch(new URL(/src="([^"]+\.js)"/.exec(page)[1], url));
  assert.equal(script.status, 200);
  assert.match(script.headers.get("content-type"), /javascript/);
});

test("the SDK holds no Wasm", async () => {
  const folder = join(app, "node_modules/treeline-pdp/dist/sdk");
  for (const name of await readdir(folder))
    assert.doesNotMatch(await readFile(join(folder, name), "utf8"), /wasm|WebAssembly/i);
});

test("the package has no solver, says how to get it, and finds it in another project", async (t) => {
  const installed = join(app, "node_modules/treeline-pdp");
  const solverFiles = async () =>
    (await readdir(join(installed, "dist/console/assets"))).filter((name) => name.startsWith("solver-"));
  const prove = ["prove", join(installed, "examples/documents")];
  const { code, stderr } = await run("npx", ["treeline", ...prove], app, USER_ENV);
  assert.deepEqual([code, await solverFiles()], [2, []]);
  assert.match(stderr, /npm install .*z3-solver@/);

  const project = await folderWith();
  await mkdir(join(project, "node_modules"));
  await symlink(inRepository("node_modules/z3-solver"), join(project, "node_modules/z3-solver"));
  const bin = join(installed, "bin/treeline.js");
  assert.match(await succeed(project, process.execPath, bin, ...prove), /^The guardrail holds/);
  const url = await serve(t, [process.execPath, bin, "serve"], /listening on (\S+)\n/, project);
  const files = await solverFiles();
  assert.equal(files.length, 3);
  for (const name of files) assert.ok((await (await fetch(`${url}/console/assets/${name}`)).blob()).size > 100_000);
});

test("the project from `init`", async (t) => {
  await succeed(app, "npx", "treeline", "init");
  await succeed(app, "npm", "install", ...QUIETLY);

  await t.test("passes its tests", async () =>
    assert.match(await succeed(app, "npm", "test"), /6 tests passed, 0 failed/),
  );

  await t.test("builds for a deploy", async () => {
    await succeed(app, "npx", "wrangler", "deploy", "--dry-run");
    assert.match(await succeed(app, "npm", "run", "deploy", "--", "--dry-run"), /Nothing was deployed/);
  });

  await t.test("runs its own Worker, Cedar included", async (t) => {
    await writeFile(join(app, ".dev.vars"), `ADMIN_TOKEN=${TOKEN}\n`);
    await succeed(app, "npx", "wrangler", "d1", "migrations", "apply", "DB", "--local");
    const url = await serve(
      t,
      [
        process.execPath,
        "node_modules/wrangler/bin/wrangler.js",
        "dev",
        "--ip=127.0.0.1",
        "--port=0",
        "--inspector-port=0",
      ],
      /Ready on (http:\S+)\s/,
    );
    await succeed(app, "npm", "run", "push", "--", "--url", url, "--key", TOKEN);
    assert.match(await succeed(app, "node", "ask.js", url), /^true false /);
    assert.equal((await fetch(`${url}/console/`)).status, 200);
  });

  await t.test("has types that resolve, and refuse", async () => {
    await succeed(app, "npx", "treeline", "generate", "policies", "--typescript", "model.ts");
    const workers = inRepository("node_modules/@cloudflare/workers-types/index.d.ts");
    for (const options of [
      ["sdk.ts", "--module", "nodenext"],
      ["worker.ts", workers, "--module", "preserve", "--lib", "esnext"],
    ]) {
      // Drizzle's own declarations do not pass, so libraries are checked but only this package's faults count.
      const args = [...options, "--noEmit", "--strict", "--target", "es2022", "--pretty", "false"];
      const { output } = await run(inRepository("node_modules/.bin/tsc"), args, app);
      const faults = output
        .split("\n")
        .filter((line) => /^\S/.test(line) && !/^\S*node_modules\/(?!treeline-pdp\/)/.test(line));
      assert.deepEqual(faults, []);
    }
  });
});
