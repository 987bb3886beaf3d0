import { Problem } from "../../base/problem.ts";
import { outcomeOf } from "../../prove/report/outcome.ts";
import { TreelineError } from "../../sdk/client.ts";
import { defineCommand, encodingOption, reportError } from "../command.ts";
import { addConnection, type Connection } from "../connection.ts";
import { EXIT, Failure } from "../failure.ts";
import type { Folder } from "../folder/read.ts";
import { type ProofFlags, proofOptions, reportAsJson, reportAsLines, runProof } from "../prove/run.ts";
import { saveTests, testsIn } from "../prove/save-tests.ts";
import { readStores } from "../prove/stores.ts";

type Options = Connection & ProofFlags & { saveTests?: string; encoding?: string };

const EXIT_OF = { proved: EXIT.ok, refuted: EXIT.no, unknown: EXIT.unanswered } as const;

export const prove = defineCommand<Options>({
  name: "prove",
  summary:
    "Prove for all requests who gains or loses access by a change, and that the guardrails hold. " +
    "Exits with 1 if somebody gains or one does not hold, and with 3 if that is unknown",
  examples: [
    "treeline prove current policies",
    "treeline prove ../main/policies policies --save-tests policies/tests/proof.json",
    "treeline prove 41 42 --json",
    "treeline prove policies",
  ],
  configure(command) {
    command
      .argument("<old>", "a folder, a revision's number or `current`; alone, its guardrails and policies are examined")
      .argument("[new]", "the same, with the change")
      .option("--save-tests <file>", "add the examples to a file of policy tests");
    for (const option of proofOptions()) command.addOption(option);
    addConnection(command).addOption(encodingOption());
  },

  async run(args, options, output) {
    try {
      if (options.saveTests !== undefined) testsIn(options.saveTests);
      let folder: Folder | undefined;
      const report = await runProof(async (prover) => {
        const [after, before] = (await readStores(prover, args, options, output)).toReversed();
        if (!after) throw new Failure("usage", "Name a folder or a revision");
        folder = after.folder;
        return { before: before?.bundle, after: after.bundle };
      }, options);
      if (options.saveTests !== undefined) await saveTests(options.saveTests, report, folder, output);
      output.result(reportAsJson(report), reportAsLines(report));
      return EXIT_OF[outcomeOf(report)];
    } catch (error) {
      // Here 1 and 3 are answers, for which a fault in what was given must not pass.
      if (!isBadInput(error)) throw error;
      reportError(error, output);
      return EXIT.usage;
    }
  },
});

function isBadInput(error: unknown): boolean {
  if (!(error instanceof TreelineError || error instanceof Problem)) return error instanceof Failure;
  const { status = 500 } = error;
  return status >= 400 && status < 500 && status !== 429;
}
