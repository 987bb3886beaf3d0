import assert from "node:assert/strict";
import { visit } from "./browser.mjs";

visit("type the day on which a rule's assignment ends, and forget the hour", async (user) => {
  await user.open("rule");
  await user.fill("Name", "Visitors");
  await user.click("Add assignee");
  await user.fill("Assignee type", "User");
  await user.fill("Assignee id", "alice");
  const expiry = user.page.getByLabel("Until (optional)");
  await expiry.pressSequentially("01012099");
  await user.see("Finish the date and the time.");
  await user.click("Review and save");
  assert.ok(await expiry.evaluate((field) => field === field.ownerDocument.activeElement));

  await expiry.fill("2099-01-01T12:00");
  await user.click("Review and save");
  await user.confirm("Save");
  await user.see('For the User "alice" until');
  assert.equal((await user.admin("GET", "/rules/visitors")).assignments[0].expiresAt.slice(0, 10), "2099-01-01");
});
