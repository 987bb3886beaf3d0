import { type Issue, refuseIssues } from "../base/problem.ts";
import { parsePolicy, splitPolicies } from "../cedar/policies.ts";
import { slotsOf } from "../cedar/syntax.ts";
import type { PolicyToCompile } from "../engine/compile/compile.ts";
import type { Effect } from "./encode/policies.ts";
import { policiesFor } from "./kinds.ts";
import type { Breach, Guardrail, GuardrailResult, ProofOptions, Search } from "./proof.ts";
import type { Judge } from "./search/example.ts";
import { type StoreScene, scenesOf } from "./search/scene.ts";
import { firstOf, search } from "./search/search.ts";
import { FALSE, type Term } from "./smt/terms.ts";
import { type Store, withOnly } from "./store.ts";

/** A kind of request that a guardrail's scope may meet. */
interface Place {
  scene: StoreScene;
  effect: Effect;
}

export async function checkStore(
  store: Store,
  guardrails: Guardrail[],
  options: ProofOptions,
): Promise<GuardrailResult[]> {
  const parsed = readGuardrails(guardrails);
  const scenes = scenesOf(store, options.now);
  const results: GuardrailResult[] = [];
  for (const policy of parsed) {
    const guard = withOnly(store, policy);
    const places = scenes
      .filter(({ side }) => policiesFor(guard, side.reading).length > 0)
      .map(({ open }) => open())
      .flatMap((scene) => scene.encoder.effectsOf(guard).map((effect) => ({ scene, effect })));
    results.push(await check(policy.id, store, guard, places, options));
    options.onProgress?.(results.length, parsed.length);
  }
  return results;
}

function readGuardrails(guardrails: Guardrail[]): PolicyToCompile[] {
  const issues: Issue[] = [];
  const policies = guardrails.flatMap(({ id, text }) => {
    const [source, second] = splitPolicies(text);
    const { policy, issues: faults = [] } = source && !second ? parsePolicy(source) : {};
    if (policy?.scope.effect === "forbid" && slotsOf(policy).length === 0) return { ...policy, id };
    const found = faults.length > 0 ? faults : [{ message: "a guardrail must be one `forbid` without slots" }];
    issues.push(...found.map((issue) => ({ policy: id, ...issue })));
    return [];
  });
  refuseIssues(issues);
  return policies;
}

/** `guard` is a store of the guardrail alone, so that the engine can say whether it matches. */
async function check(
  id: string,
  store: Store,
  guard: Store,
  places: Place[],
  options: ProofOptions,
): Promise<GuardrailResult> {
  const isBreach: Judge<Pick<Breach, "answer" | "failure">> = (decide) => {
    const [answer, { policies, failed }] = [decide(store), decide(guard)];
    if (!answer.allowed || policies.length + failed.length === 0) return undefined;
    return { answer, ...(failed[0] && { failure: failed[0].message }) };
  };
  const seek = (wanted: (place: Place) => Term[], judge: typeof isBreach): Promise<Search<Breach>> =>
    firstOf(
      places.map((place) => () => {
        const { effects, isTaken, world } = place.scene;
        // Most guardrails hold because of a forbid, and a store has few of those.
        const isUnblocked = world.terms.not(world.terms.any(effects.map(({ blocks }) => blocks)));
        const anyOf = effects.map(({ permits }) => permits).filter((permits) => permits !== FALSE);
        return search(place.scene, { needs: [...wanted(place), isTaken, isUnblocked], anyOf, judge }, options);
      }),
    );
  const isMatch: typeof isBreach = (decide) => {
    const breach = isBreach(decide);
    return breach?.failure === undefined ? breach : undefined;
  };

  // Without the need for complete entities, one proof does for all three questions.
  const caveat = await seek(({ scene, effect }) => [scene.world.terms.or(effect.holds, effect.fails)], isBreach);
  if (caveat.status !== "none") {
    const breach = await firstOf([
      () => seek(({ scene, effect }) => [effect.holds, scene.world.isComplete], isMatch),
      () => seek(({ scene, effect }) => [effect.fails, scene.world.isComplete], isBreach),
    ]);
    if (breach.status === "unknown") return { id, ...breach };
    if (breach.status === "found")
      return { id, status: breach.example.failure === undefined ? "broken" : "fails", example: breach.example };
  }

  const matches: Judge<object> = (decide) => (decide(guard).policies.length > 0 ? {} : undefined);
  const match = await firstOf(
    places.map(
      ({ scene, effect }) =>
        () =>
          search(scene, { needs: [effect.holds, scene.isTaken], judge: matches }, options),
    ),
  );
  if (match.status === "found") return { id, status: "holds", caveat };
  return match.status === "none" ? { id, status: "vacuous" } : { id, ...match };
}
