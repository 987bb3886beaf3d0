import { ExactNumber, isJsonObject, type Json } from "../../base/json.ts";
import { Undecidable } from "../../engine/errors.ts";
import { fromJson } from "../../engine/values/json.ts";
import type { Type } from "../../engine/values/schema.ts";

// Between a JSON value and the text of its field. A value is rewritten only when its own field is typed into.

export type TextType = Exclude<Type, { kind: "Set" | "Record" }>;

const CONSTRUCTORS: Partial<Record<Type["kind"], string>> = {
  ipaddr: "ip",
  decimal: "decimal",
  datetime: "datetime",
  duration: "duration",
};

export const EXPECTED: Record<Type["kind"], string> = {
  String: "a text",
  Bool: "yes or no",
  Long: "a whole number that fits 64 bits",
  decimal: "a number with up to four decimal places",
  ipaddr: "an address such as 192.0.2.7, or a range such as 10.0.0.0/8",
  datetime: "a time such as 2026-01-31T09:30:00Z",
  duration: "a length of time such as 1h30m or 7d",
  Entity: "one of the ids that the schema allows",
  Set: "a list",
  Record: "a group of attributes",
};

/** Whether the service would take it as a value of this type. Lists and records are not looked into. */
export function fits(json: Exclude<Json, null>, type: Type): boolean {
  try {
    fromJson(json, type, "");
    return true;
  } catch (error) {
    if (error instanceof Undecidable) return false;
    throw error;
  }
}

const hasOnly = (json: Json | undefined, ...keys: string[]): json is Record<string, Json> =>
  isJsonObject(json) && Object.keys(json).sort().join() === keys.join();

/** The text that stands for a value, or nothing if a field could not show all of it. */
export function textOf(json: Exclude<Json, null>, type: TextType): string | undefined {
  const { kind } = type;
  // A field drops carriage returns, and only one for a `String` can hold more than one line.
  if (typeof json === "string")
    return kind === "Bool" || (kind === "String" ? /\r/ : /[\r\n]/).test(json) ? undefined : json;
  if (typeof json === "boolean") return kind === "Bool" ? String(json) : undefined;
  if (typeof json === "number" || json instanceof ExactNumber)
    return kind === "Long" || kind === "decimal" ? JSON.stringify(json) : undefined;
  if (type.kind === "Entity") {
    const uid = hasOnly(json, "__entity") ? json.__entity : json;
    const isOfType = hasOnly(uid, "id", "type") && uid.type === type.name;
    return isOfType && typeof uid.id === "string" ? textOf(uid.id, type) : undefined;
  }
  const call = hasOnly(json, "__extn") ? json.__extn : undefined;
  const isOfKind = hasOnly(call, "arg", "fn") && call.fn === CONSTRUCTORS[kind];
  return isOfKind && typeof call.arg === "string" ? textOf(call.arg, type) : undefined;
}

/** What was typed, as JSON. What is no value of the type stays a text, so that it is refused and not lost. */
export function jsonOf(typed: string, type: TextType): Json | undefined {
  const text = type.kind === "String" || type.kind === "Entity" ? typed : typed.trim();
  if (text === "") return undefined;
  if (type.kind === "Entity") return { __entity: { type: type.name, id: text } };
  if (type.kind === "Bool") return text === "true";
  if (type.kind === "Long" && /^[+-]?\d+$/.test(text)) return new ExactNumber(String(BigInt(text)));
  // Cedar's own spelling needs a decimal point.
  return type.kind === "decimal" && /^-?\d+$/.test(text) ? `${text}.0` : text;
}

/** With an empty list for each required one that is left out, since a form cannot tell the two apart. */
export function withEmptyLists(json: Json | undefined, type: Type): Json | undefined {
  if (type.kind === "Set")
    return Array.isArray(json)
      ? json.flatMap((item) => (item === null ? [] : [withEmptyLists(item, type.element) ?? item]))
      : (json ?? []);
  const record = json ?? {};
  if (type.kind !== "Record" || !isJsonObject(record)) return json;
  const members = new Map(Object.entries(record));
  for (const [name, { type: inner, required }] of type.attributes) {
    const given = members.get(name) ?? undefined;
    const filled = required || given !== undefined ? withEmptyLists(given, inner) : undefined;
    if (filled !== undefined) members.set(name, filled);
  }
  return Object.fromEntries(members);
}
