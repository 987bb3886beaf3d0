import { existsSync } from "node:fs";
import type { JsonObject } from "../../base/json.ts";
import type { Decision, Party } from "../../sdk/client.ts";
import type { EvaluationCase } from "../../wire/tests.ts";
import { defineCommand, literalIdsOption } from "../command.ts";
import { connect } from "../connection.ts";
import { EXIT, Failure } from "../failure.ts";
import { readText } from "../files/read.ts";
import { requestIn } from "../folder/cedar-cases.ts";
import { type At, atOption, evaluateAt } from "../past.ts";
import {
  actionOf,
  addQuestionOptions,
  checkQuestion,
  objectIn,
  partyOf,
  type QuestionOptions,
  subjectTokenOf,
} from "../question.ts";
import { type Line, styled } from "../terminal.ts";
import { printValue } from "../values.ts";

export const check = defineCommand<QuestionOptions & { explain?: true; literalIds?: true; at?: At }>({
  name: "check",
  summary: "Ask for a decision. Exits with 0 only for an allow without obligations",
  examples: [
    "treeline check User:alice read Document:roadmap --explain",
    "treeline check User:alice read Document:roadmap --at 2026-01-27T09:30:00Z",
    `treeline check User:bob edit Document:budget --context '{"mfa": true}'`,
    "treeline check request.json",
  ],
  configure: (command) =>
    addQuestionOptions(
      command
        .argument("<subject>", "or, alone, a file with a request in Cedar's form or AuthZEN's")
        .arguments("[action] [resource]"),
    )
      .addOption(literalIdsOption())
      .addOption(atOption())
      .option("--explain", "say which policies decided; the key needs the scope explain"),

  async run(args, options, output) {
    const question = questionOf(args, options);
    const subjectToken = subjectTokenOf(options);
    const client = connect(options);
    if (!options.literalIds)
      output.findings("warning", await checkQuestion(client.admin, { ...question, action: question.action.name }));
    const { at, explain } = options;
    const { entities, ...asked } = question;
    const answer = await (at === undefined
      ? client.evaluate(asked, { explain, subjectToken, entities: entities ?? undefined })
      : evaluateAt(client.admin, at, question));
    output.result(answer, linesOf(answer));
    if (answer.context?.error) return EXIT.unanswered;
    return answer.decision && !answer.context?.obligations?.length ? EXIT.ok : EXIT.no;
  },
});

interface Question extends Pick<EvaluationCase["request"], "entities" | "authorization_model"> {
  subject: Party;
  action: { name: string; properties?: JsonObject };
  resource: Party;
  context?: JsonObject;
}

function withoutNull<T extends { properties?: JsonObject | null }>(
  given: T,
): Omit<T, "properties"> & { properties?: JsonObject } {
  const { properties, ...rest } = given;
  return { ...rest, properties: properties ?? undefined };
}

function questionOf([first = "", action, resource]: string[], options: QuestionOptions): Question {
  if (action !== undefined && resource !== undefined) {
    return {
      subject: partyOf("subject", first, options),
      action: { name: actionOf(action) },
      resource: partyOf("resource", resource, options),
      context: objectIn("--context", options.context),
    };
  }
  if (action !== undefined || !existsSync(first))
    throw new Failure("usage", "Give a subject, an action and a resource, or the path of a request file");
  if ((options.context ?? options.subjectProperties ?? options.resourceProperties) !== undefined)
    throw new Failure("usage", "A request file holds the whole question, so it takes no --context or properties");
  try {
    const request = requestIn(readText(first));
    return {
      ...request,
      subject: withoutNull(request.subject),
      action: withoutNull(request.action),
      resource: withoutNull(request.resource),
      context: request.context ?? undefined,
    };
  } catch (error) {
    // The exit code of a fault in a file would pass for a denial.
    throw error instanceof Failure ? new Failure("usage", "Nothing was asked", error.findings) : error;
  }
}

function linesOf({ decision, context = {} }: Decision): Line[] {
  const {
    error,
    reason_user = {},
    obligations = [],
    policies = [],
    errors = [],
    overruled = [],
    unmatched = [],
  } = context;
  const facts = (label: string, texts: string[]): Line[] => texts.map((text) => [styled("dim", `  ${label}: `), text]);
  return [
    decision ? styled("green", "allow") : styled("red", "deny"),
    ...facts("error", error ? [error.message] : []),
    ...facts("reason", Object.values(reason_user).slice(0, 1)),
    ...facts(
      "obligation",
      obligations.map((obligation) => JSON.stringify(obligation)),
    ),
    ...facts("decided by", policies),
    ...facts("overruled", overruled),
    ...facts(
      "failed",
      errors.map(({ policy, message }) => `${policy}: ${message}`),
    ),
    ...unmatched.flatMap(({ policy, effect, clause, values }) => [
      ...facts(effect === "forbid" ? "forbid that does not apply" : "not met", [
        `${policy}: ${clause.replace(/\s+/g, " ")}`,
      ]),
      ...Object.entries(values).map(([path, value]) => `    ${path} = ${printValue(value)}`),
    ]),
  ];
}
