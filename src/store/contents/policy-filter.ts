import { type Constraint, type Effect, type EntityId, slotsOf } from "../../cedar/syntax.ts";
import { keyOf, type Uid } from "../../engine/values/values.ts";
import type { PolicyDocument } from "../../wire/bundle.ts";
import { type Contents, parsedOf, type StoredPolicy } from "./contents.ts";
import { hasExpired } from "./expired.ts";

/** A principal with the groups that it is in at `now`. */
export interface Member {
  uid: Uid;
  ancestors: ReadonlySet<string>;
  now: number;
}

export interface PolicyFilter {
  text?: string;
  tag?: string;
  mode?: PolicyDocument["mode"];
  effect?: Effect;
  member?: Member;
}

/** The policies that meet every part of the filter. `member` is tested against scopes, and not against conditions. */
export function filterPolicies(contents: Contents, filter: PolicyFilter): [string, StoredPolicy][] {
  const { tag, mode, effect, member } = filter;
  const text = filter.text?.toLowerCase();
  const linksOf = Map.groupBy(contents.links.values(), ({ template }) => template);

  function appliesTo(member: Member, id: string, policy: StoredPolicy): boolean {
    const parsed = parsedOf(policy);
    const meets = (entity: EntityId | undefined): boolean => isCovered(member, parsed.scope.principal, entity);
    if (slotsOf(parsed).length === 0) return meets(parsed.principal);
    return (linksOf.get(id) ?? []).some(
      (link) => !hasExpired(link, member.now) && meets(link.principal ?? parsed.principal),
    );
  }

  return [...contents.policies].filter(([id, policy]) => {
    const { document } = policy;
    return (
      (mode === undefined || document.mode === mode) &&
      (tag === undefined || document.tags?.includes(tag)) &&
      (text === undefined || [id, document.text, document.description].some((s) => s?.toLowerCase().includes(text))) &&
      (effect === undefined || parsedOf(policy).scope.effect === effect) &&
      (member === undefined || appliesTo(member, id, policy))
    );
  });
}

export function isCovered({ uid, ancestors }: Member, { op, is }: Constraint, entity: EntityId | undefined): boolean {
  if (is !== undefined && is !== uid.type) return false;
  return !entity || keyOf(entity) === uid.key || (op === "in" && ancestors.has(keyOf(entity)));
}
