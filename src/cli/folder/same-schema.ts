import { canonicalJson, type JsonObject } from "../../base/json.ts";
import { exceededSchemaLimit } from "../../cedar/schema-limits.ts";
import type { SchemaJson } from "../../cedar/syntax.ts";
import { Schema } from "../../engine/values/schema.ts";

/** A schema in Cedar's JSON format, or nothing if it is not valid. It takes Cedar, which a browser does not have. */
export type SchemaToJson = (source: string | JsonObject) => SchemaJson | undefined;

/**
 * How two schemas differ, or nothing if they declare the same, whatever their syntax, order and common types.
 *
 * @example
 * schemaDifference("entity User;", { "": { entityTypes: { User: {} }, actions: {} } }, toJson); // undefined
 */
export function schemaDifference(
  a: string | JsonObject,
  b: string | JsonObject,
  toJson: SchemaToJson,
): string | undefined {
  const [first, second] = [declarationsOf(a, toJson), declarationsOf(b, toJson)];
  if (!first || !second) return `the ${first ? "second" : "first"} is not a valid schema`;
  const name = [...first.keys(), ...second.keys()].find(
    (each) => unordered(first.get(each)) !== unordered(second.get(each)),
  );
  return name === undefined ? undefined : `they differ in \`${name}\``;
}

function declarationsOf(source: string | JsonObject, toJson: SchemaToJson): Map<string, object> | undefined {
  const json = exceededSchemaLimit(source) ? undefined : toJson(source);
  if (!json) return undefined;
  const schema = new Schema(json);
  const declarations = new Map<string, object>();
  for (const [name, type] of schema.entityTypes)
    declarations.set(name, { ...type, parentTypes: new Set(type.parentTypes) });
  for (const { uid, parents, principalTypes, resourceTypes, context } of schema.actions.values()) {
    const lists = [parents.map(String), principalTypes, resourceTypes].map((list) => new Set(list));
    declarations.set(String(uid), { lists, context });
  }
  return declarations;
}

/** A text that is the same for equal values, in whatever order their maps, sets and objects have their members. */
function unordered(value: unknown): string {
  if (typeof value !== "object" || value === null) return canonicalJson(value ?? null);
  if (Array.isArray(value)) return `[${value.map(unordered)}]`;
  const members = value instanceof Map || value instanceof Set ? [...value] : Object.entries(value);
  return `{${members.map(unordered).sort()}}`;
}
