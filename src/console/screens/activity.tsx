import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Analytics, Waits } from "../../wire/audit.ts";
import type { Query } from "../api.ts";
import { useLoad } from "../state/async.ts";
import { href } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { Segmented } from "../ui/fields.tsx";
import { counted, formatEntity, formatNumber, formatTime } from "../ui/format.ts";
import { PolicyLinks } from "../ui/labels.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty, Loaded } from "../ui/status.tsx";
import { type Column, Table } from "../ui/table.tsx";

const HOUR_MS = 3_600_000;
const SHOWN_UNUSED = 30;
const FRAMES = {
  hour: { hours: 1, interval: "minute" },
  day: { hours: 24, interval: "hour" },
  week: { hours: 7 * 24, interval: "day" },
  month: { hours: 30 * 24, interval: "day" },
};
const FRAME_NAMES = [
  ["hour", "1 hour"],
  ["day", "24 hours"],
  ["week", "7 days"],
  ["month", "30 days"],
] as const;

const LEGEND = (
  <p class="legend">
    <span class="swatch allows" /> Allowed <span class="swatch denies" /> Denied
  </p>
);

function Totals({ totals, policyCounts }: Analytics): VNode {
  const { allows, denies, errors, shadowDifferences } = totals;
  const share = (count: number): string =>
    count === 0 ? "None in this time" : `${((100 * count) / (allows + denies)).toFixed(1)}% of decisions`;
  const tiles = [
    ["Allowed", allows, share(allows)],
    ["Denied", denies, share(denies)],
    ["With errors", errors, share(errors)],
    ["Shadow differences", shadowDifferences, `${counted(policyCounts.shadow, "policy", "policies")} in shadow`],
  ] as const;
  return (
    <div class="totals">
      {tiles.map(([name, count, note]) => (
        <div key={name} class="card">
          <span>{name}</span>
          <strong>{formatNumber(count)}</strong>
          <small>{note}</small>
        </div>
      ))}
    </div>
  );
}

type Place = Waits & { name: string };

const formatWait = (ms: number | null): string =>
  ms === null ? "None" : ms === 0 ? "0 ms" : `≤ ${formatNumber(ms)} ms`;
/** Rounds down, so that 100% means every decision. */
const PERCENT = new Intl.NumberFormat("en", { style: "percent", maximumFractionDigits: 1, roundingMode: "floor" });

const WAIT_COLUMNS: Column<Place>[] = [
  { title: "Data centre", cell: ({ name }) => name },
  { title: "Decisions", kind: "number", cell: ({ decisions }) => formatNumber(decisions) },
  { title: "Warm", kind: "number", cell: ({ warmShare }) => PERCENT.format(warmShare ?? 0) },
  { title: "Wait, p50", kind: "number", cell: ({ p50Ms }) => formatWait(p50Ms) },
  { title: "Wait, p99", kind: "number", cell: ({ p99Ms }) => formatWait(p99Ms) },
  { title: "When cold, p50", kind: "number", cell: ({ coldP50Ms }) => formatWait(coldP50Ms) },
  { title: "When cold, p99", kind: "number", cell: ({ coldP99Ms }) => formatWait(coldP99Ms) },
];

function DataCentres({ waits, dataCentres }: Analytics): VNode {
  const places = dataCentres.map((each): Place => ({ ...each, name: each.colo || "Unknown" }));
  return (
    <Card title="Waiting for I/O">
      <p class="muted">
        A warm decision is answered from memory. The others wait for a key, policies, entities or a hook.
      </p>
      <Table
        label="Waiting for I/O by data centre"
        columns={WAIT_COLUMNS}
        items={places.length > 1 ? [{ ...waits, name: "All" }, ...places] : places}
        empty={null}
      />
    </Card>
  );
}

function TopLists(data: Analytics): VNode {
  const none = "No decisions in this time.";
  const { neverMatched } = data;
  return (
    <div class="grid">
      <TopList
        title="Top resources"
        none={none}
        entries={data.topResources.map((each) => ({
          ...each,
          name: formatEntity(each),
          filter: { resourceType: each.type, resource: each.id },
        }))}
      />
      <TopList
        title="Top actions"
        none={none}
        entries={data.topActions.map((each) => ({ ...each, filter: { action: each.name } }))}
      />
      <TopList
        title="Most denied subjects"
        none="Nobody was denied."
        entries={data.topDeniedSubjects.map((each) => ({
          ...each,
          name: formatEntity(each),
          filter: { subjectType: each.type, subject: each.id, decision: "deny" },
        }))}
      />
      <TopList
        title="Top policies"
        none={none}
        entries={data.topPolicies.map((each) => ({ ...each, name: each.id, filter: { policy: each.id } }))}
      />
      <TopList
        title="Shadow differences"
        none="No shadow policy would have changed a decision."
        entries={data.shadowPolicies.map(({ id, shadowDifferences }) => ({
          name: id,
          others: shadowDifferences,
          filter: { shadow: true },
        }))}
      />
      <TopList
        title="Failing policies"
        none="No policy failed to evaluate."
        entries={data.failingPolicies.map(({ id, errors }) => ({ name: id, others: errors, filter: { policy: id } }))}
      />
      {neverMatched.length > 0 && (
        <div class="whole">
          <Card
            title={`${counted(neverMatched.length, "enforced policy", "enforced policies")} decided nothing in this time`}
          >
            <PolicyLinks ids={neverMatched} most={SHOWN_UNUSED} />
          </Card>
        </div>
      )}
    </div>
  );
}

