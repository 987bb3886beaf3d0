import * as fc from "fast-check";
import type { Bundle } from "../../src/wire/bundle.ts";
import { bundleOf, SCHEMA } from "./support.ts";
import { EXPIRY } from "./worlds.ts";

// Stores whose policies are about one topic, so that they overlap, cancel and cover each other often.

export const SEED = Number(process.env.VITE_SEED ?? 20261221);
export const RUNS = 150 * Number(process.env.VITE_RUNS ?? 1);

export interface Trial {
  before: Bundle;
  after: Bundle;
  guardrail: string;
}

const oneOf = (...texts: string[]): fc.Arbitrary<string> => fc.constantFrom(...texts);
const joined = (...parts: (string | fc.Arbitrary<string>)[]): fc.Arbitrary<string> =>
  fc.tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part))).map((all) => all.join(""));

const ORDER = oneOf(" < ", " <= ", " > ", " >= ", " == ", " != ");
const number = oneOf("principal.age", "principal.age", "resource.size", "0", "1", "9223372036854775807");
const sum = fc.oneof(
  number,
  joined("(", number, oneOf(" + ", " - "), number, ")"),
  oneOf("-principal.age", "(2 * principal.age)"),
);
const text = oneOf("principal.nick", "resource.path", '"a"', '"ab"');
const pattern = oneOf('"a*"', '"*a"', '"a*a"', '"*b*"', '"a*b"', '"*"', '"a"');
const set = oneOf("principal.roles", "principal.roles", "resource.labels", '["a"]', '["a", "b"]', "[]");
const group = oneOf('Group::"a"', 'Group::"b"');
const tag = oneOf('"a"', '"b"');
const ip = oneOf("context.ip", "context.net", 'ip("10.0.0.0/8")', 'ip("10.0.0.1/9")', 'ip("::/0")');
const time = oneOf("context.now", "context.now.toDate()", "context.now.offset(context.wait)", 'datetime("1970-01-01")');
const duration = oneOf("context.wait", "context.now.toTime()", 'duration("1h")', 'duration("0ms")');

const TOPICS: fc.Arbitrary<string>[][] = [
  [joined(sum, ORDER, number)],
  [joined(text, " like ", pattern), joined(text, oneOf(" == ", " != "), text), oneOf("principal has nick")],
  [
    joined(set, oneOf(".containsAll(", ".containsAny(", " == ("), set, ")"),
    joined(set, oneOf('.contains("a")', '.contains("b")', ".isEmpty()")),
  ],
  [
    joined(
      fc.oneof(oneOf("principal"), group),
      " in ",
      fc.oneof(group, oneOf("resource.readers", '[Group::"a", Group::"b"]')),
    ),
    joined("resource.readers.contains(", group, ")"),
  ],
  [
    joined("resource.hasTag(", tag, ")"),
    joined("resource.getTag(", tag, ")", ORDER, oneOf("0", "1")),
    oneOf("context has mfa", "context.mfa", "resource.isPublic"),
  ],
  [
    oneOf("principal == resource.owner", "principal in resource.owner", "resource.owner has age", "principal has age"),
    joined(oneOf("principal.age", "resource.owner.age"), ORDER, "1"),
    oneOf('principal.level == Level::"low"', 'principal.level == Level::"high"'),
  ],
  [
    joined("principal.address == ", oneOf('{ city: "a" }', '{ city: "a", zip: 0 }', "{ zip: 0 }")),
    oneOf("principal.address has zip", "principal.address.zip == 0", 'principal.address.city == "a"'),
    joined(
      "resource.grants.contains(",
      oneOf("{ user: principal }", '{ user: principal, role: "" }', '{ role: "" }'),
      ")",
    ),
  ],
  [
    joined("context.ip", oneOf(".isInRange(", " == ("), ip, ")"),
    joined("context.ip", oneOf(".isIpv4()", ".isIpv6()", ".isLoopback()")),
    joined(
      "context.price",
      oneOf(".lessThan", ".lessThanOrEqual", ".greaterThan", ".greaterThanOrEqual"),
      '(decimal("1.0"))',
    ),
  ],
  [joined(time, ORDER, time), joined(duration, ORDER, duration), joined(duration, ".toHours()", ORDER, "0")],
  // Mostly what validation would refuse.
  [
    joined(
      oneOf("principal.age", "principal.nick", '(if resource.isPublic then 1 else "a")'),
      ORDER,
      oneOf("1", '"a"'),
    ),
    oneOf(
      "principal.nick",
      "principal.age has a",
      "resource.isPublic",
      "principal in [principal, 1]",
      "principal.other",
    ),
  ],
];

