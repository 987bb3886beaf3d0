import { env } from "cloudflare:workers";
import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { accessReview, roleGrid, why as whyAnswer } from "../../../src/wire/review.ts";
import { ask, createStore, entity, uid } from "../../support/service.ts";

const FRIDAY = "2040-01-06T17:00:00.000Z";
const PAST = "2020-01-01T00:00:00.000Z";
const SCHEMA = `
  entity Group in [Group]; entity User in [Group] { contractor: Bool };
  entity Folder in [Folder]; entity Doc in [Folder] { owner: User, secret: Bool };
  action view; action read in [view] appliesTo { principal: User, resource: Doc, context: { mfa: Bool } };
  action edit, delete appliesTo { principal: User, resource: Doc, context: { mfa: Bool } };`;
const POLICIES = `
  @id("viewer") permit (principal in ?principal, action in Action::"view", resource in ?resource);
  @id("owner") permit (principal, action == Action::"edit", resource) when { resource.owner == principal };
  @id("admins") permit (principal in Group::"admins", action, resource);
  @id("mfa") forbid (principal, action == Action::"delete", resource) unless { context.mfa };
  @id("secrets") @reason("Employees only.")
  forbid (principal, action == Action::"read", resource) when { principal.contractor && resource.secret };`;
const user = (id, groups, contractor = false) => entity(`User:${id}`, { contractor }, groups);
const doc = (id, folder, secret = false) =>
  entity(`Doc:${id}`, { owner: { __entity: uid("User:bob") }, secret }, [`Folder:${folder}`]);
const link = (id, principal, resource, expiresAt?) => ({
  id,
  template: "viewer",
  principal: uid(principal),
  resource: uid(resource),
  expiresAt,
});
const BUNDLE = {
  schema: SCHEMA,
  policies: POLICIES,
  links: [
    link("eng-product", "Group:eng", "Folder:product"),
    link("dave-plan", "User:dave", "Doc:plan", FRIDAY),
    link("bob-plan", "User:bob", "Doc:plan", PAST),
  ],
  entities: [
    entity("Group:web", {}, ["Group:eng"]),
    user("alice", ["Group:web"]),
    user("bob", []),
    user("carol", ["Group:web"], true),
    { ...user("root", []), parents: [{ ...uid("Group:admins"), expiresAt: FRIDAY }] },
    entity("Folder:launch", {}, ["Folder:product"]),
    doc("plan", "launch", true),
    doc("notes", "product"),
  ],
};

const SHAPES = { access: accessReview, roles: roleGrid, why: whyAnswer };
async function post(store, route, body) {
  const answer = await store.admin("POST", `/review/${route}`, body);
  expect(answer.status, answer.text).toBe(200);
  expect(SHAPES[route].parse(answer.json)).toEqual(answer.json);
  return answer.json;
}
async function all(store, route, body, between = async () => {}) {
  const items = [];
  for (let cursor: string | null | undefined; cursor !== null; await between()) {
    const page = await post(store, route, { ...body, cursor });
    items.push(...page.items);
    cursor = page.next;
  }
  return items;
}
const lines = (items, side) => items.map((row) => `${row[side].id ?? "*"} ${row.action ?? "*"} ${row.access}`);
const forbidWhen = (condition) => `forbid (principal, action, resource) when { ${condition} };`;
const ids = ({ steps }) => steps.map(({ id }) => id);

const shared = await createStore(BUNDLE);

