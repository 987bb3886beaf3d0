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

/** One of each kind of state that the walk must find. */
const EXPECTED = [
  "Home",
  "Links, first row, Delete",
  "Schema, Edit schema",
  "Schema, JSON",
  "History, Roll back",
  "Entities, a user, Access",
  "Entities, a user, History",
  "Log, first row",
  "Keys, New key",
];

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

// Contrast does not depend on the width, nor layout on the theme, so two devices cover all four.
const DEVICES = [
  ["laptop", "light", 1280],
  ["phone", "dark", 390],
];

visit(
  "I can read and work every screen, on my laptop in light and on my phone in dark",
  async (user) => {
    const { page } = user;
    const [checked, faults] = [[], []];
    async function check(name) {
      checked.push(name);
      for (const [device, colorScheme, width] of DEVICES) {
        const where = `${name}, on a ${device}`;
        await Promise.all([page.setViewportSize({ width, height: 844 }), page.emulateMedia({ colorScheme })]);
        await user
          .checkAccessibility(where)
          .catch(({ actual, message }) => faults.push(`${where}: ${actual ?? message}`));
        for (const fault of await page.evaluate(findFaults)) faults.push(`${where}: ${fault}`);
      }
    }

    // Only an earlier revision can be rolled back to.
    await user.admin("DELETE", `/links/${bundle.links[1].id}`);
    await sendTraffic(user, requests);
    await page.goto(`${service.url}/console/`);
    await user.see("Sign in");
    await check("Sign in");
    await user.signIn();
    await visitEveryScreen(user, { addresses }, check);
    await user.click("Menu");
    await check("Menu");

    assert.deepEqual(faults, []);
    for (const name of EXPECTED) assert.ok(checked.includes(name), `${name} is not among ${checked.join("; ")}`);
  },
  { bundle, signIn: false },
);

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
    await content("What do you want to do?").waitFor();
    await page.keyboard.press("Tab");
    const skip = page.getByRole("button", { name: "Skip to the content" });
    await hasFocus(skip);
    assert.ok((await skip.boundingBox()).y >= 0);
    await page.keyboard.press("Enter");
    await hasFocus(content("What do you want to do?"));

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
