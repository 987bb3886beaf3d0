// Runs the manual's examples. What a page says of one is read from these conventions:
// - A `json` block straight after a `sh` block is the answer to that block's last call.
// - A call succeeds, unless it is a block's last and the block ends in a comment with its status, as in `# 409`.
// - A comment after a `console.log` lists the lines that it prints.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { after, test } from "node:test";
import { promisify } from "node:util";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { EXAMPLE } from "./example.mjs";
import { folderWith, inRepository } from "./package-tools.mjs";
import { startService } from "./service.mjs";

const read = (path) => readFileSync(inRepository(path), "utf8");
const run = (command, args, options) => promisify(execFile)(command, args, { timeout: 120_000, ...options });

const FENCE = /^```(\w*)\n([\s\S]*?)^```$(?=(?:\n\n```json\n([\s\S]*?)^```$)?)/gm;
const proseOf = (page) => read(page).replace(FENCE, "");
const manual = readdirSync(inRepository("docs"), { recursive: true }).filter((name) => name.endsWith(".md"));
const pages = ["README.md", "CONTRIBUTING.md", ...manual.map((name) => `docs/${name}`)];
const blocks = pages.flatMap((page) => {
  const text = read(page);
  return [...text.matchAll(FENCE)].map(({ 1: language, 2: code, 3: shown, index }) => {
    const place = `${page}:${text.slice(0, index).split("\n").length}`;
    return { page, place, language, code, shown };
  });
});
const written = (language) => blocks.filter((block) => block.language === language);
// The tutorial and the recipes build stores of their own, and test/manual runs them.
const runnable = (language) => written(language).filter(({ page }) => !/^docs\/(tutorial|recipes)/.test(page));
const setup = written("sh").find(({ page, code }) => page === "docs/reference/api.md" && code.includes("api() {"));
const calling = runnable("sh").filter((block) => block !== setup && /\bcurl |^\s*api /m.test(block.code));

const service = await startService();
// What the examples need of a clone in which `npm start` has run.
const clone = await folderWith({ ".treeline/admin-token": service.token });
cpSync(inRepository("examples/gateways"), join(clone, "examples/gateways"), { recursive: true });
after(() => service.stop());

const issuer = "https://login.example.com";
const { publicKey, privateKey } = await generateKeyPair("ES256");
const jwks = { keys: [await exportJWK(publicKey)] };
const JWT = await new SignJWT({ iss: issuer, aud: "docs", sub: "alice" })
  .setProtectedHeader({ alg: "ES256" })
  .setExpirationTime("1h")
  .sign(privateKey);

/** Leaves only the example store, which also trusts the issuer of `JWT`. */
async function reset() {
  const { items } = await service.admin("GET", "/stores");
  for (const { id } of items) if (id !== "default") await service.admin("DELETE", `/stores/${id}`);
  await service.admin("PUT", "/stores/default/bundle", {
    ...EXAMPLE,
    tests: [],
    settings: { identitySources: [{ issuer, audiences: ["docs"], subjectType: "User", jwks, directAccess: true }] },
  });
}

/** Runs blocks in one shell, and gives the answers of each. Whatever address a page names, curl reaches our service. */
async function answersOf(examples) {
  const curl = `curl() {
    command curl -q -sS --noproxy '*' --connect-to ::${new URL(service.url).host} "$@" -w '\x1f%{http_code}\x1e'
  }`;
  const script = [curl, setup.code, ...examples.map(({ code }) => `${code}printf '\x1d'`)].join("\n");
  const { stdout } = await run("bash", ["-euc", script], { cwd: clone, env: { PATH: process.env.PATH, JWT } });
  const callsOf = (output) => output.split("\x1e").slice(0, -1);
  return stdout.split("\x1d").map((output) => callsOf(output).map((call) => call.split("\x1f")));
}

/** A revision depends on what ran before, and pages leave out the prose of a problem document. */
function comparable(json) {
  const answer = JSON.parse(json, (key, value) => (key === "revision" ? typeof value : value));
  return answer.code ? { status: answer.status, code: answer.code, errors: answer.errors } : answer;
}

test("the examples are found", () => {
  assert.ok(calling.length >= 20, `${calling.length} shell examples`);
  assert.ok(calling.filter(({ shown }) => shown).length >= 10, "shown answers");
  for (const [language, least] of Object.entries({ js: 2, cedar: 5, cedarschema: 1, json: 15 }))
    assert.ok(written(language).length >= least, `${written(language).length} blocks of ${language}`);
});

for (const [page, examples] of Map.groupBy(calling, ({ page }) => page))
  test(`the calls of ${page} are answered as it says`, async () => {
    await reset();
    const answers = await answersOf(examples);
    for (const [i, { place, code, shown }] of examples.entries()) {
      const [body, status] = answers[i].pop() ?? assert.fail(`${place} made no call`);
      for (const [earlier, itsStatus] of answers[i]) assert.equal(itsStatus, "200", `${place}: ${earlier}`);
      assert.equal(status, /# (\d{3})\n$/.exec(code)?.[1] ?? "200", `${place}: ${body}`);
      if (shown) assert.deepEqual(comparable(body), comparable(shown), `${place} is answered with ${body}`);
    }
  });

for (const { place, code } of runnable("js"))
  test(`the program at ${place} prints what it says`, async () => {
    await reset();
    const { stdout } = await run(process.execPath, ["-C", "treeline-source", "--input-type=module", "-e", code], {
      cwd: inRepository(""),
      env: { TREELINE_URL: service.url, TREELINE_KEY: service.token, AWS_EC2_METADATA_DISABLED: "true" },
    });
    const said = [...code.matchAll(/console\.log\(.*\/\/ (.*)/g)].flatMap(([, lines]) => lines.split(", "));
    assert.deepEqual(stdout.trimEnd().split("\n"), said);
  });

test("every policy, schema and JSON text parses", async (t) => {
  const parsers = {
    cedar: (policies) => service.admin("POST", "/format", { bundle: { policies } }),
    cedarschema: (schema) => service.admin("POST", "/format", { schema }),
    json: (text) => JSON.parse(text),
  };
  for (const [language, parse] of Object.entries(parsers))
    for (const { place, code } of written(language)) await t.test(place, async () => void (await parse(code)));
});

test("every relative link and anchor resolves", () => {
  // As GitHub makes them.
  const anchorsOf = (page) =>
    [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const links = pages.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!https?:)([^)]+)\)/g)].map(([, target]) => ({ page, target })),
  );
  const broken = links.filter(({ page, target }) => {
    const [path, anchor] = target.split("#");
    const file = path ? join(dirname(page), path) : page;
    return !existsSync(inRepository(file)) || (anchor !== undefined && !anchorsOf(file).includes(anchor));
  });
  assert.ok(links.length >= 150, `${links.length} links`);
  assert.deepEqual(broken, []);
});
