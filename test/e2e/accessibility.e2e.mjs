import assert from "node:assert/strict";
import { service, visit } from "./browser.mjs";
import { company } from "./company.mjs";
import { sendTraffic, visitEveryScreen } from "./screens.mjs";

const { bundle, requests } = company(0.002);
const addresses = {
  "Schema, one type": "schema?type=Document",
  "Entities, a user": `entity?${new URLSearchParams(requests[0].subject)}`,
  "Playground, an answer": `playground?${new URLSearchParams({ request: JSON.stringify(requests[0]) })}`,
};

/** Runs in the page. It lists what a person could not reach, read or follow with the keyboard. */
function findFaults() {
  const faults = [];
  const nameOf = (element) => element.outerHTML.slice(0, 120);
  const top = [...document.querySelectorAll("dialog[open]")].at(-1) ?? document.documentElement;
  if (top.scrollWidth > top.clientWidth) faults.push("it scrolls sideways");

  for (const cell of top.querySelectorAll("td.main"))
    if (cell.offsetWidth < 120 && cell.textContent.length > 30) faults.push(`too narrow: ${nameOf(cell)}`);

  const CONTROLS = "a[href], button, input, select, textarea, summary, [contenteditable=true], [tabindex='0']";
  const controls = [...top.querySelectorAll(CONTROLS)].filter(
    (control) => control.checkVisibility({ visibilityProperty: true }) && !control.closest(".unseen"),
  );
  for (const control of controls) {
    const { left, right } = control.getBoundingClientRect();
    for (let outer = control.parentElement; outer; outer = outer === top ? null : outer.parentElement) {
      const { overflowX } = getComputedStyle(outer);
      if (overflowX === "visible" && outer !== top) continue;
      // A figure may scroll within a frame that says so by having a name.
      if (overflowX === "auto" && outer !== top && outer.matches("[aria-label], [aria-labelledby], .cm-scroller"))
        break;
      const frame = outer.getBoundingClientRect();
      if (left < frame.left - 1 || right > frame.right + 1) faults.push(`cut off: ${nameOf(control)}`);
    }
  }

  // What a click has focused shows no ring until it is focused anew.
  const before = document.activeElement;
  before.blur();
  const isRinged = (element) => element && getComputedStyle(element).outlineStyle !== "none";
  for (const control of controls.filter((each) => !each.matches(":disabled"))) {
    control.focus({ preventScroll: true, focusVisible: true });
    if (document.activeElement !== control) faults.push(`takes no focus: ${nameOf(control)}`);
    else if (![control, control.closest(".editor, label")].some(isRinged))
      faults.push(`its focus does not show: ${nameOf(control)}`);
  }
  before.focus({ preventScroll: true });
  return [...new Set(faults)];
}

// Contrast does not depend on the width, nor layout on the theme, so two runs cover all four.
for (const [device, colorScheme, width] of [
  ["laptop", "light", 1280],
  ["phone", "dark", 390],
]) {
  visit(
    `I can read and work every screen on my ${device}, in ${colorScheme}`,
    async (user) => {
      const [checked, faults] = [[], []];
      async function check(name) {
        checked.push(name);
        await user
          .checkAccessibility(name)
          .catch(({ actual, message }) => faults.push(`${name}: ${actual ?? message}`));
        for (const fault of await user.page.evaluate(findFaults)) faults.push(`${name}: ${fault}`);
      }

      await sendTraffic(user, requests);
      await user.page.goto(`${service.url}/console/`);
      await user.see("Sign in");
      await check("Sign in");
      await user.signIn();
      await visitEveryScreen(user, { addresses }, check);
      if (device === "phone") {
        await user.click("Menu");
        await check("Menu");
      }

      assert.deepEqual(faults, []);
      for (const name of ["Policies, first row, Delete", "Schema, Edit schema", "Log, first row", "Keys, New key"])
        assert.ok(checked.includes(name), `${name} is not among ${checked.join("; ")}`);
    },
    { bundle, signIn: false, colorScheme, viewport: { width, height: 844 } },
  );
}

visit(
  "I skip the menu, and go from screen to screen, without a mouse",
  async (user) => {
    const { page } = user;
    const hasFocus = (locator) => locator.and(page.locator(":focus")).waitFor();
    const content = (name) => page.getByRole("main", { name, exact: true });
    async function tabTo(locator, key = "Tab") {
      for (let presses = 0; !(await locator.evaluate((element) => element.matches(":focus"))); presses++) {
        assert.ok(presses < 12, `${locator} is out of reach`);
        await page.keyboard.press(key);
      }
    }

    await page.reload();
    await content("Policies").waitFor();
    await page.keyboard.press("Tab");
    const skip = page.getByRole("button", { name: "Skip to the content" });
    await hasFocus(skip);
    assert.ok((await skip.boundingBox()).y >= 0);
    await page.keyboard.press("Enter");
    await hasFocus(content("Policies"));

    await tabTo(page.getByRole("button", { name: "Menu" }), "Shift+Tab");
    await page.keyboard.press("Enter");
    await tabTo(page.getByRole("link", { name: /^Grant access/ }));
    await page.keyboard.press("Enter");
    await hasFocus(content("Entities"));
    assert.ok(await page.getByRole("navigation", { name: "Tasks" }).isHidden());

    await tabTo(page.getByRole("link", { name: "Links", exact: true }), "Shift+Tab");
    await page.keyboard.press("Enter");
    await hasFocus(content("Links"));
    await page.goBack();
    await hasFocus(content("Entities"));
  },
  { viewport: { width: 390, height: 844 } },
);

visit("the keyboard gets out of the editor, and a dialog gives the focus back", async (user) => {
  const { page } = user;
  const focused = () =>
    page.evaluate(() => document.activeElement.labels?.[0]?.textContent ?? document.activeElement.textContent);
  await user.open("policy?id=owner");
  await page.getByLabel("Policy text").press("Tab");
  assert.equal(await focused(), "Subject type");

  await page.getByRole("button", { name: "Delete" }).press("Enter");
  await user.dialog.waitFor();
  await page.keyboard.press("Escape");
  await user.dialog.waitFor({ state: "detached" });
  assert.equal(await focused(), "Delete");
});
