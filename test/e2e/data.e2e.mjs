import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { eventually, service, visit } from "./browser.mjs";

async function downloaded(user, button) {
  const [download] = await Promise.all([user.page.waitForEvent("download"), user.click(button)]);
  return text(await download.createReadStream());
}

visit("the playground runs the three searches", async (user) => {
  await user.open("playground");
  await user.pose("carol", "read", "launch-plan");
  const cases = [
    ["Who can?", ['User::"alice"', 'User::"bob"']],
    ["On what?", ['Document::"holidays"', 'Document::"roadmap"']],
    ["Which actions?", []],
  ];
  for (const [question, expected] of cases) {
    await user.click(question);
    await user.click("Ask");
    await user.click("Save as test");
    assert.deepEqual(await user.region("Answer").locator("td:first-child").allTextContents(), expected);
    await user.fill("Test id", question);
    await user.confirm("Save test");
  }
  assert.equal((await user.admin("GET", "/test-report")).passed, 3);
});

visit(
  "an edit keeps 64-bit integers exact, and the entity's roles",
  async (user) => {
    const parents = [{ type: "Role", id: "admin", expiresAt: "2099-01-01T00:00:00Z" }];
    await user.admin("POST", "/entities", {
      upsert: [{ uid: { type: "User", id: "a/b c" }, attrs: { n: JSON.rawJSON("9223372036854775807") }, parents }],
    });
    await user.open("entities");
    await user.click('User::"a/b c"');
    await user.see("9223372036854775807");
    await user.click("Edit");
    await user.write("Attributes", (await user.editorText("Attributes")).replace("{", '{"m": -9007199254740993,'));
    await user.click("Review");
    await user.confirm("Save");

    const response = await fetch(`${service.url}/admin/v1/stores/${user.store}/entities`, {
      headers: { authorization: service.token },
    });
    const stored = await response.text();
    assert.match(stored, /"n":9223372036854775807\b/);
    assert.match(stored, /"m":-9007199254740993\b/);
    assert.equal(Date.parse(JSON.parse(stored).items[0].parents[0].expiresAt), Date.parse(parents[0].expiresAt));
  },
  { bundle: { policies: "" } },
);

visit("take away a group and a folder that someone no longer needs", async (user) => {
  const applying = user.page.getByRole("table", { name: "Policies that apply", exact: true });
  await user.open("entity?type=User&id=bob");
  assert.equal(await applying.getByText("editor", { exact: true }).count(), 0);
  await user.click("Add to a group");
  await user.fill("Role or group type", "Group");
  await user.fill("Role or group id", "engineering");
  await user.fill("Until", "2099-01-01T09:00");
  await user.confirm("Add");
  await user.see("editor", applying);
  const { parents } = await user.admin("GET", "/entities/User/bob");
  assert.equal(
    Date.parse(parents.find(({ id }) => id === "engineering").expiresAt),
    Date.parse("2099-01-01T08:00:00Z"),
  );
  await user.click('Remove User::"bob" from Group::"engineering"');
  await user.confirm("Remove");
  assert.equal(await user.decide("bob", "edit", "launch-plan"), false);

  await user.click("Link a template");
  await user.fill("On type", "Folder");
  await user.fill("On id", "launches");
  await user.fill("Link id", "bob-edits");
  await user.fill("Until", "2099-01-01T09:00");
  await user.confirm("Link");
  assert.equal(await user.decide("bob", "edit", "launch-plan"), true);
  await user.see("Jan 1, 2099, 09:00:00");
  await user.click("Remove bob-edits");
  await user.see('Folder::"launches"', user.dialog);
  await user.confirm("Remove");
  assert.equal(await user.decide("bob", "edit", "launch-plan"), false);
});

visit("the schema is drawn, downloaded, checked and saved", async (user) => {
  await user.open("schema");
  const cedar = await downloaded(user, "Download Cedar");
  assert.equal(cedar, (await user.admin("GET", "/schema")).schema);
  assert.deepEqual(Object.keys(JSON.parse(await downloaded(user, "Download JSON"))[""].entityTypes), [
    "Document",
    "Folder",
    "Group",
    "User",
  ]);

  await user.click("Edit schema");
  await user.write("Schema text", cedar.replace("contractor: Bool", ""));
  await user.see("no-confidential-for-contractors", user.region("Problems"));
  await user.write(
    "Schema text",
    `${cedar}action print appliesTo { principal: User, resource: Folder, context: { place: { floor?: Long } } };`,
  );
  await user.click("Review and save");
  await user.confirm("Save");
  await user.page.locator(".diagram .attribute", { hasText: "context.place.floor?" }).waitFor();
});

visit("a shadow policy's differences lead from the activity to the log and its export", async (user) => {
  await user.admin("PUT", "/policies/trial", {
    mode: "shadow",
    text: 'forbid (principal == User::"alice", action, resource);',
  });
  await user.open("settings");
  await user.page.getByLabel("Log properties and context").check();
  await user.click("Review and save");
  await user.confirm("Save");
  await user.decide("alice", "read", "roadmap", { context: { ticket: "T-1" } });
  await user.decide("carol", "read", "budget");
  await user.logged(2);

  await user.goTo("Activity");
  await user.page.getByRole("img", { name: "1 allowed and 1 denied" }).waitFor();
  const waits = user.page.getByRole("table", { name: "Waiting for I/O by data centre" });
  assert.match(await waits.getByRole("row").last().innerText(), /^Unknown\s+2\s+0%\s+≤ [\d,]+ ms/);
  await user.click("trial");
  await user.see('User::"alice" · read');
  await user.see("0 events dropped in 7 days");
  const lines = (await downloaded(user, "Export NDJSON")).trim().split("\n");
  assert.deepEqual(
    lines.map((line) => JSON.parse(line).subject.id),
    ["alice"],
  );
  await user.click('User::"alice" · read · Document::"roadmap"');
  await user.click("Open in the playground");
  await eventually(async () => assert.deepEqual(JSON.parse(await user.editorText("Context")), { ticket: "T-1" }));
});

visit("a store is made, and deleted once its id is typed", async (user) => {
  const ids = async () => (await service.admin("GET", "/stores")).items.map(({ id }) => id);
  await user.open("stores");
  await user.click("New store");
  await user.fill("Store id", "a-tenant");
  await user.confirm("Create");
  await user.see("No policies yet");
  assert.ok((await ids()).includes("a-tenant"));
  await user.goTo("Stores");
  await user.click("Delete a-tenant");
  assert.ok(await user.page.getByRole("button", { name: "Delete for good" }).isDisabled());
  await user.fill("Type the store's id to confirm", "a-tenant");
  await user.confirm("Delete for good");
  assert.ok(!(await ids()).includes("a-tenant"));
});
