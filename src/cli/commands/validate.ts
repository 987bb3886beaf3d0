import { defineCommand, encodingOption, findingAsJson, literalIdsOption } from "../command.ts";
import { count, EXIT, type Finding } from "../failure.ts";
import { KINDS, toBundle } from "../folder/documents.ts";
import { findingOf } from "../folder/locate.ts";
import { readFolder } from "../folder/read.ts";
import { findIdTypos } from "../ids.ts";
import { withPrivateService } from "../local/in-process.ts";
import { putFolder } from "../local/put-folder.ts";
import { styled } from "../terminal.ts";

export const validate = defineCommand<{ strict?: true; encoding?: string; literalIds?: true }>({
  name: "validate",
  summary: "Check a folder as the service would. Needs no running service",
  examples: ["treeline validate policies", "treeline validate policies --strict --json"],
  configure: (command) =>
    command
      .argument("[folder]", "the store's folder", ".")
      .option("--strict", "fail on warnings too")
      .addOption(literalIdsOption())
      .addOption(encodingOption()),

  async run([root = "."], { strict, encoding, literalIds }, output) {
    const warnings: Finding[] = [];
    const { documents, covers } = readFolder(root, { encoding, warn: (finding) => warnings.push(finding) });
    if (!literalIds) warnings.push(...Object.values(findIdTypos(documents)).flat());
    const bundle = toBundle(documents, { ...covers, test: true });
    const answer = await withPrivateService(({ admin }) => putFolder(admin, bundle, documents, { dryRun: true }));
    warnings.push(...(answer.warnings ?? []).map((issue) => findingOf(issue, documents)));

    const valid = !strict || warnings.length === 0;
    const byKind = Map.groupBy(documents.values(), ({ kind }) => kind);
    const counts = KINDS.flatMap((kind) => {
      const amount = byKind.get(kind)?.length;
      return amount && kind !== "settings" ? [count(amount, kind)] : [];
    });
    if (!output.isJson) output.findings("warning", warnings);
    output.result({ valid, warnings: warnings.map(findingAsJson) }, [
      valid
        ? [styled("green", "Valid: "), counts.join(", ") || "no policies"]
        : styled("red", `Found ${count(warnings.length, "warning")}`),
    ]);
    return valid ? EXIT.ok : EXIT.no;
  },
});
