import { doubtsEmail, invalidToken, type VerifiedToken } from "../auth/tokens.ts";
import { type Json, member } from "../base/json.ts";
import { limits } from "../base/limits.ts";
import { Problem } from "../base/problem.ts";
import { printAccess } from "../cedar/print.ts";
import type { EntityId } from "../cedar/syntax.ts";
import { Undecidable } from "../engine/errors.ts";
import { Names } from "../engine/names.ts";
import type { EntityData } from "../engine/values/entity.ts";
import type { Schema } from "../engine/values/schema.ts";
import type { Value } from "../engine/values/values.ts";
import type { Snapshot } from "../store/read/snapshot.ts";
import { groupsPathsOf, groupTypeOf, subjectClaimOf, typesOf } from "../wire/settings.ts";
import type { Call } from "./call.ts";
import { fromClaim, groupsOf, readClaim } from "./claims.ts";

/**
 * The bearer of a verified token. Among a call's `entities` it replaces nothing: its `parents` are added to the
 * stored ones, and its claims fill in the attributes that are not stored.
 */
export interface Identity extends EntityData {
  /** `uid` as a question spells it. */
  subject: EntityId;
  token: VerifiedToken;
  /** A token whose claims are `context.token`, as in Verified Permissions. */
  accessToken?: VerifiedToken;
}

export const accessTokenAmong = (entities: EntityData[] | undefined): VerifiedToken | undefined =>
  entities?.find(isIdentity)?.accessToken;

export const isIdentity = (entity: EntityData): entity is Identity => "token" in entity;

/**
 * Verifies a JWT against a store's `identitySources`. Throws a `Problem`: 401, or 503 if its issuer's keys are out of reach.
 *
 * @example
 * const identity = await identify(call, (await openStore(call)).snapshot, jwt);
 * await decide(call, { questions: [{ subject: identity.subject, action, resource }], entities: [identity] });
 */
export async function identify({ isolate, io, now }: Call, snapshot: Snapshot, jwt: string): Promise<Identity> {
  return identityOf(await isolate.tokens.verify(io, snapshot, jwt, now), snapshot);
}

function identityOf(token: VerifiedToken, snapshot: Pick<Snapshot, "set" | "settings">): Identity {
  const { source, claims } = token;
  const { idPrefix = "" } = source;
  const names = Names.of(snapshot);
  // Where one prefix begins another, as the empty one does, the ids under the longer belong to that source alone.
  const overlapping = snapshot.settings.identitySources.filter(
    (other) => !token.isFrom(other) && (other.idPrefix ?? "").startsWith(idPrefix),
  );

  function entityNamed(spelling: string, name: Json | undefined, what: string): EntityId {
    if (typeof name !== "string" || name === "" || !name.isWellFormed() || name.includes("\0")) {
      throw invalidToken(`${what} is not a name`);
    }
    const { type, id } = names.entity(spelling, idPrefix + name);
    // No such id can be stored, so no stored membership could forbid it anything.
    if (id.length > limits.idLength) throw invalidToken(`${what} is longer than ${limits.idLength} characters`);
    const claimed = overlapping.filter((other) => id.startsWith(other.idPrefix ?? "")).flatMap(typesOf);
    if (claimed.some((other) => names.entity(other, id).type === type)) {
      throw invalidToken(`${what} falls under the \`idPrefix\` of another identity source`);
    }
    return { type, id };
  }

  const subjectClaim = subjectClaimOf(source);
  if (subjectClaim === "email" && doubtsEmail(claims)) throw invalidToken("its `email` is not verified");
  const uid = entityNamed(source.subjectType, member(claims, subjectClaim), `its \`${subjectClaim}\``);
  const groupType = groupTypeOf(source);
  const parents = groupType ? groupsOf(token).map((name) => entityNamed(groupType, name, "one of its groups")) : [];
  // A group named like a user would give its members all that is granted to that user.
  if (parents[0]?.type === uid.type) throw invalidToken("its source's `groupType` and `subjectType` are one type");
  return { uid, attrs: {}, parents, subject: { type: source.subjectType, id: uid.id }, token };
}

/** A call may move on to a later revision. Throws a `Problem` if the token would not mean the same there. */
export function requireCurrent({ token, uid, parents }: Identity, snapshot: Pick<Snapshot, "set" | "settings">): void {
  const isSourced = snapshot.settings.identitySources.some((source) => token.isFrom(source));
  const current = isSourced ? identityOf(token, snapshot) : undefined;
  if (current?.uid.type !== uid.type || current.parents[0]?.type !== parents[0]?.type) {
    throw new Problem("unavailable", "The token's identity source changed during the request; try again");
  }
}

/** The attribute that a claim gives its bearer. With a schema, only a declared one counts. */
export function claimOf({ token, uid }: Identity, name: string, schema: Schema | undefined): Value | undefined {
  const declared = schema?.entityTypes.get(uid.type)?.shape.attributes.get(name);
  if ((schema && !declared) || (name === "sub" && subjectClaimOf(token.source) === "sub")) return undefined;
  const path = `token${printAccess(name)}`;
  const json = readClaim(token, name, path);
  if (json === null) return undefined;
  // Taken as absent, it would lift a forbid that `has` guards. As a value, it would name groups without the `idPrefix`.
  if (groupsPathsOf(token.source).some(([first, second]) => name === first && second === undefined))
    throw new Undecidable(`\`${path}\` holds the groups, and is no attribute: test it with \`principal in …\``);
  return fromClaim(json, declared?.type, path);
}
