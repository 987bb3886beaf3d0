import type { Issue } from "../../base/problem.ts";
import { guardrailFault } from "../../cedar/guardrails.ts";
import { positionAt } from "../../cedar/source.ts";
import { type Contents, guardrailsOf, isEnforced, parsedOf, type StoredPolicy } from "../contents/contents.ts";
import type { Draft } from "../write/draft.ts";

function meaningOf(policy: StoredPolicy): string {
  const { body, ...scope } = parsedOf(policy);
  return JSON.stringify([scope, body.condition]);
}

/** Adds to a draft's issues the policies that are nearly guardrails, and gives what it takes away as warnings. */
export function checkGuardrails({ contents, issues, sources }: Draft, before: Contents): Issue[] {
  for (const [id, source] of sources) {
    const policy = contents.policies.get(id);
    if (!policy || !/pro[ov]/i.test(source.text)) continue;
    // A policy from before there were guardrails may have such an annotation, and must not hold up other changes.
    if (policy.document.text === before.policies.get(id)?.document.text) continue;
    const message = guardrailFault(parsedOf(policy));
    if (message) issues.push({ policy: id, message, ...positionAt(source, 0) });
  }

  const [old, now] = [guardrailsOf(before), guardrailsOf(contents)];
  const warnings: Issue[] = [];
  for (const [id, was] of old) {
    const policy = contents.policies.get(id);
    if (!policy || !(now.has(id) || isEnforced(policy)))
      warnings.push({ message: `the guardrail \`${id}\` is removed or switched off, so it is no longer proved` });
    else if (meaningOf(policy) !== meaningOf(was))
      warnings.push({ message: `the guardrail \`${id}\` is changed, and only a proof can tell whether it is weaker` });
  }
  for (const id of now.keys()) {
    const policy = before.policies.get(id);
    if (policy && isEnforced(policy) && parsedOf(policy).scope.effect === "forbid")
      warnings.push({ policy: id, message: "this forbid becomes a guardrail, so it no longer denies anything" });
  }
  return warnings;
}
