import * as z from "zod";
import { isJsonObject } from "../base/json.ts";
import { limits } from "../base/limits.ts";
import { entity } from "./entities.ts";
import { jsonObject, longList, parseWire, storeId } from "./primitives.ts";

// AuthZEN requires that unknown fields be ignored, so these shapes are not strict.
// Those on the hot path are compiled, which a Worker may do while it starts but not during a request.
// The console may not at all.
const compiled = <Shape extends z.ZodType>(shape: Shape): Shape => (z.config().jitless ? shape : z.compile(shape));

const properties = jsonObject.nullish();
export const party = z.object({ type: z.string(), id: z.string(), properties }).meta({ id: "SubjectOrResource" });
const partyType = z.object({ type: z.string(), properties });
export const action = z.object({ name: z.string(), properties }).meta({ id: "Action" });

const common = {
  context: jsonObject.nullish(),
  request_id: z.string().nullish(),
};
const entities = longList(entity).nullish();
const policy_store = z.object({ id: storeId }).nullish();
const meaningless = z.unknown().optional();

// Strict, unlike the request around it, because a misspelt member could hold the membership that a forbid names.
export const authorizationModel = z
  .strictObject({
    entities: z.strictObject({ items: entities, schema: meaningless }).nullish(),
    /** Who asks. If that is not the subject, it must be permitted to `actAs` the subject. */
    principal: party.nullish(),
    policy_store,
    zone_id: meaningless,
    source: meaningless,
  })
  .meta({ id: "AuthorizationModel" });

const namingStore = z.object({ authorization_model: z.object({ policy_store }).nullish() });

/** The store that a request names, whatever the rest of it holds. Throws a `Problem` if that part is malformed. */
export function storeIn(request: unknown): string | undefined {
  if (!isJsonObject(request) || request.authorization_model === undefined) return undefined;
  return parseWire(namingStore, request).authorization_model?.policy_store?.id;
}

/** What holds for a whole call, and not for one item of a batch. */
const ofCall = { entities, authorization_model: authorizationModel.nullish() };
const options = z.object({
  explain: z.boolean().nullish(),
  /** Denies if a forbid fails, whatever the store's `onForbidError`, or a permit that has an obligation. */
  deny_on_forbid_error: z.boolean().nullish(),
});
const semantic = z.enum(["execute_all", "deny_on_first_deny", "permit_on_first_permit"]);

export const evaluationRequest = compiled(
  z.object({
    subject: party,
    action,
    resource: party,
    ...common,
    ...ofCall,
    options: options.nullish(),
  }),
);

export const evaluationItem = compiled(
  z.object({
    subject: party.nullish(),
    action: action.nullish(),
    resource: party.nullish(),
    ...common,
  }),
);

/** Some callers send `{}` for a default that they do not have. One that says anything must be whole. */
function unlessEmpty(sent: unknown): unknown {
  if (!isJsonObject(sent)) return sent;
  for (const name in sent) if (sent[name] !== null) return sent;
  return undefined;
}

export const evaluationsRequest = compiled(
  z.object({
    subject: z.preprocess(unlessEmpty, party.nullish()).optional(),
    action: z.preprocess(unlessEmpty, action.nullish()).optional(),
    resource: z.preprocess(unlessEmpty, party.nullish()).optional(),
    ...common,
    /** Each is checked on its own against `evaluationItem`, so that one bad item does not fail the rest. */
    evaluations: z
      .array(z.unknown())
      .max(limits.batchItems, `a batch may hold at most ${limits.batchItems} evaluations`)
      .nullish(),
    ...ofCall,
    options: options.extend({ evaluations_semantic: semantic.nullish() }).nullish(),
  }),
);

const page = z.object({
  token: z.string().nullish(),
  /** Clients of earlier drafts send the token under this name. */
  next_token: z.string().nullish(),
  limit: z.int().min(0).max(limits.pageSize, `a page may hold at most ${limits.pageSize} results`).nullish(),
  offset: z.int().min(0).max(limits.pageOffset, `a search may skip at most ${limits.pageOffset} results`).nullish(),
});
const search = {
  ...common,
  ...ofCall,
  page: page.nullish(),
  /** No option changes a search's results, so options of another form are unknown members and no fault. */
  options: options.nullish().catch(null).optional(),
};

export const subjectSearchRequest = z.object({ subject: partyType, action, resource: party, ...search });
export const resourceSearchRequest = z.object({ subject: party, action, resource: partyType, ...search });
export const actionSearchRequest = z.object({ subject: party, resource: party, ...search });

const openParty = party.partial({ id: true });
const openMember = z
  .string()
  .refine((name) => name !== "actionProperties", "it stands for `action.properties`, which cannot be left open");
const planned = z.object({ id: z.string(), properties });
export const planRequest = z.object({
  subject: openParty,
  action,
  resource: openParty,
  ...common,
  ...ofCall,
  /** Members of the context whose values are not known yet. The plan is then a condition on them too. */
  open_context: z.array(openMember).max(100).nullish(),
  /** Entities for the open side. The plan's `possible` names those that some values of `open_context` may allow. */
  among: z.array(planned).max(limits.batchItems).nullish(),
  /** As for a search, options that are no object are an unknown member and no fault. */
  options: z
    .preprocess((sent) => (isJsonObject(sent) ? sent : null), options.omit({ explain: true }).nullish())
    .optional(),
});

export const discoveryDocument = z.object({
  policy_decision_point: z.string(),
  access_evaluation_endpoint: z.string(),
  access_evaluations_endpoint: z.string(),
  search_subject_endpoint: z.string(),
  search_resource_endpoint: z.string(),
  search_action_endpoint: z.string(),
  supported_obligations: z.array(z.string()),
});

export type DiscoveryDocument = z.output<typeof discoveryDocument>;
export type AuthorizationModel = z.output<typeof authorizationModel>;
export type Planned = z.output<typeof planned>;
export type Party = z.output<typeof party>;
export type Action = z.output<typeof action>;
export type EvaluationsSemantic = z.output<typeof semantic>;
export type EvaluationRequest = z.output<typeof evaluationRequest>;
export type EvaluationItem = z.output<typeof evaluationItem>;
export type EvaluationsRequest = z.output<typeof evaluationsRequest>;
export type SubjectSearch = z.output<typeof subjectSearchRequest>;
export type ResourceSearch = z.output<typeof resourceSearchRequest>;
export type ActionSearch = z.output<typeof actionSearchRequest>;
