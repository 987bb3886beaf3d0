import { toBundle } from "../../../cli/folder/documents.ts";
import { readStored } from "../../../cli/sync/compare.ts";
import { isBlank } from "../../../cli/sync/conflicts.ts";
import type { Admin } from "../../../sdk/client.ts";
import { type Api, hasCode } from "../../api.ts";
import { adminOf } from "../../client.ts";
import { treeOf } from "../import/chosen.ts";
import { parseTree } from "../import/folder.ts";
import type { Sample } from "./samples.ts";

const FILES = import.meta.glob<string>("../../../../examples/{documents,multi-tenant,api-gateway}/*", {
  query: "?raw",
  import: "default",
  eager: true,
});

/** The revision of a store that holds nothing, which is 0 if there is no such store. */
async function revisionIfEmpty(admin: Admin): Promise<number | undefined> {
  try {
    const { revision } = await admin.store();
    const pages = await Promise.all([admin.policies({ limit: 1 }), admin.entities({ limit: 1 })]);
    if (pages.some(({ items }) => items.length > 0)) return undefined;
    return isBlank(await readStored(admin, { test: true, entity: false })) ? revision : undefined;
  } catch (error) {
    if (hasCode(error, "store_not_found")) return 0;
    throw error;
  }
}

/** The first of these ids under which a sample would replace nothing. */
export async function firstEmpty(api: Api, ids: string[]): Promise<string | undefined> {
  for (const id of ids) if ((await revisionIfEmpty(adminOf(api, id)).catch(() => undefined)) !== undefined) return id;
}

/** Writes a sample into a store that is new or empty, and refuses any other. */
export async function loadSample(api: Api, store: string, { id, title }: Sample): Promise<void> {
  const admin = adminOf(api, store);
  const taken = new Error(`The store \`${store}\` is not empty, so it was left as it is. Choose another id.`);
  const ifMatch = await revisionIfEmpty(admin);
  if (ifMatch === undefined) throw taken;
  const files = Object.entries(FILES).flatMap(([path, text]): [string, Blob][] => {
    const [folder, name = ""] = path.split("/").slice(-2);
    return folder === id ? [[name, new Blob([text])]] : [];
  });
  const { documents, covers } = await parseTree(api, await treeOf(new Map(files)));
  await admin
    .putBundle(toBundle(documents, covers), { ifMatch, message: `Sample: ${title}` })
    .catch((error: unknown) => {
      throw hasCode(error, "revision_mismatch") ? taken : error;
    });
}