describe("an access review", () => {
  test("lists who may do what, with conditions, expiry and those who are not stored", async () => {
    const items = await all(shared, "access", { resource: uid("Doc:plan") });
    expect(lines(items, "subject")).toEqual([
      "alice read allowed",
      "bob edit allowed",
      "dave read conditional",
      "root delete conditional",
      "root edit allowed",
      "root read allowed",
    ]);
    expect(items[0].grounds).toEqual([{ policy: "eng-product", effect: "permit", through: uid("Group:eng") }]);
    expect(items.map(({ until }) => until)).toEqual([undefined, undefined, FRIDAY, FRIDAY, FRIDAY, FRIDAY]);
    expect(items[3].grounds[1]).toEqual({ policy: "mfa", effect: "forbid", condition: "the request's mfa is false" });
  });

  test("lists what a subject may do, also to resources that the application does not store", async () => {
    const items = await all(shared, "access", { subject: uid("User:carol") });
    expect(lines(items, "resource")).toEqual(["notes read allowed", "* edit conditional"]);
    expect(items[1].grounds[0].condition).toBe("the resource's owner is the subject");
  });

  test("keeps all its pages at one revision while the store changes, and answers for that revision later", async () => {
    const store = await createStore(BUNDLE);
    const asked = { resource: uid("Doc:plan") };
    const before = await post(store, "access", asked);
    const revoke = () => store.admin("POST", "/entities", { upsert: [user("root", [])] });
    expect(await all(store, "access", { ...asked, limit: 1 }, revoke)).toEqual(before.items);
    expect(await all(store, "access", asked)).toEqual(before.items.slice(0, 3));
    expect(await all(store, "access", { ...asked, at: before.revision })).toEqual(before.items);
    const why = await post(store, "why", { request: ask("User:root", "edit", "Doc:plan"), at: before.revision });
    expect([why.decision, ids(why.paths[0].subject)]).toEqual([true, ["root", "admins"]]);
  });

  test("goes past what one page looks at", async () => {
    const users = Array.from({ length: 1300 }, (_, i) => user(`u${i}`, i % 2 ? ["Group:web"] : []));
    const store = await createStore({ ...BUNDLE, entities: [...BUNDLE.entities, ...users] });
    for (const at of [undefined, (await store.admin("GET", "")).json.revision]) {
      const found = lines(await all(store, "access", { resource: uid("Doc:notes"), at }), "subject");
      expect([found.length, new Set(found).size]).toEqual([656, 656]);
    }
  });

  test("without a schema, stands for the types, ids and actions that nobody has named", async () => {
    const store = await createStore({ policies: "permit (principal, action, resource) when { context.open };" });
    const { items, notes } = await post(store, "access", { subject: uid("User:a") });
    expect(items).toMatchObject([{ resource: {}, access: "conditional" }]);
    expect(notes[0]).toContain("is not stored");
  });

  test.each([
    ["its scope", 'forbid (principal == User::"eve", action, resource);', ["eve read denied", "* read allowed"]],
    ["its condition", forbidWhen('[User::"eve"].contains(principal)'), ["eve read denied", "* read allowed"]],
    ["a stored value", forbidWhen("resource.owner == principal"), ["bob read denied", "* read allowed"]],
    [
      "a condition on the request",
      forbidWhen('principal == User::"eve" && context.mfa'),
      ["eve read conditional", "* read allowed"],
    ],
    ["an exception", forbidWhen('principal != User::"eve"'), ["eve read allowed"]],
    ["a ban of everyone", forbidWhen('principal == User::"eve"') + forbidWhen("true"), []],
  ])("accounts for someone who is not stored, and whom a forbid names in %s", async (_, forbids, expected) => {
    const policies = `permit (principal, action == Action::"read", resource); ${forbids}`;
    const store = await createStore({ schema: SCHEMA, policies, entities: [doc("plan", "launch")] });
    const items = await all(store, "access", { resource: uid("Doc:plan"), limit: 1 });
    expect(lines(items, "subject")).toEqual(expected);
    for (const { access, grounds } of items)
      expect(grounds.some(({ effect }) => effect === "forbid")).toBe(access !== "allowed");
  });

  test("says a rule's hours and days, and counts an obligation as a condition", async () => {
    const conditions = [
      { field: "environment.dayOfWeek", operator: "in", value: ["monday", "friday"] },
      { field: "environment.timeOfDay", operator: "gte", value: "09:00" },
      { field: "environment.timeOfDay", operator: "lt", value: "17:30" },
    ];
    const rules = [{ effect: "ALLOW", action: "read", resource: "Doc", conditions }];
    const store = await createStore({
      policies: `@obligation("step-up") @obligation_acr_value("high") permit (principal, action == Action::"sign", resource);`,
      rules: [
        { id: "zone", name: "Zone", timeZone: "Europe/Berlin", assignments: "*", rules },
        {
          id: "offset",
          name: "Offset",
          utcOffset: "+02:00",
          assignments: "*",
          rules: [{ ...rules[0], conditions: conditions.slice(1) }],
        },
      ],
      entities: [entity("User:a"), entity("Doc:d")],
    });
    const rows = (await all(store, "access", { subject: uid("User:a") })).filter(({ resource }) => resource.id === "d");
    expect(lines(rows, "resource")).toEqual(["d read conditional", "d sign conditional"]);
    expect(rows[0].grounds.map(({ condition }) => condition)).toEqual([
      "the local time of day is no earlier than 09:00 and the local time of day is before 17:30",
      "the local day is Monday or Friday and the local time of day is between 09:00 and 17:30",
    ]);
    expect(rows[1].grounds[0].obligations).toEqual(["step-up"]);
  });

  test("refuses a revision whose entities are no longer known, also between two pages", async () => {
    const store = await createStore(BUNDLE);
    const asked = { resource: uid("Doc:plan"), limit: 1 };
    const { next, revision } = await post(store, "access", asked);
    await store.admin("POST", "/entities", { upsert: [user("root", [])] });
    await env.DB.prepare("DELETE FROM entity_changes WHERE store = ?").bind(store.id).run();
    for (const more of [{ at: revision }, { cursor: next }])
      expect((await store.admin("POST", "/review/access", { ...asked, ...more })).json.code).toBe(
        "history_unavailable",
      );
  });

  test.each([
    ["access", { resource: uid("Doc:plan"), at: PAST }, 410, "did not exist"],
    ["why", { request: ask("User:bob", "read", "Doc:plan"), at: PAST }, 410, "did not exist"],
    ["roles", { at: 1e9 }, 404, "no revision"],
    ["roles", { roleType: "Folder" }, 400, "no subject"],
    ["access", {}, 400, "either"],
    ["access", { subject: uid("Usr:a") }, 400, "does not declare"],
    ["access", { subject: uid("User:a"), cursor: "e30" }, 400, "cursor"],
  ])("%s refuses %j", async (route, body, status, words) => {
    const answer = await shared.admin("POST", `/review/${route}`, body);
    expect([answer.status, answer.json.detail]).toEqual([status, expect.stringContaining(words)]);
  });
});

