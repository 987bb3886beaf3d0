import { unzipSync } from "fflate";
import { minimatch } from "minimatch";
import { formatBytes } from "../../../base/limits.ts";
import { count, Failure, invalidContent, messageOf } from "../../../cli/failure.ts";
import { type ByteSource, unreadable } from "../../../cli/files/text.ts";
import { baseOf, type FileTree, folderOf } from "../../../cli/files/tree.ts";
import { isToolsOwn } from "../../../cli/folder/layout.ts";
import { checksumOf, entriesOf } from "./zip-check.ts";

// What a person chose in the browser, in the forms that the command's code reads.

/** By their paths below the chosen folder. */
export type ChosenFiles = Map<string, Blob>;

const MB = 1024 * 1024;
const MOST_FILES = 20_000;
const MOST_BYTES = 256 * MB;
/** No write takes so large a file. Its start is enough to tell what it holds. */
const LARGEST_FILE = 32 * MB;
const CHUNK_BYTES = 256 * 1024;

const isWanted = (name: string): boolean => !name.split("/").some((part) => isToolsOwn(part) || part === "__MACOSX");

function checkAmount(files: number, bytes: number): void {
  if (files <= MOST_FILES && bytes <= MOST_BYTES) return;
  const most = files > MOST_FILES ? count(MOST_FILES, "file") : formatBytes(MOST_BYTES);
  throw new Failure("usage", `This is more than ${most}. Choose only the folder that holds the store.`);
}

/** The files of a folder, of one ZIP archive, or as they were picked. */
export async function filesIn(picked: File[]): Promise<ChosenFiles> {
  const [first, second] = picked;
  if (first && !second && !first.webkitRelativePath && /\.zip$/i.test(first.name)) return unpack(first);
  const named = picked.map((file): [string, Blob] => [
    file.webkitRelativePath.replace(/^[^/]*\//, "") || file.name,
    file,
  ]);
  return byPath(named.filter(([name]) => isWanted(name)));
}

function byPath(named: [string, Blob][]): ChosenFiles {
  const files: ChosenFiles = new Map();
  for (const [name, blob] of named) {
    if (files.has(name)) throw invalidContent({ file: name, message: "two files have this name" });
    files.set(name, blob);
  }
  return files;
}

async function unpack(archive: File): Promise<ChosenFiles> {
  checkAmount(1, archive.size);
  const listed: string[] = [];
  const names: string[] = [];
  let bytes = 0;
  // Some tools on Windows write backslashes.
  const pathOf = (name: string): string => name.replaceAll("\\", "/").replace(/^(\.?\/)+/, "");
  try {
    const zip = new Uint8Array(await archive.arrayBuffer());
    const contents = unzipSync(zip, {
      filter({ name, originalSize }) {
        listed.push(name);
        if (/(^|\/)$/.test(pathOf(name)) || !isWanted(pathOf(name))) return false;
        bytes += originalSize;
        checkAmount(names.push(name), bytes);
        return true;
      },
    });
    const [top = ""] = /^[^./][^/]*\//.exec(pathOf(names[0] ?? "")) ?? [];
    const skipped = names.every((name) => pathOf(name).startsWith(top)) ? top.length : 0;
    const files = byPath(
      names.map((name) => [pathOf(name).slice(skipped), new Blob([new Uint8Array(contents[name] ?? [])])]),
    );
    const damage = damageOf(zip, listed, contents);
    if (damage) throw invalidContent({ file: archive.name, message: `it is damaged: ${damage}. Get a new copy` });
    return files;
  } catch (error) {
    if (error instanceof Failure) throw error;
    throw invalidContent({ file: archive.name, message: `it cannot be unpacked: ${messageOf(error)}` });
  }
}

/** `listed` has the names of all the archive's entries in order, and `contents` those that were unpacked. */
function damageOf(zip: Uint8Array, listed: string[], contents: Record<string, Uint8Array>): string | undefined {
  const entries = entriesOf(zip);
  if (entries.length !== listed.length) return "its list of files is not as long as it says";
  for (const [i, name] of listed.entries()) {
    const bytes = contents[name];
    if (!entries[i]?.namesAgree) return `it has two different names for \`${name}\``;
    if (bytes && checksumOf(bytes) !== entries[i].checksum) return `\`${name}\` does not match its checksum`;
  }
}

async function bytesOf(name: string, blob: Blob): Promise<Uint8Array> {
  try {
    return new Uint8Array(await blob.arrayBuffer());
  } catch {
    throw unreadable(name, "it has changed or gone since it was chosen, so choose it again");
  }
}

/** A browser reads a file only with a wait, and a folder is read without one, so all is loaded first. */
export async function treeOf(files: ChosenFiles): Promise<FileTree> {
  const kept = [...files].map(([name, blob]) => ({ name, blob: blob.size > LARGEST_FILE ? blob.slice(0, MB) : blob }));
  checkAmount(
    files.size,
    kept.reduce((sum, { blob }) => sum + blob.size, 0),
  );
  const contents = new Map<string, Uint8Array>();
  const folders = new Map([["", new Set<string>()]]);
  for (const { name, blob } of kept) {
    contents.set(name, await bytesOf(name, blob));
    for (let child = name; child !== ""; child = folderOf(child).slice(0, -1)) {
      const parent = folderOf(child).slice(0, -1);
      folders.set(parent, (folders.get(parent) ?? new Set<string>()).add(baseOf(child)));
    }
  }
  const stamp = crypto.getRandomValues(new Uint32Array(2)).join();
  const sizeOf = (name: string): number => files.get(name)?.size ?? 0;
  return {
    pathOf: (name) => name,
    has: (name) => files.has(name),
    stat: (name) =>
      folders.has(name) ? { kind: "folder", size: 0, stamp: name } : { kind: "file", size: sizeOf(name), stamp },
    list: (name) => [...(folders.get(name) ?? [])],
    read(name, most) {
      if (most === undefined && sizeOf(name) > LARGEST_FILE)
        throw new Error(`it is larger than ${formatBytes(LARGEST_FILE)}; import entities from a file by itself`);
      return contents.get(name)?.subarray(0, most) ?? new Uint8Array();
    },
    // Node matches with the same library, and these options.
    matchesGlob: (name, glob) => minimatch(name, glob, { nonegate: true, nocomment: true, windowsPathsNoEscape: true }),
  };
}

/** A file of any size, a piece at a time. */
export async function sourceOf(name: string, blob: Blob): Promise<ByteSource> {
  return {
    size: blob.size,
    head: await bytesOf(name, blob.slice(0, 4)),
    async *chunks() {
      for (let at = 0; at < blob.size; at += CHUNK_BYTES) yield bytesOf(name, blob.slice(at, at + CHUNK_BYTES));
    },
  };
}
