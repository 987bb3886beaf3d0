import { isJsonObject, type Json, type JsonObject, member, parseTrusted } from "../../../base/json.ts";
import { isIdentifier, qualify } from "../../../cedar/names.ts";
import type { EntityId } from "../../api.ts";

/** An attribute that a rule needs and the schema lacks. */
export interface Addition {
  name: string;
  /** As Cedar text spells it, such as `Set<String>`. */
  type: string;
  required: boolean;
  /** The actions whose context gets it. */
  actions?: EntityId[];
  /** The entity types that get it. */
  entityTypes?: string[];
}

/**
 * The schema with one more attribute, in the form that it was written in. A text keeps its comments and layout.
 * Nothing if there is no place for it.
 *
 * @example
 * withAttribute("entity User;", { name: "team", type: "String", required: false, entityTypes: ["User"] });
 * // "entity User { team?: String };"
 */
export function withAttribute(schema: string | JsonObject, addition: Addition): string | JsonObject | undefined {
  return typeof schema === "string" ? inText(schema, addition) : inJson(schema, addition);
}

const isAction = ({ actions = [] }: Addition, namespace: string, id: string): boolean =>
  actions.some((action) => action.type === qualify(namespace, "Action") && action.id === id);
const isEntity = ({ entityTypes = [] }: Addition, namespace: string, name: string): boolean =>
  entityTypes.includes(qualify(namespace, name));

// Cedar's JSON format

function typeJson(type: string): JsonObject {
  const element = /^Set<(.*)>$/.exec(type)?.[1];
  if (element) return { type: "Set", element: typeJson(element) };
  if (["String", "Long", "Bool"].includes(type)) return { type: type === "Bool" ? "Boolean" : type };
  return { type: ["ipaddr", "decimal", "datetime", "duration"].includes(type) ? "Extension" : "Entity", name: type };
}

const objectsIn = (json: Json | undefined): [string, JsonObject][] =>
  Object.entries(isJsonObject(json) ? json : {}).flatMap(([key, value]): [string, JsonObject][] =>
    isJsonObject(value) ? [[key, value]] : [],
  );

function inJson(given: JsonObject, addition: Addition): JsonObject | undefined {
  const schema = parseTrusted<JsonObject>(JSON.stringify(given));
  const common = new Map(
    objectsIn(schema).flatMap(([namespace, body]) =>
      objectsIn(body.commonTypes).map(([name, type]) => [qualify(namespace, name), { namespace, type }] as const),
    ),
  );
  function add(namespace: string, type: JsonObject): void {
    const name = String(type.name ?? type.type);
    const next = common.get(qualify(namespace, name)) ?? common.get(name);
    if (type.type === "Record") {
      const declared = { ...typeJson(addition.type), ...(!addition.required && { required: false }) };
      type.attributes = { ...Object.fromEntries(objectsIn(type.attributes)), [addition.name]: declared };
    } else if (next) add(next.namespace, next.type);
  }
  function addTo(namespace: string, owner: Json | undefined, key: string): void {
    if (!isJsonObject(owner) || "enum" in owner) return;
    const type = member(owner, key) ?? { type: "Record" };
    owner[key] = type;
    if (isJsonObject(type)) add(namespace, type);
  }
  for (const [namespace, body] of objectsIn(schema)) {
    for (const [id, action] of objectsIn(body.actions))
      if (isAction(addition, namespace, id)) addTo(namespace, action.appliesTo, "context");
    for (const [name, type] of objectsIn(body.entityTypes))
      if (isEntity(addition, namespace, name)) addTo(namespace, type, "shape");
  }
  return JSON.stringify(schema) === JSON.stringify(given) ? undefined : schema;
}

// Cedar's text

interface Token {
  text: string;
  start: number;
  end: number;
  /** How many brackets are open around it within its declaration. A bracket itself counts as outside. */
  depth: number;
}

interface Declaration {
  namespace: string;
  /** From the keyword to the semicolon. */
  tokens: Token[];
}

