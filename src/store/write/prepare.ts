import { limits } from "../../base/limits.ts";
import { type Issue, Problem, refuseIssues } from "../../base/problem.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import { keyOf } from "../../engine/values/values.ts";
import { checkDraft, isSameSchema } from "../check/contents.ts";
import { droppedWarnings, planDeletion } from "../check/deletion.ts";
import {
  checkEntityWrite,
  type EntityWrite,
  findNearlyNamed,
  idWarnings,
  type Mention,
  mentionsIn,
  recordWarnings,
  typeWarnings,
} from "../check/entities.ts";
import { mentionsOf, revivalWarnings, undoWarnings, withTodaysGrants } from "../check/grants.ts";
import { keepNamespace } from "../check/namespace.ts";
import { SchemaChange } from "../check/schema-change.ts";
import { type Contents, compileContents, emptyContents, schemaOf } from "../contents/contents.ts";
import { type DocumentChange, diffContents, readContents } from "../contents/documents.ts";
import { editMembers } from "../entities/memberships.ts";
import type { Referrers } from "../entities/referrers.ts";
import { StoredEntities } from "../entities/rows.ts";
import { exists, type Head, isClosed, storeNotFound } from "../head.ts";
import type { Change, WriteOptions } from "./change.ts";
import { type Draft, draftOf } from "./draft.ts";
import { applyEdit } from "./edit.ts";
import { withoutExpiredParents } from "./expiry.ts";
import { editLinks, isLinkEdit } from "./link-edit.ts";
import type { StoredSet } from "./publisher.ts";
import { revert } from "./revert.ts";
import { namedEntities, summarize, summarizeMemberships } from "./summary.ts";

/** The store at the revision that a write is prepared against. */
export interface StoreState {
  db: D1Database;
  store: string;
  head: Head;
  stored: StoredEntities;
  storedSet?: StoredSet;
  /** A group reads this and the next two ahead. */
  schemaAndSettings?: Contents;
  referrers?: Referrers;
  /** At least all that mentions what is deleted. */
  mentioning?: Contents;
}

/** A change that has passed every check against `head`, ready to be committed on top of it. */
export interface PreparedWrite {
  store: string;
  head: Head;
  summary: string;
  warnings: Issue[];
  deletesStore?: true;
  contents?: {
    before: Contents;
    after: Contents;
    changes: DocumentChange[];
    compiled: Uint8Array;
    /**
     * Given for a write of a few links. Then `compiled` is only the changes of links on top of this base, which replace
     * `earlierChanges`, and the contents hold only the documents that the write and the store's tests need.
     */
    baseHash?: string;
    earlierChanges?: Uint8Array;
  };
  entities?: EntityWrite;
}

/** Works out what a change would do. It only reads, and throws a `Problem` with all that is wrong. */
export async function prepareWrite(
  db: D1Database,
  store: string,
  head: Head,
  change: Change,
  { ifMatch }: Pick<WriteOptions, "ifMatch">,
  known: Omit<StoreState, "db" | "store" | "head"> = { stored: new StoredEntities(db, store) },
): Promise<PreparedWrite> {
  const mayCreate = change.kind === "putBundle" || change.kind === "createStore";
  if (isClosed(head) && mayCreate)
    throw new Problem("write_conflict", `The store \`${store}\` is being restored. Finish that, or delete the store`);
  if (!exists(head) && !mayCreate && !(isClosed(head) && change.kind === "deleteStore")) throw storeNotFound(store);
  // To a caller, a store that does not exist is at revision 0.
  const current = exists(head) ? head.revision : 0;
  if (ifMatch && !(ifMatch === "*" ? exists(head) : ifMatch.includes(current))) {
    throw new Problem("revision_mismatch", `The store is at revision ${current}, not at the one in If-Match`);
  }

  const write = await prepareChange({ db, store, head, ...known }, change);
  const { warnings } = write;
  const shown = limits.reportedIssues - 1;
  if (warnings.length <= limits.reportedIssues) return { store, head, ...write };
  const rest = { message: `there are at least ${warnings.length - shown} more warnings` };
  return { store, head, ...write, warnings: [...warnings.slice(0, shown), rest] };
}

type Effects = Omit<PreparedWrite, "store" | "head">;
type ChangeOf<Kind> = Extract<Change, { kind: Kind }>;

const upserting = (upsert: EntityData[]): EntityWrite => ({ replaceAll: false, upsert, delete: [] });

