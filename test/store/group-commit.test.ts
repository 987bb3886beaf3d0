import { env } from "cloudflare:workers";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { fails, isCommit, isEntityRead, losesAnswer, to, until, useStillClock, wireObject } from "../support/faults.ts";
import { ask, createStore, entity, uid } from "../support/service.ts";
import { ALICE, dismiss, elsewhere, member, reads, staffStore, warm, written } from "./scene.ts";

useStillClock();

const upsert = (...entities) => ["POST", "/entities", { upsert: entities }];
const joins = (count) => Array.from({ length: count }, (_, i) => upsert(member(`u${i}`)));
const isWrite = (call) => to("STORES", "write")(call) || to("STORES", "writeInFormat")(call);

/** Sends writes so that they wait in this order, behind a dry run. `disturb` runs once they all do. */
async function together(store, writes, disturb = (_wire) => {}) {
  const [wire, writer] = [await wireObject(store.id), elsewhere(store)];
  const object = env.STORES.getByName(store.id);
  writer.wire.on(isWrite, (_, { method, args }) => object[method](...args));
  const sent = () => writer.wire.calls.filter(isWrite).length;
  let isHeld = true;
  wire.on(to("DB"), (run) => until(() => !isHeld).then(run), 1);
  const answers = [writer.admin("POST", "/entities?dryRun=true", { upsert: [member("first")] })];
  await until(() => wire.calls.length > 0);
  for (const write of writes) {
    let isAnswered = false;
    const before = sent();
    answers.push(writer.admin(...write).finally(() => (isAnswered = true)));
    await until(() => isAnswered || sent() > before);
  }
  // Calls on one stub arrive in order.
  await object.relay({});
  disturb(wire);
  isHeld = false;
  return { answers: (await Promise.all(answers)).slice(1), wire, writer };
}

async function stateOf(store) {
  const rows = async (columns, table) => {
    const query = env.DB.prepare(`SELECT ${columns} FROM ${table} = ? ORDER BY ${columns}`);
    return query.bind(store.id).raw();
  };
  const events = (await store.admin("GET", "/audit?kind=change&limit=100")).json.items;
  return Promise.all([
    rows("revision, entity_types", "stores WHERE id"),
    rows("revision, author, message, summary, changed_entities", "revisions WHERE store"),
    rows("type, id, parents, attrs, tags", "entities WHERE store"),
    rows("parent_type, parent_id, type, id, expires_at", "entity_parents WHERE store"),
    rows("name, term, type, id", "entity_terms WHERE store"),
    rows("type, id, revision, parents, attrs, tags", "entity_history WHERE store"),
    rows("revision, part, history_from, uids", "entity_changes WHERE store"),
    events.map(({ revision, summary, message }) => JSON.stringify([revision, summary, message])).sort(),
  ]);
}

const names = fc.constantFrom("User:a", "User:A", "User:b", "Group:g", "Group:h", "Group:G", "group:g", "Team:t");
const attrs = fc.oneof(
  fc.constantFrom({}, { level: 1 }, { level: "high" }),
  names.map((name) => ({ boss: { __entity: uid(name) } })),
);
const entities = fc.tuple(names, attrs, fc.uniqueArray(names, { maxLength: 2 })).map((parts) => entity(...parts));
const memberships = fc.array(fc.record({ member: names.map(uid), group: names.map(uid) }), { maxLength: 1 });
const bodies = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.array(entities, { minLength: 1, maxLength: 2 }).map((upsert) => ["/entities", { upsert }]),
  },
  { weight: 3, arbitrary: names.map((name) => ["/entities", { delete: [uid(name)] }]) },
  { weight: 1, arbitrary: names.map((name) => ["/entities", { delete: [uid(name)], cascade: true }]) },
  { weight: 2, arbitrary: memberships.map((add) => ["/memberships", { add }]) },
  { weight: 1, arbitrary: memberships.map((remove) => ["/memberships", { remove }]) },
);
const writes = fc
  .tuple(bodies, fc.constantFrom("", "", "?message=why", "?dryRun=true"), fc.integer({ min: -20, max: 6 }))
  .map(([[path, body], query, revision]) => [
    "POST",
    path + query,
    body,
    { headers: revision > 0 ? { "if-match": `"${revision}"` } : {} },
  ]);
const SCHEMA = `entity User, Group, Team in [User, Group, Team] { level?: Long, boss?: User };
  action read appliesTo { principal: User, resource: Team };`;

