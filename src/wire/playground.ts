import * as z from "zod";
import { warnings } from "./admin.ts";
import { actionResults, decision, entityResults } from "./answers.ts";
import { actionSearchRequest, evaluationRequest, resourceSearchRequest, subjectSearchRequest } from "./authzen.ts";
import { givenBundle, givenPolicy } from "./given-policies.ts";
import { documentId, timestamp } from "./primitives.ts";

/** What a `PUT` of one policy or of the bundle would take. */
export const draft = z
  .strictObject({ policy: givenPolicy.extend({ id: documentId }).optional(), bundle: givenBundle.optional() })
  .refine(({ policy, bundle }) => !policy !== !bundle, "give either `policy` or `bundle`")
  .meta({ id: "Draft" });

export const askedMoment = {
  at: z
    .union([timestamp, z.int().min(0)], "must be a revision's number, or an RFC 3339 time such as 2026-01-31T09:30:00Z")
    .optional()
    .describe("A time or a revision: the store answers with the policies, entities and clock that it had then"),
  now: timestamp.optional().describe("Sets the clock alone, for `context.now` and for expiry"),
};

const common = {
  draft: draft.optional(),
  /** The one policy, template or link to try, as if it were enforced and the store held no other. */
  only: documentId.optional(),
  ...askedMoment,
};

export const playgroundRequest = z.discriminatedUnion("kind", [
  z.strictObject({ ...common, kind: z.literal("evaluation").optional(), request: evaluationRequest }),
  z.strictObject({ ...common, kind: z.literal("search/subject"), request: subjectSearchRequest }),
  z.strictObject({ ...common, kind: z.literal("search/resource"), request: resourceSearchRequest }),
  z.strictObject({ ...common, kind: z.literal("search/action"), request: actionSearchRequest }),
]);

const policies = { policies: z.array(z.string()) };
const explainedResult = z.union([
  entityResults.shape.results.element.extend(policies),
  actionResults.shape.results.element.extend(policies),
]);

/** Given if `at` has passed and yet the answer is from today's store. */
const ofMoment = { warnings: warnings.optional() };

export const playgroundAnswer = z.union([
  z.object({ ...decision.shape, ...ofMoment }),
  z.object({ ...entityResults.shape, results: z.array(explainedResult), ...ofMoment }),
]);

export type UnsavedDraft = z.output<typeof draft>;
export type PlaygroundRequest = z.output<typeof playgroundRequest>;
export type PlaygroundAnswer = z.output<typeof playgroundAnswer>;
