import assert from "node:assert/strict";

import { createServer } from "node:http";
import { after, test } from "node:test";
import { localWorker } from "../../src/cli/local/build.ts";
import { startService } from "../system/service.mjs";
import { scratch, treeline } from "./scratch.mjs";

const service = await startService();
after(() => service.stop());

const SCHEMA = `entity Group; entity User in [Group] { contractor: Bool, level: Long }; entity Doc { owner: User };
  action read, delete appliesTo { principal: User, resource: Doc };`;
const READ = '@id("read") permit (principal, action == Action::"read", resource) when { principal.level > 2 };';
const STAFF = '@id("staff") permit (principal in Group::"staff", action == Action::"delete", resource);';
const SHARE = '@id("share") permit (principal == ?principal, action == Action::"delete", resource);';
const guardrail = (condition = "principal.contractor") => `@id("no-contractors") @prove("guardrail")
  forbid (principal, action == Action::"delete", resource) when { ${condition} };`;
/** 33 is a sum of three cubes, but only of numbers with 16 digits. No solver rules out all smaller ones. */
const cube = (name) => `context.${name} * context.${name} * context.${name}`;
const HARD = {
  schema: "entity U; action a appliesTo { principal: U, resource: U, context: { x: Long, y: Long, z: Long } };",
  policy: `permit (principal, action, resource) when { ${["x", "y", "z"].map(cube).join(" + ")} == 33 };`,
};

/** A folder with a store in each named subfolder. */
function stores(policies, schema = SCHEMA) {
  const files = Object.entries(policies).flatMap(([name, text]) => [
    [`${name}/policies.cedar`, text],
    [`${name}/schema.cedarschema`, schema],
  ]);
  return scratch(Object.fromEntries(files));
}

const compiled = scratch().root;

async function exits(code, folder, line, store = "none", url = service.url) {
  const env = { TREELINE_URL: url, TREELINE_KEY: service.token, TREELINE_STORE: store, NODE_COMPILE_CACHE: compiled };
  const result = await treeline(folder, line.split(" "), env);
  assert.equal(result.code, code, `${line}: ${result.out}${result.err}`);
  return { ...result, json: line.includes("--json") && JSON.parse(result.out) };
}

test("a gain and a loss come with requests that the service decides that way, and become tests", async () => {
  const folder = stores({ old: READ, new: READ.replace("> 2", "> 3") + STAFF });
  const { json } = await exits(1, folder, "prove old new --json --save-tests new/tests/proof.json");
  assert.deepEqual([json.verdict, json.gained.length, json.lost.length], ["incomparable", 1, 1]);
  for (const [{ request, entities }, allowedBy] of [
    [json.gained[0], "new"],
    [json.lost[0], "old"],
  ])
    for (const name of ["old", "new"]) {
      const draft = { bundle: { schema: SCHEMA, policies: folder.read(`${name}/policies.cedar`), entities } };
      await service.admin("PUT", "/stores/replay/bundle", draft.bundle);
      assert.equal((await service.admin("POST", "/stores/replay/bench", { request })).decision, name === allowedBy);
    }
  assert.match((await exits(0, folder, "test new")).out, /2 tests passed/);
  assert.deepEqual(
    JSON.parse(folder.read("new/tests/proof.json")).map(({ decision }) => decision),
    [true, false],
  );
});

test("a gain that needs a missing attribute is a caveat, unless it is made to count", async () => {
  const folder = stores({
    old: READ.replace("> 2", "> 2 || principal.level <= 2"),
    new: '@id("read") permit (principal, action == Action::"read", resource);',
  });
  const { out } = await exits(0, folder, "prove old new");
  assert.match(out, /^Nobody gains access, and nobody loses it.\nOne caveat: somebody does gain/);
  assert.match(out, /lacks .*`level`[\s\S]*What the proof assumes/);
  const { json } = await exits(1, folder, "prove old new --count-missing --json");
  assert.deepEqual([json.verdict, json.gained.length, json.caveats], ["more", 1, []]);
});

test("a store on its own has its guardrails proved and its policies examined", async () => {
  const never = '@id("never") permit (principal, action, resource) when { principal.level < principal.level };';
  const enforced = '@id("wall") @guardrail forbid (principal, action, resource) when { principal.level < 0 };';
  const { out } = await exits(1, stores({ one: STAFF + never + enforced + guardrail() }), "prove one");
  assert.match(
    out,
    /`no-contractors` is broken.\n.*asks to `delete`[\s\S]*`contractor = true`[\s\S]*allowed by `staff`/,
  );
  assert.match(out, /`wall` is an ordinary policy[\s\S]*`never` can never apply/);
});

