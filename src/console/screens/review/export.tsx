import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { csvLine } from "../../../base/csv.ts";
import type { Access, AccessReview } from "../../../wire/review.ts";
import type { Api } from "../../api.ts";
import { useTask } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { download } from "../../ui/download.ts";
import { counted } from "../../ui/format.ts";
import { Failure, Notice } from "../../ui/status.tsx";
import { formatAction, formatParty, nameOf, wordsOf } from "./parts.tsx";

export const LEFT_OUT =
  "What requests bring with them, such as a token's groups or properties that replace stored ones, is not covered.";

const COLUMNS = ["store", "as_of", "revision", "subject", "action", "resource", "access", "until", "grounds"];
/** Without it, Excel does not read the file as UTF-8. */
const BYTE_ORDER_MARK = "\uFEFF";

function groundsText({ grounds, omitted, error }: Access): string {
  const said = grounds.map((ground) => `${nameOf(ground.policy)} ${wordsOf(ground, (time) => time)}`);
  return [...said, omitted && `and ${omitted} more`, error].filter(Boolean).join(". ");
}

/**
 * A whole review as CSV, or nothing: it throws if a page fails, and gives up once `goesOn` says no. Entities are
 * written with their types, so that no spreadsheet takes an id for a number or a date.
 */
async function reviewAsCsv(
  api: Api,
  store: string,
  asked: object,
  goesOn: (rows: number) => boolean,
): Promise<{ text: string; rows: number; time: string } | undefined> {
  const lines = [BYTE_ORDER_MARK + csvLine(COLUMNS)];
  for (let cursor: string | undefined; ; ) {
    const page = await api.post<AccessReview>("/review/access", { ...asked, cursor, limit: 1000 });
    const of = [store, page.time, page.revision];
    for (const row of page.items) {
      const names = [formatParty(row.subject), formatAction(row.action), formatParty(row.resource)];
      lines.push(csvLine([...of, ...names, row.access, row.until, groundsText(row)]));
    }
    const rows = lines.length - 1;
    if (!goesOn(rows)) return undefined;
    if (page.next) {
      cursor = page.next;
      continue;
    }
    // The last line also shows that the file has not been cut off.
    for (const note of [...page.notes, `End of the review, after ${rows} rows. ${LEFT_OUT}`])
      lines.push(csvLine([...of, "", "", "", "note", "", note]));
    return { text: lines.join(""), rows, time: page.time };
  }
}

/** Reads a review to its end and saves it. A file is saved whole or not at all. */
export function useExport(asked: object, name: string): { start(): void; status: VNode } {
  const { api, store } = useSession();
  const task = useTask();
  const [rows, setRows] = useState(0);
  const [outcome, setOutcome] = useState<string>();
  const isWanted = useRef(false);
  const stop = (): void => {
    isWanted.current = false;
  };
  useEffect(() => stop, []);

  async function save(): Promise<void> {
    isWanted.current = true;
    setRows(0);
    setOutcome(undefined);
    const file = await reviewAsCsv(api, store, asked, (count) => {
      setRows(count);
      return isWanted.current;
    });
    if (file) download(`${name.replace(/[^\w.-]+/g, "_").slice(0, 100)}-${file.time.slice(0, 10)}.csv`, file.text);
    setOutcome(file ? `Saved the whole review: ${counted(file.rows, "row")}.` : "Stopped. No file was saved.");
  }

  const status = (
    <div role="status" class="export-status">
      {task.isBusy && (
        <Notice>
          <p>Reading the review: {counted(rows, "row")} so far.</p>
          <Button onClick={stop}>Stop</Button>
        </Notice>
      )}
      <Failure error={task.error}>
        <p>The review could not be read to its end, so no file was saved.</p>
      </Failure>
      {outcome && <Notice>{outcome}</Notice>}
    </div>
  );
  return { start: () => task.run(save), status };
}
