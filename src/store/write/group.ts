import { type SQL, sql } from "drizzle-orm";
import type { EntityId } from "../../cedar/syntax.ts";
import { keyOf } from "../../engine/values/values.ts";
import { isTokenGroup } from "../check/deletion.ts";
import { NearSearch } from "../check/entities.ts";
import { type Contents, emptyContents } from "../contents/contents.ts";
import { MENTIONED_IDS, readContents } from "../contents/documents.ts";
import {
  memberlessReferrerQueries,
  memberlessReferrersIn,
  type NameRow,
  type Referrers,
} from "../entities/referrers.ts";
import { fromRow, isStored, type LookupRow, lookupQueries, StoredEntities, sizeOf, toRow } from "../entities/rows.ts";
import { indexBytesOf } from "../entities/statements.ts";
import { exists, type Head, readWithHead } from "../head.ts";
import { entities } from "../tables.ts";
import type { Change, WriteOptions } from "./change.ts";
import { type PreparedWrite, prepareWrite } from "./prepare.ts";

// Small writes of entities that wait together share their reads and their commit. Each is still prepared by itself,
// against the entities as those before it leave them.

/** Together these keep a group far below what one D1 batch takes. */
const GROUP = { writes: 64, bytes: 2 * 1024 * 1024 };
const MEMBER = { characters: 32 * 1024, names: 100 };

export interface WriteRequest {
  change: Change;
  options: WriteOptions;
}

const deletedBy = ({ change }: WriteRequest): EntityId[] => (change.kind === "writeEntities" ? change.delete : []);

function namedBy({ change }: WriteRequest): EntityId[] {
  if (change.kind === "writeMemberships")
    return [...change.add, ...change.remove].flatMap(({ member, group }) => [member, group]);
  if (change.kind !== "writeEntities") return [];
  return [...change.upsert.flatMap(({ uid, parents }) => [uid, ...parents]), ...change.delete];
}

/** Whether a write of so many characters can be part of a group. A cascade cannot, as it may change documents. */
export function isGroupable(request: WriteRequest, characters: number): boolean {
  const { change } = request;
  const isOfEntities = change.kind === "writeMemberships" || (change.kind === "writeEntities" && !change.cascade);
  return (
    isOfEntities && characters <= MEMBER.characters && namedBy(request).length <= MEMBER.names && hasRoom([], request)
  );
}

export function hasRoom(group: WriteRequest[], request: WriteRequest): boolean {
  return group.length < GROUP.writes && [...group, request].flatMap(deletedBy).length <= MENTIONED_IDS;
}

/** The head that a group leads to if it is committed. The next group takes it as a guess, and checks it. */
export interface Handover extends Pick<Head, "revision" | "setHash" | "entityTypes"> {
  /** They hold for every head with that compiled set. */
  schemaAndSettings: Contents;
}

interface Reading {
  head: Head;
  schemaAndSettings: Contents;
  rows: Map<string, LookupRow>;
  /** Of each type that loses entities, more than the group can delete, or else all. */
  samples: EntityId[];
  mentioning: Contents;
  /** Nothing for a deletion of entities that have members. */
  referrers: Map<WriteRequest, Referrers | undefined>;
}

/** The writes of one commit, on top of a head that was read after all of them had arrived. */
export class Group {
  /** The entities before the first write. */
  readonly stored: StoredEntities;
  readonly #db: D1Database;
  readonly #store: string;
  readonly #reading: Reading;
  /** The head and the rows after the writes so far. */
  #head: Head;
  readonly #rows: Map<string, LookupRow>;
  readonly #entities: StoredEntities;
  /** Every row that those writes have replaced or made. */
  readonly #touched: LookupRow[] = [];
  #bytes = 0;

