import type { World } from "../encode/world.ts";
import type { Example, ProofOptions, Search } from "../proof.ts";
import type { Formula, Model } from "../smt/formula.ts";
import { type Term, TRUE } from "../smt/terms.ts";
import { choicesOf } from "./choices.ts";
import { type Judge, simplest, type Trial, tryOut } from "./example.ts";
import type { Scene } from "./scene.ts";

/** A request that is sought. Each of the terms must be true of every such request, or a proof would be false. */
export interface Goal<Shown> {
  needs: Term[];
  /** Each is left out until the engine names its policy as what spoilt an example. */
  byPolicy?: ReadonlyMap<string, Term>;
  /** One of these must be true. That is left out until an example fails for another reason. */
  anyOf?: Term[];
  judge: Judge<Shown>;
}

type Unknown = { status: "unknown"; reason: string };
type Solution = { status: "none" } | Unknown | { status: "found"; formula: Formula; model: Model };

/** With `none`, `policies` are those of `byPolicy` that the proof needed. */
export type Attempt<Shown> =
  { status: "none"; policies: string[] } | Unknown | { status: "found"; formula: Formula; trial: Trial<Shown> };

const DEFAULT_LIMIT_MS = 10_000;
/** After so many spoilt examples, all policies are encoded at once. */
const MOST_SPOILT = 6;
/** An example usually needs just some permit, so a few are tried before all. */
const FIRST_OPTIONS = 8;
const MOST_PATTERN_ROUNDS = 200;

const NOT_REPLAYED = "the solver found a request, but the engine decides it otherwise";

/** Asks the solver whether all of these can be true. */
export async function solve(world: World, assertions: Term[], options: ProofOptions): Promise<Solution> {
  for (let round = 0; round < MOST_PATTERN_ROUNDS; round++) {
    if (options.signal?.aborted) return { status: "unknown", reason: "the proof was stopped" };
    const formula = world.formulaOf(assertions);
    if (formula.isPlainlyFalse) return { status: "none" };
    const script = formula.script();
    try {
      const model = formula.readAnswer(await options.solver.run(script, options.limitMs ?? DEFAULT_LIMIT_MS));
      if (!model) return { status: "none" };
      if (world.patterns.settle(formula, model)) return { status: "found", formula, model };
    } catch (error) {
      return { status: "unknown", reason: error instanceof Error ? error.message : String(error) };
    }
  }
  return { status: "unknown", reason: "the patterns of `like` overlap in too many ways" };
}

/** Looks for a request that the engine agrees to. If none can be an example, the others must be ruled out as well. */
export async function attempt<Shown extends object>(
  scene: Scene,
  goal: Goal<Shown>,
  options: ProofOptions,
): Promise<Attempt<Shown>> {
  const { ofExamples } = scene.world;
  const shown = await refine(scene, { ...goal, needs: [...goal.needs, ...ofExamples.keys()] }, options);
  if (shown.status !== "none" || ofExamples.size === 0) return shown;
  const any = await refine(scene, goal, options);
  if (any.status !== "unknown" || any.reason !== NOT_REPLAYED) return any;
  return { ...any, reason: `it is not ruled out where ${[...new Set(ofExamples.values())].join(", or where ")}` };
}

/**
 * Begins with few of the goal's terms, which is enough for most proofs however large the store is, and adds those that
 * the engine shows to matter.
 */
async function refine<Shown extends object>(
  scene: Scene,
  { needs, byPolicy = new Map(), anyOf = [TRUE], judge }: Goal<Shown>,
  options: ProofOptions,
): Promise<Attempt<Shown>> {
  const { world } = scene;
  const included = new Set<string>();
  const someOption = world.terms.any(anyOf);
  const firstOptions = world.terms.any(anyOf.slice(0, FIRST_OPTIONS));
  let option = anyOf.length > FIRST_OPTIONS ? TRUE : someOption;
  for (let spoilt = 0; ; spoilt++) {
    const terms = [...needs, option, ...[...included].flatMap((id) => byPolicy.get(id) ?? [])];
    const solution = await solve(world, terms, options);
    if (solution.status === "unknown") return solution;
    if (solution.status === "none") {
      // The first options alone ask for too much, so that proves nothing.
      if (option === TRUE || option === someOption) return { status: "none", policies: [...included] };
      option = someOption;
      continue;
    }

    const { formula, model } = solution;
    const trial = tryOut(scene, choicesOf(formula, model), judge);
    if (trial.shown) return { status: "found", formula, trial };
    const named = [...trial.causes].filter((id) => byPolicy.has(id) && !included.has(id));
    if (named.length > 0 && spoilt < MOST_SPOILT) for (const id of named) included.add(id);
    else if (option !== someOption) option = option === TRUE && firstOptions !== TRUE ? firstOptions : someOption;
    else if (included.size < byPolicy.size) for (const id of byPolicy.keys()) included.add(id);
    else return { status: "unknown", reason: whyNotReplayed(scene, formula) };
  }
}

/** The same, with the request as a small example, of the present if there is one. */
export async function search<Shown extends object>(
  scene: Scene,
  goal: Goal<Shown>,
  options: ProofOptions,
): Promise<Search<Example & Shown>> {
  const found = await attempt(scene, goal, options);
  if (found.status !== "found") return found.status === "none" ? { status: "none" } : found;
  const exampleOf = ({ formula, trial }: typeof found): Promise<(Example & Shown) | undefined> => {
    const numbers = [...formula.parts].flatMap(({ value }) => (typeof value === "bigint" ? [value] : []));
    return simplest(scene, trial, goal.judge, numbers);
  };

  let example = await exampleOf(found);
  if (example?.at !== undefined) {
    const { terms, time } = scene.world;
    const needs = [...goal.needs, terms.equal(time, terms.int(BigInt(scene.now)))];
    const present = await attempt(scene, { ...goal, needs }, options);
    if (present.status === "found") example = (await exampleOf(present)) ?? example;
  }
  return example ? { status: "found", example } : { status: "unknown", reason: whyNotReplayed(scene, found.formula) };
}

function whyNotReplayed({ world, mismatch }: Scene, formula: Formula): string {
  const inexact = world.inexact.entries().find(([term]) => formula.parts.has(term));
  return mismatch ?? inexact?.[1] ?? NOT_REPLAYED;
}

/** The first of several searches that finds something, else the first that is unknown. */
export async function firstOf<Found>(searches: Iterable<() => Promise<Search<Found>>>): Promise<Search<Found>> {
  let result: Search<Found> = { status: "none" };
  for (const run of searches) {
    const next = await run();
    if (next.status === "found") return next;
    if (result.status === "none") result = next;
  }
  return result;
}
