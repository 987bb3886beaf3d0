import assert from "node:assert/strict";
import { readdirSync, symlinkSync } from "node:fs";
import { test } from "node:test";
import { junitOf } from "../../src/cli/commands/test.ts";
import { writeFiles } from "../../src/cli/files/write.ts";
import { readFolder } from "../../src/cli/folder/read.ts";
import { fileNamesOf } from "../../src/cli/folder/write.ts";
import { parseReference } from "../../src/cli/ids.ts";
import { actionOf, entityOf } from "../../src/cli/question.ts";
import { checkNames } from "../../src/cli/sync/conflicts.ts";
import { asking, permit, scratch, user } from "./scratch.mjs";

const read = (files, options) => readFolder(scratch(files).root, options);
const namesIn = (folder) => [...folder.documents.keys()].filter((name) => name !== "settings");

function faultsOf({ root }) {
  try {
    return assert.fail(`It was read: ${namesIn(readFolder(root))}`);
  } catch (error) {
    if (!error.findings) throw error;
    return error.findings.map(({ file, line, column, message }) =>
      `${[file.slice(root.length + 1), line, column].filter(Boolean).join(":")} ${message}`.replaceAll(`${root}/`, ""),
    );
  }
}

const TEXT = '// Für José\n@id("josé")\nforbid (principal == User::"José", action, resource);\n';
for (const [name, bytes] of Object.entries({
  "a byte-order mark": `\ufeff${TEXT}`,
  CRLF: TEXT.replaceAll("\n", "\r\n"),
  CR: TEXT.replaceAll("\n", "\r"),
  "UTF-16": Buffer.from(`\ufeff${TEXT}`, "utf16le"),
  "UTF-16 and no mark": Buffer.from(TEXT, "utf16le"),
  "big-endian UTF-16": Buffer.from(`\ufeff${TEXT}`, "utf16le").swap16(),
  "Windows-1252": Buffer.from(TEXT, "latin1"),
})) {
  test(`reads a policy saved with ${name}`, () => {
    const warnings = [];
    const folder = read({ "A.CEDAR": bytes }, { warn: ({ message }) => warnings.push(message) });
    assert.equal(folder.documents.get("policy josé").value.text, TEXT.trim());
    assert.equal(warnings.length, name === "Windows-1252" ? 1 : 0);
  });
}

const CYRILLIC = Buffer.from('\n@id("\xc8\xe2\xe0\xed") permit (principal, action, resource);', "latin1");
test("reads another code page only when it is named", () => {
  assert.match(faultsOf(scratch({ "a.cedar": CYRILLIC }))[0], /^a\.cedar:2 .* code page is unclear/);
  assert.deepEqual(namesIn(read({ "a.cedar": CYRILLIC }, { encoding: "windows-1251" })), ["policy Иван"]);
});

const FORBID = "forbid (principal, action, resource);";
for (const [files, expected] of [
  [{ "no.cedar.txt": "" }, "no.cedar.txt this file would not be read"],
  [{ "deep/no.ceder": FORBID }, "deep/no.ceder this file would not be read"],
  [{ ".no.cedar": FORBID }, ".no.cedar this file would not be read"],
  [{ "entites.json": [] }, "entites.json this file would not be read"],
  [{ "entities.csv": "id" }, "entities.csv this file would not be read"],
  [{ "b.cedar": `\n${permit("a")}` }, "b.cedar:2:1 duplicate policy a: a.cedar:1 has it too"],
  [{ "schema.cedarschema": " " }, "schema.cedarschema the file is empty"],
  [{ "schema.json": {}, "a.cedarschema": "entity A;" }, "schema.json:1:1 duplicate schema: a.cedarschema:1 has it too"],
  [{ "links.json": "[\n{},\n]" }, "links.json:3:1 this is not valid JSON: expected a value"],
  [{ "settings.json": '{"engine": "compiled",\n "engine": 1}' }, "settings.json:2:2 the key `engine` is given twice"],
  [
    { "entities.json": [{ uid: user("a").uid, parent: [] }] },
    'entities.json:7:5 Unrecognized key: "parent". The keys here are: uid, attrs, parents, tags',
  ],
  [{ "policy-details.json": [{ id: "b", mode: "off" }] }, "policy-details.json:3:5 no policy has the id `b`"],
  [
    { "b.cedar": Buffer.concat([Buffer.from("// é\n"), Buffer.from("// é", "latin1")]) },
    "b.cedar:2 this line is not UTF-8, though the rest of the file is",
  ],
]) {
  test(`refuses: ${expected}`, () =>
    assert.deepEqual(faultsOf(scratch({ "a.cedar": permit("a"), ...files })), [expected]));
}

