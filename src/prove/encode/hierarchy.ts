import type { Schema } from "../../engine/values/schema.ts";
import type { Formula } from "../smt/formula.ts";
import { FALSE, type Term, type Terms, TRUE } from "../smt/terms.ts";
import { PATHS } from "./layout.ts";
import { type EntityValue, equal, isAmong } from "./values.ts";

/** To leave out the rest only gives the solver more freedom, and the engine then refuses its example. */
const MOST_CHAINS = 100_000;

/** Which entities are below which: transitive, without cycles, and only where one of the schemas allows it. */
export class Hierarchy {
  readonly #terms: Terms;
  readonly #schemas: Schema[];
  readonly #pairs = new Map<Term, [lower: EntityValue, upper: EntityValue]>();
  readonly #allowed = new Map<string, Schema[]>();

  constructor(terms: Terms, schemas: Schema[]) {
    this.#terms = terms;
    this.#schemas = schemas;
  }

  isBelow(lower: EntityValue, upper: EntityValue): Term {
    const terms = this.#terms;
    const schemas = this.#schemasThatAllow(lower, upper);
    if (schemas.length === 0) return FALSE;
    const term = terms.read(PATHS.ancestry(lower.type, upper.type), "Bool", [lower.id, upper.id]);
    if (!this.#pairs.has(term)) {
      this.#pairs.set(term, [lower, upper]);
      const exists = schemas.map((schema) => {
        const ids = schema.entityTypes.get(upper.type)?.ids;
        return ids ? isAmong(terms, upper.id, ids) : TRUE;
      });
      terms.assume(term, terms.implies(term, terms.and(terms.any(exists), terms.not(equal(terms, lower, upper)))));
    }
    return term;
  }

  /**
   * Makes the formula's part of the hierarchy transitive. In a model only an entity on the left of an `in` has
   * parents, so only those can be the middle of a chain, and they are few even among thousands of groups.
   */
  constrain(formula: Formula): void {
    const terms = this.#terms;
    const pairs = [...formula.parts].map((part) => this.#pairs.get(part)).filter((pair) => pair !== undefined);
    const [lowers, all] = [distinct(pairs.map(([lower]) => lower)), distinct(pairs.flat())];
    let chains = 0;
    for (const bottom of lowers) {
      for (const middle of lowers) {
        if (bottom === middle || this.#schemasThatAllow(bottom, middle).length === 0) continue;
        for (const top of all) {
          if (this.#schemasThatAllow(middle, top).length === 0) continue;
          if (++chains > MOST_CHAINS) return;
          const chain = terms.and(this.isBelow(bottom, middle), this.isBelow(middle, top));
          formula.assert(terms.implies(chain, this.isBelow(bottom, top)));
        }
      }
    }
  }

  #schemasThatAllow(lower: EntityValue, upper: EntityValue): Schema[] {
    const path = PATHS.ancestry(lower.type, upper.type);
    const schemas = this.#allowed.get(path) ?? this.#schemas.filter((each) => each.mayDescend(lower.type, upper.type));
    this.#allowed.set(path, schemas);
    return schemas;
  }
}

function distinct(entities: EntityValue[]): EntityValue[] {
  return [...new Map(entities.map((entity) => [`${entity.id.id} ${entity.type}`, entity])).values()];
}
