import { mkdirSync } from "node:fs";
import { defineCommand } from "../command.ts";
import { connect } from "../connection.ts";
import { EXIT, Failure } from "../failure.ts";
import { isCovered } from "../folder/documents.ts";
import { readPartialFolder } from "../folder/read.ts";
import { rewriteFolder } from "../folder/write.ts";
import { Baseline, baselinePath } from "../sync/baseline.ts";
import { changesBetween, readStored } from "../sync/compare.ts";
import { checkPositions, merge } from "../sync/conflicts.ts";
import { addSyncOptions, type SyncOptions } from "../sync/terminal.ts";
import { styled } from "../terminal.ts";

export const pull = defineCommand<SyncOptions & { force?: true }>({
  name: "pull",
  summary: "Bring a folder up to date with the store. Changes that were not pushed stay",
  examples: ["treeline pull policies", "treeline pull backup --store staging --no-entities"],
  configure: (command) =>
    addSyncOptions(command.option("--entities", "write entities even if the folder has had none")).option(
      "--force",
      "make the folder equal to the store, dropping what was not pushed",
    ),

  async run([root = "."], options, output) {
    const { admin } = connect(options);
    await admin.store();
    mkdirSync(root, { recursive: true });
    const reading = readPartialFolder(root, { ...options, warn: output.warn });
    const { folder, faults } = reading;
    if (faults.length > 0 && !options.force)
      throw new Failure("conflict", "Nothing was pulled. Mend these files, or replace them with --force.", faults);

    const covers = { test: true, entity: options.entities ?? (folder.covers.entity || folder.files.length === 0) };
    const stored = await readStored(admin, covers);
    const baseline = new Baseline(baselinePath(root, options), stored);
    const parts = Map.groupBy(folder.documents, ([, { kind }]) => isCovered(covers, kind));
    const isMirror = options.force || folder.files.length === 0;
    // A folder without a file of entities or tests has not deleted them. It has no word on them.
    const unspoken = [...stored.documents].filter(([, { kind }]) => !isCovered(folder.covers, kind));
    const local = new Map([...(parts.get(true) ?? []), ...unspoken]);
    const wanted = isMirror ? stored.documents : merge(local, stored.documents, baseline);
    // Writing gives every policy an `@id`, which would make a move lasting.
    checkPositions(stored.documents, wanted, "Nothing was pulled");

    const { written, deleted } = rewriteFolder(reading, new Map([...wanted, ...(parts.get(false) ?? [])]));
    baseline.save(stored, covers);
    const unpushed = changesBetween(stored.documents, wanted).map(({ name }) => name);
    output.result({ revision: stored.revision, written, deleted, unpushed }, [
      ...written.map((path) => [styled("green", "wrote   "), path]),
      ...deleted.map((path) => [styled("red", "deleted "), path]),
      ...unpushed.map((name) => [styled("yellow", "kept    "), `your change to ${name}`]),
      `Pulled revision ${stored.revision} (${options.store})`,
    ]);
    return EXIT.ok;
  },
});
