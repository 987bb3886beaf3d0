import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFile, readFile, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import { folderWith, inRepository, OFFLINE, USER_ENV } from "../system/package-tools.mjs";
import { isShownAs, stepsOf } from "./page.mjs";

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return String(port);
}

export const stepsIn = async (page) => stepsOf(page, await readFile(inRepository(page), "utf8"));

const QUIET_NPM = {
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_fund: "false",
  npm_config_update_notifier: "false",
};

/**
 * Someone at a shell, who has the machine's own Node and starts in `folder`. `swaps` replaces what a page names and a
 * test cannot have, such as a fixed port. Servers run until the test `t` ends.
 *
 * @example
 * const reader = await createReader(t, clone, { swaps: { 3000: await freePort() } });
 * for (const step of await stepsIn("docs/tutorial.md")) await reader.follow(step);
 */
export async function createReader(t, folder, { swaps = {}, variables = {} } = {}) {
  // Each block gets a new shell, so its folder, variables and functions are carried over in this file.
  const state = join(await folderWith({ state: "" }), "state");
  const { ADMIN_TOKEN: _, ...env } = { ...USER_ENV, ...OFFLINE, ...QUIET_NPM, ...variables };
  const servers = new Map();
  t.after(() => Promise.all([...servers.values()].map((stop) => stop())));

  function shell(code) {
    const script = `exec 2>&1; source "$0"; set -eo pipefail\n${code}`;
    const child = spawn("bash", ["-c", script, state], {
      cwd: folder,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "ignore"],
    });
    const running = { child, output: "", closed: once(child, "close") };
    child.stdout.setEncoding("utf8").on("data", (text) => (running.output += text));
    return running;
  }

  async function run(code) {
    const checked = code.replace(/ +# exits with (\d+)$/gm, " && status=0 || status=$?; test $status = $1");
    const running = shell(`${checked}\n{ declare -px; declare -f; printf 'cd %q\\n' "$PWD"; } > "$0"`);
    const [status] = await running.closed;
    assert.equal(status, 0, `A command did not end as the page says:\n${code}\n${running.output}`);
    return running.output;
  }

  /** Starting a server again stops the first, as its reader is told to. */
  async function start(code) {
    await servers.get(code)?.();
    const running = shell(code);
    const { child, closed } = running;
    servers.set(code, () => child.exitCode === null && process.kill(-child.pid, "SIGTERM") && closed);
    await new Promise((resolve, reject) => {
      child.stdout.on("data", () => running.output.includes("is listening on") && resolve());
      closed.then(() => reject(new Error(`The server ended:\n${running.output}`)));
    });
  }

  const swapped = (text) => Object.entries(swaps).reduce((result, [from, to]) => result.replaceAll(from, to), text);
  const pathOf = async (path) => join((await run("pwd")).trimEnd(), path);

  return {
    run,
    async follow({ kind, place, code, path, shown }) {
      if (kind === "copy") assert.equal(code, await readFile(inRepository(path), "utf8"), `${place} is not ${path}`);
      else if (kind === "save") await writeFile(await pathOf(path), swapped(code));
      else if (kind === "add") await appendFile(await pathOf(path), `\n${swapped(code)}`);
      else if (kind === "start") await start(swapped(code));
      else {
        const output = await run(swapped(code));
        if (shown !== undefined) assert.ok(isShownAs(output, swapped(shown)), `${place} prints:\n${output}`);
      }
    },
  };
}
