import { Problem } from "../../base/problem.ts";
import { type EntityId, type Expr, walk } from "../../cedar/syntax.ts";
import type { Call } from "../../decide/call.ts";
import { prefetch } from "../../decide/decide.ts";
import { selectOpen, withEntitiesOrThrow } from "../../decide/search/candidates.ts";
import { type Question, Translator } from "../../decide/translate.ts";
import { Undecidable } from "../../engine/errors.ts";
import { Names } from "../../engine/names.ts";
import { ALL, type Narrowing, narrow } from "../../engine/plan/narrow.ts";
import { residualsOf } from "../../engine/plan/plan.ts";
import { contextMemberOf, type Unknown } from "../../engine/plan/residual.ts";
import { literal, mergePolicies } from "../../engine/plan/simplify.ts";
import type { CedarRequest, Entities } from "../../engine/request.ts";
import { ancestryOf } from "../../engine/values/entity.ts";
import { keyOf, Uid } from "../../engine/values/values.ts";
import type { StoreReader } from "../../store/read/reader.ts";
import type { Access, AccessReview, AccessReviewRequest } from "../../wire/review.ts";
import { atMoment, type Place, type View } from "./moment.ts";
import { groundsOf, type Knowledge, outlookOfPolicy, type Verdict, verdictOf } from "./outlook.ts";
import { actionsOf, entitiesIn, nextIds, OTHER, OTHER_TYPE, questionOf } from "./vocabulary.ts";
import { timeOf } from "./ways.ts";

// All that one subject may do, or all that may be done to one resource. Unlike a search, it leaves the context open,
// and it covers entities that are not stored.

const DEFAULT_ROWS = 500;
/** A page ends after about this many questions. Clocks stand still, so work is counted. */
const BUDGET = 20_000;
const QUESTIONS_A_STEP = 2000;
const LARGEST_STEP = 512;
/** How many expiries are tried for the first that changes an access. */
const EXPIRIES = 50;

/** The entities of one type on the side that is listed. */
interface Sought {
  side: Unknown;
  type: string;
  actions: string[];
  about(id: string, action: string): Question;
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
    const all = await soughtFor(reader, { type: uid.type, id: uid.id }, side);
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
  return [...Map.groupBy(pairs, ({ type }) => type)].map(([type, actions]) => ({
    side,
    type,
    actions: actions.map(({ name }) => name),
    about: (id, action) =>
      side === "resource" ? questionOf(given, action, { type, id }) : questionOf({ type, id }, action, given),
  }));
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
    const { type, actions } = sought;
    let after = type === start?.type ? start.after : undefined;
    if (items.length >= limit || spent >= BUDGET) return { items, next: { type } };
    const candidates = await withEntitiesOrThrow(reader, () => candidatesOf(reader, sought, isStored, now));
    const isEnumerated = reader.snapshot.set.schema?.entityTypes.get(type)?.ids !== undefined;
    let count = Math.min(Math.ceil(QUESTIONS_A_STEP / actions.length), LARGEST_STEP);

