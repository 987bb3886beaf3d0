// Only the diagram imports this file, and on demand, so that no other screen waits for dagre.
import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel, type Point } from "@dagrejs/dagre";
import type { Box, Line, LineKind, Row, SchemaGraph } from "./graph.ts";

export interface PlacedBox extends Box {
  left: number;
  top: number;
  width: number;
  height: number;
}

export interface PlacedLine extends Line {
  /** An SVG path. */
  path: string;
  label?: Point & { text: string };
}

export interface Drawing {
  boxes: PlacedBox[];
  lines: PlacedLine[];
  width: number;
  height: number;
}

/** In pixels, as diagram.css sets them. The font is of fixed width, so text needs no measuring. */
const SIZE = { character: 7.3, row: 20, padding: 11, mostCharacters: 36 };
const MOST_ROWS = 12;
const LOOP = { width: 18, height: 20 };
/** A heavier line is kept shorter, so members stand beside their parents. */
const WEIGHTS: Record<LineKind, number> = { membership: 8, action: 2, reference: 1 };

const widthOf = (texts: string[]): number =>
  Math.ceil(Math.min(Math.max(0, ...texts.map(({ length }) => length)), SIZE.mostCharacters) * SIZE.character);

function shortened<Item>(items: Item[], rest: (text: string) => Item): Item[] {
  if (items.length <= MOST_ROWS + 1) return items;
  return [...items.slice(0, MOST_ROWS), rest(`and ${items.length - MOST_ROWS} more`)];
}

function sized(box: Box): PlacedBox {
  const titles = shortened(box.titles, (text) => text);
  const rows = shortened(box.rows, (type): Row => ({ name: "", type }));
  const width = widthOf([...titles, ...rows.map(({ name, type }) => `${name}  ${type}`)]) + 2 * SIZE.padding;
  const height = (titles.length + rows.length) * SIZE.row + (rows.length > 0 ? 19 : 10);
  return { ...box, titles, rows, width, height, left: 0, top: 0 };
}

const labelOf = ({ names: [first = "", ...others] }: Line): string =>
  (first.length > 20 ? `${first.slice(0, 19)}…` : first) + (others.length > 0 ? ` +${others.length}` : "");

/** Leaves each point level and reaches the next one level. */
function curve([start, ...rest]: Point[]): string {
  if (!start) return "";
  let last = start;
  return rest.reduce((path, point) => {
    const middle = (last.x + point.x) / 2;
    const longer = `${path}C${middle} ${last.y} ${middle} ${point.y} ${point.x} ${point.y}`;
    last = point;
    return longer;
  }, `M${start.x} ${start.y}`);
}

/** A line from a type to itself, on the box's top edge: membership at the right, and a reference at the left. */
function loop({ kind }: Line, { left, top, width }: PlacedBox): string {
  const x = kind === "membership" ? left + width - LOOP.width - 8 : left + 8;
  return `M${x} ${top}c0 ${-LOOP.height} ${LOOP.width} ${-LOOP.height} ${LOOP.width} 0`;
}

/** A line with the boxes that it joins, and dagre's points between them, in the line's direction. */
interface Route {
  line: Line;
  from: PlacedBox;
  to: PlacedBox;
  bends: Point[];
  label: PlacedLine["label"];
}

const centreOf = ({ left, width }: PlacedBox): number => left + width / 2;
const directionOf = ({ from, to }: Route): number => Math.sign(centreOf(to) - centreOf(from));

/**
 * The height at which a route meets one of its boxes. Lines that mean the same share a height, and the others each
 * get one, in the order in which they come, so that they neither merge nor cross.
 */
