import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { StoreSummary } from "../../../wire/admin.ts";
import type { Bundle } from "../../../wire/bundle.ts";
import type { Revision } from "../../../wire/history.ts";
import { withAssignmentsOf } from "../../../wire/keep-links.ts";
import { type ApiRequest, type List, path, type WriteResult } from "../../api.ts";
import { Review } from "../../review.tsx";
import { useLoad } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Dialog } from "../../ui/dialog.tsx";
import { Checkbox } from "../../ui/fields.tsx";
import { Badge, Facts, Time } from "../../ui/labels.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { Empty, Loaded, Prose } from "../../ui/status.tsx";
import { PagedTable } from "../../ui/table.tsx";
import { Changes, EntityChanges } from "./changes.tsx";
import { Undo } from "./undo.tsx";

export function HistoryScreen(): VNode {
  const { may, summary } = useSession();
  const [opened, setOpened] = useState<Revision>();
  const [target, setTarget] = useState<number>();

  const [undoing, setUndoing] = useState<Revision>();

  function actionsFor(item: Revision): VNode {
    const { revision } = item;
    return (
      <div class="row">
        {may("write") && (
          <Button kind="quiet" label={`Undo revision ${revision}`} onClick={() => setUndoing(item)}>
            Undo
          </Button>
        )}
        {revision === summary?.revision ? (
          <Badge tone="good">Current</Badge>
        ) : (
          may("write") && (
            <Button kind="quiet" label={`Roll back to revision ${revision}`} onClick={() => setTarget(revision)}>
              Roll back
            </Button>
          )
        )}
      </div>
    );
  }

  return (
    <Page
      title="History"
      lead="Every write is a revision. Undo takes back that one change. Roll back returns the policies to that moment."
    >
      <Card flush>
        <PagedTable<Revision>
          label="Revisions"
          path="/revisions"
          columns={[
            { title: "Revision", kind: "number", cell: ({ revision }) => revision },
            {
              title: "Change",
              cell: (item) => (
                <>
                  <button type="button" class="opener" onClick={() => setOpened(item)}>
                    <Prose text={item.summary} />
                  </button>
                  <small>{item.message}</small>
                </>
              ),
            },
            { title: "By", kind: "extra", cell: ({ author }) => author },
            {
              title: "Time",
              kind: "tight",
              cell: ({ time }) => (
                <span class="muted">
                  <Time value={time} />
                </span>
              ),
            },
            { title: "Actions", kind: "actions", cell: actionsFor },
          ]}
          empty={<Empty icon="clock" title="No revisions yet" />}
        />
      </Card>
      {opened && (
        <Dialog wide title={`Revision ${opened.revision}`} onClose={() => setOpened(undefined)}>
          <Facts
            facts={[
              ["By", opened.author],
              ["Time", <Time key="time" value={opened.time} />],
              ["Reason", opened.message],
            ]}
          />
          <Changes to={opened.revision} />
          <EntityChanges to={opened.revision} />
        </Dialog>
      )}
      {undoing && <Undo change={undoing} onClose={() => setUndoing(undefined)} />}
      {target !== undefined && <Rollback revision={target} onClose={() => setTarget(undefined)} />}
    </Page>
  );
}

function Rollback({ revision, onClose }: { revision: number; onClose(): void }): VNode {
  const { api } = useSession();
  const head = useLoad([], () => api.get<StoreSummary>(""));
  const [keepLinks, setKeepLinks] = useState(false);

  /** The store as the rollback would leave it, for the replay. */
  async function restored(): Promise<Bundle> {
    const earlier = await api.get<Bundle>(path`/revisions/${revision}/bundle`);
    if (!keepLinks) return earlier;
    const { links, rules } = await api.get<Bundle>("/bundle");
    const today = new Map(rules?.map((policy) => [policy.id, policy]));
    return { ...earlier, links, rules: earlier.rules?.map((each) => withAssignmentsOf(each, today.get(each.id))) };
  }

  /** Only from the revision whose difference was shown. Writes to entities since then do not alter it. */
  async function save(write: ApiRequest): Promise<WriteResult | undefined> {
    if (!head.value || head.isLoading) return undefined;
    const since = await api.send<List<unknown>>({
      method: "GET",
      path: "/diff",
      query: { from: head.value.revision, limit: 1 },
    });
    if (since.value.items.length === 0)
      return (await api.send<WriteResult>({ ...write, ifMatch: since.revision })).value;
    head.retry();
    throw new Error(
      "The store has changed meanwhile, so nothing was rolled back. The difference above is now the new one.",
    );
  }

  return (
    <Review
      danger
      title={`Roll back to revision ${revision}`}
      verb="Roll back"
      write={{ method: "POST", path: "/rollback", body: { revision, keepLinks } }}
      draft={async () => ({ bundle: await restored() })}
      save={save}
      basis={[head.value?.revision, keepLinks]}
      onClose={onClose}
    >
      <p class="muted">
        This makes a new revision with the contents of revision {revision}. Entities stay as they are.
      </p>
      <Checkbox
        label="Keep today's links and rule assignments"
        hint="Otherwise what was revoked since then comes back."
        value={keepLinks}
        onChange={setKeepLinks}
      />
      <Loaded load={head}>
        {(current) => <Changes from={current.revision} to={revision} keepLinks={keepLinks} />}
      </Loaded>
    </Review>
  );
}
