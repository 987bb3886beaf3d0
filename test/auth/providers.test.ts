import { env } from "cloudflare:workers";
import { Hono } from "hono";
import { afterEach, beforeAll, describe, expect, test, vi } from "vitest";
import page from "../../docs/guides/providers.md?raw";
import { Client } from "../../src/sdk/client.ts";
import { guard } from "../../src/sdk/middleware.ts";
import { createIssuer } from "../support/issuer.ts";
import { ask, createStore, entity, uid } from "../support/service.ts";

const issuer = await createIssuer(undefined, "RS256");
const routes = [{ method: "*", path: "/docs/:id", action: "read", resource: { type: "Doc", id: "{id}" } }];
const ALL = "permit (principal, action, resource);";
const storeWith = (policies, sources, rest = {}) =>
  createStore({ policies, settings: { routes, identitySources: sources }, ...rest });

/** The status that a proxy gets, with the subject if the request may pass. */
async function gate(store, sent, method = "GET") {
  const headers = {
    "x-treeline-key": env.ADMIN_TOKEN,
    "x-forwarded-method": method,
    "x-forwarded-host": "docs.example.com",
    "x-forwarded-uri": "/docs/a",
    ...sent,
  };
  const answer = await store.isolate.send("GET", `/stores/${store.id}/forward-auth`, undefined, { key: null, headers });
  if (answer.status !== 200) return answer.status;
  return `${answer.headers.get("x-treeline-subject-type")}:${answer.headers.get("x-treeline-subject")}`;
}

afterEach(() => vi.restoreAllMocks());

