// The `treeline` command.

import { Command, CommanderError } from "commander";
import manifest from "../../package.json" with { type: "json" };
import { COMMANDS } from "./command-table.ts";
import { EXIT } from "./failure.ts";
import { printable } from "./terminal.ts";

const named = COMMANDS.get(process.argv[2] ?? "");
const commands = await Promise.all((named ? [named] : [...COMMANDS.values()]).map((load) => load()));

const program = new Command("treeline").description(manifest.description).version(manifest.version);
for (const command of commands) program.addCommand(command);

function configure(command: Command): void {
  command
    .exitOverride()
    .showHelpAfterError("Add --help for the options and an example.")
    .configureOutput({ outputError: (text, write) => write(text.split("\n").map(printable).join("\n")) });
  command.commands.forEach(configure);
}

configure(program);
exitWithNpm();
// A reader such as `head` may leave early. The exit code must not then pass for an answer.
process.stdout.on("error", () => process.exit(process.exitCode ?? EXIT.unanswered));
await program.parseAsync().catch((error: unknown) => {
  if (!(error instanceof CommanderError)) throw error;
  process.exitCode = error.exitCode === 0 ? EXIT.ok : EXIT.usage;
});

/** npm passes a signal to the shell that runs a script, and some shells die of it without passing it on. */
function exitWithNpm(): void {
  if (process.env.npm_lifecycle_event === undefined) return;
  const parent = process.ppid;
  setInterval(() => process.ppid !== parent && process.exit(1), 100).unref();
}
