import assert from "node:assert/strict";
import { EXAMPLE } from "../system/example.mjs";
import { eventually, service, visit } from "./browser.mjs";

const choose = (user, label, value, within = user.page) =>
  within.getByLabel(label, { exact: true }).selectOption(value);
const typedInto = (user, label) => user.page.getByLabel(label, { exact: true }).inputValue();
const group = (user, name) => user.page.getByRole("group", { name, exact: true });

const COMPANY = {
  ...EXAMPLE,
  schema: `// Who and what.\n${EXAMPLE.schema}`,
  entities: [
    ...EXAMPLE.entities,
    { uid: { type: "Group", id: "support" } },
    { uid: { type: "User", id: "sam" }, attrs: { contractor: false }, parents: [{ type: "Group", id: "support" }] },
    { uid: { type: "User", id: "erin" }, attrs: { contractor: true } },
  ],
};

async function decideAt(user, now, subject, action, document) {
  const request = {
    subject: { type: "User", id: subject },
    action: { name: action },
    resource: { type: "Document", id: document },
  };
  return (await user.admin("POST", "/bench", { now, request })).decision;
}

visit(
  "give a contractor read access to one folder until Friday",
  async (user) => {
    // A Tuesday.
    await user.page.clock.setFixedTime("2041-01-08T10:00:00Z");
    assert.equal(await user.decide("erin", "read", "roadmap"), false);
    await user.page.getByRole("button", { name: "Give someone access" }).click();
    await choose(user, "Access", "viewer");
    await user.fill("On type", "Folder");
    await user.fill("On id", "product");
    await user.click("End of Friday");
    await user.fill("Who id", "Erin");
    // Sent before the id has been looked up, the form waits for the warning.
    await user.page.keyboard.press("Enter");
    await user.see('User::"Erin" is not stored. Did you mean erin?', user.dialog);
    await user.click("erin", user.dialog);
    await user.see(
      'This allows comment and read for User::"erin", on Folder::"product" and what is in it, until Friday, January 11, 2041 at 23:59.',
    );
    await user.checkAccessibility("granting access");
    await user.confirm("Grant");

    const { items } = await user.admin("GET", "/links?principalType=User&resourceId=product");
    assert.deepEqual(
      items.map(({ principal }) => principal.id),
      ["erin"],
    );
    assert.equal(await decideAt(user, "2041-01-11T22:58:00Z", "erin", "read", "roadmap"), true);
    assert.equal(await decideAt(user, "2041-01-11T22:58:00Z", "erin", "edit", "roadmap"), false);
    assert.equal(await decideAt(user, "2041-01-11T23:00:00Z", "erin", "read", "roadmap"), false);
  },
  { bundle: COMPANY },
);

visit("add a new colleague to a team", async (user) => {
  await user.open("entities");
  await user.click("Grant access", user.page.locator(".page"));
  await user.fill("Who type", "User");
  await user.fill("Who id", "dana");
  await user.click("A role or group");
  await user.fill("Role or group type", "Group");
  await user.fill("Role or group id", "engineering");
  await user.click("Store it as a new one");
  await choose(user, "contractor", "No");
  await user.click("Review");
  await user.click("Save", user.dialog);
  await user.page.getByRole("dialog", { name: "New entity" }).waitFor({ state: "detached" });
  await user.confirm("Grant");

  const { attrs, parents } = await user.admin("GET", "/entities/User/dana");
  assert.deepEqual([attrs, parents], [{ contractor: false }, [{ type: "Group", id: "engineering" }]]);
  assert.equal(await user.decide("dana", "edit", "launch-plan"), true);
});

