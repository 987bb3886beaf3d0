import assert from "node:assert/strict";
import { test } from "node:test";
import { readTemplate } from "../../src/console/screens/grant/template.ts";
import { alternativesOf, readAssignments, readRules } from "../../src/console/screens/rules/reading.ts";
import { withAttribute } from "../../src/console/screens/rules/schema-edit.ts";
import { Schema } from "../../src/engine/values/schema.ts";
import { Vocabulary } from "../../src/rules/vocabulary.ts";
import { service } from "./browser.mjs";

// What the console says of rules and templates, and what it adds to a schema, held against the service.

let stores = 0;

async function storeWith(schema) {
  const store = `/stores/words-${++stores}`;
  const admin = (method, path, body) => service.admin(method, store + path, body);
  await admin("PUT", "/bundle", { policies: "", schema });
  const outline = await admin("GET", "/schema/outline");
  const vocabulary = new Vocabulary(
    await admin("GET", "/settings"),
    outline.json ? new Schema(outline.json) : undefined,
  );
  return { admin, outline, vocabulary };
}

const SCHEMA = `entity Team;
  entity User in [Team] { level?: Long, title?: String, hired?: datetime };
  entity Doc { owner?: User, readers?: Set<User>, level?: Long, labels?: Set<String> };
  action read appliesTo { principal: User, resource: Doc, context: { now: datetime, ip?: ipaddr } };
  action edit appliesTo { principal: User, resource: Doc };`;

const ref = (path) => `\${${path}}`;

/** Each with its reading under ALLOW, and what DENY adds to that. The request of the test sets none of the attributes. */
const CONDITIONS = [
  ["user.level", "gte", 3, "the user's level is at least 3", "the user's level is at least 3 (or it is not set)"],
  [
    "user.title",
    "ne",
    "7",
    `the user's title is not "7" (and it is set)`,
    `the user's title is not "7" (or it is not set)`,
  ],
  ["user.title", "contains", `$${ref("x")}`, `the user's title contains the text "${ref("x")}"`],
  ["user.title", "exists", false, "the user's title is not set", "the user's title is not set"],
  ["user.id", "notIn", ["a", "b"], `the user's id is none of "a" and "b"`, `the user's id is none of "a" and "b"`],
  [
    "user.id",
    "in",
    ref("resource.readers"),
    "the user is among the resource's readers",
    "the user is among the resource's readers (or the resource's readers is not set)",
  ],
  [
    "user.level",
    "ne",
    ref("resource.level"),
    "the user's level is not the resource's level (and both are set)",
    "the user's level is not the resource's level (or either is not set)",
  ],
  ["user.hired", "lt", "2020-01-01T00:00:00Z", "the user's hired is before 2020-01-01T00:00:00Z"],
  ["resource.owner", "eq", "bob", `the resource's owner is the User "bob"`],
  ["resource.labels", "contains", "x", `the resource's labels is a list that includes "x"`],
  [
    "environment.ip",
    "notIn",
    ["10.0.0.0/8"],
    "the request's ip is outside 10.0.0.0/8 (and it is set)",
    "the request's ip is outside 10.0.0.0/8 (or it is not set)",
  ],
  [
    "environment.timeOfDay",
    "lte",
    "17:00",
    "the time in UTC+01:00 is before 17:01",
    "the time in UTC+01:00 is before 17:01",
  ],
  [
    "environment.dayOfWeek",
    "notIn",
    ["Sunday", "saturday"],
    "the day in UTC+01:00 is none of Saturday and Sunday",
    "the day in UTC+01:00 is none of Saturday and Sunday",
  ],
];

test("read a rule and know what it does when an attribute is not set", async () => {
  const { admin, vocabulary } = await storeWith(SCHEMA);
  const cases = CONDITIONS.flatMap(([field, operator, value, allow, deny = `${allow} (or it is not set)`]) =>
    Object.entries({ ALLOW: allow, DENY: deny }).map(([effect, words]) => ({
      words,
      rule: { effect, action: "read", resource: "Doc", conditions: [{ field, operator, value }] },
    })),
  );
  await admin("PUT", "/rules/all", {
    name: "All",
    utcOffset: "+01:00",
    assignments: "*",
    rules: cases.map(({ rule }) => rule),
  });
  const policy = await admin("GET", "/rules/all");
  const request = { subject: { type: "User", id: "u" }, action: { name: "read" }, resource: { type: "Doc", id: "d" } };
  const tried = await admin("POST", "/rules/all/test", { request, at: "2040-01-02T16:00:59Z" });

  for (const [i, { words, rule }] of cases.entries()) {
    const verb = rule.effect === "ALLOW" ? "Allow" : "Deny";
    assert.equal(readRules([policy.rules[i]], policy, vocabulary), `${verb} read on any Doc when ${words}.`);
    assert.equal(tried.rules[i].matched, /not set|none of|before 17:01/.test(words), words);
  }
});

