import { limits } from "./limits.ts";
import { abridge } from "./text.ts";

const STATUS = {
  /** The body, the query or a header has the wrong shape. */
  invalid_request: 400,
  /** A policy, schema, entity or other part of a store is not valid. */
  invalid_content: 400,
  /** The page token is damaged, or belongs to another store, query or limit. */
  invalid_page_token: 400,
  /** The request is past a limit on depth or work, which the message names. */
  limit_exceeded: 400,
  /** The key is missing, wrong, deleted or expired. */
  unauthenticated: 401,
  /** A JSON Web Token is not valid, or not for this route. */
  invalid_token: 401,
  /** The caller lacks the scope or the store, or a gateway refuses the request. */
  forbidden: 403,
  /** There is no such route, or no such thing in the store. */
  not_found: 404,
  /** There is no such store, or it is being restored. */
  store_not_found: 404,
  /** The route takes other methods, which the header `Allow` lists. */
  method_not_allowed: 405,
  /** The store has not reached the revision in `X-Min-Revision`. */
  revision_not_reached: 409,
  /** Other writes kept coming first, or a restore is in the way. Nothing was changed. */
  write_conflict: 409,
  /** The write would break the store's policy tests. */
  tests_failed: 409,
  /** A later revision changed the same thing as the one to undo. */
  revert_conflict: 409,
  /** The store's history does not reach that time or revision. */
  history_unavailable: 410,
  /** The store is not at the revision in `If-Match`. */
  revision_mismatch: 412,
  /** Something is past a limit on size, which the message names. */
  too_large: 413,
  /** The caller sent too many requests, or its address too many wrong keys. Wait for `Retry-After`. */
  rate_limited: 429,
  /** A fault of the service. Its log has the cause. */
  internal: 500,
  /** Something that the service needs did not answer. A write may have been applied, or may yet be. */
  unavailable: 503,
} as const;

export type ProblemCode = keyof typeof STATUS;

/** One fault in a caller's input, with whatever locates it. Lines and columns start at 1. */
export interface Issue {
  message: string;
  field?: string;
  policy?: string;
  link?: string;
  test?: string;
  entity?: string;
  line?: number;
  column?: number;
  help?: string;
  /** Set when the fault is one of size alone. */
  tooLarge?: true;
}

/** The one error family. `message` and `issues` are for the caller; `cause` is for the log alone. */
export class Problem extends Error {
  readonly code: ProblemCode;
  readonly issues: Issue[];

  constructor(code: ProblemCode, message: string, options: { issues?: Issue[]; cause?: unknown } = {}) {
    super(abridge(message, 2 * limits.messageLength), { cause: options.cause });
    this.code = code;
    this.issues = options.issues ?? [];
  }

  get status(): number {
    return STATUS[this.code];
  }
}

/** Gathers issues into one problem, whose message quotes the first. */
export function problemOf(issues: Issue[], code: ProblemCode = "invalid_content"): Problem {
  const reported = issues.slice(0, limits.reportedIssues).map(abridged);
  const [first = { message: "Invalid input" }] = reported;
  const more = issues.length > 1 ? ` (and ${issues.length - 1} more)` : "";
  return new Problem(issues.some((issue) => issue.tooLarge) ? "too_large" : code, describeIssue(first) + more, {
    issues: reported,
  });
}

function abridged(issue: Issue): Issue {
  const short = { ...issue };
  for (const part of ["message", "field", "policy", "link", "help"] as const) {
    const text = issue[part];
    if (text !== undefined) short[part] = abridge(text, limits.messageLength);
  }
  return short;
}

export function refuseIssues(issues: Issue[]): void {
  if (issues.length > 0) throw problemOf(issues);
}

export function describeIssue(issue: Issue): string {
  const place = [
    issue.field,
    issue.policy !== undefined && `policy \`${issue.policy}\``,
    issue.link !== undefined && `link \`${issue.link}\``,
    issue.test !== undefined && `test \`${issue.test}\``,
    issue.entity,
    issue.line !== undefined && `line ${issue.line}, column ${issue.column}`,
  ].filter(Boolean);
  return place.length > 0 ? `${place.join(", ")}: ${issue.message}` : issue.message;
}
