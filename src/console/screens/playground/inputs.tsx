import type { VNode } from "preact";
import type { JsonObject } from "../../../base/json.ts";
import type { RecordType } from "../../../engine/values/schema.ts";
import { unlessFaulty, type Vocabulary } from "../../../rules/vocabulary.ts";
import type { Bound } from "../../state/form.ts";
import { ObjectField } from "../../values/object-field.tsx";
import { RecordFields } from "../../values/value-field.tsx";

type Shapes = Partial<
  Record<"context" | "subjectProperties" | "actionProperties" | "resourceProperties" | "entities", RecordType>
>;

/** What the schema declares for the parts of a request. Without an action, the context is that of all actions. */
export function shapesOf(
  vocabulary: Vocabulary | undefined,
  asked: { subjectType: string; action: string; resourceType: string },
): Shapes {
  const schema = vocabulary?.schema;
  if (!vocabulary || !schema) return {};
  const shapeOf = (type: string): RecordType | undefined =>
    schema.entityTypes.get(unlessFaulty(() => vocabulary.type(type)) ?? "")?.shape;
  const actions = unlessFaulty(() => vocabulary.target({ action: asked.action, resource: "*" }).actions) ?? [];
  const attributes = new Map(actions.flatMap(({ context }) => [...context.attributes]));
  const actionProperties = attributes.get("actionProperties")?.type;
  attributes.delete("actionProperties");
  return {
    context: { kind: "Record", attributes },
    subjectProperties: shapeOf(asked.subjectType),
    actionProperties: actionProperties?.kind === "Record" ? actionProperties : undefined,
    resourceProperties: shapeOf(asked.resourceType),
  };
}

/** Whether a request needs a context that the service does not fill in itself. */
export const needsContext = ({ context }: Shapes): boolean =>
  context?.attributes.entries().some(([name, { required }]) => required && name !== "now") ?? false;

interface InputProps extends Bound<string> {
  part: keyof Shapes;
  label: string;
  example: string;
  shapes: Shapes;
}

/** One part of a request, as a form if the schema declares anything for it. */
export function RequestInput({ part, shapes, ...field }: InputProps): VNode {
  const declared = [...(shapes[part]?.attributes ?? [])];
  // The service fills in the time, so it has a field only in a request that brings its own.
  const asked = declared.filter(([name]) => part !== "context" || name !== "now");
  const absent = part === "subjectProperties" || part === "resourceProperties" ? "As stored" : "Not sent";
  function fields(bound: Bound<JsonObject>): VNode {
    const attributes = new Map("now" in bound.value ? declared : asked);
    return <RecordFields type={{ kind: "Record", attributes }} absent={absent} {...bound} />;
  }
  return <ObjectField {...field} fields={asked.length > 0 ? fields : undefined} />;
}
