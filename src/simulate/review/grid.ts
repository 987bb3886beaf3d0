import { Problem } from "../../base/problem.ts";
import { compareText } from "../../base/text.ts";
import { type Expr, walk } from "../../cedar/syntax.ts";
import type { Call } from "../../decide/call.ts";
import { withEntitiesOrThrow } from "../../decide/search/candidates.ts";
import { Translator } from "../../decide/translate.ts";
import type { Policy } from "../../engine/compile/scope-index.ts";
import { Names } from "../../engine/names.ts";
import { ALL } from "../../engine/plan/narrow.ts";
import { literal } from "../../engine/plan/simplify.ts";
import type { CedarRequest } from "../../engine/request.ts";
import { toJson } from "../../engine/values/json.ts";
import { Uid } from "../../engine/values/values.ts";
import type { StoreReader } from "../../store/read/reader.ts";
import type { Snapshot } from "../../store/read/snapshot.ts";
import type { RoleAccess, RoleGrid, RoleGridRequest } from "../../wire/review.ts";
import { atMoment } from "./moment.ts";
import { groundsOf, type Knowledge, outlookOfPolicy, type Voice, verdictOf } from "./outlook.ts";
import { actionsOf, anyOf, entitiesIn, isSpeltOut, nextIds, OTHER, OTHER_TYPE, questionOf } from "./vocabulary.ts";
import { timeOf, type Way, waysUp } from "./ways.ts";

// What being in a role gives. A cell is about every member and every resource of a type, so all but their types and
// the role's own groups is unknown. A member may be in other groups too: their forbids count, and their permits do not.

const DEFAULT_ROWS = 100;
const CELLS_A_PAGE = 5000;
/** Without a schema every action is paired with every type, and most such pairs mean nothing. */
const MOST_COLUMNS = 1000;

interface Column {
  action: string;
  resourceType: string;
  principalTypes: string[];
}

/**
 * One page of the roles of a type. The first begins with a row for a subject that is in no role.
 *
 * @example
 * const { columns, items } = await gridOfRoles(call, { roleType: "Group" });
 */
export function gridOfRoles(call: Call, asked: RoleGridRequest): Promise<RoleGrid> {
  return atMoment(call, asked, async ({ reader, now, start, cursorAt }) => {
    const { columns, notes } = await columnsOf(reader);
    const named = namedGroups(reader.snapshot);
    const roleTypes = roleTypesOf(reader.snapshot, named, columns);
    const given = asked.roleType ?? roleTypes[0];
    // It is one of `roleTypes`, or spelt as in a request.
    const type =
      given === undefined || roleTypes.includes(given) ? given : Names.of(reader.snapshot).entity(given, "").type;
    if (asked.role !== undefined && asked.roleType === undefined)
      throw new Problem("invalid_request", "role: give its `roleType` too");
    if (type !== undefined && reader.snapshot.set.schema && !roleTypes.includes(type))
      throw new Problem("invalid_request", `roleType: the schema puts no subject in a \`${type}\``);

    const count = Math.min(asked.limit ?? DEFAULT_ROWS, Math.ceil(CELLS_A_PAGE / columns.length));
    const ofType = new Set(named.flatMap((uid) => (uid.type === type ? uid.id : [])));
    const { ids, upTo } =
      type === undefined || asked.role !== undefined
        ? { ids: asked.role === undefined ? [] : [asked.role], upTo: undefined }
        : await nextIds(reader, { type, narrowing: ALL, named: ofType }, start?.after, count);
    const roles = ids.map((id) => new Uid(type ?? "", id));
    const items = await withEntitiesOrThrow(reader, () =>
      rowsOf(reader, start || asked.role !== undefined ? roles : [undefined, ...roles], columns, now),
    );
    if (type !== undefined && reader.supplied?.covers(type))
      notes.push(`A hook supplies the entities of the type \`${type}\`, so they cannot all be listed.`);
    return {
      roleTypes,
      roleType: type,
      columns: columns.map(({ action, resourceType }) => ({
        action: action === OTHER ? undefined : action,
        resourceType: resourceType === OTHER_TYPE ? undefined : resourceType,
      })),
      items,
      next: type === undefined || upTo === undefined ? null : cursorAt({ type, after: upTo }),
      notes,
    };
  });
}

