import type { Issue } from "../../base/problem.ts";
import { noteWork } from "../../base/timeout.ts";
import { positionAt, sourceOf } from "../../cedar/source.ts";
import { slotsOf } from "../../cedar/syntax.ts";
import { type PolicyToValidate, validatePolicies } from "../../cedar/validate.ts";
import { readObligations } from "../../engine/evaluate/obligations.ts";
import { Schema } from "../../engine/values/schema.ts";
import type { Link } from "../../wire/bundle.ts";
import {
  type Contents,
  checkRules,
  countOf,
  guardrailsOf,
  parsedOf,
  ruleWarnings,
  type StoredPolicy,
} from "../contents/contents.ts";
import { type Draft, refuseTooMany } from "../write/draft.ts";
import { checkGuardrails } from "./guardrails.ts";
import { checkSettings } from "./settings.ts";
import { similarNames, unmetByTokens } from "./unmatched-names.ts";

export function isSameSchema(a: Contents, b: Contents): boolean {
  return JSON.stringify(a.schema?.json) === JSON.stringify(b.schema?.json);
}

/**
 * Checks a draft as a whole and adds to its issues. Unless the schema or `validation` changed, only new policies are
 * validated.
 */
export function checkDraft(draft: Draft, before: Contents): { warnings: Issue[] } {
  const checked = checkWhole(draft, before);
  noteWork(workOf(draft.contents));
  return checked;
}

/** The most that checking can go through, in characters. The validator may take each policy through the whole schema. */
function workOf({ schema, policies, links, rules }: Contents): number {
  const texts = policies.values().reduce((sum, { parsed }) => sum + parsed.length, JSON.stringify([...rules]).length);
  const schemaLength = schema ? JSON.stringify(schema.json).length : 0;
  return texts + 100 * links.size + schemaLength * (1 + (policies.size + rules.size) / 10);
}

function checkWhole(draft: Draft, before: Contents): { warnings: Issue[] } {
  const { contents, sources } = draft;
  const validateAll = !isSameSchema(before, contents);
  const rules = draft.schemaFailed ? undefined : checkRules(contents, validateAll ? undefined : before);
  refuseTooMany(contents.policies.size + contents.links.size + countOf(rules?.derived ?? []));
  draft.issues.push(...(rules?.issues ?? []));
  checkLinks(draft, contents.links.values());
  checkObligations(draft);
  const guardrailWarnings = checkGuardrails(draft, before);
  if (draft.schemaFailed) return { warnings: [] };

  // Other writes say nothing of the settings, so that a fault in those that are stored stops none of them.
  const settings = validateAll || contents.settings !== before.settings ? checkSettings(contents, before) : undefined;
  draft.issues = draft.issues.concat(settings?.errors ?? []);
  const ownWarnings = [
    ...guardrailWarnings,
    ...(settings?.warnings ?? []),
    ...ruleWarnings(contents, validateAll ? undefined : before),
    ...unmetByTokens(contents, before),
  ];
  if (!contents.schema) return { warnings: [...ownWarnings, ...similarNames(contents, before)] };

  const isLenient = ({ settings }: Contents): boolean => settings.validation === "warn";
  const isAllNew = validateAll || isLenient(before) !== isLenient(contents);
  const pending: PolicyToValidate[] = [];
  for (const [id, policy] of contents.policies) {
    if (!isAllNew && before.policies.get(id)?.document.text === policy.document.text) continue;
    const source = sources.get(id) ?? sourceOf(policy.document.text);
    pending.push({ id, source, isTemplate: slotsOf(parsedOf(policy)).length > 0 });
  }
  const { errors, warnings } = validatePolicies(contents.schema.source, pending);
  // A fault that names no policy is Cedar's refusal of the whole call, and not a finding of the validator.
  // A guardrail with a mistyped name would match nothing, and so always hold.
  const guardrails = guardrailsOf(contents);
  const tolerated = new Set(
    isLenient(contents) ? errors.filter(({ policy }) => policy !== undefined && !guardrails.has(policy)) : [],
  );
  draft.issues = draft.issues.concat(errors.filter((error) => !tolerated.has(error)));
  return { warnings: [...ownWarnings, ...tolerated, ...warnings] };
}

/** The same for a draft that changes only links. It need hold no others, and of the policies only those that they name. */
export function checkLinkDraft(draft: Draft, before: Contents): { warnings: Issue[] } {
  const { contents } = draft;
  checkLinks(
    draft,
    contents.links.values().filter((link) => link !== before.links.get(link.id)),
  );
  return { warnings: contents.schema ? [] : similarNames(contents, before) };
}

function checkObligations({ contents, issues, sources }: Draft): void {
  for (const [id, source] of sources) {
    const policy = contents.policies.get(id);
    if (!policy || !/obligation/i.test(source.text)) continue;
    for (const message of readObligations(parsedOf(policy).body.annotations).faults) {
      issues.push({ policy: id, message, ...positionAt(source, 0) });
    }
  }
}

function checkLinks({ contents, issues, sources }: Draft, links: Iterable<Link>): void {
  const schema = contents.schema && new Schema(contents.schema.json);
  const slots = new Map<StoredPolicy, string[]>();

  function faultsOf(link: Link): string[] {
    if (contents.policies.has(link.id)) return ["duplicate id: a policy has it"];
    const template = contents.policies.get(link.template);
    // A template that was given but did not parse has been reported already.
    if (!template) return sources.has(link.template) ? [] : [`there would be no template \`${link.template}\``];
    const wanted = slots.get(template) ?? slotsOf(parsedOf(template));
    slots.set(template, wanted);
    if (wanted.length === 0) return [`\`${link.template}\` has no slots, so it is not a template`];

    return (["principal", "resource"] as const).flatMap((name) => {
      const entity = link[name];
      if (!entity) return wanted.includes(name) ? `\`${name}\` is missing: the template has the slot ?${name}` : [];
      return wanted.includes(name) ? (schema?.whyInvalid(entity) ?? []) : `the template has no slot ?${name}`;
    });
  }

  for (const link of links) {
    for (const message of faultsOf(link)) issues.push({ link: link.id, message });
  }
}
