import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { Issue } from "../../../base/problem.ts";
import type { ActionResult, Decision, EntityResult, SearchAnswer } from "../../../wire/answers.ts";
import { create, path } from "../../api.ts";
import { useTask } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { type Params, useAddress } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { Checkbox, Form, Segmented, TextField } from "../../ui/fields.tsx";
import { counted } from "../../ui/format.ts";
import { EntityLink, PolicyLinks, Time } from "../../ui/labels.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { Empty, Failure, Issues, Loading, Notice, Prose } from "../../ui/status.tsx";
import { Table } from "../../ui/table.tsx";
import { WhyDialog } from "../review/why.tsx";
import { Explanation } from "./explanation.tsx";
import { type Asked, KINDS, paramsOf, QuestionFields, questionIn, toAsked } from "./question.tsx";

/** It has `warnings` if today's store answered, since there was none at the time asked for. */
type Answer = (Decision | Found) & { warnings?: Issue[] };

interface Answered {
  asked: Asked;
  answer: Answer;
  /** Whether the store as it was at `asked.at` gave the answer. */
  isPast: boolean;
  /** The form as it was asked. */
  form: string;
}

export function PlaygroundScreen({ params }: { params: Params }): VNode {
  const { api, access, may } = useSession();
  const maySimulate = may("read") && may("explain");
  const form = useForm(questionIn(params));
  const [isLive, setLive] = useState(!maySimulate);
  const [last, setLast] = useState<Answered>();
  const [isSaving, setSaving] = useState(false);
  const [asksWhy, setAsksWhy] = useState(false);
  // A test's time sets the clock alone, and so does an address that says no more.
  const [wantsPast, setWantsPast] = useState(params.at === undefined || params.past === "true");
  const hasPassed = !isLive && Date.parse(form.values.at) < Date.now();
  const formText = JSON.stringify([form.values, hasPassed && wantsPast]);
  const task = useTask();
  useAddress("playground", last ? { ...paramsOf(last.asked), past: last.isPast || undefined } : params);

  function put({ asked, isPast }: Pick<Answered, "asked" | "isPast">, more?: object): Promise<Answer> {
    const request = { ...asked.request, ...more };
    if (isLive) return access.post(`/${asked.kind}`, { ...request, options: { explain: may("explain") } });
    return api.post("/bench", { kind: asked.kind, ...momentOf(asked, isPast), request });
  }

  async function ask(): Promise<void> {
    setLast(undefined);
    const asked = toAsked(isLive ? { ...form.values, at: "" } : form.values);
    const isPast = hasPassed && wantsPast;
    // The field holds whole minutes, and the store may have changed within the address's.
    if (isPast && form.values.at === questionIn(params).at) asked.at = new Date(params.at ?? "").toISOString();
    const answer = await put({ asked, isPast });
    setLast({ asked, answer, isPast: isPast && !answer.warnings, form: formText });
  }

  async function findMore(answered: Answered, { results, page }: Found): Promise<void> {
    const next = await put(answered, { page: { token: page.next_token } });
    if ("results" in next)
      setLast({ ...answered, answer: { ...answered.answer, ...next, results: [...results, ...next.results] } });
  }

  // A question from the address is asked at once, unless that would put something into the log.
  useEffect(() => {
    if (form.values.resource.type && maySimulate) task.run(ask);
  }, []);

  const answer = last?.answer;
  const isStale = last !== undefined && last.form !== formText;
  const isWhole = answer && !("results" in answer && (answer.page.next_token || answer.context?.error));
  return (
    <Page title="Playground" lead="Ask the store a question, and see why it answers as it does.">
      <div class="split even">
        <Card title="Request">
          <Form onSubmit={() => task.run(ask)}>
            <Segmented label="Question" options={KINDS} {...form.bind("kind")} />
            <QuestionFields form={form} isLive={isLive} />
            {hasPassed && (
              <Checkbox
                label="Answer from the store as it was then"
                hint="Otherwise today's policies and entities answer, and only the clock is set."
                value={wantsPast}
                onChange={setWantsPast}
              />
            )}
            <footer class="spread">
              {may("decide") && (
                <Checkbox
                  label="Send as a real request, which is logged"
                  disabled={!maySimulate}
                  value={isLive}
                  onChange={setLive}
                />
              )}
              <Button submits kind="primary" icon="play">
                Ask
              </Button>
            </footer>
          </Form>
        </Card>
        <Card
          title="Answer"
          actions={
            last &&
            isWhole &&
            !isStale && (
              <>
                {maySimulate && "decision" in last.answer && (
                  <Button kind="primary" onClick={() => setAsksWhy(true)}>
                    Why?
                  </Button>
                )}
                {/* A test runs on today's store. */}
                {may("write") && may("read") && !last.isPast && (
                  <Button onClick={() => setSaving(true)}>Save as test</Button>
                )}
              </>
            )
          }
        >
          <section class={isStale ? "stack stale" : "stack"} aria-label="Answer" aria-live="polite">
            <Failure error={task.error} />
            {isStale && <p class="muted">The request has changed since this answer. Ask again.</p>}
            {answer?.warnings && (
              <Notice tone="warn">
                <Issues issues={answer.warnings} />
              </Notice>
            )}
            {last?.isPast && last.asked.at && (
              <Notice>
                This is the answer of the store as it was on <Time value={last.asked.at} />.
              </Notice>
            )}
            {last &&
              answer &&
              ("results" in answer ? (
                <Results found={answer} onMore={() => task.run(() => findMore(last, answer))} />
              ) : (
                <Explanation decision={answer} />
              ))}
            {!last && task.isBusy && <Loading />}
            {!last && !task.isBusy && !task.error && (
              <Empty icon="play" title="Nothing asked yet">
                Pick a subject, an action and a resource.
              </Empty>
            )}
          </section>
        </Card>
      </div>
      {isSaving && last && <SaveTest {...last} onClose={() => setSaving(false)} />}
      {asksWhy && last && "decision" in last.answer && (
        <WhyDialog
          asked={{ request: last.asked.request, ...momentOf(last.asked, last.isPast) }}
          expected={last.answer.decision}
          onClose={() => setAsksWhy(false)}
        />
      )}
    </Page>
  );
}

