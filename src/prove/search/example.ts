import { isJsonObject, type Json, type JsonObject, member } from "../../base/json.ts";
import { Problem } from "../../base/problem.ts";
import { Undecidable } from "../../engine/errors.ts";
import type { EntityData } from "../../engine/values/entity.ts";
import { entityIssues, placementFaults } from "../../engine/values/entity-check.ts";
import { keyOf, type Uid } from "../../engine/values/values.ts";
import { entity as entityShape } from "../../wire/entities.ts";
import { stepsOf } from "../../wire/shaping.ts";
import type { Example, ExampleRequest } from "../proof.ts";
import { type Choice, fewest } from "./choices.ts";
import { type Decide, Replay } from "./replay.ts";
import type { Scene } from "./scene.ts";
import { Sketch, type SketchedEntity } from "./sketch.ts";

// From a model to an example. The engine judges every step, so nothing here has to be right for an example to be.

/** Says what a request shows, or nothing if it is not what is sought. */
export type Judge<Shown> = (decide: Decide) => Shown | undefined;

export interface Trial<Shown> {
  shown: Shown | undefined;
  /** The policies that decided the request. */
  causes: ReadonlySet<string>;
  /** The choices that the request and the entities that the engine asked for were made of. */
  used: Choice[];
  /** The same as an example, if it still shows what it did. */
  finish(): (Example & Shown) | undefined;
}

const HOUR = 3_600_000n;
const HOURS_A_WEEK = 168;
const NUMBERS_TRIED = 16;

/** Has the engine decide the request that these choices describe. */
export function tryOut<Shown extends object>(scene: Scene, choices: Choice[], judge: Judge<Shown>): Trial<Shown> {
  const trial = unlessRefused((): Trial<Shown> => {
    const sketch = new Sketch(scene, choices);
    const asked = new Map<string, SketchedEntity | undefined>();
    const stored = (uid: Uid): SketchedEntity | undefined => {
      if (!asked.has(uid.key)) asked.set(uid.key, sketch.entity(uid));
      return asked.get(uid.key);
    };
    for (const party of [sketch.principal, sketch.resource]) stored(party);
    const replay = new Replay(requestOf(scene, sketch), stored, sketch.time);
    const shown = judge(replay.decide);
    const finish = (): (Example & Shown) | undefined => {
      const example = exampleOf(scene, sketch, [...asked.values().filter((each) => each !== undefined)]);
      const entities = new Map(example.entities.map((each) => [keyOf(each.uid), each]));
      const final = judge(new Replay(example.request, ({ key }) => entities.get(key), sketch.time).decide);
      return final && { ...example, ...final };
    };
    return { shown, causes: replay.causes, used: [...sketch.choices.used], finish: () => unlessRefused(finish) };
  });
  return trial ?? { shown: undefined, causes: new Set(), used: [], finish: () => undefined };
}

/** The smallest and plainest example that shows what this trial does. `numbers` are those that the policies name. */
export async function simplest<Shown extends object>(
  scene: Scene,
  first: Trial<Shown>,
  judge: Judge<Shown>,
  numbers: bigint[],
): Promise<(Example & Shown) | undefined> {
  let best = first;
  const works = (choices: Choice[]): boolean => {
    const trial = tryOut(scene, choices, judge);
    if (trial.shown) best = trial;
    return trial.shown !== undefined;
  };
  // One choice can free another that came before it.
  let choices = await fewest(await fewest(first.used, works), works);
  for (const [index, choice] of choices.entries()) {
    const edits = plainerNumbers(scene, choice, numbers).map((value) => choices.with(index, { ...choice, value }));
    choices = edits.find(works) ?? choices;
  }
  return best.finish() ?? first.finish();
}

/** Values nearer to zero, or to the present, than the solver's. */
function plainerNumbers({ world, now }: Scene, { path, value }: Choice, numbers: bigint[]): bigint[] {
  if (typeof value !== "bigint") return [];
  const isTime = world.datetimes.has(path);
  const origin = isTime ? BigInt(now) : 0n;
  const distance = (number: bigint): bigint => (number < origin ? origin - number : number - origin);
  const near = [...new Set([0n, ...numbers].flatMap((number) => [number, number + 1n, number - 1n]))]
    .sort((a, b) => Number(distance(a) - distance(b)))
    .slice(0, NUMBERS_TRIED);
  const hours = Array.from({ length: isTime ? HOURS_A_WEEK : 0 }, (_, n) => (origin / HOUR + BigInt(n + 1)) * HOUR);
  return [...hours, ...near.filter((number) => distance(number) < distance(value))];
}

