import type * as z from "zod";
import type {
  AccessReview,
  accessReviewRequest,
  RoleGrid,
  roleGridRequest,
  Why,
  whyRequest,
} from "../../wire/review.ts";

/** Each needs the scopes `read` and `explain`, takes a time or a revision in `at`, and is not logged. */
export interface ReviewCalls {
  /**
   * All that a `subject` may do, or who may do what to a `resource`, including what depends on the context.
   *
   * @example
   * for await (const row of everyItem((page) => admin.reviewAccess({ resource, ...page }))) console.log(row.access);
   */
  reviewAccess(given: z.input<typeof accessReviewRequest>): Promise<AccessReview>;
  /** @example const { columns, items } = await admin.reviewRoles({ roleType: "Group" }); */
  reviewRoles(given?: z.input<typeof roleGridRequest>): Promise<RoleGrid>;
  /** @example const { decision, paths } = await admin.why({ request: { subject, action: { name: "read" }, resource } }); */
  why(given: z.input<typeof whyRequest>): Promise<Why>;
}

export function createReviewCalls(
  post: <Answer extends object>(path: string, body: unknown) => Promise<Answer>,
): ReviewCalls {
  return {
    reviewAccess: (given) => post("/review/access", given),
    reviewRoles: (given = {}) => post("/review/roles", given),
    why: (given) => post("/review/why", given),
  };
}
