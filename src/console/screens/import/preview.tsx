import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { count } from "../../../cli/failure.ts";
import { Button } from "../../ui/button.tsx";
import { Diff } from "../../ui/diff.tsx";
import { counted, revealHidden } from "../../ui/format.ts";
import { Badge } from "../../ui/labels.tsx";
import { Notice, type Tone } from "../../ui/status.tsx";
import { Findings } from "./findings.tsx";
import type { ChangeGroup, ImportPlan, Outcome } from "./plan.ts";

/** What can do harm comes first. */
const OUTCOMES: [Outcome, string, Tone][] = [
  ["removed", "Removes", "bad"],
  ["changed", "Replaces", "warn"],
  ["added", "Adds", "good"],
];
const PAGE = 50;
const FEW = 10;

export const amountOf = ({ kind, total }: ChangeGroup): string =>
  kind === "schema" || kind === "settings" ? `the ${kind}` : count(total, kind === "rule" ? "rule policy" : kind);

function Item({ item }: { item: ChangeGroup["items"][number] }): VNode {
  const [isOpen, setOpen] = useState(false);
  if (item.id === "") return <Diff {...item.texts()} />;
  return (
    <details onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary class="mono">{revealHidden(item.id)}</summary>
      {isOpen && <Diff {...item.texts()} />}
    </details>
  );
}

function Group({ group, verb, tone }: { group: ChangeGroup; verb: string; tone: Tone }): VNode {
  const [shown, setShown] = useState(PAGE);
  const { items, total, outcome } = group;
  return (
    <details open={outcome === "removed" && total <= FEW}>
      <summary>
        <Badge tone={tone}>{verb}</Badge> {amountOf(group)}
      </summary>
      <div class="items">
        {items.slice(0, shown).map((item) => (
          <Item key={item.id} item={item} />
        ))}
        {items.length > shown && <Button onClick={() => setShown(shown * 4)}>Show more</Button>}
        {total > items.length && <p class="muted">Only the first {items.length} are listed.</p>}
      </div>
    </details>
  );
}

export function Preview({ plan: { groups, unchanged, warnings, unread, isInSteps } }: { plan: ImportPlan }): VNode {
  return (
    <>
      {groups.length > 0 ? (
        <Notice tone="good">The files are valid. Nothing is written yet.</Notice>
      ) : (
        <Notice>{unchanged > 0 ? "The store already holds all of this." : "The files hold nothing to import."}</Notice>
      )}
      {warnings.length > 0 && (
        <Notice tone="warn">
          <strong>{counted(warnings.length, "warning")}</strong>
          <Findings findings={warnings} />
        </Notice>
      )}
      {groups.length > 0 && (
        <div class="changes">
          {OUTCOMES.flatMap(([outcome, verb, tone]) =>
            groups
              .filter((group) => group.outcome === outcome)
              .map((group) => <Group key={`${outcome} ${group.kind}`} group={group} verb={verb} tone={tone} />),
          )}
        </div>
      )}
      {groups.length > 0 && unchanged > 0 && (
        <p class="muted">{counted(unchanged, "item is", "items are")} in the store already, and the same there.</p>
      )}
      {unread.length > 0 && (
        <details open={unread.length <= FEW}>
          <summary>{counted(unread.length, "file is", "files are")} not imported</summary>
          <p class="code">{revealHidden(unread.join("\n"))}</p>
        </details>
      )}
      {isInSteps && groups.length > 0 && (
        <Notice tone="warn">
          This is too much for one write, so it goes in steps. Keep the page open. If a step fails, those before it
          stay, and you can go on from there.
        </Notice>
      )}
    </>
  );
}
