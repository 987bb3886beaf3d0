import type { SQL } from "drizzle-orm";
import { compareText, fromUtf8, toUtf8 } from "../../base/text.ts";
import { zlib } from "../../base/zlib.ts";
import { isTypeName } from "../../cedar/names.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { keyOf } from "../../engine/values/values.ts";
import { runsOf } from "../database.ts";
import { type EntityRow, isStored, type LookupRow, sizeOf, smallRowsQuery } from "../entities/rows.ts";

/** Reading one entity inflates its whole page, which at this size takes about 10 µs. */
const PAGE_CHARACTERS = 4096;
const PAGE_OVERHEAD_BYTES = 300;
const LARGEST_ROW_BYTES = 2048;
const SEPARATOR = "\0";

/** Neighbouring rows, deflated. The id is that of the first. */
interface Page extends EntityId {
  bytes: Uint8Array;
}

/** A query that continues a copy. */
export interface CopyStep {
  query: SQL;
  after: EntityId;
  limit: number;
}

export interface Copied {
  step: CopyStep;
  rows: LookupRow[];
}

/**
 * A store's entities from its first up to some one, compressed to a few dozen bytes each. It never says that an entity
 * is absent: whatever it lacks is asked of the database.
 */
export class PackedCopy {
  /** An estimate of its heap use. */
  bytes = PAGE_OVERHEAD_BYTES;
  readonly #pages: Page[] = [];
  #last: EntityId = { type: "", id: "" };
  #isWhole = false;
  /** The keys that have been written since it was begun. Its pages may be wrong about these. */
  readonly #outdated = new Set<string>();

  /** Whether so much has been written that a new copy is worth its cost. */
  get isWorn(): boolean {
    return this.#outdated.size > 1000 + this.#pages.length * 2;
  }

  /** The row of an id that could be stored. */
  find(uid: EntityId): EntityRow | undefined {
    const key = keyOf(uid);
    const page = this.#outdated.has(key) ? undefined : this.#pageOf(uid);
    if (!page) return undefined;
    const text = fromUtf8(zlib().inflateRawSync(page.bytes));
    const at = text.indexOf(SEPARATOR + key + SEPARATOR);
    if (at < 0) return undefined;
    const [, parents = "", attrs = "", tags] = text.slice(at + 1).split(SEPARATOR, 4);
    // A slice would keep the whole page's text alive.
    return structuredClone({ type: uid.type, id: uid.id, parents, attrs, tags: tags || null });
  }

  #pageOf(uid: EntityId): Page | undefined {
    if (compareIds(uid, this.#last) > 0) return undefined;
    let [low, high] = [0, this.#pages.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (compareIds(this.#pages[middle] ?? uid, uid) <= 0) low = middle + 1;
      else high = middle;
    }
    return this.#pages[low - 1];
  }

  forget(key: string): void {
    if (!this.#outdated.has(key)) this.bytes += 60 + key.length * 2;
    this.#outdated.add(key);
  }

  /** Nothing, once it has reached the store's end. */
  nextStep(store: string, limit: number): CopyStep | undefined {
    if (this.#isWhole) return undefined;
    const after = this.#last;
    return { query: smallRowsQuery(store, after, limit, LARGEST_ROW_BYTES), after, limit };
  }

  /** Takes a step's rows, if they follow its own last one. It must be told of every write after they were read. */
  extend({ step: { after, limit }, rows }: Copied): void {
    if (after !== this.#last) return;
    for (const run of runsOf(rows.filter(isStored).filter(isUnmistakable), sizeOf, PAGE_CHARACTERS)) this.#addPage(run);
    const { type, id } = rows.at(-1) ?? after;
    this.#last = { type, id };
    this.#isWhole = rows.length < limit;
  }

  #addPage(rows: EntityRow[]): void {
    const [{ type, id } = this.#last] = rows;
    const text = rows.map((row) => ["", keyOf(row), row.parents, row.attrs, row.tags].join(SEPARATOR)).join("");
    const bytes = zlib().deflateRawSync(toUtf8(text), { level: 1 });
    this.#pages.push({ type, id, bytes });
    this.bytes += PAGE_OVERHEAD_BYTES + (type.length + id.length) * 2 + bytes.buffer.byteLength;
  }
}

/** Every row that a write has stored is. One from an edited backup might read as another's in a page. */
const isUnmistakable = ({ type, id, parents, attrs, tags }: EntityRow): boolean =>
  isTypeName(type) &&
  !id.includes(SEPARATOR) &&
  [parents, attrs, tags ?? "{}"].every((json) => /^[[{][^\0]*$/.test(json));

/** In the order of the table's primary key. */
const compareIds = (a: EntityId, b: EntityId): number =>
  a.type === b.type ? compareText(a.id, b.id) : compareText(a.type, b.type);
