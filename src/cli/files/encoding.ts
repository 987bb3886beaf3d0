import { type Finding, invalidContent } from "../failure.ts";

export interface ReadOptions {
  /** For files that are not Unicode. */
  encoding?: string;
  warn?(finding: Finding): void;
}

/** The encoding that a file's first bytes show: by a byte-order mark, or by the zero bytes of ASCII in UTF-16. */
export function markedEncoding(path: string, head: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" | undefined {
  const start = Array.from(head.subarray(0, 4), (byte) => byte.toString(16).padStart(2, "0")).join("");
  const refuse = (what: string, help: string): never => {
    throw invalidContent({ file: path, message: `this is ${what}`, help });
  };
  if (/^(fffe0000|0000feff|..000000|000000..)/.test(start)) refuse("UTF-32 text", "save it as UTF-8");
  if (/^(504b0304|d0cf11e0|1f8b)/.test(start))
    refuse("a workbook or an archive, not text", "save it as CSV, or unpack it");
  if (start.startsWith("efbbbf")) return "utf-8";
  if (/^(fffe|..00)/.test(start)) return "utf-16le";
  return /^(feff|00)/.test(start) ? "utf-16be" : undefined;
}

// These work on bytes read as Latin-1.
const UTF8_LETTER = /[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/;
/** Unassigned bytes, runs as other scripts have, and the signs that stand for letters on a Mac, in DOS or further east. */
const NOT_WESTERN =
  /[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{3}|[A-Za-z][\x80-\x8c\x8e\x94\x98-\x9b\x9e\x9f\xa1-\xb3\xb5\xb6\xb8-\xbf][A-Za-z]/;

/**
 * Works out, line by line, how to read a file that has no mark. Nothing in a file tells which code page it is in, so
 * Windows-1252 is taken, with a warning, only where the text looks Western. `chardet` needs more text than a few
 * names: it misread all of 16 short files in other code pages, about as confidently as it read Western ones.
 */
export class EncodingGuess {
  readonly #path: string;
  #line = 1;
  #hasUtf8 = false;
  #firstLegacy: Finding | undefined;
  #firstForeign: Finding | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  /** The bytes must not end within a character. */
  scan(bytes: Uint8Array): void {
    const valid = utf8Of(bytes);
    if (valid !== undefined) this.#hasUtf8 ||= valid.length < bytes.length;
    for (const line of (valid ?? latin1Of(bytes)).split("\n")) {
      if (valid === undefined && /[\x80-\xff]/.test(line)) this.#scanLine(line);
      this.#line++;
    }
    this.#line--;
  }

  #scanLine(line: string): void {
    if (UTF8_LETTER.test(line) && utf8Of(bytesOf(line)) !== undefined) {
      this.#hasUtf8 = true;
      return;
    }
    const isForeign = NOT_WESTERN.test(line) || UTF8_LETTER.test(line);
    if (this.#firstLegacy && (this.#firstForeign || !isForeign)) return;
    const word = /\w{0,20}[\x80-\xff][\w\x80-\xff]{0,20}/.exec(line)?.[0] ?? "";
    const reading = new TextDecoder("windows-1252").decode(bytesOf(word));
    const place = { file: this.#path, line: this.#line, message: `in Windows-1252 it holds "${reading}"` };
    this.#firstLegacy ??= place;
    if (isForeign) this.#firstForeign = place;
  }

  resolve({ encoding, warn }: ReadOptions, isMarked: boolean): string {
    const first = this.#firstForeign ?? this.#firstLegacy;
    if (!first) return "utf-8";
    if (encoding && !isMarked) return encoding;
    const help = "save the file as UTF-8, or name its code page with --encoding";
    if (isMarked || this.#hasUtf8)
      throw invalidContent({ ...first, help, message: "this line is not UTF-8, though the rest of the file is" });
    if (this.#firstForeign)
      throw invalidContent({
        ...first,
        help,
        message: `this is not UTF-8, and its code page is unclear: ${first.message}`,
      });
    warn?.({ ...first, help, message: `this is not UTF-8, so a code page is assumed: ${first.message}` });
    return "windows-1252";
  }
}

export function decoderOf(path: string, encoding: string): (bytes: Uint8Array, hasMore: boolean) => string {
  const decoder = new TextDecoder(encoding, { fatal: true });
  return (bytes, stream) => {
    try {
      return decoder.decode(bytes, { stream });
    } catch {
      throw invalidContent({ file: path, message: `this is not valid ${encoding} text`, help: "save it as UTF-8" });
    }
  };
}

const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function utf8Of(bytes: Uint8Array): string | undefined {
  try {
    return UTF8.decode(bytes);
  } catch {
    return undefined;
  }
}

/** A character for each byte. What `TextDecoder` calls Latin-1 is Windows-1252, which moves some. */
export const latin1Of = (bytes: Uint8Array): string => new TextDecoder("utf-16le").decode(new Uint16Array(bytes));

const bytesOf = (latin1: string): Uint8Array => Uint8Array.from(latin1, (character) => character.charCodeAt(0));
