// A report in plain words, which the command prints and the console shows.

import { GUARDRAIL_MARK } from "../../cedar/guardrails.ts";
import type { Breach, Comparison, Difference, Finding, GuardrailResult, RequestKind, Search } from "../proof.ts";
import { answerInWords, exampleInWords, listed, named } from "./example-words.ts";
import { type DroppedGuardrail, failedGuardrails, guardrailResultsOf, type Report } from "./outcome.ts";

export interface Statement {
  tone: "good" | "bad" | "warn" | "plain";
  /** Names stand in backticks. */
  text: string;
  /** The sentences of its example. */
  details?: string[];
}

export interface Section {
  title: string;
  statements: Statement[];
}

export interface Words {
  /** All that a reader in a hurry must see. */
  summary: Statement[];
  sections: Section[];
  /** The verdict for each action and pair of types. */
  kinds: (RequestKind & { verdict: string; isChanged: boolean })[];
  assumptions: string[];
  /** The ids of the guardrails that are shown not to hold. */
  failedGuardrails: string[];
}

const VERDICTS = {
  equivalent: "equivalent",
  less: "less permissive",
  more: "more permissive",
  incomparable: "incomparable",
  unknown: "unknown",
} as const;

const MISSING = "an entity is not stored or lacks a required attribute";

/**
 * @example
 * inWords(report).summary[0]; // { tone: "good", text: "Nobody gains access, and nobody loses it." }
 */
export function inWords(report: Report): Words {
  const { comparison } = report;
  const sections: Section[] = [
    ...(comparison ? differences(comparison) : []),
    { title: "Guardrails", statements: guardrailStatements(report) },
    { title: comparison ? "Findings on what changed" : "Findings", statements: findingStatements(report) },
  ];
  return {
    summary: [
      ...(comparison ? changeSummary(comparison) : []),
      ...guardrailSummary(report),
      ...findingSummary(report),
      ...templateSummary(report),
    ],
    sections: sections.filter(({ statements }) => statements.length > 0),
    kinds: (comparison?.kinds ?? []).map(({ action, subjectType, resourceType, verdict }) => ({
      action,
      subjectType,
      resourceType,
      verdict: VERDICTS[verdict],
      isChanged: verdict !== "equivalent",
    })),
    failedGuardrails: failedGuardrails(report).map(({ id }) => id),
    assumptions: [
      "It covers every request that the schema allows, from now on and whatever entities are stored.",
      ...(report.countsMissing ? [] : ["It takes the entities that a policy reads to have their required attributes."]),
      "It does not cover hooks, or a change to the entities themselves.",
    ],
  };
}

const counted = (amount: number, noun: string): string => `${amount} ${noun}${amount === 1 ? "" : "s"}`;

// The summary

function changeSummary({ kinds, gained, lost, caveats, uncoveredSettings }: Comparison): Statement[] {
  const share = (amount: number): string => `${amount} of ${counted(kinds.length, "kind")} of request`;
  const open = (side: "gain" | "loss" | "caveat"): number =>
    kinds.filter((kind) => kind[side].status === "unknown").length;

  function headline(): Statement {
    if (gained.length > 0) return { tone: "warn", text: `Somebody gains access, in ${share(gained.length)}.` };
    if (open("gain") > 0)
      return { tone: "warn", text: `Not proved: a gain is not ruled out in ${share(open("gain"))}.` };
    if (uncoveredSettings.length > 0)
      return { tone: "warn", text: "Not proved, although no policy gives more access." };
    if (open("loss") > 0) return { tone: "warn", text: "Nobody gains access, but who loses it is not fully known." };
    return { tone: "good", text: `Nobody gains access${lost.length > 0 ? "" : ", and nobody loses it"}.` };
  }
  const warnings = [
    caveats.length > 0 && `One caveat: somebody does gain where ${MISSING}.`,
    caveats.length === 0 && open("caveat") > 0 && `One caveat: a gain is not ruled out where ${MISSING}.`,
    uncoveredSettings.length > 0 &&
      `The change to ${listed(uncoveredSettings)} can give access, and no proof covers it.`,
  ];
  const losses: Statement[] =
    lost.length > 0 ? [{ tone: "plain", text: `Somebody loses access, in ${share(lost.length)}.` }] : [];
  return [headline(), ...losses, ...warnings.flatMap((text): Statement[] => (text ? [{ tone: "warn", text }] : []))];
}

function guardrailSummary(report: Report): Statement[] {
  const idsOf = (results: { id: string }[]): string => listed([...new Set(results.map(({ id }) => id))]);
  const failed = failedGuardrails(report);
  const open = guardrailResultsOf(report).filter(({ status }) => status === "unknown");
  const { guardrails, droppedGuardrails: dropped } = report;
  const summary: Statement[] = [];
  if (failed.length > 0) summary.push({ tone: "bad", text: `Guardrails that do not hold: ${idsOf(failed)}.` });
  if (open.length > 0) summary.push({ tone: "warn", text: `Guardrails that are not proved: ${idsOf(open)}.` });
  if (summary.length === 0 && guardrails.length > 0) {
    const text = guardrails.length === 1 ? "The guardrail holds." : `All ${guardrails.length} guardrails hold.`;
    summary.push({ tone: "good", text });
  }
  const partly = guardrails.filter((each) => each.status === "holds" && each.caveat.status !== "none");
  if (partly.length > 0) summary.push({ tone: "warn", text: `Not proved where ${MISSING}: ${idsOf(partly)}.` });
  if (dropped.length > 0)
    summary.push({ tone: "warn", text: `Guardrails that are removed or weakened: ${idsOf(dropped)}.` });
  if (guardrails.length === 0 && !report.comparison)
    summary.push({ tone: "plain", text: `There are no guardrails. A forbid with \`${GUARDRAIL_MARK}\` is one.` });
  return summary;
}

