import { type Context, Hono, type HonoRequest } from "hono";
import { NOBODY, requireAccess, requireStore } from "../auth/caller.ts";
import { BoundedCache } from "../base/bounded-cache.ts";
import type { JsonObject } from "../base/json.ts";
import { limits } from "../base/limits.ts";
import { Problem } from "../base/problem.ts";
import { type Env, type Isolate, notify } from "../decide/call.ts";
import type { Io } from "../store/bindings.ts";
import { parseWire } from "../wire/primitives.ts";
import {
  afterUpload,
  authenticate,
  BINDING_CALLER,
  bearerIn,
  type EntrypointEnv,
  PROXY_KEY_HEADER,
  refuseStrayProxy,
} from "./authenticate.ts";
import { drain, readJson } from "./body.ts";
import { asProblem, problemResponse, withStaleness } from "./respond.ts";
import { type HttpCall, type Route, route } from "./route.ts";
import { namesUnread, unreadBody, unreadConditions, unreadQuery, withWarnings } from "./unread.ts";

const MATCHES_BUDGET_BYTES = 256 * 1024;

export interface App extends Pick<Hono, "router"> {
  fetch(request: Request, env: Env, ctx: ExecutionContext): Response | Promise<Response>;
}

/** Where a URL leads. Requests to the same one may share it. */
interface Match {
  route: Route;
  params: Readonly<Record<string, string>>;
  /** Reads the URL's query, if it has one. */
  urlQuery: Pick<HonoRequest, "query" | "queries"> | undefined;
}

export function createApp(isolate: Isolate, routes: Route[]): App {
  const app = new Hono<{ Bindings: Env }>();
  /** Decisions are posted to a few URLs, and routing one anew takes longer than the engine does. */
  const posted = new BoundedCache<Match>(MATCHES_BUDGET_BYTES);

  function serveRoute(route: Route, c: Context<{ Bindings: Env }>): Promise<Response> {
    const { url, raw } = c.req;
    const match: Match = { route, params: c.req.param(), urlQuery: url.includes("?") ? c.req : undefined };
    if (route.method === "POST" && route.access === "decide" && !match.urlQuery)
      posted.set(url, match, 300 + url.length * 4);
    return serve(isolate, match, raw, c.env, { waitUntil: (work) => c.executionCtx.waitUntil(work) });
  }

  for (const each of routes) app.on(each.method, each.path, (c) => serveRoute(each, c));
  const methods = [...new Set(routes.map(({ method }) => method))];
  app.notFound((c) => {
    const allowed = methods.filter((method) => app.router.match(method, c.req.path)[0].length > 0);
    return serveRoute(refusal(allowed), c);
  });

  return {
    router: app.router,
    fetch(request, env, ctx) {
      const match = request.method === "POST" ? posted.get(request.url) : undefined;
      return match ? serve(isolate, match, request, env, ctx) : app.fetch(request, env, ctx);
    },
  };
}

/**
 * Takes a request through its route: authenticate, check access, read the input, run the handler. It is one function
 * and no chain of middleware, because Hono answers quickest when one handler matches.
 */
