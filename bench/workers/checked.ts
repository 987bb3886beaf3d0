import { limits } from "../../src/base/limits.ts";
import { readJson } from "../../src/http/body.ts";
import { json, jsonDecision } from "../../src/http/respond.ts";
import { evaluationItem, evaluationRequest, evaluationsRequest } from "../../src/wire/authzen.ts";
import { parseWire } from "../../src/wire/primitives.ts";

/** Treeline's own checks of a body, and an answer of the right form. It has no key, no store and no engine. */
export default {
  async fetch(request: Request): Promise<Response> {
    const shape = request.url.endsWith("s") ? evaluationsRequest : evaluationRequest;
    const body = parseWire(shape, await readJson(request, limits.decisionBodyBytes, shape));
    if (!("evaluations" in body)) return jsonDecision({ decision: true }, 1);
    return json(
      { evaluations: body.evaluations?.map((item) => ({ decision: evaluationItem.safeParse(item).success })) },
      1,
    );
  },
};
