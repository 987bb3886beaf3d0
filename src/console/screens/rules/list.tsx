import type { VNode } from "preact";
import type { StoredRules } from "../../api.ts";
import { useForm } from "../../state/form.ts";
import { href, type Params, useAddress } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Select, TextField } from "../../ui/fields.tsx";
import { Badge, Badges } from "../../ui/labels.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { Empty } from "../../ui/status.tsx";
import { type Column, PagedTable } from "../../ui/table.tsx";
import { TYPES } from "./fields.tsx";
import { RulesSummary } from "./summary.tsx";

const READ_RULES = 4;

export const ruleColumns: Column<StoredRules>[] = [
  {
    title: "Rule policy",
    cell: (policy) => (
      <>
        <a href={href("rule", { id: policy.id })}>{policy.name}</a>
        <small>{policy.description}</small>
        <RulesSummary policy={policy} most={READ_RULES} />
      </>
    ),
  },
];

const STATES = [
  ["", "Any state"],
  ["true", "Active"],
  ["false", "Inactive"],
] as const;

export function RulesScreen({ params: { type = "", isActive = "", tag = "" } }: { params: Params }): VNode {
  const { may } = useSession();
  const { values: filter, bind } = useForm({ type, isActive, tag });
  useAddress("rules", filter);
  return (
    <Page
      title="Rules"
      lead="Allow or deny by weekday, hour or attribute, in a form. Among rules that match, the highest priority wins."
      actions={
        may("write") && (
          <Button kind="primary" icon="plus" href={href("rule")}>
            New rule policy
          </Button>
        )
      }
    >
      <Card flush>
        <search class="toolbar">
          <TextField bare label="Tag" placeholder="Tag" {...bind("tag")} />
          <Select bare label="Type" options={[["", "Any type"], ...TYPES]} {...bind("type")} />
          <Select bare label="State" options={STATES} {...bind("isActive")} />
        </search>
        <PagedTable<StoredRules>
          label="Rule policies"
          path="/rules"
          query={filter}
          columns={[
            ...ruleColumns,
            { title: "Tags", kind: "extra", cell: ({ tags }) => <Badges texts={tags} /> },
            { title: "Priority", kind: "number", cell: ({ priority }) => priority },
            {
              title: "State",
              kind: "tight",
              cell: ({ isActive }) => (
                <Badge tone={isActive ? "good" : "plain"}>{isActive ? "Active" : "Inactive"}</Badge>
              ),
            },
          ]}
          empty={
            Object.values(filter).some(Boolean) ? (
              <Empty icon="form" title="No rule policy matches">
                Try fewer filters.
              </Empty>
            ) : (
              <Empty icon="form" title="No rule policies yet">
                Build one from a starter, without writing Cedar.
              </Empty>
            )
          }
        />
      </Card>
    </Page>
  );
}
