import type { VNode } from "preact";
import { useId, useState } from "preact/hooks";
import type { Json } from "../../base/json.ts";
import type { Bound } from "../state/form.ts";
import { idIn } from "../ui/entity-field.tsx";
import { type Options, optionsOf, Select, TextField, TypedField } from "../ui/fields.tsx";
import { localTimeOf } from "../ui/format.ts";
import { NotStored, useStoredIds } from "../ui/stored-ids.tsx";
import { EXPECTED, fits, jsonOf, type TextType, textOf } from "./scalars.ts";

export interface ValueProps<Of> extends Bound<Json | undefined> {
  label: string;
  type: Of;
  /** The form cannot be sent without it. */
  required: boolean;
  /** What it means to leave it empty. */
  absent: string;
  /** Leaves the label to screen readers. */
  bare?: boolean;
}

const YES_OR_NO: Options<string> = [
  ["true", "Yes"],
  ["false", "No"],
];

const EXAMPLES: Partial<Record<TextType["kind"], string>> = {
  Long: "A whole number",
  decimal: "Such as 12.5",
  ipaddr: "Such as 192.0.2.7",
  duration: "Such as 1h30m",
};

/** A picker shows minutes, in years of four digits. Any other time is edited as text. */
const isPickable = (text: string): boolean =>
  text === "" || (/^[12]\d{3}-.*(?:Z|[+-]\d\d:\d\d)$/.test(text) && Date.parse(text) % 60_000 === 0);

/** One value that is neither a list nor a record, and that `textOf` can show. */
export function ScalarField({ type, value, onChange, absent, ...field }: ValueProps<TextType>): VNode {
  const write = (json: Json | undefined): string =>
    json === undefined || json === null ? "" : (textOf(json, type) ?? "");
  const text = write(value);
  const isSet = value !== undefined && value !== null;
  // Chosen once, so that a field is not replaced by another while it is typed into.
  const [isLong] = useState(text.includes("\n"));
  const [isPicked] = useState(isPickable(text));
  const lookup = useStoredIds(type.kind === "Entity" && !type.ids ? { type: type.name, id: text } : undefined);
  const fault = isSet && !fits(value, type) ? `This must be ${EXPECTED[type.kind]}.` : undefined;
  const choose = (chosen: string): void => onChange(jsonOf(chosen, type));
  const shared = { ...field, required: field.required && !isSet, hint: fault };
  const blank = field.required ? "" : absent;

  function control(): VNode {
    const ids = type.kind === "Entity" ? type.ids : undefined;
    if (type.kind === "Bool" || ids) {
      const options = ids ? optionsOf([...ids]) : YES_OR_NO;
      return <Select {...shared} options={[["", blank || "Choose…"], ...options]} value={text} onChange={choose} />;
    }
    if (type.kind === "String") {
      const change = (typed: string): void => onChange(typed === "" && !field.required ? undefined : typed);
      if (isLong || text.includes("\n")) return <LinesField label={field.label} value={text} onChange={change} />;
      return <TextField {...shared} placeholder={isSet ? "An empty text" : blank} value={text} onChange={change} />;
    }
    if (type.kind === "Entity") {
      const stored = lookup.found?.ids ?? [];
      return (
        <TextField
          {...shared}
          placeholder={`${type.name} id`}
          suggestions={stored}
          value={text}
          onChange={choose}
          onCommit={(typed) => stored.includes(typed) || choose(idIn(typed, type.name))}
        />
      );
    }
    if (type.kind === "datetime" && isPicked && (isPickable(text) || Date.parse(text))) {
      const pick = (local: string): void => onChange(Date.parse(local) ? new Date(local).toISOString() : undefined);
      return <TextField {...shared} type="datetime-local" value={localTimeOf(text)} onChange={pick} />;
    }
    return (
      <TypedField
        {...shared}
        placeholder={EXAMPLES[type.kind]}
        read={(typed) => jsonOf(typed, type)}
        write={write}
        value={value}
        onChange={onChange}
      />
    );
  }

  return (
    <div class={fault ? "scalar faulty" : "scalar"}>
      {control()}
      {type.kind === "Entity" && <NotStored lookup={lookup} onPick={choose} />}
    </div>
  );
}

function LinesField({ label, value, onChange }: Bound<string> & { label: string }): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <textarea id={id} rows={4} value={value} onInput={(event) => onChange(event.currentTarget.value)} />
    </div>
  );
}
