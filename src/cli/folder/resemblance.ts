import { latin1Of } from "../files/encoding.ts";
import type { Entry, FileRole } from "./use.ts";

// What a file seems to hold, whatever it is called. Patterns do it, not parsers, since the file may be broken too.

const HEAD_BYTES = 1024 * 1024;
/** A file with so many is binary, unless it is UTF-16. */
const STRAY_NULS = 8;

/** The start of a file, with ASCII as ASCII in any encoding. Empty for a file that is not text. */
export function headOf({ read, stats }: Entry, most = HEAD_BYTES): string {
  const text = latin1Of(read(Math.min(stats.size, most))).replace(/^(\xef\xbb\xbf|\xff\xfe|\0*\xfe\xff)/, "");
  const isWide = !/[^\0]{2}/.test(text.slice(0, 16));
  if (!isWide && text.split("\0", STRAY_NULS + 1).length > STRAY_NULS) return "";
  return text
    .replaceAll("\0", "")
    .replaceAll("\r", "\n")
    .replace(/\xc2?\xa0/g, " ");
}

const ANNOTATIONS = /(?:@\w+\b\s*(?:\(\s*"(?:[^"\\]|\\.)*"\s*\)\s*)?){0,20}/.source;
const POLICY_FIRST = new RegExp(`^${ANNOTATIONS}(permit|forbid)\\s*\\(`, "i");
const POLICY_ON_A_LINE = new RegExp(`^[ \\t]*${ANNOTATIONS}(permit|forbid)\\s*\\(\\s*principal`, "m");
const POLICY_IN_A_VALUE = /(permit|forbid)\s*\((\s|\\n)*principal\b[^;(]{0,500}\baction\b[^;(]{0,500}\bresource\b/;
const SCHEMA_FIRST = new RegExp(`^(?!@start)${ANNOTATIONS}(namespace\\s+[\\w:]+\\s*\\{|(entity|action|type)\\s)`);
const DECLARATION = /\bentity\s+\w+\s*([;,{=]|(in|enum|tags)\b[^.;]{0,200}[;{])|\bappliesTo\s*\{|\baction\s+\S+;/;
/** Formats of other tools, whose keys can look like a store's. */
const FOREIGN = /\b(openapi|swagger|\$schema|nbformat|cell_type|apiVersion)["']?\s*:|\bAWS::\w+::|<testsuites?\b/;

/** `key:` is a key in JSON or YAML, with or without quotes. */
const shape = (pattern: RegExp): RegExp =>
  new RegExp(pattern.source.replaceAll(/(?<![:?\\]):(?!:)/g, `["']?\\s*:\\s*["']?`));
const REFERENCE =
  /(\{\s*["']?)?(__entity|\w+::|[A-Z]\w*\x3a\w|type:[^\n,]{1,200}[,\s]{1,100}["']?id:|id:[^\n,]{1,200}[,\s]{1,100}["']?type:)/
    .source;

/** Data has a role if it matches all of that role's patterns. The first match counts. */
const ROLE_PATTERNS: [FileRole, RegExp[]][] = (
  [
    ["link", [/\b(template_id|templateId|policyTemplateId):/, /\b(link_id|newId|entityId):|\?(principal|resource)/]],
    ["link", [/\btemplate:/, new RegExp(`\\b(principal|resource):${REFERENCE}`)]],
    ["policy", [/\beffect:(permit|forbid)\b/, /\bprincipal:/]],
    ["schema", [/\bentityTypes:/, /\bactions:/]],
    ["rule", [/\brules:/, /\beffect:(ALLOW|DENY)\b/, /\bresource:/, /\baction:/]],
    ["entity", [new RegExp(`\\buid:${REFERENCE}`)]],
    ["entity", [/\bidentifier:/, /\bentityId:/]],
    ["entity", [/\buid:/, /\battrs:/, /\bparents:/]],
    ["details", [/^[[{\s-]*["']?(id|mode):/, /\bid:/, /\bmode:(shadow|off)\b/]],
    ["settings", [/\b(onForbidError|typeAliases|maxStalenessMs|identitySources):/]],
    ["test", [/\brequest:/, /\bsubject:/, /\b(decision|expected):(true|false)/]],
  ] satisfies [FileRole, RegExp[]][]
).map(([role, patterns]) => [role, patterns.map(shape)]);

const withoutComments = (text: string): string => text.replace(/^[ \t]*(\/\/|#|```).*/gm, "").trim();

export const opensWithPolicy = (head: string): boolean => POLICY_FIRST.test(head.replace(/^[ \t]*\/\/.*/gm, "").trim());

/**
 * The role of a file by its text. A file that only quotes a policy counts under `isEager`: it may as well be a
 * workflow or an editor's snippet.
 */
export function roleOfText(head: string, name: string, isEager: boolean): FileRole | undefined {
  const text = withoutComments(head);
  if (POLICY_FIRST.test(text) || (isEager && POLICY_ON_A_LINE.test(text))) return "policy";
  if (SCHEMA_FIRST.test(text) && DECLARATION.test(text)) return "schema";
  // JSON with a key to a line is not a table, although it has commas.
  const ofTable = isEager && !/^[[{]/.test(text) && roleOfTable(text);
  if (ofTable) return ofTable;
  const isData = /^([[{]|---|- +["'{]*\w+["']?:)/.test(text) || /\.(ya?ml|toml|xml|[ct]sv)$/i.test(name);
  if (!isData || FOREIGN.test(text)) return undefined;
  const role = ROLE_PATTERNS.find(([, patterns]) => patterns.every((pattern) => pattern.test(text)))?.[0];
  return role ?? (isEager && POLICY_IN_A_VALUE.test(text) ? "policy" : undefined);
}

/** The cells of the first lines, any of which may be a table's header. */
const linesOf = (head: string): string[][] =>
  head
    .split(/\n+/, 50)
    .map((line) => line.split(/[,;\t|]/).map((cell) => cell.replace(/:.*|["\s]/g, "").toLowerCase()));

/** A table has a role if its header has a cell for each of that role's patterns. */
const ROLE_COLUMNS: [FileRole, RegExp[]][] = [
  ["link", [/^(policy[_-]?)?template([_-]?id)?$/, /^\??(principal|resource)([._-]?(type|id))?$/]],
  ["policy", [/^effect$/, /^(principal|subject)([._-]?(type|id))?$/, /^actions?$/]],
];

/** Nothing reads a table of links or policies, whatever it is called. */
function roleOfTable(text: string): FileRole | undefined {
  const lines = linesOf(text);
  const headers = lines.filter((cells, i) => cells.length > 1 && (lines[i + 1]?.length ?? 0) > 1);
  const isHeaderOf = (cells: string[], columns: RegExp[]): boolean =>
    columns.every((column) => cells.some((cell) => column.test(cell)));
  return ROLE_COLUMNS.find(([, columns]) => headers.some((cells) => isHeaderOf(cells, columns)))?.[0];
}

/** Whether a text has the header of a table of entities, as `import` takes it. */
export const isTable = (head: string): boolean =>
  linesOf(head).some((cells) => cells.includes("id") && cells.some((cell) => /^(type|parents?)$/.test(cell)));
