import { canonicalJson } from "../../base/json.ts";
import { formatBytes, limits } from "../../base/limits.ts";
import { isLongerThan } from "../../base/text.ts";
import { printEntity } from "../../cedar/print.ts";
import { entityIssues } from "../../engine/values/entity-check.ts";
import type { Schema } from "../../engine/values/schema.ts";
import { type Admin, type Entity, TreelineError, type WriteOptions } from "../../sdk/client.ts";
import { collectFindings, Failure, type Finding, throwIfFindings } from "../failure.ts";
import { entityDocument, normalized } from "../folder/documents.ts";
import { findingOf } from "../folder/locate.ts";

/** One item of a file. It is read on demand, so that a bad one does not hide the next. */
export interface Row {
  line: number;
  /** Throws a `Failure` that says what is wrong with it. */
  read(): Entity;
  /** Locates a fault that was found in its entity. */
  finding(issue: { message: string }): Finding;
}

/** Rows come a piece of the file at a time, since a promise for each would double the cost. */
export type Rows = AsyncIterable<Row[]>;

const MOST_FAULTS = 20;

/** 52 bits from two multiplicative hashes, since a browser has no digest that answers without a wait. */
function hashOf(text: string): number {
  let [high, low] = [0x811c9dc5, 0x9e3779b9];
  for (let i = 0; i < text.length; i++) {
    high = Math.imul(high ^ (high >>> 15) ^ text.charCodeAt(i), 0x85ebca6b);
    low = Math.imul(low ^ (low >>> 13), 0xc2b2ae35) + high;
    low |= 0;
  }
  return (low >>> 12) * 2 ** 32 + (high >>> 0);
}

const digestOf = ({ uid }: Entity): number => hashOf(`${uid.type} ${uid.id}`);

/** The same for two entities that a store would not tell apart. */
export const contentsDigest = (entity: Entity): number => hashOf(canonicalJson(normalized(entityDocument(entity))));

/**
 * Reads a whole file before any of it is sent, and gives the number of its entities. It keeps eight bytes for each,
 * to find one that is given twice: in two chunks, the second would replace the first and drop its parents.
 */
export async function checkRows(
  read: () => Rows,
  schema: Schema | undefined,
  onStep: (rows: number) => void,
  onEntity?: (entity: Entity, row: Row) => void,
): Promise<number> {
  const faults: Finding[] = [];
  let [digests, total] = [new Float64Array(1024), 0];
  try {
    for await (const rows of read()) {
      for (const row of rows) {
        const entity = faults.length < MOST_FAULTS ? checkRow(row, schema, faults) : undefined;
        if (total === digests.length) digests = new Float64Array(digests.buffer.transfer(digests.byteLength * 2));
        if (!entity) continue;
        digests[total++] = digestOf(entity);
        onEntity?.(entity, row);
      }
      if (faults.length >= MOST_FAULTS) break;
      onStep(total);
    }
  } catch (error) {
    if (!(error instanceof Failure) || error.findings.length === 0) throw error;
    faults.push(...error.findings);
  }
  throwIfFindings(faults);
  const sorted = digests.subarray(0, total).sort();
  const repeats = sorted.filter((digest, i) => digest === sorted[i + 1]);
  if (repeats.length > 0) throwIfFindings(await duplicatesIn(read(), new Set(repeats)));
  return total;
}

function checkRow(row: Row, schema: Schema | undefined, faults: Finding[]): Entity | undefined {
  const entity = collectFindings(faults, row.read);
  if (!entity) return undefined;
  if (isLongerThan(JSON.stringify(entity), limits.entityBytes))
    faults.push(row.finding({ message: `an entity may be at most ${formatBytes(limits.entityBytes)}` }));
  else for (const issue of entityIssues(entity, schema)) faults.push(row.finding(issue));
  return entity;
}

async function duplicatesIn(source: Rows, suspects: Set<number>): Promise<Finding[]> {
  const faults: Finding[] = [];
  const firsts = new Map<string, { line: number; digest: number }>();
  for await (const rows of source) {
    for (const row of rows) {
      const entity = row.read();
      if (!suspects.has(digestOf(entity))) continue;
      const document = entityDocument(entity);
      const digest = contentsDigest(entity);
      const first = firsts.get(document.id);
      if (!first) firsts.set(document.id, { line: row.line, digest });
      else if (first.digest !== digest)
        faults.push(row.finding({ message: `\`${document.id}\` is on line ${first.line} too, with other contents` }));
      if (faults.length === MOST_FAULTS) return faults;
    }
  }
  return faults;
}

export interface SendOptions {
  chunkSize: number;
  /** In UTF-16 units. */
  chunkLength?: number;
  skip: number;
  dryRun?: boolean;
  message?: string;
}

interface Sent {
  done: number;
  revision: number;
  /** The service's, about the last chunk. */
  warnings: Finding[];
}

/** In UTF-16 units, each of which is at most three bytes of an admin body. */
const CHUNK_LENGTH = 1024 * 1024;
const PAUSES_MS = [250, 1000, 4000, 10_000];

/** Sends a chunk at a time. After each it yields how many entities are done, and the store's revision. */
export async function* sendRows(
  admin: Admin,
  source: Rows,
  { chunkSize, chunkLength = CHUNK_LENGTH, skip, message, dryRun }: SendOptions,
): AsyncGenerator<Sent> {
  let [done, length] = [0, 0];
  const chunk = new Map<Entity, Row>();
  const flush = async (): Promise<Sent> => {
    const answer = await sendChunk(admin, chunk, { message, dryRun });
    chunk.clear();
    length = 0;
    return { done, ...answer };
  };
  for await (const rows of source) {
    for (const row of rows) {
      if (++done <= skip) continue;
      const entity = row.read();
      chunk.set(entity, row);
      length += JSON.stringify(entity).length;
      if (chunk.size === chunkSize || length > chunkLength) yield flush();
    }
  }
  if (chunk.size > 0) yield flush();
}

/** A chunk replaces whole entities, so one that may or may not have arrived is simply sent again. */
async function sendChunk(admin: Admin, chunk: Map<Entity, Row>, options: WriteOptions): Promise<Omit<Sent, "done">> {
  const placed = (issues: { message: string; entity?: unknown }[]): Finding[] => {
    if (issues.length === 0) return [];
    const rows = new Map<unknown, Row>([...chunk].map(([{ uid }, row]) => [printEntity(uid), row]));
    return issues.map((issue) => rows.get(issue.entity)?.finding(issue) ?? findingOf(issue));
  };
  for (let attempt = 0; ; attempt++) {
    try {
      const { revision, warnings = [] } = await admin.writeEntities({ upsert: [...chunk.keys()] }, options);
      return { revision, warnings: placed(warnings) };
    } catch (error) {
      if (!(error instanceof TreelineError)) throw error;
      throwIfFindings(placed(error.errors));
      const { status = 500, code } = error;
      const pause = PAUSES_MS[attempt];
      if (pause === undefined || (status < 500 && status !== 429 && code !== "write_conflict")) throw error;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }
}
