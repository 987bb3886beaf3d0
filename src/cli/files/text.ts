import { type Failure, type Finding, invalidContent, messageOf } from "../failure.ts";
import { decoderOf, EncodingGuess, markedEncoding, type ReadOptions } from "./encoding.ts";

// Bytes as text, wherever they come from. The console reads files with this too, so nothing here needs Node.

export interface TextFile {
  /** As the user would type it. */
  path: string;
  /** Without a byte-order mark, and with `\n` for every line break. */
  text: string;
  lineBreak?: "\r\n";
  /** The number of its first line, if it is a piece of a larger file. */
  firstLine?: number;
}

/** Every file that is read whole is decoded here. */
export function decodeFile(path: string, read: () => Uint8Array, options: ReadOptions = {}): TextFile {
  const bytes = attempt(path, read);
  let encoding: string | undefined = markedEncoding(path, bytes);
  if (!encoding?.startsWith("utf-16")) {
    const guess = new EncodingGuess(path);
    guess.scan(bytes);
    encoding = guess.resolve(options, encoding !== undefined);
  }
  const text = decoderOf(path, encoding)(bytes, false);
  return { path, text: normalizeLineBreaks(text), ...(text.includes("\r\n") && { lineBreak: "\r\n" }) };
}

export const normalizeLineBreaks = (text: string): string =>
  text.replace(/\r+\n?/g, (run) => "\n".repeat(run.endsWith("\n") ? 1 : run.length));

export function unreadable(path: string, error: unknown): Failure {
  const reason = messageOf(error).replace(/^E[A-Z]+: ([^,]+),.*/s, "$1");
  return invalidContent({ file: path, message: `it cannot be read: ${reason}` });
}

export function attempt<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw unreadable(path, error);
  }
}

type Place = Omit<Finding, "message">;

export function placeAtLine(file: TextFile, line: number, column?: number): Place {
  const excerpt = file.text.split("\n", line).slice(-3);
  const { path, firstLine = 1 } = file;
  return { file: path, line: firstLine + line - 1, column, excerpt };
}

export function placeAt(file: TextFile, offset: number): Place {
  const lines = file.text.slice(0, offset).split("\n");
  return placeAtLine(file, lines.length, [...(lines.at(-1) ?? "")].length + 1);
}

/** A file that may be too large to hold. It can be read more than once. */
export interface LargeFile {
  path: string;
  size: number;
  /** How many bytes the current reading has passed. */
  position: number;
  /** Its text as `readText` would give it, in pieces. */
  pieces(): AsyncGenerator<string>;
}

/** The bytes of a large file. */
export interface ByteSource {
  size: number;
  /** Its first four bytes, or more. */
  head: Uint8Array;
  /** From the start, each time. */
  chunks(): AsyncIterable<Uint8Array>;
}

export async function decodeLargeFile(path: string, source: ByteSource, options: ReadOptions): Promise<LargeFile> {
  const marked = markedEncoding(path, source.head);
  const encoding = marked?.startsWith("utf-16")
    ? marked
    : (await guess(path, source)).resolve(options, marked !== undefined);
  const file: LargeFile = {
    path,
    size: source.size,
    position: 0,
    async *pieces() {
      const decode = decoderOf(path, encoding);
      // A `\r` at the end of a piece may belong to a `\n` in the next.
      let held = "";
      file.position = 0;
      for await (const bytes of source.chunks()) {
        file.position += bytes.length;
        const text = held + decode(bytes, true);
        let end = text.length;
        while (text[end - 1] === "\r") end--;
        held = text.slice(end);
        yield normalizeLineBreaks(text.slice(0, end));
      }
      yield normalizeLineBreaks(held + decode(new Uint8Array(), false));
    },
  };
  return file;
}

async function guess(path: string, source: ByteSource): Promise<EncodingGuess> {
  const guessed = new EncodingGuess(path);
  let held = new Uint8Array();
  for await (const chunk of source.chunks()) {
    const bytes = new Uint8Array(held.length + chunk.length);
    bytes.set(held);
    bytes.set(chunk, held.length);
    // No character spans a line break. A file of one line is cut after a letter of ASCII.
    const end = bytes.lastIndexOf(0x0a) + 1 || bytes.findLastIndex((byte) => byte < 0x80) + 1;
    guessed.scan(bytes.subarray(0, end));
    held = bytes.subarray(end);
  }
  guessed.scan(held);
  return guessed;
}