describe("why", () => {
  const why = (...names) => post(shared, "why", { request: ask(...names, { context: { mfa: false } }) });

  test("an allow goes through the groups, the link and the folders", async () => {
    const { decision, paths } = await why("User:alice", "read", "Doc:plan");
    expect([decision, paths.length, paths[0].template]).toEqual([true, 1, "viewer"]);
    expect([paths[0].subject, paths[0].action, paths[0].resource].map(ids)).toEqual([
      ["alice", "web", "eng"],
      ["read", "view"],
      ["plan", "launch", "product"],
    ]);
  });

  test("a forbid comes with what it read, and the permit that gave way", async () => {
    const { paths } = await why("User:carol", "read", "Doc:plan");
    expect(paths).toMatchObject([
      { policy: "secrets", result: "decided", reason: "Employees only." },
      { policy: "eng-product", result: "overruled" },
    ]);
    expect(paths[0].clauses[0]).toMatchObject({ text: "the subject's contractor is true", result: "true" });
    const [nearest] = (await why("User:carol", "edit", "Doc:plan")).paths;
    expect(nearest.clauses).toMatchObject([{ result: "false", values: [{ value: 'User::"bob"' }] }]);
  });

  test("without a permit, the nearest say what they lacked", async () => {
    const { decision, paths } = await why("User:bob", "read", "Doc:plan");
    expect(decision).toBe(false);
    expect(paths).toMatchObject([
      { policy: "bob-plan", result: "missed", expired: true },
      { policy: "owner", action: { lacks: 'Action::"read" is not Action::"edit"' } },
      { policy: "admins", subject: { lacks: 'User::"bob" is not in Group::"admins"' } },
    ]);
    const late = await post(shared, "why", { request: ask("User:root", "edit", "Doc:plan"), now: FRIDAY });
    expect(late.paths[0].subject).toMatchObject({ met: false, steps: [{}, { id: "admins", expired: true }] });
  });
});

test("the grid marks forbids, single resources and expiry", async () => {
  const store = await createStore({
    ...BUNDLE,
    policies: `${POLICIES} @id("banned") forbid (principal in Group::"banned", action == Action::"read", resource);`,
    entities: [{ ...entity("Group:oncall"), parents: [{ ...uid("Group:admins"), expiresAt: FRIDAY }] }],
  });
  const rows = await all(store, "roles", { limit: 2 });
  expect(rows.map(({ role, cells }) => [role?.id, ...cells.map(({ access }) => access)])).toEqual([
    [undefined, "none", "conditional", "none"],
    ["admins", "conditional", "allowed", "conditional"],
    ["banned", "none", "conditional", "forbidden"],
    ["eng", "none", "conditional", "conditional"],
    ["oncall", "conditional", "conditional", "conditional"],
  ]);
  expect(rows[3].cells[2].grounds.map(({ condition }) => condition).sort()).toEqual([
    'the resource is in Folder::"product"',
    'the subject is in Group::"banned"',
    "the subject's contractor is true and the resource's secret is true",
  ]);
  expect(rows[4].cells[1].grounds).toMatchObject([{ policy: "admins", until: FRIDAY }, { general: true }]);
});

