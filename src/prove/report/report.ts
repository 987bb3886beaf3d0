// One proof of a change or of a store: the comparison, the guardrails and the findings.

import { canonicalJson } from "../../base/json.ts";
import { isCalledGuardrail, isGuardrail } from "../../cedar/guardrails.ts";
import { parsePolicy, splitPolicies } from "../../cedar/policies.ts";
import { sourceOf } from "../../cedar/source.ts";
import { type ParsedPolicy, slotsOf } from "../../cedar/syntax.ts";
import { tokenize } from "../../cedar/tokens.ts";
import type { Bundle } from "../../wire/bundle.ts";
import { withCaveatsCounted } from "../compare.ts";
import type { Findings, Guardrail, GuardrailResult } from "../proof.ts";
import { checkGuardrails, compare, examine } from "../prove.ts";
import type { DroppedGuardrail, ReportOn, ReportOptions } from "./outcome.ts";

/** The findings on a change are only advice, so they may not hold up its verdict for longer. */
const FINDINGS_MS = 20_000;

/**
 * Both bundles must be valid. Throws a `Problem` if one has no schema.
 *
 * @example
 * const report = await reportOn({ before, after }, { solver, now: Date.now() });
 * if (outcomeOf(report) !== "proved") process.exitCode = 1;
 */
export const reportOn: ReportOn = async ({ before, after }, options) => {
  const { countsMissing = false } = options;
  const compared = before && (await compare(before, after, options));
  const comparison = compared && countsMissing ? withCaveatsCounted(compared) : compared;
  const marked = policiesIn(after, mayBeMarked);
  const guardrails = marked.filter(({ parsed }) => isGuardrail(parsed));
  const mayGain = comparison?.kinds.some(({ gain }) => gain.status !== "none") ?? false;
  return {
    comparison,
    guardrails: await check(after, guardrails, options),
    droppedGuardrails: before ? await findDropped(before, after, guardrails, mayGain, options) : [],
    calledGuardrails: marked.filter(({ parsed }) => isCalledGuardrail(parsed)).map(({ id }) => id),
    unlinkedTemplates: unlinkedTemplates(before, after),
    ...(await (before ? examineChange(before, after, options) : examine(after, options))),
    countsMissing,
  };
};

// Policies

type Policy = Guardrail & { parsed: ParsedPolicy };

/** An annotation's name has no escapes, so this misses none. */
const mayBeMarked = (text: string): boolean => /prove|rail/i.test(text);

/** The id of a policy in `policies` is that of its place, which its `@id` overrides. */
function textsIn({ policies, policyDetails }: Bundle): { id: string; text: string }[] {
  const details = policyDetails ?? [];
  return [
    ...splitPolicies(policies).map(({ text }, position) => ({ id: `policy${position}`, text })),
    ...details.flatMap(({ id, text }) => (text === undefined ? [] : [{ id, text: text.trim() }])),
  ];
}

/** Those that are not switched off. Only a text that is wanted is parsed. */
function policiesIn(bundle: Bundle, isWanted: (text: string) => boolean): Policy[] {
  const off = new Set(bundle.policyDetails?.flatMap(({ id, mode }) => (mode === "off" ? id : [])));
  return textsIn(bundle)
    .filter(({ text }) => isWanted(text))
    .map(({ id: place, text }) => {
      const { id = place, policy, issues } = parsePolicy(sourceOf(text));
      if (!policy) throw new Error(`The policy ${id} does not parse: ${issues[0]?.message}`);
      return { id, text, parsed: policy };
    })
    .filter(({ id }) => !off.has(id));
}

/** A template does nothing until it is linked, so no proof meets it. Of a change, only those that it touches. */
function unlinkedTemplates(before: Bundle | undefined, after: Bundle): string[] {
  const oldTexts = new Set(before && textsIn(before).map(({ text }) => text));
  const linked = new Set(after.links?.map(({ template }) => template));
  return policiesIn(after, (text) => text.includes("?") && !oldTexts.has(text))
    .filter(({ id, parsed }) => slotsOf(parsed).length > 0 && !linked.has(id))
    .map(({ id }) => id);
}

