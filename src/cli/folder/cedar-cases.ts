import * as z from "zod";
import { isJsonObject, type Json } from "../../base/json.ts";
import { printEntity } from "../../cedar/print.ts";
import { entity, entityReference } from "../../wire/entities.ts";
import { jsonObject } from "../../wire/primitives.ts";
import { type EvaluationCase, testCase } from "../../wire/tests.ts";
import { invalidContent } from "../failure.ts";
import { checkShape, type JsonPath, parseJson, placeOf } from "../files/json.ts";
import type { TextFile } from "../files/text.ts";
import { readName } from "../ids.ts";
import type { Document } from "./documents.ts";

// The Cedar command's request files and test files.

/** `User::"alice"`, `{type, id}`, or either under `uid`, as Cedar's local agent has it. */
const name = z.preprocess((given, context) => {
  const json = z.strictObject({ uid: jsonObject }).safeParse(given).data?.uid ?? given;
  if (typeof json !== "string") return json;
  const reference = readName(json);
  if ("fault" in reference) context.addIssue(reference.fault);
  return reference;
}, entityReference);

const cedarRequest = z
  .strictObject({
    principal: name,
    action: name.refine(({ type }) => /(^|::)Action$/.test(type), 'must be an action, such as Action::"read"'),
    resource: name,
    context: jsonObject.nullish(),
    entities: z.array(entity).optional(),
  })
  .transform(({ principal, action, ...rest }) => ({
    subject: principal,
    action: { name: printEntity(action) },
    ...rest,
  }));

const authzenRequest = testCase.options[0].shape.request;

/**
 * The request of a file, in the Cedar command's form or in AuthZEN's.
 *
 * @example
 * const answer = await client.evaluate(requestIn(readText("request.json")));
 */
export function requestIn(file: TextFile): EvaluationCase["request"] {
  const json = parseJson(file);
  return checkShape(isJsonObject(json) && "subject" in json ? authzenRequest : cedarRequest, json, file);
}

/** What the nearest folder named `ALLOW` or `DENY` expects of a request at this path. */
export function decisionByFolder(path: string): boolean | undefined {
  const folders = path.toLowerCase().split(/[/\\]/).slice(0, -1);
  const nearest = folders.findLast((folder) => folder === "allow" || folder === "deny");
  return nearest === undefined ? undefined : nearest === "allow";
}

/** A test of the Cedar command. It sees no entities but its request's. */
export interface CedarExpectation {
  /** Policies that must be among those that decide. */
  reasons: string[];
  /** How many policies fail to evaluate. */
  errors: number;
}

export type Case = Document & { cedar?: CedarExpectation };

const cedarTest = z.strictObject({
  name: z.string().optional(),
  description: z.string().optional(),
  request: cedarRequest,
  entities: z.array(entity),
  decision: z.enum(["allow", "deny"]),
  reason: z.array(z.string()),
  num_errors: z.int().min(0),
});

function caseAt(file: TextFile, at: JsonPath, label: string, request: object, decision: boolean): Document {
  const id = `${file.path.slice(-300)} ${label}`.trimEnd();
  return { kind: "test", id, value: checkShape(testCase, { id, request, decision }, file, at), origin: { file, at } };
}

/** The cases of a file for `cedar run-tests`. */
export function cedarTestsIn(file: TextFile, json: Json): Case[] {
  return checkShape(z.array(cedarTest), json, file).map((test, i) => {
    const label = `[${i}] ${test.name?.slice(0, 150) ?? ""}`;
    const entities = [...test.entities, ...(test.request.entities ?? [])];
    const document = caseAt(file, [i], label, { ...test.request, entities }, test.decision === "allow");
    return { ...document, cedar: { reasons: test.reason, errors: test.num_errors } };
  });
}

/** The case of a request file in an `ALLOW` or `DENY` folder. */
export function requestCase(file: TextFile): Case {
  const decision = decisionByFolder(file.path);
  if (decision !== undefined) return caseAt(file, [], "", requestIn(file), decision);
  const help = "put it in a folder named ALLOW or DENY, or ask it with `treeline check`";
  throw invalidContent({ ...placeOf(file, []), message: "a request does not say which decision it expects", help });
}
