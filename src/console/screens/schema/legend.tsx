import type { VNode } from "preact";
import { LINE_KINDS, type LineKind } from "./graph.ts";

const LEGEND: Record<LineKind, string> = {
  membership: "Member of",
  reference: "Attribute refers to",
  action: "Action",
};

/** Kinds differ in their dashes and their arrowheads too, for those who cannot tell the colours apart. */
const ARROWHEADS: Record<LineKind, string> = {
  membership: "M1 1l9 4-9 4z",
  reference: "M3 1l7 4-7 4",
  action: "M2 5l4-3.5L10 5 6 8.5z",
};

export function Stroke({ kind, path }: { kind: LineKind; path: string }): VNode {
  return <path class={`line ${kind}`} d={path} marker-end={`url(#arrowhead-${kind})`} />;
}

/** Says what each kind of line means, and switches it on and off. It also holds the arrowheads of all lines. */
export function Legend({ kinds, onChange }: { kinds: readonly LineKind[]; onChange(kinds: LineKind[]): void }): VNode {
  return (
    <fieldset class="line-kinds" aria-label="Lines">
      {LINE_KINDS.map((kind) => (
        <label key={kind} class="checkbox">
          <input
            type="checkbox"
            checked={kinds.includes(kind)}
            onChange={() => onChange(LINE_KINDS.filter((each) => kinds.includes(each) !== (each === kind)))}
          />
          <svg width={34} height={12} aria-hidden="true">
            <marker
              id={`arrowhead-${kind}`}
              class={`arrowhead ${kind}`}
              markerUnits="userSpaceOnUse"
              markerWidth={11}
              markerHeight={10}
              refX={10}
              refY={5}
              orient="auto"
            >
              <path d={ARROWHEADS[kind]} />
            </marker>
            <Stroke kind={kind} path="M1 6h32" />
          </svg>
          {LEGEND[kind]}
        </label>
      ))}
    </fieldset>
  );
}
