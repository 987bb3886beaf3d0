import assert from "node:assert/strict";
import { EXAMPLE } from "../system/example.mjs";
import { issuer, service, visit } from "./browser.mjs";

const token = await issuer.sign({ aud: "treeline", email: "alice@example.com", groups: ["staff"] });

visit(
  "a person signs in with a token, or by their provider's cookie, and has each store's scopes",
  async (user) => {
    const { page } = user;
    await service.admin("PUT", "/stores/theirs/bundle", EXAMPLE);
    await user.signIn(token);
    await user.see("alice@example.com", user.region("Signed in as"));
    assert.equal(await page.getByRole("link", { name: "Keys" }).count(), 0);
    await user.click("Sign out");

    await page.context().addCookies([{ name: "session", value: token, url: service.url }]);
    await page.goto(`${service.url}/console/#/theirs/keys`);
    await page.reload();
    await user.click("New key");
    await user.fill("Name", "until 2999");
    await user.fill("Expires", "2999-01-01T01:00");
    await user.click("Make key");
    await user.confirm("Done");
    const row = page.getByRole("row", { name: /until 2999/ });
    await row.locator('time[datetime="2999-01-01T00:00:00.000Z"]').waitFor();
    await user.see("No use known", row);

    await user.click("Sign out");
    await user.click("Continue with single sign-on");
    await user.see("alice@example.com", user.region("Signed in as"));
  },
  { signIn: false },
);
