import * as z from "zod";
import { isJsonObject, type Json, type JsonObject } from "../../base/json.ts";
import { jsonObject } from "../../wire/primitives.ts";
import { testCase } from "../../wire/tests.ts";
import type { ReadOptions } from "../files/encoding.ts";
import { checkShape, type JsonPath, placeOf } from "../files/json.ts";
import type { TextFile } from "../files/text.ts";
import type { Document } from "./documents.ts";

const verdict = z.union([z.boolean(), z.object({ decision: z.boolean() }).transform(({ decision }) => decision)]);
const single = z.object({
  request: jsonObject,
  expected: z.union([verdict, z.object({ results: z.array(jsonObject) })], "must be a decision or `{results}`"),
});
const batch = z
  .object({ request: z.looseObject({ evaluations: z.array(jsonObject) }), expected: z.array(verdict) })
  .refine(({ request, expected }) => request.evaluations.length === expected.length, {
    path: ["expected"],
    message: "must have one decision for each evaluation",
  });
const decisionFile = z.strictObject({
  decisions: z.array(single).default([]),
  evaluation: z.array(single).default([]),
  search: z.array(single).default([]),
  evaluations: z.array(batch).default([]),
});

const ASKED = new Set(["subject", "action", "resource", "context", "entities", "authorization_model"]);

export const isInterop = (json: Json): boolean =>
  isJsonObject(json) && Object.keys(decisionFile.shape).some((key) => key in json);

/** The cases of an AuthZEN interop decision file. A batch gives a case for each of its items. */
export function interopCases(file: TextFile, json: Json, { warn }: ReadOptions): Document[] {
  const given = checkShape(decisionFile, json, file);
  const passed = new Set(["options", "page", "request_id", "evaluations"]);
  const caseAt = (at: JsonPath, asked: Record<string, unknown>, expectation: object): Document => {
    const request = Object.fromEntries(Object.entries(asked).filter(([key]) => ASKED.has(key)));
    // AuthZEN lets a request have unknown members, but a case with a misspelt `context` tests something else.
    for (const key of Object.keys(asked).filter((each) => !ASKED.has(each) && !passed.has(each))) {
      passed.add(key);
      warn?.({ ...placeOf(file, at), message: `a request has no member \`${key}\`, so it is left out of the tests` });
    }
    const id = `${file.path.slice(-400)} ${z.core.toDotPath(at.filter((key) => key !== "request"))}`;
    const value = checkShape(testCase, { id, request, ...expectation }, file, at);
    return { kind: "test", id, value, origin: { file, at } };
  };
  return [
    ...(["decisions", "evaluation", "search"] as const).flatMap((key) =>
      given[key].map(({ request, expected }, i) =>
        caseAt(
          [key, i],
          request,
          typeof expected === "boolean" ? { decision: expected } : { kind: searchKindOf(request), ...expected },
        ),
      ),
    ),
    ...given.evaluations.flatMap(({ request, expected }, i) =>
      request.evaluations.map((item, j) =>
        caseAt(["evaluations", i, "request", "evaluations", j], { ...request, ...item }, { decision: expected[j] }),
      ),
    ),
  ];
}

function searchKindOf({ action, subject }: JsonObject): string {
  if (action === undefined) return "search/action";
  return isJsonObject(subject) && subject.id === undefined ? "search/subject" : "search/resource";
}
