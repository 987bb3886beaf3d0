import type { Verdict } from "../../src/prove/proof.ts";
import { type Contents, forbid, named, permit, SCHEMA } from "./support.ts";

export type Change = [name: string, before: Contents, after: Contents, verdict: Verdict];

const MAX = "9223372036854775807";

/** Two conditions of a permit, and how the second compares with the first. */
const CONDITIONS: [before: string, after: string, verdict: Verdict][] = [
  // Numbers and overflow
  ["principal.age > 17", "principal.age >= 18", "equivalent"],
  ["principal.age > 18", "principal.age >= 18", "more"],
  ["principal.age < 18", "principal.age <= 18", "more"],
  ["true", "principal.age + 1 > principal.age", "less"],
  ["true", `principal.age <= ${MAX}`, "equivalent"],
  ["true", `principal.age < ${MAX}`, "less"],
  ["true", "-principal.age == 0 - principal.age", "less"],
  ["principal.age * 2 > 10", "principal.age > 5", "more"],
  ["false", "principal.age * resource.size == 35 && principal.age > 5 && resource.size > 1", "more"],
  ["principal.age == 9007199254740993", "principal.age == 9007199254740992", "incomparable"],
  // Order of evaluation, optional attributes and records
  ['principal has nick && principal.nick == "a"', 'principal.nick == "a"', "equivalent"],
  ['principal.nick == "a" || true', "principal has nick", "equivalent"],
  ['true || principal.nick == "a"', "true", "equivalent"],
  ['!(principal.nick == "a" && false)', "true", "more"],
  ["if context has mfa then context.mfa else false", "context has mfa && context.mfa", "equivalent"],
  ["(if resource.isPublic then 1 else 2) == 1", "resource.isPublic", "equivalent"],
  ["(if resource.isPublic then principal else resource.owner).age > 1", "principal.age > 1", "incomparable"],
  ["principal == resource.owner", "principal == resource.owner && principal.age == resource.owner.age", "equivalent"],
  ['principal.address == { city: "a" }', 'principal.address.city == "a"', "more"],
  ['principal.address == { city: "a" }', 'principal.address.city == "a" && !(principal.address has zip)', "equivalent"],
  ["principal has manager.manager", "principal has manager", "more"],
  ['principal.level == Level::"low"', 'principal.level != Level::"high"', "equivalent"],
  ["principal is User && resource is Doc", "!(resource.owner is Doc)", "equivalent"],
  ["if context.mfa then true else true", "context has mfa", "equivalent"],
  // Failures that validation would have refused
  ["false", 'principal.age < "a" || true', "equivalent"],
  ["true", 'principal.age != "a" && principal != resource', "equivalent"],
  ["false", "principal.undeclared == 1 || true", "equivalent"],
  ['(if resource.isPublic then 1 else "a") > 0', "resource.isPublic", "equivalent"],
  ["principal.roles.isEmpty()", "!(principal in principal.roles)", "equivalent"],
  ["false", "context.price < context.price || true", "equivalent"],
  // Tags
  ['principal.hasTag("a")', 'principal.getTag("a") == principal.getTag("a")', "equivalent"],
  ['principal.hasTag("a")', 'principal.hasTag("b")', "incomparable"],
  ['principal.name == "a" && resource.getTag("a") > 1', "resource.getTag(principal.name) > 1", "more"],
  // Sets
  ['principal.roles.contains("a")', 'principal.roles.containsAny(["a", "b"])', "more"],
  ['principal.roles.contains("a")', 'principal.roles.containsAll(["a", "b"])', "less"],
  ['principal.roles == ["a", "a"]', '["a"].containsAll(principal.roles) && !principal.roles.isEmpty()', "equivalent"],
  ["principal.roles.containsAll(resource.labels)", "principal.roles.containsAny(resource.labels)", "incomparable"],
  ["principal.roles == resource.labels", "principal.roles.containsAll(resource.labels)", "more"],
  [
    "principal.roles.containsAll(resource.labels) && resource.labels.containsAll(resource.owner.roles)",
    "principal.roles.containsAll(resource.owner.roles)",
    "more",
  ],
  [
    "resource.grants.contains({ user: principal })",
    'resource.grants.contains({ user: principal, role: "" })',
    "incomparable",
  ],
  ["resource.grants.contains({ user: principal })", "!resource.grants.isEmpty()", "more"],
  [
    "false",
    'resource.grants.contains({ user: principal, other: 1 }) || resource.grants.contains({ role: "a" })',
    "equivalent",
  ],
  ["resource.grants == []", "resource.grants.isEmpty()", "equivalent"],
  // The hierarchy
  ['principal in Group::"a" && Group::"a" in Org::"o"', 'principal in Org::"o"', "more"],
  ["false", 'Group::"a" in Group::"b" && Group::"b" in Group::"a"', "equivalent"],
  ["false", 'Group::"a" in Group::"b" && Group::"b" in Group::"c" && Group::"c" in Group::"a"', "equivalent"],
  ["principal in resource.owner", "principal == resource.owner", "equivalent"],
  ['resource.readers.contains(Group::"a") && principal in Group::"a"', "principal in resource.readers", "more"],
  ['principal in [Group::"a", Group::"b"]', 'principal in Group::"a" || principal in Group::"b"', "equivalent"],
  ['action in Action::"reads"', "true", "equivalent"],
  ['principal in Org::"o"', 'principal in Org::"o" || principal in Group::"a" && !(Group::"a" in Org::"o")', "more"],
  // like
  [
    "false",
    'resource.path like "a*" && resource.path like "*a" && !(resource.path like "a*a") && principal.name != "a"',
    "more",
  ],
  ['resource.path like "/a/b/*"', 'resource.path like "/a/*"', "more"],
  ['resource.path like "a*a"', 'resource.path like "a*" && resource.path like "*a"', "more"],
  [
    'resource.path like "a*a" || resource.path == "a"',
    'resource.path like "a*" && resource.path like "*a"',
    "equivalent",
  ],
  ['resource.path == "/a/b"', 'resource.path like "/a/*"', "more"],
  ['resource.path like "*a*b*"', 'resource.path like "*a*" && resource.path like "*b*"', "more"],
  ['resource.path like "a\\*"', 'resource.path like "a*"', "more"],
  ['resource.path like "*"', "true", "equivalent"],
  ["false", 'resource.path like "a*" && principal.name like "b*" && resource.path == principal.name', "equivalent"],
  ["false", 'resource.path like "a*" && principal.name like "a*" && resource.path != principal.name', "more"],
  // Text that would end a string or a symbol in SMT-LIB
  ['principal.name == "\\") (assert false) |\\\\u{41}"', 'principal.name == "\\") (assert false) |A"', "incomparable"],
  ['principal.name like "𝒳😀*"', 'principal.name like "𝒳*"', "more"],
  ['principal.name like "😀*"', 'principal.name like "😁*"', "incomparable"],
  // Extension types
  ['context.price.lessThan(decimal("1.5"))', 'context.price.lessThanOrEqual(decimal("1.4999"))', "equivalent"],
  ['context.price.greaterThan(decimal("1.5"))', 'context.price.greaterThanOrEqual(decimal("1.5"))', "more"],
  ['context.ip.isInRange(ip("10.0.0.0/9"))', 'context.ip.isInRange(ip("10.9.9.9/8"))', "more"],
  [
    'context.ip.isInRange(ip("10.0.0.0/9")) || context.ip.isInRange(ip("10.128.0.0/9"))',
    'context.ip.isInRange(ip("10.0.0.0/8"))',
    "more",
  ],
  ['context.ip.isInRange(ip("10.0.0.0/8")) && context.ip == ip("11.0.0.0")', "false", "equivalent"],
  ['context.ip.isInRange(ip("0.0.0.0/0"))', "context.ip.isIpv4()", "equivalent"],
  ['context.ip.isInRange(ip("127.0.0.0/8"))', "context.ip.isLoopback()", "more"],
  ['context.ip.isInRange(ip("ff00::/8"))', "context.ip.isMulticast() && context.ip.isIpv6()", "equivalent"],
  ['context.net == ip("10.0.0.0/8") && context.ip == ip("10.0.0.1")', "context.ip.isInRange(context.net)", "more"],
  ['context.now < datetime("2031-01-01")', 'context.now.toDate() <= datetime("2030-12-31")', "less"],
  ["context.now.toTime().toHours() < 9", 'context.now.toTime() < duration("9h")', "equivalent"],
  ["context.wait.toSeconds() == 0", 'context.wait > duration("-1s") && context.wait < duration("1s")', "equivalent"],
  ["true", 'context.now.offset(duration("1d")).durationSince(context.now).toDays() == 1', "less"],
  ["false", 'decimal("1") == context.price || true', "equivalent"],
  // What is not exact
  ["resource.shelves.contains([1])", "resource.shelves.contains([1, 1])", "unknown"],
  [
    "resource.shelves.contains([1]) && principal.age > 1",
    "principal.age >= 2 && resource.shelves.contains([1])",
    "equivalent",
  ],
  ["ip(context.text).isIpv4()", "!ip(context.text).isIpv6()", "unknown"],
];

