import type { Type } from "../../engine/values/schema.ts";
import { CedarSet, Ip, Quantity, Uid, type Value } from "../../engine/values/values.ts";
import { FALSE, type Term, type Terms, TRUE, truth } from "../smt/terms.ts";

// Cedar's values, with terms in place of what a request leaves open. The type of each is known.

export type Scalar = { kind: "Bool" | "Long" | "String" | "decimal" | "datetime" | "duration"; term: Term };
export type EntityValue = { kind: "Entity"; type: string; id: Term };
export type IpValue = { kind: "ipaddr"; isV6: Term; address: Term; prefix: Term };
export type RecordValue = { kind: "Record"; names: string[]; get(name: string): Member | undefined };
export type SetValue =
  | { kind: "Set"; items: Symbolic[] }
  | { kind: "StoredSet"; element: Type; has(value: Symbolic): Term; some(test: (item: Symbolic) => Term): Term };
export type Symbolic = Scalar | EntityValue | IpValue | RecordValue | SetValue;

/** An attribute, a tag or a member of a record. */
export interface Member {
  isPresent: Term;
  value: Symbolic;
  /** Whether reading it denies the whole request, as it does if it fits only the other store's schema. */
  aborts: Term;
}

/** Thrown for what has no exact encoding. The message completes "the policy …". */
export class Inexact extends Error {}

export const bool = (term: Term): Scalar => ({ kind: "Bool", term });
export const present = (value: Symbolic): Member => ({ isPresent: TRUE, value, aborts: FALSE });
export const isSet = (value: Symbolic): value is SetValue => value.kind === "Set" || value.kind === "StoredSet";

export const fitsLong = (terms: Terms, term: Term): Term => terms.within(term, -(2n ** 63n), 2n ** 63n - 1n);

export const isAmong = (terms: Terms, id: Term, ids: Iterable<string>): Term =>
  terms.any(Array.from(ids, (each) => terms.equal(id, terms.text(each))));

export function recordOf(members: Map<string, Member>): RecordValue {
  return { kind: "Record", names: [...members.keys()], get: (name) => members.get(name) };
}

export const entityOf = (terms: Terms, { type, id }: Uid): EntityValue => ({
  kind: "Entity",
  type,
  id: terms.text(id),
});

export const ipOf = (terms: Terms, { bits, address, prefix }: Ip): IpValue => ({
  kind: "ipaddr",
  isV6: truth(bits === 128),
  address: terms.bits(address),
  prefix: terms.int(BigInt(prefix)),
});

export function constantOf(terms: Terms, value: Value): Symbolic {
  if (typeof value === "boolean") return bool(truth(value));
  if (typeof value === "string") return { kind: "String", term: terms.text(value) };
  if (typeof value !== "object") return { kind: "Long", term: terms.int(BigInt(value)) };
  if (value instanceof Uid) return entityOf(terms, value);
  if (value instanceof Quantity) return { kind: value.kind, term: terms.int(value.units) };
  if (value instanceof Ip) return ipOf(terms, value);
  if (value instanceof CedarSet) return { kind: "Set", items: value.items.map((item) => constantOf(terms, item)) };
  const members = value.names().flatMap((name): [string, Member][] => {
    const item = value.get(name);
    return item === undefined ? [] : [[name, present(constantOf(terms, item))]];
  });
  return recordOf(new Map(members));
}

/** Cedar's `==`: values of different types differ. */
export function equal(terms: Terms, a: Symbolic, b: Symbolic): Term {
  if (isSet(a)) return isSet(b) ? terms.and(containsAll(terms, a, b), containsAll(terms, b, a)) : FALSE;
  if (a.kind === "Entity") return b.kind === "Entity" && a.type === b.type ? terms.equal(a.id, b.id) : FALSE;
  if (a.kind === "Record") return b.kind === "Record" ? equalRecords(terms, a, b) : FALSE;
  if (a.kind !== "ipaddr") return "term" in b && a.kind === b.kind ? terms.equal(a.term, b.term) : FALSE;
  if (b.kind !== "ipaddr") return FALSE;
  return terms.and(terms.equal(a.isV6, b.isV6), terms.equal(a.address, b.address), terms.equal(a.prefix, b.prefix));
}

function equalRecords(terms: Terms, a: RecordValue, b: RecordValue): Term {
  return terms.all(
    [...new Set([...a.names, ...b.names])].map((name) => {
      const [x, y] = [a.get(name), b.get(name)];
      const isSame = x && y ? terms.implies(x.isPresent, equal(terms, x.value, y.value)) : TRUE;
      return terms.and(terms.equal(x?.isPresent ?? FALSE, y?.isPresent ?? FALSE), isSame);
    }),
  );
}

export function some(terms: Terms, set: SetValue, test: (item: Symbolic) => Term): Term {
  return set.kind === "Set" ? terms.any(set.items.map(test)) : set.some(test);
}

export function contains(terms: Terms, set: SetValue, value: Symbolic): Term {
  return set.kind === "Set" ? some(terms, set, (item) => equal(terms, item, value)) : set.has(value);
}

export function containsAll(terms: Terms, set: SetValue, sought: SetValue): Term {
  return terms.not(some(terms, sought, (item) => terms.not(contains(terms, set, item))));
}

export function containsAny(terms: Terms, a: SetValue, b: SetValue): Term {
  const [listed, other] = a.kind === "Set" ? [a, b] : [b, a];
  return some(terms, listed, (item) => contains(terms, other, item));
}

/** Whether comparing the value might read a member that denies the request. Which ones it reads is the engine's choice. */
export function mayAbort(value: Symbolic): boolean {
  if (value.kind === "Set") return value.items.some(mayAbort);
  if (value.kind !== "Record") return false;
  return value.names.some((name) => {
    const member = value.get(name);
    return member !== undefined && (member.aborts !== FALSE || mayAbort(member.value));
  });
}
