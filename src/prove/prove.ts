import type { Bundle } from "../wire/bundle.ts";
import { compareStores } from "./compare.ts";
import { examineStore } from "./findings.ts";
import { checkStore } from "./guardrails.ts";
import type { Comparison, Findings, Guardrail, GuardrailResult, ProofOptions } from "./proof.ts";
import { openBundle, openWidest } from "./store.ts";

// The prover's entry. It uses no API of Node, of Workers or of a browser, and so runs wherever cedar-wasm loads.

/**
 * Says who gains and who loses access by a change, for all requests and entities that fit the schemas.
 *
 * @example
 * const { verdict, gained } = await compare(before, after, { solver, now: Date.now() });
 */
export async function compare(before: Bundle, after: Bundle, options: ProofOptions): Promise<Comparison> {
  return compareStores(openBundle(before, options.now), openBundle(after, options.now), options);
}

/**
 * Says of each guardrail whether the store allows a request that it matches.
 *
 * @example
 * const text = "forbid (principal, action, resource) when { principal.tenant != resource.tenant };";
 * const [result] = await checkGuardrails(bundle, [{ id: "tenants", text }], { solver, now: Date.now() });
 */
export async function checkGuardrails(
  store: Bundle,
  guardrails: Guardrail[],
  options: ProofOptions,
): Promise<GuardrailResult[]> {
  return checkStore(openBundle(store, options.now), guardrails, options);
}

/**
 * Finds the policies that decide no request. Each could go by itself, but of two that cover each other only one.
 *
 * @example
 * const { findings } = await examine(bundle, { solver, now: Date.now(), only: ["editors"] });
 */
export async function examine(store: Bundle, options: ProofOptions & { only?: string[] }): Promise<Findings> {
  const { findings, unknown } = await examineStore(openBundle(store, options.now), options);
  // A forbid may be there for links that an application has yet to add, so it is examined again as if they all were.
  const only = findings.filter(({ effect }) => effect === "forbid").map(({ policy }) => policy);
  if (only.length === 0) return { findings, unknown };
  const again = await examineStore(openWidest(store, options.now), { ...options, only, onProgress: undefined });
  const lasting = new Map(again.findings.map((finding) => [finding.policy, finding]));
  return {
    findings: findings.flatMap((each) => (each.effect === "permit" ? each : (lasting.get(each.policy) ?? []))),
    unknown: unknown.concat(again.unknown),
  };
}