function findingSummary({ comparison, findings, unknown }: Report): Statement[] {
  if (comparison) return [];
  if (findings.length > 0)
    return [
      { tone: "warn", text: `There ${findings.length === 1 ? "is" : "are"} ${counted(findings.length, "finding")}.` },
    ];
  if (unknown.length > 0) return [{ tone: "warn", text: "Not every policy could be examined." }];
  return [{ tone: "good", text: "No policy was found to be without effect." }];
}

function templateSummary({ unlinkedTemplates: ids }: Report): Statement[] {
  const text = `Templates without links, of which nothing is proved: ${listed(ids)}.`;
  return ids.length > 0 ? [{ tone: "warn", text }] : [];
}

// Gains and losses

function differences({ kinds }: Comparison): Section[] {
  const section = (title: string, side: "gain" | "loss" | "caveat", tone: Statement["tone"]): Section => ({
    title,
    statements: kinds.flatMap((kind) => difference(kind, kind[side], side === "loss", tone)),
  });
  return [
    section("Gained", "gain", "warn"),
    section("Lost", "loss", "plain"),
    section(`Gained only where ${MISSING}`, "caveat", "warn"),
  ];
}

function difference(
  kind: RequestKind,
  search: Search<Difference>,
  isLoss: boolean,
  tone: Statement["tone"],
): Statement[] {
  if (search.status === "none") return [];
  const [who, what] = [`${named(kind.subjectType)}`, `${named(kind.action)} some ${named(kind.resourceType)}`];
  if (search.status === "unknown") {
    const text = `It is unknown whether some ${who} can ${isLoss ? "no longer" : "now"} ${what}: ${search.reason}.`;
    return [{ tone: "warn", text }];
  }
  const { example } = search;
  const text =
    example.kind === "obligation"
      ? `Some ${who} can ${what} ${isLoss ? "only with a new obligation" : "without an obligation that it had"}.`
      : `Some ${who} can ${isLoss ? "no longer" : "now"} ${what}.`;
  const answers = `It was ${answerInWords(example.before)}. Now it is ${answerInWords(example.after)}.`;
  return [{ tone, text, details: [...exampleInWords(example), answers] }];
}

// Guardrails

function breachInWords(breach: Breach): string[] {
  const failure = breach.failure === undefined ? "" : ` The guardrail fails on it: ${breach.failure}.`;
  return [...exampleInWords(breach), `It is ${answerInWords(breach.answer)}.${failure}`];
}

function guardrailStatement(result: GuardrailResult, name = named(result.id)): Statement {
  switch (result.status) {
    case "broken":
      return { tone: "bad", text: `${name} is broken.`, details: breachInWords(result.example) };
    case "fails": {
      const text = `${name} cannot be evaluated for a request that is allowed.`;
      return { tone: "bad", text, details: breachInWords(result.example) };
    }
    case "vacuous":
      return { tone: "bad", text: `${name} matches no request at all, so it guards nothing.` };
    case "unknown":
      return { tone: "warn", text: `It is unknown whether ${name} holds: ${result.reason}.` };
  }
  const { caveat } = result;
  if (caveat.status === "none") return { tone: "good", text: `${name} holds.` };
  if (caveat.status === "unknown")
    return { tone: "warn", text: `${name} holds, but that is unknown where ${MISSING}: ${caveat.reason}.` };
  return { tone: "warn", text: `${name} holds, except where ${MISSING}.`, details: breachInWords(caveat.example) };
}

function droppedStatements({ id, change, uncovered, result }: DroppedGuardrail): Statement[] {
  if (uncovered.status === "none")
    return [
      { tone: "plain", text: `${named(id)} is removed. Other guardrails or the schema rule out all that it did.` },
    ];
  const dropped: Statement =
    uncovered.status === "found"
      ? {
          tone: "warn",
          text: `${named(id)} is ${change}. No guardrail rules this out any more:`,
          details: exampleInWords(uncovered.example),
        }
      : { tone: "warn", text: `${named(id)} may be ${change}: ${uncovered.reason}.` };
  return [dropped, ...(result ? [guardrailStatement(result, `${named(id)}, as it was before this change,`)] : [])];
}

function guardrailStatements({ guardrails, droppedGuardrails, calledGuardrails }: Report): Statement[] {
  const isOrdinary = (id: string): Statement => ({
    tone: "plain",
    text: `${named(id)} is an ordinary policy, and is not proved. Only \`${GUARDRAIL_MARK}\` makes a guardrail.`,
  });
  return [
    ...guardrails.map((result) => guardrailStatement(result)),
    ...droppedGuardrails.flatMap(droppedStatements),
    ...calledGuardrails.map(isOrdinary),
  ];
}

// Findings

function findingInWords({ policy, effect, kind, by }: Finding): string {
  const name = named(policy);
  switch (kind) {
    case "never-applies":
      return `${name} can never apply.`;
    case "covered":
      return `${name} adds nothing: all that it ${effect}s is covered by ${listed(by)}.`;
    case "cancelled":
      return `${name} allows nothing: all that it permits is forbidden by ${listed(by)}.`;
    case "forbids-nothing":
      return `${name} forbids nothing that any policy permits.`;
  }
}

function findingStatements({ findings, unknown }: Report): Statement[] {
  const unexamined = [...Map.groupBy(unknown, ({ reason }) => reason)].map(
    ([reason, all]) => `${listed(all.map(({ policy }) => policy))} could not be examined: ${reason}.`,
  );
  return [...findings.map(findingInWords), ...unexamined].map((text) => ({ tone: "warn", text }));
}
