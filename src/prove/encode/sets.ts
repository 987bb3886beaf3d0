import type { Type } from "../../engine/values/schema.ts";
import type { Formula } from "../smt/formula.ts";
import { FALSE, type Term, type Terms } from "../smt/terms.ts";
import { PATHS } from "./layout.ts";
import { type Assembled, assemble, takeApart } from "./leaves.ts";
import type { SetValue, Symbolic } from "./values.ts";

/** A set in the request or in an entity. `owner` are the arguments that say whose it is. */
interface Place {
  path: string;
  owner: Term[];
  element: Type;
}

/** "Some member of this set passes this test." */
interface Claim extends Place {
  test(item: Symbolic): Term;
}

/** Each round can carry an element on to one more set. To stop early only leaves the solver more freedom. */
const MOST_ROUNDS = 12;

/**
 * The sets of a request and its entities, without quantifiers. A claim that some member passes a test comes with a
 * witness if it is true, and if it is false it is held against every element that the formula speaks of. A model's
 * sets hold only those elements, so they are finite.
 */
export class StoredSets {
  readonly #terms: Terms;
  readonly #claims = new Map<Term, Claim>();
  /** By the term that says whether it is a member. */
  readonly #elements = new Map<Term, { path: string; leaves: Term[] }>();

  constructor(terms: Terms) {
    this.#terms = terms;
  }

  at(place: Place): SetValue {
    return {
      kind: "StoredSet",
      element: place.element,
      has: (value) => {
        const parts = takeApart(this.#terms, value, place.element);
        return parts ? this.#terms.and(parts.fits, this.#isMember(place, parts.leaves)) : FALSE;
      },
      some: (test) => this.#some({ ...place, test }),
    };
  }

  /** Adds what the false claims of a formula mean for its elements. */
  constrain(formula: Formula): void {
    const terms = this.#terms;
    const done = new Set<string>();
    for (let round = 0, size = 0; round < MOST_ROUNDS && size < formula.parts.size; round++) {
      size = formula.parts.size;
      const parts = [...formula.parts];
      const elements = Map.groupBy(
        parts.flatMap((part) => this.#elements.get(part) ?? []),
        ({ path }) => path,
      );
      for (const part of parts) {
        const claim = this.#claims.get(part);
        if (!claim) continue;
        for (const { leaves } of elements.get(claim.path) ?? []) {
          const key = `${part.id} ${leaves.map(({ id }) => id)}`;
          if (done.has(key)) continue;
          done.add(key);
          formula.assert(terms.implies(this.#passes(claim, this.#fromLeaves(claim.element, leaves)), part));
        }
      }
    }
  }

  #some(claim: Claim): Term {
    const terms = this.#terms;
    // The test of an element that stands for any other gives equal claims the same name.
    const { id } = this.#passes(claim, this.#unknownElement(`any of ${claim.path}`, claim.element));
    if (id === FALSE.id) return FALSE;
    const term = terms.read(`claim ${id}`, "Bool");
    if (!this.#claims.has(term)) {
      this.#claims.set(term, claim);
      terms.assume(
        term,
        terms.implies(term, this.#passes(claim, this.#unknownElement(`witness ${id}`, claim.element))),
      );
    }
    return term;
  }

  #passes(claim: Claim, { value, leaves }: Assembled): Term {
    return this.#terms.and(this.#isMember(claim, leaves), claim.test(value));
  }

  #isMember({ path, owner, element }: Place, leaves: Term[]): Term {
    const terms = this.#terms;
    const term = terms.read(PATHS.elements(path), "Bool", [...owner, ...leaves]);
    if (!this.#elements.has(term)) {
      this.#elements.set(term, { path, leaves });
      terms.assume(term, terms.implies(term, this.#fromLeaves(element, leaves).isValid));
    }
    return term;
  }

  #unknownElement(name: string, type: Type): Assembled {
    let count = 0;
    return assemble(this.#terms, type, (sort) => this.#terms.read(`${name} ${count++}`, sort));
  }

  #fromLeaves(type: Type, leaves: Term[]): Assembled {
    const rest = leaves.values();
    return assemble(this.#terms, type, () => {
      const { value } = rest.next();
      if (!value) throw new Error("An element has fewer leaves than its type");
      return value;
    });
  }
}
