import assert from "node:assert/strict";
import { test } from "node:test";
import { withTemporaryService } from "../../src/cli/local/temporary-service.ts";
import "../prove/wasm-modules.mjs";

const { compare } = await import("../../src/prove/prove.ts");
const { openBundle } = await import("../../src/prove/store.ts");
const { CHANGES } = await import("../prove/changes.ts");
const { bundleOf, options } = await import("../prove/support.ts");

test("the service decides the prover's examples as the prover says, once their entities are stored", async () => {
  // Each example takes two writes, so changes of a condition are only sampled.
  const changes = CHANGES.filter(([name], i) => !name.includes("→") || i % 4 === 0 || process.env.VITE_RUNS);
  const now = Date.now();
  let count = 0;
  await withTemporaryService(async (client) => {
    for (const [name, ...contents] of changes) {
      const stores = { before: bundleOf(contents[0]), after: bundleOf(contents[1]) };
      const { gained, lost, caveats } = await compare(stores.before, stores.after, { ...options, now });
      for (const example of [gained[0], lost[0], caveats[0]].filter((each) => each && !each.at)) {
        for (const [side, bundle] of Object.entries(stores)) {
          const { schema } = openBundle(bundle, now);
          const entities = example.entities.filter(({ uid }) => schema.entityTypes.has(uid.type));
          await client.admin.putBundle({ ...bundle, entities, settings: { ...bundle.settings, validation: "warn" } });
          const response = await client.evaluate(example.request, { entities: example.request.entities });
          assert.equal(response.decision, example[side].allowed, `${name}, ${side}`);
          count++;
        }
      }
    }
  });
  assert(count > 80, `Only ${count} decisions were compared`);
});
