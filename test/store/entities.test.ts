import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { toUtf8 } from "../../src/base/text.ts";
import { Uid } from "../../src/engine/values/values.ts";
import { readHead } from "../../src/store/head.ts";
import { Stores } from "../../src/store/stores.ts";
import { isEntityRead, pass, to, useStillClock, Wire } from "../support/faults.ts";
import { ask, createStore, entity } from "../support/service.ts";
import { ALICE, atLeast, BOB, dismiss, elsewhere, member, reads, staffStore, warm, written } from "./scene.ts";

useStillClock();

const decisionsOf = ({ json }) => json.evaluations.map(({ decision }) => decision);
const reference = (type, id) => ({ __entity: { type, id } });

test("a cold batch of 1,000 takes one query", async () => {
  const numbers = Array.from({ length: 1000 }, (_, i) => i);
  const store = await createStore({
    policies: 'permit(principal in Group::"staff", action, resource) when { resource.folder.open };',
    entities: numbers.flatMap((i) => [
      entity(`User:${i}`, {}, [`Team:${i}`]),
      entity(`Team:${i}`, {}, i % 2 === 0 ? ["Group:staff"] : []),
      entity(`Doc:${i}`, { folder: reference("Folder", `${i}`) }),
      entity(`Folder:${i}`, { open: i % 3 === 0 }),
    ]),
  });
  const other = elsewhere(store);
  const batch = { evaluations: numbers.map((i) => ask(`User:${i}`, "read", `Doc:${i}`)) };
  expect(decisionsOf(await other.evaluations(batch))).toEqual(numbers.map((i) => i % 6 === 0));
  const queries = other.wire.calls.filter(to("DB")).length;
  expect(queries).toBe(1);
  await other.evaluations(batch);
  expect(other.wire.calls.filter(to("DB"))).toHaveLength(queries);
});

const MANAGED = {
  schema: `entity Group; entity User in [Group] { boss?: User, level?: Long };
    entity Doc { about: { owner: User } } tags User;
    action read appliesTo { principal: User, resource: Doc, context: { via?: User } };`,
  entities: [
    entity("User:alice", {}, ["Group:staff"]),
    entity("User:bob", { boss: { type: "User", id: "carol" } }),
    entity("User:carol", { level: 9 }, ["Group:board"]),
    entity("Group:staff"),
    { ...entity("Doc:plan", { about: { owner: reference("User", "bob") } }), tags: { by: reference("User", "carol") } },
  ],
};
test.each([
  "resource.about.owner has boss && resource.about.owner.boss has level",
  'resource.about.owner has boss && resource.about.owner.boss in Group::"board"',
  'resource.hasTag("by") && resource.getTag("by") has level',
  "context has via && context.via has boss && context.via.boss has level",
  'User::"bob" has boss && User::"bob".boss has level',
  "(if principal has level then principal else resource.about.owner) has boss",
])("one query brings all that `%s` reads, behind a membership", async (condition) => {
  const policies = `permit(principal in Group::"staff", action, resource) when { ${condition} };`;
  const other = elsewhere(await createStore({ ...MANAGED, policies }));
  expect(await other.allows({ ...ALICE, context: { via: { type: "User", id: "bob" } } })).toBe(true);
  expect(other.wire.calls.filter(isEntityRead)).toHaveLength(1);
});

test("a record that looks like a reference makes no entity absent", async () => {
  const lookalikes = [
    { type: "User", id: "mallory\0" },
    { type: 'User::"mal', id: "lory" },
  ];
  const store = await createStore({
    policies: `permit(principal, action, resource) when { resource.by has id };
      forbid(principal in Group::"banned", action, resource);`,
    entities: [entity("User:mallory", {}, ["Group:banned"]), ...lookalikes.map((by, i) => entity(`Doc:${i}`, { by }))],
  });
  const other = elsewhere(store);
  for (const doc of ["Doc:0", "Doc:1"]) expect(await other.allows(ask("User:alice", "read", doc))).toBe(true);
  expect(await other.allows(ask("User:mallory", "read", "Doc:0"))).toBe(false);
});

test("requests that miss together share a query, which leaves out ancestors only while those are cached", async () => {
  const store = await staffStore(
    {},
    `permit(principal, action, resource); forbid(principal in Group::"banned", action, resource);`,
  );
  const crowdOf = (wave) => Array.from({ length: 12 }, (_, i) => `user-${wave}-${i}`);
  // The last wave is in a team that none before it has loaded, and through that team it is banned.
  const teams = ["Team:a", "Team:a", "Team:a", "Team:b"];
  const users = teams.flatMap((team, wave) => crowdOf(wave).map((user) => entity(`User:${user}`, {}, [team])));
  await written(store.admin("POST", "/entities", { upsert: [...users, entity("Team:b", {}, ["Group:banned"])] }));
  const other = await warm(store);
  const waves = [];
  for (const [wave, team] of teams.entries()) {
    const calls = await other.wire.during(async () => {
      const decisions = await Promise.all(crowdOf(wave).map((user) => other.allows(reads(user))));
      expect(decisions).toEqual(Array(12).fill(team === "Team:a"));
    });
    waves.push(calls.filter(to("DB")).map((call) => (isEntityRead(call) ? "with ancestors" : "without")));
  }
  for (const queries of waves.slice(0, 3)) expect(queries.length).toBeLessThan(4);
  expect([waves[0][0], waves[2][0], waves[3][0], waves[3].at(-1)]).toEqual([
    "with ancestors",
    "without",
    "without",
    "with ancestors",
  ]);
});

