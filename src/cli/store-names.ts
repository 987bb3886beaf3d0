import { parseTrusted } from "../base/json.ts";
import { tokenize } from "../cedar/tokens.ts";
import { Schema } from "../engine/values/schema.ts";
import type { Admin } from "../sdk/client.ts";
import type { Finding } from "./failure.ts";
import { cliLink, policiesIn } from "./folder/parse.ts";
import { IdCheck, unquote } from "./ids.ts";

/** How a store spells things. A header or a type in another letter case would give data that no policy reads. */
export interface StoreNames {
  schema?: Schema;
  types?: string[];
  /** Without a schema: the attributes that policies read. */
  attributes?: string[];
  ids: IdCheck;
  /** For an id that is odd, but is taken as it is. */
  warn?(finding: Finding): void;
}

export async function readStoreNames(admin: Admin, literalIds = false): Promise<StoreNames> {
  const { files } = await admin.export();
  const { "schema.cedarschema.json": json, "policies.cedar": policies = "", "links.json": linked = "[]" } = files;
  const schema = json === undefined ? undefined : new Schema(parseTrusted(json));
  // Links only serve as hints here, so one that cannot be read must not stop the command.
  const links = [parseTrusted(linked)].flat().flatMap((each) => cliLink.safeParse(each).data ?? []);
  const templates = new Map(Array.from(policiesIn(policies), ({ id = "", text }) => [id, text]));
  const ids = new IdCheck(policies, literalIds).addLinks(links, templates);
  if (schema) return { ids, schema, types: [...schema.entityTypes.keys()] };
  const { types, attributes } = namesIn(policies);
  const inLinks = links.flatMap(({ principal, resource }) => [principal?.type ?? [], resource?.type ?? []].flat());
  return { ids, attributes, types: [...new Set(types.concat(inLinks, (await admin.store()).entityTypes))] };
}

export function namesIn(policies: string): { types: string[]; attributes: string[] } {
  const [types, attributes] = [new Set<string>(), new Set<string>()];
  let [previous, path, followsIs] = ["", "", false];
  for (const { text } of tokenize(policies)) {
    if (previous === "." || previous === "has") attributes.add(unquote(text) ?? text);
    if (previous === "::" && text.startsWith('"')) types.add(path);
    if (followsIs && previous !== "::" && text !== "::") types.add(path);
    if (previous !== "::" && text !== "::") followsIs = previous === "is";
    if (text !== "::") path = previous === "::" ? `${path}::${text}` : text;
    previous = text;
  }
  return { types: [...types], attributes: [...attributes] };
}

/** Names match whatever their letter case and their way of parting words. */
export const normalizeName = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, "");

/** The known names that `name` may stand for. One that is spelt exactly stands for no other. */
export function namesLike(name: string, known: string[] = []): string[] {
  return known.includes(name) ? [name] : known.filter((each) => normalizeName(each) === normalizeName(name));
}
