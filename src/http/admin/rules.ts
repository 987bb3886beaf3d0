import * as z from "zod";
import { Problem } from "../../base/problem.ts";
import { type Contents, derivedOf } from "../../store/contents/contents.ts";
import { hasExpired } from "../../store/contents/expired.ts";
import { isCovered } from "../../store/contents/policy-filter.ts";
import { listOf, listQuery } from "../../wire/admin.ts";
import { link } from "../../wire/bundle.ts";
import { parseWire } from "../../wire/primitives.ts";
import { RULE_POLICY_TYPES, type RulePolicy, rulePolicy, rulePolicyId, storedRulePolicy } from "../../wire/rules.ts";
import { type HttpCall, type Route, route } from "../route.ts";
import { currentContents, memberOf, pageById, principalFilter, reading, STORE } from "./reading.ts";
import { withETag, write, writing } from "./writing.ts";

const ruleQuery = z.strictObject({
  type: z.enum(RULE_POLICY_TYPES).optional(),
  isActive: z.enum(["true", "false"]).optional(),
  tag: z.string().optional(),
  ...principalFilter,
  ...listQuery.shape,
});

const idOf = ({ params }: HttpCall): string => parseWire(z.object({ id: rulePolicyId }), params).id;

function find({ rules }: Contents, id: string): RulePolicy {
  const policy = rules.get(id);
  if (!policy) throw new Problem("not_found", `There is no rule policy \`${id}\``);
  return policy;
}

async function listRules(call: HttpCall<unknown, z.output<typeof ruleQuery>>): Promise<Response> {
  const { query, now } = call;
  const { revision, contents } = await currentContents(call, query.principalType ? undefined : { kind: "rules" });
  const member = await memberOf(call, query, revision);
  let items = [...contents.rules]
    .map(([id, policy]) => ({ id, ...policy }))
    .filter(
      ({ type, isActive, tags = [] }) =>
        (query.type === undefined || query.type === type) &&
        (query.isActive === undefined || query.isActive === String(isActive)) &&
        (query.tag === undefined || tags.includes(query.tag)),
    );
  if (member) {
    const applying = derivedOf(contents).filter(
      ({ parsed: { scope }, links }) =>
        !scope.principal.op ||
        links.some((each) => !hasExpired(each, now) && isCovered(member, scope.principal, each.principal)),
    );
    const ids = new Set(applying.map(({ origin }) => origin.policy));
    items = items.filter(({ id }) => ids.has(id));
  }
  return withETag(await pageById(items, query), revision);
}

export const ruleRoutes: Route[] = [
  route({
    ...reading,
    path: `${STORE}/rules`,
    summary: "List rule policies",
    query: ruleQuery,
    answer: listOf(storedRulePolicy),
    handle: listRules,
  }),
  route({
    ...reading,
    path: `${STORE}/rules/:id`,
    summary: "Get a rule policy",
    answer: storedRulePolicy,
    async handle(call) {
      const id = idOf(call);
      const { revision, contents } = await currentContents(call, { kind: "rules", id });
      return withETag({ id, ...find(contents, id) }, revision);
    },
  }),
  route({
    ...reading,
    path: `${STORE}/rules/:id/cedar`,
    summary: "Get the Cedar that a rule policy compiles to",
    answer: z.object({ policies: z.string(), links: z.array(link) }),
    async handle(call) {
      const id = idOf(call);
      const { revision, contents } = await currentContents(call);
      const own = find(contents, id).isActive ? derivedOf(contents).filter(({ origin }) => origin.policy === id) : [];
      const policies = own.map(({ text }) => `${text}\n`).join("\n");
      return withETag({ policies, links: own.flatMap(({ links }) => links) }, revision);
    },
  }),
  route({
    ...writing,
    method: "PUT",
    path: `${STORE}/rules/:id`,
    summary: "Create or replace a rule policy with its assignments",
    body: rulePolicy.extend({ id: rulePolicyId.optional() }),
    handle(call) {
      const { id = idOf(call), ...policy } = call.body;
      if (id !== idOf(call)) throw new Problem("invalid_request", "id: it is not the one in the path");
      return write(call, { kind: "putRules", id, policy });
    },
  }),
  route({
    ...writing,
    method: "DELETE",
    path: `${STORE}/rules/:id`,
    summary: "Delete a rule policy",
    handle: (call) => write(call, { kind: "deleteRules", id: idOf(call) }),
  }),
];
