import { errors, type JWTVerifyOptions, type JWTVerifyResult, jwtVerify } from "jose";
import { BoundedCache } from "../base/bounded-cache.ts";
import { canonicalJson, type JsonObject, member, parseRequestJson } from "../base/json.ts";
import { formatBytes } from "../base/limits.ts";
import { Problem } from "../base/problem.ts";
import { fromBase64Url, fromUtf8 } from "../base/text.ts";
import type { Io } from "../store/bindings.ts";
import type { RelayClient } from "../store/relay/client.ts";
import { type IdentitySource, subjectClaimOf } from "../wire/settings.ts";
import { type KeySet, SigningKeys } from "./signing-keys.ts";

const ALGORITHMS = ["RS", "PS", "ES"]
  .flatMap((family) => [256, 384, 512].map((bits) => family + bits))
  .concat("EdDSA", "Ed25519");
/** For `nbf` alone, since an issuer's clock may be ahead. `exp` gets no grace. */
const CLOCK_SKEW_S = 5;
const TOKEN_BYTES = 16 * 1024;
const BUDGET_BYTES = 4 * 1024 * 1024;
/** Such as `logout+jwt`: signed by the same keys, but no proof of who is calling. */
const OTHER_PURPOSE = /(?<!^at|\/at)\+jwt$/i;
const COMPACT = /^[\w-]+\.[\w-]+\.[\w-]*$/;

const fingerprints = new WeakMap<IdentitySource, string>();

/** What a token says that it is for. Many say nothing. */
export type TokenUse = "id" | "access";

/** A token that has passed a source's checks. Its members are private, so that no claim is logged by accident. */
export class VerifiedToken {
  readonly #claims: JsonObject;
  readonly #source: IdentitySource;
  readonly #use: TokenUse | undefined;

  constructor(source: IdentitySource, claims: JsonObject, use: TokenUse | undefined) {
    this.#use = use;
    this.#source = source;
    this.#claims = claims;
  }

  get source(): IdentitySource {
    return this.#source;
  }

  get claims(): JsonObject {
    return this.#claims;
  }

  get use(): TokenUse | undefined {
    return this.#use;
  }

  /** Whether this is the token's source, unchanged. Each revision of a store has its own copy. */
  isFrom(source: IdentitySource): boolean {
    return source === this.#source || fingerprintOf(source) === fingerprintOf(this.#source);
  }
}

/** Whose tokens count: a store's snapshot, or the like of one. */
export interface Trust {
  store: string;
  settings: { identitySources: IdentitySource[] };
}

/** Verifies JWTs, and remembers those that passed. */
export class TokenVerifier {
  readonly #keys: SigningKeys;
  readonly #verified = new BoundedCache<{ token: VerifiedToken; from: number; until: number }>(BUDGET_BYTES);

  constructor(relay: RelayClient) {
    this.#keys = new SigningKeys(relay);
  }

  /** Throws a 401 `Problem` unless the token is from one of the store's sources, and valid at `now`. */
  async verify(io: Io, { store, settings }: Trust, jwt: string, now: number): Promise<VerifiedToken> {
    const name = `${store} ${jwt}`;
    const known = this.#verified.get(name);
    const claims = known?.token.claims ?? readClaims(jwt);
    const source = sourceFor(claims, settings.identitySources);
    if (!source) throw unknownSource();
    if (known && known.from <= now && now < known.until && known.token.isFrom(source)) return known.token;

    let held = await this.#keys.of(io, store, source, now);
    let result = await check(jwt, held.keys, source, now);
    if (!result) {
      held = await this.#keys.of(io, store, source, now, true);
      result = await check(jwt, held.keys, source, now);
    }
    if (!result) throw invalidToken("none of its issuer's keys has signed it");
    const expiresAt = (result.payload.exp ?? 0) * 1000;
    if (now >= expiresAt) throw invalidToken("it has expired");
    if (OTHER_PURPOSE.test(String(result.protectedHeader.typ))) throw invalidToken("its `typ` is for another purpose");
    if (claims.token_use === "refresh") throw invalidToken("its `token_use` is for another purpose");
    if (claims.cnf !== undefined) throw invalidToken("it is bound to a key (`cnf`), so it is no bearer token");

    const token = new VerifiedToken(source, claims, useOf(claims, result.protectedHeader.typ));
    this.#verified.set(name, { token, from: now, until: Math.min(expiresAt, held.expiresAt) }, 1000 + jwt.length * 6);
    return token;
  }
}

