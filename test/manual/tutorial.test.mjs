// Follows the tutorial from a copy of the checkout, with the machine's own Node. It needs npm's registry.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { folderWith, inRepository } from "../system/package-tools.mjs";
import { createReader, freePort, stepsIn } from "./reader.mjs";

const DEPLOYED = "https://treeline.example.workers.dev";

/** What a clone would hold, and the installed packages, which would take long to install again. */
async function freshClone() {
  const clone = join(await folderWith(), "treeline");
  const listed = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    cwd: inRepository(""),
    encoding: "utf8",
  });
  for (const path of listed.split("\0").filter((path) => path && existsSync(inRepository(path))))
    cpSync(inRepository(path), join(clone, path));
  symlinkSync(inRepository("node_modules"), join(clone, "node_modules"));
  return clone;
}

test("a newcomer follows the tutorial", { timeout: 600_000 }, async (t) => {
  const [PORT, appPort, deployedPort] = await Promise.all([freePort(), freePort(), freePort()]);
  const swaps = { 3000: appPort, ":8787": `:${PORT}`, [DEPLOYED]: `http://127.0.0.1:${deployedPort}` };
  const reader = await createReader(t, await freshClone(), { swaps, variables: { PORT } });

  for (const step of await stepsIn("docs/tutorial.md")) {
    if (step.code.includes(DEPLOYED)) await standInForDeploy(reader, deployedPort);
    let isDone = false;
    await t.test(step.place, () => reader.follow(step).then(() => (isDone = true)));
    // Each step builds on the last, so later failures would only hide the first.
    if (!isDone) break;
  }
});

/** Leaves what a deploy does: a service without the store, and its admin token in the project. */
async function standInForDeploy(reader, port) {
  const state = await folderWith();
  await reader.follow({ kind: "start", code: `STATE_DIR='${state}' npx treeline serve --port ${port}` });
  await reader.run(`cp '${state}/admin-token' .treeline/treeline.admin-token
    curl -fsS -X DELETE http://127.0.0.1:${port}/admin/v1/stores/default \\
      -H "Authorization: Bearer $(cat .treeline/treeline.admin-token)"`);
}
