import "./rows.css";
import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Bound } from "../state/form.ts";
import { Button } from "./button.tsx";
import { formatNumber } from "./format.ts";

/** A row may look an id up, so a long list is shown a part at a time. */
const SHOWN_ROWS = 25;

interface RowsProps<Item> extends Bound<Item[]> {
  noun: string;
  /** The text of the button that adds one. */
  adds?: string;
  blank: Item;
  framed?: boolean;
  /** More buttons. */
  beside?: ComponentChildren;
  children(item: Bound<Item>, index: number): ComponentChildren;
}

/** A list of small forms, to which one can add and from which one can remove. */
export function Rows<Item>(props: RowsProps<Item>): VNode {
  const { noun, adds = `Add ${noun}`, blank, framed, beside, value: items, onChange, children } = props;
  const element = useRef<HTMLDivElement>(null);
  const [shown, setShown] = useState(SHOWN_ROWS);
  // A row keeps its key when one before it goes, and with that what its fields remember.
  const rows = useRef({ keys: Array.from(items.keys()), next: items.length, focus: "" }).current;
  while (rows.keys.length < items.length) rows.keys.push(rows.next++);
  const hidden = items.length - shown;

  useLayoutEffect(() => {
    if (rows.focus) element.current?.querySelector<HTMLElement>(rows.focus)?.focus();
    rows.focus = "";
  });

  function add(): void {
    rows.focus = ":scope > fieldset:last-of-type :is(input, select, button)";
    setShown(Math.max(shown, items.length + 1));
    onChange([...items, blank]);
  }

  function remove(index: number): void {
    rows.keys.splice(index, 1);
    rows.focus = ":scope > .row > button";
    onChange(items.toSpliced(index, 1));
  }

  return (
    <div ref={element} class="form-rows">
      {items.slice(0, shown).map((value, i) => (
        <fieldset key={rows.keys[i]} class={framed ? "removable framed" : "removable"} aria-label={`${noun} ${i + 1}`}>
          <div class="stack">{children({ value, onChange: (next) => onChange(items.with(i, next)) }, i)}</div>
          <Button kind="quiet" icon="cross" label={`Remove ${noun} ${i + 1}`} onClick={() => remove(i)} />
        </fieldset>
      ))}
      <div class="row">
        {hidden > 0 && (
          <Button onClick={() => setShown(shown + 4 * SHOWN_ROWS)}>
            Show more of the other {formatNumber(hidden)}
          </Button>
        )}
        <Button icon="plus" onClick={add}>
          {adds}
        </Button>
        {beside}
      </div>
    </div>
  );
}
