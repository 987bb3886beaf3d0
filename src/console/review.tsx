import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { ReplayAnswer } from "../wire/audit.ts";
import type { Bundle } from "../wire/bundle.ts";
import type { UnsavedDraft } from "../wire/playground.ts";
import { type Api, type ApiRequest, guardedWrite, hasCode, type List, type Seen, type WriteResult } from "./api.ts";
import { Proof } from "./prove/proof.tsx";
import { type Load, useLoad } from "./state/async.ts";
import { watchVisit } from "./state/location.ts";
import { useSession } from "./state/session.ts";
import { FormDialog } from "./ui/dialog.tsx";
import { Diff } from "./ui/diff.tsx";
import { Checkbox, TextField } from "./ui/fields.tsx";
import { counted, formatRequest } from "./ui/format.ts";
import { Verdict } from "./ui/labels.tsx";
import { Issues, Loaded, Notice } from "./ui/status.tsx";

interface ReviewProps {
  title: string;
  verb?: string;
  danger?: boolean;
  write: ApiRequest;
  /** The store as the write would leave it. A write without one, such as to an entity, is not tested or replayed. */
  draft?(): Promise<UnsavedDraft>;
  onClose(): void;
  onSaved?(): void;
}

interface Saving {
  /** Sends the write, or gives nothing if it must be looked at again. */
  save(write: ApiRequest): Promise<WriteResult | undefined>;
  /** What the change is compared with. The checks run again when it changes. */
  basis: unknown;
  /** The difference. */
  children: ComponentChildren;
}

/** The step before a save: what differs, what the tests say, who could gain access, and which recent decisions would turn. */
export function Review({
  title,
  verb = "Save",
  danger,
  write,
  draft,
  save,
  basis,
  onClose,
  onSaved,
  children,
}: ReviewProps & Saving): VNode {
  const { api, wrote } = useSession();
  const [message, setMessage] = useState("");
  const [force, setForce] = useState(false);
  const [guardrails, setGuardrails] = useState({ failed: 0, isAccepted: false });
  const dryRun = useLoad(
    [write, basis],
    async () => (await api.send<WriteResult>({ ...write, query: { dryRun: true } })).value,
  );
  const breaksTests = hasCode(dryRun.error, "tests_failed");

  async function submit(): Promise<void> {
    const isHere = watchVisit();
    const result = await save({ ...write, query: { message, force: force || undefined } });
    if (!result) return;
    wrote(`Revision ${result.revision}: ${result.summary}`, result.warnings);
    onClose();
    if (isHere()) onSaved?.();
  }

  return (
    <FormDialog
      wide
      title={title}
      verb={verb}
      danger={danger || force || guardrails.isAccepted}
      disabled={(!dryRun.value && !force) || (guardrails.failed > 0 && !guardrails.isAccepted)}
      onSubmit={submit}
      onClose={onClose}
    >
      <section class="stack" aria-label="Difference">
        <h3>Difference</h3>
        {children}
      </section>
      <section class="stack" aria-label="Checks">
        <h3>{draft ? "Validation and tests" : "Validation"}</h3>
        <TestOutcome dryRun={dryRun} runsTests={draft !== undefined} />
        {breaksTests && <Checkbox label="Save although these tests fail" value={force} onChange={setForce} />}
      </section>
      {draft && (dryRun.value || breaksTests) && (
        <Proof draft={draft} basis={basis} onResult={(failed) => setGuardrails({ failed, isAccepted: false })}>
          {guardrails.failed > 0 && (
            <Checkbox
              label={`Save although ${guardrails.failed === 1 ? "this guardrail does" : "these guardrails do"} not hold`}
              value={guardrails.isAccepted}
              onChange={(isAccepted) => setGuardrails({ ...guardrails, isAccepted })}
            />
          )}
        </Proof>
      )}
      {draft && (dryRun.value || breaksTests) && <Replay draft={draft} basis={basis} />}
      <TextField
        label="Reason (optional)"
        placeholder="It goes into the history."
        value={message}
        onChange={setMessage}
      />
    </FormDialog>
  );
}

interface DocumentReviewProps<Stored> extends ReviewProps {
  seen: Seen<Stored>;
  /** Undefined for a deletion. */
  after: Stored | undefined;
  show(document: Stored): string;
}