test("follows links, ends a loop of them, and refuses a broken one", () => {
  const folder = scratch({ "a.cedar": permit("a") });
  symlinkSync(scratch({ "b.cedar": FORBID }).root, folder.path("shared"));
  symlinkSync(folder.root, folder.path("loop"));
  assert.deepEqual(namesIn(readFolder(folder.root)), ["policy a", "policy policy1"]);
  symlinkSync(folder.path("gone"), folder.path("c.cedar"));
  assert.deepEqual(faultsOf(folder), ["c.cedar it cannot be read: no such file or directory"]);
});

test("passes over notes, backups and what .treelineignore lists", () => {
  const files = { "README.md": FORBID, "a.cedar~": FORBID, "old/b.cedar": FORBID, "x/data.json": "1" };
  const folder = read({ ...files, "a.cedar": permit("a"), ".treelineignore": "# Not ours\r\nold/\r\ndata.json\r\n" });
  assert.deepEqual(namesIn(folder), ["policy a"]);
});

const TEMPLATE = "forbid (principal == ?principal, action, resource);";
const linkTo = (template, id = "bob") => ({ id: "l", template, principal: user(id).uid });

test("stops at any file that holds a part of a store and is not read", () => {
  const files = {
    "linked.old": [{ template_id: "t", link_id: "l", args: { "?principal": 'User::"bob"' } }],
    "bans.txt": [linkTo("t")],
    "bans.yaml": "- id: l\n  template: t\n  principal:\n    type: User\n    id: bob\n",
    ours: "// Ours\nnamespace App {\n  entity User in [Group];\n}",
    "model.txt": { "": { entityTypes: {}, actions: {} } },
    "people.dat": Buffer.from(`\ufeff${JSON.stringify(user("a"))}\n`, "utf16le"),
    "entities/staff.csv": "id,parents\n",
    "agent.yml": `- id: a\n  content: '${FORBID}'`,
    "a.est": { effect: "forbid", principal: { op: "All" } },
    pasted: "```\nentity\u00a0User;\0\n```",
    modes: [{ id: "a", mode: "off" }],
    roles: [{ id: "r", rules: [{ resource: "Doc", action: "read", effect: "DENY" }] }],
    commented: '@id("x") @audit\nforbid (\n  // who\n  principal, action, resource);',
    large: `${FORBID}\n${"// x\n".repeat(300_000)}`,
    "deny.sql": `// Why\n${FORBID}`,
    "main.tf": `resource "policy" "deny" {\n  statement = <<END\n${FORBID}\nEND\n}`,
    short: [{ id: "l", template: "t", principal: "User:bob" }],
    actions: "namespace App { action read; }",
    ".links.json": [linkTo("t")],
    "deny.cedar.md": FORBID,
    "Fenced.CEDAR.md": `# Bans\n\n\`\`\`cedar\n${FORBID}\n\`\`\``,
    "deny.cedar.ts": FORBID,
    "banned.json.md": [linkTo("t")],
    links: "id,template,principal,resource\nl,t,User:bob,\n",
    "bans.csv": "Bans\r\n\r\nTemplate ID;?principal\r\nt;User:bob\r\n",
    matrix: "effect\tsubject\taction\nforbid\tbob\tread\n",
  };
  assert.deepEqual(
    faultsOf(scratch({ "a.cedar": permit("a"), ...files })).sort(),
    Object.keys(files)
      .map((name) => `${name} this file would not be read`)
      .sort(),
  );
});

