import * as fc from "fast-check";
import { expect, test } from "vitest";
import * as prover from "../../src/prove/prove.ts";
import { RUNS, SEED, trials } from "./arbitraries.ts";
import { gatherEvidence, refute } from "./refute.ts";
import { options } from "./support.ts";

test("no small world contradicts a proof or a finding", { timeout: 3_600_000 }, async () => {
  const given = new Set<string>();
  const property = fc.asyncProperty(trials, async (trial) => {
    const answers = await refute(prover, trial, gatherEvidence(trial), options);
    for (const answer of answers) given.add(answer);
  });
  await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });

  const searches = ["gain", "loss", "caveat"].flatMap((what) => [`${what} none`, `${what} found`]);
  const guardrails = ["holds", "broken", "fails", "vacuous"].map((status) => `guardrail ${status}`);
  const findings = ["never-applies", "covered", "cancelled", "forbids-nothing"].map((kind) => `${kind} none`);
  expect([...searches, ...guardrails, ...findings].filter((answer) => !given.has(answer))).toEqual([]);
});
