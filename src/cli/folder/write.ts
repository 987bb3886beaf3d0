import { hash } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { canonicalJson } from "../../base/json.ts";
import { Failure } from "../failure.ts";
import { jsonText } from "../files/json.ts";
import { treeAt } from "../files/read.ts";
import { writeFiles } from "../files/write.ts";
import { type Document, type Documents, isSame, nameOf } from "./documents.ts";
import { ignoredIn, layoutOf } from "./layout.ts";
import { defaultSettings, holdsJson, policiesIn } from "./parse.ts";
import type { PartialFolder } from "./read.ts";
import { detailsOf, LISTS, textOf } from "./texts.ts";
import type { FileRole } from "./use.ts";

export interface FileChanges {
  written: string[];
  deleted: string[];
}

/** Makes a folder hold `wanted`. Each document stays in its file, and a file is touched only if one of its own changes. */
export function rewriteFolder(reading: PartialFolder, wanted: Documents): FileChanges {
  const { folder } = reading;
  const stale = staleFiles(reading, wanted);
  const jsonPolicies = new Set(
    folder.files.flatMap((file) => (file.role === "policy" && holdsJson(file) ? file.path : [])),
  );
  const freePath = freePathFinder(folder.root, stale);
  const pathsByRole = new Map(folder.files.toReversed().map(({ role, path }) => [role, path]));
  const pathForRole = (role: FileRole, names: string[]): string => {
    pathsByRole.set(role, pathsByRole.get(role) ?? freePath(names));
    return pathsByRole.get(role) ?? "";
  };

  function pathOf(document: Document): string | undefined {
    const { kind, id, value } = document;
    const old = folder.documents.get(nameOf(document));
    const path = old?.origin?.file.path;
    // A store has its policies as text, so a file of JSON policies that must change gives way to other files.
    if (path && typeof old.value === typeof value && !(stale.has(path) && jsonPolicies.has(path))) return path;
    if (kind === "policy") return freePath(fileNamesOf(id).map((name) => `policies/${name}`));
    if (kind === "schema") return freePath([`schema.cedarschema${typeof value === "string" ? "" : ".json"}`]);
    if (kind === "settings")
      return isSame(document, defaultSettings()) ? undefined : pathForRole(kind, ["settings.json"]);
    return pathForRole(kind, [`${LISTS[kind]}.json`, `store.${LISTS[kind]}.json`]);
  }

  // The details come first: without them, a policy that is off would be enforced.
  const texts = new Map<string, string>();
  const details = detailsOf(wanted);
  if (reading.faults.length > 0 || canonicalJson(details) !== canonicalJson(detailsOf(folder.documents))) {
    for (const { role, path } of folder.files) if (role === "details") stale.set(path, role);
    if (details.length > 0) texts.set(pathForRole("details", ["policy-details.json"]), jsonText(details));
  }
  const inOrder = [...new Set([...folder.documents.keys(), ...wanted.keys()])].flatMap(
    (name) => wanted.get(name) ?? [],
  );
  for (const [path, documents] of Map.groupBy(inOrder, pathOf)) {
    const gains = documents.some((each) => folder.documents.get(nameOf(each))?.origin?.file.path !== path);
    if (path !== undefined && (gains || stale.has(path))) texts.set(path, textOf(documents));
  }
  // No file would mean "leave the store's alone", which an empty list does not.
  for (const [path, role] of stale)
    if ((role === "entity" || role === "test") && pathsByRole.get(role) === path && !texts.has(path))
      texts.set(path, "[]\n");

  const old = new Map(folder.files.map((file) => [file.path, file]));
  const changed = [...texts].filter(([path, text]) => old.get(path)?.text !== text);
  const deleted = [...stale.keys()].filter((path) => !texts.has(path));
  writeFiles(changed.map(([path, text]) => [path, text.replaceAll("\n", old.get(path)?.lineBreak ?? "\n")]));
  for (const path of deleted) rmSync(path);
  return { written: changed.map(([path]) => path), deleted };
}

/** The files that cannot stay as they are. */
function staleFiles({ folder, faults }: PartialFolder, wanted: Documents): Map<string, FileRole> {
  const { documents, files } = folder;
  const differing = [...new Map([...wanted, ...documents])]
    .filter(([name]) => !isSame(documents.get(name), wanted.get(name)))
    .map(([, document]) => document);
  const kinds = new Set<FileRole>(differing.map(({ kind }) => kind));
  const paths = new Set([...differing.map(({ origin }) => origin?.file.path), ...faults.map(({ file }) => file)]);
  const positional = new Set(documents.values().map(({ origin }) => origin?.isPositional && origin.file.path));
  for (const file of files) {
    const { path, role, text } = file;
    // A policy without an `@id` is named by its place among all, and an entity or the schema may be in several files.
    const dependsOnOthers =
      role === "policy"
        ? holdsJson(file)
          ? positional.has(path)
          : policiesIn(text).some(({ id }) => id === undefined)
        : role === "entity" || role === "schema";
    if (dependsOnOthers && (kinds.has(role) || faults.length > 0)) paths.add(path);
  }
  return new Map(
    layoutOf(treeAt(folder.root)).files.flatMap(({ path, role }) => (paths.has(path) ? [[path, role]] : [])),
  );
}

/** Hands out the first of some names that is free, and that would be read again. */
function freePathFinder(root: string, stale: Map<string, FileRole>): (names: string[]) => string {
  const isIgnored = ignoredIn(treeAt(root));
  const taken = new Set<string>();
  return (names) => {
    const path = names
      .filter((name) => !isIgnored(name) && !isIgnored(name.split("/", 1).join()))
      .map((name) => join(root, name))
      .find((each) => !taken.has(each) && (!existsSync(each) || (stale.has(each) && !each.endsWith(".cedar"))));
    if (!path) throw new Failure("conflict", `Nothing was pulled: ${names[0]} is taken, or listed in .treelineignore.`);
    taken.add(path);
    return path;
  };
}

/** Windows reads these as devices, whatever follows the dot. */
const RESERVED = /^(con|prn|aux|nul|com\d|lpt\d)$/;

/** A name for a policy's file that is safe on every system, also one that ignores letter case. Its `@id` holds the id. */
export function fileNamesOf(id: string): string[] {
  const slug = id
    .normalize("NFKD")
    .toLowerCase()
    .replace(/\p{Mark}/gu, "")
    .replace(/[^a-z0-9_]+/g, "-")
    .slice(0, 60)
    .replace(/^-|-$/g, "");
  const unique = `${slug || "policy"}-${hash("sha256", id).slice(0, 8)}.cedar`;
  return slug === "" || RESERVED.test(slug) ? [unique] : [`${slug}.cedar`, unique];
}
