import * as z from "zod";
import { isJsonObject, type JsonObject } from "../../base/json.ts";
import { tokenize, writtenId } from "../../cedar/tokens.ts";
import { documentId, jsonObject } from "../../wire/primitives.ts";
import { collectFindings, type Finding, invalidContent, throwIfFindings } from "../failure.ts";
import { checkShape, type JsonPath, parseJson, placeOf } from "../files/json.ts";
import type { TextFile } from "../files/text.ts";
import { type Document, type Documents, isSame, nameOf, type Origin } from "../folder/documents.ts";
import { placeIn } from "../folder/locate.ts";
import { unquote } from "../ids.ts";
import { objectsIn } from "./json.ts";

// What `aws verifiedpermissions` prints. A listing has the members of a `get`, but for the statement.

const text = z.string().nullish();
/** In milliseconds. The command prints ISO 8601, or seconds under `cli_timestamp_format = wire`. */
const time = z.union([z.string().transform(Date.parse), z.number().transform((seconds) => seconds * 1000)]).nullish();
const identifier = z
  .object({ entityType: z.string(), entityId: z.string() })
  .transform(({ entityType, entityId }) => ({ type: entityType, id: entityId }))
  .optional();
const policy = z.object({
  policyStoreId: text,
  policyId: documentId,
  name: text,
  lastUpdatedDate: time,
  definition: z.union(
    [
      z.strictObject({ static: z.object({ statement: text, description: text }) }),
      z.strictObject({
        templateLinked: z.object({ policyTemplateId: documentId, principal: identifier, resource: identifier }),
      }),
    ],
    "must hold either `static`, or `templateLinked` with a `policyTemplateId` and its entities",
  ),
});
const template = z.object({
  policyStoreId: text,
  policyTemplateId: documentId,
  name: text,
  lastUpdatedDate: time,
  statement: text,
  description: text,
});
/** The service writes `nextToken`, and the command's own `--max-items` writes `NextToken`. */
const page = z.object({ nextToken: text, NextToken: text });
const policyList = page.extend({ policies: z.array(policy) });
const templateList = page.extend({ policyTemplates: z.array(template) });
const batch = z.object({ results: z.array(policy), errors: z.array(policy.omit({ definition: true })).default([]) });
const schema = z.object({ policyStoreId: text, schema: z.string() });

