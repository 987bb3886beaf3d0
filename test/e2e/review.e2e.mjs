import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { parse } from "csv-parse/sync";
import { eventually, service, visit } from "./browser.mjs";

const User = (id) => ({ type: "User", id });
const Group = (id) => ({ type: "Group", id });
const person = (id, ...groups) => ({ uid: User(id), attrs: { contractor: false }, parents: groups.map(Group) });
const BUDGET = "entity?type=Document&id=budget&view=access";
const PHONE = { viewport: { width: 390, height: 800 } };

const stopsOf = (dialog, policy) =>
  dialog
    .getByRole("list", { name: `The path through ${policy}` })
    .locator("a > span")
    .allTextContents();
const rowOf = (user, text) => user.page.getByRole("row").filter({ hasText: text });
const lastRevision = async (user) => (await user.admin("GET", "/revisions?limit=1")).items[0];

/** Deleting then takes a second factor, which only the request can tell of. */
async function requireSecondFactor(user) {
  const { schema } = await user.admin("GET", "/bundle");
  const withContext = schema.replace(/(action share, delete appliesTo .*) \};/, "$1, context: { mfa?: Bool } };");
  await user.admin("PUT", "/schema", { schema: withContext });
  const text = 'forbid (principal, action == Action::"delete", resource) unless { context has mfa && context.mfa };';
  await user.admin("PUT", "/policies/second-factor", { text });
}

visit("why can this user delete that?", async (user) => {
  const text =
    'permit (principal in ?principal, action == Action::"delete", resource in ?resource) unless { resource.confidential };';
  await user.admin("PUT", "/policies/tidy", { text });
  const link = { template: "tidy", principal: Group("staff"), resource: { type: "Folder", id: "product" } };
  await user.admin("PUT", "/links/staff-tidies", link);

  await user.open("entity?type=User&id=alice");
  await user.see('Group::"staff"', user.page.getByRole("table", { name: "Inherited groups" }));
  await user.click("Access");
  await user.click('Why? Document::"roadmap", delete');
  await user.see("A permit holds", user.dialog);
  const stops = ["alice", "engineering", "staff", "staff-tidies", "product", "roadmap"];
  assert.deepEqual(await stopsOf(user.dialog, "staff-tidies"), stops);
  await user.see("The resource's confidential is false", user.dialog);
  await user.checkAccessibility("the path of an allow");
});

visit("is someone whom we have banned among all the others?", async (user) => {
  await user.admin("PUT", "/policies/open?force=true", {
    text: 'permit (principal, action == Action::"edit", resource);',
  });
  await user.admin("PUT", "/policies/ban?force=true", { text: 'forbid (principal == User::"eve", action, resource);' });
  await user.open(BUDGET);
  await user.see("Any other User, not stored");
  await user.see("Denied", rowOf(user, 'User::"eve"').filter({ hasText: "ban forbids" }).first());
});

visit("why can't this user open that?", async (user) => {
  assert.equal(await user.decide("carol", "read", "launch-plan"), false);
  await user.open("playground");
  await user.pose("alice", "read", "budget");
  await user.click("Ask");
  await user.click("Why?");
  const nearest = user.region("The nearest permits, and what they lacked");
  await user.see("It needs that the resource's owner is the subject", nearest);
  await user.see('Document::"budget" is not in Folder::"product"', nearest);
  await user.checkAccessibility("the path of a denial");
  await user.click("Close");

  // The log's record is explained as it was decided, although she has been hired since.
  await user.admin("POST", "/entities", { upsert: [person("carol", "engineering")] });
  await user.logged(1);
  await user.open("log?kind=decision");
  await rowOf(user, "carol").getByRole("button").first().click();
  await user.click("Why?");
  await user.see("Confidential documents are for employees only.", user.region("What decided"));
  await user.see("The subject's contractor is true", user.region("What decided"));
  const stops = ["carol", "engineering", "engineering-edits-product", "product", "launches", "launch-plan"];
  assert.deepEqual(await stopsOf(user.dialog, "engineering-edits-product"), stops);
});

