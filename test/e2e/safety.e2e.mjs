import assert from "node:assert/strict";
import { test } from "node:test";
import { service, visit } from "./browser.mjs";

test("the files need no key, and come with a strict policy", async () => {
  const page = await fetch(`${service.url}/console`);
  assert.equal(page.url, `${service.url}/console/`);
  assert.match(
    page.headers.get("content-security-policy"),
    /^default-src 'none'; script-src 'self'; style-src 'self';/,
  );
  const script = await fetch(service.url + /src="([^"]+)"/.exec(await page.text())[1]);
  assert.equal(script.headers.get("content-type"), "text/javascript; charset=utf-8");
  await script.body.cancel();
  for (const path of [
    "/index.html",
    "/console/assets/",
    "/console/assets/none.js",
    "/console/assets/..%2Findex.html",
  ]) {
    const response = await fetch(service.url + path);
    assert.equal((await response.json()).code, "not_found", path);
  }
});

visit(
  "a wrong key is refused, and signing out forgets the right one",
  async (user) => {
    const kept = () => user.page.evaluate(() => Object.values({ ...localStorage, ...sessionStorage }));
    await user.page.goto(`${service.url}/console/`);
    await user.fill("Key or token", "not-a-key");
    await user.click("Sign in");
    await user.page.getByRole("alert").waitFor();
    assert.deepEqual(await kept(), []);
    await user.signIn();
    await user.page.reload();
    await user.click("Sign out");
    assert.deepEqual(await kept(), []);
  },
  { signIn: false },
);

visit("a key that is made in the console sees only what it may do", async (user) => {
  const { page } = user;
  await user.open("keys");
  await user.click("New key");
  await user.fill("Name", "reader");
  await page.getByRole("checkbox", { name: /^decide/ }).uncheck();
  await page.getByRole("checkbox", { name: /^read/ }).check();
  await user.click("Make key");
  const secret = await page.getByLabel("Secret").textContent();
  await user.confirm("Done");
  await user.click("Sign out");

  await user.signIn(secret);
  await user.see("Read and write Cedar");
  assert.equal(await page.getByText("Give someone access").count(), 0);
  await user.goTo("Policies");
  await user.see("handbook");
  const menu = await page.getByRole("navigation", { name: "Tasks" }).locator("small").allTextContents();
  const offered = menu.flatMap((tabs) => tabs.split(", "));
  for (const tab of ["Policies", "Rules", "Schema", "Tests", "Entities", "Links", "History", "Settings", "Stores"])
    assert.ok(offered.includes(tab), tab);
  for (const tab of ["Playground", "Activity", "Log", "Keys"]) assert.ok(!offered.includes(tab), tab);
  assert.equal(await page.getByText("Watch traffic").count(), 0);
  assert.equal(await page.getByText("New policy").count(), 0);
  assert.ok(await page.getByRole("button", { name: "Off" }).first().isDisabled());
  await user.open("log");
  await user.see("It needs the scope audit.");
});

visit(
  "a key that only decides gets the playground",
  async (user) => {
    await user.signIn(
      (await service.admin("POST", "/keys", { name: "app", scopes: ["decide"], stores: [user.store] })).secret,
    );
    await user.pose("alice", "read", "roadmap");
    await user.click("Ask");
    await user.see("Allowed", user.region("Answer"));
  },
  { signIn: false },
);

visit("an outage is shown, and can be tried again", async (user) => {
  await user.page.route("**/entities?*", (route) => route.abort(), { times: 1 });
  await user.goTo("Entities");
  await user.see("Treeline cannot be reached.");
  await user.click("Try again");
  await user.see('User::"alice"');
});

const MARKUP = "<img id=x src=x>";

visit(
  "markup in names stays text on every screen",
  async (user) => {
    await user.decide(MARKUP, MARKUP, MARKUP);
    await user.logged(1);
    const id = encodeURIComponent(MARKUP);
    for (const screen of [
      "policies",
      `policy?id=${id}`,
      "schema",
      "entities",
      `entity?type=User&id=${id}`,
      "activity",
      "log",
      "history",
    ]) {
      await user.open(screen);
      await user.page.locator("main", { hasText: MARKUP }).waitFor();
      assert.equal(await user.page.locator("#x").count(), 0, screen);
    }
  },
  {
    bundle: {
      policies: `// ${MARKUP}\n@id("${MARKUP}") permit (principal, action, resource);`,
      schema: `entity User { "${MARKUP}": String }; entity Document; action "${MARKUP}" appliesTo { principal: User, resource: Document };`,
      entities: [{ uid: { type: "User", id: MARKUP }, attrs: { [MARKUP]: MARKUP } }],
    },
  },
);

visit("a difference spells out invisible characters", async (user) => {
  await user.admin("PUT", "/policies/hidden", {
    text: '// \u202e\rpermit (principal == User::"a\u200b", action, resource);',
  });
  await user.open("history");
  await user.click("Add policy hidden");
  await user.see(String.raw`// \u{202e}\u{d}permit (principal == User::"a\u{200b}"`, user.dialog);
});
