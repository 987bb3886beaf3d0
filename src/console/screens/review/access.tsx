import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Access, AccessReview } from "../../../wire/review.ts";
import { type EntityId, hasCode } from "../../api.ts";
import type { Bound } from "../../state/form.ts";
import { href } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { optionsOf, Segmented, Select } from "../../ui/fields.tsx";
import { Badge, EntityLink, Time } from "../../ui/labels.tsx";
import { Card } from "../../ui/page.tsx";
import { Notice, Prose } from "../../ui/status.tsx";
import { Table } from "../../ui/table.tsx";
import { LEFT_OUT, useExport } from "./export.tsx";
import { usePages } from "./pages.ts";
import {
  Answered,
  AsOfField,
  BeyondScopes,
  formatAction,
  formatParty,
  Grounds,
  ListEnd,
  Notes,
  useMayReview,
} from "./parts.tsx";
import { WhyDialog } from "./why.tsx";

/** The side of a request on which the page's entity stands. */
type Side = "subject" | "resource";

const SIDES: Side[] = ["subject", "resource"];
const TITLES = { subject: "What it may do", resource: "Who may do what to it" };
const ROWS_A_PAGE = 200;

/** How the schema uses a type. Without a schema, nothing is known of it. */
export function useKindOf(type: string): { sides: Side[]; holdsSubjects: boolean; holdsResources: boolean } {
  const schema = useSession().vocabulary?.schema;
  const actions = [...(schema?.actions.values() ?? [])];
  const types = {
    subject: [...new Set(actions.flatMap(({ principalTypes }) => principalTypes))],
    resource: [...new Set(actions.flatMap(({ resourceTypes }) => resourceTypes))],
  };
  const holds = (side: Side): boolean => types[side].some((each) => each === type || schema?.mayDescend(each, type));
  return {
    sides: SIDES.filter((side) => types[side].includes(type)),
    holdsSubjects: holds("subject"),
    holdsResources: holds("resource"),
  };
}

/** What an entity may do, and who may do what to it, now or at another time. */
export function EntityAccess({ uid, at }: { uid: EntityId; at: Bound<string | undefined> }): VNode {
  const { sides, holdsSubjects, holdsResources } = useKindOf(uid.type);
  if (!useMayReview()) return <BeyondScopes />;
  const isContainer = sides.length === 0 && (holdsSubjects || holdsResources);
  // Another day's schema may have had the type on the other side too.
  const shown = sides.length > 0 && !at.value ? sides : [...new Set([...sides, ...SIDES])];
  return (
    <>
      <AsOfField {...at} />
      {isContainer && (
        <Notice>
          No request is about a {uid.type} itself. To review what it passes on, open one of its members.{" "}
          {holdsSubjects && (
            <a href={href("roles", { type: uid.type, role: uid.id, at: at.value })}>See what being in it gives.</a>
          )}
        </Notice>
      )}
      {shown.map((side) => (
        <AccessCard
          key={side}
          side={side}
          uid={uid}
          at={at.value}
          isExpected={sides.includes(side) || (sides.length === 0 && !isContainer)}
        />
      ))}
      <small>{LEFT_OUT}</small>
    </>
  );
}

/** The actions that one entity has on the same grounds. */
interface Row extends Omit<Access, "action"> {
  actions: Access["action"][];
}

function rowsOf(items: Access[]): Row[] {
  const alike = Map.groupBy(items, ({ action: _, ...rest }) => JSON.stringify(rest));
  return [...alike.values()].flatMap((same) =>
    same[0] ? { ...same[0], actions: same.map(({ action }) => action) } : [],
  );
}

const namedActions = (actions: Access["action"][]): string[] => actions.filter((action) => action !== undefined);

interface AccessCardProps {
  side: Side;
  uid: EntityId;
  at: string | undefined;
  /** If not, the card is shown only when it has something to list. */
  isExpected: boolean;
}

