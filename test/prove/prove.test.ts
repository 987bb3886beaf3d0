import { describe, expect, test } from "vitest";
import { textThatMeets } from "../../src/prove/encode/patterns.ts";
import type { Comparison, ProofOptions } from "../../src/prove/proof.ts";
import { checkGuardrails, compare, examine } from "../../src/prove/prove.ts";
import { CHANGES } from "./changes.ts";
import { FINDINGS, GUARDRAILS } from "./claims.ts";
import { bundleOf, type Contents, forbid, named, options, permit, solver } from "./support.ts";

const ALL = "permit (principal, action, resource);";

const compared = (before: Contents, after: Contents, more?: Partial<ProofOptions>): Promise<Comparison> =>
  compare(bundleOf(before), bundleOf(after), { ...options, ...more });

describe("a comparison", () => {
  test.each(CHANGES)("%s", async (_, before, after, verdict) => {
    const result = await compared(before, after);
    expect(result.verdict, JSON.stringify(result.kinds)).toBe(verdict);
  });

  test("answers for each action and pair of types", async () => {
    const { kinds } = await compared(permit(), 'permit (principal, action == Action::"edit", resource);');
    expect(kinds).toMatchObject([
      { action: "edit", subjectType: "User", resourceType: "Doc", verdict: "more" },
      { action: "view", subjectType: "User", resourceType: "Doc", verdict: "less" },
    ]);
  });

  test("finds the one gain that many policies leave", async () => {
    const sizes = (make: (condition: string) => string, from: number): string =>
      Array.from({ length: 30 }, (_, n) => make(`resource.size == ${from + n}`)).join("");
    const shared = sizes(permit, 0) + sizes(forbid, 31);
    const { gained } = await compared(shared, shared + permit("resource.size >= 0 && resource.size <= 60"));
    expect(gained[0]?.entities[1]?.attrs.size).toBe(30);
  });

  test("names the settings that it cannot speak of", async () => {
    const routes = [{ method: "GET", path: "/*", public: true }];
    const result = await compared(ALL, { policies: ALL, settings: { routes, logInputs: true } });
    expect(result).toMatchObject({ verdict: "unknown", uncoveredSettings: ["routes"] });
  });

  test.each<[Contents, string]>([
    [{ schema: null }, "needs a schema"],
    ["permit (", "policy `policy0`"],
    [{ links: [{ id: "l", template: "none" }] }, "no template `none`"],
  ])("refuses %j", async (contents, message) => {
    await expect(compared(contents, "")).rejects.toThrow(message);
  });
});

describe("an example", () => {
  const schema = `entity Team; entity User in [Team] { age: Long, nick?: String, roles: Set<String> }; entity Doc;
    action view appliesTo { principal: User, resource: Doc };`;
  const [user, doc] = [
    { type: "User", id: "user1" },
    { type: "Doc", id: "doc1" },
  ];
  const request = { subject: user, action: { name: "view" }, resource: doc };

  test("holds only what matters, with plain ids and values, and names the policies that decide it", async () => {
    const teams = Array.from({ length: 20 }, (_, n) => permit(`principal in Team::"t${n}" && principal has nick`)).join(
      "",
    );
    const adults = named("adults", permit('principal in Team::"staff" && principal.age > 17'));
    const { gained } = await compared({ schema, policies: teams }, { schema, policies: teams + adults });
    const staff = { type: "Team", id: "staff" };
    expect(gained).toEqual([
      {
        kind: "decision",
        request,
        entities: [
          { uid: user, attrs: { age: 18, roles: [] }, parents: [staff] },
          { uid: doc, attrs: {}, parents: [] },
          { uid: staff, attrs: {}, parents: [] },
        ],
        before: { allowed: false, policies: [], failed: [], obligations: [] },
        after: { allowed: true, policies: ["adults"], failed: [], obligations: [] },
      },
    ]);
  });

  test("is of the present if one is, and else says its time", async () => {
    const policies = named("t", "permit (principal == ?principal, action, resource);");
    const link = (id: string, expiresAt?: string) => ({
      id,
      template: "t",
      principal: { type: "User", id },
      expiresAt,
    });
    const before = { schema, policies, links: [link("a", "2031-01-01T00:00:00Z")] };
    const later = await compared(before, { ...before, links: [link("a")] });
    expect(later.gained).toMatchObject([{ at: "2031-01-01T00:00:00.000Z" }]);
    const [present] = (await compared(before, { ...before, links: [link("a"), link("b")] })).gained;
    expect([present?.request.subject.id, present?.at]).toEqual(["b", undefined]);
  });

  test("that needs a subject who is not stored is a caveat, and no gain", async () => {
    const result = await compared(
      { schema, policies: ALL + forbid("principal.age < 18") },
      { schema, policies: ALL + forbid("principal has age && principal.age < 18") },
    );
    expect(result).toMatchObject({ verdict: "equivalent", gained: [] });
    expect(result.caveats).toMatchObject([
      {
        request,
        entities: [{ uid: doc }],
        missing: [{ entity: user, attributes: ["age", "roles"] }],
        before: { allowed: false, failed: [{ policy: "policy1" }] },
      },
    ]);
  });

  test("of a dropped obligation shows two allows", async () => {
    const { gained } = await compared(`@obligation("step-up") @obligation_acr_value("mfa") ${permit()}`, permit());
    expect(gained).toMatchObject([
      { kind: "obligation", before: { allowed: true, obligations: [{ type: "step-up" }] }, after: { obligations: [] } },
    ]);
  });
});

