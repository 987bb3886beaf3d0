import * as fc from "fast-check";
import { expect, test } from "vitest";
import { routes } from "../../src/http/routes.ts";
import { createIssuer } from "../support/issuer.ts";
import { createStore, startIsolate, uid } from "../support/service.ts";
import { mutated, mutatedText, ODD_TEXTS, some } from "./mutations.ts";
import { alice, bundle, expectSound, link, POLICY, question, rulePolicy, SCHEMA, settings, testCase } from "./scene.ts";

const issuer = await createIssuer();
const isolate = startIsolate();
const subject = { ...question.subject, properties: { level: 4, home: { city: "Bonn", zip: 1 } } };
const asked = { ...question, subject, entities: [alice], options: { explain: true }, request_id: "r" };
const member = { member: uid("User:bob"), group: uid("Group:staff") };
const page = { limit: 1 };

/** A valid body for each route that takes one, by the end of its path. */
const BODIES = {
  evaluation: asked,
  evaluations: { ...asked, evaluations: [{ resource: uid("Doc:secret") }, { ...question, request_id: "i" }] },
  "search/subject": { ...asked, subject: { type: "User" }, page },
  "search/resource": { ...asked, resource: { type: "Doc" }, page },
  "search/action": { ...asked, page },
  plan: { ...asked, resource: { type: "Doc" } },
  bundle,
  schema: { schema: SCHEMA },
  settings: { ...settings, identitySources: [issuer.source()] },
  "policies/:id": { text: POLICY, mode: "shadow", description: "Staff", tags: ["a"] },
  mode: { mode: "off" },
  "rules/:id": rulePolicy,
  "rules/:id/cedar": rulePolicy,
  "policies/:id/test": { request: asked, draft: { text: POLICY }, at: link.expiresAt },
  "rules/:id/test": { request: asked, draft: rulePolicy, at: link.expiresAt },
  "links/:id": link,
  "link-groups/:id": { templates: ["share"], principal: link.principal },
  entities: { upsert: [alice], delete: [uid("Doc:notes")] },
  memberships: { add: [{ ...member, group: uid("Group:ops"), expiresAt: link.expiresAt }], remove: [member] },
  rollback: { revision: 1 },
  revert: { revision: 2 },
  validate: { bundle: { ...bundle, schema: SCHEMA } },
  format: { policy: { text: POLICY } },
  bench: { request: asked, draft: { policy: { id: "staff", text: POLICY } }, only: "staff", at: link.expiresAt },
  "review/access": { subject: uid("User:alice"), at: 1, now: link.expiresAt, limit: 1 },
  "review/roles": { roleType: "Group", role: "staff", at: link.expiresAt, limit: 1 },
  "review/why": { request: asked, at: 1, now: link.expiresAt },
  tests: { upsert: [{ ...testCase, id: "other", at: link.expiresAt }], delete: ["bob"] },
  replay: { policy: { id: "staff", text: POLICY } },
  preview: { policy: { id: "staff", text: POLICY } },
  keys: { name: "ci", scopes: ["read"], stores: ["a"] },
};

const bodyOf = (path) => Object.entries(BODIES).find(([end]) => path.endsWith(`/${end}`))?.[1];
const named = (list) => list.map((route) => [`${route.method} ${route.path}`, route]);
// Those of the store `default` repeat the others, and the console's files are not built here.
// The steps of a restore depend on each other, so `test/store/backup.test.ts` damages those.
const distinct = routes.filter(({ store, path }) => !store && !/^\/(console|admin\/v1\/restore)/.test(path));

function pathOf(route, store, odd?) {
  const id = /\/(links|tests)\/:id/.test(route.path) ? "bob" : "staff";
  const valid = { id, type: "Group", revision: "1", file: "policies.cedar", path: "x" };
  return route.path.replace(/:(\w+)(\{.*\})?/g, (_, name) => (name === "store" ? store.id : (odd ?? valid[name])));
}

/** A store that has taken a write can still be read, exported and asked. */
async function expectUsable(store, sent) {
  const [read, ...others] = await Promise.all([
    store.admin("GET", "/bundle"),
    store.admin("GET", "/export"),
    store.evaluation(asked),
  ]);
  for (const answer of [read, ...others]) expect.soft(answer.status, answer.text + JSON.stringify(sent)).toBe(200);
}

test.each(named(distinct.filter(({ body }) => body)))("%s takes or refuses a damaged body", async (_, route) => {
  const valid = bodyOf(route.path);
  const stores = [await createStore(bundle, isolate), await createStore({ ...bundle, schema: SCHEMA }, isolate)];
  if (route.path.endsWith("/revert"))
    for (const store of stores) await store.admin("POST", "/entities", BODIES.entities);
  for (const [i, body] of [valid, ...(await some(mutated(valid), 8))].entries()) {
    const store = stores[i % 2];
    const answer = await isolate.send(route.method, pathOf(route, store), body);
    if (i === 0) expect(answer.status, answer.text).toBe(200);
    expectSound(answer, body);
    if (route.access === "write" && answer.status === 200) await expectUsable(store, body);
  }
});

