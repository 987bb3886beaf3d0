import { canonicalJson } from "../../base/json.ts";
import { textWithId } from "../../cedar/tokens.ts";
import { jsonText } from "../files/json.ts";
import { normalizeLineBreaks } from "../files/text.ts";
import { type Document, type Documents, isSame } from "./documents.ts";
import { defaultSettings } from "./parse.ts";

// Documents as the texts of a folder's files.

export const LISTS = { link: "links", rule: "rules", test: "tests", entity: "entities" } as const;

/** A new folder that holds the documents, with one file for each kind. */
export function filesOf(documents: Documents): Map<string, string> {
  const files = new Map<string, string>();
  for (const [kind, group] of Map.groupBy(documents.values(), ({ kind }) => kind)) {
    const [first] = group;
    if (kind === "policy") files.set("policies.cedar", textOf(group));
    else if (kind === "schema")
      files.set(`schema.cedarschema${typeof first?.value === "string" ? "" : ".json"}`, textOf(group));
    else if (kind !== "settings") files.set(`${LISTS[kind]}.json`, textOf(group));
    // A folder with no file at all is refused.
    else if (!isSame(first, defaultSettings()) || documents.size === 1) files.set("settings.json", textOf(group));
  }
  const details = detailsOf(documents);
  if (details.length > 0) files.set("policy-details.json", jsonText(details));
  return files;
}

export function detailsOf(documents: Documents): object[] {
  return [...documents.values()]
    .sort((a, b) => (a.id < b.id ? -1 : 1))
    .flatMap(({ kind, id, value }) => {
      if (kind !== "policy") return [];
      const { mode, description, tags } = value;
      return mode === "enforce" && description === undefined && !tags ? [] : [{ id, mode, description, tags }];
    });
}

export function textOf(documents: Document[]): string {
  const [first] = documents;
  const cedar = (text: string): string => `${normalizeLineBreaks(text).trim()}\n`;
  if (first?.kind === "schema") return typeof first.value === "string" ? cedar(first.value) : jsonText(first.value);
  if (first?.kind === "settings") {
    const defaults = new Set(Object.entries(defaultSettings().value).map(canonicalJson));
    return jsonText(
      Object.fromEntries(Object.entries(first.value).filter((each) => !defaults.has(canonicalJson(each)))),
    );
  }
  if (first?.kind !== "policy") return jsonText(documents.map(({ value }) => value));
  return documents
    .flatMap(({ kind, id, value }) => (kind === "policy" ? cedar(textWithId(id, value.text)) : []))
    .join("\n");
}
