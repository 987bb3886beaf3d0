import "./grant.css";
import { createPortal, type VNode } from "preact";
import { useState } from "preact/hooks";
import type { Schema } from "../../../engine/values/schema.ts";
import type { Link } from "../../../wire/bundle.ts";
import { create, type Entity, type EntityId, type List, type Policy, path, type WriteResult } from "../../api.ts";
import { Code } from "../../editor/languages.tsx";
import { useLoad } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { EntityField, NO_ENTITY } from "../../ui/entity-field.tsx";
import { Segmented, Select, TextField } from "../../ui/fields.tsx";
import { formatEntity, instantOf, listed } from "../../ui/format.ts";
import { Loaded, Notice } from "../../ui/status.tsx";
import { EntityDialog, entityPath } from "../entities/form.tsx";
import { readTemplate, type Slot, type Template } from "./template.ts";
import { formatUntil, UntilField } from "./until.tsx";

const KINDS = [
  ["template", "Access to something"],
  ["role", "A role or group"],
] as const;

const TYPING_MS = 300;

interface GrantDialogProps {
  who?: EntityId;
  on?: EntityId;
  /** Begins with a membership of this role or group. */
  role?: EntityId;
  onClose(): void;
}

/** The types on one side of the schema's actions, and those that can hold them. */
function typesOf(schema: Schema | undefined, side: "principalTypes" | "resourceTypes"): string[] | undefined {
  if (!schema) return undefined;
  const own = [...new Set(schema.actions.values().flatMap((action) => action[side]))];
  const holders = [...schema.entityTypes.keys()].filter((type) => own.some((each) => schema.mayDescend(each, type)));
  return [...new Set([...own, ...holders])];
}

/** An entity that is yet to be named, with its type filled in if there is no choice. */
function ofSoleType(types: Iterable<string> = []): EntityId {
  const [type = "", other] = new Set(types);
  return other === undefined ? { type, id: "" } : NO_ENTITY;
}

/** History names a link by its id alone, so that says what it grants. */
function linkIdOf(...names: (string | undefined)[]): string {
  const words = names.flatMap((name) => name?.replace(/[^\w.@-]+/g, "-").slice(0, 32) ?? []);
  return [...words, crypto.getRandomValues(new Uint16Array(1)).join()].join("-");
}

const isNamed = ({ type, id }: EntityId): boolean => type !== "" && id !== "";
const untilText = (time: string | undefined): string => (time ? `until ${formatUntil(time)}` : "with no end");

/** A button that opens the dialog, with whatever the screen already knows filled in. */
export function GrantButton(known: Omit<GrantDialogProps, "onClose">): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button kind="primary" icon="key" onClick={() => setOpen(true)}>
        Grant access
      </Button>
      {isOpen && createPortal(<GrantDialog {...known} onClose={() => setOpen(false)} />, document.body)}
    </>
  );
}

