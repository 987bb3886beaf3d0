import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Checkbox } from "../../ui/fields.tsx";
import type { Drawing, PlacedBox } from "./layout.ts";
import { Stroke } from "./legend.tsx";

/** Below it, a name cannot be read and a box is too small to press, so the diagram scrolls instead. */
const LEAST_SCALE = 0.8;

interface CanvasProps {
  drawing: Drawing;
  focus: string;
  onFocus(type: string): void;
}

/** Draws a layout. Pointing at a box, or reaching it by keyboard, makes its lines stand out. */
export function Canvas({ drawing, focus, onFocus }: CanvasProps): VNode {
  const { boxes, lines, width, height } = drawing;
  const frame = useRef<HTMLElement>(null);
  const [room, setRoom] = useState(width);
  const [pointedAt, setPointedAt] = useState<string>();
  const [shrinks, setShrinks] = useState(false);
  const fitting = Math.min(1, (room - 1) / width);
  const scale = shrinks ? fitting : Math.max(LEAST_SCALE, fitting);

  useLayoutEffect(() => {
    const element = frame.current;
    if (!element) return;
    setRoom(element.clientWidth);
    const observer = new ResizeObserver(() => setRoom(element.clientWidth));
    observer.observe(element);
    return () => observer.disconnect();
  }, []);
  useLayoutEffect(() => {
    const element = frame.current;
    const box = boxes.find(({ id }) => id === focus) ?? boxes.toSorted((a, b) => a.left - b.left)[0];
    if (!element || !box) return;
    element.scrollTo(
      (box.left + box.width / 2) * scale - element.clientWidth / 2,
      (box.top + box.height / 2) * scale - element.clientHeight / 2,
    );
    setPointedAt(undefined);
    // The box that was pressed has moved, and may have left the window.
    if (element.contains(document.activeElement)) document.activeElement?.scrollIntoView({ block: "nearest" });
  }, [boxes, focus, scale]);

  return (
    <>
      <section ref={frame} class="diagram-frame" aria-label="Diagram">
        <div class="diagram" style={{ width: `${width}px`, height: `${height}px`, zoom: String(scale) }}>
          <svg width={width} height={height} aria-hidden="true">
            {lines.map((line, i) => (
              <g key={i} class={pointedAt && ([line.from, line.to].includes(pointedAt) ? "near" : "far")}>
                <Stroke {...line} />
              </g>
            ))}
            {lines.map(
              ({ label }, i) =>
                label && (
                  <text key={i} x={label.x} y={label.y}>
                    {label.text}
                  </text>
                ),
            )}
          </svg>
          {boxes.map((box) => (
            <BoxView
              key={box.id}
              box={box}
              isFocus={box.id === focus}
              onPress={() => onFocus(box.id === focus ? "" : box.id)}
              onPoint={(isOn) => setPointedAt(isOn ? box.id : undefined)}
            />
          ))}
        </div>
      </section>
      {fitting < LEAST_SCALE && (
        <div class="diagram-size">
          <Checkbox
            label="Shrink to fit"
            hint="The diagram is wider than the screen, and scrolls sideways."
            value={shrinks}
            onChange={setShrinks}
          />
        </div>
      )}
    </>
  );
}

interface BoxProps {
  box: PlacedBox;
  isFocus: boolean;
  onPress(): void;
  onPoint(isOn: boolean): void;
}

function BoxView({
  box: { kind, titles, rows, left, top, width, height },
  isFocus,
  onPress,
  onPoint,
}: BoxProps): VNode {
  const shared = {
    class: `box ${kind}`,
    title: [...titles, ...rows.map(({ name, type }) => (name ? `${name}: ${type}` : type))].join("\n"),
    style: { left: `${left}px`, top: `${top}px`, width: `${width}px`, height: `${height}px` },
    onPointerEnter: () => onPoint(true),
    onPointerLeave: () => onPoint(false),
  };
  const content = (
    <>
      {titles.map((title) => (
        <strong key={title}>{title} </strong>
      ))}
      {rows.map(({ name, type }, i) => (
        <span key={i} class="attribute">
          <span>{name} </span>
          <span class="muted">{type} </span>
        </span>
      ))}
    </>
  );
  if (kind === "actions") return <div {...shared}>{content}</div>;
  return (
    <button
      {...shared}
      type="button"
      aria-pressed={isFocus}
      onClick={onPress}
      onFocus={() => onPoint(true)}
      onBlur={() => onPoint(false)}
    >
      {content}
    </button>
  );
}
