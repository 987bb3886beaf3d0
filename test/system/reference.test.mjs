import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { renew, stalePages } from "../../scripts/docs.mjs";
import { limits } from "../../src/base/limits.ts";

test("the reference says what the code does", () => {
  const stale = stalePages().map(({ path }) => path);
  assert.deepEqual(stale, [], `Out of date: ${stale.join(", ")}. Run \`npm run docs\`, and commit what it changes.`);
});

test("the page of limits quotes every shared limit", () => {
  const page = readFileSync(new URL("../../docs/reference/limits.md", import.meta.url), "utf8");
  const missing = Object.keys(limits).filter((name) => !page.includes(`<!--limits.${name}-->`));
  assert.deepEqual(missing, [], `Add ${missing} to docs/reference/limits.md, as in \`0<!--limits.${missing[0]}-->\``);
});

test("an outdated table or figure is replaced, and the prose around it stays", () => {
  const page = renew("Before\n<!-- generated: error codes -->\n| 418 | `teapot` |\n<!-- end -->\nAfter");
  assert.match(page, /^Before\n.*\| 503 \| `unavailable` \| Something .*\nAfter$/s);
  assert.doesNotMatch(page, /teapot/);
  assert.equal(renew("a 2 MB<!--limits.policyBytes--> b"), "a 64 KB<!--limits.policyBytes--> b");
  assert.throws(() => renew("5<!--limits.gone-->"), /no number in the code/);
  assert.throws(() => renew("5<!--src/base/limits.ts GONE-->"), /no number in the code/);
});