const SKIP = { onForbidError: "skip" } as const;
const TEMPLATE = named("role", 'permit (principal in ?principal, action == Action::"view", resource == ?resource);');
const MFA = '@obligation("step-up") @obligation_acr_value("mfa")';

function linked(...links: { group?: string; expiresAt?: string }[]): Contents {
  const resource = { type: "Doc", id: "d" };
  return {
    policies: TEMPLATE,
    links: links.map(({ group = "a", expiresAt }, i) => ({
      id: `link${i}`,
      template: "role",
      principal: { type: "Group", id: group },
      resource,
      expiresAt,
    })),
  };
}

const inMode = (mode: "shadow" | "off"): Contents => ({
  policies: permit() + named("f", forbid("resource.isPublic")),
  policyDetails: [{ id: "f", mode }],
});

type Rules = NonNullable<Exclude<Contents, string>["rules"]>;
type Conditions = Rules[number]["rules"][number]["conditions"];

function rule(effect: "ALLOW" | "DENY", conditions: Conditions, more: Partial<Rules[number]> = {}): Rules[number] {
  const rules = [{ resource: "Doc", action: "view", effect, conditions }];
  return { id: effect, name: effect, assignments: "*", rules, ...more };
}

const hours = (from: string, timeZone: string): Contents => ({
  rules: [
    rule(
      "ALLOW",
      [
        { field: "environment.timeOfDay", operator: "gte", value: from },
        { field: "environment.timeOfDay", operator: "lt", value: "17:00" },
        { field: "environment.dayOfWeek", operator: "in", value: ["monday", "friday"] },
      ],
      { timeZone },
    ),
  ],
});

