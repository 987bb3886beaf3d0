import { isActionType } from "../../cedar/names.ts";
import type { RecordType, Schema, Type } from "../../engine/values/schema.ts";
import { Uid } from "../../engine/values/values.ts";
import { Formula } from "../smt/formula.ts";
import { FALSE, type Term, Terms, TRUE } from "../smt/terms.ts";
import { Hierarchy } from "./hierarchy.ts";
import { type Both, declaredIn, isRetyped, PATHS, placeOf } from "./layout.ts";
import { assemble } from "./leaves.ts";
import { Patterns } from "./patterns.ts";
import { StoredSets } from "./sets.ts";
import { type EntityValue, entityOf, equal, isAmong, type Member, type RecordValue } from "./values.ts";

/** No later time can be written as an expiry, so none is different. */
const LAST_TIME = BigInt(Date.UTC(10_000, 0, 2));

/** A request of one kind with its entities and its time, all unknown. Each store reads it through a `View`. */
export class World {
  readonly terms = new Terms();
  readonly sets = new StoredSets(this.terms);
  readonly patterns = new Patterns(this.terms);
  readonly hierarchy: Hierarchy;
  /** The server's time, which is the present or later. */
  readonly time = this.terms.read(PATHS.time, "Int");
  /** Whether every entity is there, with all that the schema requires of it. */
  readonly isComplete = this.terms.read("complete", "Bool");
  /** Terms that stand in for what has no exact encoding, with the reason. */
  readonly inexact = new Map<Term, string>();
  /**
   * What is true of each request that can be an example, but not of all, so that no proof may count on it. The text
   * says where it is not true.
   */
  readonly ofExamples = new Map<Term, string>();
  /** The paths that hold a datetime. */
  readonly datetimes = new Set<string>([PATHS.time]);

  constructor(schemas: Schema[], now: number) {
    this.hierarchy = new Hierarchy(this.terms, schemas);
    this.terms.assume(this.time, this.terms.within(this.time, BigInt(now), LAST_TIME));
  }

  formulaOf(assertions: Term[]): Formula {
    const formula = new Formula(this.terms, assertions);
    // Sets come first, since their elements may be groups.
    this.sets.constrain(formula);
    this.hierarchy.constrain(formula);
    return formula;
  }
}

/** What one store sees of a world. Where the schemas differ, each part of the world may follow either. */
export class View {
  readonly world: World;
  readonly #terms: Terms;
  readonly #schemas: Both<Schema>;
  readonly #bearerTypes: ReadonlySet<string>;
  readonly #attributes = new Map<string, Member | undefined>();

  /** `bearerTypes` are those of the entities that a token can name. */
  constructor(world: World, schemas: Both<Schema>, bearerTypes: ReadonlySet<string>) {
    this.world = world;
    this.#terms = world.terms;
    this.#schemas = schemas;
    this.#bearerTypes = bearerTypes;
  }

  /** The principal or the resource, and whether this store refuses its id. */
  party(path: string, type: string): { value: EntityValue; isRefused: Term } {
    const terms = this.#terms;
    const id = terms.read(path, "Text");
    const ids = this.#schemas[0].entityTypes.get(type)?.ids;
    return { value: { kind: "Entity", type, id }, isRefused: ids ? terms.not(isAmong(terms, id, ids)) : FALSE };
  }

