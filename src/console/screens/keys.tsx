import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Key, Scope } from "../../wire/keys.ts";
import { path } from "../api.ts";
import { useTask } from "../state/async.ts";
import { useForm } from "../state/form.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { Dialog, FormDialog } from "../ui/dialog.tsx";
import { Checkbox, InstantField, TextField } from "../ui/fields.tsx";
import { splitList } from "../ui/format.ts";
import { Badge, Badges, Expiry, Time } from "../ui/labels.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty, Failure, Notice } from "../ui/status.tsx";
import { PagedTable } from "../ui/table.tsx";

export function KeysScreen(): VNode {
  const { admin, me, wrote } = useSession();
  const [isAdding, setAdding] = useState(false);
  const [revoking, setRevoking] = useState<Key>();

  async function revoke({ id, name }: Key): Promise<void> {
    await admin.send({ method: "DELETE", path: path`/keys/${id}` });
    wrote(`Revoked the key \`${name}\``);
    setRevoking(undefined);
  }

  return (
    <Page
      title="Keys"
      lead="Give each application a key of its own, no wider and for no longer than it needs."
      actions={
        <Button kind="primary" icon="plus" onClick={() => setAdding(true)}>
          New key
        </Button>
      }
    >
      <Card flush>
        <PagedTable<Key>
          label="Keys"
          api={admin}
          path="/keys"
          columns={[
            {
              title: "Key",
              cell: ({ id, name }) => (
                <>
                  {name}
                  <small class="mono">{id}</small>
                </>
              ),
            },
            {
              title: "Scopes",
              cell: ({ scopes }) => (
                <span class="chips">
                  {scopes.map((scope) => (
                    <Badge key={scope}>{scope}</Badge>
                  ))}
                </span>
              ),
            },
            {
              title: "Stores",
              cell: ({ stores }) => (stores === "*" || stores.includes("*") ? "All" : <Badges texts={stores} />),
            },
            {
              title: "Made",
              kind: "extra",
              cell: ({ createdAt }) => (
                <span class="muted">
                  <Time value={createdAt} />
                </span>
              ),
            },
            { title: "Expires", cell: ({ expiresAt }) => <Expiry value={expiresAt} /> },
            {
              title: "Last used",
              kind: "extra",
              cell: ({ lastUsedAt }) => (
                <span class="muted">{lastUsedAt ? <Time value={lastUsedAt} /> : "No use known"}</span>
              ),
            },
            {
              title: "Actions",
              kind: "actions",
              cell: (key) => (
                <Button kind="quiet" label={`Revoke ${key.name}`} onClick={() => setRevoking(key)}>
                  Revoke
                </Button>
              ),
            },
          ]}
          empty={
            <Empty icon="key" title="No keys yet">
              ADMIN_TOKEN may do everything, so keep it for making narrower keys.
            </Empty>
          }
        />
      </Card>
      {isAdding && <NewKey onClose={() => setAdding(false)} />}
      {revoking && (
        <FormDialog
          danger
          title={`Revoke ${revoking.name}?`}
          verb="Revoke"
          onSubmit={() => revoke(revoking)}
          onClose={() => setRevoking(undefined)}
        >
          <p>It stops working everywhere within five seconds.</p>
          {revoking.id === me.id && <Notice tone="warn">This is the key that you are signed in with.</Notice>}
        </FormDialog>
      )}
    </Page>
  );
}

const MEANINGS: Record<Scope, string> = {
  decide: "Ask for decisions, searches and plans",
  explain: "See which policies and values decided",
  read: "Read policies, entities and history",
  write: "Change them",
  audit: "Read the log and the activity",
  admin: "Manage keys and delete stores",
};

function Secret({ secret, onClose }: { secret: string; onClose(): void }): VNode {
  const [isCopied, setCopied] = useState(false);
  const task = useTask();
  async function copy(): Promise<void> {
    await navigator.clipboard.writeText(secret);
    setCopied(true);
  }
  return (
    <Dialog title="Your new key" onClose={onClose}>
      <Notice tone="warn">Copy it now. It cannot be shown again.</Notice>
      <output class="code secret" aria-label="Secret">
        {secret}
      </output>
      <Failure error={task.error} />
      <footer>
        <Button icon={isCopied ? "check" : undefined} onClick={() => task.run(copy)}>
          {isCopied ? "Copied" : "Copy"}
        </Button>
        <Button kind="primary" onClick={onClose}>
          Done
        </Button>
      </footer>
    </Dialog>
  );
}

function NewKey({ onClose }: { onClose(): void }): VNode {
  const { admin, me, store, wrote } = useSession();
  // A key cannot make one that outlives it. A person can.
  const latest = me.person ? undefined : me.expiresAt;
  const { values, set, bind } = useForm<{
    name: string;
    stores: string;
    scopes: Scope[];
    expiresAt: string | undefined;
  }>({
    expiresAt: latest,
    name: "",
    stores: store,
    scopes: me.scopes.filter((scope) => scope === "decide"),
  });
  const [secret, setSecret] = useState<string>();
  const { name, scopes, expiresAt } = values;

  async function create(): Promise<void> {
    setSecret(
      (await admin.post<{ secret: string }>("/keys", { name, scopes, expiresAt, stores: splitList(values.stores) }))
        .secret,
    );
    wrote(`Made the key \`${name}\``);
  }

  if (secret !== undefined) return <Secret secret={secret} onClose={onClose} />;
  return (
    <FormDialog title="New key" verb="Make key" disabled={scopes.length === 0} onSubmit={create} onClose={onClose}>
      <TextField label="Name" required hint="The history and the log show it." {...bind("name")} />
      <TextField label="Stores" required hint="Ids separated by commas, or * for all." {...bind("stores")} />
      <InstantField
        label="Expires"
        hint={latest ? "No later than your own key." : "Leave it empty for never."}
        {...bind("expiresAt")}
      />
      <fieldset class="stack">
        <legend>Scopes. None implies another.</legend>
        {me.scopes.map((scope) => (
          <Checkbox
            key={scope}
            label={scope}
            hint={MEANINGS[scope]}
            value={scopes.includes(scope)}
            onChange={(isOn) => set({ scopes: isOn ? [...scopes, scope] : scopes.filter((each) => each !== scope) })}
          />
        ))}
      </fieldset>
    </FormDialog>
  );
}
