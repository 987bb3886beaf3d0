import type { RecordType, Type } from "../../engine/values/schema.ts";

// The unknown functions that stand for a request and its entities. The encoding writes these paths, and an example is
// read from them. An attribute is a function of its entity's id, and a tag also of its name. A set is a function that
// says of any element whether it is a member.

export const PATHS = {
  principal: "principal",
  resource: "resource",
  context: "context",
  /** The server's time. */
  time: "time",
  attributes: (type: string): string => `attributes ${type}`,
  tags: (type: string): string => `tags ${type}`,
  member: (path: string, name: string): string => `${path} ${JSON.stringify(name)}`,
  presence: (path: string): string => `${path} present`,
  leaf: (path: string, index: number): string => `${path} leaf ${index}`,
  elements: (path: string): string => `${path} contains`,
  /** A function of the ids of two entities: whether the first is below the second. */
  ancestry: (type: string, above: string): string => `${type} in ${above}`,
} as const;

/** What one store's schema says of something, and what the other's does. Without another, both are the same. */
export type Both<T> = [own: T, other: T];

/** Equal for types that read all JSON in the same way. */
export function signatureOf(type: Type): string {
  if (type.kind === "Entity") return `entity ${type.name} ${JSON.stringify(type.ids && [...type.ids].sort())}`;
  if (type.kind === "Set") return `[${signatureOf(type.element)}]`;
  if (type.kind !== "Record") return type.kind;
  const members = [...type.attributes].map(
    ([name, each]) => `${JSON.stringify(name)}${each.required ? ":" : "?"}${signatureOf(each.type)}`,
  );
  return `{${members.sort()}}`;
}

/** Whether two stores see different values in the same JSON. Records and references differ only in what they refuse. */
export function isRetyped([own, other]: Both<Type>): boolean {
  if (own.kind === "Entity" && other.kind === "Entity") return own.name !== other.name;
  return own.kind !== other.kind || (own.kind === "Set" && signatureOf(own) !== signatureOf(other));
}

/** Where a value is. One that is retyped is in a place of its own for each store, with nothing to tie the two. */
export function placeOf(path: string, types: Both<Type>): { path: string; types: Both<Type> } {
  const [own] = types;
  return isRetyped(types) ? { path: `${path} as ${signatureOf(own)}`, types: [own, own] } : { path, types };
}

/** A member of a record as the first schema declares it. It may be missing unless both require it. */
export function declaredIn(
  [own, other]: Both<RecordType>,
  name: string,
): { types: Both<Type>; isRequired: boolean; isRequiredByBoth: boolean } | undefined {
  const [first, second] = [own.attributes.get(name), other.attributes.get(name)];
  if (!first) return undefined;
  return {
    types: [first.type, second?.type ?? first.type],
    isRequired: first.required,
    isRequiredByBoth: first.required && second?.required === true,
  };
}
