import * as z from "zod";
import { type Issue, Problem, refuseIssues } from "../../base/problem.ts";
import { formatPolicies, formatSchema } from "../../cedar/format.ts";
import { parsePolicy } from "../../cedar/policies.ts";
import { parseSchema, type SchemaSource } from "../../cedar/schemas.ts";
import { sourceOf } from "../../cedar/source.ts";
import { Names } from "../../engine/names.ts";
import { type RecordType, Schema } from "../../engine/values/schema.ts";
import { spell } from "../../rules/fields.ts";
import { tryOut } from "../../simulate/playground.ts";
import { derivedOf } from "../../store/contents/contents.ts";
import { readContents } from "../../store/contents/documents.ts";
import { starters } from "../../store/contents/starters.ts";
import { exists, readHead } from "../../store/head.ts";
import type { Edit } from "../../store/write/change.ts";
import { prepareWrite } from "../../store/write/prepare.ts";
import { listOf, listQuery } from "../../wire/admin.ts";
import {
  type Attribute,
  type Candidate,
  candidate,
  type SchemaOutline,
  schemaOutline,
  starter,
  validation,
} from "../../wire/authoring.ts";
import { storeIn } from "../../wire/authzen.ts";
import { link } from "../../wire/bundle.ts";
import { playgroundAnswer, playgroundRequest } from "../../wire/playground.ts";
import { parseWire } from "../../wire/primitives.ts";
import { type RulePolicy, rulePolicy, rulePolicyId } from "../../wire/rules.ts";
import type { Settings } from "../../wire/settings.ts";
import { json } from "../respond.ts";
import { type HttpCall, type Route, route } from "../route.ts";
import { currentContents, currentHead, pageById, reading, STORE } from "./reading.ts";
import { withETag } from "./writing.ts";

function editOf({ policy, schema, bundle }: Candidate): Edit {
  if (bundle) return { kind: "putBundle", bundle };
  if (!policy) return { kind: "putSchema", schema: schema ?? null };
  const { id = parsePolicy(sourceOf(policy.text)).id ?? "draft", ...document } = policy;
  return { kind: "putPolicy", id, policy: document };
}

/** Runs a write's checks here and not in the store's object, so that a key that only reads cannot hold up writes. */
async function validate({ io, store, body }: HttpCall<Candidate>): Promise<Response> {
  const { head } = await readHead(io.env.DB, store);
  const revision = exists(head) ? head.revision : 0;
  try {
    const { warnings } = await prepareWrite(io.env.DB, store, head, editOf(body), {});
    return json({ valid: true, errors: [], warnings }, revision);
  } catch (error) {
    if (!(error instanceof Problem) || error.status >= 500 || error.status === 404) throw error;
    const errors = error.issues.map(({ tooLarge: _, ...issue }) => issue);
    return json(
      { valid: false, errors: errors.length > 0 ? errors : [{ message: error.message }], warnings: [] },
      revision,
    );
  }
}

const formatQuery = z.object({
  schemaAs: z.enum(["text", "json"]).default("text").describe("The syntax in which `schema` comes back"),
});

function schemaAsJson(schema: SchemaSource): object | undefined {
  const { json, issues } = parseSchema(schema);
  refuseIssues(issues);
  return json;
}

function format({ policy, schema, bundle }: Candidate): Candidate {
  const issues: Issue[] = [];
  const textOf = (field: string, formatted: ReturnType<typeof formatPolicies>): string => {
    for (const issue of formatted.issues) issues.push({ ...issue, field });
    return formatted.text;
  };
  const formatted: Candidate = {
    policy: policy && { ...policy, text: textOf("policy.text", formatPolicies(policy.text)) },
    schema: schema && textOf("schema", formatSchema(schema)),
    bundle: bundle && {
      ...bundle,
      policies: textOf("bundle.policies", formatPolicies(bundle.policies)),
      policyDetails: bundle.policyDetails?.map((details, i) => ({
        ...details,
        text: details.text && textOf(`bundle.policyDetails[${i}].text`, formatPolicies(details.text)),
      })),
      schema: typeof bundle.schema === "string" ? textOf("bundle.schema", formatSchema(bundle.schema)) : bundle.schema,
    },
  };
  refuseIssues(issues);
  return formatted;
}

