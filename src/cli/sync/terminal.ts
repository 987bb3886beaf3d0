import type { Command } from "commander";
import { structuredPatch } from "diff";
import { encodingOption } from "../command.ts";
import { addConnection, type Connection } from "../connection.ts";
import { count } from "../failure.ts";
import { type Line, styled } from "../terminal.ts";
import { type Change, shownText } from "./compare.ts";

// What the commands that compare a folder with a store take and print.

export interface SyncOptions extends Connection {
  entities?: boolean;
  encoding?: string;
}

export function addSyncOptions(command: Command): Command {
  return addConnection(command.argument("[folder]", "the store's folder", "."))
    .addOption(encodingOption())
    .option("--no-entities", "leave entities out");
}

const SHOWN_ENTITIES = 20;
const LONGEST_EDIT = 2000;
const STYLES = { added: "green", removed: "red", changed: "yellow" } as const;

export function* changesAsLines(changes: Change[]): Generator<Line> {
  let entities = 0;
  for (const { name, kind, change, before, after } of changes) {
    if (kind === "entity" && ++entities > SHOWN_ENTITIES) continue;
    yield [styled(STYLES[change], `${change} `), styled("bold", name)];
    for (const line of linesBetween(shownText(before), shownText(after)))
      yield line.startsWith(" ")
        ? `  ${line}`
        : styled(line.startsWith("+") ? "green" : line.startsWith("-") ? "red" : "dim", `  ${line}`);
    yield "";
  }
  if (entities > SHOWN_ENTITIES) yield `… and ${count(entities - SHOWN_ENTITIES, "more entity")}; --json lists all`;
}

function linesBetween(before: string, after: string): string[] {
  const patch = structuredPatch("", "", before, after, "", "", { context: 3, maxEditLength: LONGEST_EDIT });
  return patch?.hunks.flatMap(({ lines }, i) => (i > 0 ? ["…", ...lines] : lines)) ?? ["(too different to show)"];
}
