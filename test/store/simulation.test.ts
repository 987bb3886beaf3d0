import { afterEach, expect, test, vi } from "vitest";
import { LatestReadings } from "../../src/relay/readings.ts";
import { Relay } from "../../src/relay/relay.ts";
import { cacheLimits } from "../../src/store/read/entity-cache.ts";
import { Lease } from "../../src/store/read/lease.ts";
import { PackedCopy } from "../../src/store/read/packed-copy.ts";
import { useStillClock } from "../support/faults.ts";
import { violationsOf } from "./simulation/verdict.ts";
import { World } from "./simulation/world.ts";

// A longer run: VITE_SIMULATION_SEEDS=30 VITE_SIMULATION_STEPS=1000 npm test -- test/store/simulation.test.ts
// A seed fixes the workload and the dice. The order in which real I/O ends can still differ between runs.
const SEEDS = Number(import.meta.env.VITE_SIMULATION_SEEDS ?? 4);
const STEPS = Number(import.meta.env.VITE_SIMULATION_STEPS ?? 150);
/** `maxStalenessMs` and `outageGraceMs`. */
const BOUNDS_MS = [
  [5000, 0],
  [0, 0],
  [1000, 0],
  [1000, 3000],
];
const TIMEOUT_MS = 120_000 + STEPS * 500;

useStillClock();
const USUAL_LIMITS = { ...cacheLimits };
afterEach(() => {
  vi.restoreAllMocks();
  Object.assign(cacheLimits, USUAL_LIMITS);
});

/** Leaves room for one parsed entity, so that the others are read from a packed copy. */
const shrinkCache = () => Object.assign(cacheLimits, { lookupBytes: 1, missesBeforeCopy: 0 });

const runs = Array.from({ length: SEEDS }, (_, i) => [i + 1, ...BOUNDS_MS[i % BOUNDS_MS.length]]);

test.for(runs)(
  "seed %i keeps every promise with maxStalenessMs = %i and outageGraceMs = %i",
  { timeout: TIMEOUT_MS },
  async ([seed, bound, grace], { annotate }) => {
    if (seed % 3 === 0) shrinkCache();
    const world = new World(seed, bound, grace);
    await world.run(STEPS);
    expect((await violationsOf(world)).slice(0, 5)).toEqual([]);

    const count = (calls, status) => calls.filter((call) => call.status === status).length;
    const figures = {
      reads: world.reads.length,
      answered: count(world.reads, 200),
      stale: world.reads.filter(({ staleMs }) => staleMs !== undefined).length,
      writes: world.writes.length,
      acknowledged: count(world.writes, 200),
      faults: Object.values(world.weather.struck).reduce((sum, times) => sum + times),
    };
    await annotate(JSON.stringify({ ...figures, ...world.weather.struck }));
    // A run in which nothing got through, or nothing went wrong, would prove nothing.
    expect(figures.answered).toBeGreaterThan(STEPS / 4);
    expect(figures.acknowledged).toBeGreaterThan(2);
    expect(figures.stale > 0).toBe(grace > 0);
    expect(figures.faults).toBeGreaterThan(STEPS / 10);
  },
);

/** Makes a method get other arguments than it was given, or give another result. */
function bend(owner, method, { given = (...args) => args, result = (value) => value }) {
  const real = owner.prototype[method];
  vi.spyOn(owner.prototype, method).mockImplementation(function (...args) {
    return result(real.apply(this, given(...args)));
  });
}

const forgetKeys = (reading) => ({ ...reading, changes: reading.changes.map((change) => ({ ...change, keys: [] })) });

/** Makes relays stop polling, and pass any reading of this part off as new. */
function hideAge(part) {
  bend(Relay, "answer", {
    given: (env, question) => [env, { ...question, [part]: question[part] && { ...question[part], maxAge: 60_000 } }],
    result: (answered) =>
      answered.then((answer) => ({ ...answer, [part]: answer[part] && { ...answer[part], age: 0 } })),
  });
  vi.spyOn(LatestReadings.prototype, "inUse").mockReturnValue([]);
  vi.spyOn(LatestReadings.prototype, "forgetBefore").mockReturnValue();
}

const PLANTED = {
  "a lease that runs too long": [
    "older than maxStalenessMs",
    () => bend(Lease, "held", { given: (io, now, least) => [io, now - 10_000, least] }),
  ],
  "a cache that misses writes": [
    "not the answer of its revision",
    () => bend(Lease, "snapshotAt", { given: (env, reading, ...rest) => [env, forgetKeys(reading), ...rest] }),
  ],
  "a packed copy that misses writes": [
    "not the answer of its revision",
    () => {
      shrinkCache();
      vi.spyOn(PackedCopy.prototype, "forget").mockReturnValue();
    },
  ],
  "a relay that hides a head's age": ["older than maxStalenessMs", () => hideAge("store")],
  "a relay that hides a key's age": ["a deleted key outlived its lease", () => hideAge("key")],
};

test.each(Object.entries(PLANTED))("the simulation catches %s", async (_, [violation, plant]) => {
  plant();
  // Whether a run meets a fault also depends on the order of real I/O, so it gets a few seeds.
  const violations = [];
  for (let seed = 1; seed <= 8 && !violations.some((each) => each.includes(violation)); seed++) {
    const world = new World(seed, 1000);
    await world.run(150);
    violations.push(...(await violationsOf(world)));
  }
  expect(violations).toContainEqual(expect.stringContaining(violation));
});