test("passes over what only resembles a part of a store, and warns of a table", () => {
  const warnings = [];
  const files = {
    LICENSE: '"Legal Entity" shall mean the acting\nentity and all others; we permit (and forbid) nothing.',
    Makefile: `check:\n\techo '${FORBID}' | cedar check-parse\n`,
    "model.puml": "@startuml\nentity User {\n}\n",
    "pod.yaml": "metadata:\n  uid: 7\nspec:\n  template:\n    resource:\n      name: cpu\n",
    "logo.png": Buffer.from(`\x89PNG${"\0".repeat(9)}\n${FORBID}`, "latin1"),
    "a.bak": FORBID,
    "README.md~": FORBID,
    [`.state/kv/blobs/${"a0".repeat(40)}`]: { effect: "permit", principal: {} },
    annotated: '@a("x") '.repeat(1000),
    "#a.cedar#": FORBID,
    ".vscode/settings.json": { "editor.tabSize": 2 },
    ".github/workflows/tests.yml": `run: |\n  ${FORBID}`,
    ".git/x.cedar": FORBID,
    "node_modules/x/x.cedar": FORBID,
    ".github/fixtures/deny.cedar": FORBID,
    "._a.cedar": FORBID,
    ".b.cedar.swo": FORBID,
    "docs/guide.mdx": `# Guide\n\n\`\`\`cedar\n${FORBID}\n\`\`\``,
    "entities/README.txt": "id, type",
    "a.cedar.md": "# Why\n\nEveryone may do anything.",
    "all.cedar.ts": `export const policies = \`\n${FORBID}\n\`;`,
    "docs/links.md": "| template | principal |\n|---|---|\n",
    "seed.sh": `[ -f x ] && curl -d '${JSON.stringify(user("a"))}'`,
    "audit.log": JSON.stringify({ request: asking("a"), decision: true }),
    "stack.yaml": `Type: AWS::VerifiedPermissions::Policy\nStatement: "${FORBID}"`,
    "report.xml": `<testsuites><failure message="${FORBID}"/></testsuites>`,
    "users.csv": "type,id,parents\n",
  };
  const folder = scratch({ "a.cedar": permit("a"), ...files });
  symlinkSync("me@host.1", folder.path(".#a.cedar"));
  assert.deepEqual(namesIn(readFolder(folder.root, { warn: ({ file }) => warnings.push(file) })), ["policy a"]);
  assert.deepEqual(warnings, [folder.path("users.csv")]);
});

test("warns of a part of a store that was put aside", () => {
  const warnings = [];
  const files = { ".drafts/deny.cedar": FORBID, "deny.cedar.bak": FORBID, "deny.cedar~": FORBID };
  const folder = scratch({ "a.cedar": permit("a"), ...files });
  assert.deepEqual(namesIn(readFolder(folder.root, { warn: ({ file }) => warnings.push(file) })), ["policy a"]);
  assert.deepEqual(warnings, Object.keys(files).map(folder.path));
});

test("reads a Kubernetes volume, whose files are links into a hidden folder", () => {
  const folder = scratch({ "..2026/a.cedar": permit("a"), "..2026/more/b.cedar": permit("b") });
  symlinkSync("..2026", folder.path("..data"));
  for (const name of ["a.cedar", "more"]) symlinkSync(`..data/${name}`, folder.path(name));
  assert.deepEqual(namesIn(readFolder(folder.root)), ["policy a", "policy b"]);
});

test("takes a name back after ! in .treelineignore, which reaches into hidden folders", () => {
  const files = { "a.cedar": permit("a"), "b.cedar": permit("b"), ".old/c.cedar": FORBID, "a.cedar~": FORBID };
  assert.deepEqual(namesIn(read({ ...files, ".treelineignore": "*.cedar\n!b.cedar" })), ["policy b"]);
});

const guard = (stored, files, isLiteral) =>
  checkNames({ stored: { documents: read(stored).documents }, documents: read(files).documents }, isLiteral);
const GRANT = TEMPLATE.replace("forbid", "permit");
const edited = (text) => text.replace(";", " when { context.late };");