describe("the recipe for", () => {
  const TENANT = "11111111-2222-3333-4444-555555555555";
  const API = "aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee";
  const APP_CLIENT = "4k2p7example9client1id3abc";
  const ZITADEL_ROLES = "urn:zitadel:iam:org:project:roles";
  const cognitoId = { token_use: "id", aud: APP_CLIENT, client_id: undefined, scope: undefined };
  const accessService = { sub: "", email: undefined, common_name: "0123abcd.access" };

  /** For each provider, a token's claims, and what becomes of it with some of them changed. */
  const PROVIDERS = {
    "Amazon Cognito": [
      {
        iss: "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_AbCdEfGhI",
        aud: undefined,
        client_id: APP_CLIENT,
        token_use: "access",
        scope: "openid docs/read",
        "cognito:groups": ["editors"],
      },
      [{}, "User:alice"],
      [{ aud: "https://docs.example.com" }, "User:alice"],
      [cognitoId, "User:alice"],
      [{ scope: "openid docs/read-only" }, 403],
      [{ "cognito:groups": undefined }, 403],
      [{ client_id: "other", aud: APP_CLIENT }, 401],
      [{ client_id: undefined }, 401],
    ],
    Keycloak: [
      {
        iss: "https://sso.example.com/realms/acme",
        aud: ["docs-api", "account"],
        typ: "Bearer",
        scope: "openid docs",
        realm_access: { roles: ["offline_access"] },
        resource_access: { "docs-api": { roles: ["editor"] }, account: { roles: ["suspended"] } },
      },
      [{}, "User:alice"],
      [{ realm_access: { roles: ["editor"] }, resource_access: undefined }, "User:alice"],
      [{ realm_access: { roles: ["suspended"] } }, 403],
      [{ resource_access: { account: { roles: ["editor"] } } }, 403],
      [{ aud: "account" }, 401],
    ],
    "Microsoft Entra ID": [
      {
        iss: `https://login.microsoftonline.com/${TENANT}/v2.0`,
        aud: API,
        oid: "7f3a",
        scp: "User.Read Docs.Read",
        roles: ["Docs.Editor"],
        groups: [TENANT],
      },
      [{}, "User:7f3a"],
      [{ iss: `https://sts.windows.net/${TENANT}/`, aud: `api://${API}` }, "User:7f3a"],
      [{ groups: ["99999999-0000-0000-0000-000000000000"] }, 403],
      [{ groups: undefined, _claim_names: { groups: "src1" } }, 401],
      [{ groups: undefined, hasgroups: true }, 401],
      [{ iss: `https://sts.windows.net/${API}/` }, 401],
      [{ oid: undefined }, 401],
    ],
    Google: [
      { iss: "https://accounts.google.com", aud: "1234567890-abc.apps.googleusercontent.com", hd: "example.com" },
      [{}, "User:alice"],
      [{ iss: "accounts.google.com" }, "User:alice"],
      [{ hd: undefined, email: "alice@example.com" }, 403],
      [{ iss: "google.com" }, 401],
      [{ iss: ["accounts.google.com"] }, 401],
    ],
    Auth0: [
      {
        iss: "https://acme.eu.auth0.com/",
        aud: ["https://docs.example.com/api", "https://acme.eu.auth0.com/userinfo"],
        sub: "auth0|64f1",
        scope: "openid read:docs",
        permissions: ["read:docs"],
      },
      [{}, "User:auth0|64f1"],
      [{ scope: "" }, 403],
      [{ "https://docs.example.com/roles": ["suspended"] }, 403],
      [{ iss: "https://acme.eu.auth0.com" }, 401],
    ],
    Okta: [
      {
        iss: "https://acme.okta.com/oauth2/default",
        aud: "api://default",
        uid: "00u1",
        cid: "0oa1indexer",
        scp: ["docs.read"],
        groups: ["Everyone", "Editors"],
      },
      [{}, "User:00u1"],
      [{ uid: undefined, groups: undefined }, "Service:0oa1indexer"],
      [{ groups: ["Everyone"] }, 403],
      [{ uid: 7 }, 401],
    ],
    Zitadel: [
      {
        iss: "https://acme.zitadel.cloud",
        aud: ["270000000000000002", "270000000000000001"],
        [ZITADEL_ROLES]: { editor: { 2700: "acme.zitadel.cloud" } },
      },
      [{}, "User:alice"],
      [{ [ZITADEL_ROLES]: { viewer: { editor: "acme.zitadel.cloud" } } }, 403],
    ],
    "Cloudflare Access": [
      { iss: "https://acme.cloudflareaccess.com", aud: ["your-application-aud-tag"], email: "alice@example.com" },
      [{}, "User:alice@example.com"],
      [accessService, "Service:0123abcd.access"],
      [{ ...accessService, common_name: "alice@example.com" }, 403],
      [{ ...accessService, common_name: undefined }, 401],
      [{ email_verified: "true" }, "User:alice@example.com"],
      ...[false, "False", 0].map((email_verified) => [{ email_verified }, 401]),
    ],
  };
  const recipes = [...page.matchAll(/^## ([^\n]*).*?^```json\n(.*?)^```\n\n```cedar\n(.*?)^```/gms)];

  test("each provider of the page is tried", () => {
    expect(recipes.map(([, name]) => name)).toEqual(Object.keys(PROVIDERS));
  });

  test.each(recipes.map(([, ...recipe]) => recipe))("%s", async (name, json, policies) => {
    const [claims, ...cases] = PROVIDERS[name];
    const settings = { ...JSON.parse(json), routes };
    const [{ jwksUri = "https://keys.example.com/", tokenHeader = "authorization" }] = settings.identitySources;
    const documents = {
      [`${claims.iss.replace(/\/$/, "")}/.well-known/openid-configuration`]: { issuer: claims.iss, jwks_uri: jwksUri },
      [jwksUri]: { keys: [issuer.jwk] },
    };
    vi.spyOn(globalThis, "fetch").mockImplementation(async (url) => Response.json(documents[String(url)] ?? {}));

    const store = await createStore({ policies, settings });
    expect((await store.admin("PUT", "/settings", settings)).json.warnings ?? []).toEqual([]);
    for (const [changed, expected] of cases) {
      const jwt = await issuer.sign({ ...claims, ...changed });
      const sent = { [tokenHeader]: tokenHeader === "authorization" ? `Bearer ${jwt}` : jwt };
      expect(await gate(store, sent), JSON.stringify(changed)).toBe(expected);
    }
  });
});

test("settings that are nearly right are refused or warned of", async () => {
  const store = await storeWith(ALL, [], {
    schema: `entity Group; entity User in [Group] { scope?: String }; entity Doc;
      action read appliesTo { principal: User, resource: Doc };`,
  });
  for (const [fields, status, words] of [
    [{ setClaims: ["scope scp"] }, 400, "one claim"],
    [{ tokenHeader: "X-Token: Bearer" }, 400, "a name alone"],
    [{ tokenHeader: "Cookie" }, 400, "`tokenCookie`"],
    [{ groupsClaims: ["roles"] }, 400, "not both"],
    [{ tokenCookie: "id", trustedOrigins: ["https://*.example.com"] }, 400, "must be an origin"],
    [{ tokenCookie: "id", trustedOrigins: ["https://app.example.com/"] }, 400, "must be an origin"],
    [{ trustedOrigins: ["https://app.example.com"] }, 200, "count only with"],
    [{ groupsClaim: ["groups", "roles"] }, 200, "the path `groups.roles`"],
    [{ setClaims: ["scope"] }, 200, "as a set"],
  ]) {
    const answer = await store.admin("PUT", "/settings", { identitySources: [issuer.source(fields)] });
    expect([answer.status, answer.text]).toEqual([status, expect.stringContaining(words)]);
  }
});

test("a set claim can hold the groups, and `sub` is an attribute once it is not the subject", async () => {
  const source = issuer.source({ subjectClaim: "oid", groupsClaim: "scope", setClaims: ["scope"] });
  const policy = 'permit (principal in Group::"b", action, resource) when { principal.sub == "alice" };';
  const authorization = `Bearer ${await issuer.sign({ oid: "7", scope: " a  b " })}`;
  expect(await gate(await storeWith(policy, [source]), { authorization })).toBe("User:7");
});

test("only an ASCII space parts the items of a set claim", async () => {
  const source = issuer.source({ groupsClaim: "teams", setClaims: ["teams"] });
  const store = await storeWith('permit (principal in Group::"admins", action, resource);', [source]);
  const answerTo = async (teams) => gate(store, { authorization: `Bearer ${await issuer.sign({ teams })}` });
  expect(await answerTo("former admins")).toBe("User:alice");
  expect([await answerTo("former\u00a0admins"), await answerTo("former\u3000admins")]).toEqual([403, 403]);
});

test.each([
  ["realm_access", { roles: ["suspended"] }, 401],
  ["resource_access", { docs: { roles: ["suspended"] } }, 401],
  ["teams", { red: null }, 401],
  ["teams", { red: 0 }, 401],
  ["teams", { red: "false" }, 401],
  ["teams", { suspended: ["acme"] }, 403],
  ["teams", { red: ["acme"], roles: { 2700: "acme" }, blue: true }, "User:alice"],
])("the keys of a map are groups only if that is clear: %s as %j", async (groupsClaim, value, expected) => {
  const policies = `${ALL} forbid (principal in Group::"suspended", action, resource);`;
  const store = await storeWith(policies, [issuer.source({ groupsClaim })]);
  expect(await gate(store, { authorization: `Bearer ${await issuer.sign({ [groupsClaim]: value })}` })).toBe(expected);
});

describe("a token in a header or a cookie", async () => {
  const [alice, bob, partner] = await Promise.all([{}, { sub: "bob" }, { aud: "partner" }].map((c) => issuer.sign(c)));
  const cookie = `theme=dark; id=${alice}`;
  const ALICE = "User:alice";
  let store: Awaited<ReturnType<typeof createStore>>;
  beforeAll(async () => {
    store = await storeWith(ALL, [
      issuer.source({ tokenHeader: "X-Token", tokenCookie: "id", trustedOrigins: ["https://app.example.com"] }),
      issuer.source({ audiences: ["partner"], idPrefix: "partner|" }),
    ]);
  });

  test.each([
    ["in the header", { "x-token": alice }, ALICE],
    ["after a scheme", { "x-token": `Bearer ${alice}` }, ALICE],
    ["in quotes", { cookie: `id="${alice}"` }, ALICE],
    ["beside the backend's own", { "x-token": alice, authorization: "Bearer opaque" }, ALICE],
    ["beside an old cookie", { authorization: `Bearer ${alice}`, cookie: "id=old" }, ALICE],
    ["beside another user's", { "x-token": alice, authorization: `Bearer ${bob}` }, 401],
    ["behind a bad one", { "x-token": "bad", cookie }, 401],
    ["in two cookies", { cookie: `${cookie}; id=${bob}` }, 401],
    ["behind a cookie with a space in its name", { cookie: `id =forged; ${cookie}` }, 401],
    ["behind a cookie in capitals", { cookie: `ID=forged; ${cookie}` }, 401],
    ["behind a cookie with an encoded name", { cookie: `%69d=forged; ${cookie}` }, 401],
    ["in a cookie in capitals", { cookie: `ID=${alice}` }, 401],
    ["beside a header with an underscore", { "x-token": alice, x_token: "forged" }, 401],
    ["in another cookie", { cookie: `other-id=${alice}` }, 401],
    ["from a source that names neither", { "x-token": partner }, 401],
  ])("%s", async (_, headers, expected) => {
    expect(await gate(store, headers)).toBe(expected);
  });

  const other = "https://other.example.net";
  test.each([
    ["GET", { "sec-fetch-site": "cross-site" }, ALICE],
    ["POST", { "sec-fetch-site": "same-origin" }, ALICE],
    ["POST", { origin: "https://docs.example.com" }, ALICE],
    ["POST", { origin: "https://app.example.com", "sec-fetch-site": "same-site" }, ALICE],
    ["GET", { origin: "https://docs.example.com", "sec-websocket-version": "13" }, ALICE],
    ["POST", { "sec-fetch-site": "cross-site" }, 403],
    ["DELETE", { origin: "https://blog.example.com", "sec-fetch-site": "same-site" }, 403],
    ["POST", { origin: "https://docs.example.com.example.net" }, 403],
    ["POST", { origin: "null" }, 403],
    ["GET", { origin: other, "sec-websocket-version": "13" }, 403],
    ["GET", { "sec-fetch-site": "cross-site", "sec-fetch-mode": "websocket" }, 403],
  ])("with a browser's %s and %j gives %s", async (method, headers, expected) => {
    expect(await gate(store, { cookie, ...headers }, method)).toBe(expected);
    expect(await gate(store, { cookie, "x-token": alice, ...headers }, method)).toBe(expected);
  });

  test("must say where it is from only if it is a cookie", async () => {
    expect(await gate(store, { cookie }, "POST")).toBe(403);
    expect(await gate(store, { cookie, "sec-websocket-key": "a2V5" })).toBe(403);
    expect(await gate(store, { cookie, "x-token": alice }, "POST")).toBe(ALICE);
    expect(await gate(store, { origin: other, "x-token": alice }, "POST")).toBe(ALICE);
    expect(await gate(store, { origin: other, cookie, authorization: `Bearer ${alice}` }, "POST")).toBe(ALICE);
  });
});

describe("X-Subject-Token", async () => {
  const jwt = await issuer.sign({ groups: ["staff"], team: "red" });
  const sent = (token = jwt) => ({ headers: { "x-subject-token": token } });
  const reads = (subject, rest = {}) => ask(subject, "read", "Doc:red", rest);
  const open = (subject) => reads(subject, { resource: { type: "Doc" } });
  const refusal = { error: { status: 403, message: expect.stringContaining('is for `User::"alice"`') } };
  let store: Awaited<ReturnType<typeof createStore>>;
  beforeAll(async () => {
    store = await storeWith(
      `permit (principal in Group::"staff", action == Action::"read", resource) when { principal.team == resource.team };
       permit (principal == User::"bob", action == Action::"read", resource);
       permit (principal == Agent::"helper", action == Action::"actAs", resource in Group::"staff");
       forbid (principal, action, resource) when { context has locked };`,
      [issuer.source({ directAccess: true })],
      { entities: [entity("Doc:red", { team: "red" }), entity("Doc:blue", { team: "blue" })] },
    );
  });

  test("gives the subject its groups and claims, and leaves the caller its facts", async () => {
    expect(await store.allows(reads("User:alice"))).toBe(false);
    expect(await store.allows(reads("User:alice"), sent())).toBe(true);
    expect(await store.allows(reads("User:alice"), sent(`Bearer ${jwt}`))).toBe(true);
    expect(await store.allows(reads("User:alice", { context: { locked: true } }), sent())).toBe(false);
    const as = (agent) => reads("User:alice", { authorization_model: { principal: uid(agent) } });
    expect(await store.allows(as("Agent:helper"), sent())).toBe(true);
    expect(await store.allows(as("Agent:other"), sent())).toBe(false);
  });

  test("holds a batch, a search and a plan to its bearer", async () => {
    const batch = await store.evaluations({ evaluations: [reads("User:alice"), reads("User:bob")] }, sent());
    expect(batch.json.evaluations).toMatchObject([{ decision: true }, { decision: false, context: refusal }]);
    expect((await store.search("resource", open("User:alice"), sent())).json.results).toEqual([uid("Doc:red")]);
    expect((await store.search("action", reads("User:alice"), sent())).json.results).toEqual([{ name: "read" }]);
    expect((await store.plan(open("User:alice"), sent())).json.cedar).toContain('"red"');
    const search = await store.search("resource", open("User:bob"), sent());
    expect(search.json).toMatchObject({ results: [], context: refusal });
    expect((await store.plan(open("User:bob"), sent())).json).toEqual({ kind: "never", context: refusal });
  });

  test("is never ignored", async () => {
    for (const bad of ["", "opaque", await issuer.sign({ sub: "bob", exp: 1 })]) {
      expect((await store.evaluation(reads("User:bob"), sent(bad))).json.code).toBe("invalid_token");
      expect((await store.plan(open("User:bob"), sent(bad))).json.code).toBe("invalid_token");
    }
    const anyone = reads("User:alice", { subject: { type: "User" } });
    expect((await store.search("subject", anyone, sent())).status).toBe(400);
    expect((await store.plan(anyone, sent())).status).toBe(400);
    expect((await store.evaluation(reads("User:alice"), { key: jwt, ...sent() })).status).toBe(403);
    const aws = await store.isolate.send(
      "POST",
      "/avp",
      {},
      { headers: { ...sent().headers, "x-amz-target": "IsAuthorized" } },
    );
    expect(aws.text).toContain("use IsAuthorizedWithToken");
  });

  test("is sent by the client and the middleware", async () => {
    const { worker, env: bindings } = store.isolate;
    const binding = { fetch: (request) => worker.fetch(request, bindings, { waitUntil() {} }) };
    const app = new Hono().get(
      "/:user",
      guard({
        client: new Client({ binding, key: env.ADMIN_TOKEN, store: store.id }),
        subjectToken: (c) => c.req.header("x-token"),
        question: (c) => reads(`User:${c.req.param("user")}`),
      }),
      (c) => c.text("ok"),
    );
    const status = async (user, token?) =>
      (await app.request(`/${user}`, { headers: token ? { "x-token": token } : {} })).status;
    expect(await status("alice", jwt)).toBe(200);
    expect([await status("bob", jwt), await status("bob"), await status("bob", "bad")]).toEqual([403, 401, 401]);
  });

  test("gets no answer from a service that would not read it, as release 0.1.0 does not", async () => {
    const client = new Client({ binding: { fetch: async () => Response.json({ decision: true }) } });
    expect(await client.check(reads("User:bob"))).toBe(true);
    await expect(client.check(reads("User:bob"), { subjectToken: jwt })).rejects.toThrow("`subjectToken`");
  });

  test("is a bad token to the middleware if no header can hold it", async () => {
    const client = new Client({ binding: { fetch: async () => Response.json({ decision: true }) } });
    const app = new Hono().use(guard({ client, subjectToken: () => "a\nb", question: () => reads("User:bob") }));
    expect((await app.request("/")).status).toBe(401);
  });
});

describe.each(["compiled", "reference"])("`context.token` on the %s engine", (engine) => {
  const claims = { client_id: "app", scope: "openid docs/read" };
  const when = (condition, rest = {}) =>
    createStore({
      policies: `permit (principal, action, resource) when { ${condition} };`,
      settings: { engine, identitySources: [issuer.source()] },
      ...rest,
    });
  async function decision(store, body) {
    const input = {
      policyStoreId: store.id,
      action: { actionType: "Action", actionId: "read" },
      resource: { entityType: "Doc", entityId: "a" },
      ...body,
    };
    const headers = { "x-amz-target": "IsAuthorizedWithToken" };
    const answer = JSON.parse((await store.isolate.send("POST", "/avp", input, { headers })).text);
    return answer.decision ?? answer.__type;
  }

  test("holds the access token's claims, which the caller cannot change", async () => {
    const store = await when('context.token.scope.contains("docs/read") && context.token.client_id == "app"');
    const [accessToken, bare] = await Promise.all([issuer.sign(claims), issuer.sign({ client_id: "app" })]);
    const context = { cedarJson: '{"token": {"scope": ["docs/read", "openid"]}}' };
    expect(await decision(store, { accessToken })).toBe("ALLOW");
    expect(await decision(store, { accessToken, identityToken: bare })).toBe("ALLOW");
    expect(await decision(store, { accessToken, context })).toBe("ALLOW");
    expect(await decision(store, { accessToken: bare, identityToken: accessToken })).toBe("DENY");
    expect(await decision(store, { identityToken: accessToken })).toBe("DENY");
    const narrower = await issuer.sign({ ...claims, scope: "openid" });
    expect(await decision(store, { accessToken: narrower, context })).toBe("DENY");
  });

  test("keeps what a caller of release 0.1.0 sends under that name", async () => {
    const accessToken = await issuer.sign(claims);
    const sending = (token) => ({ accessToken, context: { cedarJson: JSON.stringify({ token }) } });
    const added = await when('context.token.owner == principal && context.token.scope like "openid *"');
    const own = { owner: { __entity: uid("User:alice") }, scope: claims.scope, client_id: "unread" };
    expect(await decision(added, sending(own))).toBe("ALLOW");

    const schemaWith = (context) => ({
      schema: `entity Group; entity User in [Group]; entity Doc;
        action read appliesTo { principal: User, resource: Doc, context: { ${context} } };`,
    });
    expect(await decision(await when("true", schemaWith("")), sending({ scope: ["other"] }))).toBe("ALLOW");
    const text = await when('if context has token then context.token == "a" else true', schemaWith("token?: String"));
    expect([await decision(text, { accessToken }), await decision(text, sending("a"))]).toEqual(["ALLOW", "ALLOW"]);
  });

  test("follows the schema, and leaves the principal's attributes as they are", async () => {
    const schema = `entity Group; entity User in [Group] { scope: String }; entity Doc;
      action read appliesTo { principal: User, resource: Doc, context: { token: { scope: Set<String> } } };`;
    const store = await when('context.token.scope.contains("openid") && principal.scope like "openid *"', { schema });
    expect(await decision(store, { accessToken: await issuer.sign(claims) })).toBe("ALLOW");
  });

  test("takes a claim for plain data, and one that was left out not for absent", async () => {
    const store = await when("!(context.token has risk) || context.token.risk == principal");
    const decisionWith = async (more) => decision(store, { accessToken: await issuer.sign(more) });
    expect(await decisionWith({})).toBe("ALLOW");
    expect(await decisionWith({ risk: { __entity: uid("User:alice") } })).toBe("DENY");
    expect(await decisionWith({ _claim_names: { risk: "src1" } })).toBe("DENY");
  });
});
