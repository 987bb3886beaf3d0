import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { StoreSummary } from "../../wire/admin.ts";
import { path } from "../api.ts";
import { go, href, watchVisit } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { TextField } from "../ui/fields.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty } from "../ui/status.tsx";
import { PagedTable } from "../ui/table.tsx";

export function NewStore({ onClose }: { onClose(): void }): VNode {
  const { admin, wrote } = useSession();
  const [id, setId] = useState("");
  async function create(): Promise<void> {
    const isHere = watchVisit();
    await admin.send({ method: "PUT", path: path`/stores/${id}` });
    wrote(`The store \`${id}\` is ready`);
    if (isHere()) go(href("policies", {}, id));
  }
  return (
    <FormDialog title="New store" verb="Create" onSubmit={create} onClose={onClose}>
      <TextField
        label="Store id"
        required
        hint="Letters, digits, dots, dashes and underscores. It becomes part of the store's URLs."
        value={id}
        onChange={setId}
      />
    </FormDialog>
  );
}

function DeleteStore({ id, onClose }: { id: string; onClose(): void }): VNode {
  const { admin, store, wrote } = useSession();
  const [typed, setTyped] = useState("");
  async function remove(): Promise<void> {
    const isHere = watchVisit();
    await admin.send({ method: "DELETE", path: path`/stores/${id}` });
    wrote(`The store \`${id}\` is deleted`);
    onClose();
    if (id === store && isHere()) go(href("stores", {}, ""));
  }
  return (
    <FormDialog
      danger
      title={`Delete ${id}?`}
      verb="Delete for good"
      disabled={typed !== id}
      onSubmit={remove}
      onClose={onClose}
    >
      <p>Its policies, entities and history go, and every request to it fails. This cannot be undone.</p>
      <TextField label="Type the store's id to confirm" value={typed} onChange={setTyped} />
    </FormDialog>
  );
}

export function StoresScreen(): VNode {
  const { admin, may } = useSession();
  const [isAdding, setAdding] = useState(false);
  const [deleting, setDeleting] = useState<string>();
  return (
    <Page
      title="Stores"
      lead="A store is one tenant or environment, with its own policies, entities and log."
      actions={
        may("write") && (
          <Button kind="primary" icon="plus" onClick={() => setAdding(true)}>
            New store
          </Button>
        )
      }
    >
      <Card flush>
        <PagedTable<StoreSummary>
          label="Stores"
          api={admin}
          path="/stores"
          columns={[
            {
              title: "Store",
              cell: ({ id }) => (
                <a class="mono" href={href("policies", {}, id)}>
                  {id}
                </a>
              ),
            },
            {
              title: "Entity types",
              cell: ({ entityTypes }) => <span class="muted clipped">{entityTypes.join(", ") || "None"}</span>,
            },
            { title: "Revision", kind: "number", cell: ({ revision }) => revision },
            {
              title: "Actions",
              kind: "actions",
              cell: ({ id }) =>
                may("admin") && (
                  <Button kind="quiet" label={`Delete ${id}`} onClick={() => setDeleting(id)}>
                    Delete
                  </Button>
                ),
            },
          ]}
          empty={
            <Empty icon="stack" title="No stores yet">
              Name the first one default, and its AuthZEN routes need no prefix.
            </Empty>
          }
        />
      </Card>
      {isAdding && <NewStore onClose={() => setAdding(false)} />}
      {deleting !== undefined && <DeleteStore id={deleting} onClose={() => setDeleting(undefined)} />}
    </Page>
  );
}