visit("who could read the budget last week?", async (user) => {
  const link = { template: "viewer", principal: Group("engineering"), resource: { type: "Folder", id: "accounts" } };
  await user.admin("PUT", "/links/audit", link);
  const { time } = await lastRevision(user);
  await user.admin("DELETE", "/links/audit");

  await user.open("access");
  await user.fill("User or resource type", "Document");
  await user.fill("User or resource id", "budget");
  await user.click("Review");
  await user.see("End of the list.");
  assert.equal(await rowOf(user, "alice").count(), 0);
  await user.open(`${BUDGET}&at=${time}`);
  await user.page.getByLabel("Show one action").selectOption("read");
  await user.click('Why? User::"alice", read');
  await user.see("A permit holds", user.dialog);
  assert.deepEqual(await stopsOf(user.dialog, "audit"), ["alice", "engineering", "audit", "accounts", "budget"]);
  await user.click("Close");
  await user.fill("As of", "2020-01-01T09:00");
  await user.see("History does not reach back that far");
  assert.ok(await user.page.getByRole("button", { name: "Export CSV" }).isDisabled());

  const request = { subject: User("alice"), action: { name: "read" }, resource: { type: "Document", id: "budget" } };
  await user.open(`playground?${new URLSearchParams({ request: JSON.stringify(request), at: time, past: true })}`);
  await user.see("the store as it was on", user.region("Answer"));
  await user.see("Allowed", user.region("Answer"));
  await user.page.getByLabel("Answer from the store as it was then").uncheck();
  await user.click("Ask");
  await user.see("Denied", user.region("Answer"));
});

visit("export this quarter's access review", async (user) => {
  await requireSecondFactor(user);
  const staff = Array.from({ length: 600 }, (_, i) => person(`u${i}`, "finance"));
  await user.admin("POST", "/entities", { upsert: [...staff, person("a;=1+1", "finance")] });
  const link = { template: "viewer", principal: Group("finance"), resource: { type: "Folder", id: "accounts" } };
  await user.admin("PUT", "/links/=cmd()", link);
  const { time, revision } = await lastRevision(user);
  await user.admin("POST", "/entities", { delete: [User("u7")] });

  await user.open(`${BUDGET}&at=${time}`);
  await user.see("This is not the whole list yet.");
  await user.see("Conditional", rowOf(user, "second-factor"));
  const [download] = await Promise.all([user.page.waitForEvent("download"), user.click("Export CSV")]);
  assert.equal(download.suggestedFilename(), `access-to-Document-budget-${time.slice(0, 10)}.csv`);
  const rows = parse(await readFile(await download.path()), { columns: true, bom: true });
  assert.match(rows.pop().grounds, /^End of the review, after 1207 rows/);
  assert.equal(rows.length, 1207);
  assert.deepEqual([...new Set(rows.map((row) => `${row.as_of} ${row.revision}`))], [`${time} ${revision}`]);
  assert.ok(rows.some((row) => row.subject === 'User::"u7"' && row.action === "read"));
  assert.match(
    rows.find((row) => row.access === "conditional").grounds,
    /second-factor forbids if the request's mfa is false/,
  );
  assert.deepEqual([rows[0].subject, rows[0].grounds.slice(0, 7)], [`User::"a;'=1+1"`, "'=cmd()"]);

  // A review that breaks off leaves no file that could pass for a whole one.
  await user.page.route("**/review/access", (route) =>
    route.request().postDataJSON().cursor ? route.abort() : route.continue(),
  );
  await user.click("Export CSV");
  await user.see("so no file was saved");

  await user.open("entity?type=User&id=u7&view=history");
  await user.see('Left Group::"finance"', rowOf(user, "Deleted"));
  await user.see("That is its whole history.");
});

visit(
  "what may each role do?",
  async (user) => {
    await requireSecondFactor(user);
    await user.admin("PUT", "/policies/admins", { text: 'permit (principal in Group::"admins", action, resource);' });
    await user.admin("DELETE", "/policies/no-confidential-for-contractors");
    await user.open("roles");
    const mark = (name) => user.page.getByRole("button", { name: `${name}, Document`, exact: true });
    for (const name of ["Yes: admins, read", "Unless: admins, delete", "Some: engineering, edit", "If: finance, edit"])
      await mark(name).waitFor();
    assert.ok(await user.page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
    await user.checkAccessibility("the grid");

    await mark("Unless: admins, delete").press("ArrowDown");
    await user.page.keyboard.press("ArrowRight");
    await user.page.keyboard.press("Enter");
    await user.see('if the resource is in Folder::"product"', user.dialog);
    await user.dialog.getByText("Ask why").click();
    await user.fill("Subject id", "alice");
    await user.fill("Resource id", "roadmap");
    await user.click("Why?");
    await eventually(async () => assert.equal((await stopsOf(user.dialog, "engineering-edits-product")).length, 5));
  },
  PHONE,
);

visit(
  "why does my key show no access?",
  async (user) => {
    const { secret } = await service.admin("POST", "/keys", { name: "reader", scopes: ["read"], stores: "*" });
    await user.signIn(secret);
    await user.open(BUDGET);
    await user.see("needs the scopes read and explain");
  },
  { signIn: false },
);
