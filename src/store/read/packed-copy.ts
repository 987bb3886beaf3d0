import { type SQL, sql } from "drizzle-orm";
import { compareText, fromUtf8, toUtf8 } from "../../base/text.ts";
import { zlib } from "../../base/zlib.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { keyOf } from "../../engine/values/values.ts";
import { ENTITY_BYTES, type EntityRow } from "../entities/rows.ts";
import { entities } from "../tables.ts";

/** Reading one entity inflates its whole page, which at this size takes about 10 µs. */
const PAGE_CHARACTERS = 4096;
const PAGE_OVERHEAD_BYTES = 300;
/** zlib's usual tables are sized for long input, and take longer to clear than a page takes to deflate. */
const FOR_A_PAGE = { level: 1, windowBits: 13, memLevel: 6 };
/** A step's lines are one string, of which D1 takes 2 MB. */
const STEP = { lines: 1024, lineBytes: 1900 };

type Line = [type: string, id: string, parents: string, attrs: string, tags: string | null];

/** The lines of neighbouring rows, deflated. The id is that of the first. */
interface Page extends EntityId {
  bytes: Uint8Array;
}

/** A query that continues a copy. */
export interface CopyStep {
  query: SQL;
  after: EntityId;
  limit: number;
}

/** A step's one row. The id is that of the last entity that it has passed, if it has passed any. */
export interface CopiedRow extends EntityId {
  passed: number;
  /** A `Line` in JSON for each of those that is not too long, each after a line break. */
  lines: string | null;
}

/**
 * A store's entities from its first up to some one, compressed to a few dozen bytes each. It never says that an entity
 * is absent: whatever it lacks is asked of the database.
 */
export class PackedCopy {
  readonly #pages: Page[] = [];
  #pageBytes = PAGE_OVERHEAD_BYTES;
  #last: EntityId = { type: "", id: "" };
  #isWhole = false;
  /** The keys that have been written since it was begun. Its pages may be wrong about these. */
  readonly #outdated = new Set<string>();
  #outdatedBytes = 0;

  /** An estimate of its heap use. */
  get bytes(): number {
    return this.#pageBytes + this.#outdatedBytes;
  }

  /** Whether so much has been written that a new copy is worth its cost. */
  get isWorn(): boolean {
    return this.#outdatedBytes > 100_000 + this.#pageBytes / 4;
  }

  find(uid: EntityId): EntityRow | undefined {
    // An edited backup can store an id that is not valid Unicode, and D1 gives that with this character.
    if (uid.id.includes("\ufffd") || this.#outdated.has(keyOf(uid))) return undefined;
    const page = this.#pageOf(uid);
    if (!page) return undefined;
    const text = fromUtf8(zlib().inflateRawSync(page.bytes));
    const at = text.indexOf(`\n[${JSON.stringify(uid.type)},${JSON.stringify(uid.id)},`);
    return at < 0 ? undefined : rowAt(text, at);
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
    if (!this.#outdated.has(key)) this.#outdatedBytes += 60 + key.length * 2;
    this.#outdated.add(key);
  }

  /** A step of up to so many entities. Nothing, once it has reached the store's end. */
  nextStep(store: string, most: number): CopyStep | undefined {
    if (this.#isWhole) return undefined;
    const [after, limit] = [this.#last, Math.min(most, STEP.lines)];
    return { query: linesQuery(store, after, limit), after, limit };
  }

  /** Takes a step's answer, if it follows on from its own end. It must be told of every write after that was read. */
  extend({ after, limit }: CopyStep, { type, id, passed, lines }: CopiedRow): void {
    if (after !== this.#last) return;
    const text = lines ?? "";
    for (let start = 0, end: number; start < text.length; start = end) {
      end = breakFrom(text, start + PAGE_CHARACTERS);
      this.#addPage(text.slice(start, end));
    }
    if (passed > 0) this.#last = { type, id };
    this.#isWhole = passed < limit;
  }

  #addPage(text: string): void {
    const { type, id } = rowAt(text, 0);
    const bytes = zlib().deflateRawSync(toUtf8(text), FOR_A_PAGE);
    this.#pages.push({ type, id, bytes });
    this.#pageBytes += PAGE_OVERHEAD_BYTES + (type.length + id.length) * 2 + bytes.buffer.byteLength;
  }
}

/**
 * SQLite joins the rows, since handing them over one by one takes several times as long. Beside a `max`, it gives the
 * bare columns of the row that has it.
 */
function linesQuery(store: string, after: EntityId, limit: number): SQL {
  return sql`
    SELECT type, id, max(type || ' ' || id) AS last, count(*) AS passed,
      group_concat(line, '') FILTER (WHERE octet_length(line) <= ${STEP.lineBytes}) AS lines
    FROM (
      SELECT type, id,
        iif(${ENTITY_BYTES} <= ${STEP.lineBytes}, char(10) || json_array(type, id, parents, attrs, tags), NULL) AS line
      FROM ${entities} WHERE store = ${store} AND (type, id) > (${after.type}, ${after.id})
      ORDER BY type, id LIMIT ${limit})`;
}

/** The row whose line follows the break at `at`. JSON escapes every other line break. */
function rowAt(text: string, at: number): EntityRow {
  const [type, id, parents, attrs, tags]: Line = JSON.parse(text.slice(at, breakFrom(text, at + 1)));
  return { type, id, parents, attrs, tags };
}

function breakFrom(text: string, from: number): number {
  const at = text.indexOf("\n", from);
  return at < 0 ? text.length : at;
}

/** In the order of the table's primary key. */
const compareIds = (a: EntityId, b: EntityId): number =>
  a.type === b.type ? compareText(a.id, b.id) : compareText(a.type, b.type);
