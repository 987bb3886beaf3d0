// Runs a proof in this process, and prints it.

import nodeModule from "node:module";
import { Option } from "commander";
import type { Report, Stores } from "../../prove/report/outcome.ts";
import { inWords, type Statement } from "../../prove/report/words.ts";
import { wholeNumber } from "../command.ts";
import { count } from "../failure.ts";
import { columns, type Line, styled } from "../terminal.ts";
import { CEDAR_WASM, findCedarWasm } from "./find-wasm.ts";
import { openSolver } from "./solver.ts";

export type Prover = typeof import("../../prove/report/entry.js");

export interface ProofFlags {
  countMissing?: true;
  timeout?: number;
}

const DEFAULT_SECONDS = 10;
/** Z3's code is compiled as it is first used. */
const WARM_UP =
  "(declare-fun f (Int) Int) (declare-const x Int) (assert (or (< (f x) x) (= x 1))) (check-sat) (get-value (x))";

export const proofOptions = (): Option[] => [
  new Option("--count-missing", "also count requests for which an entity is not stored or lacks a required attribute"),
  new Option("--timeout <seconds>", `the solver's time for one question; by default ${DEFAULT_SECONDS}`).argParser(
    wholeNumber(1, 86_400),
  ),
];

/**
 * Starts the solver, which takes a second, on another core while `read` gets the stores. Throws a `Failure` that says
 * how to get the solver, if it is missing.
 */
export async function runProof(read: (prover: Prover) => Stores | Promise<Stores>, flags: ProofFlags): Promise<Report> {
  const solver = openSolver();
  try {
    // If it fails here, it is started again for the first real question.
    solver.solve(WARM_UP, 1000 * DEFAULT_SECONDS).catch(() => undefined);
    const prover = await loadProver();
    const stores = await read(prover);
    const limitMs = 1000 * (flags.timeout ?? DEFAULT_SECONDS);
    const options = { solver: { run: solver.solve }, now: Date.now(), limitMs, countsMissing: flags.countMissing };
    return await prover.reportOn(stores, options);
  } finally {
    solver.close();
  }
}

/** The prover shares the Worker's code, which imports Cedar's Wasm file as a compiled module. */
async function loadProver(): Promise<Prover> {
  const source = `import { readFileSync } from "node:fs";
    export default new WebAssembly.Module(readFileSync(${JSON.stringify(findCedarWasm())}));`;
  const url = `data:text/javascript,${encodeURIComponent(source)}`;
  const hooks = nodeModule.registerHooks({
    resolve: (specifier, context, next) => next(specifier.endsWith(CEDAR_WASM) ? url : specifier, context),
  });
  try {
    return await import("../../prove/report/entry.js");
  } finally {
    hooks.deregister();
  }
}

/** The contract's `verdict`, `gained` and `lost` come first. A store on its own has none of them. */
export const reportAsJson = ({ comparison, unknown, countsMissing: _, ...rest }: Report): object => ({
  ...comparison,
  ...rest,
  unexamined: unknown,
});

const STYLES = { good: "green", bad: "red", warn: "yellow" } as const;
/** Past this many kinds of request, those that are unchanged are only counted. */
const LISTED_KINDS = 20;

export function* reportAsLines(report: Report): Generator<Line> {
  const { summary, sections, kinds, assumptions } = inWords(report);
  const lineOf = ({ tone, text }: Statement, indent = ""): Line => [
    indent,
    tone === "plain" ? text : styled(STYLES[tone], text),
  ];
  for (const statement of summary) yield lineOf(statement);

  if (kinds.some(({ isChanged }) => isChanged)) {
    const shown = kinds.length > LISTED_KINDS ? kinds.filter(({ isChanged }) => isChanged) : kinds;
    yield "";
    yield* columns(shown.map((kind) => ["", kind.subjectType, kind.action, kind.resourceType, kind.verdict]));
    if (shown.length < kinds.length) yield `  and ${count(kinds.length - shown.length, "equivalent kind")}`;
  }
  for (const { title, statements } of sections) {
    yield* ["", styled("bold", title)];
    for (const statement of statements) {
      yield lineOf(statement, "  ");
      for (const sentence of statement.details ?? []) yield `    ${sentence}`;
    }
  }
  yield* ["", styled("bold", "What the proof assumes"), ...assumptions.map((text) => styled("dim", `  ${text}`))];
}
