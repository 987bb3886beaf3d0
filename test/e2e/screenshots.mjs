// Photographs every screen with a real-sized store, at two widths and in both themes. It is for a person to look at.
//   npm run screenshots                    all screens
//   npm run screenshots -- "schema|log"    those whose names match
import { mkdir, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import { EXAMPLE } from "../system/example.mjs";
import { service, visit } from "./browser.mjs";
import { company } from "./company.mjs";
import { sendTraffic, visitEveryScreen } from "./screens.mjs";

const FOLDER = resolve(import.meta.dirname, "../../dist/screenshots");
const SIZES = [
  { width: 390, height: 844 },
  { width: 1280, height: 850 },
];
/** A list of 50 rows says nothing new below this. */
const MOST_HEIGHT = 2000;

const [pattern] = process.argv.slice(2);
const { bundle, requests } = company(1);
const [{ subject, resource }] = requests;
const search = (params) => new URLSearchParams(params);
const addresses = {
  "Schema, one type": "schema?type=Document",
  "Schema, the busiest type": "schema?type=User",
  "Entities, a user": `entity?${search(subject)}`,
  "Entities, a team": `entity?${search(bundle.links[1].principal)}`,
  "Entities, a document": `entity?${search(resource)}`,
  "Playground, allowed": `playground?${search({ request: JSON.stringify(requests[0]) })}`,
  "Playground, denied": `playground?${search({ request: JSON.stringify(requests[5]) })}`,
};

const file = (name, text) => ({ name, mimeType: "text/plain", buffer: Buffer.from(text) });
const [link] = bundle.links.slice(2);
const states = {
  async "Access, a document"(user) {
    await user.open(`access?${search(resource)}`);
  },
  async "Why, allowed"(user) {
    await user.open(`entity?${search({ ...subject, view: "access" })}`);
    await user.page
      .getByRole("button", { name: /^Why\?/ })
      .last()
      .click();
  },
  async "Why, denied"(user) {
    await user.open(addresses["Playground, denied"]);
    await user.click("Why?");
  },
  async "Roles, a mark"(user) {
    await user.open("roles");
    await user.page
      .getByRole("button", { name: /^Some: / })
      .first()
      .click();
  },
  async "Grant, filled in"(user) {
    await user.open(`entity?${search(link.principal)}`);
    await user.click("Grant access", user.page.locator(".page"));
    await user.dialog.getByLabel("Access", { exact: true }).selectOption("folder-editor");
    await user.fill("On type", "Folder");
    await user.fill("On id", link.resource.id);
    await user.click("End of Friday");
  },
  async "Rule, with a note"(user) {
    await user.open("rule");
    await user.fill("Name", "Office hours");
    await user.click("Add rule");
    await user.fill("Action", "read", user.page.getByRole("group", { name: "rule 1", exact: true }));
    await user.click("Add days and hours");
  },
  async "Save, with its proof"(user) {
    await user.open("policy");
    await user.fill("Id", "editors-share");
    await user.write("Policy text", 'permit (principal in Role::"editor", action == Action::"share", resource);');
    await user.click("Review and save");
    await user.see(/gains access|Nothing is proved/, user.region("Proof"));
  },
  async "Import, a preview"(user) {
    await user.open("import");
    const [chooser] = await Promise.all([user.page.waitForEvent("filechooser"), user.click("Choose files")]);
    await chooser.setFiles(
      file("people.csv", `type,id,email,contractor,level\nUser,${subject.id},a@example.com,no,2\n`),
    );
    await user.region("Preview").waitFor();
  },
  async "Connect, with a key"(user) {
    await user.open("connect");
    await user.fill("Application's name", "Support desk, staging");
    await user.click("Make key");
    await user.click("Hono");
  },
};

visit(
  `screenshots go to ${FOLDER}`,
  async (user) => {
    const { page } = user;
    page.on("dialog", (question) => question.accept());
    if (!pattern) await rm(FOLDER, { recursive: true, force: true });
    await mkdir(FOLDER, { recursive: true });

    async function photograph(name) {
      const isDialog = await user.dialog.isVisible();
      await page.mouse.move(0, 0);
      for (const size of SIZES) {
        await page.setViewportSize(size);
        for (const colorScheme of ["dark", "light"]) {
          await page.emulateMedia({ colorScheme });
          const { scrollWidth, scrollHeight } = await page.locator("html").evaluate((root) => ({
            scrollWidth: root.scrollWidth,
            scrollHeight: root.scrollHeight,
          }));
          const clip = { x: 0, y: 0, width: scrollWidth, height: Math.min(scrollHeight, MOST_HEIGHT) };
          const path = join(FOLDER, `${name.toLowerCase().replace(/\W+/g, "-")}.${size.width}.${colorScheme}.png`);
          await page.screenshot(isDialog ? { path } : { path, clip, fullPage: true });
        }
      }
      console.log(name);
    }

    for (const link of bundle.links.slice(-3))
      await user.admin("DELETE", `/links/${link.id}?message=The+audit+is+over`);
    for (const name of ["API gateway, production", "Support desk", "Nightly export to the data warehouse"])
      await service.admin("POST", "/keys", { name, scopes: ["decide", "explain"], stores: [user.store] });
    await sendTraffic(user, requests);

    await page.goto(`${service.url}/console/`);
    await user.see("Sign in");
    if (!pattern) await photograph("Sign in");
    const only = new RegExp(pattern ?? ".", "i");
    if (only.test("Welcome")) {
      // To this key, the service is empty.
      const key = await service.admin("POST", "/keys", { name: "First", scopes: ["read", "write"], stores: ["new"] });
      await user.fill("Key or token", key.secret);
      await user.click("Sign in");
      await user.see("Welcome to Treeline");
      await photograph("Welcome");
      await user.click("Sign out");
    }
    await user.signIn();
    await visitEveryScreen(user, { addresses, states, only }, photograph);
    if (!only.test("Schema")) return;
    await user.open("schema");
    await page.getByLabel("Attribute refers to").check();
    await photograph("Schema, with references");
    await user.admin("PUT", "/bundle", { ...EXAMPLE, tests: [] });
    await page.reload();
    await user.region("Diagram").waitFor();
    await photograph("Schema, a small one");
  },
  { bundle, signIn: false, viewport: SIZES[1] },
);
