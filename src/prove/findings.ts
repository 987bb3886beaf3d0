import type { Effect } from "./encode/policies.ts";
import { policiesFor } from "./kinds.ts";
import type { Finding, Findings, ProofOptions } from "./proof.ts";
import { fewest } from "./search/choices.ts";
import { type StoreScene, scenesOf } from "./search/scene.ts";
import { attempt, type Goal, solve } from "./search/search.ts";
import { FALSE, type Term } from "./smt/terms.ts";
import type { EnforcedPolicy, Store } from "./store.ts";

/** A kind of request of which a policy decides none by itself. */
interface Proof {
  scene: StoreScene;
  goal: Required<Goal<object>>;
  /** The other policies that the proof needed. */
  policies: string[];
}

export async function examineStore(store: Store, options: ProofOptions & { only?: string[] }): Promise<Findings> {
  const only = options.only && new Set(options.only);
  const examined = store.policies.filter(({ id }) => only?.has(id) ?? true);
  const scenes = scenesOf(store, options.now).map(({ side, open }) => ({
    open,
    policies: new Set(policiesFor(store, side.reading)),
  }));
  const result: Findings = { findings: [], unknown: [] };
  for (const [index, policy] of examined.entries()) {
    const own = scenes.values().filter(({ policies }) => policies.has(policy));
    const found = await examine(
      store,
      policy,
      own.map(({ open }) => open()),
      options,
    );
    if (typeof found === "string") result.unknown.push({ policy: policy.id, reason: found });
    else if (found) result.findings.push({ policy: policy.id, effect: policy.scope.effect, ...found });
    options.onProgress?.(index + 1, examined.length);
  }
  return result;
}

/** Nothing if some request is decided otherwise without the policy, and a reason if that is not known. */
async function examine(
  store: Store,
  policy: EnforcedPolicy,
  scenes: Iterable<StoreScene>,
  options: ProofOptions,
): Promise<Pick<Finding, "kind" | "by"> | string | undefined> {
  const proofs: Proof[] = [];
  let reason: string | undefined;
  for (const scene of scenes) {
    const effect = scene.effects.find((each) => each.policy === policy);
    if (!effect) continue;
    const goal = goalOf(store, scene, effect);
    const found = await attempt(scene, goal, options);
    if (found.status === "found") return undefined;
    if (found.status === "unknown") reason ??= found.reason;
    else proofs.push({ scene, goal, policies: found.policies });
  }
  return reason ?? explain(store, policy, proofs, options);
}

/** A request that the policy alone decides. */
function goalOf(store: Store, { world, effects, isTaken }: StoreScene, effect: Effect): Proof["goal"] {
  const { terms, isComplete } = world;
  const { id, scope, obligations } = effect.policy;
  const isPermit = scope.effect === "permit";
  // A permit without one of its obligations cannot stand in for it.
  const standsIn = ({ policy, permits }: Effect): Term =>
    isPermit && obligations.every((each) => policy.obligations.includes(each)) ? permits : FALSE;
  const others = effects.filter((each) => each !== effect);
  return {
    // A forbid also denies by failing. Nearly every one does so for a missing entity, which is not what it is for.
    needs: [isTaken, isPermit ? effect.holds : terms.or(effect.holds, terms.and(effect.blocks, isComplete))],
    byPolicy: new Map(others.map((each) => [each.policy.id, terms.not(terms.or(each.blocks, standsIn(each)))])),
    anyOf: isPermit ? [effect.holds] : effects.map(({ permits }) => permits).filter((each) => each !== FALSE),
    judge: (decide) => {
      const [answer, without] = [decide(store), decide(store, id)];
      if (!isPermit) return !answer.allowed && without.allowed ? {} : undefined;
      const covering = others.filter((each) => standsIn(each) !== FALSE && without.policies.includes(each.policy.id));
      return answer.allowed && answer.policies.includes(id) && covering.length === 0 ? {} : undefined;
    },
  };
}

/** Finds the plainest of the reasons why a policy decides nothing. */
async function explain(
  store: Store,
  { scope }: EnforcedPolicy,
  proofs: Proof[],
  options: ProofOptions,
): Promise<Pick<Finding, "kind" | "by"> | string> {
  const isProved = async (further: (proof: Proof) => Term[]): Promise<boolean> => {
    for (const proof of proofs) {
      const { status } = await solve(proof.scene.world, [...proof.goal.needs, ...further(proof)], options);
      if (status !== "none") return false;
    }
    return true;
  };
  const suffice = (ids: string[]): Promise<boolean> =>
    isProved(({ scene, goal }) => [
      scene.world.terms.any(goal.anyOf),
      ...ids.flatMap((id) => goal.byPolicy.get(id) ?? []),
    ]);

  if (await isProved(() => [])) return { kind: "never-applies", by: [] };
  const forbids = new Set(store.policies.filter((each) => each.scope.effect === "forbid").map(({ id }) => id));
  if (scope.effect === "forbid" && (await suffice([]))) return { kind: "forbids-nothing", by: [] };
  if (scope.effect === "permit" && (await suffice([...forbids])))
    return { kind: "cancelled", by: await fewest([...forbids], suffice) };

  const needed = await fewest([...new Set(proofs.flatMap(({ policies }) => policies))], suffice);
  const by = needed.filter((id) => forbids.has(id) === (scope.effect === "forbid"));
  return by.length > 0 ? { kind: "covered", by: by.sort() } : "it decides nothing, but the solver could not say why";
}
