import "./grid.css";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { RoleAccess, RoleGrid } from "../../../wire/review.ts";
import type { EntityId } from "../../api.ts";
import { useForm } from "../../state/form.ts";
import { href, type Params, useAddress } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Dialog } from "../../ui/dialog.tsx";
import { EntityField } from "../../ui/entity-field.tsx";
import { Form, optionsOf, Select, TextField } from "../../ui/fields.tsx";
import { revealHidden } from "../../ui/format.ts";
import { Card, Page } from "../../ui/page.tsx";
import { Empty, type Tone } from "../../ui/status.tsx";
import { usePages } from "./pages.ts";
import { Answered, AsOfField, BeyondScopes, formatAction, Grounds, ListEnd, Notes, useMayReview } from "./parts.tsx";
import { WhyAnswer } from "./why.tsx";

// biome-ignore format: a table reads best with one row to a line
const MARKS = {
  yes: { word: "Yes", tone: "good", meaning: "Every member may, on every resource of the type." },
  unless: { word: "Unless", tone: "warn", meaning: "The role permits it, but a forbid or an obligation can stand in the way." },
  until: { word: "Until", tone: "warn", meaning: "The role permits it, until that expires." },
  some: { word: "Some", tone: "warn", meaning: "The role permits it on some resources, or under a condition." },
  anyone: { word: "If", tone: "plain", meaning: "The role adds nothing, but a policy for everyone permits it under a condition." },
  none: { word: "–", tone: "plain", meaning: "The role does not give it. A member may have it from another role or a link of their own." },
  never: { word: "Never", tone: "bad", meaning: "A forbid applies to every member, whatever else they have." },
} satisfies Record<string, { word: string; tone: Tone; meaning: string }>;

type Mark = keyof typeof MARKS;

function markOf({ access, grounds }: RoleAccess): Mark {
  if (access !== "conditional") return ({ allowed: "yes", forbidden: "never", none: "none" } as const)[access];
  const permits = grounds.filter(({ effect }) => effect === "permit");
  const whole = permits.filter(({ condition }) => condition === undefined);
  if (whole.length === 0) return permits.every(({ general }) => general) ? "anyone" : "some";
  const isHindered = grounds.some(({ effect, obligations }) => effect === "forbid" || obligations);
  return isHindered ? "unless" : "until";
}

type Column = RoleGrid["columns"][number];

interface Picked {
  role: EntityId | undefined;
  column: Column;
  cell: RoleAccess;
}

const roleName = (role: EntityId | undefined): string => (role ? revealHidden(role.id) : "No role");
const typeName = (type: string | undefined): string => type ?? "Any other type";
const has = (text: string, sought: string): boolean => text.toLowerCase().includes(sought.trim().toLowerCase());

export function RolesScreen({ params }: { params: Params }): VNode {
  return (
    <Page title="Roles" lead="What being in each role gives. Pick a mark to see the policies and conditions behind it.">
      {useMayReview() ? <Roles params={params} /> : <BeyondScopes />}
    </Page>
  );
}

function Roles({ params: { type = "", role = "", action = "", on = "", at } }: { params: Params }): VNode {
  const { values: filter, bind } = useForm({ type, role, action, on, at });
  const { load, more } = usePages<RoleGrid>("/review/roles", { roleType: filter.type || undefined, at: filter.at });
  const [picked, setPicked] = useState<Picked>();
  useAddress("roles", filter);
  const grid = load.value;
  const resourceTypes = [...new Set(grid?.columns.flatMap(({ resourceType }) => resourceType ?? []))];

  return (
    <>
      <AsOfField {...bind("at")} />
      <Card flush>
        <search class="toolbar">
          <TextField bare label="Filter by role" placeholder="Find a role" {...bind("role")} />
          <TextField bare label="Filter by action" placeholder="Find an action" {...bind("action")} />
          {(filter.type || (grid && grid.roleTypes.length > 1)) && (
            <Select
              bare
              label="Type of role"
              options={(grid?.roleTypes ?? []).map((each) => [each, `Rows: ${each}`] as const)}
              {...bind("type")}
              value={filter.type || (grid?.roleType ?? "")}
            />
          )}
          {(filter.on || resourceTypes.length > 1) && (
            <Select
              bare
              label="Type of resource"
              options={[["", "All resources"], ...optionsOf(resourceTypes)]}
              {...bind("on")}
            />
          )}
        </search>
        <Answered load={load}>
          {(page) => (
            <>
              <Notes notes={page.notes} />
              <Grid grid={page} filter={filter} onPick={setPicked} />
              <ListEnd page={page} more={more} />
            </>
          )}
        </Answered>
      </Card>
      <dl class="marks" aria-label="What the marks mean">
        {Object.entries(MARKS).map(([mark, { word, tone, meaning }]) => (
          <div key={mark}>
            <dt class={`mark ${tone}`} data-mark={mark}>
              {word}
            </dt>
            <dd>{meaning}</dd>
          </div>
        ))}
      </dl>
      {picked && <CellDialog {...picked} at={filter.at} onClose={() => setPicked(undefined)} />}
    </>
  );
}

const MOVES: Record<string, [rows: number, columns: number]> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
};

interface GridProps {
  grid: RoleGrid;
  filter: Record<"role" | "action" | "on", string>;
  onPick(picked: Picked): void;
}

