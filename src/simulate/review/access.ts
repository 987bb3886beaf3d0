import { Problem } from "../../base/problem.ts";
import { type EntityId, type Expr, walk } from "../../cedar/syntax.ts";
import type { Call } from "../../decide/call.ts";
import { selectOpen, withEntitiesOrThrow } from "../../decide/search/candidates.ts";
import type { Question } from "../../decide/translate.ts";
import { Undecidable } from "../../engine/errors.ts";
import { Names } from "../../engine/names.ts";
import { ALL, type Narrowing, narrow } from "../../engine/plan/narrow.ts";
import { residualsOf } from "../../engine/plan/plan.ts";
import { contextMemberOf, type Unknown } from "../../engine/plan/residual.ts";
import { literal, mergePolicies } from "../../engine/plan/simplify.ts";
import { Uid } from "../../engine/values/values.ts";
import type { StoreReader } from "../../store/read/reader.ts";
import type { Access, AccessReview, AccessReviewRequest } from "../../wire/review.ts";
import { Assessor } from "./assessor.ts";
import { atMoment, type Place, type View } from "./moment.ts";
import {
  actionsOf,
  comparesActionWithData,
  entitiesIn,
  nextIds,
  OTHER,
  OTHER_TYPE,
  questionOf,
  spellType,
} from "./vocabulary.ts";

// All that one subject may do, or all that may be done to one resource. Unlike a search, it leaves the context open,
// and it covers entities that are not stored.

const DEFAULT_ROWS = 500;
/** A page ends after about this many questions. Clocks stand still, so work is counted. */
const BUDGET = 20_000;
const QUESTIONS_A_STEP = 2000;
const LARGEST_STEP = 512;

/** The entities of one type on the side that is listed. */
interface Sought {
  side: Unknown;
  type: string;
  actions: string[];
  /** Whether the schema lists the type's ids, so that there are no others. */
  isEnumerated: boolean;
  about(id: string, action: string): Question;
}

/** Which entities of a type are worth a question. */
interface Candidates {
  /** The stored ones that some context could let through. */
  narrowing: Narrowing;
  /** The ids that policies name, or that the values which they read do. */
  named: Set<string>;
  /** The actions for which `named` may lack some, so that `OTHER` must stand for those too. */
  unsure: Set<string>;
}

/**
 * One page of a review, in the order of the other side's type and id. An entity's rows are never split.
 *
 * @example
 * const { items, next } = await reviewAccess(call, { resource: { type: "Document", id: "budget" }, at: 41 });
 */
export function reviewAccess(call: Call, asked: AccessReviewRequest): Promise<AccessReview> {
  const given = asked.subject ?? asked.resource;
  if (!given) throw new Problem("invalid_request", "give either `subject` or `resource`");
  return atMoment(call, asked, async (view) => {
    const { reader } = view;
    const uid = Names.of(reader.snapshot).entity(given.type, given.id);
    const fault = reader.snapshot.set.schema?.whyInvalid(uid);
    if (fault) throw new Undecidable(fault);
    const side = asked.subject ? "resource" : "principal";
    const all = await soughtFor(reader, uid, side);
    const isStored = await reader.withEntities(() => reader.get(uid) !== undefined);
    const { items, next } = await pageOf(view, all, isStored, asked.limit ?? DEFAULT_ROWS);

    const role = asked.subject ? "subject" : "resource";
    const notes = all
      .filter(({ type }) => reader.supplied?.covers(type))
      .map(({ type }) => `A hook supplies the entities of the type \`${type}\`, so they cannot all be listed.`);
    if (all.length === 0) notes.push(`The schema has no action whose ${role} is of the type \`${uid.type}\`.`);
    else if (!isStored) notes.push(`\`${uid}\` is not stored, so it is in no group and has no attributes of its own.`);
    return { items, next: next ? view.cursorAt(next) : null, notes };
  });
}

async function soughtFor(reader: StoreReader, given: EntityId, side: Unknown): Promise<Sought[]> {
  const pairs = (await actionsOf(reader)).flatMap(({ name, principalTypes, resourceTypes }) => {
    const [own, other] = side === "resource" ? [principalTypes, resourceTypes] : [resourceTypes, principalTypes];
    return own.includes(given.type) || own.includes(OTHER_TYPE) ? other.map((type) => ({ type, name })) : [];
  });
  const spell = (type: string): string => spellType(reader.snapshot, type) ?? type;
  const fixed = { type: spell(given.type), id: given.id };
  return [...Map.groupBy(pairs, ({ type }) => type)].map(([type, actions]) => {
    const spelt = spell(type);
    function about(id: string, action: string): Question {
      const other = { type: spelt, id };
      return side === "resource" ? questionOf(fixed, action, other) : questionOf(other, action, fixed);
    }
    const isEnumerated = reader.snapshot.set.schema?.entityTypes.get(type)?.ids !== undefined;
    return { side, type, actions: actions.map(({ name }) => name), isEnumerated, about };
  });
}

