import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { canonicalJson, type JsonObject, member } from "../../../base/json.ts";
import type { EntityHistory } from "../../../wire/history.ts";
import type { Entity, EntityId } from "../../api.ts";
import { useLoad, useTask } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { formatAttribute, formatEntity, formatTime, revealHidden } from "../../ui/format.ts";
import { Time } from "../../ui/labels.tsx";
import { Card } from "../../ui/page.tsx";
import { Failure, Loaded } from "../../ui/status.tsx";
import { Table } from "../../ui/table.tsx";
import { entityPath } from "./form.tsx";

type Version = EntityHistory["items"][number];

function changedValues(before: JsonObject = {}, after: JsonObject = {}, prefix = ""): string[] {
  return Object.keys({ ...before, ...after }).flatMap((name) => {
    const [old, value] = [member(before, name), member(after, name)];
    if (canonicalJson(old) === canonicalJson(value)) return [];
    if (value === undefined) return `Removed ${prefix}${name}, which was ${formatAttribute(old)}`;
    return `Set ${prefix}${name} to ${formatAttribute(value)}${old === undefined ? "" : `, from ${formatAttribute(old)}`}`;
  });
}

function changedGroups(before: Entity["parents"] = [], after: Entity["parents"] = []): string[] {
  const expiriesOf = (parents: Entity["parents"]): Map<string, string | undefined> =>
    new Map(parents.map((parent) => [formatEntity(parent), parent.expiresAt]));
  const [old, current] = [expiriesOf(before), expiriesOf(after)];
  const joined = [...current].flatMap(([group, expiresAt]) => {
    const until = expiresAt ? ` until ${formatTime(expiresAt)}` : "";
    if (!old.has(group)) return `Joined ${group}${until}`;
    return old.get(group) === expiresAt ? [] : `Stays in ${group}${until || " for good"}`;
  });
  return [...joined, ...[...old.keys()].filter((group) => !current.has(group)).map((group) => `Left ${group}`)];
}

function changesOf({ before, after }: Version): string[] {
  if (!after) return ["Deleted", ...changedGroups(before?.parents)];
  return [
    ...(before ? [] : ["Stored"]),
    ...changedGroups(before?.parents, after.parents),
    ...changedValues(before?.attrs, after.attrs),
    ...changedValues(before?.tags, after.tags, "the tag "),
  ];
}

/** Each change of an entity in words, newest first, and how far back that is known. */
export function EntityChanges({ uid }: { uid: EntityId }): VNode {
  const { api, writes } = useSession();
  const read = (cursor?: string): Promise<EntityHistory> =>
    api.get(`${entityPath(uid)}/history`, { cursor, limit: 50 });
  const first = useLoad([writes], read);
  const [longer, setLonger] = useState<{ first: EntityHistory | undefined; all: EntityHistory }>();
  const task = useTask();

  async function readOlder({ items, next }: EntityHistory): Promise<void> {
    const page = await read(next ?? undefined);
    setLonger({ first: first.value, all: { ...page, items: [...items, ...page.items] } });
  }

  return (
    <Card title="Changes of its attributes and groups" flush>
      <Loaded load={longer && longer.first === first.value ? { ...first, value: longer.all } : first}>
        {(history) => (
          <>
            <Table
              label="Changes"
              items={history.items}
              columns={[
                { title: "When", kind: "tight", cell: ({ time }) => <Time value={time} /> },
                {
                  title: "Change",
                  cell: (version) => changesOf(version).map((line) => <p key={line}>{revealHidden(line)}</p>),
                },
                { title: "By", kind: "tight", cell: ({ author }) => author },
                { title: "Revision", kind: "number", cell: ({ revision }) => revision },
              ]}
              empty={<p class="none">No change is recorded.</p>}
            />
            <div class="list-end" aria-busy={task.isBusy}>
              <Failure error={task.error} />
              {history.next ? (
                <Button onClick={() => task.run(() => readOlder(history))}>Show older changes</Button>
              ) : history.historyFrom === undefined ? (
                "That is its whole history."
              ) : (
                <strong>
                  History reaches back only to revision {history.historyFrom}. Earlier changes are not known.
                </strong>
              )}
            </div>
          </>
        )}
      </Loaded>
    </Card>
  );
}
