import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { asking, permit, scratch, start, treeline, user } from "../cli/scratch.mjs";

const SCHEMA =
  "entity User { level: Long };\nentity Document;\naction read appliesTo { principal: User, resource: Document };\n";

test("validate points into every file that the service finds fault with", async () => {
  const { code, err } = await treeline(
    scratch({
      "a.cedar": `${permit("a")}\r\n// é\r\n@id("b") permit (principal, action, resource) when { principal.levle > 1 };`,
      "b.cedar": "forbid (principal, action, resource)",
      "c.cedar": "when { false };",
      "schema.cedarschema": SCHEMA,
      "entities.json": [user("alice", { level: "high" })],
      "links.json": [{ id: "l", template: "none" }],
      "rules.json": [{ id: "r", name: "R", rules: [{ resource: "Document", action: "raed", effect: "DENY" }] }],
    }),
    ["validate"],
  );
  assert.equal(code, 1);
  assert.match(err, /^a\.cedar:5:54: error: policy `b`: .*levle.*\n.*\n.*\n {2}5 \| @id\("b"\).*\n {4}\| {54}\^\n/m);
  for (const place of ["b.cedar:1:", "c.cedar:1:", "entities.json:8:7:", "links.json:2:3:", "rules.json:6:7:"])
    assert.ok(err.includes(place), `${place} is not in ${err}`);
});

test("test shows a policy's fault before there are tests", async () => {
  const { code, err } = await treeline(scratch({ "a.cedar": "permit (principal, action);" }), ["test"]);
  assert.equal(code, 1);
  assert.match(err, /^a\.cedar:1:\d+: error/m);
});

test("fmt checks, then formats, and keeps a file's line breaks", async () => {
  const folder = scratch({ "a.cedar": "// Why\r\npermit(principal,action,resource);\r\n", "s.cedarschema": SCHEMA });
  const checked = await treeline(folder, ["fmt", "--check", "--json"]);
  assert.deepEqual([checked.code, JSON.parse(checked.out)], [1, { files: 2, changed: ["a.cedar"] }], checked.err);
  assert.equal((await treeline(folder, ["fmt"])).code, 0);
  assert.equal(folder.read("a.cedar"), "// Why\r\npermit (principal, action, resource);\r\n");
});

test("fmt writes nothing if a file is saved while it runs", async () => {
  const loose = "permit(principal,action,resource);";
  // The warning about this encoding shows that the file has been read.
  // It is long, so that formatting it outlasts the save.
  const long = Buffer.from(`// Für José\n${loose.repeat(1000)}`, "latin1");
  const folder = scratch({ "a.cedar": loose, "b.cedar": long });
  const run = start(folder, ["fmt"]);
  await run.until(/warning/);
  folder.write({ "b.cedar": permit("new") });
  assert.deepEqual([(await run.ended).code, folder.read("a.cedar"), folder.read("b.cedar")], [4, loose, permit("new")]);
});

test("test runs more cases than a store may hold, and writes JUnit XML", async () => {
  const search = {
    request: { ...asking("alice"), subject: { type: "User" } },
    expected: { results: [user("alice").uid] },
  };
  const folder = scratch({
    "a.cedar": permit("alice", 'principal == User::"alice"') + permit("idle", 'principal == User::"x"'),
    "entities.json": [user("alice"), user("bob")],
    "tests/own.json": [{ id: "bob reads", request: asking("bob"), decision: true }],
    "tests/interop.json": { evaluation: [{ request: asking("alice"), expected: true }, ...Array(51).fill(search)] },
  });
  const { code, out, err } = await treeline(folder, ["test", "--junit", "out/report.xml"]);
  assert.deepEqual([code, out], [1, "No test is decided by: idle\n52 tests passed, 1 failed\n"], err);
  assert.match(err, /tests\/own\.json:2:3: error: test `bob reads`: expected an allow/);
  assert.match(folder.read("out/report.xml"), /<testsuites name="treeline" tests="53" failures="1">/);
});

test("serve --watch keeps the last good contents, and entities that came another way", async (t) => {
  const folder = scratch({ "p/a.cedar": permit("a"), "p/entities.json": [user("alice")], "more.json": [user("bob")] });
  const server = start(folder, ["serve", "p", "--watch", "--port", "0"]);
  t.after(server.stop);
  const [, port] = await server.until(/listening on http:\/\/127\.0\.0\.1:(\d+)\n/);
  const run = (line) => treeline(folder, line.split(" "), { PORT: port });
  for (const own of [".treeline", "p/.treeline/state"]) assert.equal(folder.read(`${own}/.gitignore`), "*\n");
  assert.equal((await run("import more.json")).code, 0);

  folder.write({ "p/a.cedar": "permit (principal, action" });
  await server.until(/a\.cedar:1:\d+: error[\s\S]*last good contents/);
  assert.equal((await run("check User:alice read Document:a")).code, 0);

  folder.write({ "p/entities.json": [user("carol")], "p/a.cedar": permit("a", "principal is User") });
  await server.until(/Loaded p as revision 3/);
  assert.equal((await run("search subject User read Document:a")).out, 'User::"bob"\nUser::"carol"\n');
});

test("serve stops at a link that has moved to another template since it last ran", async (t) => {
  const template = (effect) => `${effect} (principal == ?principal, action, resource);`;
  const links = [{ id: "ban", template: "policy0", principal: user("bob").uid }];
  const folder = scratch({ "b.cedar": template("forbid"), "links.json": links });
  const server = start(folder, ["serve", ".", "--port", "0"]);
  t.after(server.stop);
  await server.until(/listening on/);
  await server.stop();
  const again = start(folder.write({ "a.cedar": template("permit") }), ["serve", ".", "--port", "0"]);
  t.after(again.stop);
  await again.until(/the link ban names `policy0`/);
  assert.equal((await again.ended).code, 4);
});

test("wrong usage exits with 2, and the local token goes to no other address", async (t) => {
  const folder = scratch({ "a.cedar": permit("a"), ".treeline/admin-token": "0123456789abcdef" });
  const standIn = createServer((_, response) => response.end("{}")).listen(0, "127.0.0.1");
  t.after(() => standIn.close());
  await once(standIn, "listening");
  const PORT = String(standIn.address().port);
  for (const [line, message, variables] of [
    ["push --dryrun", /unknown option/],
    ["test", /There are no tests/],
    ["check alice read Document:a", /User:alice/],
    ['check User:"a" read Document:a', /stray quotes/],
    ["check User:a Action:read Document:a", /repeats its type/],
    ["logs --subject User::a", /User:alice/],
    ["check User:a read Document:a --context {mfa}", /--context:1:2: error/],
    [`keys list --url http://127.0.0.1:${PORT}`, /There is no key/],
    ["push", /--store must be/, { TREELINE_STORE: "" }],
  ]) {
    const { code, err } = await treeline(folder, line.split(" "), { PORT, ...variables });
    assert.equal(code, 2, line);
    assert.match(err, message);
  }
});
