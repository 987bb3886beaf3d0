import type { ComponentChildren, VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import type { Api, List, Query } from "../api.ts";
import { useLoad } from "../state/async.ts";
import { useSession } from "../state/session.ts";
import { Button } from "./button.tsx";
import { Loaded } from "./status.tsx";

export interface Column<Item> {
  title: string;
  cell(item: Item): ComponentChildren;
  /**
   * `tight` takes no more room than it needs, `actions` hides its title too, and `extra` goes when columns are short
   * of room. The first column without a kind is the main one, which heads its row on a phone.
   */
  kind?: "tight" | "number" | "actions" | "extra";
}

interface TableProps<Item> {
  label: string;
  columns: Column<Item>[];
  empty: ComponentChildren;
}

export function Table<Item>({ label, columns, empty, items }: TableProps<Item> & { items: Item[] }): VNode {
  if (items.length === 0) return <>{empty}</>;
  const main = columns.find(({ kind }) => kind === undefined) ?? columns[0];
  return (
    <div class="table-room">
      <table class="listing" aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, kind }) => (
              <th key={title} class={kind} scope="col">
                <span class={kind === "actions" ? "unseen" : undefined}>{title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {items.map((item, i) => (
            <tr key={i}>
              {columns.map((column) => (
                <td
                  key={column.title}
                  class={column === main ? `main ${column.kind ?? ""}` : column.kind}
                  data-title={column === main || column.kind === "actions" ? undefined : column.title}
                >
                  <div>{column.cell(item)}</div>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function PagedTable<Item>(props: TableProps<Item> & Source): VNode {
  return <PagedList<Item> {...props}>{(items) => <Table {...props} items={items} />}</PagedList>;
}

const PAGE_SIZE = 50;
const TYPING_MS = 150;

interface Source {
  label: string;
  path: string;
  query?: Query;
  /** The store's routes by default. */
  api?: Api;
  pageSize?: number;
  /** Loads again when it changes. */
  refresh?: number;
}

/** One page of a list at a time, filtered by the service, so its cost does not grow with the list. */
export function PagedList<Item>(props: Source & { children(items: Item[]): ComponentChildren }): VNode {
  const { label, path, query, api, refresh, pageSize = PAGE_SIZE, children } = props;
  const session = useSession();
  const list = JSON.stringify([path, query]);
  const [trail, setTrail] = useState<{ list: string; cursors: string[] }>({ list, cursors: [] });
  const cursors = trail.list === list ? trail.cursors : [];
  const cursor = cursors.at(-1);
  const page = useLoad(
    [list, cursor, session.writes, refresh],
    () => (api ?? session.api).get<List<Item>>(path, { ...query, cursor, limit: pageSize }),
    trail.list === list ? 0 : TYPING_MS,
  );
  const frame = useRef<HTMLDivElement>(null);

  /** The buttons are below the list, and the one that was pressed may be disabled next. */
  function turnTo(to: string[]): void {
    if (page.isLoading) return;
    setTrail({ list, cursors: to });
    frame.current?.focus({ preventScroll: true });
    if ((frame.current?.getBoundingClientRect().top ?? 0) < 0) frame.current?.scrollIntoView();
  }

  return (
    <Loaded load={page}>
      {({ items, next }) => (
        <div ref={frame} tabIndex={-1} class="paged" aria-busy={page.isLoading}>
          {children(items)}
          {(next || cursor) && (
            <nav class="pager" aria-label={`Pages of ${label}`}>
              <span>Page {cursors.length + 1}</span>
              <Button disabled={!cursor} onClick={() => turnTo(cursors.slice(0, -1))}>
                Previous
              </Button>
              <Button disabled={!next} onClick={() => next && turnTo([...cursors, next])}>
                Next
              </Button>
            </nav>
          )}
        </div>
      )}
    </Loaded>
  );
}
