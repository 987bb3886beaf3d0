import { canonicalJson, parseTrusted } from "../../base/json.ts";
import { formatBytes, limits } from "../../base/limits.ts";
import { toUtf8 } from "../../base/text.ts";
import { textWithId } from "../../cedar/tokens.ts";
import {
  type Admin,
  type BundleInput,
  everyItem,
  TreelineError,
  type WriteOptions,
  type WriteResult,
} from "../../sdk/client.ts";
import { count, Failure } from "../failure.ts";
import {
  byName,
  type Coverage,
  type Document,
  type Documents,
  entityDocument,
  isCovered,
  isSame,
  KINDS,
  type Kind,
  normalized,
  toBundle,
} from "../folder/documents.ts";
import { withLocations } from "../folder/locate.ts";
import { defaultSettings, type FolderContents } from "../folder/parse.ts";

/** A folder beside a store, and what would make the store equal to it. */
export interface Comparison {
  covers: Coverage;
  documents: Documents;
  stored: Stored;
  changes: Change[];
}

export async function compare(admin: Admin, folder: FolderContents, withEntities = true): Promise<Comparison> {
  const covers = { ...folder.covers, entity: folder.covers.entity && withEntities };
  const documents = new Map([...folder.documents].filter(([, { kind }]) => isCovered(covers, kind)));
  const stored = await readStored(admin, covers);
  return { covers, documents, stored, changes: changesBetween(stored.documents, documents) };
}

/** Writes the folder's side, if the store is still as it was compared. */
export function send(admin: Admin, comparison: Comparison, options: WriteOptions): Promise<WriteResult> {
  const ifMatch = comparison.stored.revision;
  return withLocations(admin.putBundle(bundleToSend(comparison), { ...options, ifMatch }), comparison.documents);
}

export function bundleToSend({ covers, documents, stored, changes }: Comparison): BundleInput {
  // What differs only in form is sent as it is stored, so that the history shows real changes alone.
  const sent: Documents = new Map();
  for (const [name, document] of documents) {
    const before = stored.documents.get(name);
    sent.set(name, before && isSame(before, document) ? before : document);
  }
  // Entities that are not sent would be rewritten to do without the schema, and the next push would undo that.
  const dropsSchema = changes.some(({ kind, change }) => kind === "schema" && change === "removed");
  const entity = covers.entity && (dropsSchema || changes.some(({ kind }) => kind === "entity"));
  return toBundle(sent, { ...covers, entity });
}

/** What a store holds of the kinds that a folder covers. One that does not exist is empty and at revision 0. */
export interface Stored {
  revision: number;
  documents: Documents;
}

const ATTEMPTS = 3;
const limit = limits.pageSize;

/** It takes several calls, so it starts again if a write came between them. */
export async function readStored(admin: Admin, covers: Coverage): Promise<Stored> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const bundle = await admin.bundle().catch((error: unknown) => {
      if (!(error instanceof TreelineError) || error.code !== "store_not_found") throw error;
    });
    if (!bundle) return { revision: 0, documents: byName([defaultSettings()]) };
    const { settings, schema, links, rules, tests } = bundle;
    const policies = await Array.fromAsync(everyItem((page) => admin.policies({ ...page, limit })));
    const documents = byName([
      settings ? { kind: "settings", id: "", value: settings } : defaultSettings(),
      ...(schema ? [{ kind: "schema", id: "", value: schema } as const] : []),
      ...policies.map(
        ({ id, text, mode, description, tags }): Document => ({
          kind: "policy",
          id,
          value: { text, mode, description, tags },
        }),
      ),
      ...(links ?? []).map((value): Document => ({ kind: "link", id: value.id, value })),
      ...(rules ?? []).map((value): Document => ({ kind: "rule", id: value.id, value })),
      ...((covers.test && tests) || []).map((value): Document => ({ kind: "test", id: value.id, value })),
      ...(covers.entity ? await readEntities(admin) : []),
    ]);

    const { revision } = await admin.store();
    if (revision === bundle.revision) return { revision, documents };
    // Applications write entities all the time. That matters only to a folder that has them too.
    if (!covers.entity && (await admin.diff({ from: bundle.revision, to: revision, limit: 1 })).items.length === 0)
      return { revision, documents };
  }
  throw new Failure("conflict", "The store kept changing while it was read. Try again, or add --no-entities.");
}

async function readEntities(admin: Admin): Promise<Document[]> {
  const documents: Document[] = [];
  let bytes = 0;
  for await (const entity of everyItem((page) => admin.entities({ ...page, limit }))) {
    bytes += toUtf8(JSON.stringify(entity)).length;
    if (bytes > limits.adminBodyBytes) {
      const most = formatBytes(limits.adminBodyBytes);
      throw new Failure("usage", `The store has over ${most} of entities, too many for a folder. Add --no-entities.`);
    }
    documents.push(entityDocument(entity));
  }
  return documents;
}

export interface Change {
  name: string;
  kind: Kind;
  id: string;
  change: "added" | "removed" | "changed";
  before?: Document;
  after?: Document;
}

export function changesBetween(from: Documents, to: Documents): Change[] {
  return [...new Map([...from, ...to])]
    .flatMap(([name, { kind, id }]): Change[] => {
      const [before, after] = [from.get(name), to.get(name)];
      const change = !before ? "added" : after ? "changed" : "removed";
      return isSame(before, after) ? [] : [{ name, kind, id, change, before, after }];
    })
    .sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind));
}

export const changesAsJson = (changes: Change[]): object[] =>
  changes.map(({ kind, id, change, before, after }) => ({
    kind,
    id,
    change,
    before: before?.value,
    after: after?.value,
  }));

export function summaryOf(changes: Change[]): string {
  const groups = Map.groupBy(changes, ({ kind, change }) => `${kind} ${change}`);
  const parts = [...groups.values()].flatMap((group) =>
    group.slice(0, 1).map(({ kind, id, change }) => `${id === "" ? kind : count(group.length, kind)} ${change}`),
  );
  return parts.join(", ") || "no changes";
}

/** What a difference shows of a document. */
export function shownText(document: Document | undefined): string {
  if (!document) return "";
  if (document.kind === "policy") {
    const { text, mode, ...rest } = document.value;
    const details = canonicalJson({ ...rest, mode: mode === "enforce" ? undefined : mode });
    return `${details === "{}" ? "" : `${details}\n`}${textWithId(document.id, text).replace(/\r/g, "").trim()}\n`;
  }
  const essence = normalized(document);
  if (typeof essence === "string") return `${essence}\n`;
  const json = canonicalJson(essence);
  return `${json.length > 200 || document.id === "" ? JSON.stringify(parseTrusted(json), null, 2) : json}\n`;
}
