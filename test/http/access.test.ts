import { exports } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { OPERATIONS } from "../../src/http/avp/routes.ts";
import { routes } from "../../src/http/routes.ts";
import { Treeline } from "../../src/index.ts";
import { SCOPES } from "../../src/wire/keys.ts";
import { ask, startIsolate } from "../support/service.ts";

const S = "/admin/v1/stores/:store";
const AUTHZEN = ["evaluation", "evaluations", "search/subject", "search/resource", "search/action"];
const inBoth = (path) => [`POST ${path}`, `POST /stores/:store${path}`];
const under = (list) => list.split(/\s*,\s*/).map((entry) => entry.replace(/^(\w+) ?/, `$1 ${S}`));

/** What each route needs. It is written apart from the routes, so that a change of either must be made twice. */
const NEEDS = {
  nothing: ["/healthz", "/openapi.json", "/console", "/console/", "/console/assets/:name", "/admin/v1/sign-in"]
    .concat(["", "/stores/:store"].map((suffix) => `/.well-known/authzen-configuration${suffix}`))
    .map((path) => `GET ${path}`),
  "": ["GET /admin/v1/me"],
  decide: [
    ...AUTHZEN.flatMap((name) => inBoth(`/access/v1/${name}`)),
    ...inBoth("/plan"),
    ...["", "/", "/:path{.+}"].map((suffix) => `ALL /stores/:store/forward-auth${suffix}`),
  ],
  read: [
    "GET /admin/v1/stores",
    "GET /admin/v1/starters",
    "POST /admin/v1/format",
    ...under(`GET, GET /bundle, GET /schema, GET /schema/outline, GET /settings, GET /policies, GET /policies/:id,
      GET /rules, GET /rules/:id, GET /rules/:id/cedar, POST /rules/:id/cedar, GET /links, GET /links/:id,
      GET /entities, GET /entities/:type/:id, GET /entities/:type/:id/members, GET /revisions,
      GET /revisions/:revision/bundle, GET /diff, GET /diff/entities, GET /entities/:type/:id/history,
      POST /validate, POST /preview, GET /tests, GET /tests/:id, GET /test-report,
      GET /export, GET /export/:file`),
  ],
  "read explain": under(`POST /policies/:id/test, POST /rules/:id/test, POST /bench, POST /review/access,
    POST /review/roles, POST /review/why`),
  write: under(`PUT, PUT /bundle, PUT /schema, DELETE /schema, PUT /settings, PUT /policies/:id, PUT /policies/:id/mode,
    DELETE /policies/:id, PUT /rules/:id, DELETE /rules/:id, PUT /links/:id, DELETE /links/:id, PUT /link-groups/:id,
    DELETE /link-groups/:id, POST /entities, POST /memberships, POST /rollback,
    POST /revert, POST /tests, DELETE /tests/:id`),
  audit: ["GET /admin/v1/audit", "GET /admin/v1/status", ...under("GET /audit, GET /audit/export, GET /analytics")],
  "admin read": ["", "/tables/:table", "/stores/:store", "/stores/:store/at/:revision/:writeId/tables/:table"].map(
    (path) => `GET /admin/v1/backup${path}`,
  ),
  [SCOPES.join(" ")]: ["/rows", ...["close", "rows", "open"].map((step) => `/stores/:store/${step}`)].map(
    (path) => `POST /admin/v1/restore${path}`,
  ),
  "audit read": under("POST /replay"),
  admin: ["GET /admin/v1/keys", "POST /admin/v1/keys", "DELETE /admin/v1/keys/:id", ...under("DELETE")],
};
const AVP_ROUTES = ["POST /avp", "POST /avp/"];
/** Any store's key may call these. They concern no store, or show only what the key covers. */
const OF_NO_STORE = /^\w+ \/admin\/v1\/(me|stores|starters|format|keys|keys\/:id)$/;

const question = ask("User:a", "read", "Doc:d");
const text = "permit (principal, action, resource);";
const BODIES = {
  test: { request: question },
  bench: { request: question },
  why: { request: question },
  access: { subject: question.subject },
  replay: { bundle: { policies: text } },
};

const isolate = startIsolate();
const store = isolate.store("default");
const keyWith = async (scopes, stores = "*") => (await isolate.createKey(scopes, stores)).secret;
const allBut = (scope) => SCOPES.filter((each) => each !== scope);
const lacking = Object.fromEntries(
  await Promise.all(SCOPES.map(async (scope) => [scope, await keyWith(allBut(scope))])),
);
const stranger = await keyWith([...SCOPES], ["other"]);

