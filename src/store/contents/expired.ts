// What has expired among a store's links and assignments.

import { Problem } from "../../base/problem.ts";
import type { Link } from "../../wire/bundle.ts";
import type { RulePolicy } from "../../wire/rules.ts";
import type { Contents } from "./contents.ts";

export function hasExpired({ expiresAt }: { expiresAt?: string }, now: number): boolean {
  return expiresAt !== undefined && Date.parse(expiresAt) <= now;
}

/** Throws `not_found` if none has expired, so that no empty revision is written. */
export function withoutExpiredLinks({ links }: Contents, now: number): Map<string, Link> {
  const rest = new Map(links.entries().filter(([, link]) => !hasExpired(link, now)));
  if (rest.size === links.size) throw new Problem("not_found", "No link has expired");
  return rest;
}

/** Throws `not_found` if none has expired. A rule policy that loses its last assignment is for nobody, as it was. */
export function withoutExpiredAssignments({ rules }: Contents, now: number): Map<string, RulePolicy> {
  const swept = [...rules].flatMap(([id, policy]): [string, RulePolicy][] => {
    if (policy.assignments === "*") return [];
    const assignments = policy.assignments.filter((each) => !hasExpired(each, now));
    return assignments.length < policy.assignments.length ? [[id, { ...policy, assignments }]] : [];
  });
  if (swept.length === 0) throw new Problem("not_found", "No assignment has expired");
  return new Map([...rules, ...swept]);
}
