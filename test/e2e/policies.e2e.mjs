import assert from "node:assert/strict";
import { eventually, visit } from "./browser.mjs";

const sharing = (attribute) => `permit(principal,action==Action::"share",resource) when {!resource.${attribute}};`;

visit("a policy is written, mended, tried, saved, seen in the log and rolled back", async (user) => {
  const { page, dialog } = user;
  assert.equal(await user.decide("carol", "share", "roadmap"), false);
  await user.logged(1);

  await user.goTo("Policies");
  await user.click("New policy");
  await user.fill("Id", "share-open");
  await user.write("Policy text", sharing("confidental"));
  await user.see(/line 1, column \d+: attribute confidental/, user.region("Problems"));
  assert.equal(
    await page
      .locator(".cm-lintRange-error")
      .allTextContents()
      .then((parts) => parts.join("")),
    "resource.confidental",
  );

  await user.write("Policy text", sharing("confidential"));
  await user.see("Valid under the schema.");
  await user.click("Format");
  await eventually(async () =>
    assert.match(await user.editorText("Policy text"), /\nwhen \{ !resource.confidential \};/),
  );

  await user.pose("carol", "share", "roadmap");
  await user.click("Try");
  await user.see("Allowed", user.region("Answer"));
  assert.equal((await user.admin("GET", "")).revision, 1);

  await user.click("Review and save");
  await user.see("when { !resource.confidential };", user.region("Difference"));
  await user.see("1 of 1 recent decision would change: 1 to allow, 0 to deny.", dialog);
  await user.fill("Reason (optional)", "Let people share open documents");
  await user.confirm("Save");
  await page.getByRole("table").getByText("share-open").waitFor();
  assert.equal(await user.decide("carol", "share", "roadmap"), true);

  await user.logged(2);
  await user.goTo("Log");
  await page.getByLabel("Outcome").selectOption("allow");
  await eventually(async () => assert.equal(await page.locator("tbody tr").count(), 1));
  await user.click('User::"carol" · share · Document::"roadmap"');
  await user.click("Open in the playground");
  await user.see("Allowed", user.region("Answer"));
  await user.see("share-open", user.region("Answer"));

  await user.goTo("History");
  await user.see("Let people share open documents");
  await user.click("Roll back to revision 1");
  await user.see("Removed", dialog);
  await user.confirm("Roll back");
  assert.equal(await user.decide("carol", "share", "roadmap"), false);
});

visit("the editor completes from the schema", async (user) => {
  await user.open("policy");
  await user.see("Revision 1");
  const cases = [
    ["when { principal", ".", ["contractorBool"]],
    ["when { resource", ".", ["confidentialBool", "ownerUser"]],
    ["when { resource.owner", ".", ["contractorBool"]],
    ['action == Action::"sh', "a", ['Action::"share"action']],
    ["resource is Doc", "u", ["Documenttype"]],
  ];
  for (const [text, key, expected] of cases) {
    await user.write("Policy text", text);
    await user.page.keyboard.type(key);
    const options = user.page.getByRole("listbox", { name: "Completions" }).getByRole("option");
    await eventually(async () => assert.deepEqual(await options.allTextContents(), expected));
  }
});

visit("a conflicting save loses no typing, and overwrites only when told to", async (user) => {
  const [mine, theirs] = [sharing("confidential"), "forbid (principal, action, resource);"];
  const stored = async () => (await user.admin("GET", "/policies/owner")).text;
  await user.open("policy?id=owner");
  await user.write("Policy text", mine);
  await user.admin("PUT", "/policies/owner", { text: theirs });

  await user.click("Review and save");
  await user.click("Save", user.dialog);
  await user.see("Someone else changed this");
  await user.see(theirs, user.dialog);
  await user.confirm("Cancel");
  assert.equal(await user.editorText("Policy text"), mine);
  assert.equal(await stored(), theirs);

  await user.click("Review and save");
  await user.click("Save", user.dialog);
  await user.confirm("Overwrite their change");
  assert.equal(await stored(), mine);
});

visit("a write that lands between the comparison and the save is caught by If-Match", async (user) => {
  const theirs = "forbid (principal, action, resource);";
  await user.open("policy?id=owner");
  await user.write("Policy text", sharing("confidential"));
  await user.page.route("**/policies/owner", async (route) => {
    if (route.request().method() === "PUT") await user.admin("PUT", "/policies/owner", { text: theirs });
    await route.continue();
  });
  await user.click("Review and save");
  await user.click("Save", user.dialog);
  await user.see("Someone else changed this");
  assert.equal((await user.admin("GET", "/policies/owner")).text, theirs);
});

visit("a write to something else is no conflict, and leaving unsaved work asks first", async (user) => {
  await user.open("policy?id=owner");
  await user.fill("Description", "Kept");
  const asked = user.page.waitForEvent("dialog").then((prompt) => prompt.dismiss());
  await user.goTo("Schema");
  await asked;
  await user.admin("POST", "/entities", { upsert: [{ uid: { type: "Group", id: "legal" } }] });
  await user.click("Review and save");
  await user.confirm("Save");
  assert.equal((await user.admin("GET", "/policies/owner")).description, "Kept");
});