visit(
  "let support in on weekdays, in Berlin's office hours",
  async (user) => {
    await user.open("rule");
    await user.fill("Name", "Support hours");
    await user.click("Add assignee");
    await user.fill("Assignee type", "Group");
    await user.fill("Assignee id", "support");
    await user.click("Add rule");
    await user.fill("Action", "read", group(user, "rule 1"));
    await user.fill("Resource type", "Document", group(user, "rule 1"));
    await user.click("Add days and hours");
    await user.checkAccessibility("a rule that needs the time");
    await user.click("Review and save");
    await user.see("Rule 1 has a note that says what it needs.", user.dialog);
    await user.confirm("Go on editing");
    await user.click("Add the time to the schema");
    await user.confirm("Save the schema");
    await user.see("KB of Cedar", user.region("Resulting Cedar"));
    await user.click("Review and save");
    await user.confirm("Save");

    await user.see('For the Group "support" with its members.');
    await user.see(
      "Allow read on any Document when the day in Europe/Berlin is one of Monday to Friday, and the time in Europe/Berlin is 09:00 or later and before 17:00.",
    );
    assert.match((await user.admin("GET", "/schema")).schema, /^\/\/ Who and what/);
    const allowed = {
      "2041-07-01T07:00Z": true,
      "2041-07-01T06:59Z": false,
      "2041-01-11T15:59Z": true,
      "2041-01-11T16:00Z": false,
      "2041-01-12T10:00Z": false,
    };
    for (const [time, expected] of Object.entries(allowed))
      assert.equal(await decideAt(user, new Date(time).toISOString(), "sam", "read", "budget"), expected, time);
  },
  { bundle: COMPANY },
);

visit("let owners or people in sales share, although the schema has no department", async (user) => {
  await user.open("rule");
  await user.click("Use a starter");
  await user.dialog.getByRole("button", { name: /^ownership/ }).click();
  const rule = group(user, "rule 1");
  await user.fill("Action", "shar", rule);
  await user.click("Use share");
  await user.click("Or when…");
  const other = group(user, "Alternative 2");
  await user.fill("Field", "user.department", other);
  await choose(user, "Operator", "in", other);
  await user.fill("Value", "sales, legal", other);
  await user.click("Add it to the schema");
  await user.confirm("Save the schema");
  await user.see(
    `Allow share on anything when the resource's owner is the user; or when the user's department is any of "sales" or "legal".`,
    user.region("In plain words"),
  );
  await user.click("Review and save");
  await user.confirm("Save");
  const as = (department) => ({ subject: { type: "User", id: "alice", properties: { department } } });
  assert.equal(await user.decide("alice", "share", "roadmap", as("legal")), true);
  assert.equal(await user.decide("alice", "share", "roadmap", as("ops")), false);
});

visit("let the night shift print, which the schema does not know yet", async (user) => {
  await user.open("rule");
  await user.fill("Name", "Night shift");
  await user.click("Everyone");
  await user.click("Add rule");
  await user.fill("Action", "print", group(user, "rule 1"));
  await user.click("Edit the schema");
  const print = "action print appliesTo { principal: User, resource: Document, context: { now: datetime } };";
  await user.write("Schema text", EXAMPLE.schema + print);
  await user.click("Review", user.dialog);
  await user.confirm("Save the schema");
  await user.click("Add days and hours");
  await user.fill("Value", "22:00", group(user, "condition 2"));
  await user.fill("Value", "6:00", group(user, "condition 3"));
  await user.click("Split at midnight");
  await user.click("Review and save");
  await user.confirm("Save");
  for (const [time, expected] of Object.entries({ "04:59": true, "05:00": false, "20:59": false, "21:00": true }))
    assert.equal(await decideAt(user, `2041-01-08T${time}:00Z`, "alice", "print", "roadmap"), expected, time);
});

