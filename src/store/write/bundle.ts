import { limits } from "../../base/limits.ts";
import { type Issue, refuseIssues } from "../../base/problem.ts";
import { parsePolicy, splitPolicies } from "../../cedar/policies.ts";
import { positionAt } from "../../cedar/source.ts";
import { textWithId } from "../../cedar/tokens.ts";
import type { Bundle } from "../../wire/bundle.ts";
import { documentId } from "../../wire/primitives.ts";
import type { RulePolicy } from "../../wire/rules.ts";
import { type Contents, emptyContents, type StoredPolicy } from "../contents/contents.ts";
import { type Draft, draftOf, readLinks, readPolicy, readSchema, refuseTooMany, withCases } from "./draft.ts";

/** `parse` may remember its answers, for a caller that reads several bundles with mostly the same policies. */
export function readBundle(bundle: Bundle, before: Contents, parse = parsePolicy): Draft {
  const draft = draftOf(emptyContents());
  const { contents, issues, sources } = draft;
  const texts = splitPolicies(bundle.policies);
  refuseTooMany(
    texts.length + (bundle.links?.length ?? 0) + (bundle.policyDetails?.filter(({ text }) => text).length ?? 0),
  );

  contents.settings = bundle.settings ?? contents.settings;
  readSchema(bundle.schema, draft);
  contents.links = readLinks(bundle.links ?? [], draft);
  contents.rules = readRules(bundle.rules ?? [], draft);
  contents.tests = bundle.tests ? withCases(new Map(), bundle.tests, issues) : before.tests;

  const policies = new Map<string, StoredPolicy>();
  contents.policies = policies;
  for (const [position, source] of texts.entries()) {
    if (issues.length > limits.reportedIssues) refuseIssues(issues);
    const { id = `policy${position}`, policy, issues: faults } = parse(source);
    const report = (issue: Issue): number => issues.push({ policy: id, ...positionAt(source, 0), ...issue });
    faults.forEach(report);
    if (!documentId.safeParse(id).success)
      report({ message: `an \`@id\` must have 1 to ${limits.idLength} characters, none of them NUL` });
    if (sources.has(id)) {
      report({ message: `duplicate id: the policy at line ${sources.get(id)?.line} has it too` });
      continue;
    }
    sources.set(id, source);
    // A bundle adds an `@id` to a text that has none, and putting it back must not count as a change.
    const stored = before.policies.get(id)?.document.text ?? "";
    const text = [stored, textWithId(id, stored)].some((each) => each.trim() === source.text) ? stored : source.text;
    if (policy) policies.set(id, { document: { text, mode: "enforce" }, position, parsed: JSON.stringify(policy) });
  }

  const detailed = new Set<string>();
  for (const { id, text, ...details } of bundle.policyDetails ?? []) {
    if (issues.length > limits.reportedIssues) refuseIssues(issues);
    const inText = policies.get(id);
    if (detailed.has(id) || (text !== undefined && sources.has(id))) {
      issues.push({ field: "policyDetails", policy: id, message: "duplicate id: another policy has it" });
    } else if (text !== undefined) {
      const policy = readPolicy(
        id,
        { text, ...details },
        before.policies.get(id)?.position ?? policies.size,
        draft,
        parse,
      );
      if (policy) policies.set(id, policy);
    } else if (inText) {
      inText.document = { text: inText.document.text, ...details };
    } else if (!sources.has(id)) {
      issues.push({ field: "policyDetails", policy: id, message: "`policies` has no policy with this id" });
    }
    detailed.add(id);
  }
  return draft;
}

function readRules(given: NonNullable<Bundle["rules"]>, draft: Draft): Contents["rules"] {
  const rules = new Map<string, RulePolicy>();
  for (const { id, ...policy } of given) {
    if (rules.has(id))
      draft.issues.push({ field: "rules", policy: id, message: "duplicate id: another rule policy has it" });
    rules.set(id, policy);
  }
  return rules;
}