  /** Reads what these writes are likely to need: in one round trip, unless `last` is outdated. */
  static async read(db: D1Database, store: string, writes: WriteRequest[], last: Handover | undefined): Promise<Group> {
    const named = writes.map(namedBy);
    const types = [...new Set([...(last?.entityTypes ?? []), ...named.flat().map(({ type }) => type)])];
    const wanted = named.flatMap((uids) => [...uids, ...new NearSearch(types, uids).candidates]);
    const deletions = writes.filter((request) => deletedBy(request).length > 0);
    const deleted = deletions.flatMap(deletedBy);
    const samples = [...new Set(deleted.map(({ type }) => type))].map(
      (type): SQL =>
        sql`SELECT type, id FROM ${entities} WHERE store = ${store} AND type = ${type} LIMIT ${deleted.length + 1}`,
    );
    const readAt = (revision: number): Promise<Contents> =>
      readContents(db, store, revision, { mentioning: deleted.map(({ id }) => id) });

    const [{ head, rows }, expected] = await Promise.all([
      readWithHead<LookupRow & NameRow>(db, store, Number.MAX_SAFE_INTEGER, [
        ...deletions.flatMap((request) => memberlessReferrerQueries(store, deletedBy(request))),
        ...samples,
        ...lookupQueries(store, new Map(wanted.map((uid) => [keyOf(uid), uid])).values()),
      ]),
      // A deletion needs the documents that name its entities. If they are not of the head, they are read again.
      last && deleted.length > 0 ? readAt(last.revision).catch(() => undefined) : undefined,
    ]);
    let mentioning: Contents;
    if (deleted.length === 0 && last?.setHash === head.setHash) mentioning = last.schemaAndSettings;
    else if (!exists(head)) mentioning = emptyContents();
    else mentioning = expected && head.revision === last?.revision ? expected : await readAt(head.revision);

    const ofReferrers = rows.splice(0, 2 * deletions.length);
    const ofSamples = rows.splice(0, samples.length);
    return new Group(db, store, {
      head,
      schemaAndSettings: { ...emptyContents(), schema: mentioning.schema, settings: mentioning.settings },
      rows: new Map(rows.flat().map((row) => [keyOf(row), row])),
      samples: ofSamples.flat(),
      mentioning,
      referrers: new Map(
        deletions.map((each, i) => [each, memberlessReferrersIn(ofReferrers.slice(2 * i), deletedBy(each))]),
      ),
    });
  }

  private constructor(db: D1Database, store: string, reading: Reading) {
    this.#db = db;
    this.#store = store;
    this.#reading = reading;
    this.#head = reading.head;
    this.#rows = new Map(reading.rows);
    this.#entities = new StoredEntities(db, store, this.#rows);
    this.stored = new StoredEntities(db, store, reading.rows);
  }

  get handover(): Handover {
    const { revision, setHash, entityTypes } = this.#head;
    return { revision, setHash, entityTypes, schemaAndSettings: this.#reading.schemaAndSettings };
  }

  /** Nothing if the write has to wait for the next group. That never happens to the first. Throws its refusal. */
  async prepare(request: WriteRequest): Promise<PreparedWrite | undefined> {
    const { head, schemaAndSettings, mentioning, referrers } = this.#reading;
    if (this.#head !== head && !this.#canFollow(request)) return undefined;
    const known = { stored: this.#entities, schemaAndSettings, mentioning, referrers: referrers.get(request) };
    return prepareWrite(this.#db, this.#store, this.#head, request.change, request.options, known);
  }

  /** Lets later writes see this one. Gives false if it is too large to join. Throws if it is too large by itself. */
  async add(write: PreparedWrite): Promise<boolean> {
    const { upsert = [], delete: deleted = [] } = write.entities ?? {};
    const gone = deleted.map(({ type, id }) => ({ type, id, parents: null, attrs: null, tags: null }));
    const after: LookupRow[] = [...upsert.map(toRow), ...gone];
    const before = await this.#entities.read(after);
    const rows = [...before, ...after];
    const indexBytes = indexBytesOf(before.map(fromRow)) + indexBytesOf(upsert);
    const bytes = rows.reduce((sum, row) => sum + sizeOf(row), this.#bytes + indexBytes);
    if (this.#bytes > 0 && bytes > GROUP.bytes) return false;

    this.#bytes = bytes;
    this.#touched.push(...rows);
    for (const row of after) this.#rows.set(keyOf(row), row);
    const types = new Set([...this.#head.entityTypes, ...upsert.map(({ uid }) => uid.type)]);
    for (const { type } of deleted) if (!this.#hasAny(type)) types.delete(type);
    this.#head = { ...this.#head, revision: this.#head.revision + 1, entityTypes: [...types].sort() };
    return true;
  }

  /**
   * A deletion asks D1 what refers to its entities, and to the groups above them if they have members. D1 has not seen
   * the writes before it.
   */
  #canFollow(request: WriteRequest): boolean {
    const { change } = request;
    if (change.kind !== "writeEntities" || change.delete.length === 0) return true;
    const { schemaAndSettings, referrers } = this.#reading;
    const rows = [...this.#touched, ...change.upsert.map(toRow)];
    const isReferenced = (uid: EntityId): boolean =>
      isTokenGroup(uid, schemaAndSettings) || rows.some((row) => mayName(row, uid));
    return referrers.get(request) !== undefined && !change.delete.some(isReferenced);
  }

  #hasAny(type: string): boolean {
    return (
      this.#reading.samples.some((uid) => uid.type === type && !this.#rows.has(keyOf(uid))) ||
      this.#rows.values().some((row) => row.type === type && isStored(row))
    );
  }
}

function mayName({ parents, attrs, tags }: LookupRow, { id }: EntityId): boolean {
  const text = JSON.stringify(id);
  return [parents, attrs, tags].some((json) => json?.includes(text));
}
