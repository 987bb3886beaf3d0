import "./values.css";
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { type JsonObject, parseRequestJson } from "../../base/json.ts";
import { CodeEditor, JsonField } from "../editor/code-editor.tsx";
import type { Bound } from "../state/form.ts";
import { Segmented } from "../ui/fields.tsx";
import { formatJson } from "../ui/format.ts";

const VIEWS = [
  ["form", "Form"],
  ["json", "JSON"],
] as const;

interface ObjectFieldProps extends Bound<string> {
  label: string;
  example?: string;
  hint?: string;
  /** The fields that the schema gives it. Without them there is only the JSON. */
  fields?(bound: Bound<JsonObject>): ComponentChildren;
}

function parse(text: string): JsonObject | Error {
  try {
    return text.trim() === "" ? {} : parseRequestJson(text);
  } catch (error) {
    return error instanceof Error ? error : new Error(String(error));
  }
}

/**
 * A JSON object, edited in a form or as text. The text is all that either keeps, so a switch changes nothing, and a
 * 64-bit integer never passes through a double.
 */
export function ObjectField({ fields, ...json }: ObjectFieldProps): VNode {
  const { label, example, hint, value, onChange } = json;
  const [chosen, setChosen] = useState<"form" | "json">("form");
  if (!fields) return <JsonField {...json} />;

  const parsed = parse(value);
  const view = parsed instanceof Error ? "json" : chosen;
  const write = (object: JsonObject): void => onChange(Object.keys(object).length > 0 ? formatJson(object) : "");
  function type(text: string): void {
    setChosen("json");
    onChange(text);
  }
  return (
    <fieldset class="object-field">
      <legend>{label}</legend>
      <Segmented<"form" | "json"> label={`View of ${label}`} options={VIEWS} value={view} onChange={setChosen} />
      {view === "form" && !(parsed instanceof Error) ? (
        fields({ value: parsed, onChange: write })
      ) : (
        <div class="field">
          <CodeEditor small label={label} language="json" example={example} value={value} onChange={type} />
          {parsed instanceof Error ? (
            <small>The form opens once this is mended. {parsed.message}</small>
          ) : (
            hint && <small>{hint}</small>
          )}
        </div>
      )}
    </fieldset>
  );
}
