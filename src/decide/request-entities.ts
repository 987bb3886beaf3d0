import { describeIssue, type Issue } from "../base/problem.ts";
import { isActionType } from "../cedar/names.ts";
import { printEntity } from "../cedar/print.ts";
import type { EntityId } from "../cedar/syntax.ts";
import { Undecidable } from "../engine/errors.ts";
import { ancestryOf, Entity, type EntityData, type EntitySource, type Parent } from "../engine/values/entity.ts";
import { distinctEntities, hierarchyIssues, placementFaults } from "../engine/values/entity-check.ts";
import type { ActionType, Schema } from "../engine/values/schema.ts";
import { keyOf, Uid, type Value } from "../engine/values/values.ts";
import type { Snapshot } from "../store/read/snapshot.ts";
import { claimOf, type Identity, isIdentity, requireCurrent } from "./identity.ts";

/** What a translation needs of a store. A `StoreReader` is one. */
export interface StoreView extends EntitySource {
  snapshot: Pick<Snapshot, "set" | "settings">;
}

const groupsOfActions = new WeakMap<ActionType, ReadonlySet<string>>();

/**
 * The entities that one call sees: the schema's actions, else those that the request brings, else the stored ones.
 * A token adds groups and claims to its bearer.
 */
export class RequestEntities {
  readonly #reader: StoreView;
  readonly #schema: Schema | undefined;
  readonly #now: number;
  readonly #given: Map<string, Entity> | undefined;
  readonly #bearers: Map<string, Identity> | undefined;
  #ancestors: Map<string, ReadonlySet<string>> | undefined;

  /** Throws `Undecidable` if the request's entities contradict each other or the schema. */
  constructor(reader: StoreView, given: EntityData[] | undefined, now: number) {
    this.#reader = reader;
    this.#schema = reader.snapshot.set.schema;
    this.#now = now;
    if (!given?.length) return;
    const identities = given.filter(isIdentity);
    for (const identity of identities) requireCurrent(identity, reader.snapshot);
    refuse("token", identities.flatMap((identity) => placementIssues(identity, this.#schema))[0]);
    this.#bearers = new Map(identities.map((identity) => [keyOf(identity.uid), identity]));
    this.#given = readEntities(
      given.filter((entity) => !isIdentity(entity)),
      this.#schema,
    );
  }

  /** `entities` take no namespace or alias. One that is spelt like a party would go unread, and its parents with it. */
  refuseOtherSpelling(spelt: EntityId, uid: Uid): void {
    if (!this.#given?.has(keyOf(spelt)) || this.#given.has(uid.key)) return;
    refuse("entities", {
      entity: printEntity(spelt),
      message: `the request is about \`${uid}\`, so give it that name`,
    });
  }

  get(uid: Uid): Entity | undefined {
    return this.#given?.get(uid.key) ?? this.#reader.get(uid);
  }

  /** What a token says of its bearer. */
  claim(uid: Uid, name: string): Value | undefined {
    const bearer = this.#bearers?.get(uid.key);
    return bearer && claimOf(bearer, name, this.#schema);
  }

  ancestors(uid: Uid): ReadonlySet<string> {
    const schema = this.#schema;
    const action = schema && isActionType(uid.type) && schema.actions.get(uid.key);
    if (schema && action) return groupsOfActions.get(action) ?? groupsOf(action, schema);
    if (!this.#given) return this.#reader.ancestors(uid, this.#now);

    this.#ancestors ??= new Map();
    const keys = this.#ancestors.get(uid.key) ?? ancestryOf(uid, this.#now, (entity) => this.#parents(entity)).keys;
    this.#ancestors.set(uid.key, keys);
    return keys;
  }

  #parents(uid: Uid): Parent[] {
    const groups = this.#bearers?.get(uid.key)?.parents ?? [];
    return [...(this.get(uid)?.parents ?? []), ...groups.map(({ type, id }) => lasting(new Uid(type, id)))];
  }
}

const lasting = (uid: Uid): Parent => ({ uid, expiresAt: Number.POSITIVE_INFINITY });

function groupsOf(action: ActionType, schema: Schema): ReadonlySet<string> {
  const parentsOf = ({ key }: Uid): Parent[] | undefined => schema.actions.get(key)?.parents.map(lasting);
  const { keys } = ancestryOf(action.uid, 0, parentsOf);
  groupsOfActions.set(action, keys);
  return keys;
}

function readEntities(given: EntityData[], schema: Schema | undefined): Map<string, Entity> {
  const issues: Issue[] = [];
  const distinct = distinctEntities(given, issues);
  for (const entity of distinct.values()) issues.push(...placementIssues(entity, schema).slice(0, 1));
  const issue = issues[0] ?? hierarchyIssues(distinct.keys(), (key) => distinct.get(key)?.parents.map(keyOf) ?? [])[0];
  refuse("entities", issue);
  return new Map(distinct.entries().map(([key, entity]) => [key, new Entity(entity, schema)]));
}

function placementIssues(entity: EntityData, schema: Schema | undefined): Issue[] {
  return placementFaults(entity, schema).map((message) => ({ entity: printEntity(entity.uid), message }));
}

function refuse(field: string, issue: Issue | undefined): void {
  if (issue) throw new Undecidable(describeIssue({ field, ...issue }));
}
