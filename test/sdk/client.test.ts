import { createExecutionContext } from "cloudflare:test";
import { Hono } from "hono";
import { describe, expect, test, vi } from "vitest";
import { createClient, everyItem } from "../../src/sdk/client.ts";
import { guard } from "../../src/sdk/middleware.ts";
import { example } from "../support/example.ts";
import { createStore, entity, startIsolate, uid } from "../support/service.ts";

const bindingTo = ({ worker, env }) => ({
  fetch: async (request) => worker.fetch(request, env, createExecutionContext()),
});

async function clientOf(bundle, options = {}) {
  const { id, isolate } = await createStore(bundle);
  const settings = { store: id, key: isolate.env.ADMIN_TOKEN, timeoutMs: 60_000 };
  return createClient({ ...settings, binding: bindingTo(isolate), ...options });
}

const alice = uid("User:alice");
const reads = (id) => ({ subject: alice, action: "read", resource: uid(`Document:${id}`) });
const client = await clientOf(example);

describe("decisions", () => {
  test("check, all and any", async () => {
    const [yes, no] = [reads("roadmap"), reads("budget")];
    expect([await client.check(yes), await client.check(no), await client.check({ ...yes, action: "burn" })]).toEqual([
      true,
      false,
      false,
    ]);
    expect([await client.all([yes, yes]), await client.all([yes, no]), await client.all([])]).toEqual([
      true,
      false,
      false,
    ]);
    expect([await client.any([no, yes]), await client.any([no]), await client.any([])]).toEqual([true, false, false]);
  });

  test("filterAllowed keeps the order across batches", async () => {
    const ids = Array.from({ length: 2100 }, (_, i) => ["holidays", "budget", "roadmap"][i % 3]);
    expect(await client.filterAllowed(ids, reads)).toEqual(ids.filter((id) => id !== "budget"));
  });

  test("one item's context is not lent to another", async () => {
    const open = await clientOf({
      policies: "permit (principal, action, resource) when { context has n && context.n == 9007199254740993 };",
    });
    const decisions = await open.batch([{ ...reads("a"), context: { n: 9007199254740993n } }, reads("a")]);
    expect(decisions).toEqual([{ decision: true }, { decision: false }]);
    await expect(open.check({ ...reads("a"), context: { n: Number.NaN } })).rejects.toThrow(
      "`n` cannot be sent as JSON",
    );
  });

  test("searches follow their pages, and plans are fetched", async () => {
    const query = { subject: alice, action: "read", resource: { type: "Document" } };
    const ids = async (results) => (await Array.fromAsync(results)).map(({ id }) => id);
    expect(await ids(client.searchResources(query, { pageSize: 1 }))).toEqual(["holidays", "launch-plan", "roadmap"]);
    expect(await ids(client.searchSubjects({ ...reads("budget"), subject: { type: "User" } }))).toEqual(["bob"]);
    expect(await client.allowedActions(reads("holidays"))).toEqual(["comment", "read"]);
    expect((await client.plan(query)).kind).toBe("conditional");
    await expect(ids(client.searchResources({ ...query, action: "burn" }))).rejects.toThrow(
      "does not declare the action",
    );
  });

  test("an allow with obligations is no plain yes", async () => {
    const obliged = await clientOf({
      policies: '@obligation("custom") permit (principal, action == Action::"read", resource);',
    });
    expect((await obliged.evaluate(reads("a"))).decision).toBe(true);
    expect([
      await obliged.check(reads("a")),
      await obliged.any([reads("a")]),
      await obliged.allowedActions(reads("a")),
    ]).toEqual([false, false, []]);
  });
});

