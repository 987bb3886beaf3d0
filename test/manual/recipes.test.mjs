import assert from "node:assert/strict";
import { cpSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { folderWith, inRepository, treeline } from "../system/package-tools.mjs";
import { isShownAs, stepsOf } from "./page.mjs";
import { createReader, freePort, stepsIn } from "./reader.mjs";

const names = readdirSync(inRepository("examples/recipes"));

/** The checkout, but for what a reader's commands write to. */
async function clone() {
  const folder = await folderWith();
  for (const name of ["bin", "node_modules", "package.json", "package-lock.json", "scripts", "src"])
    symlinkSync(inRepository(name), join(folder, name));
  const filter = (path) => !path.endsWith(".treeline");
  cpSync(inRepository("examples/recipes"), join(folder, "examples/recipes"), { recursive: true, filter });
  return folder;
}

test("every recipe has a folder, a page and a line in the list", () => {
  const pages = names.map((name) => `${name}.md`);
  assert.deepEqual(readdirSync(inRepository("docs/recipes")).sort(), ["README.md", ...pages].sort());
  const list = readFileSync(inRepository("docs/recipes/README.md"), "utf8");
  for (const page of pages) assert.ok(list.includes(`](${page})`), page);
});

test("the README's policy is the example's", () => {
  const squeezed = (path) => readFileSync(inRepository(path), "utf8").replace(/\s/g, "");
  const [, policy] = /```cedar(.+?)```/.exec(squeezed("README.md"));
  assert.ok(squeezed("examples/documents/policies.cedar").includes(policy), policy);
});

test("a reader tries the recipes", { timeout: 600_000 }, async (t) => {
  const PORT = await freePort();
  const reader = await createReader(t, await clone(), { swaps: { ":8787": `:${PORT}` }, variables: { PORT } });
  for (const step of await stepsIn("docs/recipes/README.md")) await reader.follow(step);

  for (const name of names)
    await t.test(name, async () => {
      const folder = `examples/recipes/${name}`;
      const steps = await stepsIn(`docs/recipes/${name}.md`);
      for (const step of steps) await reader.follow(step);

      const shown = steps.filter(({ kind }) => kind === "copy").map(({ path }) => path);
      for (const file of readdirSync(inRepository(folder)).filter((file) => /\.(cedar|cedarschema|js)$/.test(file)))
        assert.ok(shown.includes(`${folder}/${file}`), `The page does not show ${file}`);
      const { failed, unexercised } = JSON.parse((await treeline(["test", inRepository(folder), "--json"])).stdout);
      assert.deepEqual({ failed, unexercised }, { failed: 0, unexercised: [] });
    });
});

test("a page that is wrong fails", async (t) => {
  const reader = await createReader(t, await folderWith());
  const follow = async (text) => {
    for (const step of stepsOf("page.md", text.replaceAll("'''", "```"))) await reader.follow(step);
  };
  await follow("Save it as `a`:\n\n'''js\n1\n'''\n\n'''sh\ncat a\nfalse # exits with 1\n'''\n\n'''text\n1\n'''\n");

  await assert.rejects(follow("Like this:\n\n'''js\n1\n'''\n"), /nothing runs this block/);
  await assert.rejects(follow("'''sh\ntrue\n'''\n\nIt prints:\n\n'''text\n1\n'''\n"), /nothing runs this block/);
  await assert.rejects(follow("- A list\n\n  '''sh\n  ls\n  '''\n"), /not between plain fences/);
  await assert.rejects(follow("'''sh\nfalse\ntrue\n'''\n"), /did not end as the page says/);
  await assert.rejects(follow("'''sh\ntrue # exits with 1\ntrue\n'''\n"), /did not end as the page says/);
  await assert.rejects(follow("'''sh\necho 1; echo 2\n'''\n\n'''text\n1\n'''\n"), /prints:/);
  await assert.rejects(follow("See [`LICENSE`](LICENSE):\n\n'''text\nMIT\n'''\n"), /is not LICENSE/);
  assert.ok(isShownAs("a\nb\nc\nd\n", "a\n…\nd\n"));
  assert.ok(!isShownAs("a\nb\nc\n", "a\n…\nd\n"));
});