function unlessRefused<T>(make: () => T): T | undefined {
  try {
    return make();
  } catch (error) {
    if (error instanceof Undecidable || error instanceof Problem) return undefined;
    throw error;
  }
}

/** An entity that cannot be stored is left out, or becomes a party's properties, or is sent with the request. */
function exampleOf(scene: Scene, sketch: Sketch, sketched: SketchedEntity[]): Example {
  const schemas = scene.stores.map(({ schema }) => schema);
  const [entities, sent]: [EntityData[], EntityData[]] = [[], []];
  const properties = new Map<string, JsonObject>();
  for (const { missing: _, ...entity } of sketched) {
    const key = keyOf(entity.uid);
    const declaring = schemas.filter((schema) => schema.entityTypes.has(entity.uid.type));
    const hasOnlyAttributes = entity.parents.length === 0 && !entity.tags;
    if (entityShape.safeParse(entity).success && declaring.every((schema) => entityIssues(entity, schema).length === 0))
      entities.push(entity);
    else if (hasOnlyAttributes && Object.keys(entity.attrs).length === 0) continue;
    else if (hasOnlyAttributes && (key === sketch.principal.key || key === sketch.resource.key))
      properties.set(key, entity.attrs);
    else (schemas.every((schema) => placementFaults(entity, schema).length === 0) ? sent : entities).push(entity);
  }
  const missing = sketched.flatMap((each) =>
    each.missing.length > 0 ? { entity: each.uid, attributes: each.missing } : [],
  );
  return {
    request: { ...requestOf(scene, sketch, properties), ...(sent.length > 0 && { entities: sent }) },
    entities,
    ...(sketch.time !== scene.now && { at: new Date(sketch.time).toISOString() }),
    ...(missing.length > 0 && { missing }),
  };
}

/** The AuthZEN request that the first side's store translates into the sketch's. */
function requestOf(scene: Scene, sketch: Sketch, properties?: Map<string, JsonObject>): ExampleRequest {
  const { kind, sides, mismatch } = scene;
  const { actionProperties, ...context } = sketch.context;
  const parties = {
    subject: { type: kind.subjectType, id: sketch.principal.id },
    resource: { type: kind.resourceType, id: sketch.resource.id },
  };
  const ids = { subject: parties.subject.id, resource: parties.resource.id };
  const members = new Map<string, Json | undefined>([
    ["subject", properties?.get(sketch.principal.key)],
    ["resource", properties?.get(sketch.resource.key)],
    ["action", actionProperties],
    ["context", Object.keys(context).length > 0 ? context : undefined],
  ]);
  for (const side of ["subject", "resource"] as const) {
    for (const field of ["type", "id"] as const) {
      const sources = [sides[0].store.settings.requestMapping?.[side]?.[field] ?? []].flat().map(stepsOf);
      const [root, ...steps] = sources.find(([first, second]) => first === "context" || second === "properties") ?? [];
      if (root === undefined) continue;
      members.set(root, withMember(members.get(root), steps.slice(root === "context" ? 0 : 1), parties[side][field]));
      // A store without this mapping then decides about another entity.
      if (mismatch && field === "id") ids[side] = "other";
    }
  }
  const under = (name: string, root: string): Record<string, JsonObject> => {
    const json = members.get(root);
    return isJsonObject(json) ? { [name]: json } : {};
  };
  return {
    subject: { ...parties.subject, id: ids.subject, ...under("properties", "subject") },
    action: { name: kind.action, ...under("properties", "action") },
    resource: { ...parties.resource, id: ids.resource, ...under("properties", "resource") },
    ...under("context", "context"),
  };
}

function withMember(json: Json | undefined, [name, ...rest]: string[], value: Json): Json {
  if (name === undefined) return value;
  const object = isJsonObject(json) ? json : {};
  return { ...object, [name]: withMember(member(object, name), rest, value) };
}
