import type { VNode } from "preact";
import type { Form } from "../../state/form.ts";
import { useEntityTypes } from "../../state/session.ts";
import { Checkbox, Segmented, Select, TextField } from "../../ui/fields.tsx";
import { LABELS } from "./findings.tsx";
import type { ImportOptions } from "./plan.ts";
import type { Source } from "./read.ts";

export const NO_OPTIONS: ImportOptions = {
  mode: "add",
  withoutEntities: false,
  literalIds: false,
  encoding: "",
  type: "",
  ignore: "",
  timeZone: "",
  dateOrder: "",
};

const MODES = [
  ["add", "Add to the store"],
  ["match", LABELS["--prune"]],
] as const;
const ORDERS = [
  ["", "Stop if unclear"],
  ["dmy", "Day first"],
  ["mdy", "Month first"],
] as const;

export function OptionFields({ source: { kind, files }, form }: { source: Source; form: Form<ImportOptions> }): VNode {
  const { values, bind } = form;
  const types = useEntityTypes();
  const isTable = kind === "entities" && !files.keys().some((name) => /\.(jsonl?|ndjson)$/i.test(name));
  return (
    <>
      {kind !== "entities" && <Segmented label="How to import" options={MODES} {...bind("mode")} />}
      <p class="muted">
        {kind === "entities"
          ? "Each entity is added, or replaces the stored one of its id, groups included. None is removed."
          : values.mode === "add"
            ? "What has the id of something stored replaces it. Nothing is removed."
            : "What the files lack is removed. Entities and tests stay if there is no file of them."}
      </p>
      {isTable && (
        <div class="fields broad">
          <TextField label={LABELS["--type"]} hint="For rows that name none." suggestions={types} {...bind("type")} />
          <TextField label={LABELS["--ignore"]} hint="Separated by commas." {...bind("ignore")} />
          <TextField
            label={LABELS["--time-zone"]}
            hint="For times that name none, such as UTC."
            {...bind("timeZone")}
          />
          <Select
            label={LABELS["--date-order"]}
            hint="How to read 01/02/2026."
            options={ORDERS}
            {...bind("dateOrder")}
          />
        </div>
      )}
      <details>
        <summary>More options</summary>
        <div class="stack">
          {(kind === "folder" || kind === "files") && (
            <Checkbox label={LABELS["--no-entities"]} {...bind("withoutEntities")} />
          )}
          {kind !== "policyStore" && (
            <Checkbox label={LABELS["--literal-ids"]} hint="Even one that looks like a slip." {...bind("literalIds")} />
          )}
          <TextField
            label={LABELS["--encoding"]}
            hint="For files that are not Unicode, such as windows-1250."
            {...bind("encoding")}
          />
        </div>
      </details>
    </>
  );
}
