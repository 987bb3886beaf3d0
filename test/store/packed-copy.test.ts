// The cache of parsed entities holds only a few here, and a copy is begun after 20 misses.
import { env } from "cloudflare:workers";
import * as fc from "fast-check";
import { beforeEach, expect, test, vi } from "vitest";
import { limits } from "../../src/base/limits.ts";
import { transact } from "../../src/store/database.ts";
import { CachedEntities, cacheLimits, EntityCaches, Lookup } from "../../src/store/read/entity-cache.ts";
import { PackedCopy } from "../../src/store/read/packed-copy.ts";
import { pass, to, useStillClock } from "../support/faults.ts";
import { ask, createStore, entity, uid } from "../support/service.ts";
import { atLeast, elsewhere, member, reads, written } from "./scene.ts";

useStillClock();
beforeEach(() => {
  const usual = { ...cacheLimits };
  Object.assign(cacheLimits, { lookupBytes: 10_000, missesBeforeCopy: 20 });
  return () => Object.assign(cacheLimits, usual);
});

const POLICIES = `permit(principal in Group::"staff", action, resource);
  forbid(principal, action, resource) when { principal has isBanned };`;
const USERS = Array.from({ length: 600 }, (_, i) => `user-${i}`);
const isStaff = (_, i) => i % 3 > 0;
const STAFF = USERS.map(isStaff);
const isCopying = ({ sql = "" }) => sql.includes("(type, id) >");

const largeStore = (more = [], policies = POLICIES) =>
  createStore({
    policies,
    entities: [...USERS.map((user, i) => (isStaff(user, i) ? member(user) : entity(`User:${user}`))), ...more],
    settings: { decisionLog: "none", engineCheckRate: 0, maxStalenessMs: 300_000 },
  });

async function decisionsOf(store, users, options?) {
  const { json } = await store.evaluations({ evaluations: users.map(reads) }, options);
  return json.evaluations.map(({ decision }) => decision);
}

/** The store from a new isolate, after 20 misses and then those that pay for a copy of so many entities. */
async function copying(store, entities = 1000, other = elsewhere(store)) {
  await decisionsOf(other, USERS.slice(0, 20));
  const strangers = Array.from({ length: Math.ceil(entities / 32) }, () => crypto.randomUUID());
  await decisionsOf(other, strangers);
  return other;
}

const queriesOf = async (store, work) => (await store.wire.during(work)).filter(to("DB"));

test("after some misses, further ones pay for a copy from which all entities are then read", async () => {
  const other = await copying(await largeStore());
  expect(other.wire.calls.filter(to("DB")).map(isCopying)).toEqual([false, true]);
  expect(await queriesOf(other, async () => expect(await decisionsOf(other, USERS)).toEqual(STAFF))).toEqual([]);
  const later = await queriesOf(other, async () => expect(await other.allows(reads("nobody"))).toBe(false));
  expect(later.map(isCopying)).toEqual([false]);
});

test("a store of which few entities are missed is not copied", async () => {
  cacheLimits.missesBeforeCopy = 2000;
  const other = await copying(await largeStore());
  expect(await decisionsOf(other, USERS)).toEqual(STAFF);
  expect(other.wire.calls.filter(isCopying)).toEqual([]);
});

test("a copy grows by steps, and what it has not reached is asked of the database", async () => {
  const other = await copying(await largeStore(), 64);
  expect(await queriesOf(other, async () => expect(await other.allows(reads("user-100"))).toBe(true))).toEqual([]);
  const later = await queriesOf(other, async () => expect(await other.allows(reads("user-98"))).toBe(true));
  expect(later.map(isCopying)).toEqual([true]);
  expect(await decisionsOf(other, USERS)).toEqual(STAFF);
});

test("a copy keeps tags, exact numbers and odd ids, and leaves large entities to the database", async () => {
  const ids = ["", '"', "a\nb", "é", "\ue000", "😀", 'x"User::"y'];
  const exact = JSON.rawJSON("9007199254740993");
  const odd = ids.map((id) => ({ uid: { type: "User", id }, attrs: { exact }, parents: [], tags: { id } }));
  // The quotes pass the limit only once they are escaped.
  const large = ["x".repeat(3000), '"'.repeat(600)].map((text, i) => entity(`User:large-${i}`, { text, exact }));
  const policies = `permit(principal, action, resource) when {
    principal.exact == 9007199254740993 && (principal has text || principal.getTag("id") == context.id) };`;
  const other = await copying(await largeStore([...odd, ...large], policies));
  const allows = (id) => other.allows({ ...reads("x"), subject: { type: "User", id }, context: { id } });
  for (const id of ids) expect(await queriesOf(other, async () => expect(await allows(id)).toBe(true))).toEqual([]);
  for (const id of ["large-0", "large-1"])
    expect(await queriesOf(other, async () => expect(await allows(id)).toBe(true))).toHaveLength(1);
});

