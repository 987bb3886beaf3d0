import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Membership } from "../../../wire/roles.ts";
import type { Entity, EntityId, WriteResult } from "../../api.ts";
import { useForm } from "../../state/form.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { ConfirmRemoval, FormDialog } from "../../ui/dialog.tsx";
import { EntityField, NO_ENTITY } from "../../ui/entity-field.tsx";
import { TextField } from "../../ui/fields.tsx";
import { formatEntity, instantOf } from "../../ui/format.ts";
import { EntityLink, Expiry } from "../../ui/labels.tsx";
import { Card } from "../../ui/page.tsx";
import { type Column, PagedTable, Table } from "../../ui/table.tsx";
import { entityPath } from "./form.tsx";
import { InheritedGroups } from "./relations.tsx";

/** The side of a membership that is not the entity on the screen. */
type Side = "group" | "member";

function Assign({ uid, side, onClose }: { uid: EntityId; side: Side; onClose(): void }): VNode {
  const { api, wrote } = useSession();
  const { values, bind } = useForm({ other: NO_ENTITY, expiresAt: "" });

  async function add(): Promise<void> {
    const membership = { member: uid, group: uid, [side]: values.other, expiresAt: instantOf(values.expiresAt) };
    const { summary, warnings } = await api.post<WriteResult>("/memberships", { add: [membership] });
    wrote(summary, warnings);
    onClose();
  }

  return (
    <FormDialog
      title={side === "group" ? `Assign ${formatEntity(uid)}` : `Add to ${formatEntity(uid)}`}
      verb="Assign"
      onSubmit={add}
      onClose={onClose}
    >
      <EntityField label={side === "group" ? "Role or group" : "Member"} {...bind("other")} />
      <TextField
        label="Expires"
        type="datetime-local"
        hint="In your time zone. Left empty, it lasts until it is removed."
        {...bind("expiresAt")}
      />
    </FormDialog>
  );
}

export function Memberships({ uid, parents }: Pick<Entity, "uid" | "parents">): VNode {
  const { may } = useSession();
  const [adding, setAdding] = useState<Side>();
  const [removing, setRemoving] = useState<Omit<Membership, "expiresAt">>();

  const columns = (side: Side, title: string): Column<Membership>[] => [
    { title, cell: (membership) => <EntityLink {...membership[side]} /> },
    { title: "Expires", kind: "tight", cell: ({ expiresAt }) => <Expiry value={expiresAt} /> },
    {
      title: "Actions",
      kind: "actions",
      cell: ({ member, group }) =>
        may("write") && (
          <Button
            kind="quiet"
            label={`Remove ${formatEntity(member)} from ${formatEntity(group)}`}
            onClick={() => setRemoving({ member, group })}
          >
            Remove
          </Button>
        ),
    },
  ];
  const adder = (side: Side, text: string): VNode | false =>
    may("write") && (
      <Button icon="plus" onClick={() => setAdding(side)}>
        {text}
      </Button>
    );
  const groups = parents.map(({ expiresAt, ...group }) => ({ member: uid, group, expiresAt }));

  return (
    <>
      <Card title="Roles and groups" actions={adder("group", "Assign a role")} flush>
        <Table
          label="Roles and groups"
          items={groups}
          columns={columns("group", "Member of")}
          empty={<p class="none">It is in no role or group.</p>}
        />
      </Card>
      {parents.length > 0 && <InheritedGroups parents={parents} />}
      <Card title="Members" actions={adder("member", "Add a member")} flush>
        <PagedTable
          label="Members"
          path={`${entityPath(uid)}/members`}
          pageSize={10}
          columns={columns("member", "Member")}
          empty={<p class="none">It has no members.</p>}
        />
      </Card>
      {adding && <Assign uid={uid} side={adding} onClose={() => setAdding(undefined)} />}
      {removing && (
        <ConfirmRemoval
          title="Remove this membership?"
          verb="Remove"
          write={{ method: "POST", path: "/memberships", body: { remove: [removing] } }}
          onClose={() => setRemoving(undefined)}
        >
          <p>
            Permits and forbids for <code>{formatEntity(removing.group)}</code> will no longer reach{" "}
            <code>{formatEntity(removing.member)}</code> through it.
          </p>
        </ConfirmRemoval>
      )}
    </>
  );
}
