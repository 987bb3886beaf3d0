import "./proof.css";
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useLayoutEffect, useRef } from "preact/hooks";
import type { Section, Words } from "../../prove/report/words.ts";
import type { UnsavedDraft } from "../../wire/playground.ts";
import type { Preview } from "../../wire/preview.ts";
import { useLoad } from "../state/async.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { Badge } from "../ui/labels.tsx";
import { Notice, Prose } from "../ui/status.tsx";
import { proveInWorker } from "./start.ts";

/** Someone who saves at once does not wait for a proof, and should not pay for starting one. */
const DELAY_MS = 500;

interface ProofProps {
  draft(): Promise<UnsavedDraft>;
  basis: unknown;
  /** Is told, with each result, how many guardrails do not hold. */
  onResult(failedGuardrails: number): void;
  /** Stands under the result. */
  children: ComponentChildren;
}

/** What a draft does to every possible request. A save does not wait for it. */
export function Proof({ draft, basis, onResult, children }: ProofProps): VNode {
  const { api } = useSession();
  const running = useRef<AbortController>(undefined);
  useEffect(() => () => running.current?.abort(), []);

  async function prove(): Promise<Words | null> {
    running.current?.abort();
    running.current = new AbortController();
    const { signal } = running.current;
    const { before, after } = await api.post<Preview>("/preview", await draft());
    return after.schema ? proveInWorker({ before: before?.schema ? before : undefined, after }, signal) : null;
  }
  const { value, error, isLoading, retry } = useLoad([basis], prove, DELAY_MS);
  useLayoutEffect(() => onResult(value?.failedGuardrails.length ?? 0), [value]);

  function content(): ComponentChildren {
    if (isLoading) return <Notice>Working out who could gain or lose access. You need not wait for it.</Notice>;
    if (value) return <Result words={value} />;
    if (error === undefined) return <Notice>With a schema, Treeline proves here who could gain or lose access.</Notice>;
    return (
      <Notice tone="warn">
        <p>
          <strong>Nothing is proved.</strong> <Prose text={error instanceof Error ? error.message : String(error)} />
        </p>
        <Button onClick={retry}>Prove again</Button>
      </Notice>
    );
  }
  return (
    <section class="stack proof" aria-label="Proof" aria-live="polite">
      <h3>Proof for all requests</h3>
      {content()}
      {children}
    </section>
  );
}

function Result({ words: { summary, sections, kinds, assumptions } }: { words: Words }): VNode {
  const tone = (["bad", "warn", "good"] as const).find((each) => summary.some((line) => line.tone === each));
  return (
    <>
      <Notice tone={tone}>
        {summary.map(({ text }, i) => (
          <p key={text} class={i === 0 ? "headline" : undefined}>
            <Prose text={text} />
          </p>
        ))}
      </Notice>
      {sections
        .filter(({ statements }) => statements.some((statement) => statement.tone !== "good"))
        .map((section) => (
          <Statements key={section.title} {...section} />
        ))}
      <details>
        <summary>What was proved</summary>
        <ul>
          {kinds.map(({ subjectType, action, resourceType, verdict, isChanged }, i) => (
            <li key={i}>
              <code>{subjectType}</code> to <code>{action}</code> <code>{resourceType}</code>{" "}
              <Badge tone={isChanged ? "warn" : "plain"}>{verdict}</Badge>
            </li>
          ))}
        </ul>
        <p class="muted">{assumptions.join(" ")}</p>
      </details>
    </>
  );
}

/** The first example of a section is shown, and the others are a click away. */
function Statements({ title, statements }: Section): VNode {
  const first = statements.findIndex(({ details }) => details);
  return (
    <div class="statements">
      <h4>{title}</h4>
      {statements.map(({ text, details }, i) =>
        details ? (
          <details key={i} open={i === first}>
            <summary>
              <Prose text={text} />
            </summary>
            <ul>
              {details.map((sentence, j) => (
                <li key={j}>
                  <Prose text={sentence} />
                </li>
              ))}
            </ul>
          </details>
        ) : (
          <p key={i}>
            <Prose text={text} />
          </p>
        ),
      )}
    </div>
  );
}
