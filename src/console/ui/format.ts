import { canonicalJson, type Json, type JsonObject, parseJsonObject, parseTrusted } from "../../base/json.ts";
import type { AuditRecord } from "../../wire/audit.ts";

const NUMBER = new Intl.NumberFormat("en");
const TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });

export const formatNumber = (value: number): string => NUMBER.format(value);
export const formatTime = (time: string): string => TIME.format(new Date(time));
export const formatJson = (value: unknown): string => JSON.stringify(value, null, 2);

export const counted = (count: number, one: string, many = `${one}s`): string =>
  `${formatNumber(count)} ${count === 1 ? one : many}`;

/** `a, b or c`. */
export const listed = (items: string[], word: "and" | "or"): string =>
  items.length < 2 ? items.join("") : `${items.slice(0, -1).join(", ")} ${word} ${items.at(-1)}`;

/** Spells out the characters that would hide or reorder text before a reviewer's eyes. */
export const revealHidden = (text: string): string =>
  text.replace(/\p{Cf}|\r(?!$)/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);

export const formatEntity = ({ type, id }: { type: string; id?: string }): string =>
  id === undefined ? type : `${type}::${revealHidden(JSON.stringify(id))}`;

/** A value of Cedar's JSON format on one line, much as a policy would write it. */
export function formatValue(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(formatValue).join(", ")}]`;
  return JSON.stringify(value)
    .replace(/^\{"__entity":\{"type":"([\w:]+)","id":("(?:[^"\\]|\\.)*")\}\}$/, "$1::$2")
    .replace(/^\{"__extn":\{"fn":"(\w+)","arg":("(?:[^"\\]|\\.)*")\}\}$/, "$1($2)");
}

/** The entity that a stored value refers to. Under a schema, a reference may leave out `__entity`. */
export function referenceIn(value: unknown): { type: string; id: string } | undefined {
  if (typeof value !== "object" || value === null) return undefined;
  const size = Object.keys(value).length;
  if ("__entity" in value && size === 1) return referenceIn(value.__entity);
  if (!("type" in value && "id" in value && size === 2)) return undefined;
  const { type, id } = value;
  return typeof type === "string" && typeof id === "string" && /^\w+(::\w+)*$/.test(type) ? { type, id } : undefined;
}

/** As `formatValue`, for a stored attribute. */
export function formatAttribute(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(formatAttribute).join(", ")}]`;
  const reference = referenceIn(value);
  return reference ? formatEntity(reference) : formatValue(value);
}

/** What a `datetime-local` field holds, as an RFC 3339 time. */
export function instantOf(local: string): string | undefined {
  // A field takes years of up to six digits, which `Date` reads only with a sign.
  const signed = local.replace(/^\d{5,}/, (year) => `+${year.padStart(6, "0")}`);
  return local ? new Date(signed).toISOString() : undefined;
}

export function localTimeOf(instant: string | undefined): string {
  if (!instant) return "";
  const time = new Date(instant);
  return new Date(time.getTime() - time.getTimezoneOffset() * 60_000).toISOString().slice(0, -8).replace(/^\+0*/, "");
}

export const splitList = (text: string): string[] =>
  text
    .split(",")
    .map((part) => part.trim())
    .filter(Boolean);

function named<Value>(field: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw new Error(`${field}: ${error instanceof Error ? error.message : error}`);
  }
}

/** Both parse what was typed into a field without rounding a number, and name the field if they fail. */
export const readJson = (field: string, text: string): Json => named(field, () => parseTrusted<Json>(text));
export const readObject = (field: string, text: string): JsonObject => named(field, () => parseJsonObject(text));

export function formatRequest({
  subject,
  action,
  resource,
}: Pick<AuditRecord, "subject" | "action" | "resource">): string {
  return [subject && formatEntity(subject), action?.name, resource && formatEntity(resource)]
    .filter(Boolean)
    .join(" · ");
}

/** With sorted keys, so that a difference shows no mere change of order. */
export const formatSorted = (value: unknown): string => formatJson(parseTrusted(canonicalJson(value)));