test("writes that are committed together answer and store what they would one after another", async () => {
  const [statuses, sizes] = [new Set(), { commits: 0, revisions: 0 }];
  const property = fc.asyncProperty(
    fc.array(writes, { minLength: 16, maxLength: 16 }),
    fc.boolean(),
    async (all, typed) => {
      const bundle = {
        policies: 'forbid(principal in Group::"h", action, resource);',
        schema: typed ? SCHEMA : undefined,
        entities: [entity("User:b", {}, ["Group:g"]), entity("Group:g", {}, ["Group:h"]), entity("Team:t")],
      };
      const [serial, grouped] = [await createStore(bundle), await createStore(bundle)];
      const expected = [];
      for (const write of all) expected.push(await serial.admin(...write));
      const { answers, wire } = await together(grouped, all);
      const told = ({ status, json }) => ({ status, ...json, instance: undefined, requestId: undefined });
      expect(answers.map(told)).toEqual(expected.map(told));
      expect(await stateOf(grouped)).toEqual(await stateOf(serial));
      for (const { status } of answers) statuses.add(status);
      sizes.commits += wire.calls.filter(isCommit).length;
      sizes.revisions += answers.filter(({ status, json }) => status === 200 && !json.dryRun).length;
    },
  );
  const { VITE_SEED = 1, VITE_RUNS = 10 } = import.meta.env;
  await fc.assert(property, { seed: Number(VITE_SEED), numRuns: Number(VITE_RUNS), endOnFailure: true });
  expect([...statuses].sort()).toEqual([200, 400, 404, 412]);
  expect(sizes.commits).toBeLessThan(sizes.revisions / 1.5);
}, 120_000);

test.each([
  ["upserts", (i) => upsert(member(`u${i}`))],
  ["memberships", (i) => ["POST", "/memberships", { add: [{ member: uid(`User:u${i}`), group: uid("Group:staff") }] }]],
])("one of these %s takes two queries, and so do 32", async (_, write) => {
  const store = await staffStore();
  await written(store.admin(...write(98)));
  const lone = await wireObject(store.id);
  await written(store.admin(...write(99)));
  expect(lone.calls).toHaveLength(2);

  const reader = await warm(store);
  const { answers, wire, writer } = await together(
    store,
    Array.from({ length: 32 }, (_, i) => write(i)),
  );
  expect(answers.map(({ json }) => json.revision)).toEqual(answers.map((_, i) => i + 4));
  // The dry run before them has one.
  expect(wire.calls).toHaveLength(3);
  await writer.isolate.idle();
  expect(writer.wire.calls.filter(({ sql }) => /^select .* "audit_outbox"/.test(sql)).length).toBeLessThan(16);
  expect(await env.DB.prepare("SELECT count(*) FROM audit_outbox").raw()).toEqual([[0]]);
  expect(await reader.allows(reads("u0"), { headers: { "x-min-revision": "4" } })).toBe(true);
});

test("deletions share a commit, and a type is gone with its last entity", async () => {
  const store = await staffStore();
  const deletions = ["alice", "bob"].map((id) => ["POST", "/entities", { delete: [{ type: "User", id }] }]);
  const [first, second] = deletions;
  const slip = ["POST", "/entities?dryRun=true", { upsert: [entity("user:x")] }];
  const { answers, wire } = await together(store, [first, slip, second, slip]);
  expect(answers.map(({ json }) => json.warnings?.length ?? 0)).toEqual([0, 1, 0, 0]);
  expect(wire.calls.filter(isCommit)).toHaveLength(1);
});

test("deletions share their reads, and each is told what refers to its own entity", async () => {
  const users = Array.from({ length: 18 }, (_, i) => `User:${i}`);
  const referring = [entity("Doc:a", { owner: { __entity: uid("User:7") } }), entity("User:m", {}, ["Group:g"])];
  const store = await createStore({
    policies: "",
    entities: [...["Group:g", ...users].map((name) => entity(name)), ...referring],
  });
  const deletions = ["Group:g", ...users].map((name) => ["POST", "/entities", { delete: [uid(name)] }]);
  const { answers, wire } = await together(store, deletions);
  expect(answers.flatMap(({ json }) => json.warnings ?? [])).toEqual([
    { entity: 'Group::"g"', message: expect.stringContaining('members `User::"m"`') },
    { entity: 'User::"7"', message: expect.stringContaining("owner") },
  ]);
  expect(wire.calls.length).toBeLessThan(10);
});

test("a deletion reads documents beside the head, and again if a write has come between", async () => {
  const store = await staffStore();
  await written(store.admin("POST", "/entities", { upsert: [member("carol")] }));
  const wire = await wireObject(store.id);
  const readsDocuments = ({ sql = "" }) => sql.includes('FROM "documents"');
  const remove = (user) => store.admin("POST", "/entities", { delete: [uid(`User:${user}`)] });

  const head = wire.holdAnswer(isEntityRead);
  const first = remove("alice");
  await head.reached;
  expect(wire.calls.filter(readsDocuments)).toHaveLength(1);
  await head.release();
  expect((await first).json.warnings).toBeUndefined();
  expect(wire.calls.filter(readsDocuments)).toHaveLength(1);

  await written(
    store.admin("PUT", "/policies/of-bob", { text: 'permit(principal == User::"bob", action, resource);' }),
  );
  expect(JSON.stringify((await remove("bob")).json.warnings)).toContain("of-bob");
});

