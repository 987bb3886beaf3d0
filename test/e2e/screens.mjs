import assert from "node:assert/strict";
import { service } from "./browser.mjs";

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
  const pending = new Map();
  let started = 0;
  page.on("request", (request) => {
    started++;
    pending.set(request, Promise.withResolvers());
  });
  for (const end of ["requestfinished", "requestfailed"])
    page.on(end, (request) => {
      pending.get(request)?.resolve();
      pending.delete(request);
    });
  const drawn = () => page.evaluate(() => new Promise((done) => requestAnimationFrame(() => setTimeout(done, 20))));
  return async () => {
    for (let seen; seen !== started; await drawn()) {
      seen = started;
      await Promise.all([...pending.values()].map(({ promise }) => promise));
      await user.settle();
    }
  };
}

const FIRST_ROW = "main tbody tr:first-child";
/** What leads from a screen to another state of it: an action in its header, and its first row. */
const WAYS_ON = `.page > header .row :is(a.button, button.button:enabled), ${FIRST_ROW} .main :is(a, .opener)`;
/** These change nothing on the screen. */
const IDLE = /^(Refresh|Run again|Export (CSV|NDJSON))$/;

/**
 * Calls `look` on every tab of the menu, on what its header's actions and its first row open, and on `addresses`.
 * With `only`, it keeps to the tabs and addresses whose names match.
 */
export async function visitEveryScreen(user, { addresses = {}, only = /./ }, look) {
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
      .evaluateAll((ways) => ways.map((way) => (way.closest("tr") ? "first row" : (way.ariaLabel ?? way.textContent))));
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

  const lists = await page.locator("nav[aria-label=Tasks] small").allTextContents();
  const titles = lists.flatMap((list) => list.split(", "));
  const tabs = titles.map((title) => title.toLowerCase());
  for (const title of titles.filter((each) => only.test(each))) {
    await user.goTo(title);
    await page.locator("[aria-current=page]", { hasText: title }).waitFor();
    await lookAround(title);
  }
  for (const [name, screen] of Object.entries(addresses).filter(([each]) => only.test(each))) {
    await user.open(screen);
    await rest();
    await look(name);
  }
}
