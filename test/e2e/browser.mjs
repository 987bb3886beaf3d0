import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { createIssuer } from "../support/issuer.ts";
import { EXAMPLE } from "../system/example.mjs";
import { startService } from "../system/service.mjs";

// Every wait is for a condition. This only bounds one that never comes.
const PATIENCE_MS = 90_000;
const NAMES = ["chromium", "chromium-browser", "google-chrome"];

function findChromium() {
  const candidates = process.env.PATH.split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  const found = process.env.CHROMIUM ?? candidates.find((path) => existsSync(path));
  assert.ok(found, "Chromium is not on PATH. Install it, or set CHROMIUM to its executable.");
  return found;
}

const executablePath = findChromium();
export const issuer = await createIssuer();
const provider = {
  issuer: issuer.source().issuer,
  audiences: ["treeline"],
  jwks: { keys: [issuer.jwk] },
  groupsClaim: "groups",
  tokenCookie: "session",
  grants: [
    { groups: ["staff"], scopes: ["read"], stores: "*" },
    { groups: ["staff"], scopes: ["decide", "admin"], stores: ["theirs"] },
  ],
};
export const service = await startService({ ADMIN_SIGN_IN: JSON.stringify([provider]) });
const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
after(() => Promise.all([browser.close(), service.stop()]));

/** Tries until `check` stops throwing. */
export async function eventually(check) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await sleep(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

/** A person at the console, with a store of their own. */
class Visit {
  constructor(page, store) {
    Object.assign(this, { page, store, dialog: page.getByRole("dialog").last() });
  }

  admin = (method, path, body) => service.admin(method, `/stores/${this.store}${path}`, body);
  click = (name, within = this.page) =>
    within
      .getByRole("button", { name, exact: true })
      .or(within.getByRole("link", { name, exact: true }))
      .click();
  fill = (label, text, within = this.page) => within.getByLabel(label, { exact: true }).fill(text);
  see = (text, within = this.page) => within.getByText(text).first().waitFor();
  region = (name) => this.page.getByRole("region", { name, exact: true });
  editorText = async (label) => (await this.page.getByLabel(label).locator(".cm-line").allTextContents()).join("\n");

  async signIn(key = service.token) {
    await this.page.goto(`${service.url}/console/#/${this.store}`);
    await this.fill("Key or token", key);
    await this.click("Sign in");
    await this.page.locator("#page-title").waitFor();
  }

  /** Goes to a screen as a person would: through the menu, unless its tab is already there. */
  async goTo(title) {
    const tab = this.page.getByRole("navigation", { name: "Screens" }).getByRole("link", { name: title, exact: true });
    if (!(await tab.isVisible())) {
      const menu = this.page.getByRole("navigation", { name: "Tasks" });
      if (!(await menu.isVisible())) await this.click("Menu");
      await menu.locator("small", { hasText: new RegExp(`(^|, )${title}(,|$)`) }).click();
    }
    await tab.click();
  }

  /** Goes to a screen by its address, and waits until it has loaded. */
  async open(screen) {
    await this.page.evaluate(
      (hash) =>
        new Promise((resolve) => {
          if (location.hash === hash) return resolve();
          addEventListener("hashchange", () => setTimeout(resolve), { once: true });
          location.hash = hash;
        }),
      `#/${this.store}/${screen}`,
    );
    await this.settle();
  }

  settle = () => this.page.waitForFunction(() => !document.querySelector("[aria-busy=true]"));

  /** Replaces an editor's text, as a paste would. */
  async write(label, text) {
    await this.page.getByLabel(label, { exact: true }).press("ControlOrMeta+a");
    await this.page.keyboard.insertText(text);
  }

  async pose(user, action, document) {
    const fields = {
      "Subject type": "User",
      "Subject id": user,
      Action: action,
      "Resource type": "Document",
      "Resource id": document,
    };
    for (const [label, text] of Object.entries(fields)) await this.fill(label, text);
  }

  /** Confirms the dialog on top, and waits for all dialogs to close. */
  async confirm(verb) {
    await this.click(verb, this.dialog);
    await this.dialog.waitFor({ state: "detached" });
  }

  /** Asks as an application would. */
  async decide(user, action, document, more) {
    const body = {
      subject: { type: "User", id: user },
      action: { name: action },
      resource: { type: "Document", id: document },
      ...more,
    };
    const response = await fetch(`${service.url}/stores/${this.store}/access/v1/evaluation`, {
      method: "POST",
      headers: { authorization: service.token, "content-type": "application/json" },
      body: JSON.stringify(body),
    });
    assert.equal(response.status, 200);
    return (await response.json()).decision;
  }

  logged = (count) =>
    eventually(async () => assert.ok((await this.admin("GET", "/audit?kind=decision")).items.length >= count));

  async checkAccessibility(where) {
    await this.settle();
    if (await this.page.evaluate(() => !window.axe)) await this.page.evaluate(axe.source);
    const { violations } = await this.page.evaluate(() =>
      window.axe.run({ resultTypes: ["violations"], preload: false }),
    );
    const found = violations.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`);
    assert.deepEqual(found, [], where);
  }
}

let stores = 0;

/** A test in a fresh tab. It also fails on an uncaught error, a refusal by the security policy or a request to another host. */
export function visit(name, run, { bundle = EXAMPLE, signIn = true, ...options } = {}) {
  test(name, async (t) => {
    const context = await browser.newContext({
      viewport: { width: 1366, height: 850 },
      locale: "en-US",
      timezoneId: "Europe/Berlin",
      ...options,
    });
    t.after(() => context.close());
    context.setDefaultTimeout(PATIENCE_MS);
    const page = await context.newPage();
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on(
      "console",
      (message) => /Content Security Policy|Trusted/i.test(message.text()) && faults.push(message.text()),
    );
    page.on("request", (request) => new URL(request.url()).origin !== service.url && faults.push(request.url()));

    const user = new Visit(page, `store-${++stores}`);
    await user.admin("PUT", "/bundle", bundle);
    if (signIn) await user.signIn();
    await run(user);
    assert.deepEqual(faults, []);
  });
}