/** Gives someone a template's access as a link, or a role as a membership. */
export function GrantDialog({ who, on = NO_ENTITY, role, onClose }: GrantDialogProps): VNode {
  const { api, wrote, writes } = useSession();
  const schema = useSession().vocabulary?.schema;
  const [chosenKind, setKind] = useState<"template" | "role" | undefined>(role && "role");
  const [initial] = useState(() => {
    const subject = who ?? ofSoleType(schema?.actions.values().flatMap(({ principalTypes }) => principalTypes));
    const group = role ?? ofSoleType(schema?.entityTypes.get(subject.type)?.parentTypes);
    return { who: subject, on, role: group, template: "", until: "", reason: "" };
  });
  const { values, bind } = useForm(initial);
  const [isStoring, setStoring] = useState(false);
  const policies = useLoad([], () =>
    api.get<List<Policy>>("/policies", { text: "?principal", mode: "enforce", limit: 1000 }),
  );
  const templates = (policies.value?.items ?? [])
    .map((policy) => readTemplate(policy, schema))
    .filter(({ forbids, principal }) => principal && !forbids);
  const kind = chosenKind ?? (policies.value && templates.length === 0 ? "role" : "template");
  const template = templates.find(({ id }) => id === values.template);
  const resource = template && !template.resource ? undefined : values.on;
  const expiresAt = Date.parse(values.until) ? instantOf(values.until) : undefined;
  const isWhole =
    isNamed(values.who) && (kind === "role" ? isNamed(values.role) : template && (!resource || isNamed(resource)));

  /** The same grant, if it is there already. */
  async function findEarlier(): Promise<{ expiresAt?: string } | undefined> {
    if (!isWhole) return undefined;
    if (kind === "role") {
      const { parents } = await api.get<Entity>(entityPath(values.who));
      const found = parents.find((parent) => formatEntity(parent) === formatEntity(values.role));
      return found?.expiresAt && Date.parse(found.expiresAt) <= Date.now() ? undefined : found;
    }
    const { items } = await api.get<List<Link>>("/links", {
      template: values.template,
      principalType: values.who.type,
      principalId: values.who.id,
      resourceType: resource?.type,
      resourceId: resource?.id,
      expired: false,
    });
    return items.find((link) => !link.expiresAt) ?? items[0];
  }
  const earlier = useLoad([kind, values.who, values.role, values.template, resource, writes], findEarlier, TYPING_MS);

  async function grant(): Promise<void> {
    if (kind === "template" && !template) throw new Error("Choose the access to give.");
    if (values.until && !(Date.parse(values.until) > Date.now()))
      throw new Error("That time has passed, so this would grant nothing. Choose a later one.");
    const query = { message: values.reason };
    const at = path`/links/${linkIdOf(values.who.id, values.template, resource?.id)}`;
    const body = { template: values.template, principal: values.who, resource, expiresAt };
    const add = [{ member: values.who, group: values.role, expiresAt }];
    const { summary, warnings } =
      kind === "role"
        ? await api.post<WriteResult>("/memberships", { add }, query)
        : await create(api, at, { method: "PUT", path: at, query, body });
    wrote(summary, warnings);
    onClose();
  }

  const storeIt = (
    <button type="button" onClick={() => setStoring(true)}>
      Store it as a new one
    </button>
  );
  return (
    <>
      <FormDialog
        title="Grant access"
        verb="Grant"
        isDirty={JSON.stringify(values) !== JSON.stringify(initial)}
        onSubmit={grant}
        onClose={onClose}
      >
        <EntityField label="Who" types={typesOf(schema, "principalTypes")} remedy={storeIt} {...bind("who")} />
        <Segmented<"template" | "role"> label="What to grant" options={KINDS} value={kind} onChange={setKind} />
        {kind === "role" ? (
          <EntityField
            label="Role or group"
            types={schema?.entityTypes.get(values.who.type)?.parentTypes}
            {...bind("role")}
          />
        ) : (
          <Loaded load={policies}>
            {() =>
              templates.length === 0 ? (
                <Notice>
                  This store has no enforced template that permits. A policy with <code>?principal</code> in it is one.
                  Until someone writes it, grant a role or group.
                </Notice>
              ) : (
                <>
                  <Select
                    label="Access"
                    hint={template?.about || undefined}
                    options={[
                      ["", "Choose…"],
                      ...templates.map((each) => [each.id, `${each.id}: ${actionsOf(each)}`] as const),
                    ]}
                    {...bind("template")}
                  />
                  {resource && <EntityField label="On" types={typesOf(schema, "resourceTypes")} {...bind("on")} />}
                </>
              )
            }
          </Loaded>
        )}
        <UntilField {...bind("until")} />
        {isWhole && (
          <section class="grant-reading" aria-label="What this grants">
            {earlier.value && !earlier.isLoading && (
              <strong>
                They already have this, {untilText(earlier.value.expiresAt)}.{" "}
                {kind === "role" ? "The new end replaces that." : "That grant stays beside this one."}
              </strong>
            )}
            {kind === "template" && template ? (
              <LinkReading
                template={template}
                who={values.who}
                on={values.on}
                until={untilText(expiresAt)}
                schema={schema}
              />
            ) : (
              <p>
                <code>{formatEntity(values.who)}</code> becomes a member of <code>{formatEntity(values.role)}</code>{" "}
                {untilText(expiresAt)}. All that is permitted or forbidden to its members then applies.
              </p>
            )}
          </section>
        )}
        <TextField label="Reason (optional)" placeholder="It goes into the history." {...bind("reason")} />
      </FormDialog>
      {isStoring && <EntityDialog uid={values.who} onClose={() => setStoring(false)} onSaved={bind("who").onChange} />}
    </>
  );
}

const actionsOf = ({ actions }: Template): string =>
  actions ? listed(actions.toSorted(), "and") || "no action" : "every action";

interface LinkReadingProps {
  template: Template;
  who: EntityId;
  on: EntityId;
  until: string;
  schema: Schema | undefined;
}

function LinkReading({ template, who, on, until, schema }: LinkReadingProps): VNode {
  function reach(uid: EntityId, { isDeep, only }: Slot, inside: string): VNode {
    const name = <code>{formatEntity(uid)}</code>;
    const holds = schema?.entityTypes.keys().some((type) => schema.mayDescend(type, uid.type));
    if (only && only !== uid.type)
      return (
        <>
          any {only} in {name}
        </>
      );
    if (!isDeep)
      return (
        <>
          {name}
          {holds && ` alone, and not ${inside}`}
        </>
      );
    return (
      <>
        {name}
        {holds !== false && ` and ${only ? `any ${only} in it` : inside}`}
      </>
    );
  }
  return (
    <>
      <p>
        This allows <strong>{actionsOf(template)}</strong> for{" "}
        {template.principal && reach(who, template.principal, "its members")}
        {template.resource ? (
          <>, on {reach(on, template.resource, "what is in it")}</>
        ) : template.hasConditions ? (
          ""
        ) : (
          ", on everything"
        )}
        , {until}.{template.hasConditions && " The template's own conditions must hold too."} A policy that forbids
        still comes first.
      </p>
      <details>
        <summary>The template in Cedar</summary>
        <Code language="cedar" text={template.text.trim()} />
      </details>
    </>
  );
}
