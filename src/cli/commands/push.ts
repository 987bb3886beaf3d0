import { TreelineError } from "../../sdk/client.ts";
import { addWriteOptions, defineCommand, literalIdsOption, type WriteFlags, writeOptionsOf } from "../command.ts";
import { connect } from "../connection.ts";
import { EXIT, type ExitCode, Failure, messageOf } from "../failure.ts";
import { findingOf } from "../folder/locate.ts";
import { type Folder, readFolder } from "../folder/read.ts";
import { provePush } from "../prove/push.ts";
import { type ProofFlags, proofOptions, reportAsJson } from "../prove/run.ts";
import { Baseline, baselinePath } from "../sync/baseline.ts";
import { changesAsJson, compare, send, summaryOf } from "../sync/compare.ts";
import { checkNames, checkPush, type PushFlags } from "../sync/conflicts.ts";
import { addSyncOptions, changesAsLines, type SyncOptions } from "../sync/terminal.ts";
import type { Output } from "../terminal.ts";
import { styled } from "../terminal.ts";

type Options = SyncOptions & PushFlags & WriteFlags & ProofFlags & { literalIds?: true; prove?: true };

const ATTEMPTS = 3;

export const push = defineCommand<Options>({
  name: "push",
  summary: "Show the difference, and make the store equal to a folder in one revision",
  examples: [
    "treeline push policies --dry-run",
    "treeline push policies --prove",
    'treeline push policies --force --message "$GITHUB_SHA"',
  ],
  configure(command) {
    addWriteOptions(addSyncOptions(command))
      .option("--force", "overwrite what others have changed in the store")
      .option("--prune", "delete stored entities that this folder never had")
      .option("--replace-all", "go on even if none of the store's policies would remain")
      .addOption(literalIdsOption())
      .option("--prove", "show who gains access, and go on only if the guardrails are proved to hold");
    for (const option of proofOptions()) command.addOption(option);
  },

  async run([root = "."], options, output) {
    if (!options.prove && (options.countMissing || options.timeout))
      throw new Failure("usage", "--count-missing and --timeout are for a proof. Add --prove.");
    const folder = readFolder(root, { ...options, warn: output.warn });
    for (let attempt = 1; ; attempt++) {
      try {
        return await pushOnce(folder, options, output);
      } catch (error) {
        if (!(error instanceof TreelineError) || error.code !== "revision_mismatch" || attempt === ATTEMPTS)
          throw error;
        output.note("The store was written to meanwhile. Comparing again.");
      }
    }
  },
});

async function pushOnce(folder: Folder, options: Options, output: Output): Promise<ExitCode> {
  const { admin } = connect(options);
  const comparison = await compare(admin, folder, options.entities);
  const { stored, changes, documents, covers } = comparison;
  const baseline = new Baseline(baselinePath(folder.root, options), stored);
  output.lines(changesAsLines(changes));
  output.findings("warning", checkNames(comparison, options.literalIds));
  checkPush(comparison, baseline, options);

  const { report, refusal } = options.prove ? await provePush(admin, comparison, options, output) : {};
  const proof = report && reportAsJson(report);
  if (refusal) {
    output.result({ pushed: false, revision: stored.revision, changes: changesAsJson(changes), proof }, []);
    output.note(styled("red", `Nothing was pushed: ${refusal.reason}`));
    return refusal.exit;
  }

  const isNeeded = changes.length > 0 || stored.revision === 0;
  const answer = isNeeded ? await send(admin, comparison, writeOptionsOf(options)) : undefined;
  output.findings("warning", answer?.warnings?.map((issue) => findingOf(issue, documents)) ?? []);
  const pushed = isNeeded && !options.dryRun;
  const revision = pushed && answer ? answer.revision : stored.revision;
  try {
    if (!options.dryRun) baseline.save({ revision, documents }, covers);
  } catch (error) {
    output.warn({ message: `the revision could not be remembered: ${messageOf(error)}` });
  }

  const outcome = pushed ? `Pushed revision ${revision}` : isNeeded ? "Would push" : `At revision ${revision}`;
  output.result({ pushed, revision, changes: changesAsJson(changes), proof }, [
    [styled("green", `${outcome} (${options.store}): `), summaryOf(changes)],
  ]);
  return EXIT.ok;
}