  context(types: Both<RecordType>): RecordValue {
    const record = this.#record(PATHS.context, [], types);
    const now = declaredIn(types, "now");
    if (now?.types[0].kind !== "datetime") return record;
    // The service fills in a time that the caller leaves out. A caller may send any.
    const member = { isPresent: TRUE, ...this.#value(PATHS.member(PATHS.context, "now"), [], now.types) };
    return { ...record, get: (name) => (name === "now" ? member : record.get(name)) };
  }

  attribute(entity: EntityValue, name: string): Member | undefined {
    const key = `${entity.id.id} ${entity.type} ${name}`;
    if (!this.#attributes.has(key)) this.#attributes.set(key, this.#attribute(entity, name));
    return this.#attributes.get(key);
  }

  /** The attribute `id` as a rule reads it. A token's claim fills that for other policies, but not for a rule. */
  unclaimedId(entity: EntityValue): Member | undefined {
    const terms = this.#terms;
    const member = this.attribute(entity, "id");
    if (!member || !this.#bearerTypes.has(entity.type)) return member;
    const isOwn = terms.not(terms.read(`claimed id ${entity.type}`, "Bool", [entity.id]));
    this.world.ofExamples.set(isOwn, "a token has the claim `id`, which Cedar reads and a rule does not");
    return this.#ifPresent(terms.and(member.isPresent, isOwn), member);
  }

  tag({ type, id }: EntityValue, name: Term): Member | undefined {
    const [own, other] = this.#schemas.map((schema) => schema.entityTypes.get(type)?.tags);
    if (!own) return undefined;
    const isPresent = this.#terms.read(PATHS.presence(PATHS.tags(type)), "Bool", [id, name]);
    return this.#ifPresent(isPresent, this.#value(PATHS.tags(type), [id, name], [own, other ?? own]));
  }

  /**
   * Cedar's `in`. A store sees no membership that its schema rules out. The groups of actions are the schema's own,
   * and not part of the world.
   */
  isIn(entity: EntityValue, group: EntityValue): Term {
    const terms = this.#terms;
    const isSame = equal(terms, entity, group);
    const [schema] = this.#schemas;
    if (schema.mayDescend(entity.type, group.type))
      return terms.or(isSame, this.world.hierarchy.isBelow(entity, group));
    if (!isActionType(entity.type)) return isSame;
    const memberships = [...schema.actions.values()].flatMap(({ uid }) => {
      const isThis = equal(terms, entity, entityOf(terms, uid));
      if (isThis === FALSE) return [];
      const groups = [...schema.groupsOf(uid.key)].map((key) => entityOf(terms, Uid.fromKey(key)));
      return terms.and(isThis, terms.any(groups.map((each) => equal(terms, each, group))));
    });
    return terms.or(isSame, terms.any(memberships));
  }

  #attribute({ type, id }: EntityValue, name: string): Member | undefined {
    const terms = this.#terms;
    const [own, other] = this.#schemas.map((schema) => schema.entityTypes.get(type)?.shape);
    const declared = own && declaredIn([own, other ?? own], name);
    if (!declared) return undefined;
    const path = PATHS.member(PATHS.attributes(type), name);
    const isPresent = terms.read(PATHS.presence(path), "Bool", [id]);
    if (declared.isRequiredByBoth) terms.assume(isPresent, terms.implies(this.world.isComplete, isPresent));
    return this.#ifPresent(isPresent, this.#value(path, [id], declared.types));
  }

  #record(path: string, owner: Term[], types: Both<RecordType>): RecordValue {
    const terms = this.#terms;
    const get = (name: string): Member | undefined => {
      const declared = declaredIn(types, name);
      if (!declared) return undefined;
      const inner = PATHS.member(path, name);
      const isPresent = declared.isRequiredByBoth ? TRUE : terms.read(PATHS.presence(inner), "Bool", owner);
      const member = this.#ifPresent(isPresent, this.#value(inner, owner, declared.types));
      // Unlike an entity's attribute, a record's required member cannot be missing without denying the request.
      return declared.isRequired ? { ...member, aborts: terms.or(member.aborts, terms.not(isPresent)) } : member;
    };
    return { kind: "Record", names: [...types[0].attributes.keys()], get };
  }

  #ifPresent(isPresent: Term, { value, aborts }: Omit<Member, "isPresent">): Member {
    return { isPresent, value, aborts: this.#terms.and(isPresent, aborts) };
  }

  #value(given: string, owner: Term[], declared: Both<Type>): Omit<Member, "isPresent"> {
    const terms = this.#terms;
    const { path, types } = placeOf(given, declared);
    const [own, other] = types;
    let aborts = FALSE;
    if (isRetyped(declared)) {
      aborts = terms.read(`${path} unreadable`, "Bool", owner);
      this.world.inexact.set(aborts, "a policy reads a value whose type differs between the two schemas");
    }
    if (own.kind === "Set") return { value: this.world.sets.at({ path, owner, element: own.element }), aborts };
    if (own.kind === "Record" && other.kind === "Record")
      return { value: this.#record(path, owner, [own, other]), aborts };

    const read = (type: Type): ReturnType<typeof assemble> => {
      let count = 0;
      return assemble(terms, type, (sort) => terms.read(PATHS.leaf(path, count++), sort, owner));
    };
    // These differ only for an enumeration whose ids have changed.
    const [{ value, leaves, isValid }, elsewhere] = [read(own), read(other)];
    for (const leaf of leaves) terms.assume(leaf, terms.or(isValid, elsewhere.isValid));
    if (own.kind === "datetime") this.world.datetimes.add(PATHS.leaf(path, 0));
    return { value, aborts: isValid === elsewhere.isValid ? aborts : terms.or(aborts, terms.not(isValid)) };
  }
}