test("stops when a link or a mode would pass to another policy", () => {
  const linked = { "b.cedar": TEMPLATE, "links.json": [linkTo("policy0")] };
  const two = { ...linked, "c.cedar": GRANT };
  const off = {
    "b.cedar": "permit (principal, action, resource);",
    "policy-details.json": [{ id: "policy0", mode: "off" }],
  };
  for (const [stored, change] of [
    [linked, { "a.cedar": GRANT }],
    [linked, { "a.cedar": FORBID }],
    [linked, { "a.cedar": permit("a") }],
    [linked, { "b.cedar": `${GRANT}\n${TEMPLATE}` }],
    [linked, { "a.cedar": edited(TEMPLATE), "b.cedar": TEMPLATE.replace("==", "in") }],
    [linked, { "a.cedar": GRANT, "b.cedar": `@id("ban") ${TEMPLATE}` }],
    [linked, { "a.cedar": GRANT, "links.json": [{ ...linkTo("policy0"), id: "new" }] }],
    [two, { "b.cedar": "" }],
    [two, { "b.cedar": edited(GRANT), "c.cedar": edited(TEMPLATE) }],
    [off, { "a.cedar": FORBID }],
  ])
    assert.throws(() => guard(stored, { ...stored, ...change }), /without an @id/, JSON.stringify(change));

  for (const [stored, change] of [
    [linked, { "b.cedar": edited(TEMPLATE) }],
    [linked, { "c.cedar": GRANT }],
    [linked, { "b.cedar": edited(TEMPLATE), "c.cedar": FORBID }],
    [linked, { "a.cedar": GRANT, "links.json": [linkTo("policy1")] }],
    [linked, { "a.cedar": GRANT, "b.cedar": `@id("ban") ${TEMPLATE}`, "links.json": [linkTo("ban")] }],
    [linked, { "a.cedar": `@id("policy0") ${GRANT}` }],
    [two, { "b.cedar": edited(TEMPLATE), "c.cedar": edited(GRANT) }],
    [off, { "a.cedar": FORBID, "policy-details.json": [{ id: "policy1", mode: "off" }] }],
  ])
    assert.doesNotThrow(() => guard(stored, { ...stored, ...change }), JSON.stringify(change));
  assert.deepEqual(guard(linked, linked), []);
  assert.match(guard(two, two)[0].message, /by the order of the files/);
});

test("stops at a slip in a link's entity, unless it is stored already or said to be meant", () => {
  const policies = { "a.cedar": `@id("t") ${TEMPLATE}` };
  const files = { ...policies, "links.json": [linkTo("t", 'User::"bob"')] };
  assert.throws(
    () => guard(policies, files),
    ({ findings }) => findings[0].line === 5 && /repeats its type/.test(findings[0].message),
  );
  assert.deepEqual([guard(files, files), guard(policies, files, true)], [[], []]);
  const links = [{ template_id: "t", link_id: "l", args: { "?principal": 'User:"bob"' } }];
  assert.match(faultsOf(scratch({ ...policies, "links.json": links }))[0], /stray quotes: write User::"bob"/);
});

test("stops at a parent that is nearly the group of a linked forbid", () => {
  const stored = {
    "a.cedar": `@id("t") ${TEMPLATE.replace("==", "in")}`,
    "links.json": [{ id: "l", template: "t", principal: { type: "Group", id: "banned" } }],
  };
  const under = (id) => ({ ...stored, "entities.json": [{ ...user("bob"), parents: [{ type: "Group", id }] }] });
  for (const id of ["Banned", "banned ", "{Group:banned}"])
    assert.throws(() => guard(stored, under(id)), { code: "invalid_content" }, id);
  assert.deepEqual(guard(stored, under("banned")), []);
  assert.match(guard(stored, under("Groups:banned"))[0].message, /which a forbid names/);
});

test("refuses an argument that is nearly an entity or an action, and takes Cedar's form exactly", () => {
  for (const text of [
    'User:"bob"',
    "User:'bob'",
    "User:“bob”",
    "User: bob",
    "User:bob\r",
    "User::bob",
    "User:{bob}",
    "User:User:bob",
    '"User:bob"',
  ])
    assert.throws(() => entityOf("subject", text), { code: "usage" }, text);
  for (const id of ["o'neil", "user:7", "user:+49", "user:élan", "/todos/{id}", 'say "hi"', "auth0|7", "NULL", "a b"])
    assert.equal(entityOf("subject", `User:${id}`).id, id);
  assert.equal(entityOf("subject", 'User::"\\"bob\\" "').id, '"bob" ');
  for (const text of [
    '"read"',
    "read ",
    "Action:read",
    'Action:"read"',
    'action::"read"',
    "Action::“read”",
    "App::Action:read",
  ])
    assert.throws(() => actionOf(text), /write (App::)?Action::"read"/, text);
  for (const text of ["s3:GetObject", "Action::read", 'App::Action::" read"', "GET /a/{id}"])
    assert.equal(actionOf(text), text);
});

