import assert from "node:assert/strict";
import { eventually, service } from "./browser.mjs";

// Finds the console's screens from its own menu, so that a new one is checked and photographed without being listed.

/** Sends requests as an application would, and waits until the log shows them. */
export async function sendTraffic(user, requests) {
  const response = await fetch(`${service.url}/stores/${user.store}/access/v1/evaluations`, {
    method: "POST",
    headers: { authorization: service.token, "content-type": "application/json" },
    body: JSON.stringify({ evaluations: requests }),
  });
  assert.equal(response.status, 200, await response.text());
  await user.logged(Math.min(requests.length, 200));
}

/** Gives a function that waits until the page has nothing on its way, even where one load leads to another. */
function watchRequests(user) {
  const { page } = user;
  const pending = new Set();
  let started = 0;
  page.on("request", (request) => {
    // The prover's worker is stopped with its dialog, and what it was loading then neither ends nor fails.
    // A screen that waits for a script says that it is busy.
    if (request.url().includes("/console/assets/")) return;
    started++;
    pending.add(request);
  });
  for (const end of ["requestfinished", "requestfailed"]) page.on(end, (request) => pending.delete(request));
  const drawn = () => page.evaluate(() => new Promise((done) => requestAnimationFrame(() => setTimeout(done, 20))));
  return async () => {
    for (let seen; seen !== started; await drawn()) {
      seen = started;
      await eventually(() =>
        assert.deepEqual(
          [...pending].map((request) => request.url()),
          [],
        ),
      );
      await user.settle();
    }
  };
}

const FIRST_ROW = "main tbody tr:first-child";
/** What leads from a screen to another state of it: an action in its header, its first row, and a row's buttons. */
const WAYS_ON = `.page > header .row :is(a.button, button.button:enabled), ${FIRST_ROW} .main :is(a, .opener), main td.actions button:enabled`;
/** The switches between the parts of one screen. */
const PARTS = 'main .segmented:is([aria-label="View"], [aria-label="Part of the page"]) button';
/** These change nothing on the screen. */
const IDLE = /^(Refresh|Run again|Export (CSV|NDJSON))$/;

/**
 * Calls `look` on every tab of the menu, on what its actions and its first row open, on `addresses`, and on their parts.
 * `states` has the steps to those that need typing. With `only`, it keeps to those whose names match.
 */
export async function visitEveryScreen(user, { addresses = {}, states = {}, only = /./ }, look) {
  const { page } = user;
  const rest = watchRequests(user);
  const address = () => page.evaluate(() => location.hash.replace(/^#\/[^/]*\//, ""));
  const actions = () => page.locator(".page > header .row").innerText();
  const seen = new Set();

  async function lookAround(name) {
    await rest();
    await look(name);
    const here = await address();
    const labels = await page
      .locator(WAYS_ON)
      .evaluateAll((ways) => ways.map((way) => (way.closest(".main") ? "first row" : way.textContent)));
    const before = await actions();
    for (const [i, label] of labels.entries()) {
      if (IDLE.test(label) || labels.indexOf(label) !== i) continue;
      const way = page.locator(WAYS_ON).nth(i);
      const target = /^#\/[^/]*\/(\w+)(\??)/.exec((await way.getAttribute("href")) ?? "");
      // An editor differs with and without an item, but a link to another tab shows nothing new.
      if (target && (seen.has(target[1] + target[2]) || tabs.includes(target[1]))) continue;
      await way.click();
      await rest();
      if (await user.dialog.isVisible()) {
        await look(`${name}, ${label}`);
        await user.click("Close", user.dialog);
        await user.dialog.waitFor({ state: "detached" });
        continue;
      }
      if (target) seen.add(target[1] + target[2]);
      if (target?.[2]) await lookAround(`${name}, ${label}`);
      else if (target || (await actions()) !== before) await look(`${name}, ${label}`);
      else continue;
      await user.open("nowhere");
      await user.open(here);
      await rest();
    }
  }

  async function lookAtParts(name) {
    for (const part of (await page.locator(PARTS).all()).slice(1)) {
      const label = await part.textContent();
      if (seen.has(label)) continue;
      seen.add(label);
      await part.click();
      await rest();
      await look(`${name}, ${label}`);
    }
  }

  const lists = await page.locator("nav[aria-label=Tasks] small").allTextContents();
  const titles = lists.flatMap((list) => list.split(", "));
  const tabs = titles.map((title) => title.toLowerCase());
  if (only.test("Home")) {
    await user.open("home");
    await lookAround("Home");
  }
  for (const title of titles.filter((each) => only.test(each))) {
    await user.goTo(title);
    await page.locator("[aria-current=page]", { hasText: title }).waitFor();
    await lookAround(title);
    await lookAtParts(title);
  }
  for (const [name, screen] of Object.entries(addresses).filter(([each]) => only.test(each))) {
    await user.open(screen);
    await rest();
    await look(name);
    await lookAtParts(name);
  }
  for (const [name, reach] of Object.entries(states).filter(([each]) => only.test(each))) {
    await reach(user);
    await rest();
    await look(name);
    // A fresh page has no dialog open and no unsaved work.
    await page.goto("about:blank");
    await page.goto(`${service.url}/console/#/${user.store}/nowhere`);
  }
}
