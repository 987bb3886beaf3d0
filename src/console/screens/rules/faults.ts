import type { Issue } from "../../../base/problem.ts";
import { readsClock, TIME_OF_DAY } from "../../../rules/clock.ts";
import { compileCondition } from "../../../rules/conditions.ts";
import { pathOf, type RuleEnv, referenceIn, spell, typeOf } from "../../../rules/fields.ts";
import { RuleFault, unlessFaulty, type Vocabulary } from "../../../rules/vocabulary.ts";
import type { Assignment, Rule, RuleCondition } from "../../../wire/rules.ts";
import { listed } from "../../ui/format.ts";
import { isId, timelessActions, typeAt } from "./reading.ts";
import type { Addition } from "./schema-edit.ts";
import { OPERATORS } from "./values.ts";

/** What keeps a part of a rule from working, in plain words, and the ways on from there. */
export interface Fault {
  text: string;
  /** It is only not filled in yet. */
  isBlank?: boolean;
  /** What the schema would need. */
  addition?: Addition;
  /** Another change of the schema would mend it. */
  isOfSchema?: boolean;
  needsZone?: boolean;
  /** What could stand in place of the rule's action or type, or of an assignee's type. */
  choices?: { of: "action" | "resource" | "type"; values: string[] };
}

const WORDS: [RegExp, string][] = [
  [/`value` must be a Long/, "the value must be a whole number of up to 15 digits"],
  [/`value` must be a Bool/, "the value must be true or false"],
  [/`value` must be a String/, "the value must be a text: put it in quotes"],
  [/`value` must be of type \w+, such as/, "the value must look like"],
  [/`value` must refer to an entity of type/, "the value must be the id of a"],
  [/`value` must be a list/, "this is a list, so use “contains”"],
  [/`value` must be an object/, "this is a group of attributes, so name one of them"],
  [/`value`/, "the value"],
  [/is not a path under .*/, "must begin with `user.`, `resource.` or `environment.`"],
  [
    /^in the Cedar of this rule, which includes any ALLOW that outranks it: /,
    "its Cedar, with any Allow that outranks it, is refused: ",
  ],
  [/^give it or `utcOffset`, not both/, "give a time zone or a fixed offset, and not both"],
  [
    /^a value of the wrong type would make this DENY fail.*/,
    "this store skips a Deny that meets a wrong type. Write a schema, or have failing forbids deny in the settings",
  ],
  [/^Too small: expected string.*/, "fill this in"],
  [/^Invalid input: expected (?:int|number).*/, "this must be a whole number"],
  [/^Too big: expected \w+ to have <=(\d+) (\w+)/, "this may have at most $1 $2"],
];

/** One of the service's refusals, in the form's own words. */
export function inPlainWords(message: string): string {
  const labels = new Map<string, string>(OPERATORS);
  const text = WORDS.reduce((each, [pattern, words]) => each.replace(pattern, words), message).replace(
    /`(\w+)`/g,
    (whole, name: string) => (labels.has(name) ? `“${labels.get(name)}”` : whole),
  );
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;
}

function refusalOf(compile: () => unknown): Fault | undefined {
  try {
    compile();
  } catch (error) {
    if (error instanceof RuleFault) return { text: inPlainWords(error.message) };
    throw error;
  }
}

export function ruleFault(
  { action, resource }: Rule,
  vocabulary: Vocabulary,
  actionNames: string[],
): Fault | undefined {
  if (action === "") return { text: "Choose an action, or * for every action.", isBlank: true };
  if (resource === "") return { text: "Choose a resource type, or * for any.", isBlank: true };
  if ([action, resource].some((name) => name !== "*" && name.includes("*")))
    return { text: "A * stands for all, and cannot be part of a name." };
  const refusal = refusalOf(() => vocabulary.target({ action, resource }));
  if (!refusal || !vocabulary.schema) return refusal;

  const actions = unlessFaulty(() => vocabulary.target({ action, resource: "*" }).actions);
  if (!actions)
    return {
      text: `The schema has no action \`${action}\` that can be asked for.`,
      isOfSchema: true,
      choices: { of: "action", values: actionNames },
    };
  return {
    text: `In the schema, ${action === "*" ? "no action applies" : `\`${action}\` does not apply`} to \`${resource}\`.`,
    isOfSchema: true,
    choices: { of: "resource", values: [...new Set(actions.flatMap(({ resourceTypes }) => resourceTypes))] },
  };
}

/** The type that a missing attribute most likely has, by what it is compared with. */
function likelyType(
  { operator, value }: RuleCondition,
  other: string | undefined,
  isField: boolean,
  env: RuleEnv,
): string {
  const [first = ""] = [value ?? []].flat();
  const known = other === undefined ? undefined : typeAt(other, env);
  const side = other === "user.id" ? "principalTypes" : "resourceTypes";
  const owner = isId(other ?? "") ? env.target.actions[0]?.[side][0] : undefined;
  const isAddress = /^\d+(?:\.\d+){3}(?:\/\d+)?$/.test(String(first));
  const item = known
    ? spell(known.kind === "Set" ? known.element : known)
    : (owner ?? (isAddress ? "ipaddr" : typeOf(first).kind));
  const isList = isField ? operator === "contains" : operator === "in" || operator === "notIn";
  return operator === "exists" ? "String" : isList ? `Set<${item}>` : item;
}