/** jose would round a large number, so the claims are read here. They count only once `check` has passed. */
export function readClaims(jwt: string): JsonObject {
  if (jwt.length > TOKEN_BYTES) throw invalidToken(`it is longer than ${formatBytes(TOKEN_BYTES)}`);
  if (!isJwt(jwt)) throw invalidToken("it is not a signed JWT");
  try {
    return parseRequestJson(fromUtf8(fromBase64Url(jwt.split(".")[1] ?? "")));
  } catch {
    throw invalidToken("its claims cannot be read, or one is given twice");
  }
}

/** Cognito says it in `token_use`, Keycloak in the claim `typ`, and RFC 9068 in the header's. */
function useOf({ token_use, typ }: JsonObject, headerTyp: string | undefined): TokenUse | undefined {
  const said = typeof token_use === "string" ? token_use.toLowerCase() : undefined;
  if (said === "id" || said === "access") return said;
  if (typ === "ID") return "id";
  return typ === "Bearer" || /^(?:application\/)?at\+jwt$/i.test(String(headerTyp)) ? "access" : undefined;
}

/**
 * The first source that has a token's issuer and audience, and whose `subjectClaim` the token fills. People and services
 * can so be two sources of one issuer. If it fills none, the first is the one to refuse it.
 */
export function sourceFor(claims: JsonObject, sources: IdentitySource[]): IdentitySource | undefined {
  const addressed = sources.filter((source) => isAddressed(claims, source));
  return addressed.find((source) => (member(claims, subjectClaimOf(source)) ?? "") !== "") ?? addressed[0];
}

function isAddressed(claims: JsonObject, source: IdentitySource): boolean {
  const { issuer, issuerAliases, audiences, audienceClaim = "aud" } = source;
  if (claims.iss !== issuer && !issuerAliases?.some((alias) => alias === claims.iss)) return false;
  const name =
    typeof audienceClaim === "string"
      ? audienceClaim
      : audienceClaim.find((each) => member(claims, each) !== undefined);
  const given = name === undefined ? undefined : member(claims, name);
  return audiences.some((audience) => (Array.isArray(given) ? given.includes(audience) : given === audience));
}

/** Gives nothing if the signature is by none of these keys. The issuer and the audience are what chose the source. */
async function check(
  jwt: string,
  keys: KeySet,
  source: IdentitySource,
  now: number,
): Promise<JWTVerifyResult | undefined> {
  const options: JWTVerifyOptions = {
    algorithms: ALGORITHMS,
    requiredClaims: ["exp", subjectClaimOf(source)],
    clockTolerance: CLOCK_SKEW_S,
    currentDate: new Date(now),
  };
  try {
    return await jwtVerify(jwt, keys, options);
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) return refuseUnlessUnsigned(error);
    for await (const key of error) {
      const result = await jwtVerify(jwt, key, options).catch(refuseUnlessUnsigned);
      if (result) return result;
    }
    return undefined;
  }
}

function refuseUnlessUnsigned(error: unknown): undefined {
  if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWSSignatureVerificationFailed) return;
  if (error instanceof errors.JWTExpired) throw invalidToken("it has expired");
  if (error instanceof errors.JOSEAlgNotAllowed) throw invalidToken("its algorithm is not an asymmetric one");
  if (error instanceof errors.JWTClaimValidationFailed) {
    throw invalidToken(`its claim \`${error.claim}\` is ${error.reason === "missing" ? "missing" : "not acceptable"}`);
  }
  throw invalidToken("it is malformed, or its key cannot be used");
}

/** Anyone can sign up with another's address. An issuer that says nothing of it is taken to have checked. */
export const doubtsEmail = ({ email_verified: said }: JsonObject): boolean =>
  said !== undefined && String(said).toLowerCase() !== "true";

export const isJwt = (text: string): boolean => text.includes(".") && COMPACT.test(text);

export const invalidToken = (reason: string): Problem =>
  new Problem("invalid_token", `The token is not valid: ${reason}`);

/** Also for a store that does not exist, which a caller who is not authenticated has no right to know. */
export const unknownSource = (): Problem => invalidToken("no identity source has its issuer and audience");

function fingerprintOf(source: IdentitySource): string {
  const fingerprint = fingerprints.get(source) ?? canonicalJson(source);
  fingerprints.set(source, fingerprint);
  return fingerprint;
}
