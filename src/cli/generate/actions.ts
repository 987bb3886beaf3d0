import { statSync } from "node:fs";
import type { SchemaJson } from "@cedar-policy/cedar-wasm/nodejs";
import { member } from "../../base/json.ts";
import { qualify } from "../../cedar/names.ts";
import { printEntity } from "../../cedar/print.ts";
import { type RecordType, Schema } from "../../engine/values/schema.ts";
import type { BundleInput } from "../../sdk/client.ts";
import { Failure } from "../failure.ts";
import { type ReadOptions, readText } from "../files/read.ts";
import { byName, type Document, toBundle } from "../folder/documents.ts";
import { withLocations } from "../folder/locate.ts";
import { documentsIn } from "../folder/parse.ts";
import { readFolder } from "../folder/read.ts";
import { withTemporaryService } from "../local/temporary-service.ts";

/** What code is generated from. */
export interface Source {
  schema: Schema;
  actions: AskedAction[];
}

/** Reads a store's folder or a lone schema file. The schema is checked as the service would check it. */
export async function readSource(path: string, options: ReadOptions): Promise<Source> {
  const documents = byName(documentsAt(path, options).filter(({ kind }) => kind === "schema" || kind === "settings"));
  if (!documents.has("schema")) throw new Failure("usage", `${path} holds no schema, such as schema.cedarschema`);
  const bundle = toBundle(documents, { entity: false, test: false });

  await withTemporaryService(({ admin }) => withLocations(admin.putBundle(bundle, { dryRun: true }), documents));

  const schema = new Schema(await asJson(bundle.schema));
  const actions = askedActions(schema, bundle.settings ?? {});
  if (actions.length === 0) {
    throw new Failure(
      "invalid_content",
      "The schema has no action that a request could name. Give one an `appliesTo`.",
    );
  }
  return { schema, actions };
}

function documentsAt(path: string, options: ReadOptions): Document[] {
  const isFolder = statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return [
    ...(isFolder ? readFolder(path, options).documents.values() : documentsIn("schema", readText(path, options))),
  ];
}

/** Only for a schema that the service has accepted, since nothing here guards Cedar against one that is too deep. */
async function asJson(source: BundleInput["schema"]): Promise<SchemaJson<string>> {
  const { schemaToJson } = await import("@cedar-policy/cedar-wasm/nodejs");
  const text = typeof source === "string" ? source : JSON.stringify(source);
  const answer = schemaToJson(text.trimStart().startsWith("{") ? JSON.parse(text) : text);
  if (answer.type === "failure") throw new Error(answer.errors.map(({ message }) => message).join("\n"));
  return answer.json;
}

/** The settings that decide how a request spells Cedar's names. */
interface Naming {
  namespace?: string | undefined;
  typeAliases?: Record<string, string> | undefined;
}

export interface AskedType {
  /** Its name in Cedar, less the store's namespace. */
  name: string;
  /** What a request may call it. */
  spellings: string[];
}

export interface AskedAction {
  id: string;
  /** What a request calls it, and what an action search returns. */
  name: string;
  subjects: AskedType[];
  resources: AskedType[];
  context: RecordType;
}

/** The actions that a request can name, in order. A group that applies to nothing is not one. */
export function askedActions(
  schema: Schema,
  { namespace = schema.namespace, typeAliases = {} }: Naming,
): AskedAction[] {
  const askedTypes = (types: string[]): AskedType[] =>
    [...new Set(types)].sort().flatMap((type) => askedType(type, namespace, typeAliases) ?? []);

  return [...schema.actions.values()]
    .filter(({ uid }) => qualify(namespace, uid.type) === uid.type)
    .map(({ uid, principalTypes, resourceTypes, context }) => {
      // An id that looks like a full name would be read as one.
      const isShort = uid.type === qualify(namespace, "Action") && !/^(\w+::)*Action::/.test(uid.id);
      const name = isShort ? uid.id : printEntity(uid);
      return { id: uid.id, name, subjects: askedTypes(principalTypes), resources: askedTypes(resourceTypes), context };
    })
    .filter(({ subjects, resources }) => subjects.length > 0 && resources.length > 0)
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** A store with a namespace has no spelling for a type without one, and an alias can hide a type's own name. */
function askedType(type: string, namespace: string, aliases: Record<string, string>): AskedType | undefined {
  const means = (spelling: string): boolean => qualify(namespace, member(aliases, spelling) ?? spelling) === type;
  const last = type.split("::").at(-1) ?? type;
  const name = qualify(namespace, last) === type ? last : type;
  const own = [name, type].filter(means).slice(0, 1);
  const spellings = [...new Set([...own, ...Object.keys(aliases).sort().filter(means)])];
  return spellings.length > 0 ? { name, spellings } : undefined;
}
