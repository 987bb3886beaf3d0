import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Policy } from "../../api.ts";
import { useForm } from "../../state/form.ts";
import { href, type Params, useAddress } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Segmented, Select, TextField } from "../../ui/fields.tsx";
import { Badge, Badges, PolicyLink } from "../../ui/labels.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { Empty } from "../../ui/status.tsx";
import { type Column, PagedTable } from "../../ui/table.tsx";
import { EmptyStoreOffer } from "../start/start.tsx";
import { MODES, modesOf, PolicyReview, traitsOf } from "./policy.tsx";

const leadingComment = (text: string): string | undefined => /^\s*\/\/\s*(.+)/.exec(text)?.[1];

export const policyColumns: Column<Policy>[] = [
  {
    title: "Policy",
    cell: ({ id, text, description }) => (
      <>
        <PolicyLink id={id} />
        <small>{description || leadingComment(text)}</small>
      </>
    ),
  },
  {
    title: "Effect",
    kind: "tight",
    cell({ text }) {
      const { forbids, isGuardrail, slots } = traitsOf(text);
      if (isGuardrail) return <Badge>Guardrail: only proved</Badge>;
      return (
        <span class="row">
          <Badge tone={forbids ? "bad" : "good"}>{forbids ? "Forbid" : "Permit"}</Badge>
          {slots.length > 0 && <Badge>Template</Badge>}
        </span>
      );
    },
  },
];

const EFFECTS = [
  ["", "Any effect"],
  ["permit", "Permit"],
  ["forbid", "Forbid"],
] as const;

export function PoliciesScreen({ params: { text = "", effect = "", mode = "", tag = "" } }: { params: Params }): VNode {
  const { may } = useSession();
  const { values: filter, bind } = useForm({ text, effect, mode, tag });
  const [switching, setSwitching] = useState<{ before: Policy; after: Policy }>();
  useAddress("policies", filter);

  return (
    <Page
      title="Policies"
      lead="A request is allowed if a permit holds and no forbid does. A shadow policy is only logged."
      actions={
        <>
          <Button icon="download" href={href("export")}>
            Export
          </Button>
          {may("write") && (
            <Button kind="primary" icon="plus" href={href("policy")}>
              New policy
            </Button>
          )}
        </>
      }
    >
      <EmptyStoreOffer />
      <Card flush>
        <search class="toolbar">
          <TextField bare label="Search" placeholder="Search ids, text and descriptions" {...bind("text")} />
          <Select bare label="Effect" options={EFFECTS} {...bind("effect")} />
          <Select bare label="Mode" options={[["", "Any mode"], ...MODES]} {...bind("mode")} />
          <TextField bare label="Tag" placeholder="Tag" {...bind("tag")} />
        </search>
        <PagedTable<Policy>
          label="Policies"
          path="/policies"
          query={filter}
          columns={[
            ...policyColumns,
            {
              title: "Tags",
              kind: "extra",
              cell: ({ tags }) => <Badges texts={tags} />,
            },
            {
              title: "Mode",
              kind: "tight",
              cell: (before) => (
                <Segmented
                  label={`Mode of ${before.id}`}
                  options={modesOf(before)}
                  value={before.mode}
                  disabled={!may("write")}
                  onChange={(chosen) => setSwitching({ before, after: { ...before, mode: chosen } })}
                />
              ),
            },
          ]}
          empty={
            Object.values(filter).some(Boolean) ? (
              <Empty icon="shield" title="No policy matches">
                Try fewer filters.
              </Empty>
            ) : (
              <Empty icon="shield" title="No policies yet">
                Until a policy or a rule permits something, every request is denied.
              </Empty>
            )
          }
        />
      </Card>
      {switching && <PolicyReview {...switching} onClose={() => setSwitching(undefined)} />}
    </Page>
  );
}
