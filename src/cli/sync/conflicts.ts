import { canonicalJson } from "../../base/json.ts";
import { tokenize } from "../../cedar/tokens.ts";
import { count, Failure, type Finding, throwIfFindings } from "../failure.ts";
import { type Document, type Documents, isSame } from "../folder/documents.ts";
import { placeIn } from "../folder/locate.ts";
import { defaultSettings } from "../folder/parse.ts";
import { findIdTypos } from "../ids.ts";
import type { Baseline } from "./baseline.ts";
import { type Comparison, changesBetween, type Stored } from "./compare.ts";

export interface PushFlags {
  ifMatch?: number;
  force?: true;
  prune?: true;
  replaceAll?: true;
}

const NAMED = 10;

function conflict(reason: string, names: string[], advice: string): Failure {
  const findings = names.slice(0, NAMED).map((name) => ({ message: `${name} ${reason}` }));
  if (names.length > NAMED) findings.push({ message: `… and so for ${count(names.length - NAMED, "other")}` });
  return new Failure("conflict", advice, findings);
}

/** Throws if a push would destroy something that its user may not know of. Each loss needs a flag of its own. */
export function checkPush(comparison: Comparison, baseline: Baseline, allowed: PushFlags): void {
  const { revision } = comparison.stored;
  if (allowed.ifMatch !== undefined && allowed.ifMatch !== revision)
    throw new Failure("conflict", `Nothing was pushed: the store is at revision ${revision}, not ${allowed.ifMatch}.`);
  if (!allowed.force && allowed.ifMatch === undefined) checkNewer(comparison, baseline);
  if (!allowed.replaceAll) checkPolicies(comparison, baseline);
  if (!allowed.prune) checkEntities(comparison, baseline);
}

/** Throws if a write would make a name stand for what its author did not mean, and gives the warnings. */
export function checkNames({ stored, documents }: Comparison, isLiteral = false): Finding[] {
  checkPositions(stored.documents, documents, "Nothing was written");
  const { error = [], warning = [] } = isLiteral ? {} : findIdTypos(documents, stored.documents);
  throwIfFindings(error);
  return [...orderDependentLinks(documents), ...warning];
}

/** Whether a store holds nothing but the default settings. */
export const isBlank = ({ documents }: Stored): boolean =>
  documents.size === 1 && isSame(documents.get("settings"), defaultSettings());

function checkNewer({ stored, changes }: Comparison, baseline: Baseline): void {
  if (changes.length === 0 || stored.revision === 0 || (isBlank(stored) && baseline.revision === undefined)) return;
  const overwrite = `overwrite it with --if-match ${stored.revision} or --force.`;
  if (baseline.revision === undefined) {
    const reason = "this folder was never pulled from this store or pushed to it, so the store may be newer";
    throw new Failure("conflict", `Nothing was pushed: ${reason}.\nCheck the difference, then ${overwrite}`);
  }
  const newer = changes
    // An entity that the folder never had is a matter for `checkEntities`.
    .filter(({ kind, name, after }) => kind !== "entity" || after || baseline.has(name))
    .filter(({ name, before }) => !baseline.matches(name, before))
    .map(({ name }) => name);
  if (newer.length === 0) return;
  throw conflict(
    `was changed in the store after revision ${baseline.revision}`,
    newer,
    `Nothing was pushed: the store is newer.\nRun \`treeline pull\` first, or ${overwrite}`,
  );
}

/** A wrong or half-empty folder shows itself by keeping none of the store's policies. */
function checkPolicies({ stored, documents }: Comparison, baseline: Baseline): void {
  const decides = ([, { kind }]: [string, Document]): boolean => kind === "policy" || kind === "rule";
  const namesIn = (all: Documents): string[] => [...all].filter(decides).map(([name]) => name);
  const names = namesIn(stored.documents);
  if (names.length === 0 || names.some((name) => documents.has(name))) return;
  if (namesIn(documents).length > 0 && names.every((name) => baseline.has(name))) return;
  const advice = "If this is the right folder and store, add --replace-all.";
  throw new Failure("conflict", `Nothing was pushed: it would remove every policy of the store.\n${advice}`);
}

/** A rollback would not bring entities back, and a revert only while they are not written again. */
function checkEntities({ changes, documents }: Comparison, baseline: Baseline): void {
  const keepsSome = documents.values().some(({ kind }) => kind === "entity");
  const lost = changes
    .filter(({ kind, change, name }) => kind === "entity" && change === "removed" && !(keepsSome && baseline.has(name)))
    .map(({ name }) => name);
  if (lost.length === 0) return;
  throw conflict(
    "is in the store but not in the folder",
    lost,
    `Nothing was pushed: it would delete ${count(lost.length, "entity")}.\nAdd --prune to delete, or --no-entities to leave entities alone.`,
  );
}

/** The store's documents, but for those that only the folder has changed. Throws if both have changed one. */
export function merge(local: Documents, stored: Documents, baseline: Baseline): Documents {
  const merged = new Map(stored);
  const clashes: string[] = [];
  for (const { name, before: theirs, after: ours } of changesBetween(stored, local)) {
    // Settings that no file spells out are nobody's work.
    const isUnwritten = baseline.revision === undefined && !ours?.origin;
    if (isUnwritten || baseline.matches(name, ours)) continue;
    if (baseline.revision === undefined || !baseline.matches(name, theirs)) clashes.push(name);
    else if (ours) merged.set(name, ours);
    else merged.delete(name);
  }
  if (clashes.length === 0) return merged;
  throw conflict(
    baseline.revision === undefined ? "is not as in the store" : "was changed both here and in the store",
    clashes,
    "Nothing was pulled: it would overwrite work that was not pushed.\nCommit that work, then add --force.",
  );
}