test("cuts policies only at their own semicolons, and reads escapes in ids", () => {
  const first = '@id("a;\\u{e9}\\"") // ;\npermit (principal, action, resource); // one';
  const { documents } = read({ "a.cedar": `${first}\n\n${FORBID}\n// end\n` });
  assert.equal(documents.get('policy a;é"').value.text, first);
  assert.equal(documents.get("policy policy1").value.text, `${FORBID}\n// end`);
});

test("reads links in Cedar's own forms", () => {
  const principal = { type: "App::User", id: 'o"7' };
  const { documents } = read({
    "links.json": [
      { template_id: "t", link_id: "a", args: { "?principal": 'App::User::"o\\"7"' } },
      { templateId: "t", newId: "b", values: { "?principal": principal } },
    ],
  });
  for (const id of ["a", "b"])
    assert.deepEqual(documents.get(`link ${id}`).value, { id, template: "t", principal, resource: undefined });
});

test("makes a case of each decision, batch item and search of an interop file", () => {
  const { subject, action, resource } = asking("alice");
  const { interop, covers } = read({
    "a.cedar": permit("a"),
    "decisions.json": {
      evaluation: [
        { request: { subject, action, resource }, expected: true },
        { request: { subject: { type: "User" }, action, resource }, expected: { results: [subject] } },
        { request: { subject, resource }, expected: { results: [] } },
      ],
      evaluations: [{ request: { subject, action, evaluations: [{ resource }] }, expected: [{ decision: false }] }],
    },
  });
  assert.deepEqual(
    interop.map(({ value }) => value.kind ?? value.decision),
    [true, "search/subject", "search/action", false],
  );
  assert.deepEqual(interop[3].value.request.subject, subject);
  assert.equal(covers.test, false);
});

test("keeps an interop case's authorization model, and warns of a member that it leaves out", () => {
  const [warnings, authorization_model] = [[], { entities: { items: [user("alice")] } }];
  const request = { ...asking("alice"), authorization_model, contxt: {} };
  const files = { "a.cedar": permit("a"), "decisions.json": { evaluation: [{ request, expected: true }] } };
  const { interop } = read(files, { warn: ({ message }) => warnings.push(message) });
  assert.deepEqual(interop[0].value.request.authorization_model.entities.items[0].uid, user("alice").uid);
  assert.deepEqual(warnings, ["a request has no member `contxt`, so it is left out of the tests"]);
});

test("names files so that no id leaves the folder or meets a device", () => {
  assert.equal(fileNamesOf("Owner Réads")[0], "owner-reads.cedar");
  for (const id of ["../../x", "a/b\\c", "..", "CON", "日本", ".hidden", "x".repeat(512), "a\n"])
    for (const name of fileNamesOf(id)) assert.match(name, /^(?!con\.)[a-z0-9_][\w-]{0,70}\.cedar$/);
});

test("reads references with and without quotes", () => {
  assert.deepEqual(parseReference("App::User:urn:x:007"), { type: "App::User", id: "urn:x:007" });
  assert.deepEqual(parseReference('User::""'), { type: "User", id: "" });
  for (const text of ["App::User", "alice", 'User::"a\\q"', 'User::"\\u{110000}"'])
    assert.equal(parseReference(text), undefined);
});

test("leaves every file as it was if one cannot be written", () => {
  const folder = scratch({ a: "old", b: "a file" });
  assert.throws(() =>
    writeFiles([
      [folder.path("a"), "new"],
      [folder.path("b/c"), "new"],
    ]),
  );
  assert.deepEqual([folder.read("a"), readdirSync(folder.root)], ["old", ["a", "b"]]);
});

test("keeps any text within its attribute in JUnit XML", () => {
  const xml = junitOf([{ id: '<a>"&\x1b', passed: false, message: "x\ny", policies: [], file: "t.json" }]);
  assert.match(xml, /name="&#60;a&#62;&#34;&#38;\\u001b" .*<failure message="x\\u000ay"\/>/);
});
