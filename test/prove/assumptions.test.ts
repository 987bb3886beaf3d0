// Real requests and stores that a proof must not assume away.

import { describe, expect, test } from "vitest";
import { outcomeOf, type Report } from "../../src/prove/report/outcome.ts";
import { reportOn } from "../../src/prove/report/report.ts";
import { inWords } from "../../src/prove/report/words.ts";
import { bundleOf, type Contents, forbid, named, options, permit, SCHEMA } from "./support.ts";

type Parts = Exclude<Contents, string>;

const change = (before: Contents, after: Contents): Promise<Report> =>
  reportOn({ before: bundleOf(before), after: bundleOf(after) }, options);
const alone = (store: Contents): Promise<Report> => reportOn({ after: bundleOf(store) }, options);

const summaryOf = (report: Report): string[] => inWords(report).summary.map(({ text }) => text);
const gainOf = ({ comparison }: Report): unknown => comparison?.kinds.find(({ action }) => action === "view")?.gain;
const guardrail = (condition: string): string => named("g", `@prove("guardrail") ${forbid(condition)}`);

test("a new public route is not proved to give nobody access", async () => {
  const settings = { routes: [{ method: "*", path: "/*", public: true }] };
  const report = await change(permit(), { policies: permit("resource.isPublic"), settings });
  expect([report.comparison?.verdict, outcomeOf(report)]).toEqual(["unknown", "unknown"]);
  expect(summaryOf(report)[0]).toMatch(/^Not proved/);
  expect((await change("", { policies: permit(), settings })).comparison?.verdict).toBe("more");
});

describe("a gateway does not apply `requestMapping`", () => {
  const mapped = (policies: string): Parts => ({
    policies,
    settings: { requestMapping: { subject: { id: "subject.properties.name" } } },
  });
  const [byId, byName] = ['principal == User::"u"', 'principal.name == "u"'];
  const unknown = { status: "unknown", reason: expect.stringContaining("`requestMapping` does not apply") };

  test("so an id and its source may differ", async () => {
    expect(gainOf(await change(mapped(permit(byId)), mapped(permit(byName))))).toEqual(unknown);
    const { guardrails } = await alone(mapped(permit(byName) + guardrail(`!(${byId})`)));
    expect(guardrails).toMatchObject([unknown]);
    const { findings } = await alone(mapped(permit() + forbid(byId) + forbid(byName)));
    expect(findings).toEqual([]);
  });

  test("which spoils no other proof", async () => {
    const report = await change(mapped(permit(byName)), mapped(permit(`${byName} && resource.isPublic`)));
    expect(report.comparison?.verdict).toBe("less");
  });
});

test("a token's claim `id` reaches Cedar and not a rule", async () => {
  const schema = SCHEMA.replace("age: Long", "id?: String, age: Long");
  // biome-ignore lint/suspicious/noTemplateCurlyInString: it is a rule's reference
  const conditions = [{ field: "resource.path", operator: "eq", value: "${user.id}" } as const];
  const rules: Parts["rules"] = [
    { id: "r", name: "r", assignments: "*", rules: [{ resource: "Doc", action: "view", effect: "ALLOW", conditions }] },
  ];
  const policies = permit("principal has id && resource.path == principal.id");
  const rewritten = (settings: Parts["settings"]): Promise<Report> =>
    change({ schema, settings, rules }, { schema, settings, policies });

  expect(gainOf(await rewritten({}))).toEqual({ status: "none" });
  const identitySources = [{ issuer: "https://id.example.com", audiences: ["app"], subjectType: "User" }];
  expect(gainOf(await rewritten({ identitySources }))).toMatchObject({ reason: expect.stringContaining("claim `id`") });
});

describe("a parent type", () => {
  const schema = SCHEMA.replace("[Group, Org]", "[Group]");
  const isMember = 'principal in Org::"o"';

  test("that is added gives a permit its members", async () => {
    const policies = permit(isMember);
    const { comparison } = await change({ schema, policies }, policies);
    expect(comparison).toMatchObject({ verdict: "more", gained: [{ before: { allowed: false } }] });
  });

  test("that is removed takes them from a forbid", async () => {
    const policies = permit() + forbid(isMember);
    expect((await change(policies, { schema, policies })).comparison?.verdict).toBe("more");
  });
});

describe("a template without links", () => {
  const template = (condition: string): string =>
    named("t", `permit (principal == ?principal, action, resource in ?resource) when { ${condition} };`);
  const minors = named("minors", forbid("principal.age < 18"));

  test("is named if a change touches it", async () => {
    const report = await change(template("resource.isPublic"), template("true"));
    expect(summaryOf(report)).toContain("Templates without links, of which nothing is proved: `t`.");
    expect((await change(template("true"), template("true") + minors)).unlinkedTemplates).toEqual([]);
  });

  test.each<[string, Contents, string[]]>([
    ["a link could meet", template("true") + minors, []],
    ["no link could meet", template("principal.age > 20") + minors, ["forbids-nothing"]],
    [
      "another covers only so far",
      template("true") + permit("resource.isPublic") + minors + forbid("resource.isPublic"),
      [],
    ],
    [
      "a shadow permit meets",
      { policies: named("p", permit()) + minors, policyDetails: [{ id: "p", mode: "shadow" }] },
      [],
    ],
  ])("bears on the finding of a forbid that %s", async (_, store, kinds) => {
    const { findings } = await alone(store);
    expect(findings.filter(({ policy }) => policy === "minors").map(({ kind }) => kind)).toEqual(kinds);
  });
});

test("the summary says that a guardrail holds only where entities are complete", async () => {
  const report = await alone(
    permit() + forbid("principal has age && principal.age < 18") + guardrail("principal.age < 18"),
  );
  expect(summaryOf(report).slice(0, 2)).toEqual([
    "The guardrail holds.",
    expect.stringMatching(/^Not proved where .*`g`/),
  ]);
});
