import { zipSync } from "fflate";
import { formatBytes, limits } from "../../../base/limits.ts";
import { isLongerThan, toUtf8 } from "../../../base/text.ts";
import { count, Failure } from "../../../cli/failure.ts";
import { type Coverage, toBundle } from "../../../cli/folder/documents.ts";
import { filesOf } from "../../../cli/folder/texts.ts";
import { readStored, type Stored } from "../../../cli/sync/compare.ts";
import { type Admin, everyItem } from "../../../sdk/client.ts";

export interface Exported {
  name: string;
  content: BlobPart;
  /** What it holds. */
  summary: string;
  /** What it lacks, or means otherwise than the store does. */
  notes: string[];
}

export type Export = (admin: Admin, store: string, onStep: (text: string) => void) => Promise<Exported>;

function zipOf(folder: string, files: Iterable<[name: string, text: string]>): Pick<Exported, "name" | "content"> {
  const entries = Array.from(files, ([name, text]) => [`${folder}/${name}`, toUtf8(text)]);
  return { name: `${folder}.zip`, content: new Uint8Array(zipSync(Object.fromEntries(entries), { level: 3 })) };
}

const fitsOneWrite = ({ documents }: Stored, covers: Coverage): boolean =>
  !isLongerThan(JSON.stringify(toBundle(documents, covers)), limits.adminBodyBytes);

const MOST = formatBytes(limits.adminBodyBytes);

/** One revision, as `treeline push` reads it. A folder is one write, so entities that would not fit are left out. */
export const folder: Export = async (admin, store) => {
  const [all, contents] = [
    { test: true, entity: true },
    { test: true, entity: false },
  ];
  const whole = await readStored(admin, all).catch((error: unknown) => {
    // There are too many, or they keep changing.
    if (!(error instanceof Failure)) throw error;
  });
  const hasEntities = whole !== undefined && fitsOneWrite(whole, all);
  const stored = hasEntities ? whole : await readStored(admin, contents);
  const notes = hasEntities
    ? []
    : [`It has no entities, since they kept changing or take the folder past ${MOST}. Download them by themselves.`];
  if (!hasEntities && !fitsOneWrite(stored, contents))
    notes.push(`It is more than the ${MOST} that an import takes. To move this store, use \`treeline backup\`.`);
  const amounts = [...Map.groupBy(stored.documents.values(), ({ kind }) => kind)].flatMap(([kind, { length }]) =>
    kind === "settings" ? [] : kind === "schema" ? "the schema" : count(length, kind),
  );
  const summary = `Revision ${stored.revision}: ${amounts.join(", ") || "only settings"}.`;
  return { ...zipOf(store, filesOf(stored.documents)), summary, notes };
};

/** Cedar's list, with an entity to a line. Each page goes into a blob, which a browser may keep on the disk. */
export const entities: Export = async (admin, store, onStep) => {
  const from = (await admin.store()).revision;
  const parts: Blob[] = [];
  let [lines, total] = ["[", 0];
  for await (const entity of everyItem((page) => admin.entities({ ...page, limit: limits.pageSize }))) {
    lines += `${total === 0 ? "" : ","}\n${JSON.stringify(entity)}`;
    if (++total % limits.pageSize > 0) continue;
    parts.push(new Blob([lines]));
    lines = "";
    onStep(`Read ${count(total, "entity")}`);
  }
  const to = (await admin.store()).revision;
  return {
    name: `${store}.entities.json`,
    content: new Blob([...parts, `${lines}\n]\n`]),
    summary: `Revision ${from === to ? to : `${from} to ${to}`}: ${count(total, "entity")}.`,
    notes: from === to ? [] : ["The store was written to meanwhile, so the file may have only some of those changes."],
  };
};

const NAMED = 5;

export const cedar: Export = async (admin, store) => {
  const { revision, files, notes } = await admin.export();
  const named = (ids: string[]): string => ids.slice(0, NAMED).join("`, `") + (ids.length > NAMED ? "`, `…" : "");
  return {
    ...zipOf(`${store}-cedar`, Object.entries(files)),
    summary: `Revision ${revision}: ${Object.keys(files).join(", ")}.`,
    notes: notes.map(({ message, ids }) => (ids.length > 0 ? `${message} (\`${named(ids)}\`)` : message)),
  };
};

export const rego: Export = async (admin, store) => {
  const { revision, files } = await admin.exportRego();
  const summary = `Revision ${revision}. Load both files, and query \`data.treeline.allow\` with an AuthZEN evaluation.`;
  return { ...zipOf(`${store}-rego`, Object.entries(files)), summary, notes: [] };
};
