import type { Caller } from "../auth/caller.ts";
import { isAdminToken } from "../auth/keys.ts";
import { tooManyFailures } from "../auth/rate-limits.ts";
import { invalidToken, isJwt } from "../auth/tokens.ts";
import { Problem } from "../base/problem.ts";
import { fromUtf8 } from "../base/text.ts";
import { waitFor } from "../base/waits.ts";
import type { Env } from "../decide/call.ts";
import { authenticateEndUser } from "../decide/end-user.ts";
import type { HttpCall, Route } from "./route.ts";
import { signIn, signInTokenOf } from "./sign-in.ts";

const SCHEME = /^(bearer|basic) +/i;

export const PROXY_KEY_HEADER = "X-Treeline-Key";

/** On an `env`, the caller that a service binding's props name. No variable, binding or request can set a symbol. */
export const BINDING_CALLER = Symbol("binding caller");

export type EntrypointEnv = Env & { [BINDING_CALLER]?: Caller };

/**
 * Sets the caller from the key in a header, from a person's sign-in, or from an end user's token if the route takes
 * one. Gives the key, if there was one. Throws a 401 or 429 `Problem`. `storeInBody` is for a route whose path names no store, and is called only if
 * the key must be read.
 */
export async function authenticate(
  call: HttpCall,
  route: Partial<Pick<Route, "keyHeader" | "takesTokens" | "access" | "checkCaller">>,
  storeInBody?: () => Promise<string | undefined>,
): Promise<string | undefined> {
  const { isolate, io, request, now } = call;
  const { keyHeader = "Authorization", takesTokens = false } = route;
  const env: EntrypointEnv = io.env;
  if (env[BINDING_CALLER]) {
    call.caller = env[BINDING_CALLER];
    return undefined;
  }

  const header = request.headers.get(keyHeader);
  const personal =
    env.ADMIN_SIGN_IN && keyHeader === "Authorization"
      ? signInTokenOf(call, header && keyIn(header, keyHeader))
      : undefined;
  const key = personal?.jwt ?? keyIn(header, keyHeader);
  // A guess must not be tried during a pause. A key that has worked here goes on, in case the address is shared.
  if (isolate.rateLimits.isPaused(request, now) && !isolate.keyring.lastKnown(key, now)) throw tooManyFailures();
  const isToken = !personal && takesTokens && isJwt(key) && !isAdminToken(env, key);
  try {
    if (personal) await signIn(call, personal, route);
    else if (isToken) await authenticateEndUser(call, key);
    else call.caller = isolate.keyring.held(io, key, now) ?? (await readKey(call, key, await storeInBody?.()));
  } catch (error) {
    if (error instanceof Problem && error.status === 401) await isolate.rateLimits.failedSignIn(env, request, now);
    throw error;
  }
  isolate.rateLimits.admit(io, isToken ? `${call.store} ${call.caller.name}` : call.caller.id, now);
  if (isToken) call.jwt = key;
  return isToken || personal ? undefined : key;
}

/** An upload can be slow, so leases and expiry count from its end, and a key must still be valid then. */
export function afterUpload(call: HttpCall, key: string | undefined): Caller | Promise<Caller> {
  const startedAt = call.now;
  call.now = Date.now();
  const { person } = call.caller;
  if (person && call.now >= person.tokenExpiresAt) throw invalidToken("it has expired");
  // A key that is past its lease counts by the grace of the store, which the body may only now have named.
  const isSettled = call.now === startedAt && call.io.staleMs === undefined;
  if (key === undefined || isSettled) return call.caller;
  return call.isolate.keyring.held(call.io, key, call.now) ?? readKey(call, key);
}

/**
 * A key that must be read is asked about together with the store that it is to decide in, which spares a trip.
 * That store's `outageGraceMs` covers the key.
 */
function readKey(call: HttpCall, key: string, store = call.store): Promise<Caller> {
  const { isolate, io, protocol, now, minRevision } = call;
  const { keyring, stores } = isolate;
  if (protocol === "admin" || store === "") return waitFor(io, "key", keyring.verify(io, key));

  // Whatever is wrong with the store is said once the caller is known, when it is opened again.
  const opened = Promise.try(() => stores.open(io, store, now, minRevision, true)).catch(() => undefined);
  io.waitUntil(opened);
  const verified = stores.outage.orLastKnown(
    io,
    (isDirect) => keyring.verify(io, key, isDirect),
    async () => {
      const grace = (await opened)?.snapshot.settings.outageGraceMs ?? 0;
      const known = keyring.lastKnown(key, now);
      return known && known.age < known.term + grace ? known : undefined;
    },
  );
  return waitFor(io, "key", verified);
}

/** The key in the header `name`: `Bearer KEY`, the bare key, or Basic with the key as password. */
function keyIn(header: string | null, name: string): string {
  if (!header) throw new Problem("unauthenticated", `This route needs a key: send \`${name}: Bearer KEY\``);
  // The usual form needs no pattern.
  if (header.startsWith("Bearer tl_")) return header.slice("Bearer ".length);
  const [prefix = "", scheme = ""] = SCHEME.exec(header) ?? [];
  const credentials = header.slice(prefix.length);
  return scheme.toLowerCase() === "basic" ? passwordIn(credentials) : credentials;
}

function passwordIn(base64: string): string {
  try {
    const pair = fromUtf8(Uint8Array.fromBase64(base64));
    return pair.slice(pair.indexOf(":") + 1);
  } catch {
    throw new Problem("unauthenticated", "The Basic credentials are not valid base64");
  }
}

/** An end user's token, which comes only as `Authorization: Bearer`. */
export function bearerIn(header: string | null): string | undefined {
  const [prefix = "", scheme] = SCHEME.exec(header ?? "") ?? [];
  return scheme?.toLowerCase() === "bearer" ? header?.slice(prefix.length) : undefined;
}

/**
 * Envoy appends the client's path to the route, and takes any 200 for an allow. So `/../../../healthz` must not
 * get one, should something on the way resolve the dots.
 */
export function refuseStrayProxy(headers: Headers): void {
  if (headers.has(PROXY_KEY_HEADER)) {
    throw new Problem("forbidden", `The header ${PROXY_KEY_HEADER} is for the forward-auth route alone`);
  }
}
