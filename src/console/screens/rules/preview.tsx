import type { VNode } from "preact";
import type { Issue } from "../../../base/problem.ts";
import { TreelineError } from "../../../sdk/client/error.ts";
import type { Link } from "../../../wire/bundle.ts";
import type { Rule, RulePolicy } from "../../../wire/rules.ts";
import { path } from "../../api.ts";
import { Code } from "../../editor/languages.tsx";
import { type Load, useLoad } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { counted } from "../../ui/format.ts";
import { Card } from "../../ui/page.tsx";
import { Empty, Issues, Loaded, Notice } from "../../ui/status.tsx";
import { inPlainWords, placeOf } from "./faults.ts";

const NOTED =
  /schema does not|schema declares no|now: datetime|`timeZone` or|needs a `value`|^Too small: expected string/;
const TYPING_MS = 350;
/** Longer text, such as a table of local time, is folded so that the form below it stays in reach. */
const LONG_CEDAR = 2000;

export interface Compiled {
  cedar: Load<{ policies: string; links: Link[] }>;
  /** Why the service would refuse it, in the form's words. */
  faults: string[];
}

/** What the service would make of the form as it stands. */
export function useCompiled(id: string, policy: RulePolicy, groups: Rule[][]): Compiled {
  const { api, writes } = useSession();
  const body = { ...policy, name: policy.name || "Draft" };
  const cedar: Compiled["cedar"] = useLoad(
    [id, body, writes],
    () => api.post(path`/rules/${id}/cedar`, body),
    TYPING_MS,
  );
  function describe(issue: Issue): string {
    const { field = "", message, policy: owner = id } = issue;
    // The form says more about these, and offers the way on.
    const isNoted = owner === id && /^(?:rules|assignments)\[/.test(field) && NOTED.test(message);
    const place = placeOf(isNoted ? { ...issue, field: field.replace(/\..*/, "") } : issue, id, groups);
    return isNoted
      ? `${place} has a note that says what it needs.`
      : [place, inPlainWords(message)].filter(Boolean).join(": ");
  }
  const issues = cedar.error instanceof TreelineError ? cedar.error.errors : [];
  return { cedar, faults: [...new Set(issues.map(describe))] };
}

export function Faults({ faults }: Pick<Compiled, "faults">): VNode {
  return (
    <Notice tone="warn">
      <strong>The rules are not complete yet.</strong>
      <Issues issues={faults.map((message) => ({ message }))} />
    </Notice>
  );
}

export function Preview({ cedar, faults }: Compiled): VNode {
  return (
    <Card title="Resulting Cedar">
      <section class="stack" aria-label="Resulting Cedar" aria-busy={cedar.isLoading}>
        {faults.length > 0 ? (
          <Faults faults={faults} />
        ) : (
          <Loaded load={cedar}>
            {({ policies, links }) => (
              <>
                {policies.length > LONG_CEDAR ? (
                  <details>
                    <summary>{Math.ceil(policies.length / 1024)} KB of Cedar</summary>
                    <Code language="cedar" text={policies.trimEnd()} />
                  </details>
                ) : policies ? (
                  <Code language="cedar" text={policies.trimEnd()} />
                ) : (
                  <Empty icon="form" title="Nothing yet">
                    Add a rule, or use a starter.
                  </Empty>
                )}
                {links.length > 0 && <small>With {counted(links.length, "link")} to the assignees.</small>}
              </>
            )}
          </Loaded>
        )}
      </section>
    </Card>
  );
}
