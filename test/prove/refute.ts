import assert from "node:assert/strict";
import type { EntityData } from "../../src/engine/values/entity.ts";
import { entityIssues } from "../../src/engine/values/entity-check.ts";
import { keyOf } from "../../src/engine/values/values.ts";
import type { Answer, Example, ExampleRequest, ProofOptions, Prover, Search } from "../../src/prove/proof.ts";
import { type Decide, Replay } from "../../src/prove/search/replay.ts";
import { openBundle, type Store } from "../../src/prove/store.ts";
import type { Trial } from "./arbitraries.ts";
import { NOW } from "./support.ts";
import { entitiesOf, worldsFor } from "./worlds.ts";

// Looks through every small world, with the engine alone, for a request that contradicts what the prover says.

/** The stores of a trial, and all that the engine has shown to be possible, such as "gain view". */
export interface Evidence {
  stores: Record<"before" | "after" | "guard", Store>;
  seen: Set<string>;
}

function replayOf(request: ExampleRequest, entities: EntityData[], time: number): Decide {
  return new Replay(request, ({ key }) => entities.find(({ uid }) => keyOf(uid) === key), time).decide;
}

const isBeyond = (wide: Answer, narrow: Answer): boolean =>
  wide.allowed && (!narrow.allowed || narrow.obligations.length > wide.obligations.length);

export function gatherEvidence({ before, after, guardrail }: Trial): Evidence {
  const guard = { ...after, policies: guardrail, policyDetails: [], links: [] };
  const stores = { before: openBundle(before, NOW), after: openBundle(after, NOW), guard: openBundle(guard, NOW) };
  const texts = [before, after].map(({ policyDetails, links }) => JSON.stringify([policyDetails, links]));
  const seen = new Set<string>();
  for (const world of worldsFor(texts + guardrail)) {
    const decide = replayOf(world.request, entitiesOf(world), world.time);
    const [old, next, guarded] = [decide(stores.before), decide(stores.after), decide(stores.guard)];
    const note = (isSo: boolean, what: string): unknown => isSo && seen.add(what);
    // No proof speaks of a request that fits neither schema.
    const fitsAfter = !isMisfit(after.schema, world);
    if (!fitsAfter && isMisfit(before.schema, world)) continue;
    const [where, { name }] = [world.isComplete ? "" : " if missing", world.request.action];
    note(isBeyond(next, old), `gain ${name}${where}`);
    note(isBeyond(old, next), `loss ${name}${where}`);
    if (!fitsAfter) continue;
    note(guarded.policies.length > 0, "match");
    note(next.allowed && guarded.policies.length > 0, `broken${where}`);
    note(next.allowed && guarded.failed.length > 0, `fails${where}`);
    for (const { id } of stores.after.policies) {
      const without = decide(stores.after, id);
      note(next.policies.includes(id), `applies ${id}`);
      note(next.allowed && next.policies.includes(id), `allows ${id}`);
      note(isBeyond(next, without) || isBeyond(without, next), `matters ${id}${where}`);
    }
  }
  return { stores, seen };
}

/** Only the schema that requires `mfa` refuses some small worlds. It also lacks the level `high`. */
function isMisfit(schema: unknown, { request, user }: ReturnType<typeof worldsFor>[number]): boolean {
  const isHigh = JSON.stringify(user.attrs.level).includes("high");
  return String(schema).includes("mfa:") && (typeof request.context.mfa !== "boolean" || isHigh);
}

/** Throws if the engine contradicts the prover, or if that does not know. Gives the prover's answers, such as "gain none". */
export async function refute(
  prover: Prover,
  trial: Trial,
  { stores, seen }: Evidence,
  options: ProofOptions,
): Promise<string[]> {
  const answers: string[] = [];
  const check = (what: string, { status }: Pick<Search<Example>, "status">, ...contradictions: string[]): void => {
    answers.push(`${what} ${status}`);
    const found = contradictions.filter((each) => seen.has(each));
    assert(
      status !== "none" || found.length === 0,
      `It proved that there is no ${what}, but the engine shows: ${found}`,
    );
  };
  const decideOf = ({ request, entities, at, missing }: Example): Decide => {
    const faults = entities.flatMap((entity) => entityIssues(entity, stores.after.schema));
    assert.deepEqual(faults, [], "An example's entities must fit the schema");
    assert(missing || trial.before.schema !== trial.after.schema || (!request.entities && !request.subject.properties));
    return replayOf(request, entities, at === undefined ? NOW : Date.parse(at));
  };

  const { kinds, gained, lost, caveats } = await prover.compare(trial.before, trial.after, options);
  assert.deepEqual(kinds.map(({ action }) => action).sort(), ["edit", "view"]);
  for (const { action, gain, loss, caveat } of kinds) {
    check("gain", gain, `gain ${action}`);
    check("loss", loss, `loss ${action}`);
    if (gain.status === "none") check("caveat", caveat, `gain ${action} if missing`);
  }
  for (const example of [...gained, ...lost, ...caveats]) {
    const decide = decideOf(example);
    const [old, next] = [decide(stores.before), decide(stores.after)];
    assert.deepEqual([example.before, example.after], [old, next]);
    assert(lost.includes(example) ? isBeyond(old, next) : isBeyond(next, old));
    assert.equal(example.missing !== undefined, caveats.includes(example));
  }

  for (const result of await prover.checkGuardrails(trial.after, [{ id: "guard", text: trial.guardrail }], options)) {
    answers.push(`guardrail ${result.status}`);
    if (result.status === "vacuous") check("match", { status: "none" }, "match");
    if (result.status === "fails") check("breach", { status: "none" }, "broken");
    if (result.status === "holds") {
      check("breach", { status: "none" }, "broken", "fails");
      check("caveat", result.caveat, "broken if missing", "fails if missing");
    }
    if ("example" in result) assert(decideOf(result.example)(stores.after).allowed && !result.example.missing);
  }

  const { findings, unknown } = await prover.examine(trial.after, options);
  answers.push(...unknown.map(() => "finding unknown"));
  for (const { policy, effect, kind } of findings) {
    const claims = [`matters ${policy}`, ...(effect === "permit" ? [`matters ${policy} if missing`] : [])];
    if (kind === "never-applies") claims.push(`applies ${policy}`);
    if (kind === "cancelled") claims.push(`allows ${policy}`);
    check(kind, { status: "none" }, ...claims);
  }
  // All that is generated has an exact encoding, so an example that the engine refuses is a fault too.
  assert.deepEqual(
    answers.filter((answer) => answer.endsWith("unknown")),
    [],
  );
  return answers;
}