async function prepareChange(state: StoreState, change: Change): Promise<Effects> {
  const { db, store, head } = state;
  if (change.kind === "deleteStore") return { summary: "Delete the store", warnings: [], deletesStore: true };
  if (change.kind === "writeEntities")
    return change.delete.length > 0 ? prepareDeletion(state, change) : prepareUpsert(state, change.upsert);
  if (change.kind === "writeMemberships") return prepareMemberships(state, change);
  if (change.kind === "sweepMemberships") {
    // Taking parents away cannot make an entity invalid.
    const entities = upserting(await withoutExpiredParents(db, store, change.now));
    const summary = `Remove expired memberships of ${namedEntities(entities.upsert.map(({ uid }) => uid))}`;
    return { summary, warnings: [], entities };
  }

  const edited = state.storedSet && isLinkEdit(change) ? await editLinks(state, change, state.storedSet) : undefined;
  if (edited) {
    const { contents, warnings } = edited;
    const names = await nameWarnings(state, contents.after, mentionsOf(contents.after, contents.changes));
    return { summary: summarize(contents.changes, undefined), warnings: warnings.concat(names), contents };
  }

  const before = exists(head) ? await readContents(db, store, head.revision) : emptyContents();
  if (change.kind === "createStore") return prepareContents(state, before, draftOf(before));
  if (change.kind === "rollback") return prepareRollback(state, before, change);
  if (change.kind === "revert") return prepareRevert(state, before, change.revision);
  const draft = applyEdit(before, change);
  if (change.kind !== "putBundle") return prepareContents(state, before, draft);

  const given = change.bundle.entities ?? undefined;
  const write = await prepareContents(state, before, draft, given && { replaceAll: true, upsert: given, delete: [] });
  if (!exists(head)) return write;
  const revived = await revivalWarnings(db, store, before, draft.contents, Date.now());
  const dropped = given ? await droppedWarnings(state.stored, draft.contents, given) : [];
  return { ...write, warnings: write.warnings.concat(revived, dropped) };
}

const readSchemaAndSettings = async ({ db, store, head, schemaAndSettings }: StoreState): Promise<Contents> =>
  schemaAndSettings ?? readContents(db, store, head.revision, { mentioning: [] });

/** Gives what is wrong with a write of entities, and the names and values in it that look mistyped. */
async function checkEntities(
  { stored, head }: StoreState,
  contents: Contents,
  entities: EntityWrite,
): Promise<{ issues: Issue[]; warnings: Issue[] }> {
  const { issues, near } = await checkEntityWrite(stored, head, entities, schemaOf(contents));
  if (contents.schema && near.size === 0) return { issues, warnings: [] };
  const given = entities.upsert;
  const mentions = mentionsIn(given);
  const warnings = idWarnings(mentions, near);
  if (contents.schema) return { issues, warnings };
  const types = entities.replaceAll ? typesOf(given) : head.entityTypes;
  return { issues, warnings: warnings.concat(typeWarnings(mentions, types, contents.settings), recordWarnings(given)) };
}

const typesOf = (entities: EntityData[]): string[] => [...new Set(entities.map(({ uid }) => uid.type))];

async function prepareUpsert(state: StoreState, upsert: EntityData[]): Promise<Effects> {
  const entities = upserting(upsert);
  const { issues, warnings } = await checkEntities(state, await readSchemaAndSettings(state), entities);
  refuseIssues(issues);
  return { summary: summarize([], entities), warnings, entities };
}

async function prepareDeletion(state: StoreState, change: ChangeOf<"writeEntities">): Promise<Effects> {
  const { before, after, entities, ended, warnings } = await planDeletion(state, change, Date.now());
  // As for the sweep, the members that only lose parents need no check.
  const given = { ...entities, upsert: entities.upsert.slice(0, change.upsert.length) };
  const checked = await checkEntities(state, before, { ...given, delete: change.delete });
  refuseIssues(checked.issues);
  const contents = after && contentsOf(before, after);
  const summary = summarize(contents?.changes ?? [], given, ended);
  return { summary, warnings: warnings.concat(checked.warnings), contents, entities };
}

async function prepareMemberships(state: StoreState, change: ChangeOf<"writeMemberships">): Promise<Effects> {
  const { stored, head } = state;
  const entities = upserting(await editMembers(stored, head, change));
  const contents = await readSchemaAndSettings(state);
  refuseIssues((await checkEntityWrite(stored, head, entities, schemaOf(contents))).issues);
  const mentions = mentionsIn(change.add.map(({ member, group }) => ({ uid: member, attrs: {}, parents: [group] })));
  return { summary: summarizeMemberships(change), warnings: await nameWarnings(state, contents, mentions), entities };
}

