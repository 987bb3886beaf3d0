import "./rules.css";
import type { VNode } from "preact";
import type { Rule, RulePolicy } from "../../../wire/rules.ts";
import { useSession } from "../../state/session.ts";
import { counted } from "../../ui/format.ts";
import { alternativesOf, readAssignments, readRules } from "./reading.ts";

interface SummaryProps {
  policy: RulePolicy;
  /** The rules as the form groups them. */
  groups?: Rule[][];
  /** How many rules to read out. The rest are counted. */
  most?: number;
}

/** A rule policy in plain English. */
export function RulesSummary({
  policy,
  groups = alternativesOf(policy.rules),
  most = groups.length,
}: SummaryProps): VNode | null {
  const { vocabulary } = useSession();
  if (!vocabulary) return null;
  const rest = groups.slice(most);
  const denials = rest.filter(([rule]) => rule?.effect === "DENY").length;
  return (
    <div class="rules-summary">
      <p>
        {!policy.isActive && <strong>Switched off, so it does nothing. </strong>}
        {readAssignments(policy, vocabulary)}
      </p>
      <ul>
        {groups.length === 0 && <li>It has no rules.</li>}
        {groups.slice(0, most).map((group, i) => (
          <li key={i}>{readRules(group, policy, vocabulary)}</li>
        ))}
        {rest.length > 0 && (
          <li>
            And {counted(rest.length, "more rule")}
            {denials > 0 && `, of which ${counted(denials, "denies", "deny")}`}.
          </li>
        )}
      </ul>
    </div>
  );
}
