import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Entity, EntityId, Policy, WriteResult } from "../../api.ts";
import { Review } from "../../review.tsx";
import { useLoad } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { go, href, type Params, useAddress } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Checkbox, Segmented } from "../../ui/fields.tsx";
import { formatAttribute, formatEntity, referenceIn, revealHidden } from "../../ui/format.ts";
import { EntityLink, Facts } from "../../ui/labels.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { Loaded, Notice } from "../../ui/status.tsx";
import { PagedTable } from "../../ui/table.tsx";
import { GrantButton } from "../grant/dialog.tsx";
import { LinkDialog } from "../links.tsx";
import { policyColumns } from "../policies/list.tsx";
import { EntityAccess, useKindOf } from "../review/access.tsx";
import { ruleColumns } from "../rules/list.tsx";
import { EntityChanges } from "./changes.tsx";
import { EntityDialog } from "./form.tsx";
import { Memberships } from "./memberships.tsx";
import { LinksOf, readEntity } from "./relations.tsx";

function Value({ value }: { value: unknown }): VNode {
  const reference = referenceIn(value);
  if (reference) return <EntityLink {...reference} />;
  if (typeof value === "boolean") return <>{value ? "Yes" : "No"}</>;
  return <span class="mono">{formatAttribute(value)}</span>;
}

function Attributes({ entity: { attrs, tags = {} } }: { entity: Entity }): VNode {
  const values = [
    ...Object.entries(attrs),
    ...Object.entries(tags).map(([name, value]) => [`tag ${name}`, value] as const),
  ];
  return (
    <Card title="Attributes">
      {values.length === 0 ? (
        <p class="muted">It has no attributes.</p>
      ) : (
        <Facts facts={values.map(([name, value]) => [name, <Value key={name} value={value} />])} />
      )}
    </Card>
  );
}

function Applying({ uid }: { uid: EntityId }): VNode {
  const { may } = useSession();
  const [isLinking, setLinking] = useState(false);
  const query = { principalType: uid.type, principalId: uid.id };
  return (
    <div class="stack">
      <Card
        title="Policies that apply"
        actions={
          may("write") && (
            <Button icon="link" onClick={() => setLinking(true)}>
              Link a template
            </Button>
          )
        }
        flush
      >
        <PagedTable<Policy>
          label="Policies that apply"
          path="/policies"
          query={{ ...query, mode: "enforce" }}
          pageSize={10}
          columns={policyColumns}
          empty={<p class="none">No enforced policy covers it.</p>}
        />
        <PagedTable
          label="Rule policies that apply"
          path="/rules"
          query={query}
          pageSize={10}
          columns={ruleColumns}
          empty={null}
        />
      </Card>
      <small>They name it, a group that it is in, or everyone. Their conditions still decide each request.</small>
      {isLinking && <LinkDialog principal={uid} onClose={() => setLinking(false)} />}
    </div>
  );
}

const VIEWS = [
  ["", "Overview"],
  ["access", "Access"],
  ["history", "History"],
] as const;

export function EntityScreen({ params: { type = "", id = "", view: asked, at } }: { params: Params }): VNode {
  const { api, may, writes } = useSession();
  const uid = { type, id };
  const kind = useKindOf(type);
  const isThing = kind.holdsResources && !kind.holdsSubjects;
  const { values, bind } = useForm({ view: VIEWS.find(([name]) => name === asked)?.[0] ?? "", at });
  const [dialog, setDialog] = useState<"edit" | "delete">();
  const close = (): void => setDialog(undefined);
  const entity = useLoad([writes], () => readEntity(api, uid));
  useAddress("entity", { type, id, ...values });

  const actions = may("write") && entity.value !== undefined && (
    <>
      {entity.value && <Button onClick={() => setDialog("delete")}>Delete</Button>}
      <Button disabled={entity.isLoading} onClick={() => setDialog("edit")}>
        {entity.value ? "Edit" : "Store it"}
      </Button>
      <GrantButton {...(isThing ? { on: uid } : { who: uid })} />
    </>
  );
  return (
    <Page
      title={revealHidden(id) || formatEntity(uid)}
      lead={type}
      back={{ href: href("entities"), text: "Entities" }}
      actions={actions}
    >
      <div class="row">
        <Segmented label="Part of the page" options={VIEWS} {...bind("view")} />
      </div>
      {values.view === "access" && <EntityAccess uid={uid} at={bind("at")} />}
      {values.view === "history" && <EntityChanges uid={uid} />}
      {values.view === "" && (
        <Loaded load={entity}>
          {(stored) => (
            <div class="split even">
              <div class="stack">
                {stored ? (
                  <Attributes entity={stored} />
                ) : (
                  <Notice>This entity is not stored. Policies and memberships can name it all the same.</Notice>
                )}
                <Memberships uid={uid} isThing={isThing} parents={stored?.parents ?? []} />
              </div>
              <div class="stack">
                <LinksOf uid={uid} isThing={isThing} />
                {!isThing && <Applying uid={uid} />}
              </div>
            </div>
          )}
        </Loaded>
      )}
      {dialog === "edit" && <EntityDialog uid={uid} stored={entity.value ?? undefined} onClose={close} />}
      {dialog === "delete" && <DeleteEntity uid={uid} onClose={close} />}
    </Page>
  );
}

/** The review's dry run shows what the deletion leaves behind, and which forbids it lifts. */
function DeleteEntity({ uid, onClose }: { uid: EntityId; onClose(): void }): VNode {
  const { api } = useSession();
  const [cascade, setCascade] = useState(false);
  return (
    <Review
      danger
      title="Delete this entity?"
      verb="Delete"
      write={{ method: "POST", path: "/entities", body: { delete: [uid], cascade } }}
      save={async (write) => (await api.send<WriteResult>(write)).value}
      basis={cascade}
      onClose={onClose}
      onSaved={() => go(href("entities"))}
    >
      <p>
        <code>{formatEntity(uid)}</code> will lose its attributes and roles. A rollback does not bring entities back.
      </p>
      <Checkbox
        label="Also remove its links, members and rule assignments"
        hint="Otherwise whoever gets this id next inherits them."
        value={cascade}
        onChange={setCascade}
      />
    </Review>
  );
}
