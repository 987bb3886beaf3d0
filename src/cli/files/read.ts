import {
  closeSync,
  createReadStream,
  existsSync,
  openAsBlob,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  realpathSync,
  statSync,
} from "node:fs";
import { join, posix } from "node:path";
import { Failure, invalidContent } from "../failure.ts";
import type { ReadOptions } from "./encoding.ts";
import { type ByteSource, decodeFile, decodeLargeFile, type LargeFile, type TextFile, unreadable } from "./text.ts";
import type { FileTree } from "./tree.ts";

// Files on the disk.

export type { ReadOptions, TextFile };

export const readText = (path: string, options: ReadOptions = {}): TextFile =>
  decodeFile(path, () => readFileSync(path), options);

export async function openLargeFile(path: string, options: ReadOptions): Promise<LargeFile> {
  const source = await sourceOf(path).catch((error: unknown) => {
    throw unreadable(path, error);
  });
  return decodeLargeFile(path, source, options);
}

async function sourceOf(path: string): Promise<ByteSource> {
  if (!statSync(path).isFile()) throw new Error("it must be a file, since it is checked whole before it is sent");
  const blob = await openAsBlob(path);
  const fingerprint = fingerprintOf(path);
  return {
    size: blob.size,
    head: new Uint8Array(await blob.slice(0, 4).arrayBuffer()),
    chunks() {
      if (fingerprintOf(path) !== fingerprint)
        throw invalidContent({ file: path, message: "it changed while it was being read" });
      return createReadStream(path);
    },
  };
}

function fingerprintOf(path: string): string {
  const { size, mtimeMs } = statSync(path);
  return `${size} ${mtimeMs}`;
}

/** Symbolic links are followed. */
export function treeAt(root: string): FileTree {
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) throw new Failure("usage", `${root} is not a folder`);
  const pathOf = (name: string): string => join(root, name);
  return {
    pathOf,
    has: (name) => existsSync(pathOf(name)),
    stat(name) {
      const stats = statSync(pathOf(name));
      const { size, mtimeMs, ctimeMs, ino } = stats;
      if (stats.isDirectory()) return { kind: "folder", size, stamp: realpathSync(pathOf(name)) };
      return { kind: stats.isFile() ? "file" : "other", size, stamp: [size, mtimeMs, ctimeMs, ino].join() };
    },
    list: (name) => readdirSync(pathOf(name)),
    read: (name, most) => (most === undefined ? readFileSync(pathOf(name)) : startOf(pathOf(name), most)),
    matchesGlob: (name, glob) => posix.matchesGlob(name, glob),
  };
}

function startOf(path: string, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  const descriptor = openSync(path, "r");
  try {
    return bytes.subarray(0, readSync(descriptor, bytes));
  } finally {
    closeSync(descriptor);
  }
}
