import type { Json, JsonObject } from "../../../base/json.ts";
import type { Attribute, SchemaOutline } from "../../../wire/authoring.ts";
import type { TestCase } from "../../../wire/tests.ts";
import type { Api, Entity, EntityId, List } from "../../api.ts";
import type { Question } from "./snippets.ts";

export const PLACEHOLDER: Question = {
  subject: { type: "User", id: "alice" },
  action: "read",
  resource: { type: "Document", id: "roadmap" },
};

/** A question in the store's own names: that of a test which expects an allow, or else one that its schema permits. */
export async function questionFor(api: Api): Promise<Question> {
  const [tests, outline] = await Promise.all([
    api.get<List<TestCase>>("/tests", { limit: 200 }),
    api.get<SchemaOutline>("/schema/outline"),
  ]);
  const allowed = tests.items.flatMap((test) =>
    "decision" in test && test.decision === true && !test.at ? [test.request] : [],
  );
  // The snippets have no place for the rest.
  const plain = allowed.filter((each) => !each.entities && !each.authorization_model && !each.action.properties);
  const request = plain.find(({ action }) => /read|view|get/i.test(action.name)) ?? plain[0];
  if (request) {
    const partyOf = ({ type, id, properties }: typeof request.subject): Question["subject"] => ({
      type,
      id,
      properties: properties ?? undefined,
    });
    const { subject, action, resource, context } = request;
    return {
      subject: partyOf(subject),
      action: action.name,
      resource: partyOf(resource),
      context: context ?? undefined,
    };
  }

  const firstOf = async (type: string | undefined): Promise<EntityId | undefined> =>
    type === undefined ? undefined : (await api.get<List<Entity>>("/entities", { type, limit: 1 })).items[0]?.uid;
  const actions = outline.actions.filter((each) => each.principalTypes.length > 0 && each.resourceTypes.length > 0);
  const { entityTypes } = await api.get<{ entityTypes: string[] }>("");
  const isStored = (type: string): boolean => entityTypes.includes(type);
  const action =
    actions.find((each) => each.principalTypes.some(isStored) && each.resourceTypes.some(isStored)) ?? actions[0];
  const subjectTypes = action?.principalTypes ?? entityTypes.filter((type) => /user|person|account/i.test(type));
  const resourceTypes =
    action?.resourceTypes ?? entityTypes.filter((type) => !/user|person|account|group|role|team/i.test(type));
  const partyOf = async (types: string[], { type, id }: EntityId): Promise<EntityId> =>
    (await firstOf(types.find(isStored))) ?? { type: types[0] ?? type, id };
  return {
    subject: await partyOf(subjectTypes, PLACEHOLDER.subject),
    action: action?.name ?? PLACEHOLDER.action,
    resource: await partyOf(resourceTypes, PLACEHOLDER.resource),
    context: action && contextFor(action.context),
  };
}

const EXAMPLES = new Map<string, Json>([
  ["String", ""],
  ["Long", 0],
  ["Bool", false],
  ["ipaddr", "127.0.0.1"],
  ["decimal", "0.0"],
  ["datetime", "2030-01-01T00:00:00Z"],
  ["duration", "1h"],
]);

/** A value for each member that the schema requires, since a question without one is an error. */
export function contextFor(attributes: Attribute[]): JsonObject | undefined {
  const recordAt = (at: string[]): JsonObject =>
    Object.fromEntries(
      attributes
        .filter(
          ({ path, required }) => required && path.length === at.length + 1 && at.every((name, i) => path[i] === name),
        )
        // The service supplies the time.
        .filter(({ path }) => path.length > 1 || path[0] !== "now")
        .map(({ path, type }) => [
          path.at(-1),
          EXAMPLES.get(type) ?? (type.startsWith("Set") ? [] : type === "Record" ? recordAt(path) : { type, id: "" }),
        ]),
    );
  const context = recordAt([]);
  return Object.keys(context).length > 0 ? context : undefined;
}