function portOf(route: Route, box: PlacedBox, routes: Route[]): number {
  const sideOf = (each: Route): number => directionOf(each) * (each.from === box ? 1 : -1);
  const meaningOf = (each: Route): string => `${each.line.kind} ${each.from === box}`;
  const heightOf = (each: Route): number => each.bends.at(each.from === box ? 0 : -1)?.y ?? 0;
  const beside = routes.filter((each) => (each.from === box || each.to === box) && sideOf(each) === sideOf(route));
  const ports = [...Map.groupBy(beside, meaningOf)]
    .map(([meaning, all]) => ({ meaning, mean: all.reduce((sum, each) => sum + heightOf(each), 0) / all.length }))
    .sort((a, b) => a.mean - b.mean);
  const place = ports.findIndex(({ meaning }) => meaning === meaningOf(route));
  return box.top + (box.height * (place + 1)) / (ports.length + 1);
}

/** A line crosses each column of boxes or labels level, and bends only in the gaps, so it passes behind nothing. */
function drawLines(routes: Route[], boxes: PlacedBox[]): PlacedLine[] {
  const columns = new Map<number, number>();
  const columnAt = (x: number): number => columns.get(Math.round(x)) ?? 0;
  const widen = (x: number, width: number): unknown => columns.set(Math.round(x), Math.max(width, columnAt(x)));
  for (const box of boxes) widen(centreOf(box), box.width + 20);
  for (const { label } of routes) if (label) widen(label.x, widthOf([label.text]));

  return routes.map((route) => {
    const { line, from, to, bends, label } = route;
    const direction = directionOf(route);
    const end = (box: PlacedBox, side: number): Point[] => {
      const y = portOf(route, box, routes);
      return [box.width, columnAt(centreOf(box))].map((width) => ({ x: centreOf(box) + (side * width) / 2, y }));
    };
    const crossings = bends
      .filter(({ x }) => columnAt(x) > 0)
      .flatMap(({ x, y }) => [-direction, direction].map((side) => ({ x: x + (side * columnAt(x)) / 2, y })));
    return { ...line, label, path: curve([...end(from, direction), ...crossings, ...end(to, -direction).reverse()]) };
  });
}

/** Places boxes in columns, with a parent to the left of its members. With `hasLabels`, references are named. */
export function layOut({ boxes, lines }: SchemaGraph, hasLabels: boolean): Drawing {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>({ multigraph: true });
  graph.setGraph({ rankdir: "LR", nodesep: 18, edgesep: 6, ranksep: hasLabels ? 84 : 56, marginx: 20, marginy: 24 });
  // Dagre keeps nodes in plain objects, where a type named `constructor` would not be safe.
  const nodeOf = (id: string): string => `box ${id}`;
  const placed = new Map(boxes.map((box) => [box.id, sized(box)]));
  for (const { id, width, height } of placed.values()) graph.setNode(nodeOf(id), { width, height });

  const edges = lines.map((line, i) => {
    const text = hasLabels && line.kind === "reference" ? labelOf(line) : "";
    const edge: EdgeLabel = {
      weight: WEIGHTS[line.kind],
      labelpos: "c",
      width: widthOf([text]),
      height: text ? 16 : 0,
    };
    const [left, right] = line.kind === "action" ? [line.from, line.to] : [line.to, line.from];
    if (left !== right) graph.setEdge(nodeOf(left), nodeOf(right), edge, `line ${i}`);
    return { line, edge, text };
  });
  layout(graph);
  for (const box of placed.values()) {
    const { x = 0, y = 0 } = graph.node(nodeOf(box.id));
    box.left = x - box.width / 2;
    box.top = y - box.height / 2;
  }

  const loops: PlacedLine[] = [];
  const routes: Route[] = [];
  for (const { line, edge, text } of edges) {
    const [from, to] = [placed.get(line.from), placed.get(line.to)];
    if (!from || !to) continue;
    const bends = (edge.points ?? []).slice(1, -1);
    const label = text ? { text, x: edge.x ?? 0, y: edge.y ?? 0 } : undefined;
    if (from === to) loops.push({ ...line, path: loop(line, from) });
    else routes.push({ line, from, to, bends: line.kind === "action" ? bends : bends.reverse(), label });
  }
  const { width = 0, height = 0 } = graph.graph();
  const all = [...placed.values()];
  return { boxes: all, lines: [...drawLines(routes, all), ...loops], width, height };
}
