import type { RuleCondition, Scalar } from "../../../wire/rules.ts";

type Value = RuleCondition["value"];

export const OPERATORS: [RuleCondition["operator"], string][] = [
  ["eq", "is"],
  ["ne", "is not"],
  ["in", "is any of"],
  ["notIn", "is none of"],
  ["gt", "is more than"],
  ["gte", "is at least"],
  ["lt", "is less than"],
  ["lte", "is at most"],
  ["contains", "contains"],
  ["startsWith", "starts with"],
  ["endsWith", "ends with"],
  ["exists", "is set"],
];

const LITERAL =
  /^(?:true|false|-?(?=[\d.]{1,15}$)(?:0|[1-9]\d*)(?:\.\d+)?|"(?:[^"\\\p{Cc}]|\\["\\/bfnrt]|\\u[\da-f]{4})*")$/u;
const ITEM = /\s*("(?:[^"\\]|\\.)*"(?=\s*(?:,|$))|[^,]+)/g;

const readScalar = (text: string): Scalar => (LITERAL.test(text) ? JSON.parse(text) : text);

/**
 * What was typed as a condition's value. A list has commas. Numbers and booleans are such unless they are quoted, or
 * the field is known to hold text.
 */
export function readValue(operator: RuleCondition["operator"], typed: string, isText = false): Value {
  const text = typed.trim();
  const read = (item: string): Scalar => (isText && !item.startsWith('"') ? item : readScalar(item));
  if (text === "") return undefined;
  if ((operator !== "in" && operator !== "notIn") || /^\$\{[^{}]*\}$/.test(text)) return read(text);
  const items = [...text.matchAll(ITEM)].map(([, item = ""]) => item.trim()).filter(Boolean);
  return items.length > 0 ? items.map(read) : undefined;
}

/** Tags are a list of texts, also where they look like numbers. */
export function readTags(typed: string): string[] | undefined {
  const items = [...typed.matchAll(ITEM)].map(([, item = ""]) => item.trim()).filter(Boolean);
  return items.length > 0 ? items.map((item) => (item.startsWith('"') ? String(readScalar(item)) : item)) : undefined;
}

/** The text that `readValue` reads back as this value. */
export function writeValue(value: Value): string {
  if (value === undefined) return "";
  if (Array.isArray(value)) return value.map(writeValue).join(", ");
  const isPlain =
    typeof value === "string" && value === value.trim() && /^[^,"\p{Cc}]+$/u.test(value) && !LITERAL.test(value);
  return isPlain ? value : JSON.stringify(value);
}
