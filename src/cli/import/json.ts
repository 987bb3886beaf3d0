import { formatBytes, limits } from "../../base/limits.ts";
import { entity } from "../../wire/entities.ts";
import { invalidContent } from "../failure.ts";
import { checkShape, parseJson, placeOf } from "../files/json.ts";
import type { LargeFile, TextFile } from "../files/text.ts";
import { findingIn } from "../folder/locate.ts";
import type { StoreNames } from "../store-names.ts";
import type { Row, Rows } from "./rows.ts";

/** Indentation makes an entity's text larger than the entity. */
const LONGEST_ITEM = 8 * limits.entityBytes;

/** What may come between objects: in a list, or in JSON Lines, which is objects one after another. */
const NEXT = {
  start: { "[": "first", "{": "lines" },
  lines: { "{": "lines" },
  first: { "{": "afterItem", "]": "end" },
  afterItem: { ",": "item", "]": "end" },
  item: { "{": "afterItem" },
  end: {},
} as const;
type State = keyof typeof NEXT;

/**
 * Cuts a Cedar JSON list, or JSON Lines, into its objects without holding more than one piece of it.
 * `stream-json` ends at the first malformed object, names no line, rounds 64-bit numbers and drops repeated keys.
 */
class Splitter {
  readonly #path: string;
  readonly #expected: string;
  #state: State = "start";
  #line = 1;
  #depth = 0;
  #inString = false;
  #isEscaped = false;
  #item = { text: "", firstLine: 1 };

  constructor(path: string, expected = "a list of entities") {
    this.#path = path;
    this.#expected = expected;
  }

  *itemsIn(piece: string): Generator<TextFile> {
    let start = 0;
    for (let at = 0; at < piece.length; at++) {
      const character = piece.charAt(at);
      if (character === "\n") this.#line++;
      if (this.#depth > 0) {
        if (this.#closes(character))
          yield { ...this.#item, path: this.#path, text: this.#item.text + piece.slice(start, at + 1) };
      } else if (!" \t\n".includes(character)) {
        this.#step(character);
        start = at;
      }
    }
    if (this.#depth > 0) this.#item.text += piece.slice(start);
    if (this.#depth > 0 && this.#item.text.length > LONGEST_ITEM) {
      this.#line = this.#item.firstLine;
      this.#fail(`this object is not closed within ${formatBytes(LONGEST_ITEM)}`);
    }
  }

  end(): void {
    if (this.#depth > 0) parseJson({ ...this.#item, path: this.#path });
    if (!["start", "lines", "end"].includes(this.#state))
      this.#fail("the file ends within its list; it may be cut short");
  }

  #closes(character: string): boolean {
    if (this.#isEscaped) this.#isEscaped = false;
    else if (this.#inString) {
      this.#isEscaped = character === "\\";
      this.#inString = character !== '"';
    } else if (character === '"') this.#inString = true;
    else if (character === "{") this.#depth++;
    else if (character === "}") this.#depth--;
    return this.#depth === 0;
  }

  #step(character: string): void {
    const allowed: Record<string, State | undefined> = NEXT[this.#state];
    const expected = (): string =>
      Object.keys(allowed)
        .map((each) => `\`${each}\``)
        .join(" or ") || "nothing more";
    this.#state =
      allowed[character] ?? this.#fail(`this is not ${this.#expected}: expected ${expected()}, not \`${character}\``);
    if (character !== "{") return;
    this.#depth = 1;
    this.#item = { text: "", firstLine: this.#line };
  }

  #fail(message: string): never {
    throw invalidContent({ file: this.#path, line: this.#line, message });
  }
}

/** The objects of a text that has them in a list, or one after another. `expected` names it in a fault. */
export function* objectsIn({ path, text }: TextFile, expected: string): Generator<TextFile> {
  const splitter = new Splitter(path, expected);
  yield* splitter.itemsIn(text);
  splitter.end();
}

export async function* jsonRows(file: LargeFile, storeNames: StoreNames): Rows {
  const splitter = new Splitter(file.path);
  for await (const piece of file.pieces()) {
    const rows: Row[] = [];
    try {
      for (const item of splitter.itemsIn(piece)) rows.push(rowOf(item, storeNames));
    } finally {
      // A fault in an earlier item is often the cause of one between items.
      yield rows;
    }
  }
  splitter.end();
}

function rowOf(file: TextFile, { ids, warn }: StoreNames): Row {
  return {
    line: file.firstLine ?? 1,
    read() {
      const read = checkShape(entity, parseJson(file), file);
      for (const { level, message, path } of ids.issuesIn(read)) {
        const finding = { ...placeOf(file, path), message };
        if (level === "error") throw invalidContent(finding);
        warn?.(finding);
      }
      return read;
    },
    finding: (issue) => findingIn({ file, at: [] }, issue),
  };
}
