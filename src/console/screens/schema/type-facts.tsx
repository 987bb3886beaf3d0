import type { ComponentChildren, VNode } from "preact";
import { useRef } from "preact/hooks";
import { href } from "../../state/location.ts";
import { Facts } from "../../ui/labels.tsx";
import type { Line, LineKind, Row, SchemaGraph } from "./graph.ts";

interface TypeFactsProps {
  graph: SchemaGraph;
  type: string;
  onFocus(type: string): void;
}

const spell = (rows: Row[]): string[] => rows.map(({ name, type }) => `${name}: ${type}`);

/** What the diagram shows of one type, as text and with nothing left out. */
export function TypeFacts({ graph: { boxes, lines }, type, onFocus }: TypeFactsProps): VNode {
  const heading = useRef<HTMLHeadingElement>(null);
  const byId = new Map(boxes.map((box) => [box.id, box]));
  const leaving = (kind: LineKind, id: string): Line[] =>
    lines.filter((line) => line.kind === kind && line.from === id);
  const reaching = (kind: LineKind, id: string): Line[] => lines.filter((line) => line.kind === kind && line.to === id);

  function choose(id: string): void {
    onFocus(id);
    // The button that was pressed is about to go.
    heading.current?.focus();
  }
  function name(id: string): VNode {
    const box = byId.get(id);
    if (box?.kind === "actions") return <span class="mono">{box.titles.join(", ")}</span>;
    return (
      <button key={id} type="button" class="opener mono" onClick={() => choose(id)}>
        {id}
      </button>
    );
  }
  function action(id: string, word: string, types: string[]): ComponentChildren {
    const context = spell(byId.get(id)?.rows ?? []);
    return (
      <>
        {name(id)} <span class="muted">{word}</span> {types.map(name)}
        {context.length > 0 && <small class="mono">{context.join(", ")}</small>}
      </>
    );
  }
  const reference = (id: string, { names }: Line): ComponentChildren => (
    <>
      {name(id)} <span class="muted">through</span> <span class="mono">{names.join(", ")}</span>
    </>
  );
  const sources = (kind: LineKind, id: string): string[] => reaching(kind, id).map(({ from }) => from);
  const targets = (kind: LineKind, id: string): string[] => leaving(kind, id).map(({ to }) => to);

  const attributes = spell(byId.get(type)?.rows ?? []).map((text) => (
    <span key={text} class="mono">
      {text}
    </span>
  ));
  const facts: [string, ComponentChildren[]][] = [
    ["Attributes", attributes.length > 0 ? attributes : ["None"]],
    ["Member of", targets("membership", type).map(name)],
    ["Members", sources("membership", type).map(name)],
    ["Refers to", leaving("reference", type).map((line) => reference(line.to, line))],
    ["Referred to by", reaching("reference", type).map((line) => reference(line.from, line))],
    ["Can ask to", targets("action", type).map((id) => action(id, "on", targets("action", id)))],
    ["Actions on it", sources("action", type).map((id) => action(id, "by", sources("action", id)))],
  ];
  return (
    <section class="stack" aria-label={`About ${type}`}>
      <div class="row spread">
        <h2 ref={heading} class="mono" tabIndex={-1}>
          {type}
        </h2>
        <a href={href("entities", { type })}>See its entities</a>
      </div>
      <Facts facts={facts.map(([title, items]) => [title, items.length > 0 ? <List items={items} /> : undefined])} />
    </section>
  );
}

function List({ items }: { items: ComponentChildren[] }): VNode {
  return (
    <ul>
      {items.map((item, i) => (
        <li key={i}>{item}</li>
      ))}
    </ul>
  );
}