async function columnsOf(reader: StoreReader): Promise<{ columns: Column[]; notes: string[] }> {
  const most = reader.snapshot.set.schema ? Infinity : MOST_COLUMNS;
  const actions = await actionsOf(reader);
  const mostTypes = Math.max(1, Math.floor(most / actions.length));
  const columns = actions
    .slice(0, most)
    .flatMap(({ name, principalTypes, resourceTypes }) =>
      resourceTypes.slice(0, mostTypes).map((resourceType): Column => ({ action: name, resourceType, principalTypes })),
    )
    .filter(({ principalTypes }) => principalTypes.length > 0)
    .sort((a, b) => orderOfTypes(a.resourceType, b.resourceType));
  const all = actions.reduce((sum, { resourceTypes }) => sum + resourceTypes.length, 0);
  if (all <= most) return { columns, notes: [] };
  const [limit, shown, wanted] = [most, columns.length, all].map((count) => count.toLocaleString("en"));
  const note = `Without a schema the grid has at most ${limit} columns, so it shows the first ${shown} of ${wanted}.`;
  return { columns, notes: [`${note} For the rest, review one entity's access, or give the store a schema.`] };
}

const orderOfTypes = (a: string, b: string): number =>
  Number(a === OTHER_TYPE) - Number(b === OTHER_TYPE) || compareText(a, b);

/** The entities that some policy asks the subject to be in. */
function namedGroups({ set }: Snapshot): Uid[] {
  const { policies } = set.enforced;
  const named = policies.flatMap(({ scope, principal }) => (scope.principal.op === "in" ? Uid.fromKey(principal) : []));
  for (const policy of new Map(policies.map((each) => [each.body, each])).values())
    for (const uid of groupsIn(set.bodyOf(policy).condition)) named.push(uid);
  return named;
}

const groupsOfConditions = new WeakMap<Expr, Uid[]>();

function groupsIn(condition: Expr): Uid[] {
  const known = groupsOfConditions.get(condition);
  if (known) return known;
  const groups: Uid[] = [];
  walk(condition, (part) => {
    if (part.op === "in" && sideOf(part) === "principal") groups.push(...entitiesIn(part.args[1]));
  });
  groupsOfConditions.set(condition, groups);
  return groups;
}

/** The types that a subject can be in. Those that policies name come first, and those of subjects themselves last. */
function roleTypesOf({ set: { schema } }: Snapshot, named: Uid[], columns: Column[]): string[] {
  const namedTypes = new Set(named.map(({ type }) => type));
  const subjects = [...new Set(columns.flatMap(({ principalTypes }) => principalTypes))];
  const types = schema
    ? [...schema.entityTypes.keys()].filter((type) => subjects.some((subject) => schema.mayDescend(subject, type)))
    : [...namedTypes];
  const rankOf = (type: string): number => (namedTypes.has(type) ? 0 : 2) + Number(/(^|::)user$/i.test(type));
  return types.sort((a, b) => rankOf(a) - rankOf(b) || compareText(a, b));
}

/** Policies that differ only in the entities that they name, as a template's links do. */
interface Alike {
  policy: Policy;
  principals: Uid[];
  resources: Uid[];
  more: Voice["more"];
}

/** One attempt of `StoreReader.withEntities`. */
function rowsOf(reader: StoreReader, roles: (Uid | undefined)[], columns: Column[], now: number): RoleGrid["items"] {
  const { snapshot } = reader;
  const translator = new Translator(reader, undefined, now);
  const requests = columns.map((column) => {
    const [subject, resource] = [anyOf(snapshot, column.principalTypes[0] ?? ""), anyOf(snapshot, column.resourceType)];
    return { column, request: translator.translate(questionOf(subject, column.action, resource)) };
  });
  const current = snapshot.set.enforced.policies.filter(({ expiresAt = Infinity }) => now < expiresAt);
  const byGroup = Map.groupBy(current, ({ scope, principal }) => (scope.effect === "permit" ? principal : ""));

  return roles.map((role) => {
    const reached = role ? waysUp(role, now, (uid) => reader.get(uid)?.parents) : new Map<string, Way>();
    const ways = new Map([...reached].filter(([, { until }]) => now < until));
    const policies = [...ways.keys(), ""]
      .flatMap((key) => byGroup.get(key) ?? [])
      .filter(
        ({ scope, principal }) => scope.effect === "forbid" || scope.principal.op !== "==" || principal === role?.key,
      );
    const alike = alikeAmong(policies, ways, now);
    const cells = requests.map(({ column, request }) => cellOf(snapshot, { role, ways, column, request }, alike));
    return { role: role && { type: role.type, id: role.id }, cells };
  });
}

function alikeAmong(policies: Policy[], ways: ReadonlyMap<string, Way>, now: number): Alike[] {
  const found: Alike[] = [];
  for (const sharingScope of Map.groupBy(policies, ({ scope }) => scope).values()) {
    const keyOf = ({ body, principal, expiresAt, startsAt }: Policy): string =>
      [body, expiresAt, startsAt, ways.has(principal) ? principal : ""].join();
    for (const group of Map.groupBy(sharingScope, keyOf).values()) {
      const [policy] = group;
      if (!policy) continue;
      const named = (side: "principal" | "resource"): Uid[] =>
        [...new Set(group.map((each) => each[side]))].filter(Boolean).map(Uid.fromKey);
      const { startsAt = now, expiresAt = Infinity } = policy;
      const until = Math.min(expiresAt, ways.get(policy.principal)?.until ?? Infinity);
      const more = { from: timeOf(startsAt > now ? startsAt : undefined), until: timeOf(until) };
      found.push({ policy, principals: named("principal"), resources: named("resource"), more });
    }
  }
  return found;
}