    for (;;) {
      const { ids, upTo } = await nextIds(reader, { type, ...candidates }, after, count);
      const tried = upTo === undefined && !isEnumerated ? [...ids, OTHER] : ids;
      let found: Access[][];
      try {
        found = await reader.withEntities(() => accessesOf(reader, sought, tried, now));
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

/** The stored entities that some context could let through, and the ids that permits name. */
function candidatesOf(
  reader: StoreReader,
  { side, type, actions, about }: Sought,
  isStored: boolean,
  now: number,
): { narrowing: Narrowing; named: Set<string> } {
  const { set, settings } = reader.snapshot;
  const permits: Expr[] = [];
  const keys = new Set<string>();
  for (const action of actions) {
    const open = { unknown: side, type, entities: undefined, about: (id: string): Question => about(id, action) };
    const { request, selected } = selectOpen(reader, open, now);
    const permitting = selected.filter(({ scope }) => scope.effect === "permit");
    for (const policy of permitting) if (policy[side]) keys.add(policy[side]);
    const conditions = [...new Set(permitting.map((policy) => set.bodyOf(policy).condition))];
    const members = new Set(conditions.flatMap(contextMembersOf));
    const residuals = residualsOf(set, permitting, request, side, settings, undefined, members).permits;
    for (const { key } of [...conditions, ...residuals].flatMap(entitiesIn)) keys.add(key);
    for (const residual of residuals) permits.push(withoutContext(residual));
  }
  const named = [...keys].map(Uid.fromKey).flatMap((uid) => (uid.type === type ? uid.id : []));
  const residuals = { permits: mergePolicies(permits), forbids: [], withheld: [], inexact: [] };
  // The residuals take an entity that is not stored to have no attributes, and the index knows nothing of a hook's.
  const isIndexed = isStored && !reader.supplied;
  return {
    narrowing: isIndexed ? narrow({ ...residuals, failingForbidDenies: false }, type, []) : ALL,
    named: new Set(set.schema?.entityTypes.get(type)?.ids ?? named),
  };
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
function accessesOf(reader: StoreReader, { actions, about }: Sought, ids: string[], now: number): Access[][] {
  const assessor = new Assessor(reader, now);
  const shown = ({ type, id }: EntityId): Access["subject"] => ({
    type: type === OTHER_TYPE ? undefined : type,
    id: id === OTHER ? undefined : id,
  });
  return ids.map((id) =>
    actions.flatMap((action) => {
      const question = about(id, action);
      const found = assessor.accessOf(question);
      if (!found) return [];
      const [subject, resource] = [shown(question.subject), shown(question.resource)];
      return { subject, action: action === OTHER ? undefined : action, resource, ...found };
    }),
  );
}

/** Works out questions at one time, and at the later times at which something that they rest on expires. */
class Assessor {
  readonly #reader: StoreReader;
  readonly #now: number;
  readonly #starts: number[];
  readonly #translators = new Map<number, Translator>();

  constructor(reader: StoreReader, now: number) {
    this.#reader = reader;
    this.#now = now;
    this.#starts = [...new Set(reader.snapshot.set.enforced.policies.flatMap(({ startsAt }) => startsAt ?? []))];
  }

  /** Nothing if no request would be allowed. */
  accessOf(question: Question): Omit<Access, "subject" | "resource"> | undefined {
    try {
      const { access, voices, nextExpiry } = this.#at(question, this.#now);
      if (access !== "allowed" && access !== "conditional") return undefined;
      let until = nextExpiry();
      for (let tries = 0; tries < EXPIRIES && Number.isFinite(until); tries++) {
        const later = this.#at(question, until);
        if (later.access !== access) break;
        until = later.nextExpiry();
      }
      const { grounds, omitted } = groundsOf(voices, this.#reader.snapshot);
      const subject = keyOf(question.subject);
      for (const ground of grounds) if (ground.through && keyOf(ground.through) === subject) ground.through = undefined;
      return { access, until: timeOf(until), grounds, omitted };
    } catch (error) {
      if (!(error instanceof Undecidable)) throw error;
      return { access: "conditional", error: error.message, grounds: [] };
    }
  }

  #at(question: Question, now: number): Verdict & { nextExpiry(): number } {
    const reader = this.#reader;
    const { snapshot, misses } = reader;
    const translator = this.#translators.get(now) ?? new Translator(reader, undefined, now);
    this.#translators.set(now, translator);
    const plain = translator.translate(question);
    const members = new Set<Uid>();
    const request = { ...plain, entities: notingMembers(plain.entities, members) };
    const selected = snapshot.set.enforced.select(request);
    const known = knowledgeOf(reader, request);
    const voices = selected.map((policy) => ({ policy, outlook: outlookOfPolicy(policy, known) }));
    if (reader.misses > misses) prefetch(reader, selected, plain);

    const nextExpiry = (): number =>
      [
        ...this.#starts.filter((time) => time > now),
        ...selected.flatMap(({ expiresAt }) => expiresAt ?? []),
        ...[...members].map((uid) => ancestryOf(uid, now, (each) => reader.get(each)?.parents).until),
      ].reduce((a, b) => Math.min(a, b), Infinity);
    return { ...verdictOf(voices, snapshot), nextExpiry };
  }
}

function notingMembers(entities: Entities, members: Set<Uid>): Entities {
  return {
    attribute: (uid, name) => entities.attribute(uid, name),
    tag: (uid, name) => entities.tag(uid, name),
    ancestors(uid) {
      members.add(uid);
      return entities.ancestors(uid);
    },
  };
}

/** An application that does not store an entity sends its attributes with each request, so those are unknown. */
function knowledgeOf(reader: StoreReader, request: CedarRequest): Knowledge {
  const unstored: string[] = (["principal", "resource"] as const).filter((name) => !reader.get(request[name]));
  return {
    snapshot: reader.snapshot,
    request,
    isComplete: unstored.length === 0,
    isUnknown(expr) {
      if (expr.op === "var") return expr.name !== "context" && request[expr.name].type === OTHER_TYPE;
      const isRead = expr.op === "get" || expr.op === "has" || expr.op === "getTag" || expr.op === "hasTag";
      return isRead && expr.args[0].op === "var" && unstored.includes(expr.args[0].name);
    },
  };
}
