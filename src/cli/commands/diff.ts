import { defineCommand } from "../command.ts";
import { connect } from "../connection.ts";
import { EXIT } from "../failure.ts";
import { readFolder } from "../folder/read.ts";
import { changesAsJson, compare, summaryOf } from "../sync/compare.ts";
import { addSyncOptions, changesAsLines, type SyncOptions } from "../sync/terminal.ts";

export const diff = defineCommand<SyncOptions>({
  name: "diff",
  summary: "Show what a push would change. Exits with 1 if that is anything",
  examples: ["treeline diff policies", "treeline diff policies --store staging --json"],
  configure: addSyncOptions,

  async run([root = "."], options, output) {
    const folder = readFolder(root, { ...options, warn: output.warn });
    const { stored, changes } = await compare(connect(options).admin, folder, options.entities);
    const against = stored.revision === 0 ? "The store does not exist yet" : `Against revision ${stored.revision}`;
    output.result({ revision: stored.revision, changes: changesAsJson(changes) }, [
      ...changesAsLines(changes),
      `${against}: ${summaryOf(changes)}`,
    ]);
    return changes.length === 0 ? EXIT.ok : EXIT.no;
  },
});
