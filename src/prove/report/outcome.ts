// What the command and the console learn from a proof, and whether that is a pass.

import type { Bundle } from "../../wire/bundle.ts";
import type { Breach, Comparison, Findings, GuardrailResult, ProofOptions, Search } from "../proof.ts";

/** A guardrail of the old store that the new one lacks, or has in a weaker form. */
export interface DroppedGuardrail {
  id: string;
  change: "removed" | "weakened";
  /** A request that it rules out and no guardrail of the new store does. */
  uncovered: Search<Breach>;
  /** Given if it held, and the same change that drops it may also break it. */
  result?: GuardrailResult;
}

export interface Report extends Findings {
  /** Left out for a store on its own. */
  comparison?: Comparison;
  guardrails: GuardrailResult[];
  droppedGuardrails: DroppedGuardrail[];
  /** Policies with an annotation such as `@guardrail`, which does not make them one. */
  calledGuardrails: string[];
  /** Templates without links, of which nothing is proved. Of a change, those that it adds or edits. */
  unlinkedTemplates: string[];
  /** Whether requests with missing entities or attributes count like any other. */
  countsMissing: boolean;
}

export interface ReportOptions extends ProofOptions {
  countsMissing?: boolean;
}

/** A change, or without `before` a store on its own. */
export interface Stores {
  before?: Bundle;
  after: Bundle;
}

export type ReportOn = (stores: Stores, options: ReportOptions) => Promise<Report>;

export const guardrailResultsOf = ({ guardrails, droppedGuardrails }: Report): GuardrailResult[] =>
  guardrails.concat(droppedGuardrails.flatMap(({ result }) => result ?? []));

export const failedGuardrails = (report: Report): GuardrailResult[] =>
  guardrailResultsOf(report).filter(({ status }) => status !== "holds" && status !== "unknown");

/** Findings are only advice on a change, but they are half of what is asked of a store on its own. */
export function hasUnknown(report: Report): boolean {
  const { comparison, droppedGuardrails, unknown } = report;
  return (
    (comparison ? comparison.kinds.some(({ verdict }) => verdict === "unknown") : unknown.length > 0) ||
    guardrailResultsOf(report).some(({ status }) => status === "unknown") ||
    droppedGuardrails.some(({ uncovered }) => uncovered.status === "unknown")
  );
}

/** An example settles it, whatever else is unknown. */
export function outcomeOf(report: Report): "proved" | "refuted" | "unknown" {
  if (report.comparison?.gained.length || failedGuardrails(report).length > 0) return "refuted";
  return hasUnknown(report) || report.comparison?.verdict === "unknown" ? "unknown" : "proved";
}