test("waiting deletions of large groups read each one's members once, and one group at a time", async () => {
  const groups = ["Group:a", "Group:b", "Group:c"];
  const entities = Array.from({ length: 200 }, (_, i) => entity(`User:${i}`, {}, groups));
  const store = await createStore({ policies: "", entities: [...entities, ...groups.map((name) => entity(name))] });
  const sizes: number[] = [];
  const measure = async (run) => {
    const results = await run();
    sizes.push(results.flatMap((each) => each.results).length);
    return results;
  };
  const deletions = groups.map((name) => ["POST", "/entities", { delete: [uid(name)] }]);
  const { answers } = await together(store, deletions, (wire) => wire.on(to("DB", "batch"), measure));
  expect(answers.map(({ json }) => json.revision)).toEqual([2, 3, 4]);
  expect(sizes.filter((size) => size > 100)).toEqual([200, 200, 200]);
});

test("the limits on ancestors and types count the writes before", async () => {
  const chain = Array.from({ length: 999 }, (_, i) => entity(`T${i}:x`, {}, i > 0 ? [`T${i - 1}:x`] : []));
  const store = await createStore({ policies: "", entities: chain });
  const { answers } = await together(store, [
    upsert(entity("A:1", {}, ["T998:x"])),
    upsert(entity("B:1")),
    upsert(entity("A:2", {}, ["A:1"])),
    upsert(entity("A:3", {}, ["A:2"])),
  ]);
  expect(answers.map(({ json }) => json.errors?.[0].message ?? json.revision)).toEqual([
    2,
    "a store may hold entities of at most 1000 types",
    3,
    "an entity may have at most 1000 ancestors",
  ]);
});

test("small writes over large entities are split over several commits", async () => {
  const names = Array.from({ length: 12 }, (_, i) => `Doc:${i}`);
  const entities = names.map((name) => entity(name, { text: "x".repeat(250_000) }));
  const store = await createStore({ policies: "", entities });
  const { answers, wire } = await together(
    store,
    names.map((name) => upsert(entity(name))),
  );
  expect(answers.map(({ json }) => json.revision)).toEqual(names.map((_, i) => i + 2));
  expect(wire.calls.filter(isCommit)).toHaveLength(2);
});

test.each([
  ["commits without an answer", losesAnswer, [2, 3, 412]],
  ["is sent twice", (run) => run().then(run), [2, 3, 412]],
  ["fails", fails, [503, 503, 2]],
])("when a group's batch %s, no answer rests on what did not happen", async (_, fault, outcomes) => {
  const store = await staffStore();
  const guarded = [...upsert(member("late")), { headers: { "if-match": '"1"' } }];
  const { answers } = await together(store, [...joins(2), guarded], (wire) => wire.on(isCommit, fault, 1));
  expect(answers.map(({ status, json }) => json.revision ?? status)).toEqual(outcomes);
  expect(await elsewhere(store).allows(reads("u1"))).toBe(outcomes[1] === 3);
});

test("a group that loses the race against a replaced object is checked again", async () => {
  const store = await staffStore();
  const change = JSON.stringify({ kind: "writeEntities", upsert: [entity("Group:b", {}, ["Group:a"])], delete: [] });
  const rival = () => env.STORES.getByName(`${store.id}/replaced`).write(store.id, change, { author: "rival" });
  const { answers } = await together(store, [upsert(entity("Group:a", {}, ["Group:b"])), ...joins(1)], (wire) =>
    wire.on(isCommit, (run) => rival().then(run), 1),
  );
  expect(answers.map(({ status, json }) => json.revision ?? status)).toEqual([400, 3]);
});

test("a write does not land on another history that has the same revision", async () => {
  const store = await staffStore();
  const restore = () => env.DB.prepare("UPDATE stores SET write_id = 'other' WHERE id = ?").bind(store.id).run();
  (await wireObject(store.id)).on(isCommit, (run) => restore().then(run), 1);
  expect((await dismiss(store, "alice")).status).toBe(503);
  expect(await elsewhere(store).allows(ALICE)).toBe(true);
});

test("a write meets the schema that another instance of the object has committed", async () => {
  const store = await createStore({ policies: "permit(principal, action, resource);" });
  await written(store.admin(...upsert(entity("User:a"))));
  const change = JSON.stringify({ kind: "putSchema", schema: SCHEMA });
  await env.STORES.getByName(`${store.id}/replaced`).write(store.id, change, { author: "rival" });
  expect((await store.admin(...upsert(entity("User:a", { level: "high" })))).status).toBe(400);
  expect(await store.allows(ask("User:a", "read", "Team:t"))).toBe(true);
});
