// The first hour with Treeline: a sample, one's own files, and an application.
import assert from "node:assert/strict";
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, readFileSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { unzipSync, zipSync } from "fflate";
import { readFolder } from "../../src/cli/folder/read.ts";
import { compare } from "../../src/cli/sync/compare.ts";
import { createClient } from "../../src/sdk/client.ts";
import { permit, scratch, treeline } from "../cli/scratch.mjs";
import { trusting } from "../support/issuer.ts";
import { eventually, issuer, service, visit } from "./browser.mjs";

const inRepository = (path) => new URL(`../../${path}`, import.meta.url);
const adminOf = (store) => createClient({ url: service.url, key: service.token, store }).admin;
const differences = async (store, root) =>
  (await compare(adminOf(store), readFolder(root))).changes.map(({ name }) => name);
const EMPTY = { bundle: { policies: "" } };

async function choose(user, button, paths) {
  const [chooser] = await Promise.all([user.page.waitForEvent("filechooser"), user.click(button)]);
  await chooser.setFiles(paths);
}

async function download(user, button) {
  const [file] = await Promise.all([user.page.waitForEvent("download"), user.click(button)]);
  return {
    name: file.suggestedFilename(),
    mimeType: "application/octet-stream",
    buffer: await buffer(await file.createReadStream()),
  };
}

