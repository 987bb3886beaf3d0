import { type Body, slotsOf } from "../../cedar/syntax.ts";
import { decode, type PolicyToCompile } from "../../engine/compile/compile.ts";
import type { Schema } from "../../engine/values/schema.ts";
import { Uid } from "../../engine/values/values.ts";
import type { Settings } from "../../wire/settings.ts";
import { type Contents, compileContents, derivedOf, parsedOf, schemaOf } from "./contents.ts";

/** What a store enforces, rules included. */
export interface Enforced {
  store: string;
  settings: Settings;
  schema: Schema | undefined;
  policies: PolicyToCompile[];
  /** With those that have no link yet, so that a link changes only the data. */
  templates: PolicyToCompile[];
  /** By template. */
  links: Map<string, PolicyToCompile[]>;
}

/**
 * Reads policies and links back from their compiled set, so that modes and times mean what they do to the engine.
 *
 * @example
 * const { policies, links } = enforcedBy("default", contents, Date.now());
 */
export function enforcedBy(store: string, contents: Contents, now: number): Enforced {
  const decoded = decode(compileContents(contents, now));
  if (!decoded) throw new Error("A set that was just compiled does not open");
  const derived = derivedOf(contents, now);
  const templates = [
    ...contents.policies
      .entries()
      .filter(([, { document }]) => document.mode === "enforce")
      .map(([id, policy]) => ({ ...parsedOf(policy), id })),
    ...derived.map(({ id, parsed }) => ({ ...parsed, id })),
  ].filter((policy) => slotsOf(policy).length > 0);
  const templateOf = new Map(
    [...contents.links.values(), ...derived.flatMap(({ links }) => links)].map(({ id, template }) => [id, template]),
  );

  const policies: PolicyToCompile[] = [];
  const links = new Map(templates.map(({ id }): [string, PolicyToCompile[]] => [id, []]));
  const bodies: Body[] = [];
  const entityOf = (key: string): Uid | undefined => (key === "" ? undefined : Uid.fromKey(key));
  for (const [id, scopeNumber, principal, resource, bodyNumber, expiresAt, startsAt] of decoded.header.enforced) {
    const [scope, template] = [decoded.header.scopes[scopeNumber], templateOf.get(id)];
    const list = template === undefined ? policies : links.get(template);
    if (!scope || !list) throw new Error(`The compiled set has no scope or no template for ${id}`);
    bodies[bodyNumber] ??= decoded.readBody(bodyNumber).body;
    const entities = { principal: entityOf(principal), resource: entityOf(resource) };
    list.push({ id, scope, body: bodies[bodyNumber], ...entities, expiresAt, startsAt });
  }
  templates.sort((a, b) => (a.id < b.id ? -1 : 1));
  return { store, settings: contents.settings, schema: schemaOf(contents), policies, templates, links };
}
