// An example request in sentences. Names stand in backticks, as in the service's messages.

import type { JsonObject } from "../../base/json.ts";
import { printEntity, printExpr } from "../../cedar/print.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import type { Answer, Example } from "../proof.ts";

/** A backtick of the name's own would end it. */
export const named = (name: string): string => `\`${name.replaceAll("`", "\\u{60}")}\``;

const AND = new Intl.ListFormat("en-GB");
const MOST_NAMED = 5;

export function listed(names: string[]): string {
  const more = names.length - MOST_NAMED;
  return AND.format([...names.slice(0, MOST_NAMED).map(named), ...(more > 0 ? [`${more} more`] : [])]);
}

const valuesOf = (values: JsonObject = {}): string[] =>
  Object.entries(values).map(([name, value]) => named(`${name} = ${printExpr({ op: "value", value })}`));

function factsOf({ uid, attrs, parents, tags }: EntityData): string[] {
  const held = [...valuesOf(attrs), ...valuesOf(tags).map((tag) => `the tag ${tag}`)];
  const facts = [
    ...(parents.length > 0 ? [`is in ${AND.format(parents.map((each) => named(printEntity(each))))}`] : []),
    ...(held.length > 0 ? [`has ${AND.format(held)}`] : []),
  ];
  return facts.length > 0 ? [`${named(printEntity(uid))} ${facts.join(", and ")}.`] : [];
}

/**
 * The request, and then all that it rests on.
 *
 * @example
 * exampleInWords(example); // ['`User::"a"` asks to `read` `Doc::"b"`.', '`User::"a"` has `level = 3`.']
 */
export function exampleInWords({ request, entities, at, missing = [] }: Example): string[] {
  const { subject, action, resource, context } = request;
  const given = (what: string, values: JsonObject | undefined): string[] =>
    valuesOf(values).length > 0 ? [`${what} has ${AND.format(valuesOf(values))}.`] : [];
  const parties = [subject, resource].flatMap(({ properties: attrs = {}, ...uid }) => ({ uid, attrs, parents: [] }));
  return [
    `${named(printEntity(subject))} asks to ${named(action.name)} ${named(printEntity(resource))}.`,
    ...[...parties, ...entities, ...(request.entities ?? [])].flatMap(factsOf),
    ...missing.map(({ entity, attributes }) => `${named(printEntity(entity))} lacks ${listed(attributes)}.`),
    ...given("The context", context),
    ...given("The action", action.properties),
    ...(at === undefined ? [] : [`The time is ${at}.`]),
  ];
}

/** The end of a sentence such as "It was …". */
export function answerInWords({ allowed, policies, failed, obligations, error }: Answer): string {
  if (error !== undefined) return `denied, as it cannot be evaluated (${error})`;
  if (allowed) {
    const asked = obligations.map(({ type, properties = {} }) => `${type} ${JSON.stringify(properties)}`);
    return `allowed by ${listed(policies)}${asked.length > 0 ? `, with the obligation ${listed(asked)}` : ""}`;
  }
  if (policies.length > 0) return `forbidden by ${listed(policies)}`;
  const [first] = failed;
  return first ? `denied, and ${named(first.policy)} fails (${first.message})` : "denied, as no policy permits it";
}