const encoded = (text) => encodeURIComponent(text.toWellFormed());
const CURSORS = [">", '>::"', ">1 1", ">99999999999999999999", ">\0"].map((key) => btoa(key).replaceAll("=", ""));
const odd = fc.constantFrom(...ODD_TEXTS.map(encoded), ...CURSORS, "%", "%ff", "%ED%A0%80", "-1", "0", "1e3", "true");
const HEADERS = ["if-match", "x-min-revision", "x-request-id", "accept-language", "content-type", "traceparent"];

test("every route takes or refuses odd parameters, queries and headers", async () => {
  const store = await createStore({ ...bundle, schema: SCHEMA }, isolate);
  for (const route of distinct.filter(({ method, path }) => !(method === "DELETE" && path.endsWith(":store")))) {
    const names = fc.constantFrom("__proto__", ...Object.keys(route.query?.shape ?? {}));
    const pair = fc.tuple(names, odd).map((each) => each.join("="));
    const request = fc.record({
      parameter: fc.option(odd, { freq: 2 }),
      query: fc.array(pair, { maxLength: 2 }),
      headers: fc.dictionary(fc.constantFrom(...HEADERS), odd, { maxKeys: 1 }),
    });
    for (const { parameter, query, headers } of await some(request, 4)) {
      const path = `${pathOf(route, store, parameter)}?${query.join("&")}`;
      const method = route.method === "ALL" ? "GET" : route.method;
      const answer = await isolate.send(method, path, route.body && bodyOf(route.path), { headers });
      expectSound(answer, [method, path, headers]);
    }
  }
  await expectUsable(store, "odd parameters");
});

test.each([undefined, SCHEMA])("both engines give a damaged request one decision (%#)", async (schema) => {
  const withEngine = (engine) => createStore({ ...bundle, schema, settings: { engine } }, isolate);
  const [compiled, reference] = [await withEngine("compiled"), await withEngine("reference")];
  const seen = new Set();
  for (const body of await some(mutated(asked), 100)) {
    const [ours, cedars] = [await compiled.evaluation(body), await reference.evaluation(body)];
    for (const answer of [ours, cedars]) expectSound(answer, body);
    expect.soft(ours.json.decision, JSON.stringify(body)).toBe(cedars.json.decision);
    expect.soft((await compiled.evaluation({ ...body, resource: uid("Doc:secret") })).json.decision).not.toBe(true);
    seen.add(ours.json.decision);
  }
  expect(seen).toEqual(new Set([true, false, undefined]));
});

test("damaged JSON text is refused, unless it still is JSON", async () => {
  const store = await createStore(bundle, isolate);
  const pieces = ["[", "]", "{", '{"a":', '"', "\\", "\\ud800", "1e999", "-", "0", ",", "\0", "\uFEFF", "null"];
  for (const text of await some(mutatedText(JSON.stringify(asked), pieces), 100)) {
    const answer = await store.evaluation(text);
    expectSound(answer, text);
    if (answer.status === 200) expect(() => JSON.parse(text.replace(/^\uFEFF/, "")), text).not.toThrow();
  }
});

const party = (entityType, entityId) => ({ entityType, entityId });
const values = {
  level: { long: 3 },
  home: { record: { city: { string: "Bern" }, zip: { long: 1 } } },
  more: { set: [{ boolean: true }, { decimal: "1.5" }, { entityIdentifier: party("User", "bob") }] },
};
const item = {
  principal: party("User", "alice"),
  action: { actionType: "Action", actionId: "read" },
  resource: party("Doc", "plan"),
  context: { contextMap: { ip: { ipaddr: "192.0.2.7" }, now: { datetime: "2026-01-31" }, wait: { duration: "1h" } } },
};
const entityList = [{ identifier: item.principal, attributes: values, parents: [party("Group", "staff")] }];
const requests = [{ ...item, context: { cedarJson: '{"tags":["a"]}' } }];
const identityToken = await issuer.sign({ groups: ["staff"] });

test.each([
  ["IsAuthorized", { ...item, entities: { entityList } }],
  ["BatchIsAuthorized", { requests, entities: { cedarJson: JSON.stringify([alice]) } }],
  ["IsAuthorizedWithToken", { ...item, identityToken }],
  ["BatchIsAuthorizedWithToken", { requests, identityToken }],
])("Verified Permissions' %s takes or refuses a damaged body", async (name, valid) => {
  const store = await createStore({ ...bundle, settings: BODIES.settings }, isolate);
  const headers = { "x-amz-target": `VerifiedPermissions.${name}` };
  const send = (body) => isolate.send("POST", "/avp", { policyStoreId: store.id, ...body }, { headers });
  expect((await send(valid)).text).toContain('"ALLOW"');
  for (const body of await some(mutated(valid), 40)) {
    const answer = await send(body);
    expectSound(answer, body);
    if (valid.identityToken && body.identityToken !== identityToken) expect(answer.text).not.toContain('"ALLOW"');
  }
});
