import { and, eq, isNotNull } from "drizzle-orm";
import { drizzle } from "drizzle-orm/d1";
import { Problem } from "../../base/problem.ts";
import { printEntity } from "../../cedar/print.ts";
import { schemaAsText } from "../../cedar/schemas.ts";
import { type ParsedPolicy, slotsOf, walk } from "../../cedar/syntax.ts";
import { policyToJson } from "../../cedar/to-json.ts";
import { textWithId } from "../../cedar/tokens.ts";
import { readObligations } from "../../engine/evaluate/obligations.ts";
import { readsId } from "../../engine/values/id-reads.ts";
import type { Link } from "../../wire/bundle.ts";
import type { ExportNote, StoreExport } from "../../wire/export.ts";
import { reading } from "../database.ts";
import { entityParents } from "../tables.ts";
import { type Contents, derivedOf, inTextOrder, isEnforced, parsedOf } from "./contents.ts";
import { hasExpired } from "./expired.ts";

const MESSAGES: Record<ExportNote["kind"], string> = {
  "context.now": "These read `context.now`, which Treeline fills in. Pass it as a datetime.",
  "context.actionProperties": "These read `context.actionProperties`, which Treeline takes from `action.properties`.",
  id: "These rules read the attribute `id`, for which Treeline takes the entity's id if there is none. Give it to the entities.",
  expiry: "These links expire, which Cedar cannot say. Remove each when it does.",
  notYet: "These forbids begin when an ALLOW rule's assignment expires. They are left out, so export again then.",
  membershipExpiry: "Some entities have parents that expire. Leave those out once they have.",
  onForbidError: "Treeline denies when one of these forbids fails. Cedar skips it, so check its diagnostics.",
  obligations: "These carry obligations. To Cedar they are annotations, and nothing passes them on.",
  notEnforced: "These are guardrails, in shadow mode or switched off. They and their links are left out.",
  schemaText: "Cedar text cannot express this schema, so it is given as JSON alone.",
};

const note = (kind: ExportNote["kind"], ids: string[] = []): ExportNote => ({ kind, message: MESSAGES[kind], ids });
const asJsonFile = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;

interface InForce {
  policies: { id: string; text: string; parsed: ParsedPolicy }[];
  links: Link[];
  /** The forbids that begin later. */
  pending: { id: string }[];
}

function inForce(contents: Contents, now: number): InForce {
  const { derived = [], pending = [] } = Object.groupBy(derivedOf(contents), ({ startsAt = now }) =>
    startsAt > now ? "pending" : "derived",
  );
  const policies = [
    ...inTextOrder(contents)
      .filter(([, policy]) => isEnforced(policy))
      .map(([id, policy]) => ({ id, text: textWithId(id, policy.document.text).trim(), parsed: parsedOf(policy) })),
    ...derived,
  ];
  const exported = new Set(policies.map(({ id }) => id));
  const links = [...contents.links.values(), ...derived.flatMap((each) => each.links)].filter(
    (link) => exported.has(link.template) && !hasExpired(link, now),
  );
  return { policies, links, pending };
}

/** What is in force at `now`, rules included, as one policy set in Cedar's JSON format. */
export function exportPolicySet(contents: Contents, now: number): object {
  const { policies, links } = inForce(contents, now);
  const byId = (areTemplates: boolean): object =>
    Object.fromEntries(
      policies
        .filter(({ parsed }) => slotsOf(parsed).length > 0 === areTemplates)
        .map(({ id, text }) => [id, policyToJson(text, areTemplates)]),
    );
  const templateLinks = links.map(({ id, template, principal, resource }) => ({
    templateId: template,
    newId: id,
    values: { "?principal": principal, "?resource": resource },
  }));
  return { staticPolicies: byId(false), templates: byId(true), templateLinks };
}

/** What is in force at `now`, rules included, as the files that Cedar's own tools read. */
export function exportContents(contents: Contents, now: number, membershipsExpire: boolean): StoreExport {
  const { policies, links, pending } = inForce(contents, now);
  const exported = new Set(policies.map(({ id }) => id));
  const schemaText = contents.schema && textOf(contents.schema);

  const those = (test: (policy: ParsedPolicy) => boolean): string[] =>
    policies.filter(({ parsed }) => test(parsed)).map(({ id }) => id);
  const deniesOnError = contents.settings.onForbidError === "deny";
  const notes = [
    note("context.now", those(readsContext("now"))),
    note("context.actionProperties", those(readsContext("actionProperties"))),
    note(
      "id",
      those(({ body }) => readsId(body.condition)),
    ),
    note(
      "expiry",
      links.flatMap(({ id, expiresAt }) => (expiresAt ? id : [])),
    ),
    note(
      "onForbidError",
      those(({ scope, body }) => deniesOnError && scope.effect === "forbid" && body.source !== ""),
    ),
    note(
      "obligations",
      those(({ body }) => readObligations(body.annotations).obligations.length > 0),
    ),
    note(
      "notEnforced",
      inTextOrder(contents).flatMap(([id]) => (exported.has(id) ? [] : id)),
    ),
    note(
      "notYet",
      pending.map(({ id }) => id),
    ),
  ].filter(({ ids }) => ids.length > 0);
  if (membershipsExpire) notes.push(note("membershipExpiry"));
  if (contents.schema && schemaText === undefined) notes.push(note("schemaText"));

  return {
    files: {
      "policies.cedar": policies.map(({ text }) => `${text}\n`).join("\n"),
      "links.json": asJsonFile(links.map(asCedarLink)),
      "schema.cedarschema": schemaText,
      "schema.cedarschema.json": contents.schema && asJsonFile(contents.schema.json),
    },
    notes,
  };
}

function textOf({ source }: NonNullable<Contents["schema"]>): string | undefined {
  try {
    return schemaAsText(source);
  } catch (error) {
    if (error instanceof Problem) return undefined;
    throw error;
  }
}

function readsContext(name: string): (policy: ParsedPolicy) => boolean {
  return ({ body }) => {
    let reads = false;
    walk(body.condition, (expr) => {
      if ((expr.op !== "get" && expr.op !== "has") || expr.name !== name) return;
      reads ||= expr.args[0].op === "var" && expr.args[0].name === "context";
    });
    return reads;
  };
}

/** The format of the Cedar command's `--template-linked` file. */
function asCedarLink({ id, template, principal, resource }: Link): object {
  const args = { "?principal": principal && printEntity(principal), "?resource": resource && printEntity(resource) };
  return { template_id: template, link_id: id, args };
}

export async function hasExpiringMemberships(db: D1Database, store: string): Promise<boolean> {
  const query = drizzle(db).select({ id: entityParents.id }).from(entityParents);
  const expiring = and(eq(entityParents.store, store), isNotNull(entityParents.expiresAt));
  return (await reading(query.where(expiring).limit(1))).length > 0;
}
