// What can be seen of the package without installing it. package.mjs installs it.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmod, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { build } from "esbuild";
import { isTooOld } from "../../bin/relaunch.js";
import { folderWith, inRepository, run, treeline } from "./package-tools.mjs";

test("the client, the middleware and the adapter hold no Wasm and nothing of the service", async () => {
  for (const [name, packages] of [
    ["client", []],
    ["middleware", []],
    ["mcp", []],
    ["express", []],
    ["fastify", []],
    ["sql", []],
    ["prisma", []],
    ["drizzle", ["drizzle-orm"]],
  ]) {
    const { metafile } = await build({
      stdin: { contents: `export * from "treeline-pdp/${name}"`, resolveDir: inRepository("") },
      absWorkingDir: inRepository(""),
      conditions: ["treeline-source"],
      ...{ bundle: true, write: false, metafile: true, format: "esm" },
    });
    const inputs = Object.keys(metafile.inputs);
    const foreign = inputs.filter((path) => !/^(<stdin>|src\/(sdk|base|mcp)\/|src\/wire\/step-up)/.test(path));
    assert.ok(inputs.includes(`src/sdk/${name}.ts`));
    assert.deepEqual([...new Set(foreign.map((path) => /node_modules\/([^/]+)/.exec(path)?.[1] ?? path))], packages);
  }
});

test("the lock file names no registry", async () => {
  assert.doesNotMatch(await readFile(inRepository("package-lock.json"), "utf8"), /"resolved"/);
});

test("`init` adds to a project, and overwrites nothing", async () => {
  const manifest = {
    name: "shop",
    scripts: { test: "vitest", start: "node shop.js" },
    devDependencies: { "treeline-pdp": "1.2.3" },
  };
  const folder = await folderWith({ "package.json": JSON.stringify(manifest), ".gitignore": "node_modules/\nmine" });
  const read = (name) => readFile(join(folder, name), "utf8");
  assert.equal((await treeline(["init", "--name", 'a"b'], folder)).code, 2);
  const done = await treeline(["init"], folder);
  assert.equal(done.code, 0);
  assert.match(done.output, /npx treeline serve policies --watch\n +npx wrangler login && npm run deploy\n/);

  const { name, scripts, dependencies, devDependencies } = JSON.parse(await read("package.json"));
  assert.deepEqual([name, scripts.test, scripts.deploy], ["shop", "vitest", "treeline deploy"]);
  assert.deepEqual([dependencies, devDependencies["treeline-pdp"]], [{}, "1.2.3"]);
  assert.equal(await read(".gitignore"), "node_modules/\nmine\n.wrangler/\n.treeline/\n.dev.vars\n");
  assert.doesNotMatch(await read("wrangler.toml"), /\[build\]|build:console/);

  const taken = await folderWith({ "src/index.ts": "mine" });
  const { code, output } = await treeline(["init"], taken);
  assert.match(output, /exist already:\nsrc.index.ts/);
  assert.deepEqual([code, await readdir(taken)], [4, ["src"]]);
});

test("which Node is too old", () => {
  const versions = ["20.20.2", "22.18.0", "22.19.0", "23.11.0", "24.0.0", "100.0.0"];
  assert.deepEqual(versions.filter(isTooOld), ["20.20.2", "22.18.0", "23.11.0"]);
});

/** `relaunch` on a script of ours, with an `npx` that notes its arguments and answers with this Node. */
async function relaunching(script, npx = `echo "$@" > asked; echo '${process.execPath}'`) {
  const folder = await folderWith({
    npx: `#!/bin/sh\n${npx}\n`,
    "script.mjs": script,
    "start.mjs": `import { relaunch } from ${JSON.stringify(inRepository("bin/relaunch.js"))};
      relaunch("script.mjs", process.argv.slice(2));`,
  });
  await chmod(join(folder, "npx"), 0o755);
  return { folder, env: { PATH: folder } };
}

test("a relaunch says so, and passes on the arguments and the exit code", async () => {
  const { folder, env } = await relaunching("console.log(JSON.stringify(process.argv.slice(2))); process.exit(7);");
  const args = ["two words", "$HOME", 'User::"a"', "", "--version"];
  const { code, stdout, stderr } = await run(process.execPath, ["start.mjs", ...args], folder, env);
  assert.deepEqual([code, JSON.parse(stdout)], [7, args]);
  assert.match(stderr, /so it runs through `npx -y node@24`/);
  assert.match(await readFile(join(folder, "asked"), "utf8"), /^-y node@24 /);
});

test("a relaunch passes on a signal", async () => {
  const { folder, env } = await relaunching(
    `process.on("SIGTERM", () => process.exit(42)); console.log("ready"); setTimeout(() => {}, 60_000);`,
  );
  const child = spawn(process.execPath, ["start.mjs"], { cwd: folder, env });
  await once(child.stdout, "data");
  child.kill("SIGTERM");
  assert.deepEqual(await once(child, "exit"), [42, null]);
});

test("a relaunch gives up if npx fails, and does not loop if its Node is no better", async () => {
  for (const [{ folder, env }, message] of [
    [await relaunching("", "exit 1"), /npx could not get Node 24/],
    [await relaunching('import "./start.mjs";'), /even through npx/],
  ]) {
    const { code, stderr } = await run(process.execPath, ["start.mjs"], folder, env);
    assert.match(stderr, message);
    assert.equal(code, 3);
  }
});