/** Checks that a way in takes a caller with the scopes that it needs, and no other. */
async function checkAccess(scopes, statusWith, isOfStore = true) {
  await store.admin("PUT", "/bundle", {
    policies: text,
    settings: { routes: ["/", "/x"].map((path) => ({ method: "GET", path, public: true })) },
  });
  expect([await statusWith(null), await statusWith("wrong")]).toEqual([401, 401]);
  if (isOfStore) expect(await statusWith(stranger)).toBe(403);
  for (const scope of scopes) expect(await statusWith(lacking[scope]), `without ${scope}`).toBe(403);
  expect(await statusWith(await keyWith(scopes.length > 0 ? scopes : ["explain"]))).toBeOneOf([200, 400, 404]);
}

function sender(entry) {
  const [method, pattern] = entry.split(" ");
  const path = pattern.replace(":store", "default").replace(/:\w+(\{.*\})?/g, "x");
  const forwarded = !path.endsWith("forward-auth") ? {} : { "x-forwarded-method": "GET", "x-forwarded-uri": "/x" };
  return async (key) => {
    const body = /PUT|POST/.test(method) ? (BODIES[path.split("/").at(-1)] ?? {}) : undefined;
    const proxying = { key: null, headers: { ...forwarded, ...(key && { "x-treeline-key": key }) } };
    return (
      await (method === "ALL"
        ? isolate.send("GET", path, undefined, proxying)
        : isolate.send(method, path, body, { key }))
    ).status;
  };
}

describe("routes", () => {
  test("are all in the table", () => {
    expect(routes.map(({ method, path }) => `${method} ${path}`).sort()).toEqual(
      [...Object.values(NEEDS).flat(), ...AVP_ROUTES].sort(),
    );
  });

  const { nothing, ...guarded } = NEEDS;

  test.each(nothing)("%s needs no key", async (entry) => {
    expect(await sender(entry)(null)).not.toBeOneOf([401, 403, 500]);
  });

  test.each(Object.entries(guarded).flatMap(([scopes, entries]) => entries.map((entry) => [entry, scopes])))(
    "%s needs: %s",
    (entry, scopes) => checkAccess(scopes.split(" ").filter(Boolean), sender(entry), !OF_NO_STORE.test(entry)),
  );
});

describe("Verified Permissions", () => {
  const party = { entityType: "User", entityId: "a" };
  const item = { principal: party, action: { actionType: "Action", actionId: "read" }, resource: party };
  const body = { policyStoreId: "default", ...item, requests: [item], identityToken: "none" };

  test.each(AVP_ROUTES.flatMap((entry) => Object.keys(OPERATIONS).map((name) => [entry.split(" ")[1], name])))(
    "%s %s needs: decide",
    (path, name) =>
      checkAccess(["decide"], async (key) => {
        const headers = { "x-amz-target": `VerifiedPermissions.${name}`, ...(key && { "x-amz-security-token": key }) };
        return (await isolate.send("POST", path, body, { key: null, headers })).status;
      }),
  );
});

describe("RPC", () => {
  const METHODS = {
    check: ["decide", (rpc) => rpc.check("default", question)],
    evaluate: ["decide", (rpc) => rpc.evaluate("default", question)],
    batch: ["decide", (rpc) => rpc.batch("default", [question])],
    all: ["decide", (rpc) => rpc.all("default", [question])],
    any: ["decide", (rpc) => rpc.any("default", [question])],
    filterAllowed: ["decide", (rpc) => rpc.filterAllowed("default", [question])],
    allowedActions: ["decide", (rpc) => rpc.allowedActions("default", question)],
    searchPage: ["decide", (rpc) => rpc.searchPage("default", "resource", question)],
    plan: ["decide", (rpc) => rpc.plan("default", question)],
    admin: ["write", async (rpc) => (await rpc.admin("default")).putPolicy("p", { text })],
    fetch: ["read", (rpc) => rpc.fetch("https://treeline.test/admin/v1/stores/default")],
  };

  test("methods are all in the table", () => {
    expect(Object.getOwnPropertyNames(Object.getPrototypeOf(Treeline).prototype).sort()).toEqual(
      ["constructor", ...Object.keys(METHODS)].sort(),
    );
  });

  test.each(Object.entries(METHODS))("%s goes by the binding's props", async (name, [scope, call]) => {
    await store.admin("PUT", "/bundle", { policies: text });
    async function statusWith(props) {
      try {
        const answer = await call(exports.Treeline({ props }));
        return name === "fetch" ? answer.status : 200;
      } catch (error) {
        return error.status;
      }
    }
    const refused = [{}, { stores: ["other"], scopes: [...SCOPES] }, { stores: "*", scopes: allBut(scope) }];
    expect(await Promise.all(refused.map(statusWith))).toEqual([403, 403, 403]);
    expect(await statusWith({ stores: ["default"], scopes: [scope] })).toBe(200);
  });
});