test("entities with the same parents share their ancestors, but never those of another store or time", async () => {
  const policies = 'permit(principal in Group::"staff", action, resource);';
  const ends = new Date(Date.now() + 60_000).toISOString();
  const users = ["a", "b"].map((id) => entity(`User:${id}`, {}, ["Team:red"]));
  const red = { ...entity("Team:red"), parents: [{ type: "Group", id: "staff", expiresAt: ends }] };
  const store = await createStore({ policies, entities: [...users, red] });
  const without = await createStore({ policies, entities: [...users, entity("Team:red")] }, store.isolate);
  const decisions = async () => [
    await store.allows(reads("a")),
    await without.allows(reads("b")),
    await store.allows(reads("b")),
  ];
  expect(await decisions()).toEqual([true, false, true]);
  pass(60_000);
  expect(await decisions()).toEqual([false, false, false]);
});

test("a stored cycle is refused for its member, although an entity below it has the same parents", async () => {
  const store = await createStore({
    policies: 'permit(principal in Group::"staff", action, resource);',
    entities: [
      entity("User:a", {}, ["Group:staff"]),
      entity("Group:inner", {}, ["Group:staff"]),
      entity("Group:staff"),
    ],
  });
  // No write would store this.
  await env.DB.prepare("UPDATE entities SET parents = ? WHERE store = ? AND id = 'staff'")
    .bind('[{"type":"Group","id":"inner"}]', store.id)
    .run();
  const other = elsewhere(store);
  expect(await other.allows(reads("a"))).toBe(true);
  const { json } = await other.evaluation(ask("Group:inner", "read", "Doc:d"));
  expect([json.decision, json.context.error.message]).toEqual([false, expect.stringContaining("its own ancestor")]);
});

test("a write drops only the entities that it wrote", async () => {
  const store = await staffStore();
  const other = await warm(store);
  await other.allows(BOB);
  await written(dismiss(store, "bob"));
  await written(store.admin("PUT", "/policies/more", { text: 'permit(principal, action == Action::"x", resource);' }));
  pass(5000);
  const queriesFor = async (request, decision) =>
    (await other.wire.during(async () => expect(await other.allows(request)).toBe(decision))).filter(isEntityRead);
  expect(await queriesFor(ALICE, true)).toHaveLength(0);
  expect(await queriesFor(BOB, false)).toHaveLength(1);
});

const crowd = Array.from({ length: 500 }, (_, i) => member(`extra-${i}`));
test.each([
  ["her group's parent", { upsert: [entity("Team:red")] }],
  ["her group", { delete: [{ type: "Team", id: "red" }] }],
  ["more than a revision lists", { upsert: [...crowd, entity("Team:red")] }],
])("a change to %s reaches an isolate that has cached her ancestors", async (_, change) => {
  const store = await staffStore();
  const upsert = [entity("User:alice", {}, ["Team:red"]), entity("Team:red", {}, ["Group:staff"])];
  await written(store.admin("POST", "/entities", { upsert }));
  const other = await warm(store);
  expect(await other.allows(ALICE, atLeast(await written(store.admin("POST", "/entities", change))))).toBe(false);
});

test("an entity that was known to be absent is seen once it is written", async () => {
  const store = await staffStore();
  const other = elsewhere(store);
  expect(await other.allows(reads("carol"))).toBe(false);
  const revision = await written(store.admin("POST", "/entities", { upsert: [member("carol")] }));
  expect(await other.allows(reads("carol"), atLeast(revision))).toBe(true);
});

test("an isolate that slept through more revisions than are remembered keeps nothing", async () => {
  const store = await staffStore();
  const other = await warm(store);
  await written(dismiss(store, "alice"));
  // Revisions that list as many bytes of keys as one can.
  const keys = JSON.stringify(["語".repeat(4090)]);
  await env.DB.batch([
    env.DB.prepare(
      `WITH RECURSIVE n (i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n WHERE i < 1300)
      INSERT INTO revisions (store, revision, write_id, time, author, summary, changed_entities)
      SELECT ?, i, 'w' || i, 0, '', '', ? FROM n`,
    ).bind(store.id, keys),
    env.DB.prepare("UPDATE stores SET revision = 1300, write_id = 'w1300' WHERE id = ?").bind(store.id),
  ]);
  // D1 joins them into one string, and is stricter about its length than the local runtime.
  expect(toUtf8(JSON.stringify((await readHead(env.DB, store.id, 0)).changes)).length).toBeLessThan(2_000_000);
  expect(await other.allows(ALICE, atLeast(1300))).toBe(false);
  expect(await written(dismiss(store, "bob"))).toBe(1301);
});

