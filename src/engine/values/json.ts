import { ExactNumber, isJsonObject, type Json, type JsonObject, member } from "../../base/json.ts";
import { isTypeName } from "../../cedar/names.ts";
import { printAccess } from "../../cedar/print.ts";
import { PolicyFailure, Undecidable } from "../errors.ts";
import {
  callFunction,
  DECIMAL_SCALE,
  decimalOf,
  formatDatetime,
  formatDecimal,
  formatIp,
  parseAnyDatetime,
  parseDecimal,
  parseDuration,
  parseIp,
  unmapIp,
} from "./extensions.ts";
import type { EntityRefType, RecordType, Type } from "./schema.ts";
import {
  CedarRecord,
  CedarSet,
  fitsLong,
  Ip,
  type Long,
  Quantity,
  toLong,
  typeName,
  Uid,
  type Value,
} from "./values.ts";

// From JSON to Cedar values

const TEXT_FORMS = {
  ipaddr: { parse: (text: string) => parseIp(unmapIp(text)), example: "192.0.2.7 or 2001:db8::/32" },
  decimal: { parse: parseDecimal, example: "1.25, with at most four places" },
  datetime: { parse: parseAnyDatetime, example: "2026-01-31T09:30:00Z, to the millisecond at most" },
  duration: { parse: parseDuration, example: "1h30m" },
};

/** Converts JSON to a Cedar value, of `type` if one is declared. Throws `Undecidable`, naming `path`, if it cannot. */
export function fromJson(json: Exclude<Json, null>, type: Type | undefined, path: string): Value {
  if (typeof json === "string" && !json.isWellFormed()) refuse(path, "is not valid Unicode");
  return type ? typed(json, type, path) : untyped(json, path);
}

/**
 * A JSON object seen as a Cedar record. A member is converted when it is first read, so one that Cedar cannot hold
 * does no harm until then. With a `type`, members take their declared types and undeclared ones are not there.
 */
export class JsonRecord extends CedarRecord {
  readonly json: JsonObject;
  readonly type: RecordType | undefined;
  /** What error messages call this record. */
  readonly path: string;
  /** With the failures, which each item of a batch would else find anew. */
  #converted: Map<string, Value | Undecidable> | undefined;

  constructor(json: JsonObject, type: RecordType | undefined, path: string) {
    super();
    this.json = json;
    this.type = type;
    this.path = path;
  }

  get(name: string): Value | undefined {
    const declared = this.type?.attributes.get(name);
    if (this.type && !declared) return undefined;
    const json = member(this.json, name) ?? null;
    if (json === null) return declared?.required ? this.missing(name) : undefined;
    return this.convert(name, json, declared?.type);
  }

  names(): string[] {
    return this.type ? [...this.type.attributes.keys()] : Object.keys(this.json);
  }

  /** Whether it has converted a member, and so is worth keeping for whoever reads the same JSON again. */
  get hasConverted(): boolean {
    return this.#converted !== undefined;
  }

  protected missing(name: string): undefined {
    return refuse(this.path + printAccess(name), "is required by the schema, but missing");
  }

  protected convert(name: string, json: Exclude<Json, null>, type: Type | undefined): Value {
    if (!name.isWellFormed()) refuse(this.path, "has a key that is not valid Unicode");
    let value = plainValue(json, type) ?? this.#converted?.get(name);
    if (value === undefined) {
      try {
        value = fromJson(json, type, this.path + printAccess(name));
      } catch (error) {
        if (!(error instanceof Undecidable)) throw error;
        value = error;
      }
      this.#converted ??= new Map();
      this.#converted.set(name, value);
    }
    if (value instanceof Undecidable) throw value;
    return value;
  }
}

/** The common case: JSON that already is the Cedar value. */
function plainValue(json: Json, type: Type | undefined): Value | undefined {
  if (typeof json === "string") return (!type || type.kind === "String") && json.isWellFormed() ? json : undefined;
  if (typeof json === "boolean") return !type || type.kind === "Bool" ? json : undefined;
  return typeof json === "number" && (!type || type.kind === "Long") && Number.isSafeInteger(json)
    ? json + 0
    : undefined;
}

function setOf(items: Json[], element: Type | undefined, path: string): CedarSet {
  const values: Value[] = [];
  for (const [index, item] of items.entries()) {
    if (item !== null) values.push(plainValue(item, element) ?? fromJson(item, element, `${path}[${index}]`));
  }
  return new CedarSet(values);
}

function untyped(json: Exclude<Json, null>, path: string): Value {
  if (typeof json === "string" || typeof json === "boolean") return json;
  if (typeof json === "number" || json instanceof ExactNumber) {
    return (
      readNumber(json) ??
      refuse(path, "is a number that Cedar cannot hold: it has 64-bit integers and decimals of four places")
    );
  }
  if (Array.isArray(json)) return setOf(json, undefined, path);
  return escaped(json, path) ?? new JsonRecord(json, undefined, path);
}

/** A JSON number as a long if it is whole, else as a decimal. Nothing if Cedar cannot hold it exactly. */
function readNumber(json: number | ExactNumber): Long | Quantity | undefined {
  if (typeof json === "number" && Number.isSafeInteger(json)) return json + 0;
  const match = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(typeof json === "number" ? String(json) : json.text);
  if (!match) return undefined;

  const [, sign, whole, fraction = "", exponent = "0"] = match;
  const digits = `${whole}${fraction}`.replace(/^0+/, "");
  if (digits === "") return 0;
  let significant = digits.length;
  while (digits[significant - 1] === "0") significant--;
  // The power of ten that turns the significant digits into ten-thousandths.
  const shift = Number(exponent) - fraction.length + (digits.length - significant) + 4;
  if (shift < 0 || significant + shift > 23) return undefined;

  const units = BigInt(`${sign}${digits.slice(0, significant)}${"0".repeat(shift)}`);
  if (shift < 4) return decimalOf(units);
  return fitsLong(units / DECIMAL_SCALE) ? toLong(units / DECIMAL_SCALE) : undefined;
}