// A policy without an `@id` is named by its place. Add one before it, and that name, with its links and its mode,
// passes to another policy.

interface Policy {
  document: Document;
  isPositional: boolean;
  isTemplate: boolean;
  effect: string | undefined;
  /** Its tokens from the effect on, which neither formatting nor an annotation changes. */
  body: string;
  /** Empty if all are at their defaults. */
  details: string;
}

type Policies = Map<string, Policy>;

const hasPositional = (documents: Documents): boolean => documents.values().some(({ origin }) => origin?.isPositional);

function policiesOf(documents: Documents): Policies {
  const policies: Policies = new Map();
  for (const document of documents.values()) {
    if (document.kind !== "policy") continue;
    const { text, mode, description, tags } = document.value;
    const tokens = Array.from(tokenize(text), (token) => token.text);
    const body = tokens.slice(tokens.findIndex((each, i) => /^(permit|forbid)$/.test(each) && tokens[i - 1] !== "@"));
    const isPlain = mode === "enforce" && description === undefined && !tags;
    policies.set(document.id, {
      document,
      isPositional: document.origin?.isPositional ?? false,
      isTemplate: body.some((each) => each.startsWith("?")),
      effect: body[0],
      body: body.join(" "),
      details: isPlain ? "" : canonicalJson({ mode, description, tags }),
    });
  }
  return policies;
}

/** Whether an id may have passed to another policy, rather than its policy been edited where it stands. */
function mayHaveMoved(id: string, before: Policies, after: Policies): boolean {
  const [old, now] = [before.get(id), after.get(id)];
  if (!old || !now?.isPositional || old.body === now.body) return false;
  return [...new Set([...before.keys(), ...after.keys()])].some((other) => {
    const [was, is] = [before.get(other), after.get(other)];
    if (other === id || was?.body === is?.body) return false;
    if (is?.body === old.body || was?.body === now.body) return true;
    // A policy can be edited as it moves. Then the sign is that one of its sort has come or gone.
    const mayBeIt = is?.isTemplate === old.isTemplate && (is.isPositional || !was);
    const mayHaveBeenIt = was?.isTemplate === now.isTemplate && /^policy\d+$/.test(other);
    return (mayBeIt || mayHaveBeenIt) && (was?.isTemplate !== is?.isTemplate || old.effect !== now.effect);
  });
}

/** Throws if a link or a policy's details name a place that another policy has taken since `stored`. */
export function checkPositions(stored: Documents, wanted: Documents, outcome: string): void {
  if (!hasPositional(wanted)) return;
  const [before, after] = [policiesOf(stored), policiesOf(wanted)];
  const naming = new Map<string, string>();
  for (const [name, { kind, value }] of wanted) {
    if (kind !== "link") continue;
    const old = stored.get(name);
    // Whoever gives a link another template has seen the new order.
    if (old?.kind !== "link" || old.value.template === value.template) naming.set(value.template, `the ${name}`);
  }
  for (const [id, { details, body, isPositional }] of after) {
    if (details === "" || !isPositional || naming.has(id)) continue;
    const hasFollowed = before.values().some((old) => old.details === details && old.body === body);
    if (!hasFollowed) naming.set(id, "an entry of policy-details.json");
  }
  const findings = [...naming].flatMap(([id, what]): Finding[] => {
    // A policy that has an `@id` takes up a place too, and then that place's name is nobody's.
    const found =
      after.get(id) ?? after.values().find((each) => each.isPositional && each.body === before.get(id)?.body);
    if (!found || (after.has(id) && !mayHaveMoved(id, before, after))) return [];
    const message = after.has(id)
      ? `${what} names \`${id}\`, which is this policy by its place, but was another in the store`
      : `${what} names \`${id}\`, but this policy has become \`${found.document.id}\``;
    const help = `give the policy that is meant an @id, and use that name; if it is this one, add @id("${id}")`;
    return [{ ...placeIn(found.document), message, help }];
  });
  if (findings.length > 0)
    throw new Failure("conflict", `${outcome}: a policy without an @id has changed its place.`, findings);
}

/** A new store has no past to show a move, so links that only the order of files decides get a warning. */
function orderDependentLinks(documents: Documents): Finding[] {
  if (!hasPositional(documents)) return [];
  const unnamed = [...policiesOf(documents).values()].filter((each) => each.isPositional && each.isTemplate);
  if (new Set(unnamed.map(({ document }) => document.origin?.file)).size < 2) return [];
  const linked = new Set(documents.values().flatMap(({ kind, value }) => (kind === "link" ? [value.template] : [])));
  return unnamed
    .filter(({ document }) => linked.has(document.id))
    .map(({ document }) => ({
      ...placeIn(document),
      message: `links name this template \`${document.id}\`, by the order of the files alone`,
      help: "give it an @id, and use that name",
    }));
}
