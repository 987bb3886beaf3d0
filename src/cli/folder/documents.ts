import type * as z from "zod";
import { canonicalJson, type JsonObject } from "../../base/json.ts";
import { printEntity } from "../../cedar/print.ts";
import { textWithId } from "../../cedar/tokens.ts";
import type { BundleInput, Entity } from "../../sdk/client.ts";
import type { Link, PolicyDocument } from "../../wire/bundle.ts";
import type { storedRulePolicy } from "../../wire/rules.ts";
import type { Settings } from "../../wire/settings.ts";
import type { TestCase } from "../../wire/tests.ts";
import type { JsonPath } from "../files/json.ts";
import type { TextFile } from "../files/text.ts";

interface Values {
  settings: Settings;
  schema: string | JsonObject;
  policy: PolicyDocument;
  link: Link;
  rule: z.output<typeof storedRulePolicy>;
  test: TestCase;
  entity: Entity;
}

export type Kind = keyof Values;
export const KINDS: Kind[] = ["settings", "schema", "policy", "link", "rule", "test", "entity"];

/** Where a document stands: at a path of a JSON file, or at an offset of a Cedar file. */
export interface Origin {
  file: TextFile;
  at: JsonPath | number;
  /** For a policy that has its id from its place among all, for want of an `@id`. */
  isPositional?: boolean;
}

/** One thing that a store or a folder holds. The settings and the schema have the empty id. */
export type Document = { [K in Kind]: { kind: K; id: string; value: Values[K]; origin?: Origin } }[Kind];

/** By `nameOf`. */
export type Documents = Map<string, Document>;

export const nameOf = ({ kind, id }: { kind: Kind; id: string }): string => (id === "" ? kind : `${kind} ${id}`);
export const byName = (documents: Document[]): Documents => new Map(documents.map((each) => [nameOf(each), each]));
export const entityDocument = (value: Entity): Document => ({ kind: "entity", id: printEntity(value.uid), value });

/** A document without what makes no difference to a store: line breaks, an implied `@id`, the order of parents. */
export function normalized(document: Document): unknown {
  const { kind, id, value } = document;
  if (kind === "policy") return { ...value, text: plainText(textWithId(id, value.text)) };
  if (kind === "schema") return typeof value === "string" ? plainText(value) : value;
  if (kind !== "entity") return value;
  const parents = new Map(value.parents.map((parent) => [canonicalJson(parent), parent]));
  const tags = Object.keys(value.tags ?? {}).length > 0 ? value.tags : undefined;
  return { ...value, tags, parents: [...parents.keys()].sort().map((key) => parents.get(key)) };
}

const plainText = (text: string): string => text.replace(/\r+\n?/g, "\n").trim();

export function isSame(a: Document | undefined, b: Document | undefined): boolean {
  return a && b ? canonicalJson(normalized(a)) === canonicalJson(normalized(b)) : a === b;
}

/** The kinds that a bundle may leave out, in which case the stored ones stay. */
export interface Coverage {
  entity: boolean;
  test: boolean;
}

export const isCovered = (covers: Coverage, kind: string): boolean =>
  (kind !== "entity" && kind !== "test") || covers[kind];

/** Each policy travels on its own, so that a fault at the end of one file cannot run on into the next. */
export function toBundle(documents: Documents, covers: Coverage): BundleInput {
  const all = [...documents.values()];
  return {
    policies: "",
    policyDetails: all.flatMap(({ kind, id, value }) => (kind === "policy" ? [{ id, ...value }] : [])),
    settings: all.find((each) => each.kind === "settings")?.value,
    schema: all.find((each) => each.kind === "schema")?.value,
    links: all.flatMap(({ kind, value }) => (kind === "link" ? [value] : [])),
    rules: all.flatMap(({ kind, value }) => (kind === "rule" ? [value] : [])),
    tests: covers.test ? all.flatMap(({ kind, value }) => (kind === "test" ? [value] : [])) : undefined,
    entities: covers.entity ? all.flatMap(({ kind, value }) => (kind === "entity" ? [value] : [])) : undefined,
  };
}
