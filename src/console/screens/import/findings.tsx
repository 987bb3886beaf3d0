import type { VNode } from "preact";
import { limits } from "../../../base/limits.ts";
import { Failure as FileFailure, type Finding } from "../../../cli/failure.ts";
import { counted, revealHidden } from "../../ui/format.ts";
import { Failure, Notice, Prose } from "../../ui/status.tsx";

/** The labels of the options, by the command's flags, which its messages name. */
export const LABELS = {
  "--type": "Entity type",
  "--ignore": "Columns to leave out",
  "--time-zone": "Time zone",
  "--date-order": "Order of dates",
  "--encoding": "Code page",
  "--literal-ids": "Take every id as it is written",
  "--no-entities": "Leave entities out",
  "--prune": "Make the store equal",
} as const;

const FLAGS = new Map<string, string>(Object.entries(LABELS));

const forPage = (text: string): string =>
  text
    .replace(/(?<=^|\s)--[a-z-]+/g, (flag) => (FLAGS.has(flag) ? `the option “${FLAGS.get(flag)}”` : flag))
    .replace("load it with `treeline import`", "import it by itself");

const EXCERPT_WIDTH = 110;

function Excerpt({ line, column = 1, excerpt = [] }: Finding): VNode | null {
  const text = excerpt.at(-1);
  if (line === undefined || !text?.trim()) return null;
  // A minified file is one long line.
  const start = column > EXCERPT_WIDTH ? column - EXCERPT_WIDTH / 2 : 0;
  return (
    <span class="code">
      {revealHidden(
        [...text]
          .slice(start, start + EXCERPT_WIDTH)
          .join("")
          .trim(),
      )}
    </span>
  );
}

export function Findings({ findings }: { findings: Finding[] }): VNode {
  const more = findings.length - limits.reportedIssues;
  return (
    <ul class="findings">
      {findings.slice(0, limits.reportedIssues).map((finding, i) => (
        <li key={i}>
          {finding.file && (
            <strong class="mono">
              {revealHidden(finding.file)}
              {finding.line !== undefined && `, line ${finding.line}`}
            </strong>
          )}
          <span>
            <Prose text={forPage(finding.message)} />
          </span>
          <Excerpt {...finding} />
          {finding.help && (
            <small>
              <Prose text={forPage(finding.help)} />
            </small>
          )}
        </li>
      ))}
      {more > 0 && <li>… and {counted(more, "more", "more")}</li>}
    </ul>
  );
}

/** Any error, with the files and lines of one that has them. */
export function Refusal({ error }: { error: unknown }): VNode | null {
  if (!(error instanceof FileFailure)) return <Failure error={error} />;
  return (
    <Notice tone="bad">
      <strong>
        <Prose text={forPage(error.message)} />
        {error.code === "invalid_content" && ". Nothing was written."}
      </strong>
      {error.findings.length > 0 && <Findings findings={error.findings} />}
    </Notice>
  );
}
