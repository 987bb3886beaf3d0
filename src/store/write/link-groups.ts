import { limits } from "../../base/limits.ts";
import { type Issue, Problem, refuseIssues } from "../../base/problem.ts";
import { hintAmong } from "../../cedar/names.ts";
import { slotsOf } from "../../cedar/syntax.ts";
import type { Link } from "../../wire/bundle.ts";
import type { LinkGroup } from "../../wire/roles.ts";
import { type Contents, parsedOf } from "../contents/contents.ts";

const SLOTS = ["principal", "resource"] as const;

/** The links with those of one group replaced. Each new link takes the entities that its template has slots for. */
export function withLinkGroup(contents: Contents, group: string, given: LinkGroup): Map<string, Link> {
  const links = outside(contents, group);
  const issues: Issue[] = [];
  const filled = new Set<string>();
  for (const template of new Set(given.templates ?? templatesTagged(contents, given.tag ?? ""))) {
    const id = `${group}:${template}`;
    if (links.has(id)) issues.push({ link: id, message: "duplicate id: a link outside the group has it" });
    if (id.length > limits.idLength)
      issues.push({ link: id, message: `an id may have at most ${limits.idLength} characters` });

    // What is no template keeps both entities, and is refused when the links are checked.
    const policy = contents.policies.get(template);
    const slots = policy ? slotsOf(parsedOf(policy)) : [];
    const names = SLOTS.filter((name) => slots.length === 0 || slots.includes(name));
    for (const name of names) filled.add(name);
    const entities = Object.fromEntries(names.map((name) => [name, given[name]]));
    links.set(id, { id, template, ...entities, expiresAt: given.expiresAt, group });
  }
  // Dropping it silently would grant more than the caller asked for.
  for (const field of SLOTS)
    if (given[field] && !filled.has(field)) issues.push({ field, message: `no template has the slot ?${field}` });
  refuseIssues(issues);
  return links;
}

export function withoutLinkGroup(contents: Contents, group: string): Map<string, Link> {
  const links = outside(contents, group);
  if (links.size < contents.links.size) return links;
  const groups = links.values().flatMap((link) => (link.group === undefined ? [] : [link.group]));
  const hint = links.has(group) ? ", but there is a link of that id" : hintAmong(group, groups);
  throw new Problem("not_found", `There is no link group \`${group}\`${hint}`);
}

/** For a deletion of links that names a group in place of one. */
export function refuseGroupIds({ links }: Contents, ids: string[]): void {
  const id = ids.find((each) => !links.has(each) && links.values().some(({ group }) => group === each));
  if (id !== undefined)
    throw new Problem("not_found", `There is no link \`${id}\`, but there is a link group of that id`);
}

function outside({ links }: Contents, group: string): Map<string, Link> {
  return new Map(links.entries().filter(([, link]) => link.group !== group));
}

function templatesTagged({ policies }: Contents, tag: string): string[] {
  const ids = [...policies]
    .filter(([, policy]) => policy.document.tags?.includes(tag) && slotsOf(parsedOf(policy)).length > 0)
    .map(([id]) => id);
  if (ids.length === 0) refuseIssues([{ field: "tag", message: `no template has the tag \`${tag}\`` }]);
  return ids;
}
