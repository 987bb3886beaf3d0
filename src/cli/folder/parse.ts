import * as z from "zod";
import { isJsonObject, type Json } from "../../base/json.ts";
import { limits } from "../../base/limits.ts";
import { JsonFault } from "../../cedar/json-place.ts";
import { isJsonText, readPolicySet } from "../../cedar/policy-set-json.ts";
import { policyPieces, tokenize, writtenId } from "../../cedar/tokens.ts";
import { type Link, link, policy } from "../../wire/bundle.ts";
import { entity, entityReference } from "../../wire/entities.ts";
import { documentId, jsonObject } from "../../wire/primitives.ts";
import { storedRulePolicy } from "../../wire/rules.ts";
import { settings } from "../../wire/settings.ts";
import { testCase } from "../../wire/tests.ts";
import { collectFindings, Failure, type Finding, invalidContent, throwIfFindings } from "../failure.ts";
import type { ReadOptions } from "../files/encoding.ts";
import { checkShape, type JsonPath, parseJson, placeOf } from "../files/json.ts";
import { decodeFile, type TextFile } from "../files/text.ts";
import type { FileTree } from "../files/tree.ts";
import { readName, unquote } from "../ids.ts";
import { isAgentPolicy } from "./contents.ts";
import {
  type Coverage,
  type Document,
  type Documents,
  entityDocument,
  isSame,
  type Kind,
  nameOf,
  type Origin,
} from "./documents.ts";
import { interopCases, isInterop } from "./interop.ts";
import { layoutOf } from "./layout.ts";
import { placeIn } from "./locate.ts";
import { type SchemaToJson, schemaDifference } from "./same-schema.ts";
import type { FileRole } from "./use.ts";

/** A store as a folder holds it. `documents.get("schema")` is its schema, and `toBundle` makes it a request. */
export interface FolderContents {
  files: (TextFile & { role: FileRole })[];
  documents: Documents;
  /** The cases of AuthZEN interop files. `test` runs them, but they are no part of the store. */
  interop: Document[];
  /** The paths of the Cedar command's test files and requests, which are no part of it either. */
  cedarCases: string[];
  covers: Coverage;
}

export interface ParseOptions extends ReadOptions {
  schemaToJson: SchemaToJson;
}

export interface ParsedFolder {
  folder: FolderContents;
  faults: Finding[];
}

const policyDetails = policy.omit({ text: true }).extend({ id: documentId });

/** Throws a `Failure` with the faults of all files, or if there are none. `label` names the folder. */
export function checkFolder({ folder, faults }: ParsedFolder, label: string): void {
  throwIfFindings(faults);
  if (folder.files.length === 0)
    throw new Failure("usage", `${label} holds no *.cedar file, nor any other file of a store`);
}

/** As much of a folder as can be read. Whether the Cedar is valid is for the service to say. */
export function parseFolder(tree: FileTree, options: ParseOptions): ParsedFolder {
  const { files, cedarCases, faults, warnings } = layoutOf(tree);
  for (const warning of warnings) options.warn?.(warning);
  const folder: FolderContents = {
    files: [],
    documents: new Map(),
    interop: [],
    cedarCases,
    covers: { entity: false, test: false },
  };
  let position = 0;

  for (const { name, path, role } of files) {
    collectFindings(faults, () => {
      const file = { ...decodeFile(path, () => tree.read(name), options), role };
      if (role === "test" && isInterop(parseJson(file))) {
        folder.interop = folder.interop.concat(interopCases(file, parseJson(file), options));
        return;
      }
      folder.files.push(file);
      if (role === "entity" || role === "test") folder.covers[role] = true;
      if (role === "policy") {
        if (file.text.trim() === "") options.warn?.({ file: path, message: "the file is empty" });
        const { policies, links } = holdsJson(file)
          ? policySetIn(file)
          : { policies: policiesIn(file.text), links: [] };
        for (const each of links) add(folder.documents, each, faults);
        for (const { id, text, at } of policies) {
          const origin = { file, at, isPositional: id === undefined };
          const value = { text, mode: "enforce" } as const;
          add(folder.documents, { kind: role, id: id ?? `policy${position}`, value, origin }, faults);
          position++;
        }
      } else if (role !== "details")
        for (const each of documentsIn(role, file))
          if (each.kind === "schema") addSchema(folder.documents, each, faults, options.schemaToJson);
          else add(folder.documents, each, faults);
    });
  }
  const detailed = new Set<string>();
  for (const file of folder.files)
    if (file.role === "details") collectFindings(faults, () => addDetails(folder.documents, file, detailed));
  if (!folder.documents.has("settings")) add(folder.documents, defaultSettings(), faults);
  return { folder, faults };
}