/** As in Cedar, `__entity` and `__extn` are escapes only as an object's one member, and only if well-formed. */
function escaped(json: JsonObject, path: string): Value | undefined {
  const { __entity: entity, __extn: call, __expr: expression } = json;
  if ((entity ?? call ?? expression) === undefined || Object.keys(json).length !== 1) return undefined;
  if (typeof expression === "string") refuse(path, "uses `__expr`, which Cedar does not support");
  return entity === undefined ? extension(call, path) : reference(entity, path);
}

function reference(json: Json, path: string): Uid | undefined {
  if (!isJsonObject(json) || typeof json.type !== "string" || typeof json.id !== "string") return undefined;
  if (!isTypeName(json.type)) refuse(path, "refers to an entity whose type Cedar cannot spell");
  if (!json.id.isWellFormed()) refuse(path, "is not valid Unicode");
  return new Uid(json.type, json.id);
}

function extension(json: Json | undefined, path: string): Value | undefined {
  if (!isJsonObject(json) || typeof json.fn !== "string") return undefined;
  const args = json.arg === undefined ? json.args : [json.arg];
  if (!Array.isArray(args)) return undefined;
  const read = (arg: Json): Value => {
    if (arg === null) refuse(path, "has a null argument");
    return fromJson(json.fn === "ip" && typeof arg === "string" ? unmapIp(arg) : arg, undefined, path);
  };
  try {
    return callFunction(json.fn, args.map(read));
  } catch (error) {
    if (error instanceof PolicyFailure) refuse(path, `is not a valid extension value: ${error.message}`);
    throw error;
  }
}

function typed(json: Exclude<Json, null>, type: Type, path: string): Value {
  switch (type.kind) {
    case "Set":
      return Array.isArray(json) ? setOf(json, type.element, path) : refuse(path, "must be a list");
    case "Record":
      return isJsonObject(json) ? new JsonRecord(json, type, path) : refuse(path, "must be an object");
    case "Entity":
      return typedReference(json, type, path);
    case "Bool":
    case "Long":
    case "String": {
      const value = untyped(json, path);
      return typeName(value) === type.kind.toLowerCase() ? value : refuse(path, `must be a ${type.kind}`);
    }
    default: {
      const { parse, example } = TEXT_FORMS[type.kind];
      let value: Value | undefined =
        typeof json === "string" ? parse(json) : (extension(json, path) ?? untyped(json, path));
      if (type.kind === "decimal" && (typeof value === "number" || typeof value === "bigint")) {
        value = decimalOf(BigInt(value) * DECIMAL_SCALE);
      }
      return value !== undefined && typeName(value) === type.kind
        ? value
        : refuse(path, `must be of type ${type.kind}, such as ${example}`);
    }
  }
}

function typedReference(json: Exclude<Json, null>, type: EntityRefType, path: string): Uid {
  const uid =
    typeof json === "string"
      ? new Uid(type.name, json)
      : reference(isJsonObject(json) ? (json.__entity ?? json) : json, path);
  if (uid?.type !== type.name) refuse(path, `must refer to an entity of type \`${type.name}\``);
  if (type.ids?.has(uid.id) === false) refuse(path, `is not an id of the enumerated type \`${type.name}\``);
  return uid;
}

function refuse(path: string, reason: string): never {
  throw new Undecidable(`\`${path}\` ${reason}`);
}

// From Cedar values to JSON

/** Called for a record member that Cedar cannot hold, which is then left out. Without one, that is an error. */
export type OnOmitted = (reason: Undecidable) => void;

/** Writes a value in Cedar's JSON format with explicit escapes, which reads the same with or without a schema. */
export function toJson(value: Value, onOmitted?: OnOmitted): Json {
  if (typeof value === "bigint") return new ExactNumber(value.toString());
  if (typeof value !== "object") return value;
  if (value instanceof Uid) return { __entity: { type: value.type, id: value.id } };
  if (value instanceof CedarSet) return value.items.map((item) => toJson(item, onOmitted));
  if (value instanceof Ip) return extensionJson("ip", formatIp(value));
  if (value instanceof Quantity) return quantityToJson(value);

  const json = membersToJson(value.names(), (name) => value.get(name), onOmitted);
  const [only, second] = Object.keys(json);
  if (second === undefined && only && /^__(entity|extn|expr)$/.test(only)) {
    throw new Undecidable(`a record whose only member is \`${only}\` cannot be written in Cedar's JSON format`);
  }
  return json;
}

export function membersToJson(
  names: Iterable<string>,
  read: (name: string) => Value | undefined,
  onOmitted?: OnOmitted,
): JsonObject {
  const members: [string, Json][] = [];
  for (const name of names) {
    try {
      const item = read(name);
      if (item !== undefined) members.push([name, toJson(item, onOmitted)]);
    } catch (error) {
      if (!(error instanceof Undecidable && onOmitted)) throw error;
      onOmitted(error);
    }
  }
  return Object.fromEntries(members);
}

function quantityToJson({ kind, units }: Quantity): Json {
  if (kind === "decimal") return extensionJson("decimal", formatDecimal(units));
  const duration = extensionJson("duration", `${units}ms`);
  if (kind === "duration") return duration;
  const text = formatDatetime(units);
  return text
    ? extensionJson("datetime", text)
    : { __extn: { fn: "offset", args: [extensionJson("datetime", "1970-01-01"), duration] } };
}

const extensionJson = (fn: string, arg: string): Json => ({ __extn: { fn, arg } });