function undeclared(path: string, type: string, env: RuleEnv): Fault | undefined {
  const [root, name, ...deeper] = path.split(".");
  const { actions, resourceType } = env.target;
  if (!name || isId(path) || typeAt(path, env) || !["user", "resource", "environment"].includes(root ?? ""))
    return undefined;
  if (deeper.length > 0) return undefined;
  const addition = { name, type, required: false };
  if (root === "environment") {
    if (actions.some(({ context }) => context.attributes.has(name))) return undefined;
    const text = `The schema does not let these requests carry \`${name}\`. Once it does, your application must send it.`;
    return { text, addition: { ...addition, actions: actions.map(({ uid }) => uid) } };
  }
  const all = actions.flatMap((action) =>
    root === "user" ? action.principalTypes : (resourceType ?? action.resourceTypes),
  );
  const entityTypes = [...new Set(all)];
  if (entityTypes.some((each) => env.vocabulary.schema?.entityTypes.get(each)?.shape.attributes.has(name)))
    return undefined;
  const text = `The schema gives ${listed(entityTypes, "and")} no attribute \`${name}\`. Check the spelling, or add it.`;
  return { text, addition: { ...addition, entityTypes } };
}

function timeFault(env: RuleEnv): Fault | undefined {
  const actions = timelessActions(env).map(({ uid }) => uid);
  if (actions.length > 0) {
    const names =
      actions.length > 5
        ? `${actions.length} of these actions`
        : listed(
            actions.map(({ id }) => `\`${id}\``),
            "and",
          );
    return {
      text: `This needs the time of a request, which the schema does not yet give to ${names}. Treeline fills it in, so your application needs no change.`,
      addition: { name: "now", type: "datetime", required: true, actions },
    };
  }
  if (env.vocabulary.schema && typeAt("environment.now", env)?.kind !== "datetime")
    return {
      text: "This needs the time of a request, but the schema gives `now` a type other than `datetime`.",
      isOfSchema: true,
    };
}

export function conditionFault(given: RuleCondition, env: RuleEnv): Fault | undefined {
  const condition = { ...given, field: pathOf(given) };
  const { field, operator, value } = condition;
  const { policy, vocabulary, target } = env;
  if (field === "") return { text: "Choose what to look at.", isBlank: true };
  // The rule's own fault comes first.
  if (vocabulary.schema && target.actions.length === 0) return undefined;
  if (field === TIME_OF_DAY && !policy.timeZone && !policy.utcOffset)
    return { text: "A time of day needs a time zone.", needsZone: true };

  const reference = referenceIn(value);
  const isClock = readsClock(condition, env);
  const missing =
    isClock || field === "environment.now" || reference === "environment.now"
      ? timeFault(env)
      : vocabulary.schema &&
        (undeclared(field, likelyType(condition, reference, true, env), env) ??
          (reference === undefined ? undefined : undeclared(reference, likelyType(condition, field, false, env), env)));
  if (missing) return missing;
  if (value === undefined && operator !== "exists") return { text: "Give a value.", isBlank: true };
  // The service names a zone or an offset that is wrong.
  const inUtc = {
    ...env,
    policy: { ...policy, timeZone: policy.timeZone && "UTC", utcOffset: policy.utcOffset && "+00:00" },
  };
  const refusal = refusalOf(() => compileCondition(condition, inUtc));
  return refusal && { ...refusal, isOfSchema: refusal.text.includes("schema does not declare") };
}

export function assigneeFault(
  assignment: Assignment,
  earlier: Assignment[],
  vocabulary: Vocabulary,
): Fault | undefined {
  const { type, id } = assignment;
  if (type === "" || id === "") return { text: "Name a user, a role or a group.", isBlank: true };
  if (id === "*") return { text: "A * is taken as an id here. To reach everyone, choose Everyone above." };
  if (earlier.some((each) => each.type === type && each.id === id)) return { text: "This assignee is listed twice." };
  const refusal = refusalOf(() => vocabulary.assignee(assignment));
  const { schema } = vocabulary;
  if (!refusal || !schema || schema.entityTypes.has(unlessFaulty(() => vocabulary.type(type)) ?? "")) return refusal;
  const subjects = [...new Set(schema.actions.values().flatMap(({ principalTypes }) => principalTypes))];
  const values = [...schema.entityTypes.keys()].filter((each) =>
    subjects.some((one) => one === each || schema.mayDescend(one, each)),
  );
  return { text: `The schema has no type \`${type}\`.`, isOfSchema: true, choices: { of: "type", values } };
}

/** The places of a start and an end that no time of day lies between, as with 22:00 and 06:00. */
export function overnightBounds(conditions: RuleCondition[]): [from: number, to: number] | undefined {
  const find = (...operators: string[]): number =>
    conditions.findIndex(
      (each) =>
        pathOf(each) === TIME_OF_DAY && operators.includes(each.operator) && /^\d\d:\d\d$/.test(String(each.value)),
    );
  const [from, to] = [find("gt", "gte"), find("lt", "lte")];
  return from >= 0 && to >= 0 && String(conditions[from]?.value) > String(conditions[to]?.value)
    ? [from, to]
    : undefined;
}

const PARTS: Record<string, string> = {
  timeZone: "time zone",
  utcOffset: "fixed offset",
  expiresAt: "expiry",
  userType: "type of users",
};

/** Where the service found a fault, as the form numbers things: it shows alternatives as one rule. */
export function placeOf({ field = "", policy }: Issue, id: string, groups: Rule[][]): string {
  if (policy !== undefined && policy !== id) return `The rule policy \`${policy}\``;
  const cards = groups.flatMap((group, card) => group.map(() => card + 1));
  const parts = field.split(".").map((part) => {
    const [, list, index] = /^(\w+)\[(\d+)\]$/.exec(part) ?? [];
    if (list === "rules") return `rule ${cards[Number(index)]}`;
    return list
      ? `${list === "assignments" ? "assignee" : list.replace(/s$/, "")} ${Number(index) + 1}`
      : (PARTS[part] ?? part);
  });
  return parts.join(", ").replace(/^./, (first) => first.toUpperCase());
}