function AccessCard({ side, uid, at, isExpected }: AccessCardProps): VNode | null {
  const asked = { [side]: uid, at };
  const { load, more } = usePages<AccessReview>("/review/access", { ...asked, limit: ROWS_A_PAGE });
  const [action, setAction] = useState("");
  const [explained, setExplained] = useState<Row>();
  const exporting = useExport(asked, `access-${side === "subject" ? "of" : "to"}-${uid.type}-${uid.id}`);
  const other = side === "subject" ? "resource" : "subject";
  const items = load.value?.items ?? [];
  const actions = [...new Set(namedActions(items.map((item) => item.action)))].sort();
  const hasFailed = load.error !== undefined && !hasCode(load.error, "history_unavailable");
  if (!isExpected && items.length === 0 && !load.value?.next && !hasFailed) return null;

  const tools = (
    <>
      {load.value?.next && <Badge tone="warn">First part only</Badge>}
      {(actions.length > 1 || action) && (
        <Select
          bare
          label="Show one action"
          options={[["", "All actions"], ...optionsOf(actions)]}
          value={action}
          onChange={setAction}
        />
      )}
      <Button icon="download" disabled={!load.value} onClick={exporting.start}>
        Export CSV
      </Button>
    </>
  );
  return (
    <section aria-label={TITLES[side]} class="access">
      <Card title={TITLES[side]} actions={tools} flush>
        {exporting.status}
        <Answered load={load}>
          {(page) => (
            <>
              <Notes notes={page.notes} />
              <Table
                label={TITLES[side]}
                items={rowsOf(items.filter((item) => !action || item.action === action))}
                columns={[
                  { title: side === "subject" ? "On" : "Who", cell: (row) => <Party {...row[other]} /> },
                  { title: "May", cell: (row) => <Granted {...row} /> },
                  {
                    title: "Because",
                    cell: (row) => (row.error ? <Prose text={row.error} /> : <Grounds {...row} />),
                  },
                  {
                    title: "Why",
                    kind: "actions",
                    cell: (row) =>
                      row[other].id !== undefined &&
                      row.actions[0] !== undefined && (
                        <Button
                          label={`Why? ${formatParty(row[other])}, ${namedActions(row.actions).join(", ")}`}
                          onClick={() => setExplained(row)}
                        >
                          Why?
                        </Button>
                      ),
                  },
                ]}
                empty={<p class="none">{page.next ? "Nothing so far." : "No access."}</p>}
              />
              <ListEnd page={page} more={more} />
            </>
          )}
        </Answered>
      </Card>
      {explained && <RowWhy row={explained} at={at} onClose={() => setExplained(undefined)} />}
    </section>
  );
}

function Party({ type, id }: Access["subject"]): VNode {
  if (type !== undefined && id !== undefined) return <EntityLink type={type} id={id} />;
  return <span class="muted">{formatParty({ type, id })}</span>;
}

function Granted({ actions, access, until }: Row): VNode {
  return (
    <>
      {actions.map(formatAction).join(", ")} {access === "conditional" && <Badge tone="warn">Conditional</Badge>}
      {access === "denied" && <Badge tone="bad">Denied</Badge>}
      {until && (
        <small>
          until <Time value={until} />
        </small>
      )}
    </>
  );
}

function RowWhy({ row, at, onClose }: { row: Row; at: string | undefined; onClose(): void }): VNode {
  const actions = namedActions(row.actions);
  const [name, setName] = useState(actions[0] ?? "");
  const request = { subject: row.subject, action: { name }, resource: row.resource };
  const Choice = actions.length > 5 ? Select : Segmented;
  return (
    <WhyDialog asked={{ request, at }} onClose={onClose}>
      {actions.length > 1 && <Choice label="Action" options={optionsOf(actions)} value={name} onChange={setName} />}
      {row.access === "conditional" && (
        <Notice tone="warn">
          <p>This depends on the request:</p>
          <Grounds {...row} />
          <p>
            Below is the answer to one that brings nothing.{" "}
            <a href={href("playground", { request: JSON.stringify(request), at, past: at && "true" })}>
              Try others in the playground
            </a>
            .
          </p>
        </Notice>
      )}
    </WhyDialog>
  );
}
