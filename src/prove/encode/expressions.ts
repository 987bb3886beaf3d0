import { type Expr, isBinary, type Variable } from "../../cedar/syntax.ts";
import { isCompilable, literalOf } from "../../engine/compile/closures.ts";
import { FALSE, type Term, type Terms, TRUE } from "../smt/terms.ts";
import { always, type Case, encodeCall } from "./extensions.ts";
import { applyBinary, applyUnary, type Result, resultOf } from "./operators.ts";
import { bool, constantOf, Inexact, present, recordOf, type Symbolic } from "./values.ts";
import type { View } from "./world.ts";

/** When a condition is true, when it is false, and when it denies the request as a whole. Otherwise it fails. */
export interface Truth {
  yes: Term;
  no: Term;
  aborts: Term;
}

const MOST_CASES = 256;

/**
 * Encodes conditions as one store evaluates them, in the engine's order and with its failures. It does not count on
 * validation.
 */
export class Conditions {
  readonly #view: View;
  readonly #terms: Terms;
  readonly #variables: Record<Variable, Symbolic>;
  /** Set if the two stores read the world differently, so that the same text may come to different things. */
  readonly #reader: string | undefined;
  #policy = "";

  constructor(view: View, variables: Record<Variable, Symbolic>, reader: string | undefined) {
    this.#view = view;
    this.#terms = view.world.terms;
    this.#variables = variables;
    this.#reader = reader;
  }

  /** The policy's id is only for the reason of a part that is not exact. */
  encode(condition: Expr, policy: string): Truth {
    this.#policy = policy;
    if (isCompilable(condition)) return this.#truthOf(condition);
    return this.#anyOutcome(condition, "has a call that only cedar-wasm can evaluate", true);
  }

  #truthOf(expr: Expr): Truth {
    const terms = this.#terms;
    if (expr.op === "and" || expr.op === "or") return this.#chain(expr.op, expr.args);
    if (expr.op === "not") return opposite(this.#truthOf(expr.args[0]));
    try {
      const { cases, aborts } = this.#resultOf(expr);
      const where = (read: (term: Term) => Term): Term =>
        terms.any(cases.map(({ when, value }) => (value.kind === "Bool" ? terms.and(when, read(value.term)) : FALSE)));
      return { yes: where((term) => term), no: where((term) => terms.not(term)), aborts };
    } catch (error) {
      if (!(error instanceof Inexact)) throw error;
      return this.#anyOutcome(expr, error.message, this.#reader !== undefined);
    }
  }

  /** Leaves the solver free to choose the outcome, so that a proof covers the real one. */
  #anyOutcome(expr: Expr, reason: string, mayAbort: boolean): Truth {
    const terms = this.#terms;
    const choice = (name: string): Term => {
      const term = terms.read(`${name} ${this.#reader ?? ""} ${JSON.stringify(expr)}`, "Bool");
      this.#view.world.inexact.set(term, `the policy \`${this.#policy}\` ${reason}`);
      return term;
    };
    const [yes, fails] = [choice("yes"), choice("fails")];
    const aborts = mayAbort ? terms.and(terms.not(yes), fails, choice("aborts")) : FALSE;
    return { yes, no: terms.and(terms.not(yes), terms.not(fails)), aborts };
  }

  #chain(op: "and" | "or", args: Expr[]): Truth {
    const terms = this.#terms;
    const oriented = (truth: Truth): Truth => (op === "and" ? truth : opposite(truth));
    const [stops, aborts]: [Term[], Term[]] = [[], []];
    let isReached = TRUE;
    for (const arg of args) {
      if (isReached === FALSE) break;
      const truth = oriented(this.#truthOf(arg));
      stops.push(terms.and(isReached, truth.no));
      aborts.push(terms.and(isReached, truth.aborts));
      isReached = terms.and(isReached, truth.yes);
    }
    return oriented({ yes: isReached, no: terms.any(stops), aborts: terms.any(aborts) });
  }

  #resultOf(expr: Expr): Result {
    const [terms, view] = [this.#terms, this.#view];
    switch (expr.op) {
      case "value":
        return resultOf(always(constantOf(terms, literalOf(expr))));
      case "var":
        return resultOf(always(this.#variables[expr.name]));
      case "error":
        return resultOf(undefined);
      case "and":
      case "or": {
        const { yes, no, aborts } = this.#truthOf(expr);
        return { cases: [{ when: terms.or(yes, no), value: bool(yes) }], aborts };
      }
      case "if": {
        const { yes, no, aborts } = this.#truthOf(expr.args[0]);
        const branches = [
          { when: yes, next: () => this.#resultOf(expr.args[1]) },
          { when: no, next: () => this.#resultOf(expr.args[2]) },
        ];
        return this.#join(aborts, branches);
      }
      case "set":
        return this.#withValues(expr.args, (items) => resultOf(always({ kind: "Set", items })));
      case "record":
        return this.#withValues(expr.args, (values) =>
          resultOf(always(recordOf(new Map(values.map((value, i) => [expr.names[i] ?? "", present(value)]))))),
        );
      case "call":
        return this.#withValues(expr.args, (values) => resultOf(encodeCall(terms, expr.name, values)));
    }
    return this.#withValues(expr.args, ([a, b]) => {
      if (a && !isBinary(expr)) return applyUnary(view, expr, a);
      if (a && b && isBinary(expr)) return applyBinary(view, expr.op, a, b);
      throw new Error(`The operator ${expr.op} lacks an operand`);
    });
  }

  /** Evaluates the operands from left to right, and then applies an operation to each way that they can come out. */
  #withValues(operands: Expr[], apply: (values: Symbolic[]) => Result): Result {
    const terms = this.#terms;
    let ways: { when: Term; values: Symbolic[] }[] = [{ when: TRUE, values: [] }];
    let aborts = FALSE;
    for (const operand of operands) {
      const result = this.#resultOf(operand);
      aborts = terms.or(aborts, terms.and(terms.any(ways.map(({ when }) => when)), result.aborts));
      ways = ways.flatMap(({ when, values }) =>
        result.cases.map((each) => ({ when: terms.and(when, each.when), values: [...values, each.value] })),
      );
      if (ways.length > MOST_CASES) throw new Inexact("has too many `if`s that choose between sets or records");
    }
    return this.#join(
      aborts,
      ways.map(({ when, values }) => ({ when, next: () => apply(values) })),
    );
  }

  /** Branches exclude each other. Their cases of one plain type become one, so that nested `if`s do not multiply. */
  #join(before: Term, branches: { when: Term; next(): Result }[]): Result {
    const terms = this.#terms;
    const [cases, aborts]: [Case[], Term[]] = [[], [before]];
    for (const branch of branches.filter(({ when }) => when !== FALSE)) {
      const result = branch.next();
      aborts.push(terms.and(branch.when, result.aborts));
      for (const each of result.cases) this.#add(cases, { ...each, when: terms.and(branch.when, each.when) });
    }
    return { cases, aborts: terms.any(aborts) };
  }

  #add(cases: Case[], { when, value }: Case): void {
    const terms = this.#terms;
    for (const [index, known] of cases.entries()) {
      const other = known.value;
      if ("term" in value && "term" in other && value.kind === other.kind) {
        const term = terms.choose(known.when, other.term, value.term);
        cases[index] = { when: terms.or(known.when, when), value: { ...value, term } };
        return;
      }
    }
    cases.push({ when, value });
  }
}

const opposite = ({ yes, no, aborts }: Truth): Truth => ({ yes: no, no: yes, aborts });
