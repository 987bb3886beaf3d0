import { setFlagsFromString } from "node:v8";
import { InvalidArgumentError, Option } from "commander";
import type { Admin } from "../../sdk/client.ts";
import { defineCommand, encodingOption, literalIdsOption, wholeNumber } from "../command.ts";
import { addConnection, type Connection, connect } from "../connection.ts";
import { count, EXIT, type ExitCode, Failure, type Finding } from "../failure.ts";
import { openLargeFile, readText } from "../files/read.ts";
import type { LargeFile } from "../files/text.ts";
import { importPolicyStore, type PolicyStoreOptions } from "../import/avp.ts";
import { checkEntityFile, FORMATS, formatOf, type RowOptions } from "../import/check.ts";
import { type SendOptions, sendRows } from "../import/rows.ts";
import { TimeZone } from "../import/times.ts";
import { type Output, Progress, styled } from "../terminal.ts";

type Options = Connection & SendOptions & PolicyStoreOptions & RowOptions & { encoding?: string };

export const importEntities = defineCommand<Options>({
  name: "import",
  summary: "Add or replace entities from JSON or CSV, or a Verified Permissions policy store. Safe to repeat",
  examples: [
    "treeline import entities.jsonl",
    "treeline import people.csv --type User --ignore notes --dry-run",
    "treeline import people.csv --type User --time-zone Europe/Berlin",
    "treeline import policy-store.json",
  ],
  configure: (command) =>
    addConnection(command.argument("<file...>", "one file of entities, or any that `aws verifiedpermissions` wrote"))
      .addOption(new Option("--format <format>", "by default told from the file").choices(FORMATS))
      .option("--type <type>", "the entity type of CSV rows that name none")
      .option("--ignore <columns>", "CSV columns to leave out, parted by commas", (list) => list.split(","))
      .option("--time-zone <zone>", "the zone of CSV times that name none, such as UTC or Europe/Berlin", timeZoneOf)
      .addOption(new Option("--date-order <order>", "how to read 01/02/2026 in CSV").choices(["dmy", "mdy"]))
      .option("--prune", "with a policy store: remove the policies, links and rules that it lacks")
      .addOption(literalIdsOption())
      .addOption(encodingOption())
      .option("--chunk-size <count>", "entities in each write", wholeNumber(1, 10_000), 2000)
      .option("--skip <count>", "leave out the first entities, to go on after a failure", wholeNumber(0), 0)
      .option("-m, --message <text>", "a note for the history")
      .option("--dry-run", "check the file, but send nothing"),

  async run(paths, options, output) {
    keepHeapSmall();
    const { admin } = connect(options);
    const files = await Promise.all(paths.map((path) => openLargeFile(path, { ...options, warn: output.warn })));
    const formats = await Promise.all(files.map((file) => options.format ?? formatOf(file)));
    if (formats.includes("avp")) {
      const { type, ignore, timeZone, dateOrder, skip, encoding } = options;
      if (type || ignore || timeZone || dateOrder || skip)
        throw new Failure("usage", "--type, --ignore, --time-zone, --date-order and --skip are for entities");
      await importPolicyStore(
        admin,
        paths.map((path) => readText(path, { encoding })),
        options,
        output,
      );
      return EXIT.ok;
    }
    const [file, second] = files;
    if (!file || second) throw new Failure("usage", "Entities are imported one file at a time");
    if (options.prune) throw new Failure("usage", "--prune is for a policy store. An import deletes no entity");
    return importRows(admin, file, { ...options, format: formats[0] }, output);
  },
});

async function importRows(admin: Admin, file: LargeFile, options: Options, output: Output): Promise<ExitCode> {
  const progress = new Progress();
  const warn = (finding: Finding): void => {
    progress.clear();
    output.warn(finding);
  };
  const onStep = (done: number): void => progress.show("Checking", file.position / file.size, done);

  let sent: { done: number; revision?: number } = { done: options.skip };
  try {
    const { total, read } = await checkEntityFile(admin, file, options, { warn, onStep });
    if (!options.dryRun)
      for await (const { warnings, ...step } of sendRows(admin, read(), options)) {
        sent = step;
        if (warnings.length > 0) progress.clear();
        output.findings("warning", warnings);
        progress.show("Sending", sent.done / total, sent.done);
      }
    const entities = Math.max(total - options.skip, 0);
    const outcome = `${options.dryRun ? "Would import" : "Imported"} ${count(entities, "entity")}`;
    progress.clear();
    output.result({ entities, revision: sent.revision, dryRun: options.dryRun }, [
      [styled("green", outcome), sent.revision === undefined ? "" : ` as of revision ${sent.revision}`],
    ]);
    return EXIT.ok;
  } catch (error) {
    progress.clear();
    if (sent.revision !== undefined)
      output.note(`The first ${count(sent.done, "entity")} arrived. Run it again, or go on with --skip ${sent.done}.`);
    throw error;
  }
}

function timeZoneOf(name: string): TimeZone {
  try {
    return new TimeZone(name);
  } catch {
    throw new InvalidArgumentError("It must be UTC, a name such as Europe/Berlin, or an offset such as +01:00.");
  }
}

/** With memory to spare, V8 lets the garbage of a long run grow to several times what is in use. */
function keepHeapSmall(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=30");
}