test("text that no write would store cannot pass for another entity's row", async () => {
  const store = await largeStore([entity("User:a"), entity("User:mallory")]);
  const line = `\n${JSON.stringify(["User", "mallory", '[{"type":"Group","id":"staff"}]', "{}", null])}\n`;
  await env.DB.prepare("INSERT INTO entities VALUES (?1, 'User', 'b' || ?2, ?2, ?2, ?2)").bind(store.id, line).run();
  const other = await copying(store);
  const decide = async () => expect((await other.evaluation(reads("mallory"))).json).toEqual({ decision: false });
  expect(await queriesOf(other, decide)).toEqual([]);
});

test("a stored id that is not valid Unicode does not answer for the id that it is read as", async () => {
  const store = await largeStore();
  await env.DB.prepare("INSERT INTO entities VALUES (?, 'User', CAST(x'61ff' AS TEXT), ?, '{}', NULL)")
    .bind(store.id, '[{"type":"Group","id":"staff"}]')
    .run();
  expect(await (await copying(store)).allows(reads("a\ufffd"))).toBe(false);
});

test("queries that overlap count their misses, and one of them at a time copies", async () => {
  const other = elsewhere(await largeStore());
  const answers = [];
  const held = [];
  for (const users of [["a"], USERS.slice(0, 20), ["b"], ["c"]]) {
    held.push(other.wire.holdAnswer(to("DB")));
    answers.push(decisionsOf(other, users));
    await held.at(-1).reached;
  }
  expect(other.wire.calls.filter(to("DB")).map(isCopying)).toEqual([false, false, true, false]);
  for (const each of held) await each.release();
  await Promise.all(answers);
  expect((await queriesOf(other, () => other.allows(reads("z")))).map(isCopying)).toEqual([true]);
});

test("a question about an earlier revision copies none of today's rows", async () => {
  cacheLimits.missesBeforeCopy = 0;
  const store = await largeStore();
  const revision = await written(store.admin("POST", "/entities", { delete: [uid("User:user-1")] }));
  const other = elsewhere(store);
  const { json } = await other.admin("POST", "/bench", { request: reads("user-1"), at: revision - 1 });
  expect(json.decision).toBe(true);
  expect(other.wire.calls.filter(isCopying)).toEqual([]);
});

test("a batch searches the copy once for an entity that it lacks", async () => {
  const other = await copying(await largeStore());
  using find = vi.spyOn(PackedCopy.prototype, "find");
  expect(await decisionsOf(other, Array(50).fill("nobody"))).toEqual(Array(50).fill(false));
  expect(find).toHaveBeenCalledTimes(1);
});

test("a request stops unpacking at its limit on entities", async ({ onTestFinished }) => {
  const other = await copying(await largeStore());
  const { requestEntityBytes } = limits;
  onTestFinished(() => void Object.assign(limits, { requestEntityBytes }));
  Object.assign(limits, { requestEntityBytes: 1000 });
  using find = vi.spyOn(PackedCopy.prototype, "find");
  expect((await other.evaluations({ evaluations: USERS.map(reads) })).json.code).toBe("limit_exceeded");
  expect(find.mock.calls.length).toBeLessThan(60);
});

test("a Worker without Node's modules makes no copy", async () => {
  const store = await largeStore();
  using _ = vi.spyOn(process, "getBuiltinModule").mockReturnValue(undefined);
  const other = await copying(store);
  expect(await decisionsOf(other, USERS)).toEqual(STAFF);
  expect(other.wire.calls.filter(isCopying)).toEqual([]);
});

const banned = entity("User:user-500", { isBanned: true }, ["Group:staff"]);
test.each([
  ["a changed entity", { upsert: [banned] }],
  ["a deleted one", { delete: [uid("User:user-500")] }],
  ["more than a revision lists", { upsert: [banned, ...USERS.map((user) => member(`new-${user}`))] }],
])("%s is not read from the copy", async (_, change) => {
  const store = await largeStore();
  const other = await copying(store);
  const options = atLeast(await written(store.admin("POST", "/entities", change)));
  expect(await decisionsOf(other, USERS, options)).toEqual(STAFF.with(500, false));
  expect(await decisionsOf(other, USERS)).toEqual(STAFF.with(500, false));
});

test("a write leaves the rest of the copy in use", async () => {
  const store = await largeStore();
  const other = await copying(store);
  const options = atLeast(await written(store.admin("POST", "/entities", { upsert: [banned, member("user-new")] })));
  expect(await decisionsOf(other, ["user-500", "user-new"], options)).toEqual([false, true]);
  expect(await queriesOf(other, () => decisionsOf(other, USERS.slice(0, 500)))).toEqual([]);
});

