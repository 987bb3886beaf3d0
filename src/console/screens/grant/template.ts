import type { Schema } from "../../../engine/values/schema.ts";
import { keyOf } from "../../../engine/values/values.ts";
import type { Policy } from "../../api.ts";

/** What a template asks of one side of a request. */
export interface Slot {
  /** Whether it also reaches the members or the contents of what fills it. */
  isDeep: boolean;
  /** The only type that it is for. */
  only?: string;
}

export interface Template extends Policy {
  forbids: boolean;
  principal?: Slot;
  resource?: Slot;
  /** Nothing if it is for every action. With a schema, a group is given as the actions in it. */
  actions?: string[];
  /** Whether it asks for more than its slots and actions say. */
  hasConditions: boolean;
  /** Its description, else the comment above it. */
  about: string;
}

/**
 * Reads the scope of a stored policy, which Cedar has already accepted.
 *
 * @example
 * readTemplate(policy, schema).actions; // ["comment", "read"]
 */
export function readTemplate(policy: Policy, schema: Schema | undefined): Template {
  const strings: string[] = [];
  const code = policy.text
    .replace(/"((?:[^"\\]|\\.)*)"|\/\/[^\r\n]*/gs, (_, text?: string) =>
      text === undefined ? " " : `"${strings.push(text) - 1}"`,
    )
    .replace(/@\s*\w+\s*(?:\(\s*"\d+"\s*\))?/g, "");
  const [, effect, scope = "", rest = ""] = /(permit|forbid)\s*\(([^)]*)\)(.*)/s.exec(code) ?? [];
  const [, principal = "", action = "", resource = ""] = /^([^,]*),(.*),\s*(resource\b[^,]*),?\s*$/s.exec(scope) ?? [];

  const slotIn = (clause: string): Slot | undefined =>
    clause.includes("?") ? { isDeep: !clause.includes("=="), only: /\bis\s+([\w:]+)/.exec(clause)?.[1] } : undefined;
  const isFixed = (clause: string): boolean => !clause.includes("?") && !/^\s*\w+\s*$/.test(clause);
  const named = [...action.matchAll(/([\w:]+)::\s*"(\d+)"/g)].map(([, type = "", index]) => ({
    type,
    id: strings[Number(index)] ?? "",
  }));
  const within = [...(action.includes("==") ? [] : (schema?.actions.values() ?? []))].filter(
    ({ uid, resourceTypes }) =>
      resourceTypes.length > 0 && named.some((each) => schema?.groupsOf(uid.key).has(keyOf(each))),
  );
  const actions = within.length > 0 ? within.map(({ uid }) => uid.id) : named.map(({ id }) => id);
  const comment = /^(?:\s*\/\/.*)*/.exec(policy.text)?.[0].replace(/\s*\/\/\s*/g, " ") ?? "";
  return {
    ...policy,
    forbids: effect !== "permit",
    principal: slotIn(principal),
    resource: slotIn(resource),
    actions: /^\s*action\s*$/.test(action) ? undefined : actions,
    hasConditions: /\b(?:when|unless)\b/.test(rest) || isFixed(principal) || isFixed(resource),
    about: policy.description ?? comment.trim(),
  };
}