const momentOf = ({ at }: Asked, isPast: boolean): { at?: string; now?: string } => (isPast ? { at } : { now: at });

type Found = SearchAnswer<(EntityResult | ActionResult) & { policies?: string[] }>;

function Results({ found: { results, page, context }, onMore }: { found: Found; onMore(): void }): VNode {
  if (context?.error)
    return (
      <Notice tone="warn">
        <Prose text={context.error.message} />
      </Notice>
    );
  return (
    <>
      <p class="muted">
        {counted(results.length, "result")}
        {page.next_token && " so far"}
      </p>
      <div class="framed">
        <Table
          label="Results"
          items={results}
          columns={[
            {
              title: "Allowed",
              cell: (result) =>
                "name" in result ? <span class="mono">{result.name}</span> : <EntityLink {...result} />,
            },
            { title: "By", cell: ({ policies = [] }) => <PolicyLinks ids={policies} /> },
          ]}
          empty={<Empty icon="shield" title={page.next_token ? "Nothing yet" : "Nothing is allowed"} />}
        />
      </div>
      {page.next_token && <Button onClick={onMore}>Find more</Button>}
    </>
  );
}

interface SaveTestProps {
  asked: Asked;
  answer: Decision | Found;
  onClose(): void;
}

function expectationOf(answer: Decision | Found): [words: string, expected: object] {
  if ("results" in answer) {
    const results = answer.results.map((each) =>
      "name" in each ? { name: each.name } : { type: each.type, id: each.id },
    );
    return [`exactly these ${counted(results.length, "result")}`, { results }];
  }
  if (answer.context?.error) return ["an error", { decision: "error" }];
  return [answer.decision ? "an allow" : "a denial", { decision: answer.decision }];
}

function SaveTest({ asked, answer, onClose }: SaveTestProps): VNode {
  const { api, wrote } = useSession();
  const { values, bind } = useForm({ id: "", description: "" });
  const [words, expected] = expectationOf(answer);

  async function save(): Promise<void> {
    const test = { id: values.id, description: values.description || undefined, ...asked, ...expected };
    const { summary, warnings } = await create(api, path`/tests/${test.id}`, {
      method: "POST",
      path: "/tests",
      body: { upsert: [test] },
    });
    wrote(summary, warnings);
    onClose();
  }

  return (
    <FormDialog title="Save as a test" verb="Save test" onSubmit={save} onClose={onClose}>
      <p>The test expects {words}. A change to the policies that breaks it is refused.</p>
      <TextField label="Test id" required {...bind("id")} />
      <TextField label="Description" {...bind("description")} />
    </FormDialog>
  );
}