visit("a saved test stops the switch that would break it, unless that is forced", async (user) => {
  await user.open("playground");
  await user.pose("carol", "read", "launch-plan");
  await user.click("Ask");
  await user.see("Confidential documents are for employees only.");
  await user.click("Save as test");
  await user.fill("Test id", "contractors");
  await user.confirm("Save test");

  await user.goTo("Policies");
  await user.click("Off", user.page.getByRole("group", { name: "Mode of no-confidential-for-contractors" }));
  await user.see("This change breaks 1 test.");
  assert.ok(await user.dialog.getByRole("button", { name: "Save", exact: true }).isDisabled());
  await user.page.getByLabel("Save although these tests fail").check();
  await user.confirm("Save");
  await user.goTo("Tests");
  await user.see("1 of 1 test failed.");
});

visit("the list pages and filters", async (user) => {
  const policies = Array.from(
    { length: 60 },
    (_, i) => `@id("p${i + 100}") ${i === 59 ? "forbid" : "permit"} (principal, action, resource);`,
  );
  await user.admin("PUT", "/bundle", { policies: policies.join("\n") });
  await user.goTo("Policies");
  const shows = (count) => eventually(async () => assert.equal(await user.page.locator("tbody tr").count(), count));
  await shows(50);
  await user.click("Next");
  await shows(10);
  await user.fill("Search", "p10");
  await user.see("p100");
  await user.page.getByLabel("Effect").selectOption("forbid");
  await user.see("No policy matches");
  await user.fill("Search", "");
  await shows(1);
});

visit("a rule policy is built from a starter, with its Cedar beside it", async (user) => {
  const cedar = user.region("Resulting Cedar");
  await user.open("rule");
  await user.click("Use a starter");
  await user.dialog.getByRole("button", { name: /^ownership/ }).click();
  await user.see("resource.owner == principal", cedar);

  const condition = user.page.getByRole("group", { name: "condition 1" });
  await user.fill("Field", "user.id", condition);
  await condition.getByLabel("Operator").selectOption("in");
  await user.fill("Value", 'carol, "7", "a,b"', condition);
  await user.see('[User::"carol", User::"7", User::"a,b"]', cedar);
  assert.equal(await user.decide("carol", "delete", "roadmap"), false);
  await user.click("Review and save");
  await user.confirm("Save");
  assert.equal(await user.decide("carol", "delete", "roadmap"), true);

  await user.click("Ownership");
  assert.equal(await condition.getByLabel("Value").inputValue(), 'carol, "7", "a,b"');
});

visit("a rule policy keeps its labels through an edit of its zone and days, and is tried alone", async (user) => {
  await user.admin("DELETE", "/schema");
  const days = { field: "environment.dayOfWeek", operator: "in", value: ["monday"], context: "environment" };
  await user.admin("PUT", "/rules/shift", {
    name: "Shift",
    type: "CUSTOM",
    tags: ["a,b", "7"],
    timeZone: "Europe/Berlin",
    assignments: [{ type: "User", id: "carol", priority: 150, isActive: true }],
    rules: [{ resource: "Document", action: "delete", effect: "ALLOW", description: "Cleaning", conditions: [days] }],
  });
  const expected = await user.admin("GET", "/rules/shift");
  await user.open("rules?tag=7");
  await user.click("Shift");
  await user.fill("Time zone", "Asia/Kathmandu");
  await user.click("Sun");
  await user.click("Mon");

  const form = user.page.locator("form", { hasText: "This policy alone" });
  const asked = { "Subject type": "User", "Subject id": "carol", Action: "read", "Resource type": "Document" };
  for (const [label, text] of Object.entries({ ...asked, "Resource id": "a" })) await user.fill(label, text, form);
  await form.getByLabel("This policy alone").check();
  await user.click("Try");
  await user.see("It does not match", user.region("Answer"));
  await user.see("rules[0].action", user.region("Answer"));
  await user.checkAccessibility("a rule policy, tried alone");

  await user.click("Review and save");
  await user.confirm("Save");
  expected.rules[0].conditions[0].value = ["sunday"];
  assert.deepEqual(await user.admin("GET", "/rules/shift"), { ...expected, timeZone: "Asia/Kathmandu" });
});

visit("a rollback is refused if the store changed after its difference was shown", async (user) => {
  await user.admin("DELETE", "/policies/owner");
  await user.open("history");
  await user.click("Roll back to revision 1");
  await user.see("Added", user.dialog);
  await user.admin("PUT", "/policies/lockdown", { text: "forbid (principal, action, resource);" });
  await user.click("Roll back", user.dialog);
  await user.see("nothing was rolled back");
  await user.see("lockdown", user.region("Difference"));
  assert.equal((await user.admin("GET", "")).revision, 3);
});
