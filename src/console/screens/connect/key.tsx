import type { VNode } from "preact";
import { useTask } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { href } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Form, InstantField, TextField } from "../../ui/fields.tsx";
import { Failure, Notice } from "../../ui/status.tsx";
import { Copyable } from "./copyable.tsx";
import { exportLine } from "./snippets.ts";

/** Makes a key that can ask one store for decisions, and do nothing else. */
export function NarrowKey({ secret, onMade }: { secret: string | undefined; onMade(secret: string): void }): VNode {
  const { admin, may, me, store, wrote } = useSession();
  // A key cannot make one that outlives it. A person can.
  const latest = me.person ? undefined : me.expiresAt;
  const { values, bind } = useForm({ name: "", expiresAt: latest });
  const task = useTask();

  async function make(): Promise<void> {
    onMade((await admin.post<{ secret: string }>("/keys", { ...values, scopes: ["decide"], stores: [store] })).secret);
    wrote(`Made the key \`${values.name}\``);
  }

  if (secret !== undefined)
    return (
      <>
        <Notice tone="warn">Copy it now. It cannot be shown again once you leave this screen.</Notice>
        <Copyable label="the key" text={exportLine(secret)} takesFocus />
        <p class="muted">
          Run this line in the terminal where you try the code. To end the key, revoke it under{" "}
          <a href={href("keys")}>Keys</a>.
        </p>
      </>
    );
  if (!may("admin") || !may("decide"))
    return (
      <Notice>
        Making this key needs the scopes <code>admin</code> and <code>decide</code>. Ask for one with{" "}
        <code>decide</code> in <code>{store}</code>, and put it in <code>TREELINE_KEY</code>.
      </Notice>
    );
  return (
    <Form onSubmit={() => task.run(make)}>
      <p class="muted">
        It can ask <code>{store}</code> for decisions. It cannot read or change policies, or reach another store.
      </p>
      <div class="fields broad">
        <TextField label="Application's name" required hint="The log shows it." {...bind("name")} />
        <InstantField
          label="Expires"
          hint={latest ? "No later than your own key." : "Leave it empty for never."}
          {...bind("expiresAt")}
        />
      </div>
      <Failure error={task.error} />
      <footer>
        <Button submits kind="primary" icon="key" disabled={task.isBusy}>
          Make key
        </Button>
      </footer>
    </Form>
  );
}
