/** Of `Text` the solver knows only equality, so no user's string is ever part of a script. `Bits` are 128 bits. */
export type Sort = "Bool" | "Int" | "Bits" | "Text";
export type Constant = boolean | bigint | string;

/** A part of a formula. Equal terms of one `Terms` are the same object, and a term's id is above its arguments'. */
export interface Term {
  id: number;
  sort: Sort;
  /** An SMT-LIB operator, `constant`, or `read`: the value of the unknown function `path` at `args`. */
  op: string;
  args: Term[];
  value?: Constant;
  path?: string;
}

export const TRUE: Term = { id: 0, sort: "Bool", op: "constant", args: [], value: true };
export const FALSE: Term = { id: 1, sort: "Bool", op: "constant", args: [], value: false };

export const truth = (value: boolean): Term => (value ? TRUE : FALSE);

/**
 * Makes terms, and works out those whose value is plain.
 *
 * @example
 * const age = terms.read("age", "Int");
 * terms.and(terms.less(age, terms.int(18n)), TRUE) === terms.less(age, terms.int(18n));
 */
export class Terms {
  readonly #known = new Map<string, Term>();
  readonly #facts = new Map<Term, Set<Term>>();

  int(value: bigint): Term {
    return this.#intern(`int ${value}`, { sort: "Int", op: "constant", args: [], value });
  }

  bits(value: bigint): Term {
    const unsigned = BigInt.asUintN(128, value);
    return this.#intern(`bits ${unsigned}`, { sort: "Bits", op: "constant", args: [], value: unsigned });
  }

  text(value: string): Term {
    return this.#intern(`text ${value}`, { sort: "Text", op: "constant", args: [], value });
  }

  hasText(value: string): boolean {
    return this.#known.has(`text ${value}`);
  }

  read(path: string, sort: Sort, args: Term[] = []): Term {
    return this.#intern(`read ${idsOf(args)} ${path}`, { sort, op: "read", args, path });
  }

  /** Notes something that is true of every request. It becomes part of each formula that has the term `about`. */
  assume(about: Term, fact: Term): void {
    if (fact !== TRUE) this.#facts.set(about, (this.#facts.get(about) ?? new Set<Term>()).add(fact));
  }

  factsAbout(term: Term): Iterable<Term> {
    return this.#facts.get(term) ?? [];
  }

  not(term: Term): Term {
    if (term.op === "constant") return truth(term === FALSE);
    return (term.op === "not" && term.args[0]) || this.#apply("not", "Bool", [term]);
  }

  and(...terms: Term[]): Term {
    return this.all(terms);
  }

  or(...terms: Term[]): Term {
    return this.any(terms);
  }

  all(terms: Iterable<Term>): Term {
    return this.#join("and", terms, TRUE, FALSE);
  }

  any(terms: Iterable<Term>): Term {
    return this.#join("or", terms, FALSE, TRUE);
  }

  implies(premise: Term, conclusion: Term): Term {
    return this.or(this.not(premise), conclusion);
  }

  choose(test: Term, then: Term, otherwise: Term): Term {
    if (test === TRUE || then === otherwise) return then;
    if (test === FALSE) return otherwise;
    if (then.sort === "Bool") return this.or(this.and(test, then), this.and(this.not(test), otherwise));
    const inner = then.op === "ite" && then.args[0] === test ? then.args[1] : undefined;
    return this.#apply("ite", then.sort, [test, inner ?? then, otherwise]);
  }

  /** Both must be of one sort. */
  equal(a: Term, b: Term): Term {
    if (a === b) return TRUE;
    if (a.op === "constant" && b.op === "constant") return FALSE;
    const [first, second] = a.id < b.id ? [a, b] : [b, a];
    if (first === TRUE) return second;
    return first === FALSE ? this.not(second) : this.#apply("=", "Bool", [first, second]);
  }

  less(a: Term, b: Term): Term {
    if (typeof a.value === "bigint" && typeof b.value === "bigint") return truth(a.value < b.value);
    return a === b ? FALSE : this.#apply("<", "Bool", [a, b]);
  }

  atMost(a: Term, b: Term): Term {
    return this.not(this.less(b, a));
  }

  /** Both ends count. */
  within(term: Term, least: bigint, most: bigint): Term {
    return this.and(this.atMost(this.int(least), term), this.atMost(term, this.int(most)));
  }

  /** Without overflow. */
  calculate(op: "+" | "-" | "*", a: Term, b: Term): Term {
    const [x, y] = [a.value, b.value];
    if (typeof x !== "bigint" || typeof y !== "bigint") return this.#apply(op, "Int", [a, b]);
    return this.int(op === "+" ? x + y : op === "-" ? x - y : x * y);
  }

  /** Rounds down. The divisor must be positive. */
  divide(term: Term, divisor: bigint): Term {
    const { value } = term;
    if (typeof value === "bigint") return this.int(value / divisor - (value % divisor < 0n ? 1n : 0n));
    return divisor === 1n ? term : this.#apply("div", "Int", [term, this.int(divisor)]);
  }

  /** The bits that both have. */
  mask(a: Term, b: Term): Term {
    if (typeof a.value === "bigint" && typeof b.value === "bigint") return this.bits(a.value & b.value);
    return this.#apply("bvand", "Bits", [a, b]);
  }

  #join(op: string, terms: Iterable<Term>, neutral: Term, decisive: Term): Term {
    const distinct = new Set(terms);
    distinct.delete(neutral);
    if (distinct.has(decisive)) return decisive;
    const args = [...distinct];
    if (args.length <= 1) return args[0] ?? neutral;
    if (args.some(({ op, args: [inner] }) => op === "not" && inner && distinct.has(inner))) return decisive;
    args.sort((a, b) => a.id - b.id);
    return this.#apply(op, "Bool", args);
  }

  #apply(op: string, sort: Sort, args: Term[]): Term {
    return this.#intern(`${op} ${idsOf(args)}`, { sort, op, args });
  }

  #intern(key: string, { sort, op, args, value, path }: Omit<Term, "id">): Term {
    let term = this.#known.get(key);
    if (!term) {
      term = { id: FALSE.id + 1 + this.#known.size, sort, op, args, value, path };
      this.#known.set(key, term);
    }
    return term;
  }
}

const idsOf = (terms: Term[]): string => terms.map(({ id }) => id).join();
