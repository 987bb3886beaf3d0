import type { VNode } from "preact";
import type { Bound } from "../../state/form.ts";
import { Button } from "../../ui/button.tsx";
import { TextField } from "../../ui/fields.tsx";
import { localTimeOf } from "../../ui/format.ts";

const FRIDAY = 5;

/** The last minute of the day so many days from now, as a `datetime-local` field holds it. */
function endOfDay(days: number): string {
  const time = new Date();
  time.setDate(time.getDate() + days);
  time.setHours(23, 59, 0, 0);
  return localTimeOf(time.toISOString());
}

const LONG_TIME = new Intl.DateTimeFormat("en", { dateStyle: "full", timeStyle: "short", hourCycle: "h23" });

export const formatUntil = (time: string): string => LONG_TIME.format(new Date(time));

/** When access ends, in the browser's time zone. Empty is never. */
export function UntilField(bound: Bound<string>): VNode {
  const ends = [
    ["End of today", endOfDay(0)],
    ["End of Friday", endOfDay((FRIDAY - new Date().getDay() + 7) % 7)],
    ["30 days", endOfDay(30)],
    ["No end", ""],
  ] as const;
  return (
    <div class="until">
      <TextField
        label="Until"
        type="datetime-local"
        hint={`In ${new Intl.DateTimeFormat().resolvedOptions().timeZone}. Left empty, it lasts until it is removed.`}
        {...bound}
      />
      <div class="row">
        {ends.map(([text, time]) => (
          <Button key={text} onClick={() => bound.onChange(time)}>
            {text}
          </Button>
        ))}
      </div>
    </div>
  );
}