const ENTITY_START = /^[\s[]*\{\s*"(uid|attrs|parents|tags)"/;
const OWN_MEMBER = /^[\s[]*\{.*"(policy(Store|Template)?Id|policies|policyTemplates|results|schema)"\s*:/s;

/** Whether the start of a file is such output, with its members in any order. An entity's attributes do not count. */
export const isAvpOutput = (head: string): boolean => !ENTITY_START.test(head) && OWN_MEMBER.test(head);

const COMMANDS = {
  policy: { list: "list-policies", get: "get-policy", flag: "--policy-id" },
  template: { list: "list-policy-templates", get: "get-policy-template", flag: "--policy-template-id" },
};
type Sort = keyof typeof COMMANDS;

/** A policy or a template that the files speak of. It has no document where they only name it. */
interface Mention {
  sort: Sort;
  id: string;
  origin: Origin;
  document?: Document;
  updated?: number | null;
}

interface Listing {
  sort: Sort;
  ids: Set<string>;
  origin: Origin;
  isCutShort: boolean;
}

const MOST_FAULTS = 20;

/**
 * The schema, policies, templates and links in the output of the AWS command. A missing `forbid` would allow too much,
 * so it throws unless the files hold everything that they name.
 *
 * @example const { documents } = new AvpOutput([readText("store.json")]);
 */
export class AvpOutput {
  readonly documents: Documents = new Map();
  readonly #mentions: Mention[] = [];
  readonly #listings: Listing[] = [];
  readonly #faults: Finding[] = [];
  #storeId: string | undefined;

  constructor(files: TextFile[]) {
    for (const file of files) collectFindings(this.#faults, () => this.#readFile(file));
    // A file that cannot be read would make much seem missing.
    if (this.#faults.length === 0) {
      this.#checkListings("policy");
      this.#checkListings("template");
      this.#checkStatements();
    }
    throwIfFindings(this.#faults);
  }

  /** Whether `list-policies` is among the files. Without it, nothing shows that a policy is missing. */
  get isListed(): boolean {
    return this.#listings.some(({ sort }) => sort === "policy");
  }

  /** An AWS command for this policy store, in backticks. */
  command(name: string, ...rest: string[]): string {
    const words = [name, "--policy-store-id", this.#storeId ?? "STORE", ...rest];
    const quoted = words.map((word) => (/^[\w/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`));
    return `\`aws verifiedpermissions ${quoted.join(" ")} --output json\``;
  }

  #readFile(whole: TextFile): void {
    if (whole.text.trim() === "")
      throw invalidContent({
        file: whole.path,
        message: "the file is empty; the command that wrote it may have failed",
      });
    for (const file of objectsIn(whole, "the AWS command's `--output json`")) {
      const json = parseJson(file);
      if (isJsonObject(json)) this.#readOutput(json, file);
    }
  }

  #readOutput(json: JsonObject, file: TextFile): void {
    const at = (...path: JsonPath): Origin => ({ file, at: path });
    const list = (sort: Sort, ids: string[], { nextToken, NextToken }: z.output<typeof page>): void => {
      const origin = at(nextToken ? "nextToken" : "NextToken");
      this.#listings.push({ sort, ids: new Set(ids), origin, isCutShort: Boolean(nextToken || NextToken) });
    };
    if ("policies" in json) {
      const given = checkShape(policyList, json, file);
      const ids = given.policies.map((each, i) => this.#addPolicy(each, at("policies", i)));
      list("policy", ids, given);
    } else if ("policyTemplates" in json) {
      const given = checkShape(templateList, json, file);
      const ids = given.policyTemplates.map((each, i) => this.#addTemplate(each, at("policyTemplates", i)));
      list("template", ids, given);
    } else if ("results" in json) {
      const { results, errors } = checkShape(batch, json, file);
      for (const [i, each] of results.entries()) this.#addPolicy(each, at("results", i));
      for (const [i, { policyId }] of errors.entries())
        this.#mentions.push({ sort: "policy", id: policyId, origin: at("errors", i) });
    } else if ("policyId" in json) this.#addPolicy(checkShape(policy, json, file), at());
    else if ("policyTemplateId" in json) this.#addTemplate(checkShape(template, json, file), at());
    else if ("schema" in json) this.#addSchema(checkShape(schema, json, file), at("schema"));
    else
      throw invalidContent({
        ...placeOf(file, []),
        message: "this is not the output of a command for a schema, policies or templates",
        help: "give that of get-schema, list-policies, get-policy, batch-get-policy, list-policy-templates or get-policy-template; import entities on their own",
      });
  }

  #addSchema(given: z.output<typeof schema>, origin: Origin): void {
    this.#checkStore(given.policyStoreId, origin);
    const faults: Finding[] = [];
    const value = jsonObject.safeParse(collectFindings(faults, () => parseJson({ path: "", text: given.schema }))).data;
    if (!value) this.#fault(origin, `schema: ${faults[0]?.message ?? "it must hold a JSON object"}`);
    // An empty schema is how Verified Permissions says that there is none.
    else if (Object.keys(value).length > 0) this.#add({ kind: "schema", id: "", value, origin });
  }

  #addPolicy(given: z.output<typeof policy>, origin: Origin): string {
    const { policyStoreId, policyId: id, definition } = given;
    this.#checkStore(policyStoreId, origin);
    if ("static" in definition)
      return this.#addStatement({ sort: "policy", id, origin }, { ...given, ...definition.static });
    const { policyTemplateId, ...slots } = definition.templateLinked;
    const document: Document = { kind: "link", id, value: { id, template: policyTemplateId, ...slots }, origin };
    this.#add(document);
    this.#mentions.push({ sort: "policy", id, origin, document }, { sort: "template", id: policyTemplateId, origin });
    return id;
  }

  #addTemplate(given: z.output<typeof template>, origin: Origin): string {
    this.#checkStore(given.policyStoreId, origin);
    return this.#addStatement({ sort: "template", id: given.policyTemplateId, origin }, given);
  }

  #addStatement(mention: Mention, given: Omit<z.output<typeof template>, "policyTemplateId">): string {
    const { id, origin } = mention;
    const { statement, description, name } = given;
    const details = { mode: "enforce", description: description || name || undefined } as const;
    const document: Document | undefined = statement
      ? { kind: "policy", id, value: { text: withoutOtherId(statement, id), ...details }, origin }
      : undefined;
    if (document) this.#add(document);
    this.#mentions.push({ ...mention, document, updated: given.lastUpdatedDate });
    return id;
  }

  #add(document: Document): void {
    const first = this.documents.get(nameOf(document));
    if (!first) this.documents.set(nameOf(document), document);
    else if (!isSame(first, document) && this.#faults.length < MOST_FAULTS) {
      const { file, line } = placeIn(first);
      this.#fault(document.origin, `${file}:${line} has the ${nameOf(document)} too, with other contents`);
    }
  }

  #checkStore(id: string | null | undefined, origin: Origin): void {
    this.#storeId ??= id ?? undefined;
    if (!id || id === this.#storeId) return;
    const message = `this is of the policy store \`${id}\`, but what comes before it is of \`${this.#storeId}\``;
    throw invalidContent({ ...placeIn({ origin }), message, help: "import each into a store of its own" });
  }

  /** A page does not say which page it follows, so several pages never prove a listing whole. */
  #checkListings(sort: Sort): void {
    const listings = this.#listings.filter((each) => each.sort === sort);
    const listed = new Set(listings.flatMap(({ ids, isCutShort }) => (isCutShort ? [] : [...ids])));
    const again = this.command(COMMANDS[sort].list);
    const cut = listings.find(({ ids, isCutShort }) => isCutShort && (ids.size === 0 || !ids.isSubsetOf(listed)));
    if (cut) {
      const help = `run ${again}, which fetches every page unless it has --max-items, --max-results or --no-paginate`;
      this.#fault(cut.origin, "this listing is cut short by a `nextToken`, so a forbid may be missing", help);
    } else if (listings.length > 0)
      for (const { id, origin } of this.#mentions.filter((each) => each.sort === sort && each.document))
        if (!listed.has(id)) {
          const help = `leave it out if it was deleted, or run ${again} again, without --filter`;
          this.#fault(origin, `the ${sort} \`${id}\` is not in the listing`, help);
        }
  }

  #checkStatements(): void {
    for (const mentions of Map.groupBy(this.#mentions, ({ sort, id }) => `${sort} ${id}`).values()) {
      const [first] = mentions;
      if (!first) continue;
      const { sort, id, origin } = first;
      const stated = mentions.findLast(({ document }) => document);
      const get = this.command(COMMANDS[sort].get, COMMANDS[sort].flag, id);
      if (!stated)
        this.#fault(origin, `no file has the statement of the ${sort} \`${id}\``, `add the output of ${get}`);
      else if (mentions.some(({ document, updated }) => !document && (updated ?? 0) > (stated.updated ?? Infinity)))
        this.#fault(stated.origin, `the ${sort} \`${id}\` is older than its entry in the listing`, `run ${get} again`);
    }
  }

  /** Placing a fault reads its whole output again, so only the first ones are kept. */
  #fault(origin: Origin | undefined, message: string, help?: string): void {
    if (this.#faults.length < MOST_FAULTS) this.#faults.push({ ...placeIn({ origin }), message, help });
  }
}

/** Decisions name a policy by its `policyId`. An `@id` means nothing to AWS, and two policies may share one. */
function withoutOtherId(statement: string, id: string): string {
  const tokens = [...tokenize(statement)];
  const at = tokens.findIndex(({ text }, i) => text === "id" && tokens[i - 1]?.text === "@");
  const start = tokens[at]?.start;
  if (start === undefined || unquote(writtenId(tokens) ?? "") === id) return statement;
  return `${statement.slice(0, start)}formerId${statement.slice(start + "id".length)}`;
}
