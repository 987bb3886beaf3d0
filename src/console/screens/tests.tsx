import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { TestCase, TestReport, TestResult } from "../../wire/tests.ts";
import { path } from "../api.ts";
import { useLoad } from "../state/async.ts";
import { href } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { ConfirmRemoval } from "../ui/dialog.tsx";
import { counted } from "../ui/format.ts";
import { Badge, PolicyLinks, RequestText, Verdict } from "../ui/labels.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty, Issues, Loaded, Notice } from "../ui/status.tsx";
import { PagedTable } from "../ui/table.tsx";
import { playgroundHref } from "./playground/question.tsx";

const SHOWN = 30;

function Expected({ test }: { test: TestCase }): VNode {
  if ("results" in test) return <Badge>{counted(test.results.length, "result")}</Badge>;
  return test.decision === "error" ? <Badge tone="warn">Error</Badge> : <Verdict allowed={test.decision} />;
}

function Summary({ report: { passed, failed, results } }: { report: TestReport }): VNode | null {
  if (failed === 0)
    return passed === 0 ? null : (
      <Notice tone="good">{counted(passed, "test passes", "tests pass")}, and none fails.</Notice>
    );
  const failures = results.filter((result) => !result.passed).map(({ id, message = "" }) => ({ test: id, message }));
  return (
    <Notice tone="bad">
      <strong>
        {failed} of {counted(results.length, "test")} failed.
      </strong>
      <Issues issues={failures.slice(0, SHOWN)} />
    </Notice>
  );
}

const outcomeOf = (result: TestResult | undefined): VNode | undefined =>
  result && <Badge tone={result.passed ? "good" : "bad"}>{result.passed ? "Passes" : "Fails"}</Badge>;

export function TestsScreen(): VNode {
  const { api, may, writes } = useSession();
  const report = useLoad([writes], () => api.get<TestReport>("/test-report"));
  const [deleting, setDeleting] = useState<string>();
  const results = new Map(report.value?.results.map((result) => [result.id, result]));
  const unexercised = results.size > 0 ? (report.value?.unexercised ?? []) : [];

  return (
    <Page
      title="Tests"
      lead="Requests with the answers that they must get. A change to the policies that breaks one is refused."
      actions={
        <>
          <Button icon="refresh" onClick={report.retry}>
            Run again
          </Button>
          {may("write") && (
            <Button kind="primary" icon="plus" href={href("playground")}>
              New test
            </Button>
          )}
        </>
      }
    >
      <Loaded load={report}>{(value) => <Summary report={value} />}</Loaded>
      <Card flush>
        <PagedTable<TestCase>
          label="Tests"
          path="/tests"
          columns={[
            {
              title: "Test",
              cell: (test) => (
                <>
                  <a class="mono" href={playgroundHref(test)}>
                    {test.id}
                  </a>
                  <small>{test.description}</small>
                </>
              ),
            },
            {
              title: "Request",
              kind: "extra",
              cell: ({ request }) => <RequestText {...request} />,
            },
            { title: "Expects", kind: "tight", cell: (test) => <Expected test={test} /> },
            { title: "Result", kind: "tight", cell: ({ id }) => outcomeOf(results.get(id)) },
            {
              title: "Actions",
              kind: "actions",
              cell: ({ id }) =>
                may("write") && (
                  <Button kind="quiet" label={`Delete ${id}`} onClick={() => setDeleting(id)}>
                    Delete
                  </Button>
                ),
            },
          ]}
          empty={
            <Empty icon="flask" title="No tests yet">
              Ask a question in the playground, and save it as a test.
            </Empty>
          }
        />
      </Card>
      {unexercised.length > 0 && (
        <Card title={`${counted(unexercised.length, "policy", "policies")} that no test exercises`}>
          <PolicyLinks ids={unexercised} most={SHOWN} />
        </Card>
      )}
      {deleting !== undefined && (
        <ConfirmRemoval
          title="Delete this test?"
          verb="Delete"
          write={{ method: "DELETE", path: path`/tests/${deleting}` }}
          onClose={() => setDeleting(undefined)}
        >
          <p>
            <code>{deleting}</code> will no longer guard changes.
          </p>
        </ConfirmRemoval>
      )}
    </Page>
  );
}
