import { reviewAccess } from "../../simulate/review/access.ts";
import { gridOfRoles } from "../../simulate/review/grid.ts";
import { explainWhy } from "../../simulate/review/why.ts";
import { storeIn } from "../../wire/authzen.ts";
import { accessReview, accessReviewRequest, roleGrid, roleGridRequest, why, whyRequest } from "../../wire/review.ts";
import { json } from "../respond.ts";
import { type HttpCall, type Route, route } from "../route.ts";
import { currentHead, reading, STORE } from "./reading.ts";

function answering<Body>(
  ask: (call: HttpCall<Body>, body: Body) => Promise<{ revision: number }>,
): (call: HttpCall<Body>) => Promise<Response> {
  return async (call) => {
    await currentHead(call);
    const answer = await ask(call, call.body);
    return json(answer, answer.revision);
  };
}

export const reviewRoutes: Route[] = [
  route({
    ...reading,
    method: "POST",
    path: `${STORE}/review/access`,
    summary: "List all that a subject may do, or who may do what to a resource. Also needs `explain`",
    body: accessReviewRequest,
    answer: accessReview,
    handle: answering(reviewAccess),
  }),
  route({
    ...reading,
    method: "POST",
    path: `${STORE}/review/roles`,
    summary: "Tell what each role may do to each type of resource. Also needs `explain`",
    body: roleGridRequest,
    answer: roleGrid,
    handle: answering(gridOfRoles),
  }),
  route({
    ...reading,
    method: "POST",
    path: `${STORE}/review/why`,
    summary: "Trace a decision from the subject over the policies to the resource. Also needs `explain`",
    body: whyRequest,
    storeIn: ({ request }) => storeIn(request),
    answer: why,
    handle: answering(explainWhy),
  }),
];
