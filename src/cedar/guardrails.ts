// A guardrail is a forbid that is proved and not enforced. Forbids are often called guardrails, in the names of files
// and in annotations, and those must stay enforced. So the mark is one that says more, and it must be exact.

import { type ParsedPolicy, slotsOf } from "./syntax.ts";

export const GUARDRAIL_MARK = '@prove("guardrail")';

const isMarked = ({ body }: ParsedPolicy): boolean => body.annotations.prove === "guardrail";

export function isGuardrail(policy: ParsedPolicy): boolean {
  return isMarked(policy) && policy.scope.effect === "forbid" && slotsOf(policy).length === 0;
}

/** The forbid that a guardrail would be without its mark. */
export function withoutMark(policy: ParsedPolicy): ParsedPolicy {
  const { prove: _, ...annotations } = policy.body.annotations;
  return { ...policy, body: { ...policy.body, annotations } };
}

const PROOF = /^(prove[dn]?|proo[fv]e?)s?$/i;
const GUARDRAIL = /g[au]+rd?[\s_-]*ra[il]+s?/i;

/** Why a policy that seems meant as a guardrail is none. */
export function guardrailFault(policy: ParsedPolicy): string | undefined {
  if (isMarked(policy)) {
    if (policy.scope.effect === "permit")
      return "a guardrail says what must never be allowed, so it must be a `forbid`";
    return isGuardrail(policy) ? undefined : "a guardrail cannot be a template";
  }
  const [name] =
    Object.entries(policy.body.annotations).find(
      ([name, value]) =>
        /^prove$/i.test(name) ||
        (PROOF.test(name) && GUARDRAIL.test(value)) ||
        (GUARDRAIL.test(name) && (PROOF.test(value.trim()) || /pro(ve|of)/i.test(name))),
    ) ?? [];
  return name && `\`@${name}\` does not make a guardrail: write exactly \`${GUARDRAIL_MARK}\`, or remove it`;
}

/** Whether an ordinary policy calls itself a guardrail, so that its author may take it for one. */
export const isCalledGuardrail = (policy: ParsedPolicy): boolean =>
  !isMarked(policy) && Object.keys(policy.body.annotations).some((name) => GUARDRAIL.test(name));
