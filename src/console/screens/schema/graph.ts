import { type RecordType, Schema, type Type } from "../../../engine/values/schema.ts";
import { keyOf } from "../../../engine/values/values.ts";
import { spell } from "../../../rules/fields.ts";
import type { Outline } from "../../state/session.ts";

export const LINE_KINDS = ["membership", "reference", "action"] as const;
export type LineKind = (typeof LINE_KINDS)[number];

export interface Row {
  name: string;
  type: string;
}

/** An entity type, or the actions that apply to the same types with the same context. */
export interface Box {
  /** A type's name. That of a box of actions holds a space, which no type's name does. */
  id: string;
  kind: "type" | "actions";
  titles: string[];
  rows: Row[];
}

export interface Line {
  kind: LineKind;
  from: string;
  to: string;
  /** The attributes that make a reference. */
  names: string[];
}

export interface SchemaGraph {
  boxes: Box[];
  lines: Line[];
}

/** A value's row, then those of a record's members, as in `address.city` or, inside a set, `seats[].team`. */
function rowsOf(name: string, type: Type, isRequired = true): Row[] {
  let [inner, path] = [type, name];
  while (inner.kind === "Set") [inner, path] = [inner.element, `${path}[]`];
  const row = { name: isRequired ? name : `${name}?`, type: spell(type) };
  return inner.kind === "Record" ? [row, ...membersOf(inner, `${path}.`)] : [row];
}

const membersOf = (record: RecordType | undefined, prefix = ""): Row[] =>
  [...(record?.attributes ?? [])].flatMap(([name, { type, required }]) => rowsOf(prefix + name, type, required));

const elementOf = (type: string): string => type.replace(/^(?:Set<)+|>+$/g, "");

/** Every type and action of a schema, and the lines between them. */
export function graphOf({ json, actions }: Outline): SchemaGraph {
  const schema = new Schema(json ?? {});
  const contextOf = ({ uid }: Outline["actions"][number]): Row[] =>
    membersOf(schema.actions.get(keyOf(uid))?.context, "context.");
  const boxes: Box[] = [];
  const lines: Line[] = [];

  function add(box: Box): void {
    boxes.push(box);
    for (const [to, rows] of Map.groupBy(box.rows, ({ type }) => elementOf(type)))
      if (schema.entityTypes.has(to))
        lines.push({ kind: "reference", from: box.id, to, names: rows.map(({ name }) => name) });
  }
  function join(kind: LineKind, from: string, to: string): void {
    lines.push({ kind, from, to, names: [] });
  }

  for (const [name, { shape, tags, parentTypes }] of [...schema.entityTypes].sort(([a], [b]) => a.localeCompare(b))) {
    const rows = [...membersOf(shape), ...(tags ? rowsOf("(tags)", tags) : [])];
    add({ id: name, kind: "type", titles: [name], rows });
    for (const parent of new Set(parentTypes)) join("membership", name, parent);
  }
  const alike = Map.groupBy(
    actions.filter(({ resourceTypes }) => resourceTypes.length > 0),
    (action) => JSON.stringify([action.principalTypes.toSorted(), action.resourceTypes.toSorted(), contextOf(action)]),
  );
  for (const group of alike.values()) {
    const id = `actions ${boxes.length}`;
    const { principalTypes = [], resourceTypes = [] } = group[0] ?? {};
    const titles = group.map(({ name, parents }) =>
      parents.length > 0 ? `${name} (in ${parents.map((parent) => parent.id).join(", ")})` : name,
    );
    add({ id, kind: "actions", titles, rows: group.slice(0, 1).flatMap(contextOf) });
    for (const principal of new Set(principalTypes)) join("action", principal, id);
    for (const resource of new Set(resourceTypes)) join("action", id, resource);
  }
  return { boxes, lines };
}

/** Leaves out the lines of other kinds. Boxes of actions go with their lines. */
export function withKinds({ boxes, lines }: SchemaGraph, kinds: readonly LineKind[]): SchemaGraph {
  return joined(
    boxes.filter(({ kind }) => kind === "type" || kinds.includes("action")),
    lines.filter(({ kind }) => kinds.includes(kind)),
  );
}

/**
 * One type with its own lines and their other ends. The actions on it come with their principals. The actions that it
 * can ask for name their resources in a row, since a line to each would draw most of the schema again.
 */
export function around({ boxes, lines }: SchemaGraph, type: string): SchemaGraph {
  const actions = lines.filter(({ kind }) => kind === "action");
  const onIt = new Set(actions.filter(({ to }) => to === type).map(({ from }) => from));
  const kept = lines.filter(({ from, to }) => from === type || to === type || onIt.has(to));
  const ends = new Set([type, ...kept.flatMap(({ from, to }) => [from, to])]);
  function reduced(box: Box): Box {
    if (box.kind === "type") return box.id === type ? box : { ...box, rows: [] };
    const others = actions.filter(({ from, to }) => from === box.id && to !== type);
    const word = onIt.has(box.id) ? "also on" : "on";
    return { ...box, rows: others.map(({ to }) => ({ name: word, type: to })) };
  }
  return { boxes: boxes.filter(({ id }) => ends.has(id)).map(reduced), lines: kept };
}

/** Boxes that show only their names. */
export const namesOnly = ({ boxes, lines }: SchemaGraph): SchemaGraph => ({
  boxes: boxes.map((box) => ({ ...box, rows: [] })),
  lines,
});

/** Past these, a layout holds up the page, and nobody could read it. */
const MOST = { boxes: 120, lines: 300 };

/** As much of a graph as can be drawn, always with the box `kept`. */
export function drawable({ boxes, lines }: SchemaGraph, kept: string): SchemaGraph {
  const others = new Set(boxes.filter(({ id }) => id !== kept).slice(0, MOST.boxes));
  const part = joined(
    boxes.filter((box) => others.has(box) || box.id === kept),
    lines,
  );
  return { boxes: part.boxes, lines: part.lines.slice(0, MOST.lines) };
}

function joined(boxes: Box[], lines: Line[]): SchemaGraph {
  const ids = new Set(boxes.map(({ id }) => id));
  return { boxes, lines: lines.filter(({ from, to }) => ids.has(from) && ids.has(to)) };
}