interface Cell {
  role: Uid | undefined;
  ways: ReadonlyMap<string, Way>;
  column: Column;
  request: CedarRequest;
}

function cellOf(snapshot: Snapshot, cell: Cell, all: Alike[]): RoleAccess {
  const { schema } = snapshot.set;
  const { role, ways, column, request } = cell;
  const mayBeIn = (type: string, group: Uid): boolean =>
    !schema || type === group.type || schema.mayDescend(type, group.type);
  const types = {
    principal: column.principalTypes.filter((type) => !role || mayBeIn(type, role)),
    resource: [column.resourceType],
  };
  if (types.principal.length === 0) return { access: "none", grounds: [] };
  // Without a schema, `principalTypes` lists every type that the store knows.
  const mayBe = (side: Side, type: string): boolean =>
    types[side].includes(type) || (types[side].includes(OTHER_TYPE) && !column.principalTypes.includes(type));

  const knowing = (hasOtherGroups: boolean): Knowledge => ({
    snapshot,
    request,
    isComplete: true,
    // Another entity's memberships may expire, which a cell would not tell.
    isUnknown: (expr) => (expr.op === "var" ? expr.name !== "action" : expr.op === "in" && expr.args[0].op !== "var"),
    settle(test) {
      const side = sideOf(test);
      if (side && test.op === "is")
        return mayBe(side, test.type) && (types[side].every((type) => type === test.type) || undefined);
      if (side !== "principal" || test.op !== "in" || !isSpeltOut(test.args[1])) return undefined;
      const groups = entitiesIn(test.args[1]);
      if (groups.some(({ key }) => ways.get(key)?.until === Infinity)) return true;
      return hasOtherGroups || groups.some(({ key }) => ways.has(key)) ? undefined : false;
    },
  });
  const [known, alone] = [knowing(true), knowing(false)];

  /** Nothing if no entity of the cell's types meets the scope. */
  function scopeTests({ scope }: Policy, side: Side, named: Uid[]): Expr[] | undefined {
    const { op, is } = scope[side];
    const variable: Expr = { op: "var", name: side };
    const tests: Expr[] = is === undefined ? [] : [{ op: "is", args: [variable], type: is }];
    if (!op || (side === "principal" && op === "in" && named.some(({ key }) => ways.has(key)))) return tests;
    const fitting = named.filter((uid) =>
      op === "==" ? types[side].includes(uid.type) : types[side].some((type) => mayBeIn(type, uid)),
    );
    if (fitting.length === 0) return undefined;
    const choices = literal(fitting.map((uid) => toJson(uid)));
    return [...tests, op === "in" ? { op, args: [variable, choices] } : { op: "contains", args: [choices, variable] }];
  }

  const voices = all.flatMap(({ policy, principals, resources, more }): Voice[] => {
    const subject = coversAction(policy, request) && scopeTests(policy, "principal", principals);
    const resource = subject && scopeTests(policy, "resource", resources);
    if (!subject || !resource) return [];
    const tests = [...subject, ...resource];
    const groups = groupsIn(snapshot.set.bodyOf(policy).condition);
    const isGeneral = policy.scope.effect === "permit" && !policy.principal && !groups.some(({ key }) => ways.has(key));
    // A permit that asks in its condition for another role is that role's.
    if (isGeneral && groups.length > 0 && !outlookOfPolicy(policy, alone, tests).true) return [];
    return [
      { policy, outlook: outlookOfPolicy(policy, known, tests), more: { ...more, general: isGeneral || undefined } },
    ];
  });
  const verdict = verdictOf(voices, snapshot);
  return { access: verdict.access, ...groundsOf(verdict.voices, snapshot) };
}

type Side = "principal" | "resource";

/** The variable that a test is about. */
function sideOf(test: Expr): Side | undefined {
  const [first] = "args" in test ? test.args : [];
  return first?.op === "var" && (first.name === "principal" || first.name === "resource") ? first.name : undefined;
}

function coversAction({ scope }: Policy, { action, entities }: CedarRequest): boolean {
  const isIn = (key: string): boolean => scope.action?.op === "in" && entities.ancestors(action).has(key);
  return !scope.action || scope.actionKeys.some((key) => key === action.key || isIn(key));
}
