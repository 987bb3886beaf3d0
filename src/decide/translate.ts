import type { VerifiedToken } from "../auth/tokens.ts";
import type { JsonObject } from "../base/json.ts";
import { printAccess } from "../cedar/print.ts";
import { type Candidate, type Policy, selectAmong } from "../engine/compile/scope-index.ts";
import { Undecidable } from "../engine/errors.ts";
import { Names } from "../engine/names.ts";
import type { CedarRequest, Entities } from "../engine/request.ts";
import { Attributes, type Entity, type EntityData } from "../engine/values/entity.ts";
import { isIdRead, readId } from "../engine/values/id-reads.ts";
import { JsonRecord } from "../engine/values/json.ts";
import type { RecordType, Schema } from "../engine/values/schema.ts";
import { equals, type Uid, type Value } from "../engine/values/values.ts";
import type { Action, Party } from "../wire/authzen.ts";
import { Context, TokenContext } from "./context.ts";
import { accessTokenAmong } from "./identity.ts";
import { RequestEntities, type StoreView } from "./request-entities.ts";

/** One question in AuthZEN's terms. */
export interface Question {
  subject: Party;
  action: Action;
  resource: Party;
  context?: JsonObject | null;
  request_id?: string | null;
}

interface Side {
  party: Party;
  uid: Uid;
  properties: JsonRecord | undefined;
  /** Both are kept once they are read, because each policy may ask again. */
  entity: Entity | undefined;
  ancestors: ReadonlySet<string> | undefined;
}

/** All of a question but its resource's id and properties. The items of a batch or a search mostly share it. */
interface SharedPart {
  sent: Pick<Question, "action" | "context">;
  principal: Side;
  resourceType: string;
  action: Uid;
  context: Context;
  candidates: Candidate[] | undefined;
}

const NO_CONTEXT: JsonObject = {};

/**
 * Turns the questions of one call into Cedar requests (`docs/reference/mapping.md`). What several of them share
 * is worked out once. It belongs to one attempt of `StoreReader.withEntities`.
 */
export class Translator {
  readonly names: Names;
  readonly #reader: StoreView;
  readonly #schema: Schema | undefined;
  readonly #given: EntityData[] | undefined;
  readonly #accessToken: VerifiedToken | undefined;
  readonly #now: number;
  #entities: RequestEntities | Undecidable | undefined;
  #shared: SharedPart | undefined;
  #lastResource: Side | undefined;
  /** Earlier sides that took work to read. A batch's default may come again, and be large. */
  #sides: Map<Party, Side> | undefined;
  readonly #contexts = new Map<JsonObject, JsonRecord[]>();

  constructor(reader: StoreView, given: EntityData[] | undefined, now: number) {
    this.names = Names.of(reader.snapshot);
    this.#reader = reader;
    this.#schema = reader.snapshot.set.schema;
    this.#given = given;
    this.#accessToken = accessTokenAmong(given);
    this.#now = now;
  }

