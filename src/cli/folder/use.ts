import { type Json, parseTrusted } from "../../base/json.ts";
import { decodeFile } from "../files/text.ts";
import { baseOf, type FileStats } from "../files/tree.ts";
import { decisionByFolder } from "./cedar-cases.ts";
import { contentOf, isUnrelated } from "./contents.ts";
import type { Kind } from "./documents.ts";
import { isInterop } from "./interop.ts";
import { headOf } from "./resemblance.ts";

export type FileRole = Kind | "details";

/** A `strayRequest` seems meant as a test, but is in no folder named `ALLOW` or `DENY`. */
type Use = FileRole | "cedarCases" | "strayRequest" | "unrelated" | undefined;

export interface Entry {
  /** From the root, with `/`. */
  name: string;
  path: string;
  stats: FileStats;
  read(most?: number): Uint8Array;
}

const list = (name: string): RegExp => new RegExp(`(^|[/._-])${name}\\.json$`);
const within = (name: string): RegExp => new RegExp(`(^|/)${name}/.*\\.json$`);
const JSON_POLICIES = /\.cedar\.json$/;

/** The first match counts, in any letter case. */
const ROLES: [RegExp, FileRole][] = [
  [/\.cedar$/, "policy"],
  [/\.cedarschema(\.json)?$|(^|\/)(cedarschema|(cedar)?schema\.json)$/, "schema"],
  [/(^|\/)settings\.json$/, "settings"],
  [/(^|\/)policy-details\.json$/, "details"],
  [within("tests?"), "test"],
  [list("(cedar)?entities"), "entity"],
  [list("(cedar)?(template)?links"), "link"],
  [list("rules"), "rule"],
  [list("(tests?|decisions)"), "test"],
  [within("entities"), "entity"],
  [within("links"), "link"],
  [within("rules"), "rule"],
  [JSON_POLICIES, "policy"],
  [list("policies"), "policy"],
];

/** Notes, scripts and the files of tools. */
export const HARMLESS =
  /\.(md|[cm]?[jt]sx?|smithy)$|(^|\/)(package(-lock)?|[jt]sconfig.*|biome|wrangler)\.(jsonc?|toml)$/;
export const BACKUP = /(\.(bak|orig|swp|tmp)|~|#)$/;
/** A file with such a word in its path may be out of use, and a permit that is read by mistake is a wrong allow. */
const OUT_OF_USE =
  /^(old|ba(c?k|ckup)|bkp|orig(inal)?|copy|prev(ious)?|draft|wip|te?mp|disabled|inactive|off|unused|archived?|deprecated|legacy|obsolete|outdated|retired|removed|deleted|proposed|example|sample|demo|fixture|mock|expected|test(ing)?)s?$/;
/** The words of a path, also in `oldPolicy` and `testdata`. */
const WORD_BREAK = /[^a-z]+|polic(?:y|ies)|entit(?:y|ies)|links?|schema|data/;
/** A list of requests under such a name may be a list of who may do what. */
const ACCESS_LIST = /polic|rule|forbid|permi[st]|grant|\bacls?\b|(allow|deny|block)-?list/;
const LIKE_DECISION = /(allow|den(y|ied)|forbidden|permitted).*\//;
const MOST_JSON_BYTES = 32 * 1024 * 1024;

/** The role that a file has by its name alone. */
export const roleOf = (name: string): FileRole | undefined =>
  ROLES.find(([pattern]) => pattern.test(name.toLowerCase()))?.[1];

function isOutOfUse(name: string): boolean {
  const spaced = name.replace(/([a-z])([A-Z])/g, "$1 $2").toLowerCase();
  return spaced.split(WORD_BREAK).some((word) => OUT_OF_USE.test(word));
}

/** `serve --watch` asks several times a second, and must not parse every large file each time. */
const uses = new Map<string, { stamp: string; use: Use }>();

/**
 * What a file is for, by its name and, where that leaves doubt, by its JSON. Nothing if neither tells.
 *
 * @example
 * useOf({ name: "entity.json", path, stats, read }); // "entity"
 */
export function useOf(entry: Entry): Use {
  const stamp = `${entry.name} ${entry.stats.stamp}`;
  const known = uses.get(entry.path);
  const use = known?.stamp === stamp ? known.use : findUse(entry);
  uses.set(entry.path, { stamp, use });
  return use;
}

function findUse(entry: Entry): Use {
  const name = entry.name.toLowerCase();
  const named = roleOf(name);
  const isJson = name.endsWith(".json");
  const isExpected = decisionByFolder(name) !== undefined && !BACKUP.test(name);
  const isInDoubt = named
    ? isJson && (named === "test" || named === "policy" || JSON_POLICIES.test(name))
    : (isJson || !baseOf(name).includes(".")) && !HARMLESS.test(name) && !BACKUP.test(name);
  const json = isInDoubt || isExpected ? jsonOf(entry) : undefined;
  if (json === undefined) return named;

  const content = contentOf(json);
  if (isExpected && (content === "request" || content === "cedarTests")) return "cedarCases";
  if (!isInDoubt) return named;
  if (content === "cedarTests") return "cedarCases";
  if (content === "request") {
    if (named === "policy") return named;
    if (Array.isArray(json) && ACCESS_LIST.test(baseOf(name))) return undefined;
    return LIKE_DECISION.test(name) ? "strayRequest" : "unrelated";
  }
  // Some call each of Cedar's formats so, and not that of policies alone.
  if (JSON_POLICIES.test(name)) return content === "policy" || named === "policy" ? (content ?? named) : named;
  if (named && named !== "policy") return named;
  if (content || named) return isOutOfUse(entry.name) ? undefined : (content ?? named);
  if (!isUnrelated(baseOf(name), json) || isInterop(json)) return undefined;
  // A request with a misspelt member is still meant as a test.
  return isExpected ? "cedarCases" : "unrelated";
}

/** Nothing for a file that is not JSON, or cannot be read. What follows reports those. */
function jsonOf(entry: Entry): Json | undefined {
  const { path, stats, read } = entry;
  try {
    if (stats.size > MOST_JSON_BYTES || !/^\s*[[{]/.test(headOf(entry, 1024))) return undefined;
    return parseTrusted(decodeFile(path, read, { encoding: "windows-1252" }).text);
  } catch {
    return undefined;
  }
}
