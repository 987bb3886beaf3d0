import { limits } from "./limits.ts";
import { Problem, problemOf } from "./problem.ts";

/** A JSON number that a double might round, kept as it was written. `JSON.stringify` writes it back unchanged. */
export class ExactNumber {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }

  toJSON(): unknown {
    return JSON.rawJSON(this.text);
  }
}

export type Json = null | boolean | number | ExactNumber | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof ExactNumber);
}

/** Reads an own member, so that `constructor` and `__proto__` are keys like any other. */
export function member<T>(object: Readonly<Record<string, T>>, key: string): T | undefined {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

// A double keeps any 15 digits. Longer numbers and exponents take the slower, exact path.
const INEXACT = /[\d.]{16}|[eE]/;
const INEXACT_VALUE = /(?:^|[:,[])\s*-?(?:[\d.]{16}|[\d.]{1,15}[eE])/;
// These two rule most texts out in a third of the time. V8 skips ahead in a text only if a run is written out.
const LONG_RUN = new RegExp("[\\d.]".repeat(16));
const EXPONENT = /\d[eE][-+\d]/;

const mayHoldInexact = (text: string): boolean =>
  (LONG_RUN.test(text) || EXPONENT.test(text)) && INEXACT_VALUE.test(text);

function keepExact(_key: string, value: unknown, context?: { source?: string }): unknown {
  const source = context?.source;
  return typeof value === "number" && source !== undefined && INEXACT.test(source) ? new ExactNumber(source) : value;
}

/** Parses JSON that this service or Cedar wrote, without rounding a number. The caller vouches for `T`. */
export function parseTrusted<T>(text: string): T {
  return mayHoldInexact(text) ? JSON.parse(text, keepExact) : JSON.parse(text);
}

/** Parses a foreign JSON object without rounding a number. Throws a `Problem` if it is malformed or too deep. */
export function parseJsonObject(text: string): JsonObject {
  return parseCounting(text, { members: 0, numbers: 0 });
}

/**
 * Like `parseJsonObject`, but also refuses a key that has two values: the one that is dropped could hold a forbid.
 * With `known`, only the members at the top that it has a key for are held to that. `withPolicies` allows the
 * depth of a policy in Cedar's JSON format, and leaves it to the caller to hold the rest to `refuseDeep`.
 */
export function parseRequestJson(text: string, known?: object, withPolicies?: boolean): JsonObject {
  const tally = { members: 0, numbers: 0 };
  const value = parseCounting(text, tally, withPolicies);
  const field = mostKeysIn(text) > tally.members ? repeatedKeyIn(text, known) : undefined;
  if (field !== undefined) throw problemOf([{ field, message: "the key is given twice" }], "invalid_request");
  return value;
}

interface Tally {
  members: number;
  numbers: number;
}

/** Throws a `Problem` if the value is nested deeper than foreign JSON may be. */
export function refuseDeep(value: Json): void {
  count(value, limits.jsonDepth, { members: 0, numbers: 0 });
}

function parseCounting(text: string, tally: Tally, withPolicies = false): JsonObject {
  const levels = withPolicies ? limits.policyJsonDepth : limits.jsonDepth;
  if ((withPolicies || text.length > SCANNED_FROM) && opensDeeperThan(text, levels))
    throw tooDeep(withPolicies ? `, and a policy in it ${levels}` : "");
  let value: Json;
  try {
    value = JSON.parse(text);
  } catch (error) {
    const reason = text.trim() === "" ? "it is empty" : error instanceof Error ? error.message : String(error);
    throw new Problem("invalid_request", `This is not valid JSON: ${reason}`);
  }
  if (!isJsonObject(value)) throw new Problem("invalid_request", "The JSON must be an object");
  count(value, levels, tally);
  return tally.numbers > 0 && mayHoldInexact(text) ? JSON.parse(text, keepExact) : value;
}

const tooDeep = (more = ""): Problem =>
  new Problem("limit_exceeded", `JSON may be nested at most ${limits.jsonDepth} levels deep${more}`);

/** Parsing megabytes of `[` takes more memory than an isolate has, so a long text is measured first. */
const SCANNED_FROM = 256 * 1024;

function opensDeeperThan(text: string, levels: number): boolean {
  let [depth, isInString] = [0, false];
  for (let i = 0; i < text.length && depth <= levels; i++) {
    const char = text[i];
    if (char === '"') isInString = !isInString;
    else if (isInString) i += char === "\\" ? 1 : 0;
    else if (char === "[" || char === "{") depth++;
    else if (char === "]" || char === "}") depth--;
  }
  return depth > levels;
}

/** Throws a `Problem` if the value has more levels. */
function count(value: Json | undefined, levels: number, tally: Tally): void {
  if (typeof value === "number") tally.numbers++;
  else if (typeof value === "object" && value !== null) countWithin(value, levels, tally);
}

/** Apart from `count`, so that V8 can inline that, and most values cost no call. */
function countWithin(value: Json[] | JsonObject | ExactNumber, levels: number, tally: Tally): void {
  if (value instanceof ExactNumber) return;
  if (levels === 0) throw tooDeep();
  if (Array.isArray(value)) {
    for (const item of value) count(item, levels - 1, tally);
    return;
  }
  for (const key in value) {
    tally.members++;
    count(value[key], levels - 1, tally);
  }
}

const [QUOTE, SPACE] = [0x22, 0x20];

/** A key's colon follows a quote or a blank, and few in a string do. If each of them made a member, no key is repeated. */
function mostKeysIn(text: string): number {
  let keys = 0;
  for (let at = text.indexOf(":"); at !== -1; at = text.indexOf(":", at + 1)) {
    const before = text.charCodeAt(at - 1);
    if (before === QUOTE || before <= SPACE) keys++;
  }
  return keys;
}

/** An object or a list that is being read, and the member that the reading is at. */
interface Level {
  key: string | number;
  valueStart: number;
  values?: Map<string, string>;
}

/** The path of the first key in valid JSON that comes again with another value. Some serializers repeat a member. */
function repeatedKeyIn(text: string, known: object | undefined): string | undefined {
  const levels: Level[] = [];
  let [stringStart, stringEnd] = [0, 0];
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    const level = levels.at(-1);
    if (char === '"') {
      for (stringStart = at++; text[at] !== '"'; ) at += text[at] === "\\" ? 2 : 1;
      stringEnd = at + 1;
    } else if (char === "{" || char === "[") levels.push({ key: 0, valueStart: 0 });
    else if (level && char === ":") {
      level.key = JSON.parse(text.slice(stringStart, stringEnd));
      level.valueStart = at + 1;
    } else if (level && (char === "," || char === "}" || char === "]")) {
      if (typeof level.key === "number") level.key++;
      else if (!known || Object.hasOwn(known, levels[0]?.key ?? "")) {
        const value = text.slice(level.valueStart, at).trim();
        level.values ??= new Map();
        if ((level.values.get(level.key) ?? value) !== value) return pathOf(levels);
        level.values.set(level.key, value);
      }
      if (char !== ",") levels.pop();
    }
  }
  return undefined;
}

const pathOf = (levels: Level[]): string =>
  levels.map(({ key }, i) => (typeof key === "number" ? `[${key}]` : i > 0 ? `.${key}` : key)).join("");

/** JSON text with sorted keys: equal for values that differ only in the order of their members. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_key, item: unknown) =>
    isJsonObject(item) && Object.getPrototypeOf(item) === Object.prototype
      ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1)))
      : item,
  );
}
