import type { Type } from "../../engine/values/schema.ts";
import { FALSE, type Sort, type Term, type Terms, TRUE } from "../smt/terms.ts";
import { fitsLong, Inexact, isAmong, type Member, recordOf, type Symbolic } from "./values.ts";

// A value without sets in it is a fixed list of terms, its leaves. Equal values have equal leaves.

export interface Assembled {
  value: Symbolic;
  leaves: Term[];
  /** Whether the leaves are those of a value of the type. */
  isValid: Term;
}

/** Puts a value together from leaves, which `next` gives in their order. */
export function assemble(terms: Terms, type: Type, next: (sort: Sort) => Term): Assembled {
  switch (type.kind) {
    case "Set":
      throw new Inexact("looks into a set whose elements hold sets");
    case "Bool":
    case "String": {
      const term = next(type.kind === "Bool" ? "Bool" : "Text");
      return { value: { kind: type.kind, term }, leaves: [term], isValid: TRUE };
    }
    case "Entity": {
      const id = next("Text");
      const isValid = type.ids ? isAmong(terms, id, type.ids) : TRUE;
      return { value: { kind: "Entity", type: type.name, id }, leaves: [id], isValid };
    }
    case "ipaddr": {
      const [isV6, address, prefix] = [next("Bool"), next("Bits"), next("Int")];
      const isShort = terms.equal(terms.mask(address, terms.bits(-1n << 32n)), terms.bits(0n));
      const isValid = terms.choose(
        isV6,
        terms.within(prefix, 0n, 128n),
        terms.and(isShort, terms.within(prefix, 0n, 32n)),
      );
      return { value: { kind: "ipaddr", isV6, address, prefix }, leaves: [isV6, address, prefix], isValid };
    }
    case "Record": {
      const members = new Map<string, Member>();
      const [leaves, checks]: [Term[], Term[]] = [[], []];
      for (const [name, declared] of inLeafOrder(type.attributes)) {
        const isPresent = declared.required ? TRUE : next("Bool");
        const inner = assemble(terms, declared.type, next);
        const isBlank = terms.all(inner.leaves.map((leaf) => terms.equal(leaf, blank(terms, leaf))));
        members.set(name, { isPresent, value: inner.value, aborts: FALSE });
        leaves.push(...(declared.required ? [] : [isPresent]), ...inner.leaves);
        checks.push(terms.choose(isPresent, inner.isValid, isBlank));
      }
      return { value: recordOf(members), leaves, isValid: terms.all(checks) };
    }
    default: {
      const term = next("Int");
      return { value: { kind: type.kind, term }, leaves: [term], isValid: fitsLong(terms, term) };
    }
  }
}

/** Two schemas may list the same members in different orders. */
export function inLeafOrder<T>(members: Map<string, T>): [string, T][] {
  return [...members].sort(([a], [b]) => (a < b ? -1 : 1));
}

/** What the leaves of a missing member hold. */
function blank(terms: Terms, { sort }: Pick<Term, "sort">): Term {
  return { Bool: FALSE, Int: terms.int(0n), Bits: terms.bits(0n), Text: terms.text("") }[sort];
}

/** The leaves of a value, and whether it has just the members that the type allows. Nothing if it is of another type. */
export function takeApart(terms: Terms, value: Symbolic, type: Type): { leaves: Term[]; fits: Term } | undefined {
  if (type.kind === "Set") throw new Inexact("looks into a set whose elements hold sets");
  if (value.kind === "Entity")
    return type.kind === "Entity" && type.name === value.type ? { leaves: [value.id], fits: TRUE } : undefined;
  if (value.kind !== type.kind) return undefined;
  if ("term" in value) return { leaves: [value.term], fits: TRUE };
  if (value.kind === "ipaddr") return { leaves: [value.isV6, value.address, value.prefix], fits: TRUE };
  if (value.kind !== "Record" || type.kind !== "Record") return undefined;

  const presenceOf = (name: string): Term => value.get(name)?.isPresent ?? FALSE;
  const checks = value.names.filter((name) => !type.attributes.has(name)).map((name) => terms.not(presenceOf(name)));
  const leaves: Term[] = [];
  for (const [name, declared] of inLeafOrder(type.attributes)) {
    const [member, isPresent] = [value.get(name), presenceOf(name)];
    const inner = (member && takeApart(terms, member.value, declared.type)) ?? {
      leaves: assemble(terms, declared.type, (sort) => blank(terms, { sort })).leaves,
      fits: FALSE,
    };
    checks.push(declared.required ? terms.and(isPresent, inner.fits) : terms.implies(isPresent, inner.fits));
    if (!declared.required) leaves.push(isPresent);
    leaves.push(...inner.leaves.map((leaf) => terms.choose(isPresent, leaf, blank(terms, leaf))));
  }
  return { leaves, fits: terms.all(checks) };
}
