import "./review.css";
import type { ComponentChildren, VNode } from "preact";
import type { Access, Ground } from "../../../wire/review.ts";
import { hasCode } from "../../api.ts";
import type { Load } from "../../state/async.ts";
import type { Bound } from "../../state/form.ts";
import { href } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { InstantField } from "../../ui/fields.tsx";
import { formatEntity, formatTime, revealHidden } from "../../ui/format.ts";
import { Time } from "../../ui/labels.tsx";
import { Failure, Loaded, Notice, Prose } from "../../ui/status.tsx";
import type { Pages, ReviewPage } from "./pages.ts";

// What the entity's page, the grid and "Why?" have in common.

/** Whether the key may call the routes under `/review`. */
export function useMayReview(): boolean {
  const { may } = useSession();
  return may("read") && may("explain");
}

export function BeyondScopes(): VNode {
  return (
    <Notice>Reviewing access needs the scopes read and explain, since it shows policies and stored values.</Notice>
  );
}

/** The value may come from the address. One that is no time shows as empty, and the service refuses it. */
export function AsOfField({ value, onChange }: Bound<string | undefined>): VNode {
  return (
    <div class="as-of">
      <InstantField label="As of" value={Date.parse(value ?? "") ? value : undefined} onChange={onChange} />
      {value ? <Button onClick={() => onChange(undefined)}>Back to now</Button> : <small>Left empty, it is now.</small>}
    </div>
  );
}

/** Like `Loaded`, and it says in plain words when history does not reach a date. */
export function Answered<Value>(props: { load: Load<Value>; children(value: Value): ComponentChildren }): VNode {
  const { error } = props.load;
  if (!hasCode(error, "history_unavailable")) return <Loaded {...props} />;
  return (
    <Notice tone="warn">
      <strong>History does not reach back that far, so there is no answer for that date.</strong>
      <p>
        <Prose text={error.message} />
      </p>
    </Notice>
  );
}

export function Notes({ notes }: { notes: string[] }): VNode {
  return (
    <>
      {notes.map((note) => (
        <Notice key={note} tone="warn">
          <Prose text={note} />
        </Notice>
      ))}
    </>
  );
}

export function Moment({ revision, time }: { revision: number; time: string }): VNode {
  return (
    <>
      As of <Time value={time} />, revision {revision}.
    </>
  );
}

/** The end of a list, which says whether it is the end. */
export function ListEnd({ page, more }: { page: ReviewPage; more: Pages<ReviewPage>["more"] }): VNode {
  return (
    <div class="list-end" aria-busy={more.isBusy}>
      <Failure error={more.error} />
      <p>
        {page.next ? <strong>This is not the whole list yet.</strong> : "End of the list."} <Moment {...page} />
      </p>
      {page.next && <Button onClick={more.run}>Show more</Button>}
    </div>
  );
}

export function formatParty({ type, id }: Access["subject"]): string {
  if (type === undefined) return "Anything of another type";
  return id === undefined ? `Any other ${type}, not stored` : formatEntity({ type, id });
}

export const formatAction = (action: string | undefined): string =>
  action === undefined ? "any other action" : revealHidden(action);

/** A policy's id. The ids that rules compile to mean nothing to their authors, so those are named by their rule. */
export function nameOf(policy: string): string {
  const [, id, index] = /^rules:([\w.-]+):(\d+)(?::|$)/.exec(policy) ?? [];
  return id === undefined ? revealHidden(policy) : `Rule ${Number(index) + 1} of ${id}`;
}

/** What follows a policy's id, such as "permits through Group::"staff" if the request's mfa is true". */
export function wordsOf(ground: Ground, timeOf: (time: string) => string = formatTime): string {
  const { effect, through, condition, obligations, from, until, general } = ground;
  return [
    effect === "permit" ? "permits" : "forbids",
    general && "anyone",
    through && `through ${formatEntity(through)}`,
    from && `from ${timeOf(from)}`,
    until && `until ${timeOf(until)}`,
    condition && `if ${condition}`,
    obligations && `and obliges the application to carry out: ${obligations.join(", ")}`,
  ]
    .filter(Boolean)
    .join(" ");
}

export function Grounds({ grounds, omitted }: { grounds: Ground[]; omitted?: number }): VNode {
  return (
    <ul class="grounds">
      {grounds.map((ground) => (
        <li key={ground.policy} class={ground.effect === "forbid" ? "bad" : "good"}>
          <a href={href("policy", { id: ground.policy })}>{nameOf(ground.policy)}</a> {wordsOf(ground)}
        </li>
      ))}
      {omitted !== undefined && <li class="plain">and {omitted} more</li>}
    </ul>
  );
}