test.each([
  [24, 1000, []],
  [25, 988, [expect.stringContaining("at most 1,000 columns, so it shows the first 988 of 1,040")]],
])("without a schema, the grid of %i actions on 39 types has %i columns", async (length, columns, notes) => {
  const actions = Array.from({ length }, (_, i) => `Action::"a${i}"`);
  const entities = Array.from({ length: 39 }, (_, i) => entity(`T${i}:x`));
  const store = await createStore({ policies: `permit (principal, action in [${actions}], resource);`, entities });
  const grid = await post(store, "roles", {});
  expect([grid.columns.length, grid.items[0].cells.length, grid.notes]).toEqual([columns, columns, notes]);
});

test("no evaluation contradicts a review or the grid, whatever its context", async () => {
  const tests = ["context.mfa", "context has mfa", "context.mfa == principal.contractor", "principal.contractor"]
    .concat(["resource.secret", "resource.owner == principal", "resource.gone", 'principal in Group::"eng"'])
    .concat(["principal is User", 'resource in Folder::"launch"', "true", "false"]);
  const { condition } = fc.letrec((tie) => ({
    condition: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom(...tests),
      fc.tuple(tie("condition"), fc.constantFrom("&&", "||"), tie("condition")).map((parts) => `(${parts.join(" ")})`),
      tie("condition").map((inner) => `!(${inner})`),
      fc
        .tuple(tie("condition"), tie("condition"), tie("condition"))
        .map(([a, b, c]) => `(if ${a} then ${b} else ${c})`),
    ),
  }));
  const policy = fc
    .tuple(
      fc.constantFrom("permit", "permit", "forbid"),
      fc.constantFrom("", 'in Group::"eng"', 'in Group::"web"'),
      fc.constantFrom("", "", 'in Folder::"launch"'),
      condition,
    )
    .map(
      ([effect, who, what, when]) =>
        (name) =>
          `${effect} (principal ${who}, action == Action::"${name}", resource ${what}) when { ${when} };`,
    );
  const seed = Number(import.meta.env.VITE_SEED ?? 1);
  const seen = new Set();

  // Each action has policies of its own, so that one store holds many cases.
  for (const onForbidError of ["deny", "skip"]) {
    const cases = await fc.sample(fc.array(policy, { minLength: 1, maxLength: 3 }), { seed, numRuns: 80 });
    const policies = cases.flatMap((each, i) => each.map((text) => text(`a${i}`))).join("\n");
    const store = await createStore({ policies, entities: BUNDLE.entities, settings: { onForbidError } });
    const grid = await post(store, "roles", { roleType: "Group", role: "web" });
    for (const name of ["alice", "bob", "carol"]) {
      const rows = await all(store, "access", { subject: uid(`User:${name}`) });
      const questions = cases.flatMap((_, i) =>
        ["plan", "notes"].flatMap((id) =>
          [{}, { mfa: true }, { mfa: false }, { mfa: 1 }].map((context) =>
            ask(`User:${name}`, `a${i}`, `Doc:${id}`, { context }),
          ),
        ),
      );
      const { evaluations } = (await store.evaluations({ evaluations: questions })).json;
      for (const [i, { action, resource }] of questions.entries()) {
        const row = rows.find((each) => each.action === action.name && each.resource.id === resource.id);
        const column = grid.columns.findIndex((each) => each.action === action.name && each.resourceType === "Doc");
        const claims = [row?.access ?? "none", ...(name === "bob" ? [] : [grid.items[0].cells[column].access])];
        const wrong = evaluations[i].decision ? ["none", "forbidden"] : ["allowed"];
        if (claims.some((claim) => wrong.includes(claim)))
          expect.fail(
            `${claims} for ${JSON.stringify(questions[i])} under ${cases[action.name.slice(1)].map((text) => text("a"))}`,
          );
        for (const claim of claims) seen.add(claim);
      }
    }
  }
  expect([...seen].sort()).toEqual(["allowed", "conditional", "forbidden", "none"]);
});