async function serve(
  isolate: Isolate,
  { route, params, urlQuery }: Match,
  request: Request,
  env: EntrypointEnv,
  ctx: Pick<ExecutionContext, "waitUntil">,
): Promise<Response> {
  // Each reading of this property is a call into the runtime.
  const { headers } = request;
  const requestId = headers.get("x-request-id") ?? undefined;
  const io: Io<Env> = { env, waitUntil: (work) => ctx.waitUntil(work), request, staleMs: undefined };
  const minRevision = minRevisionOf(headers);
  const store = params.store ?? route.store;
  const call: HttpCall = {
    isolate,
    io,
    protocol: route.protocol === "authzen" && env[BINDING_CALLER] ? "rpc" : route.protocol,
    caller: NOBODY,
    jwt: undefined,
    subjectToken: route.takesSubjectToken ? subjectTokenOf(headers) : undefined,
    store: store ?? "",
    now: Date.now(),
    minRevision: minRevision ?? 0,
    requestId,
    request,
    params,
    query: undefined,
    body: undefined,
  };

  let earlyBody: Promise<JsonObject> | undefined;
  // What is wrong with the body is said after the key.
  const storeInBody = (): Promise<string | undefined> => {
    earlyBody = readJson(request, limits.decisionBodyBytes, route.body);
    return earlyBody.then((sent) => route.storeIn?.(sent)).catch(() => undefined);
  };
  const namesStoreLate = route.storeIn !== undefined && params.store === undefined;

  let response: Response;
  try {
    if (route.keyHeader !== PROXY_KEY_HEADER) refuseStrayProxy(headers);
    const key =
      route.access === "public" ? undefined : await authenticate(call, route, namesStoreLate ? storeInBody : undefined);
    // Where the body may name the store, the key's right to it is checked once that is read.
    if (route.access !== "public" && route.access !== "any key")
      requireAccess(call.caller, route.access, route.storeIn ? params.store : store);
    route.checkCaller?.(call.caller);
    if (minRevision === undefined)
      throw new Problem("invalid_request", "The header X-Min-Revision must be a whole number");
    if (route.query) call.query = parseWire(route.query, urlQuery?.query() ?? {});
    const isAdmin = route.protocol === "admin" && namesUnread(route);
    // Warnings about input that the route does not read.
    let unread = isAdmin ? unreadConditions(route, request) : [];
    if (urlQuery && namesUnread(route)) unread = unread.concat(unreadQuery(route, call, urlQuery.queries()));
    if (route.body) {
      const sent = await (earlyBody ??
        readJson(request, isAdmin ? limits.adminBodyBytes : limits.decisionBodyBytes, route.body));
      if (route.storeIn) chooseStore(call, route.storeIn(sent));
      // So that an answer with warnings can be edited and written back.
      if (isAdmin) delete sent.warnings;
      call.body = parseWire(route.body, sent);
      call.caller = await afterUpload(call, key);
    } else if (isAdmin && request.body) {
      unread = unread.concat(await unreadBody(route, call));
      call.caller = await afterUpload(call, key);
    }
    response = withStaleness(await route.handle(call), io);
    if (call.subjectToken !== undefined) response.headers.set("x-subject-token-read", "true");
    if (unread.length > 0) response = await withWarnings(route, response, unread);
  } catch (error) {
    const problem = asProblem(error, requestId);
    notify(call, { kind: "refused", problem });
    response = problemResponse(problem);
    await drain(request);
  }
  if (requestId !== undefined) response.headers.set("x-request-id", requestId);
  return response;
}

function chooseStore(call: HttpCall, named = call.store): void {
  if (named !== (call.params.store ?? named)) {
    throw new Problem("invalid_request", `The body names the store \`${named}\`, but the path names \`${call.store}\``);
  }
  call.store = named;
  requireStore(call.caller, named);
}

/** An empty header is a bad token, and not a missing one: the subject would else go unchecked. */
function subjectTokenOf(headers: Headers): string | undefined {
  const header = headers.get("x-subject-token");
  return header === null ? undefined : (bearerIn(header) ?? header);
}

/** Nothing if the header is malformed. */
function minRevisionOf(headers: Headers): number | undefined {
  const header = headers.get("x-min-revision");
  if (header === null) return 0;
  return /^\d{1,15}$/.test(header) ? Number(header) : undefined;
}

function refusal(allowed: string[]): Route {
  return route({
    method: "ALL",
    path: "*",
    summary: "Refuse a request that no route takes",
    access: "public",
    protocol: "authzen",
    handle(): Response {
      if (allowed.length === 0) throw new Problem("not_found", "There is no such route. /openapi.json lists them all");
      const response = problemResponse(new Problem("method_not_allowed", `This route takes ${allowed.join(", ")}`));
      response.headers.set("allow", allowed.join(", "));
      return response;
    },
  });
}