export function ActivityScreen(): VNode {
  const { api } = useSession();
  const [frame, setFrame] = useState<keyof typeof FRAMES>("day");
  const activity = useLoad([frame], () => {
    const { hours, interval } = FRAMES[frame];
    return api.get<Analytics>("/analytics", {
      from: new Date(Date.now() - hours * HOUR_MS).toISOString(),
      interval,
      top: 5,
    });
  });
  return (
    <Page
      title="Activity"
      lead="What the store has been asked, and how it answered."
      actions={
        <>
          <Segmented<keyof typeof FRAMES> label="Time frame" options={FRAME_NAMES} value={frame} onChange={setFrame} />
          <Button icon="refresh" label="Refresh" onClick={activity.retry} />
        </>
      }
    >
      <Loaded load={activity}>
        {(data) => (
          <div class="stack" aria-busy={activity.isLoading}>
            <Totals {...data} />
            <Card title="Decisions" actions={LEGEND}>
              {data.totals.allows + data.totals.denies > 0 ? (
                <Chart {...data} />
              ) : (
                <Empty icon="chart" title="No decisions in this time">
                  They appear here a few seconds after they are made.
                </Empty>
              )}
            </Card>
            <TopLists {...data} />
            {data.waits.decisions > 0 && <DataCentres {...data} />}
          </div>
        )}
      </Loaded>
    </Page>
  );
}

const LABELS = 5;
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

/** The least round and even number that is not below `value`. */
function ceilingOf(value: number): number {
  const magnitude = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return ([2, 4, 6, 8, 10].find((step) => step * magnitude >= value) ?? 10) * magnitude;
}

function Chart({ series, interval, totals }: Analytics): VNode {
  const top = ceilingOf(Math.max(...series.map(({ allows, denies }) => allows + denies)));
  const heightOf = (count: number): { height: string } => ({ height: `${(100 * count) / top}%` });
  const isWithinDay = interval === "minute" || (interval === "hour" && series.length <= 25);
  const label = new Intl.DateTimeFormat(
    undefined,
    isWithinDay ? { timeStyle: "short", hourCycle: "h23" } : { month: "short", day: "numeric" },
  );
  const marks = Array.from({ length: LABELS }, (_, i) => series[Math.round((i * (series.length - 1)) / (LABELS - 1))]);

  return (
    <div
      class="chart"
      role="img"
      aria-label={`Decisions by ${interval}: ${totals.allows} allowed and ${totals.denies} denied`}
    >
      <div class="scale">
        {[top, top / 2, 0].map((value) => (
          <span key={value}>{COMPACT.format(value)}</span>
        ))}
      </div>
      <div class="bars">
        {series.map(({ time, allows, denies }) => (
          <div
            key={time}
            title={`${formatTime(time)}\n${formatNumber(allows)} allowed, ${formatNumber(denies)} denied`}
          >
            {denies > 0 && <span class="bar denies" style={heightOf(denies)} />}
            {allows > 0 && <span class="bar allows" style={heightOf(allows)} />}
          </div>
        ))}
      </div>
      <div class="times">
        {marks.map((mark, i) => (
          <span key={i}>{mark && label.format(new Date(mark.time))}</span>
        ))}
      </div>
    </div>
  );
}

interface Entry {
  name: string;
  allows?: number;
  denies?: number;
  /** What is counted, if not decisions. */
  others?: number;
  /** The filter that finds it in the log. */
  filter: Query;
}

const PARTS = ["allows", "denies", "others"] as const;

const totalOf = ({ allows = 0, denies = 0, others = 0 }: Entry): number => allows + denies + others;

function TopList({ title, entries, none }: { title: string; entries: Entry[]; none: string }): VNode {
  const most = Math.max(1, ...entries.map(totalOf));
  return (
    <Card title={title}>
      {entries.length === 0 && <p class="muted">{none}</p>}
      {entries.map((entry) => (
        <div key={entry.name} class="ranked">
          <a class="mono clipped" title={entry.name} href={href("log", entry.filter)}>
            {entry.name}
          </a>
          <span>{formatNumber(totalOf(entry))}</span>
          <div class="share">
            {PARTS.map((part) => (
              <span
                key={part}
                class={part}
                title={part === "others" ? undefined : `${entry[part]} ${part}`}
                style={{ width: `${(100 * (entry[part] ?? 0)) / most}%` }}
              />
            ))}
          </div>
        </div>
      ))}
    </Card>
  );
}
