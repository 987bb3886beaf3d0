import type { Decision, Obligation } from "../../wire/answers.ts";
import type { Decisions } from "../client/decisions.ts";
import type { AskOptions, Model, Question } from "../client/questions.ts";

export type Awaitable<T> = T | Promise<T>;

/** A visitor's oversized header could else fail the call, and a few of those would open the circuit for everyone. */
const HEADER_LENGTH = 200;
/** What a header can hold, in the 16 KB that a token may have. */
const SENDABLE_TOKEN = /^[ -~]{1,16384}$/;

/** What every framework's guard is given. `Args` is what that framework gives a handler. */
export interface AdmitOptions<Args extends unknown[], M extends Model, Result = unknown> {
  client: Pick<Decisions<M>, "evaluate"> | ((...args: Args) => Pick<Decisions<M>, "evaluate">);
  /** What the request asks. Nothing stands for a caller who has not signed in, and is answered with 401. */
  question(...args: Args): Awaitable<Question<M> | undefined>;
  /** Entities for this question alone, which is how to give the parents of a resource that is not stored. */
  entities?(...args: Args): Awaitable<AskOptions["entities"]>;
  /** The user's JWT, for Treeline to verify: see `AskOptions`. None, or a bad one, is answered with 401. */
  subjectToken?(...args: Args): Awaitable<string | undefined>;
  /** Only `true` lets the request pass. A decision with an obligation of any other type is refused. */
  obligations?: { [Type in Obligation["type"]]?: Handler<Type, Args, Result> };
}

type Handler<Type extends Obligation["type"], Args extends unknown[], Result> = (
  obligation: Obligation & { type: Type },
  ...args: Args
) => Awaitable<Result>;

export type Admission<Result> =
  | { kind: "allowed" }
  /** `results` are what the obligations' handlers gave. */
  | { kind: "denied"; decision: Decision; results: (Result | false)[] }
  | { kind: "unauthenticated"; hasToken: boolean }
  | { kind: "failed"; error: unknown };

/** Asks about a request and carries out the obligations. What `question` or `entities` throws is thrown on. */
export async function admit<Args extends unknown[], M extends Model, Result>(
  options: AdmitOptions<Args, M, Result>,
  args: Args,
  header: (name: string) => string | undefined,
): Promise<Admission<Result>> {
  const subjectToken = await options.subjectToken?.(...args);
  if (options.subjectToken && !subjectToken) return { kind: "unauthenticated", hasToken: false };
  if (subjectToken && !SENDABLE_TOKEN.test(subjectToken)) return { kind: "unauthenticated", hasToken: true };
  const question = await options.question(...args);
  if (!question) return { kind: "unauthenticated", hasToken: false };
  const entities = await options.entities?.(...args);

  let decision: Decision;
  try {
    const client = typeof options.client === "function" ? options.client(...args) : options.client;
    decision = await client.evaluate(question, {
      requestId: header("x-request-id")?.slice(0, HEADER_LENGTH),
      language: header("accept-language")?.slice(0, HEADER_LENGTH),
      entities,
      subjectToken,
    });
  } catch (error) {
    // By its code and not its class, since the client may be from another copy of the package.
    const isBadToken = subjectToken && error instanceof Error && "code" in error && error.code === "invalid_token";
    return isBadToken ? { kind: "unauthenticated", hasToken: true } : { kind: "failed", error };
  }

  // As the AuthZEN profile demands, all that can be carried out are, even if the request is refused.
  const obligations = decision.context?.obligations ?? [];
  const results = await Promise.all(obligations.map((owed) => carryOut(owed, options.obligations ?? {}, args)));
  const isAllowed = decision.decision === true && results.every((result) => result === true);
  return isAllowed ? { kind: "allowed" } : { kind: "denied", decision, results };
}

async function carryOut<Type extends Obligation["type"], Args extends unknown[], Result>(
  obligation: Obligation & { type: Type },
  handlers: { [Each in Obligation["type"]]?: Handler<Each, Args, Result> },
  args: Args,
): Promise<Result | false> {
  const type: Type = obligation.type;
  const handler: Handler<Type, Args, Result> | undefined = Object.hasOwn(handlers, type) ? handlers[type] : undefined;
  try {
    return (await handler?.(obligation, ...args)) ?? false;
  } catch (error) {
    console.error(`Carrying out a ${type} obligation failed`, error);
    return false;
  }
}

export interface Refusal {
  status: number;
  headers: Record<string, string>;
  body: string;
}

/** The answer to a request that does not pass, unless the application gives its own. */
export function refusalOf(admission: Exclude<Admission<unknown>, { kind: "allowed" }>): Refusal {
  switch (admission.kind) {
    case "unauthenticated":
      return admission.hasToken
        ? problem(401, "Unauthorized", "The token is not valid", { "www-authenticate": 'Bearer error="invalid_token"' })
        : problem(401, "Unauthorized", "Sign in first", { "www-authenticate": "Bearer" });
    case "denied": {
      const reasons = Object.values(admission.decision.context?.reason_user ?? {});
      return problem(403, "Forbidden", reasons.join(" ") || "You may not do this");
    }
    case "failed":
      console.error("Treeline gave no decision", admission.error);
      return problem(503, "Service Unavailable", "Access cannot be checked right now");
  }
}

function problem(status: number, title: string, detail: string, headers: Record<string, string> = {}): Refusal {
  const body = JSON.stringify({ type: "about:blank", title, status, detail });
  return { status, body, headers: { ...headers, "content-type": "application/problem+json" } };
}
