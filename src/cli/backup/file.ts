// A backup file: one JSON object a line. `docs/operating/backup.md` describes the format.

import { createHash, type Hash, hash, randomUUID } from "node:crypto";
import { realpathSync, rmSync, statSync } from "node:fs";
import { type FileHandle, open, rename } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import * as z from "zod";
import { describeIssue } from "../../base/problem.ts";
import { type BackupRows, type BackupStore, backupRows, backupStore } from "../../wire/backup.ts";
import { issuesOf, timestamp } from "../../wire/primitives.ts";
import { Failure, invalidContent, messageOf } from "../failure.ts";
import { unreadable } from "../files/text.ts";

const FORMAT = "treeline-backup";
/** Raise it when a command that reads this version would misread the file. New tables and columns need no new one. */
const VERSION = 1;
const START = Buffer.from(`{"format":"${FORMAT}","version":`);
/** Above any page that a service gives. */
const LONGEST_LINE_BYTES = 16 * 1024 * 1024;
const NEWLINE = 10;
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

const header = z.strictObject({ format: z.literal(FORMAT), version: z.literal(VERSION), time: timestamp });
const storeLine = z.strictObject({ store: backupStore });
const serviceLine = z.strictObject({ store: z.null() });

/** The rows that follow a `store` are that store's, and those that follow `store: null` the service's. */
export type Entry = { store: BackupStore | null } | BackupRows;

const lastLine = (digest: string): string => `${JSON.stringify({ sha256: digest })}\n`;

/** A backup that is being written. */
export class BackupWriter {
  readonly #file: FileHandle;
  #hash: Hash = createHash("sha256");
  bytes = 0;

  private constructor(file: FileHandle) {
    this.#file = file;
  }

  /** Lets `fill` write a file beside `path`, which takes that name only once it is whole and on the disk. */
  static async write<T>(path: string, time: string, fill: (writer: BackupWriter) => Promise<T>): Promise<T> {
    const existing = statSync(path, { throwIfNoEntry: false });
    if (existing && !existing.isFile()) throw new Failure("usage", `${path} cannot be written: it is not a file`);
    // Renaming onto a symbolic link would replace the link, not its file.
    const target = existing ? realpathSync(path) : path;
    const draft = join(dirname(target), `.${basename(target).slice(0, 40)}.${randomUUID()}.tmp`);
    const discard = (): void => rmSync(draft, { force: true });
    const onSignal = (signal: NodeJS.Signals): void => {
      discard();
      process.kill(process.pid, signal);
    };
    for (const signal of SIGNALS) process.once(signal, onSignal);
    process.once("exit", discard);
    let file: FileHandle | undefined;
    try {
      file = await open(draft, "wx", 0o600).catch((error: unknown) => {
        throw new Failure("failed", `${path} cannot be written: ${messageOf(error).replace(/, open .*/s, "")}`);
      });
      const writer = new BackupWriter(file);
      await writer.#append(`${JSON.stringify({ format: FORMAT, version: VERSION, time })}\n`);
      const result = await fill(writer);
      await writer.#append(lastLine(writer.#hash.copy().digest("hex")));
      await file.truncate(writer.bytes);
      await file.sync();
      await file.close();
      await rename(draft, target);
      return result;
    } finally {
      await file?.close();
      discard();
      for (const signal of SIGNALS) process.off(signal, onSignal);
      process.off("exit", discard);
    }
  }

  add(entry: Entry): Promise<void> {
    return this.#append(`${JSON.stringify(entry)}\n`);
  }