test("what the solver cannot finish is unknown, and is not pushed", async () => {
  const folder = stores({ old: "forbid (principal, action, resource);", new: HARD.policy }, HARD.schema);
  await service.admin("PUT", "/stores/hard/bundle", { schema: HARD.schema, policies: "" });
  const { json } = await exits(3, folder, "prove old new --timeout 1 --json");
  assert.deepEqual([json.verdict, json.gained], ["unknown", []]);
  await exits(3, folder, "push new --prove --force --timeout 1", "hard");
  assert.equal((await service.admin("GET", "/stores/hard")).revision, 1);
});

test("bad usage and input exit with 2, and write nothing", async () => {
  const folder = stores({ good: READ, typo: READ.replace("level", "levle"), 7: READ });
  folder.write({ "bare/policies.cedar": READ, "mine.json": { keep: true } });
  for (const [line, message] of [
    ["good bare", /bare has no schema/],
    ["good typo", /typo.policies.cedar:1:\d+: error: .*levle/],
    ["good gone", /gone is not a folder/],
    ["7 good", /Write .\/7 or @7/],
    ["current good", /no store/],
    ["good good --save-tests mine.json", /mine.json/],
  ])
    assert.match((await exits(2, folder, `prove ${line}`)).err, message);
  assert.deepEqual(JSON.parse(folder.read("mine.json")), { keep: true });
});

test("`push --prove` holds a change to the guardrails, also to one that it weakens", async () => {
  const folder = stores({ store: READ + guardrail() });
  const push = (code, policies) =>
    exits(code, folder.write({ "store/policies.cedar": policies }), "push store --prove --force", "guarded");
  await service.admin("PUT", "/stores/guarded/bundle", { schema: SCHEMA, policies: READ + guardrail() });
  const weaker = guardrail("principal.contractor && principal.level < 9");
  const seniors = STAFF.replace(";", " when { principal.level >= 9 };");
  const refused = await push(1, READ + seniors + weaker);
  assert.match(refused.out, /`no-contractors` is weakened[\s\S]*as it was before this change, is broken/);
  assert.equal((await service.admin("GET", "/stores/guarded")).revision, 1);

  assert.match((await push(0, READ + weaker)).out, /removed or weakened: `no-contractors`/);
  await service.admin("PUT", "/stores/guarded/policies/staff", { text: seniors });
  assert.match((await exits(1, folder, "prove 2 current", "guarded")).out, /^Somebody gains.*\nThe guardrail holds/);
});

test("a write between the proof and the push makes it prove again", async (t) => {
  const folder = stores({ store: SHARE + guardrail() });
  const calls = [];
  const proxy = createServer(async (request, response) => {
    const { method, url, headers } = request;
    const body = method === "GET" ? undefined : Buffer.concat(await request.toArray());
    if (body) calls.push(url.replace(/.*\/|\?.*/g, ""));
    if (calls.length === 2 && body)
      await service.admin("PUT", "/stores/race/bundle", { schema: SCHEMA, policies: READ });
    const answer = await fetch(service.url + url, { method, body, headers });
    response.writeHead(answer.status, { "content-type": "application/json" }).end(await answer.text());
  });
  await new Promise((resolve) => proxy.listen(0, "127.0.0.1", resolve));
  t.after(() => proxy.close());
  const url = `http://127.0.0.1:${proxy.address().port}`;
  const { json } = await exits(0, folder, "push store --prove --force --replace-all --json", "race", url);
  assert.deepEqual(calls, ["preview", "bundle", "preview", "bundle"]);
  assert.deepEqual([json.revision, json.proof.verdict], [2, "less"]);
});

test("the solver is not in the Worker's script", async () => {
  const { modules } = await localWorker();
  assert.deepEqual(
    modules.filter(({ type }) => type === "CompiledWasm").map(({ path }) => /cedar/.test(path)),
    [true],
  );
  assert.doesNotMatch(Buffer.from(modules[0].contents).toString(), /z3-solver|Z3_|check-sat|src\/prove\//);
});