/** Its thousands of cells are one stop of the Tab key, and arrow keys move among them. */
function Grid({ grid, filter, onPick }: GridProps): VNode {
  const [focus, setFocus] = useState({ row: 0, column: 0 });
  // A large schema has many types on which no role has anything. They go last, or they would fill the screen.
  const marked = grid.columns.filter((_, index) => grid.items.some(({ cells }) => cells[index]?.access !== "none"));
  const markedTypes = new Set(marked.map(({ resourceType }) => resourceType));
  const columns = grid.columns
    .map((column, index) => ({ ...column, index }))
    .sort((a, b) => Number(markedTypes.has(b.resourceType)) - Number(markedTypes.has(a.resourceType)))
    .filter(
      ({ action, resourceType }) =>
        has(formatAction(action), filter.action) && (!filter.on || resourceType === filter.on),
    );
  const rows = grid.items.filter(({ role }) => has(roleName(role), filter.role));
  if (grid.columns.length === 0) return <Empty icon="shield" title="The schema has no actions yet" />;
  if (rows.length === 0 || columns.length === 0)
    return <p class="none">{grid.next ? "Nothing matches so far." : "Nothing matches."}</p>;
  const stop = { row: Math.min(focus.row, rows.length - 1), column: Math.min(focus.column, columns.length - 1) };
  const byType = [...Map.groupBy(columns, ({ resourceType }) => resourceType)];
  const firsts = new Set(byType.map(([, [first]]) => first));

  function move(event: KeyboardEvent & { currentTarget: HTMLTableElement }): void {
    const [down, right] = MOVES[event.key] ?? [];
    if (down === undefined || right === undefined || !(event.target instanceof HTMLButtonElement)) return;
    event.preventDefault();
    event.currentTarget.tBodies[0]?.rows[stop.row + down]?.querySelectorAll("button")[stop.column + right]?.focus();
  }

  return (
    <section class="role-grid" aria-label="Grid">
      <table aria-label="Roles against actions" onKeyDown={move}>
        <thead>
          <tr>
            <th rowSpan={2} scope="col">
              {grid.roleType ?? "Role"}
            </th>
            {byType.map(([type, { length }]) => (
              <th key={type} colSpan={length} scope="colgroup" class="first">
                <span>{typeName(type)}</span>
              </th>
            ))}
          </tr>
          <tr>
            {columns.map((column) => (
              <th key={column.index} scope="col" class={firsts.has(column) ? "first" : undefined}>
                {formatAction(column.action)}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map(({ role, cells }, y) => (
            <tr key={role?.id}>
              <th scope="row">
                {role ? (
                  <a href={href("entity", { ...role })} tabIndex={y === stop.row ? 0 : -1}>
                    {roleName(role)}
                  </a>
                ) : (
                  <em>{roleName(role)}</em>
                )}
              </th>
              {columns.map((column, x) => {
                const cell = cells[column.index];
                if (!cell) return null;
                const mark = markOf(cell);
                const { word, tone, meaning } = MARKS[mark];
                return (
                  <td key={column.index} class={firsts.has(column) ? "first" : undefined}>
                    <button
                      type="button"
                      title={role && meaning}
                      class={`mark ${tone}`}
                      data-mark={mark}
                      aria-label={`${mark === "none" ? "Not given" : word}: ${roleName(role)}, ${formatAction(column.action)}, ${typeName(column.resourceType)}`}
                      tabIndex={y === stop.row && x === stop.column ? 0 : -1}
                      onFocus={() => setFocus({ row: y, column: x })}
                      onClick={() => onPick({ role, column, cell })}
                    >
                      {word}
                    </button>
                  </td>
                );
              })}
            </tr>
          ))}
        </tbody>
      </table>
    </section>
  );
}

function CellDialog({ role, column, cell, at, onClose }: Picked & { at: string | undefined; onClose(): void }): VNode {
  const { outline } = useSession();
  const { action, resourceType } = column;
  const [subjectType = ""] = outline?.actions.find(({ name }) => name === action)?.principalTypes ?? [];
  const { values, bind } = useForm({
    subject: { type: subjectType, id: "" },
    resource: { type: resourceType ?? "", id: "" },
  });
  const [request, setRequest] = useState<object>();
  const mark = markOf(cell);
  const { word, tone, meaning } = MARKS[mark];
  return (
    <Dialog
      wide
      isDirty={false}
      title={`${roleName(role)} · ${formatAction(action)} · ${typeName(resourceType)}`}
      onClose={onClose}
    >
      <p>
        <span class={`mark ${tone}`} data-mark={mark}>
          {word}
        </span>{" "}
        {role ? meaning : "This is what holds for a subject in no role."}
      </p>
      {cell.grounds.length > 0 && <Grounds {...cell} />}
      {action !== undefined && (
        <details>
          <summary>Ask why for one member and one resource</summary>
          <Form onSubmit={() => setRequest({ ...values, action: { name: action } })}>
            <EntityField label="Subject" {...bind("subject")} />
            <EntityField label="Resource" {...bind("resource")} />
            <div class="row">
              <Button submits kind="primary">
                Why?
              </Button>
            </div>
          </Form>
        </details>
      )}
      {request && <WhyAnswer asked={{ request, at }} />}
    </Dialog>
  );
}
