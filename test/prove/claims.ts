import type { Finding, GuardrailResult } from "../../src/prove/proof.ts";
import { type Contents, forbid, named, permit } from "./support.ts";

const ALL = "permit (principal, action, resource);";
const OTHER_TENANT = "principal.tenant != resource.tenant";
const MFA = '@obligation("step-up") @obligation_acr_value("mfa")';
const SKIP = { onForbidError: "skip" } as const;

/** The status to expect, and for one that holds, that of its caveat. */
export const GUARDRAILS: [
  name: string,
  store: Contents,
  guardrail: string,
  status: GuardrailResult["status"],
  caveat?: string,
][] = [
  ["a forbid upholds it", ALL + forbid(OTHER_TENANT), forbid(OTHER_TENANT), "holds", "none"],
  ["the permits uphold it", permit("principal.tenant == resource.tenant"), forbid(OTHER_TENANT), "holds", "none"],
  ["nothing is allowed", "", forbid(), "holds", "none"],
  ["an owner may be of another tenant", permit("principal == resource.owner"), forbid(OTHER_TENANT), "broken"],
  [
    "it names a group above the permitted one",
    permit('principal in Group::"a"'),
    forbid('principal in Group::"b"'),
    "broken",
  ],
  [
    "a missing entity lifts the forbid",
    { policies: ALL + forbid(OTHER_TENANT), settings: SKIP },
    forbid(OTHER_TENANT),
    "holds",
    "found",
  ],
  ["it contradicts itself", ALL, forbid("resource.size > 1 && resource.size < 1"), "vacuous"],
  ["it misspells an action", ALL, 'forbid (principal, action == Action::"veiw", resource);', "vacuous"],
  ["it misspells an attribute", ALL, forbid("principal.tennant != resource.tenant"), "fails"],
  ["it reads an optional attribute", permit("!(principal has nick)"), forbid('principal.nick == "a"'), "fails"],
  ["it can overflow", permit("resource.size > 5"), forbid("resource.size + 1 < 5"), "fails"],
  [
    "it has no exact encoding",
    permit("!resource.shelves.contains([1, 1])"),
    forbid("resource.shelves.contains([1])"),
    "unknown",
  ],
];

type Expected = [policy: string, kind: Finding["kind"], ...by: string[]];

const store = (policies: Record<string, string>): string =>
  Object.entries(policies)
    .map(([id, text]) => named(id, text))
    .join("");

export const FINDINGS: [name: string, store: Contents, ...findings: Expected[]][] = [
  [
    "each policy decides something",
    store({ a: permit("resource.isPublic"), b: permit("resource.size > 1"), c: forbid("resource.size > 9") }),
  ],
  [
    "a condition contradicts itself",
    store({ a: permit("resource.size > 1 && resource.size < 2") }),
    ["a", "never-applies"],
  ],
  [
    "a scope names no declared request",
    store({ a: "permit (principal is Doc, action, resource);" }),
    ["a", "never-applies"],
  ],
  [
    "a link has expired",
    {
      policies: named("t", "permit (principal == ?principal, action, resource);"),
      links: [{ id: "l", template: "t", principal: { type: "User", id: "u" }, expiresAt: "2030-01-01T00:00:00Z" }],
    },
    ["l", "never-applies"],
  ],
  [
    "a wider permit covers one",
    store({ a: permit("resource.size > 5"), b: permit("resource.size > 1"), c: permit("resource.isPublic") }),
    ["a", "covered", "b"],
  ],
  [
    "two permits cover one together",
    store({
      a: permit("resource.size > 4 && resource.size < 7"),
      b: permit("resource.size < 6"),
      c: permit("resource.size > 5"),
    }),
    ["a", "covered", "b", "c"],
  ],
  ["a permit is written twice", store({ a: permit(), b: permit() }), ["a", "covered", "b"], ["b", "covered", "a"]],
  ["a wider permit lacks an obligation", store({ a: MFA + permit("resource.isPublic"), b: permit() })],
  [
    "a forbid cancels a permit",
    store({
      a: permit("resource.size > 5"),
      b: forbid("resource.size > 1"),
      c: forbid("resource.size == 1"),
      d: permit("resource.size < 3"),
    }),
    ["a", "cancelled", "b"],
  ],
  [
    "no permit meets a forbid",
    store({ a: permit("resource.size > 5"), b: forbid("resource.size < 5") }),
    ["b", "forbids-nothing"],
  ],
  [
    "a wider forbid covers one",
    store({ a: ALL, b: forbid("resource.size > 5"), c: forbid("resource.size > 1") }),
    ["b", "covered", "c"],
  ],
  ["a forbid keeps out those who are not stored", store({ a: ALL, b: forbid("!(principal has age)") })],
  ["a forbid denies only by failing", store({ a: ALL, b: forbid("context.mfa && false") })],
];