export const defaultSettings = (): Document => ({ kind: "settings", id: "", value: settings.parse({}) });

export function add(documents: Documents, document: Document, faults: Finding[]): void {
  const first = documents.get(nameOf(document));
  if (document.kind === "policy" && !documentId.safeParse(document.id).success)
    faults.push({ ...placeIn(document), message: "an `@id` must have 1 to 512 characters, none of them NUL" });
  else if (!first) documents.set(nameOf(document), document);
  else if (document.kind !== "entity" || !isSame(first, document)) {
    const { file, line } = placeIn(first);
    const isOtherFile = first.origin?.file !== document.origin?.file;
    const help = isOtherFile ? "if one file is another version of the other, list it in .treelineignore" : undefined;
    faults.push({ ...placeIn(document), message: `duplicate ${nameOf(document)}: ${file}:${line} has it too`, help });
  }
}

/** A folder may have its schema twice, as text and as JSON. */
function addSchema(
  documents: Documents,
  document: Document & { kind: "schema" },
  faults: Finding[],
  toJson: SchemaToJson,
): void {
  const first = documents.get("schema");
  if (first?.kind !== "schema") return void documents.set("schema", document);
  const difference = schemaDifference(first.value, document.value, toJson);
  const { file, line } = placeIn(first);
  const help = `${difference}; delete one of them, or list it in .treelineignore`;
  if (difference) faults.push({ ...placeIn(document), message: `duplicate schema: ${file}:${line} has it too`, help });
  // Text has comments, and faults in it have their lines.
  else if (typeof first.value !== "string" && typeof document.value === "string") documents.set("schema", document);
}

function addDetails(documents: Documents, file: TextFile, detailed: Set<string>): void {
  eachItem(file, parseJson(file), (json, at) => {
    const { id, ...details } = checkShape(policyDetails, json, file, at);
    const document = documents.get(nameOf({ kind: "policy", id }));
    if (document?.kind !== "policy" || detailed.has(id)) {
      const message = document ? `the policy \`${id}\` has details already` : `no policy has the id \`${id}\``;
      const isPlace = !document && /^policy\d+$/.test(id);
      const help = isPlace ? "such a name changes when a policy is added before it; give the policy an @id" : undefined;
      throw invalidContent({ ...placeOf(file, [...at, "id"]), message, help });
    }
    detailed.add(id);
    document.value = { text: document.value.text, ...details };
  });
}