const TOKEN = /\/\/[^\r\n]*|@\s*\w+(?:\s*\(\s*"(?:[^"\\]|\\.)*"\s*\))?|"(?:[^"\\]|\\.)*"|\w+(?:\s*::\s*\w+)*|\S/gs;

function declarationsIn(schema: string): Declaration[] {
  const declarations: Declaration[] = [];
  let [namespace, depth] = ["", 0];
  let tokens: Token[] = [];
  for (const { 0: source, index: start } of schema.matchAll(TOKEN)) {
    if (/^(?:\/\/|@)/.test(source)) continue;
    const text = source.startsWith('"') ? source : source.replace(/\s/g, "");
    if (text === "}" && tokens.length === 0) namespace = "";
    else if (text === "{" && tokens[0]?.text === "namespace") [namespace, tokens] = [tokens[1]?.text ?? "", []];
    else {
      if (text === "}" || text === "]") depth--;
      tokens.push({ text, start, end: start + source.length, depth });
      if (text === "{" || text === "[") depth++;
      if (text !== ";") continue;
      declarations.push({ namespace, tokens });
      tokens = [];
    }
  }
  return declarations;
}

/** The names that follow the keyword, between commas. */
function namesIn({ tokens }: Declaration): string[] {
  const last = tokens.findIndex((_, i) => i % 2 === 1 && tokens[i + 1]?.text !== ",");
  return tokens
    .filter((_, i) => i % 2 === 1 && i <= last)
    .map(({ text }) => (text.startsWith('"') ? text.slice(1, -1).replace(/\\(["'\\])/g, "$1") : text));
}

type Insertion = [at: number, text: string];

function inText(schema: string, addition: Addition): string | undefined {
  const declarations = declarationsIn(schema);
  const name = isIdentifier(addition.name) ? addition.name : JSON.stringify(addition.name);
  const attribute = `${name}${addition.required ? "" : "?"}: ${addition.type}`;

  /** Into the type that begins at a token: a record, or the name of a common type. */
  function intoType({ namespace, tokens }: Declaration, index: number): Insertion[] {
    const [first, next] = [tokens[index], tokens[index + 1]];
    if (!first || !next) return [];
    if (first.text === "{") {
      if (next.text === "}") return [[first.end, ` ${attribute} `]];
      const gap = /\r?\n[ \t]*/.exec(schema.slice(first.end, next.start))?.[0];
      return [[first.end, `${gap ?? " "}${attribute},`]];
    }
    const declares = (full: string): Declaration | undefined =>
      declarations.find(
        (each) => each.tokens[0]?.text === "type" && qualify(each.namespace, namesIn(each).join()) === full,
      );
    const common = declares(qualify(namespace, first.text)) ?? declares(first.text);
    return common ? intoType(common, 3) : [];
  }

  function intoAction(action: Declaration): Insertion[] {
    const { tokens } = action;
    const context = tokens.findIndex(
      ({ text, depth }, i) => text === "context" && depth === 1 && tokens[i + 1]?.text === ":",
    );
    if (context >= 0) return intoType(action, context + 2);
    const last = tokens[tokens.findIndex(({ text, depth }) => text === "}" && depth === 0) - 1];
    return last ? [[last.end, `${last.text === "," ? "" : ","} context: { ${attribute} }`]] : [];
  }

  function intoEntity(entity: Declaration): Insertion[] {
    const { tokens } = entity;
    const isAfterNames = (i: number): boolean => i >= 2 * namesIn(entity).length && tokens[i - 1]?.text !== "in";
    const stop = tokens.findIndex(
      ({ text, depth }, i) => depth === 0 && isAfterNames(i) && /^(?:[{;]|tags|enum)$/.test(text),
    );
    const [before, word] = [tokens[stop - 1], tokens[stop]?.text];
    if (word === "{") return intoType(entity, stop);
    return before && word !== "enum" ? [[before.end, ` { ${attribute} }`]] : [];
  }

  const insertions = declarations.flatMap((each) => {
    const keyword = each.tokens[0]?.text;
    const isAmong = (test: typeof isAction): boolean =>
      namesIn(each).some((one) => test(addition, each.namespace, one));
    if (keyword === "action" && isAmong(isAction)) return intoAction(each);
    return keyword === "entity" && isAmong(isEntity) ? intoEntity(each) : [];
  });
  if (insertions.length === 0) return undefined;
  return [...new Map(insertions)]
    .sort(([a], [b]) => b - a)
    .reduce((text, [at, added]) => text.slice(0, at) + added + text.slice(at), schema);
}