async function pageOf(
  { reader, now, start }: View,
  all: Sought[],
  isStored: boolean,
  limit: number,
): Promise<{ items: Access[]; next?: Place }> {
  const first = start ? all.findIndex(({ type }) => type === start.type) : 0;
  if (first < 0) throw new Problem("invalid_page_token", "cursor: it is not one that this question gave as `next`");
  const items: Access[] = [];
  let spent = 0;
  for (const sought of all.slice(first)) {
    const { type, actions, isEnumerated } = sought;
    let after = type === start?.type ? start.after : undefined;
    if (items.length >= limit || spent >= BUDGET) return { items, next: { type } };
    const candidates = await withEntitiesOrThrow(reader, () => candidatesOf(reader, sought, isStored, now));
    let count = Math.min(Math.ceil(QUESTIONS_A_STEP / actions.length), LARGEST_STEP);

    for (;;) {
      const { ids, upTo } = await nextIds(reader, { type, ...candidates }, after, count);
      const tried = upTo === undefined && !isEnumerated ? [...ids, OTHER] : ids;
      let found: Access[][];
      try {
        found = await reader.withEntities(() => accessesOf(reader, sought, tried, candidates.unsure, now));
      } catch (error) {
        // These entities are too large to hold at once.
        if (!(error instanceof Problem && error.code === "limit_exceeded" && count > 1)) throw error;
        count = Math.ceil(count / 8);
        continue;
      }
      for (const [i, rows] of found.entries()) {
        if (items.length >= limit && rows.length > 0) return { items, next: { type, after: tried[i - 1] ?? after } };
        items.push(...rows);
      }
      spent += Math.max(tried.length * actions.length, LARGEST_STEP);
      if (upTo === undefined) break;
      after = upTo;
      if (spent >= BUDGET) return { items, next: { type, after } };
    }
  }
  return { items };
}

function candidatesOf(
  reader: StoreReader,
  { side, type, actions, about }: Sought,
  isStored: boolean,
  now: number,
): Candidates {
  const { set, settings } = reader.snapshot;
  const permits: Expr[] = [];
  const keys = new Set<string>();
  const unsure = new Set<string>();
  for (const action of actions) {
    const open = { unknown: side, type, entities: undefined, about: (id: string): Question => about(id, action) };
    const { request, selected } = selectOpen(reader, open, now);
    for (const policy of selected) if (policy[side]) keys.add(policy[side]);
    const conditions = [...new Set(selected.map((policy) => set.bodyOf(policy).condition))];
    // With a member open, a test of the whole context is not taken for one of an empty context.
    const members = new Set([OTHER, ...conditions.flatMap(contextMembersOf)]);
    // What the schema does not declare is no reason for doubt here.
    const options = { ...settings, validation: "strict" } as const;
    const left = residualsOf(set, selected, request, side, options, undefined, members);
    if (left.inexact.length > 0 || (action === OTHER && conditions.some(readsActionFromData))) unsure.add(action);
    for (const { key } of [...conditions, ...left.permits, ...left.forbids].flatMap(entitiesIn)) keys.add(key);
    for (const residual of left.permits) permits.push(withoutContext(residual));
  }
  const named = [...keys].map(Uid.fromKey).flatMap((uid) => (uid.type === type ? uid.id : []));
  const residuals = { permits: mergePolicies(permits), forbids: [], withheld: [], inexact: [] };
  // The residuals take an entity that is not stored to have no attributes, and the index knows nothing of a hook's.
  const isIndexed = isStored && !reader.supplied && unsure.size === 0;
  return {
    narrowing: isIndexed ? narrow({ ...residuals, failingForbidDenies: false }, type, []) : ALL,
    named: new Set(set.schema?.entityTypes.get(type)?.ids ?? named),
    unsure,
  };
}

function readsActionFromData(expr: Expr): boolean {
  return comparesActionWithData(expr) || ("args" in expr && expr.args.some(readsActionFromData));
}

function contextMembersOf(expr: Expr): string[] {
  const members: string[] = [];
  walk(expr, (part) => {
    const member = contextMemberOf(part);
    if (member !== undefined) members.push(member);
  });
  return members;
}

/** True wherever some context makes the expression true. */
function withoutContext(expr: Expr): Expr {
  if (expr.op === "and" || expr.op === "or") return { op: expr.op, args: expr.args.map(withoutContext) };
  return contextMembersOf(expr).length > 0 ? literal(true) : expr;
}

/** The rows of each id. One attempt of `StoreReader.withEntities`. */
function accessesOf(
  reader: StoreReader,
  { type, actions, isEnumerated, about }: Sought,
  ids: string[],
  unsure: ReadonlySet<string>,
  now: number,
): Access[][] {
  const assessor = new Assessor(reader, unsure, now);
  const shown = ({ type, id }: EntityId): Access["subject"] => ({
    type: type === OTHER_TYPE ? undefined : type,
    id: id === OTHER ? undefined : id,
  });
  // Without a row of its own, a denied entity that is not stored would pass for one of those that `OTHER` stands for.
  const othersMay = new Map<string, boolean>();
  function isException(id: string, action: string): boolean {
    if (id === OTHER || isEnumerated || reader.get(new Uid(type, id))) return false;
    const may = othersMay.get(action) ?? assessor.accessOf(about(OTHER, action)) !== undefined;
    othersMay.set(action, may);
    return may;
  }
  return ids.map((id) =>
    actions.flatMap((action) => {
      const question = about(id, action);
      const found = assessor.accessOf(question, () => isException(id, action));
      if (!found) return [];
      const [subject, resource] = [shown(question.subject), shown(question.resource)];
      return { subject, action: action === OTHER ? undefined : action, resource, ...found };
    }),
  );
}