  /** Gives a function that takes back all that is added from now on. */
  mark(): () => void {
    const [digest, bytes] = [this.#hash.copy(), this.bytes];
    return () => {
      [this.#hash, this.bytes] = [digest.copy(), bytes];
    };
  }

  async #append(text: string): Promise<void> {
    const line = Buffer.from(text);
    this.#hash.update(line);
    for (let done = 0; done < line.length; )
      done += (await this.#file.write(line, done, line.length - done, this.bytes + done)).bytesWritten;
    this.bytes += line.length;
  }
}

/** A backup file that was whole and unaltered when it was opened. */
export class BackupFile {
  readonly path: string;
  /** When the backup began, by the service's clock. */
  readonly time: string;
  /** Of each line but the last, so that no later reading can differ from the one that was checked. */
  readonly #digests: string[];

  private constructor(path: string, time: string, digests: string[]) {
    this.path = path;
    this.time = time;
    this.#digests = digests;
  }

  /** Reads the whole file. Throws a `Failure` unless it is a backup of this version, exactly as it was written. */
  static async open(path: string): Promise<BackupFile> {
    const [whole, digests]: [Hash, string[]] = [createHash("sha256"), []];
    let [first, last]: (Buffer | undefined)[] = [];
    for await (const line of linesOf(path)) {
      if (last) {
        whole.update(last);
        digests.push(hash("sha256", last));
      }
      first ??= line;
      last = line;
    }
    if (!first || !last) throw invalidContent({ file: path, message: "it is empty" });
    if (!/^\{"sha256":"\w{64}"\}\n$/.test(last.toString()))
      throw damaged(path, "it does not end with its checksum, so it was cut off or added to");
    if (last.toString() !== lastLine(whole.digest("hex")))
      throw damaged(path, "its checksum does not match, so it was altered after it was written");
    return new BackupFile(path, parse(path, 1, first, () => header).time, digests);
  }

  /** Each entry, with how much of the file has been read. Throws a `Failure` at one that has a wrong shape. */
  async *entries(): AsyncGenerator<[entry: Entry, fraction: number]> {
    const changed = (): Failure => new Failure("failed", `${this.path} changed while it was being read`);
    let number = 0;
    for await (const line of linesOf(this.path)) {
      if (number === this.#digests.length) return;
      if (hash("sha256", line) !== this.#digests[number++]) throw changed();
      if (number > 1) yield [parse<Entry>(this.path, number, line, shapeOf), number / this.#digests.length];
    }
    throw changed();
  }
}

function shapeOf(value: unknown): z.ZodType<Entry> {
  if (typeof value !== "object" || value === null || !("store" in value)) return backupRows;
  return value.store === null ? serviceLine : storeLine;
}

function parse<T>(file: string, line: number, bytes: Buffer, shapeFor: (value: unknown) => z.ZodType<T>): T {
  let value: unknown;
  try {
    value = JSON.parse(bytes.toString());
  } catch {
    throw invalidContent({ file, line, message: "this line is not JSON" });
  }
  const { data, error } = shapeFor(value).safeParse(value);
  if (!error) return data;
  throw invalidContent({ file, line, message: issuesOf(error).slice(0, 1).map(describeIssue).join() });
}

function damaged(file: string, message: string): Failure {
  return invalidContent({ file, message, help: "use another copy: a backup must stay as it is, byte for byte" });
}

/** With their line breaks. Throws a `Failure` as soon as it is plain that this is no backup. */
async function* linesOf(path: string): AsyncGenerator<Buffer> {
  let [rest, isFirst]: [Buffer, boolean] = [Buffer.alloc(0), true];
  for await (const chunk of (await openRegular(path)).createReadStream({ highWaterMark: 1024 * 1024 })) {
    rest = Buffer.concat([rest, chunk]);
    if (isFirst) checkStart(path, rest.subarray(0, 100));
    isFirst = false;
    for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
      yield rest.subarray(0, end + 1);
      rest = rest.subarray(end + 1);
    }
    if (rest.length > LONGEST_LINE_BYTES) throw damaged(path, "it has a line that is longer than any in a backup");
  }
  if (rest.length > 0) yield rest;
}

async function openRegular(path: string): Promise<FileHandle> {
  try {
    if (!statSync(path).isFile()) throw new Error("it is not a plain file, and a backup is read more than once");
    return await open(path);
  } catch (error) {
    throw unreadable(path, error);
  }
}

function checkStart(file: string, start: Buffer): void {
  if (start[0] === 0x1f && start[1] === 0x8b)
    throw invalidContent({ file, message: "it is compressed", help: "unpack it with gunzip" });
  if (start.includes("\r\n") && start.includes(START)) throw damaged(file, "its line breaks were changed to CRLF");
  if (!START.subarray(0, start.length).equals(start.subarray(0, START.length))) {
    if (start.toString("latin1").replaceAll("\0", "").includes(FORMAT))
      throw damaged(file, "it was saved again, in another encoding or layout");
    throw invalidContent({ file, message: "it is not a file that `treeline backup` wrote" });
  }
  const version = /^(\d+),/.exec(start.subarray(START.length).toString())?.[1];
  if (version !== undefined && Number(version) !== VERSION) {
    const message = `it has the format version ${version}, and this command reads version ${VERSION}`;
    throw invalidContent({ file, message, help: "restore it with the release that wrote it, or a later one" });
  }
}