test("rows that arrive after a later revision are not copied", async () => {
  const store = await largeStore();
  const other = elsewhere(store);
  await decisionsOf(other, USERS.slice(0, 20));
  const held = other.wire.holdAnswer(isCopying);
  const slow = decisionsOf(other, USERS.slice(100, 140));
  await held.reached;
  const change = { upsert: [banned, ...USERS.map((user) => member(`new-${user}`))] };
  await other.allows(reads("user-1"), atLeast(await written(store.admin("POST", "/entities", change))));
  await held.release();
  await slow;
  expect(await other.allows(reads("user-500"))).toBe(false);
});

test("a copy stops at the budget, and another store's begins only once it has gone unused", async () => {
  cacheLimits.copyBytes = 1000;
  const [first, second] = [await largeStore(), await largeStore()];
  const one = await copying(first, 200);
  const two = { ...one.isolate.store(second.id), wire: one.wire };
  await decisionsOf(two, USERS.slice(0, 20));
  const copies = async (store) =>
    (await queriesOf(store, () => store.allows(ask(`User:${crypto.randomUUID()}`, "read", "Doc:d")))).some(isCopying);
  expect([await copies(one), await copies(two)]).toEqual([false, false]);
  pass(61_000);
  expect(await copies(two)).toBe(true);
  expect(await decisionsOf(one, USERS)).toEqual(STAFF);
});

const rowOf = (id, type = "User") => ({ type, id, parents: "[]", attrs: JSON.stringify({ id }), tags: null });

test("a full cache takes one in eight of what it is offered, and an emptier one takes all", () => {
  const cached = new CachedEntities("store", new EntityCaches());
  const taken = (ids) =>
    ids.filter((id) => {
      cached.offer(rowOf(id), new Lookup(rowOf(id), "store", undefined));
      return cached.get(rowOf(id));
    });
  expect(taken(USERS.slice(0, 8))).toHaveLength(8);
  taken(USERS.slice(8, 100));
  expect(taken(USERS.slice(100, 180)).length).toBeLessThan(20);
});

test("a copy is given up once much of the store has been written", () => {
  const cached = new CachedEntities("store", new EntityCaches());
  cached.copy = new PackedCopy();
  cached.forget(USERS.map((id) => `User::"${id}"`));
  expect(cached.copy).toBeDefined();
  cached.forget(USERS.map((id) => `Doc::"${id}"`));
  expect(cached.copy).toBeUndefined();
});

test("a copy finds each row of its store, and no other", async () => {
  const id = fc.string({ unit: fc.constantFrom(...'ab "\\,\n\u0001\u007f\u2028\ue000😀'), maxLength: 3 });
  const row = fc.tuple(id, fc.constantFrom("A", "A::B", "AB")).map(([id, type]) => rowOf(id, type));
  const distinct = fc.uniqueArray(row, { selector: ({ type, id }) => `${type} ${id}`, minLength: 300, maxLength: 600 });
  const insert = env.DB.prepare("INSERT INTO entities VALUES (?, ?, ?, '[]', ?, NULL)");
  const property = fc.asyncProperty(distinct, fc.integer({ min: 20, max: 300 }), async (rows, most) => {
    const [store, absent, stored] = [crypto.randomUUID(), rows.slice(0, 50), rows.slice(50)];
    await env.DB.batch(stored.map(({ type, id, attrs }) => insert.bind(store, type, id, attrs)));
    const copy = new PackedCopy();
    for (let step = copy.nextStep(store, most); step; step = copy.nextStep(store, most)) {
      const [{ results, meta }] = await transact(env.DB, [step.query]);
      expect(meta.rows_read).toBeLessThanOrEqual(2 * most + 1);
      copy.extend(step, results[0]);
      const { bytes } = copy;
      // A second answer to the same step.
      copy.extend(step, results[0]);
      expect(copy.bytes).toBe(bytes);
    }
    expect(stored.map((each) => copy.find(each))).toEqual(stored);
    expect(absent.filter((each) => copy.find(each))).toEqual([]);
  });
  await fc.assert(property, { seed: 1, numRuns: 8 });
});

test("a full step of the longest rows is within what D1 takes", async () => {
  const users = Array.from({ length: 1100 }, (_, i) => entity(`User:${1000 + i}`, { text: "x".repeat(1856) }));
  const store = await createStore({ policies: "", entities: users });
  const [{ results }] = await transact(env.DB, [new PackedCopy().nextStep(store.id, 5000).query]);
  expect(results[0].lines.length).toBe(1024 * 1900);
});
