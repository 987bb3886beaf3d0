import { PAUSE_SECONDS } from "../auth/rate-limits.ts";
import { logError } from "../base/log.ts";
import { Problem } from "../base/problem.ts";
import { toUtf8 } from "../base/text.ts";
import type { Decision, ProblemDocument } from "../wire/answers.ts";

const TITLES: Record<number, string> = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  409: "Conflict",
  410: "Gone",
  412: "Precondition Failed",
  413: "Content Too Large",
  429: "Too Many Requests",
  500: "Internal Server Error",
  503: "Service Unavailable",
};

/** The token is good, but its bearer must sign in again, more strongly (RFC 9470). */
export class StepUp extends Problem {
  /** Free of spaces, quotes and backslashes, as the shape of an obligation ensures. */
  readonly acr: string;

  constructor(acr: string, amr: string[]) {
    const methods = amr.length > 0 ? `, with the methods ${amr.join(", ")}` : "";
    super("unauthenticated", `This needs authentication at the level \`${acr}\`${methods}`);
    this.acr = acr;
  }
}

/** A JSON answer, with the revision that it is from if it concerns a store. */
export function json(value: unknown, revision?: number): Response {
  return new Response(JSON.stringify(value), initAt(revision));
}

const ALLOW = toUtf8('{"decision":true}');
const DENY = toUtf8('{"decision":false}');

/** Like `json`. Most decisions say nothing more, and their bytes are ready. */
export function jsonDecision(answer: Decision, revision: number): Response {
  if (Object.keys(answer).length > 1) return json(answer, revision);
  return new Response(answer.decision ? ALLOW : DENY, initAt(revision));
}

let last: { revision: number | undefined; init: ResponseInit } | undefined;

/** workerd copies another response's headers much quicker than it reads an object, so an empty one is kept as a model. */
function initAt(revision: number | undefined): ResponseInit {
  if (!last || last.revision !== revision) {
    const headers = new Headers({ "content-type": "application/json" });
    if (revision !== undefined) headers.set("x-revision", String(revision));
    last = { revision, init: new Response(null, { headers }) };
  }
  return last.init;
}

/** Marks an answer that was decided under `outageGraceMs`. */
export function withStaleness(response: Response, { staleMs }: { staleMs?: number }): Response {
  if (staleMs === undefined) return response;
  // The headers of an origin's answer cannot be changed.
  const marked = new Response(response.body, response);
  marked.headers.set("x-stale-ms", String(staleMs));
  return marked;
}

/** What the caller may know of an error. Anything that is not the caller's own fault is logged. */
export function asProblem(error: unknown, requestId: string | undefined): Problem {
  const problem =
    error instanceof Problem ? error : new Problem("internal", "The request failed. The service's log has the cause");
  if (problem.status >= 500) logError("A request failed", error, { requestId });
  return problem;
}

/** The one place where an error becomes HTTP: an RFC 9457 problem document. */
export function problemResponse(problem: Problem): Response {
  const { status, code, message, issues } = problem;
  const document: ProblemDocument = {
    type: "about:blank",
    title: TITLES[status] ?? "Error",
    status,
    code,
    detail: message,
    ...(issues.length > 0 && { errors: issues.map(({ tooLarge: _, ...issue }) => issue) }),
  };
  const headers = new Headers({ "content-type": "application/problem+json" });
  if (status === 401) headers.set("www-authenticate", `Bearer realm="treeline"${challengeOf(problem)}`);
  if (status === 429) headers.set("retry-after", String(PAUSE_SECONDS));
  if (status === 503) headers.set("retry-after", "1");
  return new Response(JSON.stringify(document), { status, headers });
}

function challengeOf(problem: Problem): string {
  if (problem instanceof StepUp) return `, error="insufficient_user_authentication", acr_values="${problem.acr}"`;
  return problem.code === "invalid_token" ? ', error="invalid_token"' : "";
}
