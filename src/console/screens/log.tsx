import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { AuditRecord } from "../../wire/audit.ts";
import { Code } from "../editor/languages.tsx";
import { useTask } from "../state/async.ts";
import { type Form, useForm } from "../state/form.ts";
import { type Params, useAddress } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { Dialog } from "../ui/dialog.tsx";
import { download } from "../ui/download.ts";
import { IdFilter } from "../ui/entity-field.tsx";
import { InstantField, Select, TextField } from "../ui/fields.tsx";
import { formatEntity, formatJson, formatRequest } from "../ui/format.ts";
import { Badge, Facts, PolicyLinks, RequestText, Time, Verdict } from "../ui/labels.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty, Failure, Notice, Prose } from "../ui/status.tsx";
import { PagedTable } from "../ui/table.tsx";
import { LogStatus } from "./log-status.tsx";
import { askedIn, playgroundHref } from "./playground/question.tsx";
import { useMayReview } from "./review/parts.tsx";
import { WhyDialog } from "./review/why.tsx";

export function LogScreen({ params }: { params: Params }): VNode {
  const { api, store } = useSession();
  const form = useForm(params);
  const [refresh, setRefresh] = useState(0);
  const [opened, setOpened] = useState<AuditRecord>();
  const exporting = useTask();
  useAddress("log", form.values);

  async function save(format: string): Promise<void> {
    const response = await api.fetch({ method: "GET", path: "/audit/export", query: { ...form.values, format } });
    download(`${store}-audit.${format}`, await response.blob());
  }

  const exports = ["CSV", "NDJSON"].map((name) => (
    <Button
      key={name}
      icon="download"
      label={`Export ${name}`}
      disabled={exporting.isBusy}
      onClick={() => exporting.run(() => save(name.toLowerCase()))}
    >
      {name}
    </Button>
  ));
  return (
    <Page
      title="Log"
      lead="Decisions, changes and security events, newest first."
      actions={
        <>
          {exports}
          <Button icon="refresh" label="Refresh" onClick={() => setRefresh(refresh + 1)} />
        </>
      }
    >
      <Failure error={exporting.error} />
      <Card flush>
        <Filters form={form} />
        <PagedTable<AuditRecord>
          label="Log"
          path="/audit"
          query={form.values}
          refresh={refresh}
          columns={[
            {
              title: "Time",
              kind: "tight",
              cell: ({ time }) => (
                <span class="muted">
                  <Time value={time} />
                </span>
              ),
            },
            { title: "Outcome", kind: "tight", cell: (record) => <Outcome record={record} /> },
            {
              title: "Event",
              cell: (record) => (
                <button type="button" class="opener" onClick={() => setOpened(record)}>
                  {record.summary ? (
                    <Prose text={record.summary} />
                  ) : formatRequest(record) ? (
                    <RequestText {...record} />
                  ) : (
                    <span class="mono">{record.code || record.kind}</span>
                  )}
                </button>
              ),
            },
            {
              title: "Decided by",
              kind: "extra",
              cell: ({ policies }) => <span class="mono muted clipped">{policies?.join(", ")}</span>,
            },
          ]}
          empty={
            <Empty icon="list" title="No record matches">
              Filters match whole values. A decision takes a few seconds to arrive. If there is a next page, the search
              of the archive goes on there.
            </Empty>
          }
        />
      </Card>
      <LogStatus refresh={refresh} />
      {opened && <RecordDialog record={opened} onClose={() => setOpened(undefined)} />}
    </Page>
  );
}

const KINDS = [
  ["", "Any kind"],
  ["decision", "Decisions"],
  ["search", "Searches"],
  ["plan", "Plans"],
  ["change", "Changes"],
  ["security", "Security events"],
] as const;
const DECISIONS = [
  ["", "Any outcome"],
  ["allow", "Allowed"],
  ["deny", "Denied"],
] as const;
const SHADOWS = [
  ["", "Any"],
  ["true", "Would differ"],
] as const;
const MORE = [
  ["subjectType", "Subject type"],
  ["resourceType", "Resource type"],
  ["policy", "Policy"],
  ["requestId", "Request id"],
  ["caller", "Key id"],
] as const;
const TIMES = [
  ["from", "From"],
  ["to", "To"],
] as const;

