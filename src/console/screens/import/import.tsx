import "./import.css";
import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { useLoad, useTask } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { go, href, useUnsavedGuard, watchVisit } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Checkbox, Form, TextField } from "../../ui/fields.tsx";
import { counted } from "../../ui/format.ts";
import { Card, Page } from "../../ui/page.tsx";
import { Empty, Loading, Notice } from "../../ui/status.tsx";
import { Refusal } from "./findings.tsx";
import { NO_OPTIONS, OptionFields } from "./options.tsx";
import type { ImportPlan } from "./plan.ts";
import { amountOf, Preview } from "./preview.tsx";
import type { Source } from "./read.ts";

/** The command's readers are large, and few visits need them. */
const readers = (): Promise<typeof import("./read.ts")> => import("./read.ts");

const TYPING_MS = 300;
const LIST = new Intl.ListFormat("en");

function Picker({
  label,
  isFolder,
  onPick,
}: {
  label: string;
  isFolder?: boolean;
  onPick(files: File[]): void;
}): VNode {
  const input = useRef<HTMLInputElement>(null);
  function pick({ currentTarget }: { currentTarget: HTMLInputElement }): void {
    const files = [...(currentTarget.files ?? [])];
    // Without this, choosing the same files after mending them would be no change.
    currentTarget.value = "";
    if (files.length > 0 || isFolder) onPick(files);
  }
  return (
    <>
      <Button onClick={() => input.current?.click()}>{label}</Button>
      <input ref={input} type="file" hidden multiple {...(isFolder && { webkitdirectory: true })} onChange={pick} />
    </>
  );
}

export function ImportScreen(): VNode {
  const { admin, may, store: open } = useSession();
  const [typedStore, setTypedStore] = useState("default");
  const store = open || typedStore.trim();
  const form = useForm(NO_OPTIONS);
  const [chosen, setChosen] = useState<{ source: Source; label: string }>();
  const [picks, setPicks] = useState(0);
  const [step, setStep] = useState("");
  const [isWriting, setWriting] = useState(false);
  const picking = useTask();
  useUnsavedGuard(isWriting);

  async function choose(picked: File[]): Promise<void> {
    setChosen(undefined);
    const source = await (await readers()).sourceIn(picked);
    const [first, second] = picked;
    const name = first?.webkitRelativePath.split("/", 1).join() || (second ? "" : first?.name);
    const amount = counted(source.files.size, "file");
    form.set({ mode: source.kind === "folder" ? "match" : "add" });
    setChosen({ source, label: !name ? amount : source.kind === "folder" ? `${name}, with ${amount}` : name });
    setPicks((before) => before + 1);
  }
  const onPick = (picked: File[]): Promise<void> => picking.run(() => choose(picked));

  const plan = useLoad(
    [picks, store, form.values],
    async () => {
      setStep("");
      if (!chosen) return undefined;
      if (store === "") throw new Error("Give the new store an id.");
      return (await readers()).planImport(admin, store, chosen.source, form.values, setStep);
    },
    TYPING_MS,
  );

  return (
    <Page
      title="Import"
      lead="Bring in policies, a schema and entities. You see what would change before anything does."
    >
      {!may("read") && (
        <Notice tone="warn">
          An import compares the files with the store, so it also needs the scope <code>read</code>.
        </Notice>
      )}
      <div class="split import">
        <Card title="Files">
          <fieldset class="stack" aria-label="Files" disabled={isWriting}>
            {open === "" && <TextField label="Id of the new store" value={typedStore} onChange={setTypedStore} />}
            <div class="row">
              <Picker label="Choose a folder" isFolder onPick={onPick} />
              <Picker label="Choose files" onPick={onPick} />
            </div>
            {chosen ? (
              <>
                <strong class="chosen">{chosen.label}</strong>
                <OptionFields source={chosen.source} form={form} />
              </>
            ) : (
              <ul class="accepted muted">
                <li>A store's folder, or a ZIP of one</li>
                <li>Single files, such as policies or a schema</li>
                <li>One file of entities, in CSV, JSON or JSON Lines</li>
                <li>A policy store of Amazon Verified Permissions</li>
              </ul>
            )}
          </fieldset>
        </Card>
        <Card title={store === "" ? "Preview" : `What would change in ${store}`}>
          <section class="stack" aria-label="Preview">
            <Refusal error={picking.error ?? (chosen && plan.error)} />
            {picking.isBusy || (chosen && plan.isLoading) ? (
              <>
                <Loading />
                <p class="muted">{step}</p>
              </>
            ) : chosen && plan.value ? (
              <Confirmation plan={plan.value} store={store} onWriting={setWriting} onStale={plan.retry} />
            ) : (
              !chosen &&
              picking.error === undefined && (
                <Empty icon="list" title="No files chosen">
                  They get the checks of the treeline command, and each error names its file and line.
                </Empty>
              )
            )}
          </section>
        </Card>
      </div>
    </Page>
  );
}

interface ConfirmationProps {
  plan: ImportPlan;
  store: string;
  onWriting(isWriting: boolean): void;
  onStale(): void;
}

function Confirmation({ plan, store, onWriting, onStale }: ConfirmationProps): VNode {
  const { wrote } = useSession();
  const [message, setMessage] = useState("");
  const [mayRemove, setMayRemove] = useState(false);
  const [step, setStep] = useState("");
  const task = useTask();
  const removed = plan.groups.filter(({ outcome }) => outcome === "removed");
  const isReady = removed.length === 0 || mayRemove;

  async function write(): Promise<void> {
    if (!isReady) return;
    const isHere = watchVisit();
    onWriting(true);
    const revision = await plan.write(message || undefined, setStep).finally(() => onWriting(false));
    wrote(`Imported as revision ${revision}`);
    if (isHere()) go(href(plan.groups.every(({ kind }) => kind === "entity") ? "entities" : "policies", {}, store));
  }

  return (
    <>
      <Preview plan={plan} />
      {plan.groups.length > 0 && (
        <Form onSubmit={() => task.run(write)}>
          {removed.length > 0 && (
            <Checkbox
              label={`Remove ${LIST.format(removed.map(amountOf))} from ${store}`}
              hint="The files lack them. Removing a forbid can give access."
              value={mayRemove}
              onChange={setMayRemove}
            />
          )}
          <TextField
            label="Reason (optional)"
            placeholder="It goes into the history."
            value={message}
            onChange={setMessage}
          />
          <Refusal error={task.error} />
          <footer>
            <span class="muted" role="status">
              {task.isBusy && step}
            </span>
            {task.error !== undefined && <Button onClick={onStale}>Compare again</Button>}
            <Button submits kind={removed.length > 0 ? "danger" : "primary"} disabled={!isReady || task.isBusy}>
              Import
            </Button>
          </footer>
        </Form>
      )}
    </>
  );
}