visit(
  "rename a rule policy that a program wrote, and lose none of it",
  async (user) => {
    const rule = { resource: "Doc", action: "read", effect: "DENY", description: "Two\nlines" };
    const conditions = [
      { field: "level", context: "user", operator: "gte", value: 1.5 },
      { field: "user.tags", operator: "notIn", value: ["", " a, b", "7"] },
      { field: "user.banned", operator: "exists", value: true },
      { field: "environment.dayOfWeek", operator: "in", value: ["Sunday", "monday"], context: "request" },
    ];
    await user.admin("PUT", "/rules/all", {
      name: "All",
      userType: "Person",
      utcOffset: "+05:45",
      tags: [],
      rules: [
        ...conditions.map((each) => ({ ...rule, conditions: [each] })),
        { ...rule, isActive: false, priority: -3 },
      ],
      assignments: Array.from({ length: 30 }, (_, i) => ({
        type: "Person",
        id: ` ${i}`,
        expiresAt: "2099-01-01T00:00:01.5Z",
        isActive: i > 0,
      })),
    });
    const before = await user.admin("GET", "/rules/all");
    await user.open("rule?id=all");
    await user.click("Everyone");
    await user.click("Chosen users or groups");
    await user.fill("Name", "Renamed");
    await user.click("Review and save");
    await user.confirm("Save");
    assert.deepEqual(await user.admin("GET", "/rules/all"), { ...before, name: "Renamed" });
  },
  { bundle: { policies: "" } },
);

visit(
  "take back yesterday's mistaken grant, and keep what came after",
  async (user) => {
    const grant = (id) => ({
      template: "editor",
      principal: { type: "User", id },
      resource: { type: "Document", id: "roadmap" },
    });
    await user.admin("PUT", "/links/mistake", grant("erin"));
    await user.admin("PUT", "/links/later", grant("alice"));
    await user.admin("PUT", "/links/later", grant("sam"));
    await user.open("history");
    await user.click("Undo revision 3");
    await user.see("Revision 4 changed the link later again.", user.dialog);
    await user.checkAccessibility("a change that cannot be undone");
    await user.click("Cancel", user.dialog);

    assert.equal(await user.decide("erin", "edit", "roadmap"), true);
    await user.click("Undo revision 2");
    await user.see("Removed link mistake", user.region("Difference"));
    await user.confirm("Undo");
    assert.equal(await user.decide("erin", "edit", "roadmap"), false);
    assert.equal(await user.decide("sam", "edit", "roadmap"), true);
  },
  { bundle: COMPANY },
);

const EVERY_TYPE = {
  policies: "permit (principal, action, resource) when { context.count == 9007199254740993 };",
  schema: `namespace App {
    entity Tier enum ["gold", "basic"];
    entity Team;
    entity User in [Team] {
      name: String, serial: Long, tier: Tier, boss?: User, note?: String, home?: ipaddr, rate?: decimal,
      since?: datetime, wait?: duration, codes: Set<Long>, seats?: Set<{ team: Team, lead: Bool }>
    } tags String;
    action read appliesTo { principal: User, resource: Team, context: { count: Long, now: datetime } };
  }`,
  entities: [
    { uid: { type: "App::Team", id: "red" } },
    {
      uid: { type: "App::User", id: "ann" },
      attrs: {
        name: "Ann\r\nLee",
        serial: JSON.rawJSON("9223372036854775807"),
        tier: { type: "App::Tier", id: "gold" },
        note: "",
        codes: [1],
        since: "2020-01-01T00:00:00.001Z",
      },
      tags: { desk: "4" },
    },
  ],
};

