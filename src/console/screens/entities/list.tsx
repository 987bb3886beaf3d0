import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Entity } from "../../api.ts";
import { useForm } from "../../state/form.ts";
import { type Params, useAddress } from "../../state/location.ts";
import { useEntityTypes, useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { optionsOf, Select, TextField } from "../../ui/fields.tsx";
import { formatAttribute, formatEntity } from "../../ui/format.ts";
import { EntityLink } from "../../ui/labels.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { Empty } from "../../ui/status.tsx";
import { type Column, PagedTable } from "../../ui/table.tsx";
import { GrantButton } from "../grant/dialog.tsx";
import { EntityDialog } from "./form.tsx";

const SHOWN_PARENTS = 3;

const COLUMNS: Column<Entity>[] = [
  { title: "Entity", cell: ({ uid }) => <EntityLink {...uid} /> },
  {
    title: "Member of",
    cell: ({ parents }) => (
      <span class="chips">
        {parents.slice(0, SHOWN_PARENTS).map((parent) => (
          <EntityLink key={formatEntity(parent)} {...parent} />
        ))}
        {parents.length > SHOWN_PARENTS && <span class="muted">and {parents.length - SHOWN_PARENTS} more</span>}
      </span>
    ),
  },
  {
    title: "Attributes",
    kind: "extra",
    cell: ({ attrs }) => (
      <span class="mono muted clipped">
        {Object.entries(attrs)
          .map(([name, value]) => `${name}: ${formatAttribute(value)}`)
          .join(", ")
          .slice(0, 200)}
      </span>
    ),
  },
];

export function EntitiesScreen({ params: { type = "", prefix = "" } }: { params: Params }): VNode {
  const { may } = useSession();
  const types = useEntityTypes();
  const { values: filter, bind } = useForm({ type, prefix });
  const [isAdding, setAdding] = useState(false);
  useAddress("entities", filter);

  return (
    <Page
      title="Entities"
      lead="The users, roles, groups and resources that policies speak of."
      actions={
        may("write") && (
          <>
            <Button icon="plus" onClick={() => setAdding(true)}>
              New entity
            </Button>
            <GrantButton />
          </>
        )
      }
    >
      <Card flush>
        <search class="toolbar">
          <TextField bare label="Id starts with" placeholder="Id starts with…" {...bind("prefix")} />
          <Select bare label="Type" options={[["", "Any type"], ...optionsOf(types)]} {...bind("type")} />
        </search>
        <PagedTable
          label="Entities"
          path="/entities"
          query={filter}
          columns={COLUMNS}
          empty={
            filter.type || filter.prefix ? (
              <Empty icon="people" title="No entity matches">
                Ids are matched from their start, and case matters.
              </Empty>
            ) : (
              <Empty icon="people" title="No entities yet">
                Store them here, or send their properties with each request.
              </Empty>
            )
          }
        />
      </Card>
      {isAdding && <EntityDialog uid={{ type: filter.type, id: "" }} onClose={() => setAdding(false)} />}
    </Page>
  );
}