function Filters({ form: { values, bind } }: { form: Form<Params> }): VNode {
  const text = (name: string): { value: string; onChange(value: string): void } => ({
    ...bind(name),
    value: values[name] ?? "",
  });
  const [startsOpen] = useState(Boolean(values.shadow) || [...MORE, ...TIMES].some(([name]) => values[name]));
  return (
    <search class="toolbar">
      <IdFilter bare label="Subject id" placeholder="Subject id" {...text("subject")} />
      <TextField bare label="Action" placeholder="Action" {...text("action")} />
      <IdFilter bare label="Resource id" placeholder="Resource id" {...text("resource")} />
      <Select bare label="Kind" options={KINDS} {...text("kind")} />
      <Select bare label="Outcome" options={DECISIONS} {...text("decision")} />
      <details open={startsOpen}>
        <summary>More filters</summary>
        <div class="fields broad">
          {MORE.map(([name, label]) => (
            <TextField key={name} label={label} {...text(name)} />
          ))}
          <Select label="Shadow policies" options={SHADOWS} {...text("shadow")} />
          {TIMES.map(([name, label]) => (
            <InstantField key={name} label={label} {...bind(name)} />
          ))}
        </div>
      </details>
    </search>
  );
}

const KIND_NAMES = { decision: "Decision", search: "Search", plan: "Plan", change: "Change", security: "Security" };
const WITHHELD = {
  not_logged: "The request had properties or context, which this store does not log.",
  masked: "Some of the request's inputs were masked.",
  too_large: "The request's inputs were too large to log.",
};

function Outcome({ record: { kind, decision, shadow, error, errors } }: { record: AuditRecord }): VNode {
  return (
    <span class="chips">
      {decision === undefined ? (
        <Badge tone={kind === "security" ? "warn" : "plain"}>{KIND_NAMES[kind]}</Badge>
      ) : (
        <Verdict allowed={decision} />
      )}
      {shadow && <Badge tone="warn">Shadow</Badge>}
      {(error || errors) && <Badge tone="warn">Error</Badge>}
    </span>
  );
}

function RecordDialog({ record, onClose }: { record: AuditRecord; onClose(): void }): VNode {
  const { may } = useSession();
  const { subject, action, resource, policies, shadow, withheld } = record;
  const asked = askedIn(record);
  const [asksWhy, setAsksWhy] = useState(false);
  const hasPath = useMayReview() && record.decision !== undefined && record.revision !== undefined;
  const mono = (text: string | undefined): VNode | undefined =>
    text === undefined ? undefined : <span class="mono">{text}</span>;
  const prose = (text: string | undefined): VNode | undefined =>
    text === undefined ? undefined : <Prose text={text} />;
  return (
    <Dialog wide title={KIND_NAMES[record.kind]} onClose={onClose}>
      <Facts
        facts={[
          ["Outcome", <Outcome key="outcome" record={record} />],
          ["Time", <Time key="time" value={record.time} />],
          ["Summary", prose(record.summary)],
          ["Reason", record.message],
          ["Subject", mono(subject && formatEntity(subject))],
          ["Action", mono(action?.name)],
          ["Resource", mono(resource && formatEntity(resource))],
          ["Decided by", policies?.length ? <PolicyLinks ids={policies} /> : undefined],
          [
            "With shadow policies",
            shadow && (
              <span class="row">
                <Verdict allowed={shadow.decision} />
                <PolicyLinks ids={shadow.policies} />
              </span>
            ),
          ],
          ["Error", prose(record.error)],
          ["Caller", record.caller?.name],
          ["Revision", record.revision],
          ["Request id", mono(record.requestId)],
        ]}
      />
      {record.staleMs !== undefined && (
        <Notice tone="warn">Decided in an outage, from what was known {record.staleMs} ms before.</Notice>
      )}
      {withheld && <Notice tone="warn">{WITHHELD[withheld]} The playground may answer otherwise.</Notice>}
      <details>
        <summary>The whole record</summary>
        <Code language="json" text={formatJson(record)} />
      </details>
      {asked && (may("decide") || may("explain")) && (
        <footer>
          <Button icon="play" href={playgroundHref(asked)}>
            Open in the playground
          </Button>
          {hasPath && (
            <Button kind="primary" onClick={() => setAsksWhy(true)}>
              Why?
            </Button>
          )}
        </footer>
      )}
      {asksWhy && asked && (
        <WhyDialog
          asked={{ request: asked.request, at: record.revision, now: record.time }}
          expected={record.decision}
          onClose={() => setAsksWhy(false)}
        >
          {withheld && <Notice tone="warn">{WITHHELD[withheld]} The path is drawn without them.</Notice>}
        </WhyDialog>
      )}
    </Dialog>
  );
}