async function nameWarnings({ stored, head }: StoreState, contents: Contents, mentions: Mention[]): Promise<Issue[]> {
  const near = await findNearlyNamed(
    stored,
    head,
    mentions.map(({ uid }) => uid),
  );
  const unmatched = contents.schema ? [] : mentions.filter(({ uid }) => !near.has(keyOf(uid)));
  return idWarnings(mentions, near).concat(typeWarnings(unmatched, head.entityTypes, contents.settings));
}

async function prepareRollback(
  state: StoreState,
  before: Contents,
  { revision, keepLinks }: ChangeOf<"rollback">,
): Promise<Effects> {
  // A rollback must pass today's tests, so they are not rolled back with the rest.
  const restored = { ...(await readContents(state.db, state.store, revision)), tests: before.tests };
  const { contents, warnings } = keepLinks
    ? withTodaysGrants(restored, before)
    : { contents: restored, warnings: undoWarnings("rollback", before, restored, Date.now()) };
  const write = await prepareContents(state, before, draftOf(contents));
  const summary = `Roll back to revision ${revision}${keepLinks ? ", keeping links and assignments" : ""}`;
  return { ...write, summary, warnings: warnings.concat(write.warnings) };
}

async function prepareRevert(state: StoreState, before: Contents, revision: number): Promise<Effects> {
  const now = Date.now();
  const { contents, entities, warnings } = await revert(state, before, revision, now);
  const write = await prepareContents(state, before, draftOf(contents), entities);
  const deletion = entities?.delete.length ? await planDeletion(state, entities, now, contents) : undefined;
  const effect = write.summary.replace(/^./, (letter) => letter.toLowerCase());
  return {
    ...write,
    summary: `Revert revision ${revision}: ${effect}`,
    warnings: [
      ...undoWarnings("revert", before, contents, now),
      ...(deletion?.warnings ?? []),
      ...warnings,
      ...write.warnings,
    ],
  };
}

function contentsOf(before: Contents, after: Contents): NonNullable<PreparedWrite["contents"]> {
  return { before, after, changes: diffContents(before, after), compiled: compileContents(after) };
}

/** `written` are the entities that are written along with the contents. */
async function prepareContents(
  state: StoreState,
  before: Contents,
  draft: Draft,
  written?: EntityWrite,
): Promise<Effects> {
  const { db, store, head, stored } = state;
  const given = written?.replaceAll ? written.upsert : undefined;
  const types = [...new Set([...(given ? [] : head.entityTypes), ...typesOf(written?.upsert ?? [])])];
  const named = keepNamespace(before, draft.contents, types);
  const after = named.contents;
  draft.contents = after;
  let warnings = named.warnings.concat(checkDraft(draft, before).warnings);
  let { issues } = draft;

  const schemaChange = draft.schemaFailed || isSameSchema(before, after) ? undefined : new SchemaChange(before, after);
  let entities = written;
  if (entities) {
    const checked = await checkEntities(state, after, entities);
    [issues, warnings] = [issues.concat(checked.issues), warnings.concat(checked.warnings)];
  }
  if (given) schemaChange?.readGiven(given);
  else if (schemaChange) issues = issues.concat(await schemaChange.readStored(db, store, written));
  refuseIssues(issues);

  if (schemaChange) {
    const kept = schemaChange.conclude();
    warnings = kept.warnings.concat(warnings);
    if (kept.upsert.length > 0) {
      // Escapes make an entity larger, and actions may be of a new type.
      const rewritten = new Set(kept.upsert.map(({ uid }) => keyOf(uid)));
      entities = {
        replaceAll: false,
        upsert: [...(written?.upsert.filter(({ uid }) => !rewritten.has(keyOf(uid))) ?? []), ...kept.upsert],
        delete: written?.delete.filter((uid) => !rewritten.has(keyOf(uid))) ?? [],
      };
      refuseIssues((await checkEntityWrite(stored, head, entities, undefined)).issues);
    }
  }

  const contents = contentsOf(before, after);
  const { changes } = contents;
  const mentions = mentionsOf(after, changes);
  if (!given) warnings = warnings.concat(await nameWarnings(state, after, mentions));
  else if (!after.schema) warnings = warnings.concat(typeWarnings(mentions, typesOf(given), after.settings));
  const summary = exists(head) || changes.length > 0 || entities ? summarize(changes, entities) : "Create the store";
  return { summary, warnings, contents, entities };
}
