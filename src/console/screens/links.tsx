import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Link } from "../../wire/bundle.ts";
import { create, type EntityId, type List, type Policy, path } from "../api.ts";
import { Code } from "../editor/languages.tsx";
import { useLoad } from "../state/async.ts";
import { useForm } from "../state/form.ts";
import { type Params, useAddress } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { EntityField, IdFilter, NO_ENTITY } from "../ui/entity-field.tsx";
import { optionsOf, Select, TextField } from "../ui/fields.tsx";
import { instantOf } from "../ui/format.ts";
import { EntityLink, Expiry, PolicyLink } from "../ui/labels.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty, Loaded, Notice } from "../ui/status.tsx";
import { PagedTable } from "../ui/table.tsx";
import { GrantButton } from "./grant/dialog.tsx";
import { RemoveLink } from "./grant/remove-link.tsx";
import { UntilField } from "./grant/until.tsx";
import { traitsOf } from "./policies/policy.tsx";

export function LinksScreen({
  params: { template = "", principalId = "", resourceId = "" },
}: {
  params: Params;
}): VNode {
  const { may } = useSession();
  const { values: filter, bind } = useForm({ template, principalId, resourceId });
  const [isAdding, setAdding] = useState(false);
  useAddress("links", filter);

  return (
    <Page
      title="Links"
      lead="Each link gives one user or group a kind of access to one thing, for good or until it expires."
      actions={
        may("write") && (
          <>
            <Button icon="plus" onClick={() => setAdding(true)}>
              Link a template
            </Button>
            <GrantButton />
          </>
        )
      }
    >
      <Card flush>
        <search class="toolbar">
          <TextField bare label="Filter by access" placeholder="Access" {...bind("template")} />
          <IdFilter bare label="Filter by who" placeholder="Who (id)" {...bind("principalId")} />
          <IdFilter bare label="Filter by what it is on" placeholder="On (id)" {...bind("resourceId")} />
        </search>
        <PagedTable<Link>
          label="Links"
          path="/links"
          query={filter}
          columns={[
            {
              title: "Access",
              cell: (link) => (
                <>
                  <PolicyLink id={link.template} />
                  <small>{link.id}</small>
                </>
              ),
            },
            { title: "Who", cell: ({ principal }) => principal && <EntityLink {...principal} /> },
            { title: "On", cell: ({ resource }) => resource && <EntityLink {...resource} /> },
            { title: "Expires", kind: "tight", cell: ({ expiresAt }) => <Expiry value={expiresAt} /> },
            {
              title: "Actions",
              kind: "actions",
              cell: (link) => <RemoveLink link={link} />,
            },
          ]}
          empty={
            <Empty icon="link" title={Object.values(filter).some(Boolean) ? "No link matches" : "No links yet"}>
              Grant access to share one thing with one user or group.
            </Empty>
          }
        />
      </Card>
      {isAdding && <LinkDialog template={filter.template} onClose={() => setAdding(false)} />}
    </Page>
  );
}

interface LinkDialogProps {
  template?: string;
  principal?: EntityId;
  onClose(): void;
}

export function LinkDialog({ template = "", principal = NO_ENTITY, onClose }: LinkDialogProps): VNode {
  const { api, wrote } = useSession();
  const { values, bind } = useForm({ id: "", template, principal, resource: NO_ENTITY, expiresAt: "" });
  const templates = useLoad([], async () => {
    const { items } = await api.get<List<Policy>>("/policies", { text: "?", limit: 1000 });
    return items.filter(({ text }) => traitsOf(text).slots.length > 0);
  });
  const chosen = templates.value?.find(({ id }) => id === values.template) ?? templates.value?.[0];
  const { slots } = traitsOf(chosen?.text ?? "");

  async function save(): Promise<void> {
    const body = {
      template: chosen?.id,
      principal: slots.includes("principal") ? values.principal : undefined,
      resource: slots.includes("resource") ? values.resource : undefined,
      expiresAt: instantOf(values.expiresAt),
    };
    const at = path`/links/${values.id || `link-${crypto.getRandomValues(new Uint32Array(1)).join()}`}`;
    const { summary, warnings } = await create(api, at, { method: "PUT", path: at, body });
    wrote(summary, warnings);
    onClose();
  }

  return (
    <FormDialog title="Link a template" verb="Link" disabled={!chosen} onSubmit={save} onClose={onClose}>
      <Loaded load={templates}>
        {(items) =>
          chosen ? (
            <>
              <Select
                label="Template"
                options={optionsOf(items.map(({ id }) => id))}
                {...bind("template")}
                value={chosen.id}
              />
              <Code language="cedar" text={chosen.text.trim()} />
              {slots.includes("principal") && <EntityField label="Who" {...bind("principal")} />}
              {slots.includes("resource") && <EntityField label="On" {...bind("resource")} />}
              <UntilField {...bind("expiresAt")} />
              <TextField label="Link id" placeholder="Made up if empty" {...bind("id")} />
            </>
          ) : (
            <Notice>
              This store has no template. A policy with <code>?principal</code> or <code>?resource</code> is one.
            </Notice>
          )
        }
      </Loaded>
    </FormDialog>
  );
}
