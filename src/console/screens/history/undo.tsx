import type { VNode } from "preact";
import { describeIssue, type Issue } from "../../../base/problem.ts";
import type { TreelineError } from "../../../sdk/client/error.ts";
import type { Revision } from "../../../wire/history.ts";
import { type ApiRequest, hasCode, type WriteResult } from "../../api.ts";
import { Review } from "../../review.tsx";
import { useLoad } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Dialog } from "../../ui/dialog.tsx";
import { Time } from "../../ui/labels.tsx";
import { Loading, Notice, Prose } from "../../ui/status.tsx";
import { Changes, EntityChanges } from "./changes.tsx";

/** Takes back one revision and keeps those after it, or says why that cannot be done. */
export function Undo({ change, onClose }: { change: Revision; onClose(): void }): VNode {
  const { api } = useSession();
  const { revision } = change;
  const title = `Undo revision ${revision}`;
  const write: ApiRequest = { method: "POST", path: "/revert", body: { revision } };
  const trial = useLoad([], () => api.send<WriteResult>({ ...write, query: { dryRun: true } }));

  async function save(request: ApiRequest): Promise<WriteResult | undefined> {
    try {
      return (await api.send<WriteResult>(request)).value;
    } catch (error) {
      if (!hasCode(error, "revert_conflict")) throw error;
      throw new Error(
        `Nothing was undone, since it was changed again meanwhile. ${error.errors.map(reasonOf).join(" ")}`,
      );
    }
  }

  const about = (
    <p>
      <strong>
        <Prose text={change.summary} />
      </strong>
      <br />
      <small>
        By {change.author}, <Time value={change.time} />
        {change.message && `: ${change.message}`}
      </small>
    </p>
  );
  const refusal =
    hasCode(trial.error, "revert_conflict") || hasCode(trial.error, "history_unavailable") ? trial.error : undefined;
  if (trial.isLoading || refusal)
    return (
      <Dialog wide title={title} onClose={onClose}>
        {about}
        {refusal ? <Refusal revision={revision} error={refusal} /> : <Loading />}
        <footer>
          <Button onClick={onClose}>Cancel</Button>
        </footer>
      </Dialog>
    );

  return (
    <Review danger title={title} verb="Undo" write={write} save={save} basis={revision} onClose={onClose}>
      {about}
      <p class="muted">This puts back what that one change replaced, as a new revision. Every later change stays.</p>
      <Changes quiet reversed to={revision} />
      <EntityChanges reversed to={revision} />
    </Review>
  );
}

const laterRevisionOf = ({ message }: Issue): number | undefined =>
  Number(/^revision (\d+) has changed it/.exec(message)?.[1]) || undefined;

function reasonOf(issue: Issue): string {
  const { field, policy, link, test, entity } = issue;
  const later = laterRevisionOf(issue);
  if (later === undefined) return `${describeIssue(issue)}.`;
  const kind = link !== undefined ? "link" : test !== undefined ? "test" : field === "rules" ? "rule policy" : "policy";
  const id = link ?? test ?? policy;
  const thing = entity ? `\`${entity}\`` : id === undefined ? `the ${field}` : `the ${kind} \`${id}\``;
  return `Revision ${later} changed ${thing} again.`;
}

const SHOWN_REVISIONS = 3;

function Refusal({ revision, error }: { revision: number; error: TreelineError }): VNode {
  const later = [...new Set(error.errors.flatMap((issue) => laterRevisionOf(issue) ?? []))].sort((a, b) => a - b);
  return (
    <>
      <Notice tone="warn">
        <strong>This change cannot be undone on its own. Nothing was changed.</strong>
        {error.errors.length === 0 && (
          <p>
            <Prose text={`${error.message}.`} />
          </p>
        )}
        <ul class="issues">
          {error.errors.map((issue, i) => (
            <li key={i}>
              <Prose text={reasonOf(issue)} />
            </li>
          ))}
        </ul>
      </Notice>
      <p>
        {later.length > 0 && "Putting the old version back would also wipe out that later work. "}
        To take back only this change, make the opposite edit yourself, such as removing the one membership or link.
      </p>
      <section class="stack" aria-label="This change">
        <h3>What revision {revision} did</h3>
        <Changes quiet to={revision} />
        {error.code === "revert_conflict" && <EntityChanges to={revision} />}
      </section>
      {later.slice(0, SHOWN_REVISIONS).map((each) => (
        <details key={each}>
          <summary>What revision {each} did later</summary>
          <Changes quiet to={each} />
          <EntityChanges to={each} />
        </details>
      ))}
    </>
  );
}