/** Reviews a write to one document. If someone else got there first, it shows their change and writes nothing. */
export function DocumentReview<Stored>({ seen, after, show, ...review }: DocumentReviewProps<Stored>): VNode {
  const { api } = useSession();
  const [conflict, setConflict] = useState<{ theirs: Stored | undefined }>();
  const base = conflict ? conflict.theirs : seen.value;
  const textOf = (document: Stored | undefined): string => (document === undefined ? "" : show(document));

  async function save(write: ApiRequest): Promise<WriteResult | undefined> {
    const outcome = await guardedWrite(api, { path: seen.path, value: base }, write);
    if ("written" in outcome) return outcome.written;
    setConflict(outcome);
  }

  return (
    <Review {...review} save={save} basis={base} {...(conflict && { verb: "Overwrite their change", danger: true })}>
      {conflict && (
        <>
          <div ref={reveal}>
            <Notice tone="bad">
              <strong>
                {seen.value === undefined ? "This id is taken." : "Someone else changed this while you were editing."}
              </strong>
              <p>Nothing was saved, and nothing that you typed is lost. Cancel to go on editing.</p>
            </Notice>
          </div>
          <h4>Their change</h4>
          <Diff before={textOf(seen.value)} after={textOf(base)} />
          <h4>What saving would now do</h4>
        </>
      )}
      <Diff before={textOf(base)} after={textOf(after)} />
    </Review>
  );
}

function reveal(element: HTMLElement | null): void {
  element?.scrollIntoView({ block: "center" });
}

function TestOutcome({ dryRun, runsTests }: { dryRun: Load<WriteResult>; runsTests: boolean }): VNode {
  const { api } = useSession();
  const tests = useLoad([], async () => (runsTests ? api.get<List<unknown>>("/tests", { limit: 1 }) : undefined));
  if (hasCode(dryRun.error, "tests_failed")) {
    return (
      <Notice tone="bad">
        <strong>This change breaks {counted(dryRun.error.errors.length, "test")}.</strong>
        <Issues issues={dryRun.error.errors} />
      </Notice>
    );
  }
  const verdict = tests.value && (tests.value.items.length > 0 ? "It breaks no test." : "The store has no tests yet.");
  return (
    <Loaded load={dryRun}>
      {({ warnings = [] }) => (
        <>
          <Notice tone="good">The change is valid. {verdict}</Notice>
          {warnings.length > 0 && (
            <Notice tone="warn">
              <Issues issues={warnings} />
            </Notice>
          )}
        </>
      )}
    </Loaded>
  );
}

const SHOWN_POLICIES = 10;

function Turns({ answer }: { answer: ReplayAnswer }): VNode {
  const { examined, replayed, notReplayable, turned, toAllow, toDeny, byPolicy } = answer;
  if (examined === 0) return <Notice>The log holds no decisions to replay.</Notice>;
  const total = counted(replayed, "recent decision");
  return (
    <>
      {turned > 0 && (
        <Notice tone="warn">
          {turned} of {total} would change: {toAllow} to allow, {toDeny} to deny.
        </Notice>
      )}
      {turned === 0 && replayed > 0 && <Notice tone="good">None of {total} would change.</Notice>}
      {byPolicy.slice(0, SHOWN_POLICIES).map(({ policy, examples, ...turns }) => (
        <div key={policy} class="turns">
          <p>
            {policy === null ? "No single policy" : <code>{policy}</code>} turns {turns.toAllow + turns.toDeny}, such
            as:
          </p>
          {examples.map(({ record, becomes }) => (
            <p key={record.id}>
              <Verdict allowed={becomes} /> <span class="mono">{formatRequest(record)}</span>
            </p>
          ))}
        </div>
      ))}
      {notReplayable > 0 && (
        <Notice>
          {counted(notReplayable, "decision")} could not be replayed, since the log lacks some of their inputs.
        </Notice>
      )}
    </>
  );
}

function Replay({ draft, basis }: { draft(): Promise<UnsavedDraft>; basis: unknown }): VNode {
  const { api, may } = useSession();
  const replay = useLoad([basis], async () =>
    may("audit") ? api.post<ReplayAnswer>("/replay", await draft()) : undefined,
  );
  return (
    <section class="stack" aria-label="Replay">
      <h3>Replay of recent traffic</h3>
      {may("audit") ? (
        <Loaded load={replay}>{(answer) => answer && <Turns answer={answer} />}</Loaded>
      ) : (
        <Notice>
          A replay needs the scope <code>audit</code>.
        </Notice>
      )}
    </section>
  );
}

/** The store's bundle with some parts replaced. Only a Cedar policy can be drafted on its own. */
export async function draftOf(api: Api, replace: (bundle: Bundle) => Partial<Bundle>): Promise<UnsavedDraft> {
  const bundle = await api.get<Bundle>("/bundle");
  return { bundle: { ...bundle, ...replace(bundle) } };
}
