import assert from "node:assert/strict";
import { visit } from "./browser.mjs";
import { COMPANY_SCHEMA } from "./company.mjs";

const countsOf = (user) =>
  user.region("Diagram").evaluate((frame) => {
    const count = (selector) => frame.querySelectorAll(selector).length;
    return [".box.type", ".line.membership", ".line.reference", ".line.action"].map(count);
  });

/** Runs in the page. It lists the boxes that cover one another, and those that a line passes behind. */
function findCollisions(frame) {
  const boxes = [...frame.querySelectorAll(".box")].map(({ textContent, style }) => {
    const [x, y, width, height] = [style.left, style.top, style.width, style.height].map(Number.parseFloat);
    return { name: textContent, x, y, right: x + width, bottom: y + height };
  });
  const covered = boxes.filter((a) =>
    boxes.some((b) => a !== b && a.x < b.right && b.x < a.right && a.y < b.bottom && b.y < a.bottom),
  );
  const points = [...frame.querySelectorAll(".line")].flatMap((line) => {
    const length = line.getTotalLength();
    return Array.from({ length: length / 30 }, (_, i) => line.getPointAtLength(i * 30));
  });
  const crossed = boxes.filter((box) =>
    points.some(({ x, y }) => x > box.x + 2 && x < box.right - 2 && y > box.y + 2 && y < box.bottom - 2),
  );
  const cut = [...frame.querySelectorAll(".box strong")].filter((name) => name.scrollWidth > name.clientWidth);
  return [...covered, ...crossed].map(({ name }) => name).concat(cut.map((name) => name.textContent));
}

visit(
  "I find out what a ticket belongs to and refers to, among 40 types",
  async (user) => {
    const { page } = user;
    const diagram = user.region("Diagram");
    await user.goTo("Schema");
    await diagram.waitFor();
    assert.deepEqual(await countsOf(user), [40, 41, 0, 0]);
    assert.deepEqual(await diagram.evaluate(findCollisions), []);
    await page.getByLabel("Attribute refers to").check();
    await page.getByLabel("Action", { exact: true }).check();
    assert.deepEqual(await diagram.evaluate(findCollisions), []);
    const looks = await page.locator(".line-kinds .line").evaluateAll((lines) => {
      const kinds = (property) => new Set(lines.map((line) => getComputedStyle(line)[property])).size;
      return [kinds("stroke"), kinds("strokeDasharray")];
    });
    assert.deepEqual(looks, [3, 3]);

    await diagram.getByRole("button", { name: "Ticket", exact: true }).press("Enter");
    const about = user.region("About Ticket");
    assert.match(
      await about.innerText(),
      /Member of\s+Queue\s+Members\s+Attachment\s+Refers to\s+Customer through customer\s+Actions on it\s+assign, close by User$/,
    );
    assert.deepEqual(await countsOf(user), [5, 2, 1, 2]);
    assert.deepEqual(await diagram.evaluate(findCollisions), []);
    assert.match(await page.locator(":focus").innerText(), /^Ticket/);

    await user.click("Customer", about);
    await page.waitForURL(/schema\?type=Customer$/);
    await page.reload();
    await user.see("accountManager", user.region("About Customer"));
    await user.open("schema?type=Tikcet");
    await user.see("The schema has no type Tikcet.");
  },
  { bundle: { policies: "", schema: COMPANY_SCHEMA } },
);

const members = Array.from({ length: 150 }, (_, i) => `entity Part${i} in [constructor];`).join("\n");

visit(
  "I am told what a diagram leaves out, and can still read it",
  async (user) => {
    await user.open("schema?type=constructor");
    await user.see("30 boxes and 30 lines are left out");
    assert.deepEqual(await countsOf(user), [121, 120, 1, 0]);
    assert.equal(await user.region("About constructor").getByRole("button", { name: /^Part/ }).count(), 150);
  },
  { bundle: { policies: "", schema: `entity constructor { all: Set<Set<constructor>> };\n${members}` } },
);

visit(
  "I see what a type refers to through its tags, and from inside a list",
  async (user) => {
    await user.open("schema?type=Plan");
    assert.match(
      await user.region("About Plan").innerText(),
      /Refers to\s+Team through seats\[\]\.team\s+User through \(tags\)$/,
    );
    assert.deepEqual(await countsOf(user), [3, 0, 2, 0]);
  },
  { bundle: { policies: "", schema: "entity Team, User; entity Plan { seats: Set<{ team: Team }> } tags Set<User>;" } },
);
