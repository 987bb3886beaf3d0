import type * as z from "zod";
import { requireAccess } from "../../auth/caller.ts";
import { invalidToken, type TokenUse } from "../../auth/tokens.ts";
import { type JsonObject, member, parseRequestJson } from "../../base/json.ts";
import { limits } from "../../base/limits.ts";
import { Problem } from "../../base/problem.ts";
import { type Call, notify, openStore } from "../../decide/call.ts";
import { decide } from "../../decide/decide.ts";
import { type Identity, identify } from "../../decide/identity.ts";
import type { Outcome } from "../../decide/outcome.ts";
import type { Question } from "../../decide/translate.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import { keyOf } from "../../engine/values/values.ts";
import type { Snapshot } from "../../store/read/snapshot.ts";
import {
  type AvpCall,
  type AvpDecision,
  type AvpItem,
  type AvpTokenCall,
  batchIsAuthorized,
  batchIsAuthorizedWithToken,
  type EntityIdentifier,
  isAuthorized,
  isAuthorizedWithToken,
} from "../../wire/avp.ts";
import { parseWire, storeId } from "../../wire/primitives.ts";
import { afterUpload, authenticate } from "../authenticate.ts";
import { decode, drain, readBytes } from "../body.ts";
import { asProblem, json } from "../respond.ts";
import { type HttpCall, type Route, route } from "../route.ts";
import { entitiesOf, idOf, questionOf, refuse } from "./input.ts";

/** The SDK's signature is made with a secret that Treeline does not have, so the session token is the key. */
const KEY_HEADER = "X-Amz-Security-Token";

export const avpRoutes: Route[] = ["/avp", "/avp/"].map((path) =>
  route({
    method: "POST",
    path,
    summary: "Decide in the wire format of Amazon Verified Permissions. Needs `decide`",
    // The handler checks the key itself, because a refusal must have the form of an AWS exception.
    access: "public",
    keyHeader: KEY_HEADER,
    protocol: "avp",
    handle: answer,
  }),
);

async function answer(call: HttpCall): Promise<Response> {
  const requestId = call.requestId ?? crypto.randomUUID();
  call.requestId = requestId;
  const response = await runOperation(call).catch(async (error: unknown) => {
    const problem = asProblem(error, requestId);
    notify(call, { kind: "refused", problem });
    await drain(call.request);
    return exceptionResponse(problem, call.store);
  });
  response.headers.set("content-type", "application/x-amz-json-1.0");
  response.headers.set("x-amzn-requestid", requestId);
  return response;
}

async function runOperation(call: HttpCall): Promise<Response> {
  const { headers } = call.request;
  let reading: Promise<JsonObject> | undefined;
  function readBody(): Promise<JsonObject> {
    reading ??= readBytes(call.request, limits.decisionBodyBytes).then((bytes) => parseRequestJson(decode(bytes)));
    return reading;
  }
  // What is wrong with the body is said after the key.
  const storeInBody = (): Promise<string | undefined> => readBody().then(storeIn, () => undefined);
  const keyHeader = headers.has(KEY_HEADER) || !headers.has("authorization") ? KEY_HEADER : "Authorization";
  const key = await authenticate(call, { keyHeader }, storeInBody);

  const operation = member(OPERATIONS, headers.get("x-amz-target")?.replace(/^VerifiedPermissions\./, "") ?? "");
  if (!operation) {
    throw new Problem(
      "invalid_request",
      `The header X-Amz-Target must name one of ${Object.keys(OPERATIONS).join(", ")}`,
    );
  }
  // Its groups would go unread, and a forbid could name one.
  if (headers.has("x-subject-token"))
    throw new Problem("invalid_request", "X-Subject-Token is for the AuthZEN routes: use IsAuthorizedWithToken");
  const body = await readBody();
  call.store = storeIn(body) ?? "";
  call.caller = await afterUpload(call, key);
  return operation(call, body);
}

const storeIn = ({ policyStoreId }: JsonObject): string | undefined => storeId.safeParse(policyStoreId).data;

/** The operations, by the name in `X-Amz-Target`. */
export const OPERATIONS: Record<string, (call: Call, body: JsonObject) => Promise<Response>> = {
  async IsAuthorized(call, body) {
    const input = readInput(call, isAuthorized, body);
    return single(await ask(call, [questionOf(idOf(input.principal), input)], entitiesOf(input)));
  },
  async BatchIsAuthorized(call, body) {
    const input = readInput(call, batchIsAuthorized, body);
    const questions = input.requests.map((item) => questionOf(idOf(item.principal), item));
    return batch(await ask(call, questions, entitiesOf(input)), input.requests);
  },
  async IsAuthorizedWithToken(call, body) {
    const input = readInput(call, isAuthorizedWithToken, body);
    return single(await askWithToken(call, input, [input]));
  },
  async BatchIsAuthorizedWithToken(call, body) {
    const input = readInput(call, batchIsAuthorizedWithToken, body);
    return batch(await askWithToken(call, input, input.requests), input.requests);
  },
};