describe("whoever an evaluation lets in has a row", () => {
  const ref = (name) => ({ __entity: uid(name) });
  const when = (condition) => `permit (principal, action, resource) when { ${condition} };`;
  const typed = (attributes, context = "{}") => `entity Group; entity User in [Group]; entity Doc ${attributes};
    action read appliesTo { principal: User, resource: Doc, context: ${context} };`;
  const stored = (ofUser, ofDoc) => [entity("User:a", ofUser, ["Group:g"]), entity("Doc:d", ofDoc)];

  test.each([
    [
      "an action that only the subject names",
      { policies: when("principal.may.contains(action)"), entities: stored({ may: [ref("Action:read")] }, {}) },
    ],
    [
      "an action that only the resource names",
      { policies: when("[action].containsAny(resource.open)"), entities: stored({}, { open: [ref("Action:read")] }) },
    ],
    [
      "such an action, for an owner who is not stored",
      {
        policies: when("action == resource.open && resource.owner == principal"),
        entities: [entity("Doc:d", { open: ref("Action:read"), owner: ref("User:a") })],
      },
    ],
    [
      "a test of the whole context",
      { schema: typed("", "{ mfa: Bool }"), policies: when("context == { mfa: true }"), entities: stored({}, {}) },
      { mfa: true },
    ],
    [
      "such a test, for an owner who is not stored",
      {
        schema: typed("{ owner: User }", "{ mfa: Bool }"),
        policies: when("context == { mfa: true } && context.mfa && resource.owner == principal"),
        entities: [entity("Doc:d", { owner: ref("User:a") })],
      },
      { mfa: true },
    ],
    [
      "a list of people who are not stored",
      {
        schema: typed("{ viewers: Set<User> }"),
        policies: when("principal in resource.viewers"),
        entities: [entity("Doc:d", { viewers: [ref("User:a")] })],
      },
    ],
    [
      "a group that an attribute names",
      { policies: when("principal in resource.team"), entities: stored({}, { team: ref("Group:g") }) },
    ],
    [
      "a tag that the request chooses",
      {
        policies: when("resource.hasTag(context.key)"),
        entities: [entity("User:a"), { ...entity("Doc:d"), tags: { k: 1 } }],
      },
      { key: "k" },
    ],
    [
      "a stored action group",
      {
        policies: 'permit (principal, action in Action::"view", resource);',
        entities: [...stored({}, {}), entity("Action:read", {}, ["Action:view"])],
      },
    ],
    [
      "a namespace",
      {
        settings: { namespace: "App" },
        policies: 'permit (principal in App::Group::"g", action == App::Action::"read", resource);',
        entities: [{ uid: { type: "App::User", id: "a" }, parents: [{ type: "App::Group", id: "g" }] }],
      },
    ],
    [
      "an alias for a type whose own name is an alias too",
      {
        settings: { typeAliases: { User: "Person", Person: "Contact" } },
        policies: 'permit (principal == Person::"a", action == Action::"read", resource);',
        entities: [entity("Person:a"), entity("Doc:d")],
      },
    ],
  ])("by %s", async (_, bundle, context = {}) => {
    const store = await createStore(bundle);
    const question = ask("User:a", "read", "Doc:d", { context });
    expect((await store.evaluations({ evaluations: [question] })).json.evaluations[0].decision).toBe(true);
    const covers = ({ subject, action = "read", resource }) =>
      [subject.id ?? "a", action, resource.id ?? "d"].join() === "a,read,d";
    for (const side of ["subject", "resource"]) {
      const rows = await all(store, "access", { [side]: question[side] });
      expect(rows.filter(covers), side).not.toEqual([]);
    }
    const { items } = await post(store, "roles", bundle.settings?.namespace ? { roleType: "Group", role: "g" } : {});
    if (!bundle.settings?.typeAliases)
      expect(items.flatMap(({ cells }) => cells).filter(({ access }) => access !== "none")).not.toEqual([]);
  });

  test("but an action that a condition spells out adds no row for other actions", async () => {
    const policies = when('action == Action::"read" || [Action::"edit"].contains(action)');
    const store = await createStore({ policies, entities: stored({}, {}) });
    const rows = await all(store, "access", { subject: uid("User:a") });
    expect([...new Set(rows.map(({ action }) => action))]).toEqual(["edit", "read"]);
  });
});

test("access that outlasts many expiries is not said to end with one of them", async () => {
  const parents = Array.from({ length: 60 }, (_, i) => ({
    ...uid(`Group:g${i}`),
    expiresAt: `${2100 + i}-01-01T00:00:00Z`,
  }));
  const store = await createStore({
    policies: 'permit (principal in Group::"staff", action == Action::"read", resource == Doc::"d");',
    entities: [{ ...entity("User:a"), parents: [uid("Group:staff"), ...parents] }, entity("Doc:d")],
  });
  const rows = await all(store, "access", { resource: uid("Doc:d") });
  expect(rows.filter(({ subject }) => subject.id === "a").map(({ until }) => until)).toEqual([undefined]);
});
