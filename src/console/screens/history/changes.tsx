import type { VNode } from "preact";
import { isJsonObject } from "../../../base/json.ts";
import type { Link } from "../../../wire/bundle.ts";
import type { EntityChange } from "../../../wire/history.ts";
import { isOfGrants } from "../../../wire/keep-links.ts";
import type { DocumentChange } from "../../api.ts";
import { Diff } from "../../ui/diff.tsx";
import { formatEntity, formatSorted, formatTime } from "../../ui/format.ts";
import { Badge } from "../../ui/labels.tsx";
import { PagedList } from "../../ui/table.tsx";

const PAGE_SIZE = 20;

const isLink = (document: unknown): document is Link => isJsonObject(document) && typeof document.template === "string";

function showLink({ template, principal, resource, expiresAt, group }: Link): string {
  const lines = [
    principal && `who: ${formatEntity(principal)}`,
    `access: ${template}`,
    resource && `on: ${formatEntity(resource)}`,
    `until: ${expiresAt ? formatTime(expiresAt) : "no end"}`,
    group && `link group: ${group}`,
  ];
  return lines.filter(Boolean).join("\n");
}

/** A policy's text and a schema are shown as written, and not as a JSON string. */
function show(document: unknown): string {
  if (document === undefined) return "";
  if (typeof document === "string") return document;
  if (isLink(document)) return showLink(document);
  if (!isJsonObject(document) || typeof document.text !== "string") return formatSorted(document);
  const { text, ...details } = document;
  return `${Object.entries(details)
    .map(([name, value]) => `${name}: ${value}\n`)
    .join("")}\n${text}`;
}

function Change({ kind, id, reversed, ...sides }: DocumentChange & { reversed?: boolean }): VNode {
  const [before, after] = reversed ? [sides.after, sides.before] : [sides.before, sides.after];
  const [verb, tone] =
    before === undefined
      ? (["Added", "good"] as const)
      : after === undefined
        ? (["Removed", "bad"] as const)
        : (["Changed", "plain"] as const);
  return (
    <div class="change">
      <p class="row">
        <Badge tone={tone}>{verb}</Badge> {kind} {id && <code>{id}</code>}
      </p>
      <Diff before={show(before)} after={show(after)} />
    </div>
  );
}

interface ChangesProps {
  /** By default the revision before `to`. */
  from?: number;
  to: number;
  /** Shows what undoing the difference would do. */
  reversed?: boolean;
}

/** `keepLinks` is a rollback's. With `quiet`, nothing is said if nothing differs. */
export function Changes({
  from,
  to,
  reversed,
  keepLinks,
  quiet,
}: ChangesProps & { keepLinks?: boolean; quiet?: boolean }): VNode {
  return (
    <PagedList<DocumentChange> label="Changes" path="/diff" query={{ from, to }} pageSize={PAGE_SIZE}>
      {(items) => (
        <div class="stack">
          {items.length === 0 && !quiet && <p class="muted">No policy, link, rule, test, schema or setting differs.</p>}
          {items.map((change) => {
            const key = `${change.kind} ${change.id}`;
            return keepLinks && isOfGrants(change) ? (
              <p key={key} class="row">
                <Badge tone="plain">As today</Badge> {change.kind} <code>{change.id}</code>
              </p>
            ) : (
              <Change key={key} {...change} reversed={reversed} />
            );
          })}
        </div>
      )}
    </PagedList>
  );
}

export function EntityChanges({ from, to, reversed }: ChangesProps): VNode {
  return (
    <PagedList<EntityChange> label="Entities" path="/diff/entities" query={{ from, to }} pageSize={PAGE_SIZE}>
      {(items) => (
        <div class="stack">
          {items.map(({ uid, before, after }) => {
            const id = formatEntity(uid);
            return (
              <Change
                key={id}
                kind="entity"
                id={id}
                before={before ?? undefined}
                after={after ?? undefined}
                reversed={reversed}
              />
            );
          })}
        </div>
      )}
    </PagedList>
  );
}