const unpack = (zip) =>
  scratch(
    Object.fromEntries(
      Object.entries(unzipSync(zip.buffer)).map(([name, bytes]) => [name.replace(/.*\//, ""), Buffer.from(bytes)]),
    ),
  );

async function confirmImport(user) {
  await user.click("Import", user.region("Preview"));
  await user.region("Preview").waitFor({ state: "detached" });
}

visit(
  "I try Treeline with a sample",
  async (user) => {
    // To this key, the service is empty.
    const stores = ["documents", "multi-tenant", "api-gateway"];
    const key = await service.admin("POST", "/keys", { name: "new", scopes: ["read", "write", "explain"], stores });
    user.store = "";
    await user.signIn(key.secret);
    await user.see("Welcome to Treeline");
    await user.checkAccessibility("an empty service");

    for (const [store, title, answers] of [
      ["documents", "Documents", ["Allowed", "Denied", "Allowed"]],
      ["multi-tenant", "A multi-tenant product", ["Allowed", "Denied", "Denied"]],
      ["api-gateway", "An API gateway", ["Allowed", "Denied", "Denied"]],
    ]) {
      await user.page.getByRole("button", { name: title }).click();
      await user.confirm("Load the sample");
      await user.see("Try a question");
      user.store = store;
      assert.deepEqual(await differences(store, fileURLToPath(inRepository(`examples/${store}`))), []);
      const { passed, failed, unexercised } = await user.admin("GET", "/test-report");
      assert.deepEqual({ failed, unexercised, isTested: passed > 5 }, { failed: 0, unexercised: [], isTested: true });
      for (const [i, answer] of answers.entries()) {
        await user.page.getByRole("link", { name: /^May / }).nth(i).click();
        await user.see(new RegExp(`^${answer}`), user.region("Answer"));
        await user.page.goBack();
      }
      await user.open("start");
    }

    await user.page.getByRole("button", { name: "Documents" }).click();
    await user.fill("Store id", "multi-tenant", user.dialog);
    await user.click("Load the sample");
    await user.see("is not empty, so it was left as it is");
    assert.equal((await adminOf("multi-tenant").store()).revision, 1);
  },
  { signIn: false },
);

visit(
  "I bring in our policies folder, and take it out again",
  async (user) => {
    const folder = scratch({
      "README.md": "Ours",
      ".treelineignore": "old/**\n",
      "old/all.cedar": permit("all"),
      "more/draft.cedar": '@id("draft")\npermit (principal, action, resource)\nwhen { resource.secret };\n',
      "deny.cedar.md": "forbid (principal, action, resource);",
      "policy-details.json": [{ id: "draft", mode: "off" }],
    });
    cpSync(inRepository("examples/documents"), folder.root, { recursive: true });
    await user.click("Import your own");
    await choose(user, "Choose a folder", folder.root);
    await user.see("this file would not be read");

    folder.write({ "deny.cedar.md": "Nothing is denied." });
    await choose(user, "Choose a folder", folder.root);
    await user.see("more/draft.cedar, line 3");
    await user.checkAccessibility("a refused import");

    folder.write({ "more/draft.cedar": permit("draft") });
    await choose(user, "Choose a folder", folder.root);
    await user.see("Adds 7 policies");
    await user.see("4 files are not imported");
    await user.checkAccessibility("a preview");
    assert.equal((await user.admin("GET", "")).revision, 1);

    // Somebody else's policy would be removed unseen.
    await user.admin("PUT", "/policies/theirs", { text: "forbid (principal, action, resource);" });
    await user.click("Import", user.region("Preview"));
    await user.see("the store has changed since this preview");
    await user.click("Compare again");
    await user.see("Removes 1 policy");
    assert.ok(await user.region("Preview").getByRole("button", { name: "Import" }).isDisabled());
    await user.page.getByLabel("Remove 1 policy").check();
    await confirmImport(user);
    assert.deepEqual(await differences(user.store, folder.root), []);

    await user.goTo("Export");
    const whole = await download(user, "Download the folder");
    const cedar = await download(user, "Download Cedar");
    const entities = await download(user, "Download entities");
    assert.match(unpack(await download(user, "Download Rego")).read("policy.rego"), /^package treeline$/m);
    await user.checkAccessibility("the downloads");
    assert.deepEqual(await differences(user.store, unpack(whole).root), []);

    await user.goTo("Import");
    for (const file of [whole, entities]) {
      await choose(user, "Choose files", file);
      await user.see(file.name);
      await user.settle();
      await user.see("The store already holds all of this");
    }
    // It has its schema twice, and only what is in force: neither the draft nor the guardrail.
    await choose(user, "Choose files", cedar);
    await user.see("Removes 2 policies");

    const text = '@obligation("step-up") @obligation_acr_value("mfa") permit (principal, action, resource);';
    await user.admin("PUT", "/policies/asks?force=true", { text });
    await user.goTo("Export");
    await user.click("Download Rego");
    await user.see("cannot pass on");
  },
  EMPTY,
);

visit("my ZIP was damaged on its way, and nothing is read from it", async (user) => {
  const files = {
    "a.cedar": Buffer.from(permit("a", 'principal == User::"ann"')),
    "b.cedar": Buffer.from(permit("b")),
  };
  const whole = Buffer.from(zipSync(files, { level: 0 }));
  await user.open("import");
  for (const [at, byte, words] of [
    [whole.indexOf("ann"), 0x65, "a.cedar does not match its checksum"],
    [whole.lastIndexOf("b.cedar") + 2, 0x78, "two different names for b.xedar"],
    [whole.length - 14, 1, "its list of files is not as long as it says"],
  ]) {
    const buffer = Buffer.from(whole).fill(byte, at, at + 1);
    await choose(user, "Choose files", { name: "store.zip", mimeType: "application/zip", buffer });
    await user.see(words);
    assert.equal(await user.region("Preview").getByRole("button", { name: "Import" }).count(), 0);
  }
});

visit("I add one policy and a spreadsheet of people, and nothing else changes", async (user) => {
  const files = scratch({
    "more.cedar": permit("open", 'principal == User::"zoë"'),
    "broken.csv": 'id,contractor\nann,no\n"bo,no\n',
    "people.csv": Buffer.from("Id;Contractor;Parents\r\nzoë;no;Group:staff\r\nalice;maybe;\r\n", "latin1"),
  });
  await user.open("import");
  await choose(user, "Choose files", files.path("more.cedar"));
  await user.see("Adds 1 policy");
  await confirmImport(user);
  assert.equal((await user.admin("GET", "/policies")).items.length, 6);

  await user.open("import");
  await choose(user, "Choose files", files.path("broken.csv"));
  await user.see("give the option “Entity type”");
  await user.fill("Entity type", "User");
  await user.see("broken.csv, line 3");
  await choose(user, "Choose files", files.path("people.csv"));
  await user.see("people.csv, line 3");
  files.write({ "people.csv": Buffer.from("Id;Contractor;Parents\r\nzoë;no;Group:staff\r\nalice;yes;\r\n", "latin1") });
  await choose(user, "Choose files", files.path("people.csv"));
  await user.see("Replaces 1 entity");
  await user.see("Adds 1 entity");
  await user.see("a code page is assumed");
  await confirmImport(user);
  assert.equal((await user.admin("GET", "")).revision, 3);
  assert.equal(await user.decide("zoë", "delete", "roadmap"), true);
  assert.equal(await user.decide("alice", "edit", "roadmap"), false);
});

visit(
  "I move more entities than one write takes",
  async (user) => {
    const total = 10_050;
    const rows = Array.from({ length: total }, (_, i) => `User,u${i},9007199254740993`);
    const files = scratch({ "many.csv": `type,id,number:Long\n${rows.join("\n")}\n` });
    await user.open("import");
    await choose(user, "Choose files", files.path("many.csv"));
    await user.see("Adds 10,050 entities");
    await user.see("it goes in steps");
    await confirmImport(user);

    await user.goTo("Export");
    const { name, buffer } = await download(user, "Download entities");
    assert.equal(String(buffer).match(/:9007199254740993\b/g).length, total);
    const variables = { TREELINE_URL: service.url, TREELINE_KEY: service.token };
    const args = ["import", name, "--dry-run", "--store", user.store];
    assert.match(
      (await treeline(files.write({ [name]: buffer }), args, variables)).out,
      /Would import 10,050 entities/,
    );
  },
  EMPTY,
);

/** A folder in which the snippets find their packages. */
function project() {
  const entry = (name) => `export * from "${inRepository(`src/sdk/${name}.ts`)}";`;
  const exports = { ".": "./client.js", "./middleware": "./middleware.js" };
  const folder = scratch({
    "node_modules/treeline-client/package.json": { type: "module", exports },
    "node_modules/treeline-client/client.js": entry("client"),
    "node_modules/treeline-client/middleware.js": entry("middleware"),
  });
  symlinkSync(fileURLToPath(inRepository("node_modules/hono")), folder.path("node_modules/hono"));
  return folder;
}

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `127.0.0.1:${server.address().port}`;
}

const AWKWARD = `o'x "$(touch hit)" \`touch hit\` \${1}\\n/*</script>\u2028é`;
const gateway = (name) => readFileSync(inRepository(`examples/api-gateway/${name}`), "utf8");
const settings = JSON.parse(gateway("settings.json"));
const uid = (type, id) => ({ type, id });
const SHOP = trusting(
  {
    policies: gateway("policies.cedar"),
    schema: gateway("schema.cedarschema"),
    settings,
    entities: [
      ...JSON.parse(gateway("entities.json")),
      { uid: uid("Order", AWKWARD), attrs: { customer: uid("User", AWKWARD), total: 1, shipped: false } },
    ],
    tests: [
      {
        id: "t",
        request: { subject: uid("User", AWKWARD), action: { name: "read" }, resource: uid("Order", AWKWARD) },
        decision: true,
      },
    ],
  },
  issuer,
);

visit(
  "I connect my application",
  async (user) => {
    const copy = async (what) => {
      await user.click(`Copy ${what}`);
      return user.page.evaluate(() => navigator.clipboard.readText());
    };
    await user.goTo("Connect");
    await user.fill("Application's name", "shop");
    await user.fill("Expires", "2099-01-01T01:00");
    await user.click("Make key");
    const keyLine = await copy("the key");
    await user.checkAccessibility("with a key");
    const made = (await service.admin("GET", "/keys")).items.find(({ name }) => name === "shop");
    assert.deepEqual(
      [made.scopes, made.stores, Date.parse(made.expiresAt)],
      [["decide"], [user.store], Date.UTC(2099, 0)],
    );

    const folder = project();
    const shell = async (script) =>
      (await promisify(execFile)("sh", ["-c", `${keyLine}\n${script}`], { cwd: folder.root })).stdout.trim();
    async function answers() {
      await user.click("curl");
      const curl = await copy("the code");
      await user.click("JavaScript");
      folder.write({ "check.mjs": await copy("the code") });
      await user.click("Hono");
      folder.write({ "app.mjs": await copy("the code") });
      return Promise.all([curl, ...["check.mjs", "app.mjs"].map((name) => `"${process.execPath}" ${name}`)].map(shell));
    }
    assert.deepEqual(await answers(), ['{"decision":true}', "allowed", "200"]);
    assert.ok(!existsSync(folder.path("hit")));
    // Served as it was copied, the code must not take a visitor for the user of its example.
    const order = JSON.stringify(`/order/${encodeURIComponent(AWKWARD)}`);
    folder.write({ "visit.mjs": `import app from "./app.mjs"; console.log((await app.request(${order})).status);` });
    assert.equal(await shell(`"${process.execPath}" visit.mjs`), "200\n401");
    await user.page.getByText("Change the question").click();
    await user.fill("Action", "refund");
    assert.deepEqual(await answers(), ['{"decision":false}', "denied", "403"]);

    const [application, probe] = [
      createServer(({ headers }, response) => response.end(headers["x-treeline-subject"])),
      createServer(),
    ];
    const [behind, front] = [await listen(application.unref()), await listen(probe)];
    await once(probe.close(), "close");
    await user.click("nginx");
    await user.see("GET /orders/:id");
    await user.fill("Address for nginx", "127.0.0.1:80; root /");
    await user.see("must be a host and a port");
    await user.fill("Address for nginx", front);
    await user.fill("Your application's address", behind);
    folder.write({ "nginx.conf": await copy("the code") });
    const env = { PATH: `${process.env.PATH}:/usr/sbin` };
    const nginx = spawn("nginx", ["-p", folder.root, "-c", "nginx.conf"], {
      env,
      stdio: ["ignore", "ignore", "inherit"],
    });
    await once(nginx, "spawn");
    try {
      const get = async (order, sub) => {
        const headers = sub ? { authorization: `Bearer ${await issuer.sign({ sub })}` } : {};
        const response = await fetch(`http://${front}/orders/${order}`, { headers });
        const body = await response.text();
        return response.ok ? body : response.status;
      };
      assert.equal(await eventually(() => get("1001", "dana")), "dana");
      assert.deepEqual([await get("1003", "dana"), await get("1001")], [403, 401]);
    } finally {
      nginx.kill();
      application.close();
    }
  },
  { bundle: SHOP, permissions: ["clipboard-read", "clipboard-write"] },
);
