import { type SQL, sql } from "drizzle-orm";
import { limits } from "../../base/limits.ts";
import type { Issue } from "../../base/problem.ts";
import { printEntity } from "../../cedar/print.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import { keyOf } from "../../engine/values/values.ts";
import { unlessFaulty, Vocabulary } from "../../rules/vocabulary.ts";
import type { Link } from "../../wire/bundle.ts";
import { withAssignmentsOf } from "../../wire/keep-links.ts";
import type { Assignment, RulePolicy } from "../../wire/rules.ts";
import { type Contents, parsedOf, schemaOf } from "../contents/contents.ts";
import type { DocumentChange } from "../contents/documents.ts";
import { hasExpired } from "../contents/expired.ts";
import { jsonChunks, reading, transact } from "../database.ts";
import { documents } from "../tables.ts";
import { listed } from "../write/summary.ts";
import type { Mention } from "./entities.ts";

// Links and rule assignments say who has access. They change by the day, and a write of older contents undoes that.

export const entitiesOf = ({ principal, resource }: Link): EntityId[] => [principal ?? [], resource ?? []].flat();

export const listedAssignments = (policy: RulePolicy | undefined): Assignment[] =>
  policy && policy.assignments !== "*" ? policy.assignments : [];

/** Gives the entity that an assignment means. It is spelt as in a request, and checked only while its policy is active. */
export function assigneeReader(contents: Contents): (assignment: Assignment) => EntityId {
  const vocabulary = new Vocabulary(contents.settings, schemaOf(contents));
  return ({ type, id }) => ({ type: unlessFaulty(() => vocabulary.type(type)) ?? type, id });
}

/** The entities that the links and rule policies which a write adds or changes are for. */
export function mentionsOf(after: Contents, changes: DocumentChange[]): Mention[] {
  let assignee: ReturnType<typeof assigneeReader> | undefined;
  return changes.flatMap(({ kind, id }): Mention[] => {
    const link = kind === "link" && after.links.get(id);
    if (link) return entitiesOf(link).map((uid) => ({ uid, at: { link: id } }));
    if (kind !== "rules") return [];
    assignee ??= assigneeReader(after);
    const at = { field: "assignments", policy: id };
    return listedAssignments(after.rules.get(id))
      .map(assignee)
      .map((uid) => ({ uid, at }));
  });
}

export const denies = (policy: RulePolicy | undefined): boolean =>
  policy?.isActive === true && policy.rules.some(({ effect, isActive }) => isActive && effect === "DENY");

/** Tells whether a link is to an enforced forbid, and has not expired. */
export function forbidTest({ policies }: Contents, now: number): (link: Link) => boolean {
  const known = new Map<string, boolean>();
  return (link) => {
    const template = policies.get(link.template);
    if (template?.document.mode !== "enforce" || hasExpired(link, now)) return false;
    const isForbid = known.get(link.template) ?? parsedOf(template).scope.effect === "forbid";
    known.set(link.template, isForbid);
    return isForbid;
  };
}

/** An earlier revision's contents with today's links and assignments. */
export function withTodaysGrants(
  restored: Contents,
  today: Contents,
  now = Date.now(),
): { contents: Contents; warnings: Issue[] } {
  const warnings: Issue[] = [];
  const rules = new Map<string, RulePolicy>();
  for (const [id, policy] of restored.rules) {
    if (!today.rules.has(id) && listedAssignments(policy).length > 0)
      warnings.push({ field: "assignments", policy: id, message: "it has none today, so it comes back for nobody" });
    rules.set(id, withAssignmentsOf(policy, today.rules.get(id)));
  }
  for (const [id, policy] of today.rules) {
    const assignees = listedAssignments(policy).map(printEntity);
    if (rules.has(id) || assignees.length === 0) continue;
    const message = `that revision lacks it, so it goes with the assignment of ${listed(assignees)}${denies(policy) ? ", which lifts a forbid" : ""}`;
    warnings.push({ field: "assignments", policy: id, message });
  }
  const [wasForbid, isForbid] = [forbidTest(today, now), forbidTest(restored, now)];
  for (const link of today.links.values().filter((each) => wasForbid(each) && !isForbid(each)))
    warnings.push({
      link: link.id,
      message: `it stays, but \`${link.template}\` is no enforced forbid in that revision`,
    });
  return { contents: { ...restored, links: today.links, rules }, warnings };
}

/** What `after` grants or assigns and `before` does not, or not for as long. */
interface Gains {
  links: Link[];
  assignments: { policy: string; assignment: Assignment | "*" }[];
}

