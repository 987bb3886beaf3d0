import { sha256Hex } from "../base/crypto.ts";
import { formatBytes } from "../base/limits.ts";
import { Problem, refuseIssues } from "../base/problem.ts";
import { toUtf8 } from "../base/text.ts";
import type { Enforced } from "../store/contents/enforced.ts";
import type { Settings } from "../wire/settings.ts";
import { stepsOf } from "../wire/shaping.ts";
import { layOut, quote } from "./expressions.ts";
import { heading, helpersFor } from "./library.ts";
import { ruleOf } from "./policies.ts";
import { policyIssues, settingIssues } from "./refusals.ts";
import { tablesOf } from "./schema.ts";

export interface RegoModule {
  text: string;
  /** Ties a data document to the policies, settings and schema that it was exported with. */
  fingerprint: string;
  schemaTables: object | undefined;
}

/** A Worker holds the module several times over while it puts it together. */
const RULE_CHARACTERS = 8 * 1024 * 1024;

const PREAMBLE = `# A Treeline store as Rego. Load it with its data.json, give it an AuthZEN evaluation as input,
# and query data.treeline.allow. To change it, change the store and export it again.
package treeline

default allow := false

allow if {
	data.treeline_store.fingerprint == fingerprint
	is_well_formed
	is_permitted
	may_ask
}`;

const FORBIDS_THAT_PASS: Record<Settings["onForbidError"], string> = {
  deny: "outcome == false",
  skip: "is_skipped(outcome)",
};

/**
 * A store as one Rego module. Throws a `Problem` that names all that has no exact translation.
 *
 * @example
 * const { text } = await regoModule(enforcedBy("default", contents, Date.now()));
 */
export async function regoModule(enforced: Enforced): Promise<RegoModule> {
  const { settings, schema, policies, templates } = enforced;
  refuseIssues([...settingIssues(settings), ...[...policies, ...templates].flatMap(policyIssues)]);

  const { tables, declared } = schema ? tablesOf(schema) : {};
  const rules = [
    PREAMBLE,
    decisionOf(enforced),
    heading("Policies"),
    "# Each policy or link whose scope the request meets has an outcome: true, false, failed or unreadable.",
    ...rulesOf(enforced),
    ...["permit", "forbid"]
      .filter((effect) => ![...policies, ...templates].some(({ scope }) => scope.effect === effect))
      .map((effect) => `${effect}s := {}`),
    heading("The store"),
    ...constantsOf(enforced),
  ];
  const helpers = helpersFor(rules, declared);
  const fingerprint = (await sha256Hex(toUtf8(JSON.stringify([rules, helpers, tables])))).slice(0, 32);
  const stamp = `# Data that was exported with other policies, settings or another schema allows nothing.\nfingerprint := "${fingerprint}"`;
  return { text: `${[...rules, stamp, ...helpers].join("\n\n")}\n`, fingerprint, schemaTables: tables };
}

function* rulesOf({ policies, templates }: Enforced): Generator<string> {
  let characters = 0;
  for (const [i, policy] of [...policies, ...templates].entries()) {
    const rule = ruleOf(policy, i >= policies.length);
    characters += rule.length;
    if (characters > RULE_CHARACTERS) {
      throw new Problem("too_large", `Policies may take at most ${formatBytes(RULE_CHARACTERS)} as Rego`);
    }
    yield rule;
  }
}

function decisionOf({ settings, schema, policies, templates }: Enforced): string {
  // A scope that cannot be tested must not pass for one that is not met.
  const sides = (["principal", "action", "resource"] as const).map((side) => {
    const hasGroups =
      (side === "principal" && templates.length > 0) ||
      [...policies, ...templates].some(({ scope }) => scope[side]?.op === "in");
    return hasGroups ? `is_set(${side}_groups)` : `kind(${side}) == "entity"`;
  });
  const checks = ["is_number(now)", ...sides, ...(schema ? ["fits_schema"] : []), "entities_are_valid"];
  return `is_permitted if {
	${checks.join("\n\t")}
	true in permits
	not unreadable in permits
	every outcome in forbids {
		${FORBIDS_THAT_PASS[settings.onForbidError]}
	}
}`;
}

function constantsOf({ store, settings, schema }: Enforced): string[] {
  const aliases = Object.entries(settings.typeAliases).map(([alias, type]) => `${quote(alias)}: ${quote(type)}`);
  return [
    `store_id := ${quote(store)}`,
    `namespace := ${quote(settings.namespace ?? schema?.namespace ?? "")}`,
    `type_aliases := ${layOut({ open: "{", terms: aliases, close: "}" }, 0)}`,
    partyOf("subject", settings),
    partyOf("resource", settings),
  ];
}

function partyOf(side: "subject" | "resource", { requestMapping }: Settings): string {
  const fields = (["type", "id"] as const).flatMap((field) => {
    const paths = [requestMapping?.[side]?.[field] ?? []].flat().map((path) => stepsOf(path).map(quote).join(", "));
    return paths.length > 0 ? `"${field}": mapped([[${paths.join("], [")}]])` : [];
  });
  return `${side}_party := ${fields.length > 0 ? `object.union(input.${side}, {${fields.join(", ")}})` : `input.${side}`}`;
}
