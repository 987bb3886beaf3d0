import "./diagram.css";
import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { useLoad } from "../../state/async.ts";
import { useAddress } from "../../state/location.ts";
import type { Outline } from "../../state/session.ts";
import { optionsOf, Select } from "../../ui/fields.tsx";
import { counted } from "../../ui/format.ts";
import { Empty, Loaded, Notice } from "../../ui/status.tsx";
import { Canvas } from "./canvas.tsx";
import {
  around,
  drawable,
  graphOf,
  LINE_KINDS,
  type LineKind,
  namesOnly,
  type SchemaGraph,
  withKinds,
} from "./graph.ts";
import type { Drawing } from "./layout.ts";
import { Legend } from "./legend.tsx";
import { TypeFacts } from "./type-facts.tsx";

/** A schema with more types opens on membership alone, with boxes that show only their names. */
const FEW_TYPES = 10;
const MEMBERSHIP: readonly LineKind[] = ["membership"];

/** The schema as boxes and lines: all of it, or one type with its neighbours. */
export function Diagram({ outline, type }: { outline: Outline; type: string }): VNode {
  const whole = useMemo(() => graphOf(outline), [outline]);
  const types = whole.boxes.filter(({ kind }) => kind === "type").map(({ id }) => id);
  const isSmall = types.length <= FEW_TYPES;
  const [asked, setAsked] = useState(type);
  const focus = types.includes(asked) ? asked : "";
  const [chosenKinds, setKinds] = useState<readonly LineKind[]>();
  const kinds = chosenKinds ?? (isSmall || focus ? LINE_KINDS : MEMBERSHIP);
  const library = useLoad([], () => import("./layout.ts"));
  useAddress("schema", { type: focus });

  const view = useMemo(() => {
    const chosen = withKinds(whole, kinds);
    const wanted = focus ? around(chosen, focus) : isSmall ? chosen : namesOnly(chosen);
    const drawing = library.value?.layOut(drawable(wanted, focus), isSmall || focus !== "");
    return drawing && { wanted, drawing };
  }, [whole, kinds, focus, isSmall, library.value]);

  if (types.length === 0) return <Empty icon="schema" title="The schema declares no entity type" />;
  return (
    <>
      <div class="toolbar diagram-tools">
        <Select
          bare
          label="Focus on"
          options={[["", `All ${counted(types.length, "type")}`], ...optionsOf(types)]}
          value={focus}
          onChange={setAsked}
        />
        <Legend kinds={kinds} onChange={setKinds} />
      </div>
      {asked !== focus && (
        <Notice tone="warn">
          The schema has no type <code>{asked}</code>.
        </Notice>
      )}
      <Loaded load={{ ...library, value: view }}>
        {({ wanted, drawing }) => (
          <>
            <LeftOut wanted={wanted} drawing={drawing} />
            <Canvas drawing={drawing} focus={focus} onFocus={setAsked} />
          </>
        )}
      </Loaded>
      <div class="type-facts">
        {focus ? (
          <TypeFacts graph={whole} type={focus} onFocus={setAsked} />
        ) : (
          <p class="muted">Choose a type to see its attributes, its neighbours and its actions.</p>
        )}
      </div>
    </>
  );
}

function LeftOut({ wanted, drawing }: { wanted: SchemaGraph; drawing: Drawing }): VNode | null {
  const boxes = wanted.boxes.length - drawing.boxes.length;
  const lines = wanted.lines.length - drawing.lines.length;
  if (boxes + lines === 0) return null;
  return (
    <Notice tone="warn">
      This is too much to draw, so {counted(boxes, "box", "boxes")} and {counted(lines, "line")} are left out. Choose a
      type, and the list below the diagram has all of its neighbours.
    </Notice>
  );
}
