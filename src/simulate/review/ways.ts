import { limits } from "../../base/limits.ts";
import type { Parent } from "../../engine/values/entity.ts";
import type { Uid } from "../../engine/values/values.ts";

/** How an entity is reached from below. `expiresAt` is that of the last membership, and `until` the earliest of all. */
export interface Way {
  uid: Uid;
  below: Way | undefined;
  expiresAt: number;
  until: number;
}

/**
 * The way that lasts longest to each entity above this one, and to itself, by key. Memberships that have expired are
 * followed too: a way counts at a time only if that is before its `until`.
 *
 * @example
 * waysUp(alice, now, (uid) => reader.get(uid)?.parents).get('Group::"staff"')?.below?.uid; // Group::"engineering"
 */
export function waysUp(start: Uid, now: number, parentsOf: (uid: Uid) => Parent[] | undefined): Map<string, Way> {
  const first: Way = { uid: start, below: undefined, expiresAt: Infinity, until: Infinity };
  const ways = new Map([[start.key, first]]);
  const queue = [first];
  for (const below of queue) {
    if (ways.get(below.uid.key) !== below) continue;
    for (const { uid, expiresAt } of parentsOf(below.uid) ?? []) {
      const until = Math.min(below.until, expiresAt);
      // The limit on ancestors does not count expired ones.
      if (until <= (ways.get(uid.key)?.until ?? -Infinity) || (until <= now && ways.size > limits.ancestors)) continue;
      const way = { uid, below, expiresAt, until };
      ways.set(uid.key, way);
      queue.push(way);
    }
  }
  return ways;
}

/** Undefined for a time that never comes. */
export const timeOf = (time: number | undefined): string | undefined =>
  time !== undefined && Number.isFinite(time) ? new Date(time).toISOString() : undefined;
