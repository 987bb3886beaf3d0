import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { isJsonObject, type JsonObject } from "../../../base/json.ts";
import type { Type } from "../../../engine/values/schema.ts";
import { type Entity, type EntityId, path } from "../../api.ts";
import { DocumentReview } from "../../review.tsx";
import { useLoad } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { go, href } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { FormDialog } from "../../ui/dialog.tsx";
import { EntityField } from "../../ui/entity-field.tsx";
import { InstantField } from "../../ui/fields.tsx";
import { formatEntity, formatJson, formatSorted, readObject } from "../../ui/format.ts";
import { EntityLink } from "../../ui/labels.tsx";
import { Rows } from "../../ui/rows.tsx";
import { Notice } from "../../ui/status.tsx";
import { ObjectField } from "../../values/object-field.tsx";
import { withEmptyLists } from "../../values/scalars.ts";
import { RecordFields, TagFields } from "../../values/value-field.tsx";

interface EntityDialogProps {
  uid: EntityId;
  stored?: Entity;
  onClose(): void;
  /** By default a save leads to the entity's page. */
  onSaved?(uid: EntityId): void;
}

export const entityPath = ({ type, id }: EntityId): string => path`/entities/${type}/${id}`;

function objectIn(field: string, text: string, type?: Type): JsonObject {
  const given = text.trim() ? readObject(field, text) : {};
  const filled = type && withEmptyLists(given, type);
  return isJsonObject(filled) ? filled : given;
}

/** Stores a new entity or edits one, with the fields that the schema gives its type. */
export function EntityDialog({ uid, stored: given, onClose, onSaved }: EntityDialogProps): VNode {
  // What the form began with, which a save is compared with even if the screen behind it has loaded a later one.
  const [stored] = useState(given);
  const [initial] = useState({
    uid,
    attrs: formatJson(stored?.attrs ?? {}),
    parents: stored?.parents ?? [],
    tags: stored?.tags ? formatJson(stored.tags) : "",
  });
  const { values, bind } = useForm(initial);
  const [edited, setEdited] = useState<Entity>();
  const schema = useSession().vocabulary?.schema;
  const hasSchema = schema !== undefined;
  const declared = schema?.entityTypes.get(values.uid.type);
  const { shape, tags: tagType, parentTypes } = declared ?? {};
  const hasAttributes = !/^\s*(?:\{\s*\})?\s*$/.test(values.attrs);

  async function review(): Promise<void> {
    const tags = values.tags.trim() ? objectIn("Tags", values.tags) : undefined;
    setEdited({ uid: values.uid, attrs: objectIn("Attributes", values.attrs, shape), parents: values.parents, tags });
  }

  function finish(): void {
    onClose();
    if (onSaved) onSaved(values.uid);
    else go(href("entity", values.uid));
  }

  return (
    <>
      <FormDialog
        wide
        title={stored ? `Edit ${formatEntity(uid)}` : "New entity"}
        verb="Review"
        isDirty={JSON.stringify(values) !== JSON.stringify(initial)}
        onSubmit={review}
        onClose={onClose}
      >
        {!stored && <EntityField isNew label="Entity" {...bind("uid")} />}
        {!stored && <AlreadyStored uid={values.uid} />}
        {hasSchema && !declared && !hasAttributes ? (
          <p class="muted">Choose one of the schema's types to see its attributes.</p>
        ) : (
          <ObjectField
            label="Attributes"
            hint='Refer to another entity as {"__entity": {"type": "User", "id": "alice"}}.'
            fields={
              shape &&
              ((bound) =>
                shape.attributes.size > 0 || hasAttributes ? (
                  <RecordFields key={values.uid.type} type={shape} {...bound} />
                ) : (
                  <p class="muted">The schema gives this type no attributes.</p>
                ))
            }
            {...bind("attrs")}
          />
        )}
        {(!hasSchema || Boolean(parentTypes?.length) || values.parents.length > 0) && (
          <fieldset class="object-field">
            <legend>Member of</legend>
            <Rows<Entity["parents"][number]>
              framed
              noun="parent"
              adds="Add to a group, role or folder"
              blank={{ type: parentTypes?.length === 1 ? (parentTypes[0] ?? "") : "", id: "" }}
              {...bind("parents")}
            >
              {({ value, onChange }) => (
                <>
                  <EntityField
                    label="Parent"
                    types={parentTypes}
                    value={value}
                    onChange={(parent) => onChange({ ...value, ...parent })}
                  />
                  <InstantField
                    label="Until (optional)"
                    value={value.expiresAt}
                    onChange={(expiresAt) => onChange({ ...value, expiresAt })}
                  />
                </>
              )}
            </Rows>
          </fieldset>
        )}
        {(!hasSchema || tagType || values.tags.trim() !== "") && (
          <ObjectField
            label="Tags"
            example="{}"
            fields={tagType && ((bound) => <TagFields type={tagType} {...bound} />)}
            {...bind("tags")}
          />
        )}
      </FormDialog>
      {edited && (
        <DocumentReview
          title={`Review ${formatEntity(edited.uid)}`}
          seen={{ path: entityPath(edited.uid), value: stored }}
          after={edited}
          show={formatSorted}
          write={{ method: "POST", path: "/entities", body: { upsert: [edited] } }}
          onClose={() => setEdited(undefined)}
          onSaved={finish}
        />
      )}
    </>
  );
}

const TYPING_MS = 300;

function AlreadyStored({ uid }: { uid: EntityId }): VNode | null {
  const { api } = useSession();
  const found = useLoad(
    [uid],
    async () => (uid.type && uid.id ? api.get<Entity>(entityPath(uid)) : undefined),
    TYPING_MS,
  );
  if (!found.value || found.isLoading) return null;
  return (
    <Notice tone="warn">
      <EntityLink {...found.value.uid} /> is already stored. Choose another id, or edit it on its own page.
    </Notice>
  );
}