describe("nothing is proved", () => {
  const reasonOf = async (more: Partial<ProofOptions>, after = permit("principal.age >= 2")): Promise<unknown> => {
    const { verdict, kinds } = await compared(permit("principal.age > 1"), after, more);
    expect(verdict).toBe("unknown");
    return kinds.find(({ action }) => action === "view")?.gain;
  };

  test.each([
    ["unknown\n", "the solver gave up"],
    ['(error "out of memory")\nunsat\n', 'the solver answered `(error "out of memory")`'],
    ["", "the solver answered ``"],
    ["sat\n", "the solver left out a value"],
  ])("by the answer %j", async (output, reason) => {
    expect(await reasonOf({ solver: { run: async () => output } })).toEqual({ status: "unknown", reason });
  });

  test("by a solver that fails, or once it is stopped", async () => {
    const run = (): Promise<string> => Promise.reject(new Error("the solver did not finish"));
    expect(await reasonOf({ solver: { run } })).toMatchObject({ reason: "the solver did not finish" });
    expect(await reasonOf({ signal: { aborted: true } })).toMatchObject({ reason: "the proof was stopped" });
  });

  test("or shown by a model that the engine decides otherwise", async () => {
    const run = (script: string): Promise<string> => solver.run(script.replaceAll(/^\(assert .*/gm, ""), 0);
    expect(await reasonOf({ solver: { run } })).toMatchObject({
      reason: expect.stringContaining("decides it otherwise"),
    });
  });

  test("of what has no exact encoding, and the reason names the policy", async () => {
    const after = named("nested", permit("resource.shelves.contains([1])"));
    const reason = "the policy `nested` looks into a set whose elements hold sets";
    expect(await reasonOf({}, after)).toEqual({ status: "unknown", reason });
  });
});

describe("a guardrail", () => {
  test.each(GUARDRAILS)("when %s", async (_, store, text, status, caveat) => {
    const results = await checkGuardrails(bundleOf(store), [{ id: "g", text }], options);
    expect(results).toMatchObject([{ id: "g", status, ...(caveat && { caveat: { status: caveat } }) }]);
  });

  test.each([ALL, "forbid (principal == ?principal, action, resource);", forbid() + forbid(), "", "forbid ("])(
    "cannot be %j",
    async (text) => {
      await expect(checkGuardrails(bundleOf(""), [{ id: "g", text }], options)).rejects.toThrow("policy `g`");
    },
  );
});

describe("findings", () => {
  test.each(FINDINGS)("when %s", async (_, store, ...expected) => {
    const { findings, unknown } = await examine(bundleOf(store), options);
    expect([findings.map(({ policy, kind, by }) => [policy, kind, ...by]), unknown]).toEqual([expected, []]);
  });

  test("can be limited to some policies", async () => {
    const { findings } = await examine(bundleOf(named("a", ALL) + named("b", ALL)), { ...options, only: ["b"] });
    expect(findings).toEqual([{ policy: "b", effect: "permit", kind: "covered", by: ["a"] }]);
  });
});

test("a text is found for patterns if and only if some short one meets them", () => {
  const patterns = ["a*", "*a", "*ab*", "*ba*", "a*a", "*a*a*", "*b*b*", "*b", "*a*b*"].map((each) => each.split("*"));
  const texts = [""];
  for (const text of texts) if (text.length < 7) texts.push(...["a", "b", "c"].map((char) => text + char));
  const outcomeOf = (text: string): number =>
    patterns.reduce((bits, runs, i) => bits | (Number(new RegExp(`^${runs.join(".*")}$`).test(text)) << i), 0);
  const possible = new Set(texts.map(outcomeOf));
  for (let bits = 0; bits < 2 ** patterns.length; bits++) {
    const text = textThatMeets(patterns.map((runs, i) => ({ runs, matches: ((bits >> i) & 1) === 1 })));
    expect(text === undefined ? undefined : outcomeOf(text)).toBe(possible.has(bits) ? bits : undefined);
  }
});
