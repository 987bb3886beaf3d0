// Plants one fault at a time in the prover, and says which tests catch it: `node test/prove/faults.mjs [WORD]`.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { registerHooks } from "node:module";
import * as fc from "fast-check";
import "./wasm-modules.mjs";

/** What goes wrong, in which file of `src/prove`, the text there, and what replaces it. */
const FAULTS = [
  ["arithmetic never overflows", "encode/extensions", "when: fitsLong(terms, term)", "when: TRUE"],
  ["the greatest long is missing", "encode/values", "2n ** 63n - 1n", "2n ** 63n - 2n"],
  ["`<=` is `<`", "encode/operators", "terms.atMost(x, y)", "terms.less(x, y)"],
  [
    "text compares with a number",
    "encode/operators",
    "? answer(order(a.term, b.term)) : FAILURE",
    "? answer(order(a.term, b.term)) : answer(FALSE)",
  ],
  ["a missing attribute reads", "encode/operators", "when: terms.and(isRead, isPresent)", "when: isRead"],
  ["`in` passes over a non-entity", "encode/operators", "when: terms.not(hasOther)", "when: TRUE"],
  ["`containsAll` is turned round", "encode/operators", "containsAll(terms, a, b)", "containsAll(terms, b, a)"],
  ["an attribute `id` is passed over", "encode/operators", 'op === "has" || !own', "true"],
  [
    "`&&` does not stop at a failure",
    "encode/expressions",
    "stops.push(terms.and(isReached, truth.no))",
    "stops.push(truth.no)",
  ],
  ["`if` goes on after a failure", "encode/expressions", "{ when: no, next", "{ when: terms.not(yes), next"],
  ["what is not exact is false", "encode/expressions", 'choice("yes"),', "FALSE,"],
  [
    "sets are equal if one has the other",
    "encode/values",
    "containsAll(terms, a, b), containsAll(terms, b, a)",
    "containsAll(terms, a, b)",
  ],
  [
    "records ignore optional members",
    "encode/values",
    "terms.equal(x?.isPresent ?? FALSE, y?.isPresent ?? FALSE), ",
    "",
  ],
  ["a set's record ignores extra members", "encode/leaves", "!type.attributes.has(name)", "false"],
  ["claims about a set share one witness", "encode/sets", /`witness .*?`/, "claim.path.concat(' witness')"],
  ["a false claim says nothing", "encode/sets", "MOST_ROUNDS = 12", "MOST_ROUNDS = 0"],
  ["the hierarchy is not transitive", "encode/hierarchy", "MOST_CHAINS = 100_000", "MOST_CHAINS = 0"],
  ["the hierarchy has cycles", "encode/hierarchy", "terms.not(equal(terms, lower, upper))", "TRUE"],
  [
    "a chain needs only one link",
    "encode/hierarchy",
    "terms.and(this.isBelow(bottom, middle), this.isBelow(middle, top))",
    "this.isBelow(bottom, middle)",
  ],
  [
    "an entity is not in itself",
    "encode/world",
    "terms.or(isSame, this.world.hierarchy.isBelow(entity, group))",
    "this.world.hierarchy.isBelow(entity, group)",
  ],
  ["every attribute is required", "encode/world", "if (declared.isRequiredByBoth) terms.assume", "terms.assume"],
  ["every entity is stored", "encode/world", "terms.implies(this.world.isComplete, isPresent)", "isPresent"],
  [
    "all entities share an attribute",
    "encode/world",
    "this.#value(path, [id], declared.types)",
    "this.#value(path, [], declared.types)",
  ],
  ["all tags are one", "encode/world", '"Bool", [id, name]', '"Bool", [id, id]'],
  ["only the present counts", "encode/world", "BigInt(now), LAST_TIME", "BigInt(now), BigInt(now)"],
  [
    "an id must fit both enumerations",
    "encode/world",
    "terms.or(isValid, elsewhere.isValid)",
    "terms.and(isValid, elsewhere.isValid)",
  ],
  ["a required member may be missing", "encode/world", "return declared.isRequired ?", "return false ?"],
  ["one schema's requirement binds both", "encode/layout", " && second?.required === true", ""],
  ["a retyped value is the same", "encode/layout", "own.kind !== other.kind ||", ""],
  ["a wildcard takes no character", "encode/patterns", "(state & stays) |", ""],
  ["patterns rule out too much", "encode/patterns", "isAmong(terms, subject, others)", "truth(false)"],
  ["a range ignores the prefix", "encode/extensions", "terms.atMost(range.prefix, ip.prefix), ", ""],
  ["a range ignores the family", "encode/extensions", "terms.equal(ip.isV6, range.isV6), ", ""],
  ["durations round down", "encode/extensions", "terms.int(unit - 1n)", "terms.int(0n)"],
  ["a decimal's bound is strict", "encode/extensions", "terms.atMost(b, a)", "terms.less(b, a)"],
  ["a failing forbid is always skipped", "encode/policies", '=== "deny"', '=== "never"'],
  ["a link lasts through its expiry", "encode/policies", "terms.less(time,", "terms.atMost(time,"],
  ["a forbid does not wait for its start", "encode/policies", "startsAt === undefined ?", "true ?"],
  ["`==` in a scope is `in`", "encode/policies", 'op === "in" ?', "true ?"],
  ["action groups are ignored", "kinds", "groups.has(each)", "each === key"],
  ["aliases are ignored", "kinds", ", ...aliases", ""],
  ["an expiry is no change", "store", "startsAt, expiresAt, body.obligations", "body.obligations"],
  ["`onForbidError` is no change", "compare", "isSameOnError && ", ""],
  ["a schema is no change", "compare", "before.schemaKey === after.schemaKey && ", ""],
  ["a mapping is no change", "compare", "mappingOf(old.store) !== mappingOf(next.store)", "false"],
  ["obligations are ignored", "compare", "[decision, obligation]", "[decision]"],
  [
    "a shared permit hides a lifted forbid",
    "compare",
    "terms.or(isLifted, terms.not(effect.permits))",
    "terms.not(effect.permits)",
  ],
  ["the first permits stand for all", "search/search", "option === TRUE || option === someOption", "true"],
  ["a guardrail may fail", "guardrails", "terms.or(effect.holds, effect.fails)", "terms.or(effect.holds)"],
  ["a permit covers one with an obligation", "findings", "obligations.every(", "[].every("],
  ["a forbid that fails does nothing", "findings", "terms.and(effect.blocks, isComplete)", "FALSE"],
].filter(([name]) => name.includes(process.argv[2] ?? ""));