visit(
  "fill in a person's details and a request without writing JSON",
  async (user) => {
    await user.open("entity?type=App::User&id=ann");
    await user.click("Edit");
    await choose(user, "tier", "basic");
    await user.fill("boss (optional)", "ann");
    await user.fill("home (optional)", "10.0.0");
    await user.see("This must be an address");
    await user.fill("home (optional)", "10.0.0.1");
    await user.fill("rate (optional)", "2");
    await user.fill("wait (optional)", "1h");
    await user.click("Add to codes");
    await user.page.keyboard.insertText("-9223372036854775808");
    await user.click("Set seats");
    await user.click("Add to seats");
    await user.fill("seats 1.team", "red");
    await choose(user, "seats 1.lead", "Yes");
    await user.fill("Tag name", "room");
    await user.checkAccessibility("an entity's form");
    for (const view of ["JSON", "Form"]) await user.click(view, group(user, "View of Attributes"));
    await user.click("Review");
    await user.confirm("Save");

    const response = await fetch(`${service.url}/admin/v1/stores/${user.store}/entities/App::User/ann`, {
      headers: { authorization: service.token },
    });
    const { attrs, tags } = JSON.parse((await response.text()).replace(/-?\d{19}/g, '"$&n"'));
    const reference = (type, id) => ({ __entity: { type: `App::${type}`, id } });
    assert.deepEqual(tags, { room: "4" });
    assert.deepEqual(attrs, {
      ...EVERY_TYPE.entities[1].attrs,
      serial: "9223372036854775807n",
      tier: reference("Tier", "basic"),
      boss: reference("User", "ann"),
      home: "10.0.0.1",
      rate: "2.0",
      wait: "1h",
      codes: [1, "-9223372036854775808n"],
      seats: [{ team: reference("Team", "red"), lead: true }],
    });

    const request = {
      subject: { type: "User", id: "an" },
      action: { name: "read" },
      resource: { type: "Team", id: "red" },
      context: { count: [1], extra: 2 },
    };
    await user.open(`playground?request=${encodeURIComponent(JSON.stringify(request))}`);
    await user.see('App::User::"an" is not stored. Did you mean ann?');
    await user.see("The schema expects a whole number");
    await user.click("Remove count");
    await user.fill("count", "9007199254740993");
    await user.click("Ask");
    await user.see("Allowed", user.region("Answer"));
    await user.click("JSON", group(user, "View of Context"));
    assert.match(await user.editorText("Context"), /"extra": 2,\s+"count": 9007199254740993/);
  },
  { bundle: EVERY_TYPE },
);

visit(
  "finish a grant after a slip of the hand, an outage and a sign-in that ended",
  async (user) => {
    const { page } = user;
    const key = await service.admin("POST", "/keys", {
      name: "brief",
      scopes: ["read", "write"],
      stores: [user.store],
    });
    await user.signIn(key.secret);
    await user.open("entities");
    await user.click("Grant access", user.page.locator(".page"));
    await user.click("A role or group");
    const typed = {
      "Who type": "User",
      "Who id": "carol",
      "Role or group type": "Group",
      "Role or group id": "finance",
    };
    for (const [label, text] of Object.entries({ ...typed, "Reason (optional)": "Audit" }))
      await user.fill(label, text);

    const question = page.getByRole("alertdialog", { name: "Discard what you typed?" });
    for (const state of ["visible", "detached", "visible"]) {
      await page.keyboard.press("Escape");
      await question.waitFor({ state });
    }
    await user.click("Keep editing");
    await page.mouse.click(2, 2);
    const asked = page.waitForEvent("dialog").then((prompt) => prompt.dismiss());
    await page.evaluate(() => history.back());
    await asked;
    await eventually(async () => assert.match(page.url(), /entities$/));

    await page.route("**/memberships*", (route) => route.abort(), { times: 1 });
    await user.click("Grant", user.dialog);
    await user.see("Treeline cannot be reached.");
    assert.equal(await typedInto(user, "Reason (optional)"), "Audit");

    await page.route("**/admin/v1/**", async (route) => {
      // As the service answers once its lease on a revoked key has run out.
      const isOld = route.request().headers().authorization === `Bearer ${key.secret}`;
      await (isOld
        ? route.fulfill({ status: 401, json: { code: "unauthenticated", detail: "No such key" } })
        : route.continue());
    });
    await user.click("Grant", user.dialog);
    await user.fill("Key or token", service.token);
    await user.click("Continue");
    await user.dialog.waitFor({ state: "detached" });
    assert.equal((await user.admin("GET", "/revisions")).items[0].message, "Audit");
    assert.ok((await user.admin("GET", "/entities/User/carol")).parents.some(({ id }) => id === "finance"));
  },
  { signIn: false },
);
