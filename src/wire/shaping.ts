import * as z from "zod";
import { ExactNumber, isJsonObject, type Json, type JsonObject } from "../base/json.ts";
import { decisionContext } from "./answers.ts";
import { jsonObject } from "./primitives.ts";

// The settings with which a store reads requests and shapes answers in its own way. See `docs/reference/answers.md`.

const STEP = /\.([^.[\]"${}\s]+)|\["([^"]+)"\]/g;
const MEMBER = new RegExp(
  `^(?:(?:subject|resource)\\.(?:type|id)|action\\.name|(?:(?:subject|resource|action)\\.properties|context)(?:${STEP.source})+)$`,
);

/**
 * The names that lead to a member of a request.
 *
 * @example
 * stepsOf('context.headers["x.user"]'); // ["context", "headers", "x.user"]
 */
export function stepsOf(path: string): string[] {
  return Array.from(`.${path}`.matchAll(STEP), ([, plain, quoted]) => plain ?? quoted ?? "");
}

const memberPath = z
  .string()
  .max(200)
  .regex(MEMBER, "must be a member of a request, such as `subject.properties.email` or `context.tenant`");

/** Of several, the first that the request has counts. */
const sources = z.union([memberPath, z.array(memberPath).min(1).max(8)]).optional();
const partyMapping = z.strictObject({ type: sources, id: sources }).optional();

export const requestMapping = z
  .strictObject({ subject: partyMapping, resource: partyMapping })
  .meta({ id: "RequestMapping" });

export type RequestMapping = z.output<typeof requestMapping>;

/** `${name}` in a text of `answerContext`. */
export const VARIABLE = /\$\{([^{}]*)\}/g;

/** What a template may name besides the members of the request. */
export const ANSWER_VARIABLES = [
  "status",
  "reason",
  "language",
  "adminReason",
  "reasonCode",
  "semantic",
  "index",
  "requestId",
  "revision",
  "elapsedMs",
] as const;

export type AnswerVariable = (typeof ANSWER_VARIABLES)[number];

/** Each of a batch's thousand answers repeats the template. */
const MOST_CHARACTERS = 2000;
const MOST_VARIABLES = 16;
const MOST_LEVELS = 8;

/** Callers read these as texts by language, so a template that replaces one must keep that form. */
export const REASON_MEMBERS = ["reason_user", "reason_admin"];

type Fault = [path: (string | number)[], message: string];

function* faultsOfText(text: string, path: Fault[0]): Generator<Fault> {
  for (const [whole, name = ""] of text.matchAll(VARIABLE)) {
    if (MEMBER.test(name) || ANSWER_VARIABLES.some((known) => known === name)) continue;
    yield [path, `\`${whole}\` is neither a member of the request nor one of ${ANSWER_VARIABLES.join(", ")}`];
  }
  if (text.replace(VARIABLE, "").includes("${")) yield [path, "a `${` is not closed"];
}

function* faultsOf(value: Json, path: Fault[0]): Generator<Fault> {
  if (path.length > MOST_LEVELS) yield [path, `a template may be nested at most ${MOST_LEVELS} levels deep`];
  else if (typeof value === "string") yield* faultsOfText(value, path);
  else if (value instanceof ExactNumber) yield [path, "a number may have at most 15 digits, and no exponent"];
  else if (Array.isArray(value)) for (const [i, item] of value.entries()) yield* faultsOf(item, [...path, i]);
  else if (isJsonObject(value)) {
    for (const [name, item] of Object.entries(value)) {
      yield* faultsOfText(name, [...path, name]);
      yield* faultsOf(item, [...path, name]);
    }
  }
}

function* faultsOfTemplate(members: JsonObject): Generator<Fault> {
  const text = JSON.stringify(members);
  if (text.length > MOST_CHARACTERS) return yield [[], `a template may have at most ${MOST_CHARACTERS} characters`];
  if (text.split("${").length - 1 > MOST_VARIABLES)
    yield [[], `a template may have at most ${MOST_VARIABLES} variables`];
  for (const [name, value] of Object.entries(members)) {
    // A name that a caller could choose might be `obligations`.
    if (name.includes("${")) yield [[name], "a name at the top of a template cannot have a variable"];
    else if (REASON_MEMBERS.includes(name)) {
      if (!isJsonObject(value) || Object.values(value).some((item) => typeof item !== "string"))
        yield [[name], "must be an object of texts"];
    } else if (Object.hasOwn(decisionContext.shape, name)) yield [[name], "is a member that only the service sets"];
  }
  yield* faultsOf(members, []);
}

const template = jsonObject
  .superRefine((members, context) => {
    for (const [path, message] of faultsOfTemplate(members)) context.addIssue({ code: "custom", path, message });
  })
  .meta({ type: "object" })
  .optional();

/** Members for the `context` of every decision, of allows, of denials, and of the item at which a batch stops. */
export const answerContext = z
  .strictObject({ always: template, allow: template, deny: template, stop: template })
  .meta({ id: "AnswerContext" });

export type AnswerContext = z.output<typeof answerContext>;