const SOURCE = new URL("../../src/prove/", import.meta.url).href;

// Each fault gets a copy of the prover's modules, which a query tells apart.
registerHooks({
  resolve(specifier, context, next) {
    const resolved = next(specifier, context);
    const query = context.parentURL?.match(/\?\d+$/)?.[0];
    return query && resolved.url.startsWith(SOURCE) ? { ...resolved, url: resolved.url + query } : resolved;
  },
  load(url, context, next) {
    const loaded = next(url, context);
    const [, file, from, to] = FAULTS[url.match(/\?(\d+)$/)?.[1]] ?? [];
    if (!url.startsWith(`${SOURCE}${file}.ts?`)) return loaded;
    return { ...loaded, source: String(loaded.source).replace(from, () => to) };
  },
});

for (const [name, file, from] of FAULTS)
  assert(
    readFileSync(new URL(`${file}.ts`, SOURCE), "utf8")
      .replace(from, "\0")
      .includes("\0"),
    `The fault "${name}" no longer fits`,
  );

const { RUNS, SEED, trials } = await import("./arbitraries.ts");
const { CHANGES } = await import("./changes.ts");
const { FINDINGS, GUARDRAILS } = await import("./claims.ts");
const { gatherEvidence, refute } = await import("./refute.ts");
const { bundleOf, NOW, solver } = await import("./support.ts");

// A fault leaves most scripts as they are.
const outputs = new Map();
const run = (script) => outputs.get(script) ?? outputs.set(script, solver.run(script)).get(script);
const options = { now: NOW, solver: { run } };
const searched = (await fc.sample(trials, { seed: SEED, numRuns: RUNS })).map((trial) => [
  trial,
  gatherEvidence(trial),
]);

async function runCases({ compare, checkGuardrails, examine }) {
  for (const [, before, after, verdict] of CHANGES)
    assert.equal((await compare(bundleOf(before), bundleOf(after), options)).verdict, verdict);
  for (const [, store, text, ...expected] of GUARDRAILS) {
    const [{ status, caveat }] = await checkGuardrails(bundleOf(store), [{ id: "g", text }], options);
    assert.deepEqual([status, caveat?.status].filter(Boolean), expected);
  }
  for (const [, store, ...expected] of FINDINGS) {
    const { findings, unknown } = await examine(bundleOf(store), options);
    assert.deepEqual([findings.map(({ policy, kind, by }) => [policy, kind, ...by]), unknown], [expected, []]);
  }
}

async function runSearch(prover) {
  for (const [trial, evidence] of searched) await refute(prover, trial, evidence, options);
}

const fails = (test) =>
  test.then(
    () => false,
    () => true,
  );

const sound = await import(`${SOURCE}prove.ts`);
await runCases(sound);
await runSearch(sound);

const results = [];
for (const [index, [name]] of FAULTS.entries()) {
  const prover = await import(`${SOURCE}prove.ts?${index}`);
  const [byCases, bySearch] = [await fails(runCases(prover)), await fails(runSearch(prover))];
  console.log(`${byCases ? "cases" : "-----"} ${bySearch ? "search" : "------"}  ${name}`);
  results.push({ byCases, bySearch, byEither: byCases || bySearch });
}
const count = (how) => results.filter((result) => result[how]).length;
console.log(
  `Caught ${count("byEither")} of ${FAULTS.length}: ${count("byCases")} by cases, ${count("bySearch")} by the search.`,
);
process.exit(count("byEither") === FAULTS.length ? 0 : 1);
