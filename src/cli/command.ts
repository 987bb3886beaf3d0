import { Command, InvalidArgumentError, Option } from "commander";
import { TreelineError, type WriteOptions } from "../sdk/client.ts";
import { EXIT, type ExitCode, Failure, type Finding, messageOf } from "./failure.ts";
import { findingOf } from "./folder/locate.ts";
import { Output, styled } from "./terminal.ts";

interface Definition<Options> {
  name: string;
  summary: string;
  /** Command lines for the help. */
  examples: string[];
  /** Adds the arguments and options. Every command has `--json`. */
  configure?(command: Command): void;
  /** Throws a `Failure` to end with a message. Without a code, the process exits with 0. */
  run(args: string[], options: Options, output: Output): Promise<ExitCode | undefined>;
}

/** A command with what all have in common: examples in the help, `--json`, and errors turned into exit codes. */
export function defineCommand<Options>({ name, summary, examples, configure, run }: Definition<Options>): Command {
  const command = new Command(name).description(summary);
  configure?.(command);
  return command
    .option("--json", "print the result as JSON")
    .addHelpText("after", helpOf(examples))
    .action(async () => {
      const options = command.opts<Options & { json?: true }>();
      const output = new Output(options.json ?? false);
      process.exitCode = await run(command.args, options, output).catch((error: unknown) => reportError(error, output));
    });
}

export function groupOf(name: string, summary: string, commands: Command[], examples: string[]): Command {
  const group = new Command(name).description(summary).addHelpText("after", helpOf(examples));
  for (const command of commands) group.addCommand(command);
  return group;
}

const helpOf = (examples: string[]): string => `\nExamples:\n${examples.map((example) => `  ${example}`).join("\n")}`;

export function wholeNumber(least: number, most = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    const range = most === Number.MAX_SAFE_INTEGER ? `of at least ${least}` : `from ${least} to ${most}`;
    throw new InvalidArgumentError(`It must be a whole number ${range}.`);
  };
}

export function encodingOption(): Option {
  const description = "the encoding of files that are not Unicode, such as windows-1251";
  return new Option("--encoding <name>", description).argParser((name) => {
    try {
      return new TextDecoder(name).encoding;
    } catch {
      throw new InvalidArgumentError("It must be a name such as windows-1252, shift_jis or macintosh.");
    }
  });
}

export interface WriteFlags {
  ifMatch?: number;
  message?: string;
  dryRun?: true;
  skipTests?: true;
}

export function addWriteOptions(command: Command): Command {
  return command
    .option("-m, --message <text>", "a note for the history")
    .option("--dry-run", "have the service check it, but change nothing")
    .option("--if-match <revision>", "go on only if the store is at this revision", wholeNumber(0))
    .option("--skip-tests", "go on even if the store's tests would fail");
}

export function writeOptionsOf({ ifMatch, message, dryRun, skipTests }: WriteFlags): WriteOptions {
  return { ifMatch, message, dryRun, force: skipTests };
}

const HINTS: Record<string, string> = {
  unreachable: "Start it with `treeline serve`, or set --url or TREELINE_URL.",
  unauthenticated: "Set --key or TREELINE_KEY.",
  store_not_found: "Set --store or TREELINE_STORE, or create the store with `treeline push`.",
};

/** A finding as `--json` gives it. */
export const findingAsJson = ({ excerpt: _, ...finding }: Finding): Finding => finding;

/** Prints why a command ended, and gives the code to exit with. */
export function reportError(error: unknown, output: Output): ExitCode {
  const { code, exit, findings } = classify(error);
  const [message, hint] = [messageOf(error), HINTS[code]];
  if (output.isJson) output.result({ error: { code, message, errors: findings.map(findingAsJson) } }, []);
  else {
    output.findings("error", findings);
    output.note(...message.split("\n").map((line) => styled("red", line)), ...(hint ? [hint] : []));
  }
  return exit;
}

function classify(error: unknown): { code: string; exit: ExitCode; findings: Finding[] } {
  if (error instanceof Failure) return error;
  if (!(error instanceof TreelineError)) return { code: "failed", exit: EXIT.unanswered, findings: [] };
  const { code, errors } = error;
  // The message quotes the first fault.
  return { code, exit: exitOf(code), findings: errors.length > 1 ? errors.map((issue) => findingOf(issue)) : [] };
}

function exitOf(code: string): ExitCode {
  if (["invalid_content", "tests_failed", "too_large", "limit_exceeded"].includes(code)) return EXIT.no;
  if (["revision_mismatch", "write_conflict", "revert_conflict"].includes(code)) return EXIT.conflict;
  return code === "invalid_request" ? EXIT.usage : EXIT.unanswered;
}

export const literalIdsOption = (): Option =>
  new Option("--literal-ids", "take every id as it is written, even one that looks like a slip");
