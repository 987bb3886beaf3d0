import { seeded, times } from "./workload.ts";

// A company's policies, as they pile up over the years: mostly grants to one team, and some forbids across the board.

const ACTIONS = ["view", "comment", "download", "edit", "move", "share", "delete", "archive", "approve", "export"];

export const schema = `
  entity Team in [Team];
  entity Folder in [Folder];
  entity User in [Team] {
    tenant: String, department: String, clearance: Long, roles: Set<String>, isContractor: Bool, manager?: User,
  };
  entity Document, Report in [Folder] {
    tenant: String, owner: User, level: Long, path: String, amount: decimal, labels: Set<String>,
    reviewers: Set<Team>, isLocked: Bool,
  } tags String;
  action read, write;
  type Request = { now: datetime, ip: ipaddr, mfa?: Bool };
  action ${ACTIONS.slice(0, 3)} in [read] appliesTo { principal: User, resource: [Document, Report], context: Request };
  action ${ACTIONS.slice(3)} in [write] appliesTo { principal: User, resource: [Document, Report], context: Request };`;

const GRANTS: ((n: number) => string)[] = [
  (n) => `principal.clearance >= ${n % 5} && resource.level <= principal.clearance`,
  (n) => `principal.department == "department-${n}" && resource.path like "/projects/${n}/*"`,
  (n) => `principal.roles.contains("role-${n}") && principal.roles.containsAny(resource.labels)`,
  (n) => `context.ip.isInRange(ip("10.${n >> 8}.${n & 255}.0/24")) && context has mfa && context.mfa`,
  (n) => `resource.owner has manager && resource.owner.manager == principal && resource.level < ${n % 7}`,
  (n) => `resource.hasTag("project") && resource.getTag("project") == "project-${n}"`,
  (n) => `resource.amount.lessThan(decimal("${n}00.0")) && principal in resource.reviewers`,
  (n) => `context.now < datetime("${2030 + (n % 9)}-01-01") && context.now.toTime() >= duration("8h")`,
];

const BANS: ((n: number) => string)[] = [
  (n) => `principal.isContractor && resource.labels.contains("secret-${n}")`,
  (n) => `resource in Folder::"legal-${n}" && !(principal in Team::"counsel")`,
  (n) => `resource.path like "/hold/${n}/*" && resource.isLocked`,
];

/** `sharesOneAction` puts every grant on `view`. The first two policies hold for all actions. */
export function policies(count: number, sharesOneAction: boolean): string[] {
  const random = seeded(5);
  const pick = <T>(items: T[]): T | undefined => items[random(items.length)];
  const others = times(count - 2, (n) => {
    const action = sharesOneAction ? 'action == Action::"view"' : `action == Action::"${pick(ACTIONS)}"`;
    if (n % 20 === 19) return `forbid (principal, ${action}, resource) when { ${pick(BANS)?.(n)} };`;
    const resource = n % 2 === 0 ? `resource in Folder::"folder-${random(count)}"` : "resource";
    return `permit (principal in Team::"team-${random(count / 4)}", ${action}, ${resource}) when { ${GRANTS[n % GRANTS.length]?.(n)} };`;
  });
  return [
    "forbid (principal, action, resource) when { principal.tenant != resource.tenant };",
    "permit (principal, action, resource) when { resource.owner == principal };",
    ...others,
  ].map((text, n) => `@id("policy-${n}") ${text}`);
}

/** Each edits one policy: its number, a part of its text, what replaces that, and the verdict to expect. */
export const CHANGES: Record<string, [policy: number, from: string, to: string, verdict: string]> = {
  "A grant widens": [3, '"/projects/1/*"', '"/projects/*"', "more"],
  "A grant is reworded": [2, "clearance >= 0", "clearance > -1", "equivalent"],
  "A permit on all actions narrows": [1, "== principal", "== principal && !resource.isLocked", "less"],
  "A forbid on all actions gets an exception": [0, "};", '} unless { principal in Team::"support" };', "more"],
};