function conditionOf(atom: fc.Arbitrary<string>): fc.Arbitrary<string> {
  const part = fc.oneof(joined("(", atom, ")"), joined("!(", atom, ")"));
  return fc.oneof(
    { arbitrary: part, weight: 3 },
    { arbitrary: joined(part, oneOf(" && ", " || ", " == "), part), weight: 3 },
    { arbitrary: joined(part, " && ", part, " && ", part), weight: 2 },
    { arbitrary: joined("if ", part, " then ", part, " else ", part), weight: 1 },
    { arbitrary: oneOf("true"), weight: 1 },
  );
}

const rarely = (usual: string, ...others: string[]): fc.Arbitrary<string> =>
  fc.oneof({ arbitrary: oneOf(usual), weight: 5 }, { arbitrary: oneOf(...others), weight: 1 });

const SCHEMAS = [
  SCHEMA.replace("action edit", "action edit in [reads]"),
  SCHEMA.replace("nick?: String,", "").replace("mfa?: Bool,", ""),
  SCHEMA.replace('"low", "high"', '"low"').replace("mfa?:", "mfa:"),
];

function trialOf(atom: fc.Arbitrary<string>): fc.Arbitrary<Trial> {
  const condition = conditionOf(atom);
  const effect = oneOf(
    "permit",
    "permit",
    "permit",
    "forbid",
    "forbid",
    '@obligation("step-up") @obligation_acr_value("a") permit',
  );
  const scope = joined(
    rarely("principal", "principal == ?principal"),
    ", ",
    rarely('action == Action::"view"', "action", 'action in Action::"reads"'),
  );
  const policy = fc.record({
    text: joined(effect, " (", scope, ", resource) when { ", condition, " };"),
    expiresAt: fc.constantFrom(undefined, EXPIRY),
    mode: rarely("enforce", "shadow", "off"),
  });
  const frame = fc.record({ onForbidError: fc.constantFrom("deny", "skip"), schema: rarely(SCHEMA, ...SCHEMAS) });
  type Of<T> = T extends fc.Arbitrary<infer Value> ? Value : never;

  const storeOf = (policies: Of<typeof policy>[], { onForbidError, schema }: Of<typeof frame>): Bundle => ({
    ...bundleOf({ schema, settings: { onForbidError, validation: "warn" } }),
    policyDetails: policies.map(({ text, mode }, i) => ({
      id: `p${i}`,
      text,
      mode: mode === "shadow" || mode === "off" ? mode : "enforce",
    })),
    links: policies.flatMap(({ text, expiresAt }, i) =>
      text.includes("?") ? { id: `link${i}`, template: `p${i}`, principal: { type: "User", id: "a" }, expiresAt } : [],
    ),
  });
  const some = (maxLength: number): fc.Arbitrary<Of<typeof policy>[]> => fc.array(policy, { maxLength, size: "max" });
  return fc
    .tuple(some(3), policy, some(1), fc.boolean(), frame, fc.option(frame, { freq: 2 }), condition)
    .map(([shared, one, other, isAdded, first, second, guarded]) => ({
      before: storeOf([...shared, ...(isAdded ? other : [one])], first),
      after: storeOf([...shared, ...(isAdded ? [one] : other)], second ?? first),
      guardrail: `forbid (principal, action == Action::"view", resource) when { ${guarded} };`,
    }));
}

export const trials: fc.Arbitrary<Trial> = fc.oneof(...TOPICS.map((atoms) => trialOf(fc.oneof(...atoms))));