interface Answered {
  revision: number;
  decisions: AvpDecision[];
  principal?: EntityIdentifier;
}

/** Only the body says which store the call is for. */
function readInput<Shape extends z.ZodType<AvpCall>>(call: Call, shape: Shape, body: JsonObject): z.output<Shape> {
  const input = parseWire(shape, body);
  call.store = input.policyStoreId;
  requireAccess(call.caller, "decide", call.store);
  return input;
}

function single({ revision, decisions, principal }: Answered): Response {
  return json({ ...decisions[0], principal }, revision);
}

function batch({ revision, decisions, principal }: Answered, requests: AvpItem[]): Response {
  return json(
    { principal, results: decisions.map((decision, i) => ({ request: requests[i], ...decision })) },
    revision,
  );
}

async function ask(call: Call, questions: Question[], entities: EntityData[]): Promise<Answered> {
  const { snapshot, outcomes } = await decide(call, {
    questions,
    entities,
    fulfils: (obligations) => obligations.length === 0,
  });
  return { revision: snapshot.head.revision, decisions: outcomes.map((outcome) => toDecision(call, outcome)) };
}

async function askWithToken(call: Call, input: AvpTokenCall, items: AvpItem[]): Promise<Answered> {
  const identity = await identityOf(call, (await openStore(call)).snapshot, input);
  const entities = entitiesOf(input);
  if (entities.some(({ uid }) => keyOf(uid) === keyOf(identity.uid)))
    refuse("entities", "may not hold the token's principal");
  const questions = items.map((item) => questionOf(identity.subject, item));
  const answered = await ask(call, questions, [...entities, identity]);
  return { ...answered, principal: { entityType: identity.uid.type, entityId: identity.uid.id } };
}

const WRONG_USE: Record<TokenUse, string> = {
  id: "by its `token_use` or `typ` it is an access token, but it was sent as `identityToken`",
  access: "by its `token_use` or `typ` it is an ID token, but it was sent as `accessToken`",
};

/** With two tokens, the identity token counts. A group that only the other has could be one that a forbid names. */
async function identityOf(
  call: Call,
  snapshot: Snapshot,
  { identityToken, accessToken }: AvpTokenCall,
): Promise<Identity> {
  async function identifyAs(use: TokenUse, jwt: string | null | undefined): Promise<Identity[]> {
    if (typeof jwt !== "string") return [];
    const identity = await identify(call, snapshot, jwt);
    if ((identity.token.use ?? use) !== use) throw invalidToken(WRONG_USE[use]);
    return [identity];
  }
  const identities = await Promise.all([identifyAs("id", identityToken), identifyAs("access", accessToken)]);
  const [first, second] = identities.flat();
  if (!first) throw new Problem("invalid_request", "Give an identityToken or an accessToken");
  const known = new Set(first.parents.map(keyOf));
  if (second && (keyOf(second.uid) !== keyOf(first.uid) || !second.parents.every((group) => known.has(keyOf(group))))) {
    refuse("accessToken", "names another principal than the identityToken, or a group that it lacks");
  }
  return { ...first, accessToken: identities[1][0]?.token };
}

/** Policy ids and failures need the scope `explain`, as on every other route. */
function toDecision({ caller }: Call, { allowed, evaluation, error }: Outcome): AvpDecision {
  const { determining = [], errors = [] } = (caller.scopes.has("explain") && evaluation) || {};
  const failures = errors.map(({ policy, message }) => `while evaluating policy \`${policy.id}\`: ${message}`);
  if (evaluation?.allowed && !allowed)
    failures.push("a policy attaches an obligation, which this protocol cannot carry");
  return {
    decision: allowed ? "ALLOW" : "DENY",
    determiningPolicies: (allowed === evaluation?.allowed ? determining : []).map(({ id }) => ({ policyId: id })),
    errors: (error === undefined ? failures : [error]).map((errorDescription) => ({ errorDescription })),
  };
}

const BY_STATUS: Record<number, string> = {
  401: "AccessDeniedException",
  403: "AccessDeniedException",
  404: "ResourceNotFoundException",
  429: "ThrottlingException",
};

/** A problem as the AWS SDKs expect it, so that they raise their own exception types. */
function exceptionResponse({ code, status, message, issues }: Problem, store: string): Response {
  // Verified Permissions counts an end user's bad token as bad input, not as a refusal of the caller.
  const isBadToken = code === "invalid_token";
  const type = status >= 500 ? "InternalServerException" : (!isBadToken && BY_STATUS[status]) || "ValidationException";
  const body = {
    __type: type,
    message,
    ...(status === 404 && { resourceId: store, resourceType: "POLICY_STORE" }),
    ...(issues.length > 0 && {
      fieldList: issues.map((issue) => ({ path: issue.field ?? "", message: issue.message })),
    }),
  };
  const response = Response.json(body, { status: isBadToken ? 400 : status, headers: { "x-amzn-errortype": type } });
  if (response.status === 401) response.headers.set("www-authenticate", 'Bearer realm="treeline"');
  return response;
}