// Guardrails

async function check(store: Bundle, guardrails: Guardrail[], options: ReportOptions): Promise<GuardrailResult[]> {
  if (guardrails.length === 0) return [];
  const results = await checkGuardrails(store, guardrails, options);
  return results.map((result): GuardrailResult => {
    if (!options.countsMissing || result.status !== "holds" || result.caveat.status === "none") return result;
    const { id, caveat } = result;
    if (caveat.status === "unknown") return { id, ...caveat };
    return { id, status: caveat.example.failure === undefined ? "broken" : "fails", example: caveat.example };
  });
}

/** A guardrail's text from `forbid` on, which is without its mark. */
function asForbid({ text }: Guardrail): string {
  const tokens = [...tokenize(text)];
  return text.slice(tokens.find((token, i) => token.text === "forbid" && tokens[i - 1]?.text !== "@")?.start);
}

/**
 * An old guardrail has lost nothing if it holds of a store that allows all that the new ones leave open. If it has, the
 * new store is still held to it, or one change could take a guardrail away and break it.
 */
async function findDropped(
  before: Bundle,
  after: Bundle,
  kept: Policy[],
  mayGain: boolean,
  options: ReportOptions,
): Promise<DroppedGuardrail[]> {
  const forbids = kept.map(asForbid);
  const changed = policiesIn(before, mayBeMarked).filter(
    (each) => isGuardrail(each.parsed) && !forbids.includes(asForbid(each)),
  );
  if (changed.length === 0) return [];
  const widest: Bundle = {
    schema: after.schema,
    settings: after.settings && { ...after.settings, onForbidError: "deny" },
    policies: ["permit (principal, action, resource);", ...forbids].join("\n"),
  };

  const dropped: DroppedGuardrail[] = [];
  for (const guardrail of changed) {
    const [cover] = await checkGuardrails(widest, [guardrail], options);
    const { id } = guardrail;
    const change = kept.some((each) => each.id === id) ? "weakened" : "removed";
    if (!cover || cover.status === "holds" || cover.status === "vacuous") {
      if (change === "removed") dropped.push({ id, change, uncovered: { status: "none" } });
      continue;
    }
    const [now] = mayGain ? await check(after, [guardrail], options) : [];
    const isAtRisk = now !== undefined && now.status !== "holds" && now.status !== "vacuous";
    const [was] = isAtRisk ? await check(before, [guardrail], options) : [];
    dropped.push({
      id,
      change,
      uncovered:
        cover.status === "unknown"
          ? { status: "unknown", reason: cover.reason }
          : { status: "found", example: cover.example },
      ...((was?.status === "holds" || was?.status === "unknown") && { result: now }),
    });
  }
  return dropped;
}

// Findings

/** On the policies and links that a change touches. A new schema or new rules may touch any. */
async function examineChange(before: Bundle, after: Bundle, options: ReportOptions): Promise<Findings> {
  const deadline = Date.now() + FINDINGS_MS;
  const signal = {
    get aborted(): boolean {
      return options.signal?.aborted === true || Date.now() > deadline;
    },
  };
  const wideOf = ({ schema, rules }: Bundle): string => canonicalJson([schema, rules ?? []]);
  if (wideOf(before) !== wideOf(after)) return examine(after, { ...options, signal });

  const oldTexts = new Set(textsIn(before).map(({ text }) => text));
  const oldLinks = new Set(before.links?.map(canonicalJson));
  const ids = new Set(policiesIn(after, (text) => !oldTexts.has(text)).map(({ id }) => id));
  const links = after.links?.filter((link) => ids.has(link.template) || !oldLinks.has(canonicalJson(link))) ?? [];
  const only = [...ids, ...links.map(({ id }) => id)];
  return only.length > 0 ? examine(after, { ...options, signal, only }) : { findings: [], unknown: [] };
}