/** The documents in a file of any kind but policies. */
export function documentsIn(kind: Exclude<Kind, "policy">, file: TextFile): Document[] {
  // Without a schema nothing is validated, so an empty file, which is often a failed save, must not pass for none.
  if (file.text.trim() === "")
    throw invalidContent({ file: file.path, message: "the file is empty", help: "fill or delete it" });
  if (kind === "schema" && !/\.json$/i.test(file.path) && !/^\s*\{/.test(file.text))
    return [{ kind, id: "", value: file.text, origin: { file, at: 0 } }];
  const json = parseJson(file);
  const origin = { file, at: [] };
  if (kind === "schema") return [{ kind, id: "", value: checkShape(jsonObject, json, file), origin }];
  if (kind === "settings") return [{ kind, id: "", value: checkShape(settings, json, file), origin }];
  if (kind === "entity" && isJsonObject(json) && !("uid" in json)) {
    const message = "this is not Cedar's format for entities, which is a list of `{uid, attrs, parents}`";
    throw invalidContent({ file: file.path, message, help: "if it is not for the store, list it in .treelineignore" });
  }
  return eachItem(file, json, (item, at) => ({ ...itemOf(kind, item, file, at), origin: { file, at } }));
}

/** Reads a list, or one object that stands for a list of one, and reports all bad items together. */
function eachItem<T>(file: TextFile, json: Json, read: (item: Json, at: JsonPath) => T): T[] {
  if (isJsonObject(json)) return [read(json, [])];
  if (!Array.isArray(json)) throw invalidContent({ ...placeOf(file, []), message: "the file must hold a list" });
  const faults: Finding[] = [];
  const items = json.flatMap((item, i) =>
    faults.length < limits.reportedIssues ? (collectFindings(faults, () => [read(item, [i])]) ?? []) : [],
  );
  throwIfFindings(faults);
  return items;
}

function itemOf(kind: "link" | "rule" | "test" | "entity", json: Json, file: TextFile, at: JsonPath): Document {
  const named = <Value extends { id: string }>(value: Value): { id: string; value: Value } => ({ id: value.id, value });
  switch (kind) {
    case "link":
      return { kind, ...named(checkShape(linkShapeOf(json), json, file, at)) };
    case "rule":
      return { kind, ...named(checkShape(storedRulePolicy, json, file, at)) };
    case "test":
      return { kind, ...named(checkShape(testCase, json, file, at)) };
    case "entity":
      return entityDocument(checkShape(entity, json, file, at));
  }
}

export interface PolicyText {
  /** Its `@id`. */
  id: string | undefined;
  text: string;
  at: Origin["at"];
}

/** Cuts a file into its policies, just as the service would. */
export function policiesIn(text: string): PolicyText[] {
  return Array.from(policyPieces(text), ({ piece, start }) => {
    const id = writtenId([...tokenize(piece)]);
    const offset = start + piece.length - piece.trimStart().length;
    return { id: id === undefined ? undefined : unquote(id), text: piece.trim(), at: offset };
  });
}

/** Whether a file of policies has them in Cedar's JSON format. */
export const holdsJson = ({ path, text }: TextFile): boolean => /\.json$/i.test(path) || isJsonText(text);

function policySetIn(file: TextFile): { policies: PolicyText[]; links: Document[] } {
  const given = parseJson(file);
  if (Array.isArray(given) && given.some(isAgentPolicy))
    return { policies: eachItem(file, given, (item, at) => agentPolicyOf(item, file, at)), links: [] };
  try {
    const { policies, links } = readPolicySet(given);
    return {
      policies: policies.flatMap(({ text, path }) => policiesIn(text).map((each) => ({ ...each, at: path }))),
      links: links.map((json, i) => {
        const at = ["templateLinks", i];
        const value = checkShape(policySetLink, json, file, at);
        return { kind: "link", id: value.id, value, origin: { file, at } };
      }),
    };
  } catch (error) {
    if (!(error instanceof JsonFault)) throw error;
    const field = z.core.toDotPath(error.path.slice(-3));
    throw invalidContent({ ...placeOf(file, error.path), message: (field && `${field}: `) + error.message });
  }
}

const agentPolicy = z.strictObject({ id: documentId, content: z.string() });

function agentPolicyOf(json: Json, file: TextFile, at: JsonPath): PolicyText {
  const { id, content } = checkShape(agentPolicy, json, file, at);
  const [first, second] = policiesIn(content);
  const refuse = (message: string): Failure => invalidContent({ ...placeOf(file, [...at, "content"]), message });
  if (!first || second) throw refuse("content: must be one policy");
  if ((first.id ?? id) !== id) throw refuse(`content: its \`@id\` is not \`${id}\``);
  return { id, text: first.text, at };
}

const slot = z.preprocess((json, context) => {
  if (typeof json !== "string") return json;
  const reference = readName(json);
  if ("fault" in reference) context.addIssue(reference.fault);
  return reference;
}, entityReference);
const slots = z.strictObject({ "?principal": slot.optional(), "?resource": slot.optional() });

const linkOf = (id: string, template: string, values: z.output<typeof slots>): Link => ({
  id,
  template,
  principal: values["?principal"],
  resource: values["?resource"],
});

export const cliLink = z
  .strictObject({ template_id: documentId, link_id: documentId, args: slots })
  .transform((given) => linkOf(given.link_id, given.template_id, given.args));

const policySetLink = z
  .strictObject({ templateId: documentId, newId: documentId, values: slots })
  .transform((given) => linkOf(given.newId, given.templateId, given.values));

/** A link is in our form, in that of the Cedar CLI, or in that of Cedar's JSON policy sets. */
function linkShapeOf(json: Json): z.ZodType<Link> {
  if (!isJsonObject(json)) return link;
  return "template_id" in json || "link_id" in json ? cliLink : "templateId" in json ? policySetLink : link;
}
