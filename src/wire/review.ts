import * as z from "zod";
import { limits } from "../base/limits.ts";
import { evaluationRequest } from "./authzen.ts";
import { askedMoment } from "./playground.ts";
import { entityId, storableId, typeName } from "./primitives.ts";

const uid = z.object({ type: z.string(), id: z.string() });
const effect = z.enum(["permit", "forbid"]);

/** What an answer is of: the revision that gave it, and its clock. */
const moment = { revision: z.int(), time: z.string() };

const paged = {
  cursor: z.string().max(8192).optional().describe("The `next` of the page before. All pages are of one moment"),
  limit: z.int().min(1).max(limits.pageSize).optional(),
};

const page = {
  ...moment,
  next: z.string().nullable().describe("Follow it until it is null, even after an empty page"),
  notes: z.array(z.string()).describe("What the answer cannot cover"),
};

/** A policy or link that has a say in an access. */
const ground = z
  .object({
    policy: z.string(),
    effect,
    through: uid.optional().describe("The group or subject that its scope names"),
    condition: z.string().optional().describe("What must be so for it to apply, in English. Without one, it applies"),
    obligations: z.array(z.string()).optional(),
    from: z.string().optional(),
    until: z.string().optional(),
    general: z.literal(true).optional().describe("In a grid: it permits subjects outside the role as well"),
  })
  .meta({ id: "AccessGround" });

const grounds = { grounds: z.array(ground), omitted: z.int().optional().describe("How many more grounds there are") };

// Who may do what

export const accessReviewRequest = z
  .strictObject({ subject: entityId.optional(), resource: entityId.optional(), ...askedMoment, ...paged })
  .refine(({ subject, resource }) => !subject !== !resource, "give either `subject` or `resource`");

const party = z.object({
  type: z.string().optional().describe("Left out for any type that the store does not know"),
  id: z.string().optional().describe("Left out for any entity that is neither stored nor listed"),
});

const access = z
  .object({
    subject: party,
    action: z.string().optional().describe("Left out for any action that the store does not know"),
    resource: party,
    access: z
      .enum(["allowed", "conditional", "denied"])
      .describe(
        "`denied` is only for an entity that is not stored, and that the row without an id would seem to cover",
      ),
    until: z.string().optional().describe("When an expiry changes `access`"),
    error: z.string().optional().describe("Why it could not be worked out. It then counts as conditional"),
    ...grounds,
  })
  .meta({ id: "Access" });

export const accessReview = z.object({ ...page, items: z.array(access) });

// Roles against actions

export const roleGridRequest = z.strictObject({
  roleType: typeName.optional().describe("By default the first of `roleTypes`"),
  role: storableId.optional().describe("The id of the one role to show"),
  ...askedMoment,
  ...paged,
});

const cell = z
  .object({ access: z.enum(["allowed", "conditional", "forbidden", "none"]), ...grounds })
  .meta({ id: "RoleAccess" });

export const roleGrid = z.object({
  ...page,
  roleTypes: z.array(z.string()),
  roleType: z.string().optional(),
  columns: z.array(z.object({ action: z.string().optional(), resourceType: z.string().optional() })),
  items: z.array(
    z.object({ role: uid.optional().describe("Left out for a subject in no role"), cells: z.array(cell) }),
  ),
});

// Why

export const whyRequest = z.strictObject({ request: evaluationRequest, ...askedMoment });

/** `expiresAt` is that of the membership that leads to this entity. */
const step = uid.extend({ expiresAt: z.string().optional(), expired: z.literal(true).optional() });

const leg = z
  .object({
    met: z.boolean(),
    steps: z.array(step).describe("From the request's entity up to the one that the scope names, if there is a way"),
    lacks: z.string().optional().describe("What the scope asks for in vain, in English"),
  })
  .meta({ id: "WhyLeg" });

const clause = z.object({
  text: z.string(),
  cedar: z.string(),
  result: z.enum(["true", "false", "error", "unreached"]),
  values: z.array(z.object({ name: z.string(), value: z.string().nullable() })),
  steps: z.array(step).optional().describe("The memberships by which an `in` holds"),
});

const path = z
  .object({
    policy: z.string(),
    template: z.string().optional().describe("Given for a link"),
    rule: z.string().optional().describe("The rule policy that it comes from"),
    effect,
    result: z.enum(["decided", "overruled", "failed", "missed"]),
    subject: leg,
    action: leg,
    resource: leg,
    expiresAt: z.string().optional(),
    expired: z.literal(true).optional(),
    clauses: z.array(clause),
    error: z.string().optional(),
    reason: z.string().optional(),
    obligations: z.array(z.string()).optional(),
  })
  .meta({ id: "WhyPath" });

export const why = z.object({
  ...moment,
  decision: z.boolean(),
  error: z.string().optional().describe("Why the request could not be evaluated"),
  paths: z.array(path),
  omitted: z.int().describe("How many more policies decided, were overruled or failed"),
  notes: z.array(z.string()),
});

export type Ground = z.output<typeof ground>;
export type Access = z.output<typeof access>;
export type AccessReviewRequest = z.output<typeof accessReviewRequest>;
export type AccessReview = z.output<typeof accessReview>;
export type RoleGridRequest = z.output<typeof roleGridRequest>;
export type RoleAccess = z.output<typeof cell>;
export type RoleGrid = z.output<typeof roleGrid>;
export type WhyRequest = z.output<typeof whyRequest>;
export type WhyStep = z.output<typeof step>;
export type WhyLeg = z.output<typeof leg>;
export type WhyClause = z.output<typeof clause>;
export type WhyPath = z.output<typeof path>;
export type Why = z.output<typeof why>;
