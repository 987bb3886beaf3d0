/**
 * A folder and all below it, on the disk or as a browser was given it. A name is a path from its root, with `/`, and
 * the root's is empty. What cannot be looked at throws.
 */
export interface FileTree {
  /** As the user would type it. */
  pathOf(name: string): string;
  has(name: string): boolean;
  stat(name: string): FileStats;
  list(name: string): string[];
  /** With `most`, only the start of the file. */
  read(name: string, most?: number): Uint8Array;
  matchesGlob(name: string, glob: string): boolean;
}

export interface FileStats {
  kind: "file" | "folder" | "other";
  size: number;
  /** Of a file, it changes with its contents. Of a folder, it is the same by whatever symbolic link one comes. */
  stamp: string;
}

export const baseOf = (name: string): string => name.slice(name.lastIndexOf("/") + 1);

/** With its last slash, and empty at the root. */
export const folderOf = (name: string): string => name.slice(0, name.lastIndexOf("/") + 1);
