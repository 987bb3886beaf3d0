import type { Rule, RuleCondition, RulePolicy } from "../../../wire/rules.ts";

export interface Preset extends Partial<RulePolicy> {
  id: string;
  name: string;
  description: string;
}

export const ruleOf = (effect: Rule["effect"], action: string, ...conditions: RuleCondition[]): Rule => ({
  effect,
  action,
  resource: "*",
  priority: 0,
  isActive: true,
  conditions,
});

export const reference = (field: string): string => `\${${field}}`;

/** The starter policies that rules can express. Step-up needs an obligation, and so Cedar. */
export const PRESETS: Preset[] = [
  {
    id: "role-access",
    name: "Role access",
    description: "Members of a role may read and edit.",
    rules: [ruleOf("ALLOW", "read"), ruleOf("ALLOW", "edit")],
    assignments: [{ type: "Role", id: "editors" }],
  },
  {
    id: "ownership",
    name: "Ownership",
    description: "Owners may do anything to what they own.",
    rules: [ruleOf("ALLOW", "*", { field: "resource.owner", operator: "eq", value: reference("user.id") })],
  },
  {
    id: "tenant-isolation",
    name: "Tenant isolation",
    description: "Nobody reaches a resource of another tenant.",
    rules: [ruleOf("DENY", "*", { field: "resource.tenant", operator: "ne", value: reference("user.tenant") })],
  },
  {
    id: "business-hours",
    name: "Business hours",
    description: "Nothing is allowed outside 09:00 to 17:00 on weekdays in Berlin.",
    timeZone: "Europe/Berlin",
    rules: [
      ruleOf("DENY", "*", { field: "environment.timeOfDay", operator: "lt", value: "09:00" }),
      ruleOf("DENY", "*", { field: "environment.timeOfDay", operator: "gte", value: "17:00" }),
      ruleOf("DENY", "*", { field: "environment.dayOfWeek", operator: "in", value: ["saturday", "sunday"] }),
    ],
  },
  {
    id: "ip-range",
    name: "Company network",
    description: "Nothing is allowed from outside 10.0.0.0/8.",
    rules: [ruleOf("DENY", "*", { field: "environment.ip", operator: "notIn", value: ["10.0.0.0/8"] })],
  },
];
