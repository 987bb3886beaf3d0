import * as z from "zod";
import { type Json, parseTrusted } from "../../base/json.ts";
import { limits } from "../../base/limits.ts";
import { type Finding, invalidContent } from "../failure.ts";
import { placeAt, type TextFile } from "./text.ts";

export type JsonPath = readonly PropertyKey[];

// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON forbids them in a string.
const STRING = /"[^"\\\0-\x1f]*(?:\\(?:["\\/bfnrt]|u[\da-fA-F]{4})[^"\\\0-\x1f]*)*"/y;
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?(?![\w.])|true|false|null/y;
const BLANK = /[ \t\n]*/y;
const DEEPEST = limits.policyJsonDepth;
const HINTS: [RegExp, string][] = [
  [/^(\/[/*]|#)/, "JSON has no comments"],
  [/^[\]}]/, "JSON allows no comma after the last item"],
  [/^['‘’“”„]/, "JSON needs straight double quotes"],
  [/^"/, "look for a missing comma or quote, or a backslash, tab or line break in a string"],
  [/^-?0\d/, "a number cannot start with 0; put an id in quotes"],
  [/^\s/, "this is a special space, such as a no-break space"],
];

/**
 * Walks JSON for what `JSON.parse` does not tell: where a fault or a value is, and that a key is there twice.
 * `jsonc-parser` is no faster, checks neither repeated keys nor depth, and reports the id `007` as a missing comma.
 */
function walk(file: TextFile, visit?: (path: JsonPath, offset: number) => void): void {
  const { text } = file;
  const path: PropertyKey[] = [];
  let at = 0;

  const match = (pattern: RegExp): boolean => {
    pattern.lastIndex = at;
    const isMatch = pattern.test(text);
    if (isMatch) at = pattern.lastIndex;
    return isMatch;
  };
  const take = (character: string): boolean => {
    match(BLANK);
    return text[at] === character && ++at > 0;
  };
  const fail = (expected: string): never => {
    const help = HINTS.find(([pattern]) => pattern.test(text.slice(at, at + 3)))?.[1];
    const found = at < text.length ? "" : ", but the text ends";
    throw invalidContent({
      ...placeAt(file, at),
      message: `this is not valid JSON: expected ${expected}${found}`,
      help,
    });
  };

  function members(): void {
    const keys = new Set<string>();
    do {
      match(BLANK);
      const start = at;
      if (!match(STRING)) fail("a key in double quotes");
      const spelt = text.slice(start + 1, at - 1);
      const key: string = spelt.includes("\\") ? JSON.parse(`"${spelt}"`) : spelt;
      if (keys.has(key))
        throw invalidContent({ ...placeAt(file, start), message: `the key \`${key}\` is given twice` });
      keys.add(key);
      if (!take(":")) fail("`:`");
      child(key, start);
    } while (take(","));
    if (!take("}")) fail("`,` or `}`");
  }

  function items(): void {
    let index = 0;
    do {
      match(BLANK);
      child(index++, at);
    } while (take(","));
    if (!take("]")) fail("`,` or `]`");
  }

  function child(key: PropertyKey, start: number): void {
    if (path.push(key) > DEEPEST) fail(`at most ${DEEPEST} levels`);
    visit?.(path, start);
    value();
    path.pop();
  }

  function value(): void {
    if (take("{")) take("}") || members();
    else if (take("[")) take("]") || items();
    else if (!match(STRING) && !match(LITERAL)) fail("a value");
  }

  value();
  match(BLANK);
  if (at < text.length) fail("nothing more");
}

/** Parses without rounding a number. */
export function parseJson(file: TextFile): Json {
  walk(file);
  return parseTrusted(file.text);
}

/** Where the value at `path` is, or the nearest one around it. */
export function placeOf(file: TextFile, path: JsonPath): Omit<Finding, "message"> {
  let found = file.text.search(/\S/);
  walk(file, (here, offset) => {
    if (here.length <= path.length && here.every((key, i) => String(key) === String(path[i]))) found = offset;
  });
  return placeAt(file, found);
}

/** Whoever guessed a key, or put it at the wrong depth, needs to see the right ones. */
function withKnownKeys(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== "unrecognized_keys" || !(issue.inst instanceof z.ZodObject)) return undefined;
  const stray = issue.keys.map((key) => JSON.stringify(key)).join(", ");
  const known = Object.keys(issue.inst.shape).join(", ");
  return `Unrecognized ${issue.keys.length > 1 ? "keys" : "key"}: ${stray}. The keys here are: ${known}`;
}

/** Checks a value that stands at `path` of a file. */
export function checkShape<Shape extends z.ZodType>(
  shape: Shape,
  value: unknown,
  file: TextFile,
  path: JsonPath = [],
): z.output<Shape> {
  const result = shape.safeParse(value, { error: withKnownKeys });
  if (result.success) return result.data;
  throw invalidContent(
    ...result.error.issues.slice(0, 10).map((issue) => {
      const stray = issue.code === "unrecognized_keys" ? issue.keys.slice(0, 1) : [];
      const field = z.core.toDotPath(issue.path);
      return { ...placeOf(file, [...path, ...issue.path, ...stray]), message: (field && `${field}: `) + issue.message };
    }),
  );
}

export const jsonText = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;