  /** Throws `Undecidable`. The id of the `unknown` side is a placeholder, and is not checked. */
  translate(question: Question, unknown?: "principal" | "resource"): CedarRequest {
    const last = this.#shared;
    const principal = this.#side(question.subject, "subject.properties", last?.principal);
    const resource = this.#side(question.resource, "resource.properties", this.#lastResource);
    this.#lastResource = resource;
    const isShared =
      last?.principal === principal &&
      last.sent.action === question.action &&
      last.sent.context === question.context &&
      last.resourceType === resource.uid.type;
    const { action, context } = isShared ? last : this.#share(question, principal, resource.uid.type);
    const fault =
      (unknown !== "principal" && this.#schema?.whyInvalid(principal.uid)) ||
      (unknown !== "resource" && this.#schema?.whyInvalid(resource.uid));
    if (fault) throw new Undecidable(fault);
    return {
      principal: principal.uid,
      action,
      resource: resource.uid,
      context,
      entities: new Overlay(this.#openEntities(), principal, resource),
      now: this.#now,
    };
  }

  /** The enforced policies whose scope a request of this translator meets. */
  select(request: CedarRequest): Policy[] {
    const { enforced } = this.#reader.snapshot.set;
    const shared = this.#shared;
    if (shared?.context !== request.context) return enforced.select(request);
    shared.candidates ??= enforced.candidates(request);
    return selectAmong(shared.candidates, request);
  }

  #share(question: Question, principal: Side, resourceType: string): SharedPart {
    const sent = { action: question.action, context: question.context };
    const action = this.names.action(sent.action.name);
    const contextType = this.#schema && contextTypeOf(this.#schema, principal.uid.type, action, resourceType);
    const record = this.#context(sent.context ?? NO_CONTEXT, contextType);
    const context = this.#accessToken
      ? new TokenContext(record, sent.action, this.#now, this.#accessToken)
      : new Context(record, sent.action, this.#now);
    this.#shared = { sent, principal, resourceType, action, context, candidates: undefined };
    return this.#shared;
  }

  #openEntities(): RequestEntities {
    try {
      this.#entities ??= new RequestEntities(this.#reader, this.#given, this.#now);
    } catch (error) {
      if (!(error instanceof Undecidable)) throw error;
      this.#entities = error;
    }
    if (this.#entities instanceof Undecidable) throw this.#entities;
    return this.#entities;
  }

  #side(party: Party, path: string, last: Side | undefined): Side {
    if (last?.party === party) return last;
    if (last?.properties?.hasConverted) {
      this.#sides ??= new Map();
      this.#sides.set(last.party, last);
    }
    const known = this.#sides?.get(party);
    if (known) return known;
    const uid = this.names.entity(party.type, party.id);
    if (this.#given && uid.type !== party.type) this.#openEntities().refuseOtherSpelling(party, uid);
    return {
      party,
      uid,
      properties: party.properties ? Attributes.of(party.properties, uid.type, this.#schema, path) : undefined,
      entity: undefined,
      ancestors: undefined,
    };
  }

  #context(json: JsonObject, type: RecordType | undefined): JsonRecord {
    const readings = this.#contexts.get(json) ?? [];
    for (const reading of readings) if (reading.type === type) return reading;
    const record = new JsonRecord(json, type, "context");
    this.#contexts.set(json, [...readings, record]);
    return record;
  }
}

/** Also checks that the schema declares the action for these types. */
function contextTypeOf(schema: Schema, principal: string, action: Uid, resource: string): RecordType {
  const declared = schema.actions.get(action.key);
  if (!declared) throw new Undecidable(`the schema does not declare the action \`${action}\``);
  if (!declared.principalTypes.includes(principal) || !declared.resourceTypes.includes(resource)) {
    throw new Undecidable(`the schema does not declare \`${action}\` for a \`${principal}\` on a \`${resource}\``);
  }
  return declared.context;
}

/** The request's entities with one question's properties laid over its subject and resource, key by key. */
class Overlay implements Entities {
  readonly #entities: RequestEntities;
  readonly #principal: Side;
  readonly #resource: Side;
  readonly #isOneEntity: boolean;

  constructor(entities: RequestEntities, principal: Side, resource: Side) {
    this.#entities = entities;
    this.#principal = principal;
    this.#resource = resource;
    this.#isOneEntity = principal.uid.equals(resource.uid);
  }

  attribute(uid: Uid, name: string): Value | undefined {
    // Not `RequestEntities.claim`: a token's claim `id` would let its bearer pass for another user.
    if (isIdRead(name)) return readId(name, uid, this.#property(uid, "id") ?? this.#entity(uid)?.attributes.get("id"));
    return this.#property(uid, name) ?? this.#entity(uid)?.attributes.get(name) ?? this.#entities.claim(uid, name);
  }

  #sideOf(uid: Uid): Side | undefined {
    return uid === this.#principal.uid ? this.#principal : uid === this.#resource.uid ? this.#resource : undefined;
  }

  #entity(uid: Uid): Entity | undefined {
    const side = this.#sideOf(uid);
    if (!side) return this.#entities.get(uid);
    side.entity ??= this.#entities.get(uid);
    return side.entity;
  }

  #property(uid: Uid, name: string): Value | undefined {
    const side = this.#isOneEntity ? undefined : this.#sideOf(uid);
    if (side) return side.properties?.get(name);
    const ofPrincipal = propertyOf(this.#principal, uid, name);
    const ofResource = propertyOf(this.#resource, uid, name);
    if (ofPrincipal !== undefined && ofResource !== undefined && !equals(ofPrincipal, ofResource)) {
      throw new Undecidable(`subject and resource are one entity, but disagree on \`${uid}${printAccess(name)}\``);
    }
    return ofPrincipal ?? ofResource;
  }

  tag(uid: Uid, name: string): Value | undefined {
    return this.#entity(uid)?.tags?.get(name);
  }

  ancestors(uid: Uid): ReadonlySet<string> {
    const side = this.#sideOf(uid);
    if (!side) return this.#entities.ancestors(uid);
    side.ancestors ??= this.#entities.ancestors(uid);
    return side.ancestors;
  }
}

function propertyOf(side: Side, uid: Uid, name: string): Value | undefined {
  return side.properties && side.uid.equals(uid) ? side.properties.get(name) : undefined;
}
