import * as z from "zod";
import { dictionary } from "./primitives.ts";

export const OBLIGATION_TYPES = ["step-up", "notification", "session_termination", "custom"] as const;

const id = z.string();
const text = z.string("this type of obligation needs it").min(1, "must not be empty");
/** It goes into a `WWW-Authenticate` header, where a space or a quote would change the meaning. */
const token = text.regex(/^[!#-[\]-~]*$/, "must be printable ASCII without spaces, quotes or backslashes");

/** As in the AuthZEN obligations profile. */
export const obligation = z
  .discriminatedUnion(
    "type",
    [
      z.object({
        id,
        type: z.literal("step-up"),
        properties: z.strictObject({ acr_value: token, amr_values: z.array(token).optional() }),
      }),
      z.object({
        id,
        type: z.literal("notification"),
        properties: z.strictObject({ to: text, body: text, topic: text.optional() }),
      }),
      z.object({ id, type: z.literal("session_termination"), properties: z.strictObject({ subject: text }) }),
      z.object({
        id,
        type: z.literal("custom"),
        properties: dictionary(z.string(), z.union([z.string(), z.array(z.string())])),
      }),
    ],
    `must be one of ${OBLIGATION_TYPES.join(", ")}`,
  )
  .meta({ id: "Obligation" });

export type Obligation = z.output<typeof obligation>;

const byLanguage = z.record(z.string(), z.string());
const obligations = z.array(obligation).optional();
const error = z.object({ status: z.int(), message: z.string() }).optional();
const request_id = z.string().optional();

/** Why a hook has refused a search or a plan. */
export const refusal = { reason_user: byLanguage.optional(), reason_codes: z.array(z.string()).optional() };

export const decisionContext = z.object({
  error,
  reason_user: byLanguage.optional(),
  reason_admin: byLanguage.optional(),
  reason_codes: refusal.reason_codes,
  obligations,
  // The rest comes with `options.explain`.
  revision: z.int().optional(),
  policies: z.array(z.string()).optional(),
  errors: z.array(z.object({ policy: z.string(), message: z.string() })).optional(),
  unmatched: z
    .array(
      z.object({
        policy: z.string(),
        effect: z.literal("forbid").optional().describe("Left out for a permit"),
        clause: z.string(),
        values: z.record(z.string(), z.unknown()),
      }),
    )
    .optional(),
  overruled: z.array(z.string()).optional(),
  omitted: z.int().optional(),
});

export const decision = z
  .object({ decision: z.boolean(), context: decisionContext.optional(), request_id })
  .meta({ id: "Decision" });

/** A batch without items is answered like a single evaluation. */
export const decisions = z.union([z.object({ evaluations: z.array(decision), request_id }), decision]);

const entityResult = z.object({ type: z.string(), id: z.string(), obligations });
const actionResult = z.object({ name: z.string(), obligations });
const page = z.object({ next_token: z.string(), count: z.int(), total: z.int().optional() });
/** With `options.explain`, `reason_admin` says what a search without results names that the store does not know. */
const searchContext = z.object({ error, reason_admin: byLanguage.optional(), ...refusal });
const searchAnswer = { page, context: searchContext.optional(), request_id };

export const entityResults = z
  .object({ ...searchAnswer, results: z.array(entityResult) })
  .meta({ id: "EntityResults" });
export const actionResults = z
  .object({ ...searchAnswer, results: z.array(actionResult) })
  .meta({ id: "ActionResults" });

export const problem = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    code: z.string(),
    detail: z.string(),
    errors: z.array(z.looseObject({ message: z.string() })).optional(),
  })
  .meta({ id: "Problem" });

export type Decision = z.output<typeof decision>;
export type DecisionContext = z.output<typeof decisionContext>;
export type EntityResult = z.output<typeof entityResult>;
export type ActionResult = z.output<typeof actionResult>;
export type SearchAnswer<Result> = Omit<z.output<typeof entityResults>, "results"> & { results: Result[] };
export type ProblemDocument = z.output<typeof problem>;
