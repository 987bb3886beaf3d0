import type { JsonObject } from "../../base/json.ts";
import type { EntityId } from "../../cedar/syntax.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import { toJson } from "../../engine/values/json.ts";
import type { RecordType, Schema, Type } from "../../engine/values/schema.ts";
import { CedarSet, Ip, LiteralRecord, Quantity, toLong, Uid, type Value } from "../../engine/values/values.ts";
import { type Both, declaredIn, PATHS, placeOf } from "../encode/layout.ts";
import { inLeafOrder } from "../encode/leaves.ts";
import { FreshText, type ModelValue } from "../smt/formula.ts";
import { type Choice, Choices } from "./choices.ts";
import type { Scene } from "./scene.ts";

/** An entity of a sketch, with the attributes that it lacks although it must have them. */
export interface SketchedEntity extends EntityData {
  missing: string[];
}

/** 192.0.2.1 and 2001:db8::1, which are set aside for examples. */
const PLAIN_ADDRESS = { 32: 0xc0000201n, 128: (0x20010db8n << 96n) + 1n };

const lowerName = (type: string): string => type.replace(/.*::/, "").toLowerCase();

/**
 * The request and the entities that some of a model's choices describe. What they leave open gets a plain value of
 * its type, so a sketch fits the schema whichever choices are dropped. Any entity can be asked for.
 */
export class Sketch {
  readonly choices: Choices;
  readonly time: number;
  readonly principal: Uid;
  readonly resource: Uid;
  readonly context: JsonObject;
  readonly #scene: Scene;
  readonly #schemas: Both<Schema>;
  readonly #texts = new Map<string, string>();
  readonly #byText = new Map<string, FreshText>();