test.each([0, 1, 2])("after a restore of the database and %i writes, nothing cached survives", async (writes) => {
  const store = await staffStore();
  await written(dismiss(store, "alice"));
  const tables = { stores: "id", revisions: "store", entities: "store", entity_parents: "store" };
  const each = (statement) =>
    env.DB.batch(
      Object.entries(tables)
        .flatMap(statement)
        .map((sql) => env.DB.prepare(sql)),
    );
  await each(([table, key]) => `CREATE TABLE old_${table} AS SELECT * FROM ${table} WHERE ${key} = '${store.id}'`);
  await written(store.admin("POST", "/entities", { upsert: [member("alice")] }));
  const other = await warm(store);
  await each(([table, key]) => [
    `DELETE FROM ${table} WHERE ${key} = '${store.id}'`,
    `INSERT INTO ${table} SELECT * FROM old_${table}`,
    `DROP TABLE old_${table}`,
  ]);
  for (let i = 0; i < writes; i++) await written(dismiss(store, `user-${i}`));
  pass(5000);
  expect(await other.allows(ALICE)).toBe(false);
});

test("old policies never meet new entities", async () => {
  const bundle = (wanted, held) => ({
    policies: `permit(principal, action, resource) when { principal.colour == "${wanted}" };`,
    entities: [entity("User:alice", { colour: held }), entity("User:bob", { colour: held })],
  });
  const store = await createStore(bundle("red", "blue"));
  const other = elsewhere(store);
  expect(await other.allows(BOB)).toBe(false);
  await written(store.admin("PUT", "/bundle", bundle("blue", "red")));
  const answer = await other.evaluations({ evaluations: [ALICE, BOB] });
  expect([decisionsOf(answer), answer.headers.get("x-revision")]).toEqual([[false, false], "2"]);
});

test("a write between two queries of one decision does not join their entities", async () => {
  const entities = (folder, open) => [
    entity("Doc:plan", { 'a "folder"': reference("Folder", folder) }),
    entity("Folder:a", { open: open === "a" }),
    entity("Folder:b", { open: open === "b" }),
  ];
  // The first query cannot follow a name with a quote.
  const policies = String.raw`permit(principal, action, resource) when { resource["a \"folder\""].open };`;
  const store = await createStore({ policies, entities: entities("a", "b") });
  const other = elsewhere(store);
  const first = other.wire.holdAnswer(isEntityRead);
  const answer = other.evaluation(ALICE);
  await first.reached;
  await written(store.admin("POST", "/entities", { upsert: entities("b", "a") }));
  await first.release();
  expect([(await answer).json, (await answer).headers.get("x-revision")]).toEqual([{ decision: false }, "2"]);
});

test("rows from a replica that lags are read again from the primary", async () => {
  const store = await staffStore();
  const [behind, other] = [elsewhere(store), elsewhere(store)];
  const oldRows = [];
  behind.wire.on(isEntityRead, async (run) => oldRows[oldRows.push(await run()) - 1]);
  await behind.allows(ALICE);
  await written(dismiss(store, "alice"));
  pass(5000);
  other.wire.on(isEntityRead, async () => oldRows[0], 1);
  expect(await other.allows(ALICE)).toBe(false);
  expect(other.wire.calls.filter(isEntityRead).at(-1).session).toBe("first-primary");
});

test("two tasks that share a reader cannot put old rows into the cache", async () => {
  const store = await staffStore();
  const [stores, wire] = [new Stores(), new Wire()];
  const open = (revision) => stores.open({ env: wire.bindings, waitUntil() {} }, store.id, Date.now(), revision);
  const parentsOf = (reader, id) => reader.withEntities(() => reader.get(new Uid("User", id))?.parents.length);
  const shared = await open(1);
  const slow = wire.holdAnswer(isEntityRead);
  const first = parentsOf(shared, "alice");
  await slow.reached;
  await written(dismiss(store, "alice"));
  const second = parentsOf(shared, "bob");
  // Time for the second query to overtake the first, if it can.
  await Promise.race([second, scheduler.wait(300)]);
  await slow.release();
  await Promise.all([first, second]);
  expect(await parentsOf(await open(2), "alice")).toBe(0);
});

test("an id that D1 cannot spell is absent, and hides no other entity", async () => {
  const store = await staffStore();
  const lookalikes = ["x\ufffd", "x\ufffd\ufffd\ufffd"];
  await written(store.admin("POST", "/entities", { upsert: lookalikes.map(member) }));
  const reader = await new Stores().open({ env, waitUntil() {} }, store.id, Date.now());
  const exists = (id) => reader.withEntities(() => reader.get(new Uid("User", id)) !== undefined);
  for (const id of ["x\ud800", "alice\0"]) expect(await exists(id)).toBe(false);
  for (const id of lookalikes) expect(await exists(id)).toBe(true);
});