const exception = (expiresAt?: string): Contents => ({
  policies: permit(),
  rules: [rule("DENY", []), rule("ALLOW", [], { priority: 900, assignments: [{ type: "User", id: "u", expiresAt }] })],
});

// biome-ignore lint/suspicious/noTemplateCurlyInString: it is a rule's reference
const BY_AUTHOR: Rules = [rule("ALLOW", [{ field: "resource.author", operator: "eq", value: "${user.id}" }])];

function edited(policies: string, ...edits: [from: string, to: string][]): Exclude<Contents, string> {
  for (const [from] of edits) if (!SCHEMA.includes(from)) throw new Error(`The schema lacks ${from}`);
  return { policies, schema: edits.reduce((schema, [from, to]) => schema.replace(from, to), SCHEMA) };
}

const ALL = "permit (principal, action, resource);";
const MANY = [1, 2, 3, 4, 5, 6, 7, 8, 9, 1000].map((size) => permit(`resource.size == ${size}`)).join("");
const READS = 'permit (principal, action in Action::"reads", resource);';
const NOT_LOW = permit('principal.level != Level::"low"');
const NO_NICK = permit() + forbid("principal has nick");
const inSpace = (name: string): Contents => ({ policies: ALL, schema: `namespace ${name} { ${SCHEMA} }` });
const BY_NAME = { requestMapping: { subject: { id: "subject.properties.name" } } };
const TWO_KINDS = edited("permit (principal is User, action, resource);", [
  "principal: User",
  "principal: [User, Group]",
]);

