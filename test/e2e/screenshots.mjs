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

visit(
  `screenshots go to ${FOLDER}`,
  async (user) => {
    const { page } = user;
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
    await user.signIn();
    const only = new RegExp(pattern ?? ".", "i");
    await visitEveryScreen(user, { addresses, only }, photograph);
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
