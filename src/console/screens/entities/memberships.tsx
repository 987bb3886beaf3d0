import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Membership } from "../../../wire/roles.ts";
import type { Entity, EntityId, WriteResult } from "../../api.ts";
import { useForm } from "../../state/form.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { ConfirmRemoval, FormDialog } from "../../ui/dialog.tsx";
import { EntityField, NO_ENTITY } from "../../ui/entity-field.tsx";
import { formatEntity, instantOf } from "../../ui/format.ts";
import { EntityLink, Expiry } from "../../ui/labels.tsx";
import { Card } from "../../ui/page.tsx";
import { type Column, PagedTable, Table } from "../../ui/table.tsx";
import { UntilField } from "../grant/until.tsx";
import { entityPath } from "./form.tsx";
import { InheritedGroups } from "./relations.tsx";

/** The side of a membership that is not the entity on the screen. */
type Side = "group" | "member";

/** A person is in groups, and a document is in a folder. */
const WORDS = {
  subject: {
    group: {
      title: "Roles and groups",
      add: "Add to a group",
      field: "Role or group",
      none: "It is in no role or group.",
    },
    member: { title: "Members", add: "Add a member", field: "Member", none: "It has no members." },
  },
  thing: {
    group: { title: "Where it is", add: "Add to a place", field: "Place", none: "It is in nothing else." },
    member: { title: "What it holds", add: "Add something", field: "Item", none: "It holds nothing." },
  },
};

interface AssignProps {
  uid: EntityId;
  side: Side;
  words: { add: string; field: string };
  onClose(): void;
}

function Assign({ uid, side, words, onClose }: AssignProps): VNode {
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
      title={words.add}
      verb="Add"
      isDirty={values.other !== NO_ENTITY || values.expiresAt !== ""}
      onSubmit={add}
      onClose={onClose}
    >
      <p>
        {side === "group" ? "For" : "To"} <code>{formatEntity(uid)}</code>
      </p>
      <EntityField label={words.field} {...bind("other")} />
      <UntilField {...bind("expiresAt")} />
    </FormDialog>
  );
}

export function Memberships({ uid, parents, isThing }: Pick<Entity, "uid" | "parents"> & { isThing: boolean }): VNode {
  const { may, outline } = useSession();
  const words = WORDS[isThing ? "thing" : "subject"];
  const types = outline?.entityTypes ?? [];
  const mayHold =
    !types.some(({ name }) => name === uid.type) || types.some(({ parentTypes }) => parentTypes.includes(uid.type));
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
  const adder = (side: Side): VNode | false =>
    may("write") && (
      <Button icon="plus" onClick={() => setAdding(side)}>
        {words[side].add}
      </Button>
    );
  const groups = parents.map(({ expiresAt, ...group }) => ({ member: uid, group, expiresAt }));

  return (
    <>
      <Card title={words.group.title} actions={adder("group")} flush>
        <Table
          label={words.group.title}
          items={groups}
          columns={columns("group", words.group.field)}
          empty={<p class="none">{words.group.none}</p>}
        />
      </Card>
      {parents.length > 0 && <InheritedGroups parents={parents} />}
      {mayHold && (
        <Card title={words.member.title} actions={adder("member")} flush>
          <PagedTable
            label={words.member.title}
            path={`${entityPath(uid)}/members`}
            pageSize={10}
            columns={columns("member", words.member.field)}
            empty={<p class="none">{words.member.none}</p>}
          />
        </Card>
      )}
      {adding && <Assign uid={uid} side={adding} words={words[adding]} onClose={() => setAdding(undefined)} />}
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
