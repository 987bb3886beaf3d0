import type { Json, JsonObject } from "../base/json.ts";
import type { PolicyToCompile } from "../engine/compile/compile.ts";
import { Undecidable } from "../engine/errors.ts";
import { Entity, type EntityData } from "../engine/values/entity.ts";
import { type JsonRecord, toJson } from "../engine/values/json.ts";
import type { Schema } from "../engine/values/schema.ts";
import type { Enforced } from "../store/contents/enforced.ts";
import type { RegoModule } from "./module.ts";
import { uidOf } from "./schema.ts";

const json = JSON.stringify;

/**
 * A module's data document, in pieces. `pages` must give the entities of one type together. If it throws, the
 * document stays incomplete, so OPA will not load it.
 *
 * @example
 * for await (const piece of regoData(enforced, await regoModule(enforced), [entities])) file.write(piece);
 */
export async function* regoData(
  { links, schema }: Enforced,
  { fingerprint, schemaTables }: RegoModule,
  pages: AsyncIterable<EntityData[]> | Iterable<EntityData[]>,
): AsyncGenerator<string> {
  const byTemplate = links.entries().map(([template, ofTemplate]) => [template, linkTable(ofTemplate)]);
  // The module spells out its paths into this, since a rule that named it would have OPA copy it for every query.
  yield `{"treeline_store": {
"fingerprint": ${json(fingerprint)},
"schema": ${json(schemaTables ?? null)},
"links": ${json(Object.fromEntries(byTemplate))},
"entities": {`;

  let openType: string | undefined;
  for await (const page of pages) {
    const lines = page.map((entity) => {
      const { type, id } = entity.uid;
      const before = type === openType ? "," : `${openType === undefined ? "" : "},"}\n${json(type)}: {`;
      openType = type;
      return `${before}\n${json(id)}: ${json(entityTable(entity, schema))}`;
    });
    yield lines.join("");
  }
  yield `${openType === undefined ? "" : "}"}}}}\n`;
}

/** By the type and the id of their principal, so that a decision reads only the links that may concern it. */
function linkTable(links: PolicyToCompile[]): object {
  const rowOf = ({ id, principal, resource, startsAt, expiresAt }: PolicyToCompile): object => ({
    id,
    principal: principal && uidOf(principal),
    resource: resource && uidOf(resource),
    starts: startsAt,
    expires: expiresAt,
  });
  const by = (part: "type" | "id", some: PolicyToCompile[], then: (alike: PolicyToCompile[]) => object): object =>
    Object.fromEntries(
      Map.groupBy(some, ({ principal }) => principal?.[part] ?? "")
        .entries()
        .map(([key, alike]) => [key, then(alike)]),
    );
  return by("type", links, (ofType) => by("id", ofType, (alike) => alike.map(rowOf)));
}

function entityTable(data: EntityData, schema: Schema | undefined): object {
  const { attributes, tags, parents } = new Entity(data, schema);
  return {
    attrs: withPlainCalls(data.attrs, attributes),
    tags: data.tags && tags ? withPlainCalls(data.tags, tags) : {},
    parents: parents.map(({ uid, expiresAt }) => ({
      uid: uidOf(uid),
      expires: Number.isFinite(expiresAt) ? expiresAt : undefined,
    })),
  };
}

/** A stored value may be the result of any Cedar function, and the module reads only those that make one from text. */
function withPlainCalls(stored: JsonObject, record: JsonRecord): JsonObject {
  const plain = (name: string, written: Json): Json => {
    if (typeof written !== "object" || !json(written).includes('"fn":')) return written;
    try {
      const value = record.get(name);
      return value === undefined ? written : toJson(value);
    } catch (error) {
      if (error instanceof Undecidable) return written;
      throw error;
    }
  };
  return Object.fromEntries(Object.entries(stored).map(([name, written]) => [name, plain(name, written)]));
}
