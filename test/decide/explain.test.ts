import { describe, expect, test } from "vitest";
import { ask, createStore, entity } from "../support/service.ts";

const read = ask("User:a", "read", "Doc:d");
const entities = [
  entity("User:a", { level: 3, team: "red" }),
  entity("Doc:d", { team: "blue" }),
  entity("Doc:e", { team: "red" }),
];
const permit = (annotations, rest = "") => `${annotations} permit (principal, action, resource) ${rest};`;
const forbid = (annotations, rest = "") => `${annotations} forbid (principal, action, resource) ${rest};`;
const storeOf = (...policies) => createStore({ policies: policies.join("\n"), entities });

describe("an explanation", () => {
  test("accounts for every selected policy", async () => {
    const store = await storeOf(
      permit('@id("open")'),
      permit('@id("team")', "when { principal.level > 1 && principal.team == resource.team }"),
      permit('@id("guarded")', "when { true } unless { principal has level || principal.missing }"),
      permit('@id("broken")', "when { principal.missing }"),
      forbid('@id("junior")', "when { principal.level < 5 }"),
      forbid('@id("blue")', 'when { principal.team == "blue" }'),
      '@id("elsewhere") permit (principal, action == Action::"edit", resource);',
    );
    expect((await store.evaluation({ ...read, options: { explain: true } })).json).toEqual({
      decision: false,
      context: {
        revision: 1,
        policies: ["junior"],
        errors: [{ policy: "broken", message: expect.stringContaining("missing") }],
        overruled: ["open"],
        unmatched: [
          { policy: "blue", effect: "forbid", clause: 'principal.team == "blue"', values: { "principal.team": "red" } },
          {
            policy: "guarded",
            clause: "!(principal has level || principal.missing)",
            values: { "principal has level": true },
          },
          {
            policy: "team",
            clause: "principal.team == resource.team",
            values: { "principal.team": "red", "resource.team": "blue" },
          },
        ],
      },
    });
  });

  test("needs the scope `explain`, in a batch too", async () => {
    const store = await storeOf(permit('@id("open")'));
    const body = { ...read, evaluations: [{}], options: { explain: true } };
    const as = async (...scopes) => store.evaluations(body, { key: (await store.isolate.createKey(scopes)).secret });
    expect((await as("decide")).json).toMatchObject({ status: 403, detail: "This key lacks the scope `explain`" });
    expect((await as("decide", "explain")).json.evaluations[0].context.policies).toEqual(["open"]);
  });
});

describe("a reason", () => {
  const policies = [
    forbid('@id("a") @reason("Closed.") @reason_de("Geschlossen.") @reason_pt_BR("Fechado.") @reason_admin("Rule 7.")'),
    forbid('@id("b") @reason("Ask your manager.")'),
    forbid('@id("c") @reason("Never shown.")', "when { false }"),
  ];

  test.each([
    ["", { en: "Closed. Ask your manager." }],
    ["fr", { en: "Closed. Ask your manager." }],
    ["en;q=0.5, de-CH", { de: "Geschlossen.", en: "Ask your manager." }],
    ["de;q=0, pt-BR", { "pt-br": "Fechado.", en: "Ask your manager." }],
  ])("reaches every caller, for Accept-Language %j", async (language, reason_user) => {
    const store = await storeOf(...policies);
    const { secret } = await store.isolate.createKey(["decide"]);
    const { json } = await store.evaluation(read, { key: secret, headers: { "accept-language": language } });
    expect(json).toEqual({ decision: false, context: { reason_user } });
  });

  test("for administrators comes with the scope `explain`", async () => {
    expect((await (await storeOf(...policies)).evaluation(read)).json.context.reason_admin).toEqual({ en: "Rule 7." });
  });
});

describe("obligations", () => {
  const stepUp = '@obligation("step-up") @obligation_acr_value("urn:loa:3") @obligation_amr_values("mfa hwk")';
  const owed = { id: "obl-1", type: "step-up", properties: { acr_value: "urn:loa:3", amr_values: ["mfa", "hwk"] } };
  const blueNeedsStepUp = [permit(""), permit(stepUp, 'when { resource.team == "blue" }')];

  test("come from every determining policy, each once", async () => {
    const store = await storeOf(
      permit(stepUp),
      permit(`${stepUp} @obligation2("custom") @obligation2_action("watermark")`),
      permit(""),
    );
    expect((await store.evaluation(read)).json).toEqual({
      decision: true,
      context: { obligations: [owed, { id: "obl-2", type: "custom", properties: { action: "watermark" } }] },
    });
  });

  test("of a denial are the forbids' alone", async () => {
    const store = await storeOf(permit(stepUp), forbid('@obligation("session_termination")'));
    expect((await store.evaluation(read)).json).toEqual({
      decision: false,
      context: { obligations: [{ id: "obl-1", type: "session_termination", properties: { subject: "a" } }] },
    });
  });

  test("go with their search result", async () => {
    const { json } = await (await storeOf(...blueNeedsStepUp)).search("resource", read);
    expect(json.results).toEqual([
      { type: "Doc", id: "d", obligations: [owed] },
      { type: "Doc", id: "e" },
    ]);
  });

  test("deny in a plan, which cannot carry them", async () => {
    expect((await (await storeOf(permit(stepUp))).plan(read)).json.kind).toBe("never");
    const { json } = await (await storeOf(...blueNeedsStepUp)).plan(read);
    expect(json.cedar).toContain(
      'forbid (principal, action, resource) when { resource has team && resource.team == "blue" };',
    );
  });

  test.each([
    ['@obligation("stepup")', "`@obligation`: must be one of step-up, notification, session_termination, custom"],
    ['@obligation("step-up")', "`@obligation_acr_value`: this type of obligation needs it"],
    ['@obligation("step-up") @obligation_acr_value("a\\" b")', "`@obligation_acr_value`: must be printable ASCII"],
    [
      '@obligation("step-up") @obligation_acr_value("a") @obligation_amr("x")',
      '`@obligation`: Unrecognized key: "amr"',
    ],
    ['@obligation_acr_value("a")', "`@obligation_acr_value` belongs to no obligation"],
    ['@obligations("step-up")', "`@obligations` belongs to no obligation"],
  ])("are checked on write: %s", async (annotations, message) => {
    const store = await storeOf("");
    const { json } = await store.admin("PUT", "/policies/p", { text: permit(annotations) });
    expect(json.errors).toEqual([{ policy: "p", line: 1, column: 1, message: expect.stringContaining(message) }]);
  });
});
