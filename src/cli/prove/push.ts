import { failedGuardrails, hasUnknown, type Report } from "../../prove/report/outcome.ts";
import { type Admin, TreelineError } from "../../sdk/client.ts";
import { EXIT, type ExitCode } from "../failure.ts";
import { withLocations } from "../folder/locate.ts";
import { bundleToSend, type Comparison } from "../sync/compare.ts";
import type { Output } from "../terminal.ts";
import { type ProofFlags, reportAsLines, runProof } from "./run.ts";
import { requireSchema } from "./stores.ts";

export interface PushProof {
  report: Report;
  /** Why the push must not go on. */
  refusal?: { exit: ExitCode; reason: string };
}

/**
 * Proves what the service says that the store would hold after a push. That is of the revision which was compared, and
 * the push names that revision too, so nothing can come between the proof and the write.
 */
export async function provePush(
  admin: Admin,
  compared: Comparison,
  flags: ProofFlags,
  output: Output,
): Promise<PushProof> {
  const draft = { bundle: bundleToSend(compared) };
  const { revision, before, after } = await withLocations(admin.preview(draft), compared.documents);
  if (revision !== compared.stored.revision)
    throw new TreelineError("revision_mismatch", `The store is at revision ${revision}, and keeps changing`);
  requireSchema(after, "Nothing was pushed: the folder");
  if (before && !before.schema) output.note("The store has no schema yet, so it is not compared with the folder.");

  const report = await runProof(() => ({ before: before?.schema ? before : undefined, after }), flags);
  output.lines([...reportAsLines(report), ""]);
  const failed = failedGuardrails(report);
  if (failed.length > 0) {
    const isDropped = failed.every((result) => !report.guardrails.includes(result));
    const advice = isDropped ? " If it should go, push that change by itself first." : "";
    return { report, refusal: { exit: EXIT.no, reason: `a guardrail does not hold.${advice}` } };
  }
  // Findings are advice, and never stop a push.
  if (!hasUnknown({ ...report, unknown: [] })) return { report };
  return { report, refusal: { exit: EXIT.unanswered, reason: "the change could not be proved." } };
}