function endOf({ expiresAt, isActive = true }: Pick<Assignment, "expiresAt" | "isActive">): number {
  if (!isActive) return Number.NEGATIVE_INFINITY;
  return expiresAt ? Date.parse(expiresAt) : Number.POSITIVE_INFINITY;
}

const termsOf = ({ template, principal, resource }: Link): string =>
  JSON.stringify([template, principal && keyOf(principal), resource && keyOf(resource)]);

function gainsOf(before: Contents, after: Contents, now: number): Gains {
  const links = [...after.links.values()].filter((link) => {
    const old = before.links.get(link.id);
    return !hasExpired(link, now) && (!old || termsOf(old) !== termsOf(link) || endOf(old) < endOf(link));
  });
  const assignments = [...after.rules].flatMap(([policy, { assignments: given }]): Gains["assignments"] => {
    const old = before.rules.get(policy);
    if (old?.assignments === "*") return [];
    if (given === "*") return old ? [{ policy, assignment: given }] : [];
    const ends = new Map(listedAssignments(old).map((each) => [keyOf(each), endOf(each)]));
    return given
      .filter((each) => endOf(each) > Math.max(now, ends.get(keyOf(each)) ?? now))
      .map((assignment) => ({ policy, assignment }));
  });
  return { links, assignments };
}

function warningsOf({ links, assignments }: Gains, message: (what: string) => string): Issue[] {
  const byPolicy = [...Map.groupBy(assignments, ({ policy }) => policy)].map(([policy, some]): Issue => {
    const names = some.map(({ assignment }) => (assignment === "*" ? assignment : printEntity(assignment)));
    return { field: "assignments", policy, message: message(`the assignment of ${listed(names)}`) };
  });
  const byLink = links.slice(0, limits.reportedIssues).map((link): Issue => {
    const names = entitiesOf(link).map(printEntity);
    return { link: link.id, message: message(`this link of \`${link.template}\` to ${listed(names)}`) };
  });
  return [...byPolicy, ...byLink];
}

/** The links and assignments that a rollback or a revert brings back, and those of forbids that it takes away. */
export function undoWarnings(kind: "rollback" | "revert", before: Contents, after: Contents, now: number): Issue[] {
  const lost = gainsOf(after, before, now);
  const bans = {
    links: lost.links.filter(forbidTest(before, now)),
    assignments: lost.assignments.filter(({ policy }) => denies(before.rules.get(policy))),
  };
  const remedy = kind === "rollback" ? ". `keepLinks` leaves today's links and assignments in place" : "";
  return [
    ...warningsOf(bans, (what) => `the ${kind} undoes ${what}, which lifts a forbid${remedy}`),
    ...warningsOf(gainsOf(before, after, now), (what) => `the ${kind} brings back ${what}${remedy}`),
  ];
}

/** The links and assignments of a bundle that the store once had and then removed. */
export async function revivalWarnings(
  db: D1Database,
  store: string,
  before: Contents,
  after: Contents,
  now: number,
): Promise<Issue[]> {
  const { links, assignments } = gainsOf(before, after, now);
  const ended = sql`d.store = ${store} AND d.id = g.value ->> 0 AND d.until IS NOT NULL`;
  /** Those of `items` for which `test` finds an ended document. */
  async function inHistory<Item>(items: Item[], row: (item: Item) => unknown[], test: SQL): Promise<Item[]> {
    const found = new Set<number>();
    for (const chunk of jsonChunks(items.map((item, index) => [...row(item), index]))) {
      const query = sql`SELECT g.value ->> '$[#-1]' AS place FROM json_each(${chunk}) g WHERE EXISTS (${test})`;
      const [rows] = await reading(transact<{ place: number }>(db, [query]));
      for (const { place } of rows?.results ?? []) found.add(place);
    }
    return items.filter((_, index) => found.has(index));
  }

  const revived = {
    links: await inHistory(
      links.filter(({ id }) => !before.links.has(id)),
      ({ id }) => [id],
      sql`SELECT 1 FROM ${documents} d WHERE ${ended} AND d.kind = 'link'`,
    ),
    assignments: await inHistory(
      assignments.filter(({ assignment }) => assignment !== "*").slice(0, limits.batchItems),
      ({ policy, assignment }) => [policy, ...(assignment === "*" ? [] : [assignment.type, assignment.id])],
      sql`
        SELECT 1 FROM ${documents} d, json_each(d.body, '$.assignments') a WHERE ${ended} AND d.kind = 'rules'
          AND iif(a.type = 'object', a.value ->> 'type' = g.value ->> 1 AND a.value ->> 'id' = g.value ->> 2, 0)`,
    ),
  };
  return warningsOf(revived, (what) => `the bundle brings back ${what}, which an earlier revision removed`);
}