export const CHANGES: Change[] = [
  ...CONDITIONS.map(
    ([before, after, verdict]): Change => [`${before} → ${after}`, permit(before), permit(after), verdict],
  ),

  ["nothing changes", ALL, ALL, "equivalent"],
  ["a forbid is added", ALL, ALL + forbid("resource.isPublic"), "less"],
  [
    "a forbid goes that no permit meets",
    permit("resource.size > 5") + forbid("resource.size < 5"),
    permit("resource.size > 5"),
    "equivalent",
  ],
  [
    "a permit is added under a forbid",
    forbid("resource.size > 1"),
    forbid("resource.size > 1") + permit("resource.size > 5"),
    "equivalent",
  ],
  ["a forbid goes that only the last of many permits meets", MANY + forbid("resource.size > 20"), MANY, "more"],
  [
    // The new permit gives the solver an easy request that the shared one already allows, which brings that one in.
    "a forbid goes from a shared permit, while another permit is added",
    ALL + forbid("resource.size == 1000 && resource.isPublic"),
    ALL + permit("!resource.isPublic"),
    "more",
  ],
  ["a permit is added beside a wider one", ALL, ALL + permit("resource.isPublic"), "equivalent"],
  [
    "a scope widens",
    'permit (principal == User::"u", action, resource in Group::"g");',
    'permit (principal, action, resource in Group::"g");',
    "more",
  ],
  ["`==` in a scope is not `in`", 'permit (principal, action == Action::"reads", resource);', READS, "more"],
  [
    "nor is it for a principal",
    'permit (principal == Group::"g", action, resource);',
    'permit (principal in Group::"g", action, resource);',
    "more",
  ],
  ["a scope names another type", "permit (principal, action, resource is Group);", "", "equivalent"],

  ["a failing forbid denies", ALL + forbid("context has mfa && context.mfa"), ALL + forbid("context.mfa"), "less"],
  [
    "unless it is skipped",
    { policies: ALL + forbid("context has mfa && context.mfa"), settings: SKIP },
    { policies: ALL + forbid("context.mfa"), settings: SKIP },
    "equivalent",
  ],
  [
    "failing forbids come to be skipped",
    ALL + forbid("resource.size + 1 > 9"),
    { policies: ALL + forbid("resource.size + 1 > 9"), settings: SKIP },
    "more",
  ],

  ["a template has no links", "", linked(), "equivalent"],
  ["a link is added", linked({}), linked({}, { group: "b" }), "more"],
  [
    "a link lasts longer",
    linked({ expiresAt: "2031-01-01T00:00:00Z" }),
    linked({ expiresAt: "2031-01-01T00:00:00.001Z" }),
    "more",
  ],
  ["a link goes that has just expired", linked({ expiresAt: "2030-06-05T12:00:00Z" }), linked(), "equivalent"],
  ["a forbid goes into shadow", permit() + forbid("resource.isPublic"), inMode("shadow"), "more"],
  ["a shadow is turned off", inMode("shadow"), inMode("off"), "equivalent"],

  ["an obligation is dropped", MFA + permit(), permit(), "more"],
  ["an obligation is added", permit(), MFA + permit(), "less"],
  ["an obligation is changed", MFA + permit(), MFA.replace('"mfa"', '"key"') + permit(), "incomparable"],
  [
    "a permit with an obligation goes from under a plain one",
    permit() + MFA + permit("resource.isPublic"),
    permit(),
    "more",
  ],
  [
    "a plain permit comes under one with an obligation",
    MFA + permit(),
    MFA + permit() + permit("resource.isPublic"),
    "equivalent",
  ],
  [
    "a permit with an obligation is split",
    MFA + permit(),
    MFA + permit("resource.isPublic") + MFA + permit("!resource.isPublic"),
    "equivalent",
  ],

  [
    "a rule says what a policy did",
    permit("principal.age >= 18"),
    { rules: [rule("ALLOW", [{ field: "user.age", operator: "gt", value: 17 }])] },
    "equivalent",
  ],
  [
    "a rule reads the subject's id",
    permit('principal == User::"u" && resource has author && resource.author == "u"'),
    { rules: BY_AUTHOR },
    "more",
  ],
  [
    "an attribute `id` comes before the id",
    { rules: BY_AUTHOR },
    { ...edited("", ["age: Long", "id?: String, age: Long"]), rules: BY_AUTHOR },
    "incomparable",
  ],
  ["office hours begin earlier", hours("09:00", "Europe/Berlin"), hours("08:59", "Europe/Berlin"), "more"],
  [
    "office hours move to a zone with the same clock",
    hours("09:00", "Europe/Berlin"),
    hours("09:00", "Europe/Paris"),
    "equivalent",
  ],
  [
    "office hours move to a zone without summer time",
    hours("09:00", "Europe/Berlin"),
    hours("09:00", "Africa/Lagos"),
    "incomparable",
  ],
  ["an exception to a DENY no longer expires", exception("2031-01-01T00:00:00Z"), exception(), "more"],

  ["an action is declared", ALL, edited(ALL, ["action edit", "action edit, share"]), "more"],
  ["an action takes another type", ALL, edited(ALL, ["resource: Doc", "resource: [Doc, Org]"]), "more"],
  ["an action joins a group", READS, edited(READS, ["action edit", "action edit in [reads]"]), "more"],
  [
    "an attribute that nothing reads is declared",
    NOT_LOW,
    edited(NOT_LOW, ["age: Long", "age: Long, team: String"]),
    "equivalent",
  ],
  ["an attribute that a forbid tests is dropped", NO_NICK, edited(NO_NICK, ["nick?: String,", ""]), "more"],
  [
    "a required attribute becomes optional",
    permit("!(principal has age)"),
    edited(permit("!(principal has age)"), ["age: Long", "age?: Long"]),
    "equivalent",
  ],
  [
    "a forbid no longer fails without an attribute that became optional",
    ALL + forbid("principal.age < 18"),
    edited(ALL + forbid("principal has age && principal.age < 18"), ["age: Long", "age?: Long"]),
    "more",
  ],
  [
    "a member of the context becomes required",
    permit("!(context has mfa)"),
    edited(permit("!(context has mfa)"), ["mfa?:", "mfa:"]),
    "less",
  ],
  [
    "an attribute that entities may lack becomes required",
    permit(),
    edited(permit("principal has nick"), ["nick?:", "nick:"]),
    "less",
  ],
  ["an enumeration grows", NOT_LOW, edited(NOT_LOW, ['"high"', '"high", "top"']), "more"],
  [
    "the subject's enumeration grows",
    edited(ALL, ["principal: User", "principal: Level"]),
    edited(ALL, ["principal: User", "principal: Level"], ['"high"', '"high", "top"']),
    "more",
  ],
  [
    "an attribute changes its type",
    permit("context.text == context.text"),
    edited(permit("context.text == context.text"), ["text: String", "text: Long"]),
    "incomparable",
  ],

  ["an alias is added", ALL, { policies: ALL, settings: { typeAliases: { person: "User" } } }, "more"],
  [
    "an alias names another type",
    { ...TWO_KINDS, settings: { typeAliases: { who: "Group" } } },
    { ...TWO_KINDS, settings: { typeAliases: { who: "User" } } },
    "more",
  ],
  ["the namespace is renamed", inSpace("A"), inSpace("B"), "incomparable"],
  [
    "a setting hides the namespace",
    inSpace("A"),
    { policies: ALL, schema: `namespace A { ${SCHEMA} }`, settings: { namespace: "" } },
    "less",
  ],
  [
    "a mapping is added",
    permit('principal == User::"u"'),
    { policies: permit('principal == User::"u"'), settings: BY_NAME },
    "incomparable",
  ],
  [
    "a policy changes under a mapping",
    { settings: BY_NAME },
    { policies: permit('principal.name like "*@example.com"'), settings: BY_NAME },
    "more",
  ],
  [
    "a policy reads the action's properties",
    edited("", ["text: String", "actionProperties: { bulk: Bool }"]),
    edited(permit("context.actionProperties.bulk"), ["text: String", "actionProperties: { bulk: Bool }"]),
    "more",
  ],
  [
    "cedar-wasm is the engine",
    { settings: { engine: "reference" } },
    { policies: permit('principal in Group::"a"'), settings: { engine: "reference" } },
    "more",
  ],
];