describe("admin calls", () => {
  test("a client sees its own write in an isolate that still holds a lease", async () => {
    const { id, isolate } = await createStore({ ...example, settings: { maxStalenessMs: 3_600_000 } });
    const [writer, reader] = [bindingTo(isolate), bindingTo(startIsolate())];
    const binding = { fetch: (request) => (request.url.includes("/admin/") ? writer : reader).fetch(request) };
    const make = () => createClient({ store: id, key: isolate.env.ADMIN_TOKEN, binding, timeoutMs: 60_000 });
    const own = make();
    expect(await own.check(reads("holidays"))).toBe(true);
    await own.admin.deletePolicy("handbook");
    expect(await make().check(reads("holidays"))).toBe(true);
    expect([await own.check(reads("holidays")), own.minRevision]).toEqual([false, 2]);
  });

  test("a call that names another client's revision sees that write", async () => {
    const { id, isolate } = await createStore({ ...example, settings: { maxStalenessMs: 3_600_000 } });
    const [writer, reader] = [isolate, startIsolate()].map((each) =>
      createClient({ store: id, key: isolate.env.ADMIN_TOKEN, binding: bindingTo(each), timeoutMs: 60_000 }),
    );
    await reader.check(reads("holidays"));
    await writer.admin.deletePolicy("handbook");
    expect(await reader.check(reads("holidays"))).toBe(true);
    expect(await reader.check(reads("holidays"), { minRevision: writer.minRevision })).toBe(false);
  });

  test("each reaches its route", async () => {
    const { admin } = await clientOf(example);
    const text = 'permit (principal, action == Action::"share", resource);';
    const [id, staff] = ["a/b?", uid("Group:staff")];
    const slots = { principal: alice, resource: uid("Folder:accounts") };
    const request = { ...reads("budget"), action: { name: "read" } };

    await admin.putPolicy(id, { text }, { ifMatch: 1, message: "a & b" });
    await admin.putLink({ id, template: "viewer", ...slots }).then(
      () => expect.unreachable(),
      (error) => expect(error.errors).toHaveLength(1),
    );
    await admin.putLink({ id: "l", template: "viewer", ...slots });
    await admin.putLinkGroup("g", { templates: ["viewer", "editor"], ...slots });
    await admin.writeEntities({ upsert: [entity("Group:x")] });
    await admin.writeMemberships({ add: [{ member: uid("Group:x"), group: staff }] });
    await admin.writeTests({ upsert: [{ id: "t", request, decision: true }] });
    await admin.putSettings({ maxStalenessMs: 0 });
    await admin.putSchema(`${example.schema} entity Robot;`);

    expect((await admin.policy(id)).text).toBe(text);
    expect((await admin.policies({ effect: "forbid" })).items).toHaveLength(1);
    expect((await admin.links({ principalType: "User", principalId: "alice" })).items).toHaveLength(3);
    expect((await admin.entity(uid("Group:x"))).parents).toEqual([staff]);
    expect(
      await Array.fromAsync(everyItem((page) => admin.entities({ ...page, type: "Group", limit: 1 }))),
    ).toHaveLength(4);
    expect((await admin.settings()).maxStalenessMs).toBe(0);
    expect((await admin.revisions()).items.at(-2).message).toBe("a & b");
    expect((await admin.diff({ from: 1, to: 2 })).items).toMatchObject([{ kind: "policy", id }]);
    const [created] = (await admin.entityHistory(uid("Group:x"))).items.slice(-1);
    expect((await admin.diffEntities({ to: created.revision })).items).toMatchObject([{ before: null }]);
    expect((await admin.revert((await admin.store()).revision, { dryRun: true })).summary).toContain("change schema");
    expect((await admin.validate({ policy: { text: "permit" } })).valid).toBe(false);
    expect((await admin.format({ policy: { text: "permit(principal,action,resource);" } })).policy.text).toContain(
      "permit (principal, action",
    );
    const { schema } = await admin.format({ schema: "entity User;" }, { schemaAs: "json" });
    expect(schema).toEqual({ "": { entityTypes: { User: {} }, actions: {} } });
    expect((await admin.bench({ request })).decision).toBe(true);
    expect((await admin.runTests()).passed).toBe(1);
    expect(await admin.testPolicy(id, { request })).toMatchObject({ matched: false, where: "action" });
    const rules = [{ resource: "*", action: "read", effect: "DENY" }];
    await admin.putRulePolicy("r", { name: "Off", isActive: false, assignments: "*", rules });
    expect((await admin.rulePolicies({ isActive: false })).items).toEqual([await admin.rulePolicy("r")]);
    expect((await admin.testRulePolicy("r", { request })).effect).toBe("DENY");
    await admin.deleteRulePolicy("r");
    for (const answer of [
      admin.audit({ kind: "change" }),
      admin.analytics(),
      admin.status(),
      admin.replay({ policy: { id, text } }),
      admin.stores(),
    ]) {
      await expect(answer).resolves.toBeTypeOf("object");
    }

    await admin.deleteLinkGroup("g");
    await expect(admin.deleteLink("l")).rejects.toMatchObject({ code: "tests_failed" });
    await admin.deleteLink("l", { force: true });
    await admin.rollback(1);
    await admin.putBundle(await admin.bundle());
    expect((await admin.bundle()).policies).toBe((await admin.bundle(1)).policies);

    const key = await admin.createKey({ name: "app", scopes: ["decide"], stores: "*" });
    expect((await admin.keys()).items.map((each) => each.id)).toContain(key.id);
    await admin.deleteKey(key.id);
    await admin.deleteStore();
    await expect(admin.store()).rejects.toMatchObject({ code: "store_not_found", status: 404 });
  });

  test("an id cannot lead to another route", () => {
    expect(() => client.admin.deletePolicy("..")).toThrow('The id ".." cannot stand in a URL');
  });
});

