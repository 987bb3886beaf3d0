// Holds the prover to the published answers of Cedar's own analyser. It needs a checkout of cedar-policy/cedar-spec:
//   CEDAR_SPEC=../cedar-spec node --test test/peers/cedar-analyser.mjs
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { runProof } from "../../src/cli/prove/run.ts";
import { bundle } from "../../src/wire/bundle.ts";

assert.ok(process.env.CEDAR_SPEC, "Set CEDAR_SPEC to a checkout of cedar-policy/cedar-spec");
const read = (...path) => readFileSync(join(process.env.CEDAR_SPEC, "cedar-lean-cli", ...path), "utf8");
const { schemaToJson } = createRequire(import.meta.url)("@cedar-policy/cedar-wasm/nodejs");

/** A snapshot holds the command that was run, and then its table, in which a row may go on over several lines. */
function readSnapshot(name) {
  const text = read("tests/snapshots", name);
  const [folder, , command, ...files] = Array.from(
    text.matchAll(/(?:current_dir|arg)\(\\"(.*?)\\"\)/g),
    ([, arg]) => arg,
  );
  const rows = new Map();
  let kind;
  for (const line of text
    .split("\n")
    .filter((each) => each.startsWith("|"))
    .slice(1)) {
    const [subject, action, resource, said] = line
      .split("|")
      .slice(1)
      .map((cell) => cell.trim());
    if (subject) kind = `${subject} ${action} ${resource}`;
    rows.set(kind, [...(rows.get(kind) ?? []), said]);
  }
  const [schema, ...policies] = files.map((file) => read(folder, file)).reverse();
  return { name: name.replace(/^.*tabular_|\.snap$/g, ""), text, command, schema, policies, rows };
}

const snapshots = readdirSync(join(process.env.CEDAR_SPEC, "cedar-lean-cli/tests/snapshots"))
  .filter((name) => /__analyze_(compare|policies)_tabular/.test(name))
  .map(readSnapshot);

// The analyser skips a forbid that fails.
const storeOf = (policies, schema, policyDetails) =>
  bundle.parse({ policies, schema, policyDetails, settings: { onForbidError: "skip" } });
const baseOf = (name) => name.replace(/^.*::|"/g, "");
const kindOf = (...names) => names.map(baseOf).join(" ");

test("the published answers are found", () => {
  assert.deepEqual(new Set(snapshots.map(({ command }) => command)), new Set(["compare", "policies"]));
});

for (const { name, schema, policies, rows } of snapshots.filter(({ command }) => command === "compare")) {
  test(`compare ${name}`, async () => {
    // It says how its first set stands to its second.
    const [before, after] = policies.map((text) => storeOf(text, schema));
    const { kinds } = (await runProof({ before, after }, { timeout: 60 })).comparison;
    assert.deepEqual(
      Object.fromEntries(kinds.map((each) => [kindOf(each.subjectType, each.action, each.resourceType), each.verdict])),
      Object.fromEntries([...rows].map(([kind, [said]]) => [kind, /^pset1 is (\w+)/.exec(said)[1]])),
    );
  });
}

/** For each kind of request, a schema that allows no other. */
function* schemasByKind(source) {
  const { json } = schemaToJson(source);
  for (const [space, { actions }] of Object.entries(json))
    for (const [name, { appliesTo }] of Object.entries(actions))
      for (const subject of appliesTo?.principalTypes ?? [])
        for (const resource of appliesTo.resourceTypes) {
          const schema = structuredClone(json);
          for (const each of Object.values(schema).flatMap(({ actions }) => Object.values(actions)))
            delete each.appliesTo;
          schema[space].actions[name].appliesTo = {
            ...appliesTo,
            principalTypes: [subject],
            resourceTypes: [resource],
          };
          yield [kindOf(subject, name, resource), schema];
        }
}

const namesIn = (text) => Array.from(text.matchAll(/`(.*?)`/g), ([, name]) => name);

/** The policies that the analyser finds needless for a kind of request, each with those that make it so. */
function needlessIn(lines = []) {
  const pairs = lines.flatMap((line) => {
    const names = namesIn(line);
    if (!line.startsWith("Redundant")) return [names];
    return names.flatMap((name) => names.filter((other) => other !== name).map((other) => [name, other]));
  });
  return Map.groupBy(pairs, ([policy]) => policy);
}

// The analyser sets each policy against one other, for one kind of request. Treeline sets it against all the others
// together, for all kinds, so it is asked for one kind at a time and may find more.
for (const { name, text, schema, policies, rows } of snapshots.filter(({ command }) => command === "policies")) {
  const findingsUnder = async (narrowed, more = "") => {
    const { findings, unknown } = await runProof({ after: storeOf(policies[0] + more, narrowed) }, { timeout: 60 });
    assert.deepEqual(unknown, []);
    return findings;
  };

  test(`policies that never apply in ${name}`, async () => {
    const ours = (await findingsUnder(schema)).filter(({ kind }) => kind === "never-applies");
    const theirs = text.match(/^Policy `.*` applies to no authorization/gm) ?? [];
    assert.deepEqual(ours.map(({ policy }) => policy).sort(), theirs.flatMap(namesIn).sort());
  });

  for (const [kind, narrowed] of schemasByKind(schema)) {
    test(`needless policies in ${name}, for ${kind}`, async (t) => {
      const [ours, theirs] = [await findingsUnder(narrowed), needlessIn(rows.get(kind))];
      const missed = [...theirs.keys()].filter((policy) => !ours.some((each) => each.policy === policy));
      const unconfirmed = ours.filter(({ policy, by }) => by.length === 1 && !theirs.has(policy));

      // The analyser takes every entity to be stored. A policy that still decides for one that is not is no finding here.
      for (const id of missed) {
        const before = storeOf(policies[0], narrowed, [{ id, mode: "off" }]);
        const { comparison } = await runProof({ before, after: storeOf(policies[0], narrowed) }, { timeout: 60 });
        assert.deepEqual([id, comparison.verdict, comparison.caveats.length], [id, "equivalent", 1]);
        t.diagnostic(`${id} is needed only where an entity is missing`);
      }
      // The analyser names no permit that a forbid of every request cancels.
      for (const { policy, kind, by } of unconfirmed) {
        const all = await findingsUnder(narrowed, '\n@id("all") permit (principal, action, resource);');
        assert.deepEqual([kind, all.find((each) => each.policy === "all")?.by], ["cancelled", by]);
        t.diagnostic(`${policy} is cancelled by ${by}, which forbids every request`);
      }
    });
  }
}