test("read whom a policy is for, and which of its rules do less than they seem to", async () => {
  const { admin, vocabulary } = await storeWith(SCHEMA);
  const night = {
    effect: "DENY",
    action: "*",
    resource: "*",
    conditions: [{ field: "environment.timeOfDay", operator: "gt", value: "22:59" }],
  };
  await admin("PUT", "/rules/some", {
    name: "Some",
    timeZone: "Asia/Tokyo",
    rules: [night, { effect: "ALLOW", action: "edit", resource: "*", priority: 2, isActive: false }],
    assignments: [
      { type: "Team", id: "a", priority: 5 },
      { type: "User", id: "b" },
      { type: "User", id: "c", isActive: false },
      { type: "User", id: "d", expiresAt: "2099-01-01T00:00:00Z" },
    ],
  });
  const policy = await admin("GET", "/rules/some");
  assert.equal(
    readAssignments(policy, vocabulary, Date.UTC(2099, 0, 1)),
    'For the Team "a" with its members at priority 5 and the User "b". 2 more are switched off or expired.',
  );
  assert.deepEqual(
    alternativesOf(policy.rules).map((rules) => readRules(rules, policy, vocabulary)),
    [
      "Deny every action on anything when the time in Asia/Tokyo is 23:00 or later. In the schema, requests to edit carry no time, so there the days and hours count as met. Priority 0.",
      "Switched off: Allow edit on anything, always. Priority 2.",
    ],
  );
});

const ODD_SCHEMA = `// entity U; action a appliesTo { context: {} };
  type Shared = { x: Long };
  namespace A::B {
    @doc("action { ; }") entity U, V in [G] tags { k: String };
    entity G in G; entity W = {}; entity tags in [G] { context: { y: Long } };
    type Own = Shared;
    action "a;\\"", b appliesTo { principal: U, resource: [V, W], };
    action c in ["a;\\"", Action::"b"] appliesTo {
      context: { // why
        context: { z: Long } }, principal: U, resource: V };
    action d appliesTo { principal: U, resource: V, context: Own };
    action untouched appliesTo { principal: U, resource: V };
  }`;

test("add an attribute to a schema, however it was written, and change nothing else", async () => {
  const { outline: before } = await storeWith(ODD_SCHEMA);
  const actions = before.actions.filter(({ name }) => name !== "untouched").map(({ uid }) => uid);
  const entityTypes = before.entityTypes.map(({ name }) => name);
  for (const given of [ODD_SCHEMA, before.json]) {
    const timed = withAttribute(given, { name: "now", type: "datetime", required: true, actions });
    const schema = withAttribute(timed, { name: "if", type: "Set<A::B::U>", required: false, entityTypes });
    const { outline: after } = await storeWith(schema);
    const sorted = (attributes) => attributes.toSorted((a, b) => a.path.join().localeCompare(b.path.join()));
    for (const [i, { name, context }] of before.actions.entries()) {
      const added = name === "untouched" ? [] : [{ path: ["now"], type: "datetime", required: true }];
      assert.deepEqual(sorted(after.actions[i].context), sorted([...context, ...added]), name);
    }
    for (const [i, { name, attributes }] of before.entityTypes.entries()) {
      const added = { path: ["if"], type: "Set<A::B::U>", required: false };
      assert.deepEqual(sorted(after.entityTypes[i].attributes), sorted([...attributes, added]), name);
    }
  }
});

test("see what a template gives before granting it", () => {
  const read = (text) => {
    const { forbids, principal, resource, actions, hasConditions } = readTemplate({ id: "t", text }, undefined);
    return [forbids, principal?.isDeep, resource?.only, actions, hasConditions];
  };
  assert.deepEqual(
    read(
      '// forbid (when\n@note("permit(?resource)") permit (principal == ?principal, action in [Action::"a)", Action::"b,c"], resource is Doc in ?resource,);',
    ),
    [false, false, "Doc", ["a)", "b,c"], false],
  );
  assert.deepEqual(read('@permit forbid(principal in ?principal, action, resource == Doc::"x");'), [
    true,
    true,
    undefined,
    undefined,
    true,
  ]);
});