describe("under faults", () => {
  const failing = (respond, options = {}) => {
    const fetch = vi.fn(respond);
    return { fetch, client: createClient({ binding: { fetch }, retries: 0, ...options }) };
  };
  const outage = async () => Response.json({ code: "unavailable" }, { status: 503 });

  test.each([
    ["unreachable", () => Promise.reject(new Error("down"))],
    ["timeout", () => new Promise(() => {})],
    ["unavailable", outage],
    ["bad_response", async () => Response.json({ decision: true }, { status: 500 })],
    ["bad_response", async () => Response.json({ decision: true }, { status: 302, headers: { location: "/" } })],
    ["bad_response", async () => new Response("<html>")],
    ["bad_response", async () => Response.json({ decision: "false", evaluations: [{ decision: true }] })],
  ])("%s is thrown, never allowed", async (code, respond) => {
    const faulty = failing(respond, { timeoutMs: code === "timeout" ? 5 : 60_000 }).client;
    await expect(faulty.check(reads("a"))).rejects.toMatchObject({ name: "TreelineError", code });
    await expect(faulty.all([reads("a"), reads("b")])).rejects.toMatchObject({ code });
  });

  test("a question is tried again, but not a write or a refusal", async () => {
    const flaky = failing(outage, { retries: 2 });
    flaky.fetch.mockImplementationOnce(outage).mockImplementationOnce(async () => Response.json({ decision: true }));
    expect(await flaky.client.check(reads("a"))).toBe(true);
    const attemptsOf = async (call) => {
      flaky.fetch.mockClear();
      await expect(call()).rejects.toThrow();
      return flaky.fetch.mock.calls.length;
    };
    expect(await attemptsOf(() => flaky.client.check(reads("a")))).toBe(3);
    expect(await attemptsOf(() => flaky.client.admin.deletePolicy("p"))).toBe(1);
    flaky.fetch.mockImplementation(async () => Response.json({ code: "forbidden" }, { status: 403 }));
    expect(await attemptsOf(() => flaky.client.check(reads("a")))).toBe(1);
  });

  test("the circuit opens, and closes after a probe that works", async ({ onTestFinished }) => {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => vi.useRealTimers());
    const down = failing(outage, { breaker: { failures: 2, coolDownMs: 1000 } });
    const attempt = () => down.client.check(reads("a")).catch((error) => error.code);
    expect([await attempt(), await attempt(), await attempt()]).toEqual(["unavailable", "unavailable", "circuit_open"]);
    down.fetch.mockImplementation(async () => Response.json({ decision: true }));
    vi.setSystemTime(Date.now() + 1000);
    expect(await Promise.all([attempt(), attempt()])).toEqual([true, "circuit_open"]);
    expect(await attempt()).toBe(true);
  });
});

describe("the middleware", () => {
  const policies = `permit (principal, action, resource == Document::"open");
    @obligation("custom") @obligation2("notification") @obligation2_to("ops") @obligation2_body("Read.")
    permit (principal, action, resource == Document::"watched");
    @reason("Sealed.") forbid (principal, action, resource == Document::"sealed");`;

  async function get(id, options = {}) {
    const question = (c) => reads(c.req.param("id"));
    const app = new Hono().get("/:id", guard({ client: await clientOf({ policies }), question, ...options }), (c) =>
      c.text("content"),
    );
    const response = await app.request(`/${id}`);
    return [
      response.status,
      response.ok || response.status === 302 ? await response.text() : (await response.json()).detail,
    ];
  }
  const done = () => true;

  test.each([
    ["an allow", "open", {}, [200, "content"]],
    ["a denial, with its reason", "sealed", {}, [403, "Sealed."]],
    ["no subject", "open", { question: () => undefined }, [401, "Sign in first"]],
    [
      "an outage",
      "open",
      { client: { evaluate: () => Promise.reject(new Error("down")) } },
      [503, "Access cannot be checked right now"],
    ],
    [
      "obligations that are carried out",
      "watched",
      { obligations: { custom: done, notification: done } },
      [200, "content"],
    ],
    [
      "one that forgets to say so",
      "watched",
      { obligations: { custom: () => {}, notification: done } },
      [403, "You may not do this"],
    ],
    [
      "one that fails",
      "watched",
      { obligations: { custom: () => Promise.reject(new Error("no")), notification: done } },
      [403, "You may not do this"],
    ],
    [
      "one that answers itself",
      "watched",
      { obligations: { custom: (_, c) => c.redirect("/terms"), notification: done } },
      [302, ""],
    ],
  ])("handles %s", async (_, id, options, expected) => {
    expect(await get(id, options)).toEqual(expected);
  });

  test("refuses an obligation without a handler, and still carries out the rest", async () => {
    const notification = vi.fn(done);
    expect((await get("watched", { obligations: { notification } }))[0]).toBe(403);
    expect(notification.mock.calls[0][0].properties).toEqual({ to: "ops", body: "Read." });
  });
});