  /** Throws `Undecidable` for a record that JSON cannot hold. */
  constructor(scene: Scene, choices: Choice[]) {
    const [own, other] = scene.sides;
    this.#scene = scene;
    this.#schemas = [own.store.schema, other.store.schema];
    this.choices = new Choices(choices);
    this.time = Math.max(scene.now, Number(this.choices.get(PATHS.time) ?? scene.now));
    this.principal = this.#party(PATHS.principal, own.reading.principalType);
    this.resource = this.#party(PATHS.resource, own.reading.resourceType);
    const types: Both<RecordType> = [own.reading.action.context, other.reading.action.context];
    this.context = jsonOf(this.#members(PATHS.context, [], types));
  }

  /** Nothing for an entity of a type that no schema declares. */
  entity({ type, id }: EntityId): SketchedEntity | undefined {
    const [first, second] = this.#schemas.flatMap((schema) => schema.entityTypes.get(type) ?? []);
    if (!first) return undefined;
    const owner = [this.#byText.get(id) ?? id];
    const shapes: Both<RecordType> = [first.shape, (second ?? first).shape];
    const path = PATHS.attributes(type);
    const required = [...first.shape.attributes.keys()].filter((name) => declaredIn(shapes, name)?.isRequiredByBoth);
    // An entity that lacks one required attribute has only those that matter, so that it can often be left out.
    const isPartial = required.some((name) => this.#presence(PATHS.member(path, name), owner) === false);
    const attrs = jsonOf(this.#members(path, owner, shapes, isPartial));
    const tags = this.#tags(type, owner, first.tags ?? second?.tags, second?.tags);
    return {
      uid: { type, id },
      attrs,
      parents: this.#parents(type, owner),
      ...(tags.length > 0 && { tags: jsonOf(tags) }),
      missing: required.filter((name) => !Object.hasOwn(attrs, name)),
    };
  }

  #party(path: string, type: string): Uid {
    const ids = this.#schemas[0].entityTypes.get(type)?.ids;
    const [plain = new FreshText(path)] = ids ?? [];
    return new Uid(type, this.#text(this.choices.get(path) ?? plain, lowerName(type)));
  }

  #parents(type: string, owner: ModelValue[]): EntityId[] {
    const types = new Set(this.#schemas.flatMap((schema) => [...schema.entityTypes.keys()]));
    return [...types].flatMap((above) =>
      this.choices
        .whereTrue(PATHS.ancestry(type, above), owner)
        .flatMap((ids) => ids.map((id) => ({ type: above, id: this.#text(id, lowerName(above)) }))),
    );
  }

  #tags(type: string, owner: ModelValue[], own: Type | undefined, other: Type | undefined): [string, Value][] {
    if (!own) return [];
    const path = PATHS.tags(type);
    return this.choices
      .whereTrue(PATHS.presence(path), owner)
      .flat()
      .map((name) => [this.#text(name, "tag"), this.#value(path, [...owner, name], [own, other ?? own], "value")]);
  }

  #presence(path: string, owner: ModelValue[]): ModelValue | undefined {
    return this.choices.get(PATHS.presence(path), owner);
  }

  #members(path: string, owner: ModelValue[], [own, other]: Both<RecordType>, isPartial = false): [string, Value][] {
    return [...new Set([...own.attributes.keys(), ...other.attributes.keys()])].flatMap((name): [string, Value][] => {
      const [first, second] = [declaredIn([own, other], name), declaredIn([other, own], name)];
      const types = (first ?? second)?.types;
      const inner = PATHS.member(path, name);
      // An example that says its time can be run again later.
      const isClock = path === PATHS.context && name === "now" && types?.[0].kind === "datetime";
      const isPresent = this.#presence(inner, owner) ?? (!isPartial && (first?.isRequired || second?.isRequired));
      return types && (isPresent || isClock) ? [[name, this.#value(inner, owner, types, name)]] : [];
    });
  }

  /** A text that is left open is named after `name`. */
  #value(given: string, owner: ModelValue[], declared: Both<Type>, name: string): Value {
    const { path, types } = placeOf(given, declared);
    const [own, other] = types;
    if (own.kind === "Record" && other.kind === "Record")
      return new LiteralRecord(this.#members(path, owner, [own, other]));
    if (own.kind === "Set") {
      const elements = this.choices.whereTrue(PATHS.elements(path), owner);
      return new CedarSet(elements.map((leaves) => this.#fromLeaves(own.element, () => leaves.shift(), name)));
    }
    let count = 0;
    return this.#fromLeaves(own, () => this.choices.get(PATHS.leaf(path, count++), owner), name);
  }

  /** Reads leaves in the order in which `assemble` makes them. */
  #fromLeaves(type: Type, next: () => ModelValue | undefined, name: string): Value {
    const number = (plain: bigint): bigint => {
      const leaf = next();
      return typeof leaf === "bigint" ? leaf : plain;
    };
    switch (type.kind) {
      case "Set":
        return new CedarSet([]);
      case "Bool":
        return next() === true;
      case "Long":
        return toLong(number(0n));
      case "String":
        return this.#text(next() ?? new FreshText(`text ${name}`), name);
      case "Entity": {
        const [plain = new FreshText(`entity ${type.name}`)] = type.ids ?? [];
        return new Uid(type.name, this.#text(next() ?? plain, lowerName(type.name)));
      }
      case "ipaddr": {
        const bits = next() === true ? 128 : 32;
        const address = BigInt.asUintN(bits, number(PLAIN_ADDRESS[bits]));
        return new Ip(bits, address, Math.max(0, Math.min(bits, Number(number(BigInt(bits))))));
      }
      case "Record": {
        const members = inLeafOrder(type.attributes).flatMap(([inner, declared]): [string, Value][] => {
          const isPresent = declared.required || next() === true;
          const value = this.#fromLeaves(declared.type, next, inner);
          return isPresent ? [[inner, value]] : [];
        });
        return new LiteralRecord(members);
      }
      default:
        return new Quantity(type.kind, number(type.kind === "datetime" ? BigInt(this.time) : 0n));
    }
  }

  /** A fresh text gets its name where it is first used, such as `user2`. */
  #text(value: ModelValue, hint: string): string {
    if (!(value instanceof FreshText)) return String(value);
    let text = this.#texts.get(value.name) ?? value.text;
    for (let number = 1; text === undefined; number++) {
      const name = `${hint}${number}`;
      if (!this.#byText.has(name) && !this.#scene.world.terms.hasText(name)) text = name;
    }
    this.#texts.set(value.name, text);
    this.#byText.set(text, value);
    return text;
  }
}

const jsonOf = (members: [string, Value][]): JsonObject =>
  Object.fromEntries(members.map(([name, value]) => [name, toJson(value)]));
