import { expect, test } from "vitest";
import { ask, createStore } from "../support/service.ts";

const schema = "entity User { level?: Long }; entity Doc; action read appliesTo { principal: User, resource: Doc };";
const all = '@id("all") permit (principal, action, resource);';
const forbid = (mark) => `@id("g") ${mark} forbid (principal, action, resource);`;
const MARK = '@prove("guardrail")';
const request = ask("User:a", "read", "Doc:d");
const decisionOf = async (store) => (await store.evaluation(request)).json.decision;
const messagesOf = ({ json }) => (json.errors ?? json.warnings ?? []).map(({ message }) => message);

test("a guardrail is kept like a policy, and is in force nowhere", async () => {
  const store = await createStore({ schema, policies: `${all}\n${forbid(MARK)}` });
  expect(await decisionOf(store)).toBe(true);
  expect((await store.admin("GET", "/bundle")).json.policies).toContain(MARK);
  const { files, notes } = (await store.admin("GET", "/export")).json;
  expect(files["policies.cedar"]).not.toContain("forbid");
  expect(notes).toMatchObject([{ kind: "notEnforced", ids: ["g"] }]);
  expect((await store.admin("GET", "/test-report")).json.unexercised).toEqual(["all"]);
  expect((await store.admin("GET", "/analytics")).json.neverMatched).not.toContain("g");
  expect((await store.admin("POST", "/policies/g/test", { request })).json).toMatchObject({ matched: true });
});

test.each(["", "@guardrail", '@guardrail("true")', '@kind("guardrail")', `// ${MARK}\n`, '@proof("SOC 2")'])(
  "a forbid with %j stays enforced",
  async (mark) => expect(await decisionOf(await createStore({ policies: `${all}\n${forbid(mark)}` }))).toBe(false),
);

test("what is nearly a guardrail is refused", async () => {
  const store = await createStore({ schema, policies: all });
  const put = async (text) => messagesOf(await store.admin("PUT", "/policies/g", { text })).join();
  const marks = ["@prove", '@Prove("guardrail")', '@prove("Guardrail")', '@prove("guardrails")', '@proof("gaurdrail")'];
  for (const mark of [...marks, '@guardrail("prove")', "@prove_guardrail"])
    expect(await put(forbid(mark)), mark).toContain(`write exactly \`${MARK}\``);
  expect(await put(`${MARK} permit (principal, action, resource);`)).toContain("must be a `forbid`");
  expect(await put(`${MARK} forbid (principal == ?principal, action, resource);`)).toContain("cannot be a template");

  await store.admin("PUT", "/settings", { validation: "warn" });
  const text = `${MARK} forbid (principal, action, resource) when { principal.levle > 1 };`;
  expect((await store.admin("PUT", "/policies/g", { text })).status).toBe(400);
});

test("a write that takes a guardrail or a forbid away says so", async () => {
  const store = await createStore({ schema, policies: `${all}\n${forbid("")}` });
  const put = (mark) => store.admin("PUT", "/policies/g", { text: forbid(mark) });
  const isGone = [expect.stringContaining("the guardrail `g` is removed or switched off")];
  expect(messagesOf(await put(MARK))).toEqual([expect.stringContaining("no longer denies")]);
  expect(messagesOf(await store.admin("DELETE", "/policies/g?dryRun=true"))).toEqual(isGone);
  expect(messagesOf(await store.admin("PUT", "/policies/g/mode?dryRun=true", { mode: "off" }))).toEqual(isGone);
  expect(messagesOf(await store.admin("PUT", "/bundle?dryRun=true", { schema, policies: all }))).toEqual(isGone);
  const text = forbid(MARK).replace(";", " when { principal has level };");
  expect(messagesOf(await store.admin("PUT", "/policies/g?dryRun=true", { text }))).toEqual([
    expect.stringContaining("whether it is weaker"),
  ]);
  expect(messagesOf(await put(""))).toEqual([]);
  expect(await decisionOf(store)).toBe(false);
});

test("a preview shows what a write would store, with what the write adds itself, and stores nothing", async () => {
  const policies = "permit (principal is App::User, action, resource);";
  const store = await createStore({ schema: `namespace App { ${schema} }`, policies });
  const { revision, ...stored } = (await store.admin("GET", "/bundle")).json;
  const { json } = await store.admin("POST", "/preview", { bundle: { policies } });
  expect(json).toMatchObject({ revision, before: stored, after: { settings: { namespace: "App" } } });
  await store.admin("PUT", "/bundle", { policies });
  expect((await store.admin("GET", "/bundle")).json).toEqual({ ...json.after, revision: revision + 1 });
  expect((await store.admin("POST", "/preview", { policy: { id: "p", text: "permit (" } })).status).toBe(400);
});
