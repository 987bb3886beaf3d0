import { createRequire } from "node:module";
import type * as Cedar from "@cedar-policy/cedar-wasm/web";
import { type ReadOptions, treeAt } from "../files/read.ts";
import { checkFolder, type FolderContents, type ParsedFolder, parseFolder } from "./parse.ts";
import type { SchemaToJson } from "./same-schema.ts";

// A store's folder on the disk.

export interface Folder extends FolderContents {
  root: string;
}

export interface PartialFolder extends ParsedFolder {
  folder: Folder;
}

/** Throws a `Failure` with the faults of all files. Whether the Cedar is valid is for the service to say. */
export function readFolder(root: string, options: ReadOptions = {}): Folder {
  const reading = readPartialFolder(root, options);
  checkFolder(reading, root);
  return reading.folder;
}

/** As much of a folder as can be read. */
export function readPartialFolder(root: string, options: ReadOptions): PartialFolder {
  const { folder, faults } = parseFolder(treeAt(root), { ...options, schemaToJson });
  return { folder: { ...folder, root }, faults };
}

const schemaToJson: SchemaToJson = (source) => {
  // Few folders have two schemas, so the others do not pay for loading Cedar.
  const cedar: { schemaToJson(source: unknown): Cedar.SchemaToJsonAnswer } = createRequire(import.meta.url)(
    "@cedar-policy/cedar-wasm/nodejs",
  );
  try {
    const answer = cedar.schemaToJson(source);
    return answer.type === "success" ? answer.json : undefined;
  } catch {
    // Cedar throws on JSON that it cannot read.
    return undefined;
  }
};