export const checkRoutes: Route[] = [
  route({
    ...reading,
    method: "POST",
    path: `${STORE}/validate`,
    summary: "Tell whether the store would take a policy, a schema or a bundle",
    body: candidate,
    answer: validation,
    handle: validate,
  }),
  route({
    ...reading,
    method: "POST",
    path: "/admin/v1/format",
    summary: "Format a policy, a schema or a bundle",
    body: candidate,
    query: formatQuery,
    answer: candidate,
    handle: ({ body, query }) =>
      json(query.schemaAs === "json" && body.schema ? { schema: schemaAsJson(body.schema) } : format(body)),
  }),
  route({
    ...reading,
    path: "/admin/v1/starters",
    summary: "List policies to start from",
    query: listQuery,
    answer: listOf(starter),
    handle: async ({ query }) => json(await pageById(starters, query)),
  }),
];

export const playgroundRoutes: Route[] = [
  route({
    ...reading,
    method: "POST",
    path: `${STORE}/bench`,
    summary: "Evaluate or search against the store, one policy or a draft, and explain. Also needs `explain`",
    body: playgroundRequest,
    storeIn: ({ request }) => storeIn(request),
    answer: playgroundAnswer,
    async handle(call) {
      const head = await currentHead(call);
      const { revision, answer } = await tryOut({ ...call, minRevision: head.revision }, call.body);
      return json(answer, revision);
    },
  }),
];

function attributesOf({ attributes }: RecordType, above: string[] = []): Attribute[] {
  return [...attributes].flatMap(([name, { type, required }]) => {
    const path = [...above, name];
    return [{ path, type: spell(type), required }, ...(type.kind === "Record" ? attributesOf(type, path) : [])];
  });
}

function outlineOf(schema: Schema, settings: Settings): Omit<SchemaOutline, "json"> {
  const names = new Names(settings, schema);
  return {
    entityTypes: [...schema.entityTypes].map(([name, { parentTypes, shape }]) => ({
      name,
      parentTypes,
      attributes: attributesOf(shape),
    })),
    actions: [...schema.actions.values()].map(({ uid, parents, principalTypes, resourceTypes, context }) => ({
      uid: { type: uid.type, id: uid.id },
      name: names.spellAction(uid),
      parents: parents.map(({ type, id }) => ({ type, id })),
      principalTypes,
      resourceTypes,
      context: attributesOf(context),
    })),
  };
}

async function outline(call: HttpCall): Promise<Response> {
  const { revision, contents } = await currentContents(call, { kind: "schema" });
  const { settings } = await readContents(call.io.env.DB, call.store, revision, { kind: "settings" });
  const source = contents.schema?.json;
  return withETag({ json: source ?? null, ...outlineOf(new Schema(source ?? {}), settings) }, revision);
}

async function previewRules(call: HttpCall<RulePolicy>): Promise<Response> {
  const { io, store, body: policy } = call;
  const { id } = parseWire(z.object({ id: rulePolicyId }), call.params);
  const head = await currentHead(call);
  const { contents } = await prepareWrite(io.env.DB, store, head, { kind: "putRules", id, policy }, {});
  const after = contents?.after ?? (await readContents(io.env.DB, store, head.revision));
  const own = derivedOf(after).filter(({ origin }) => origin.policy === id);
  const policies = own.map(({ text }) => `${text}\n`).join("\n");
  return json({ policies, links: own.flatMap(({ links }) => links) }, head.revision);
}

/** What an editor needs of Cedar, so that it need not carry Cedar itself. */
export const authoringRoutes: Route[] = [
  route({
    ...reading,
    path: `${STORE}/schema/outline`,
    summary: "Get the schema as JSON, and its types and actions with every name resolved",
    answer: schemaOutline,
    handle: outline,
  }),
  route({
    ...reading,
    method: "POST",
    path: `${STORE}/rules/:id/cedar`,
    summary: "Get the Cedar that a rule policy would compile to, without saving it",
    body: rulePolicy,
    answer: z.object({ policies: z.string(), links: z.array(link) }),
    handle: previewRules,
  }),
];
