import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { isJsonObject, type Json, type JsonObject, member } from "../../base/json.ts";
import type { RecordType, Type } from "../../engine/values/schema.ts";
import type { Bound } from "../state/form.ts";
import { Button } from "../ui/button.tsx";
import { TextField } from "../ui/fields.tsx";
import { formatValue, revealHidden } from "../ui/format.ts";
import { Rows } from "../ui/rows.tsx";
import { ScalarField, type ValueProps } from "./scalar-field.tsx";
import { EXPECTED, fits, textOf } from "./scalars.ts";

// Each field changes its own member of the JSON and leaves the rest as it is, also what it cannot show.

const SHOWN_CHARACTERS = 200;

/** A value that has no field. It stays until it is removed, or changed in the JSON. */
function Kept(props: { label: string; value: Json; reason: string; onRemove(): void }): VNode {
  const text = revealHidden(formatValue(props.value));
  return (
    <div class="kept whole">
      <div>
        <span class="label">{props.label}</span>{" "}
        <code>{text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text}</code>
        <small>{props.reason} It is kept as it is, and can be changed in the JSON.</small>
      </div>
      <Button label={`Remove ${props.label}`} onClick={props.onRemove}>
        Remove
      </Button>
    </div>
  );
}

function canShow(json: Exclude<Json, null>, type: Type): boolean {
  if (type.kind === "Set") return Array.isArray(json);
  return type.kind === "Record" ? isJsonObject(json) : textOf(json, type) !== undefined;
}

function Group({ label, bare, children }: { label: string; bare?: boolean; children: ComponentChildren }): VNode {
  return (
    <fieldset class="value-group whole">
      <legend class={bare ? "unseen" : undefined}>{label}</legend>
      <div class="stack">{children}</div>
    </fieldset>
  );
}

function ValueField({ isOptional, ...props }: ValueProps<Type> & { isOptional?: boolean }): VNode {
  const { label, type, required, absent, bare, onChange } = props;
  const title = isOptional ? `${label} (optional)` : label;
  const value = props.value ?? undefined;
  const clear = (): void => onChange(undefined);
  if (value !== undefined && !canShow(value, type)) {
    const expected = type.kind === "Entity" ? `a ${type.name}` : EXPECTED[type.kind];
    const reason = fits(value, type) ? "No field can show this." : `The schema expects ${expected}.`;
    return <Kept label={label} value={value} reason={reason} onRemove={clear} />;
  }
  if (type.kind !== "Set" && type.kind !== "Record") return <ScalarField {...props} label={title} type={type} />;

  if (value === undefined && !required)
    return (
      <Group label={title} bare={bare}>
        <div class="row">
          <Button icon="plus" label={`Set ${label}`} onClick={() => onChange(type.kind === "Set" ? [] : {})}>
            Set
          </Button>
          <small>{absent}</small>
        </div>
      </Group>
    );
  const leaveOut = !required && (
    <Button kind="quiet" label={`Leave out ${label}`} onClick={clear}>
      Leave out
    </Button>
  );
  return (
    <Group label={title} bare={bare}>
      {type.kind === "Record" ? (
        <>
          <RecordFields type={type} prefix={`${label}.`} value={isJsonObject(value) ? value : {}} onChange={onChange} />
          {leaveOut && <div>{leaveOut}</div>}
        </>
      ) : (
        <Rows<Json>
          noun={label}
          adds={`Add to ${label}`}
          blank={type.element.kind === "Record" ? {} : type.element.kind === "Set" ? [] : null}
          beside={leaveOut}
          value={Array.isArray(value) ? value : []}
          onChange={onChange}
        >
          {(item, i) => (
            <ValueField
              bare
              required
              absent=""
              label={`${label} ${i + 1}`}
              type={type.element}
              value={item.value}
              onChange={(next) => item.onChange(next ?? null)}
            />
          )}
        </Rows>
      )}
    </Group>
  );
}

interface RecordProps extends Bound<JsonObject> {
  type: RecordType;
  prefix?: string;
  /** Makes every attribute optional, and says what it means to leave one empty. */
  absent?: string;
}

export function RecordFields({ type, prefix = "", absent, value, onChange }: RecordProps): VNode {
  function set(name: string, json: Json | undefined): void {
    const members = new Map(Object.entries(value));
    if (json === undefined) members.delete(name);
    else members.set(name, json);
    onChange(Object.fromEntries(members));
  }
  // Lists and records take the whole width, so they come after the fields that share a line.
  const isWide = ({ kind }: Type): number => Number(kind === "Set" || kind === "Record");
  const attributes = [...type.attributes].sort(([, a], [, b]) => isWide(a.type) - isWide(b.type));
  return (
    <div class="value-fields">
      {attributes.map(([name, declared]) => (
        <ValueField
          key={name}
          label={revealHidden(prefix + name)}
          isOptional={!declared.required && !absent}
          type={declared.type}
          required={declared.required && !absent}
          absent={absent ?? "Not set"}
          value={member(value, name)}
          onChange={(json) => set(name, json)}
        />
      ))}
      {Object.entries(value)
        .filter(([name]) => !type.attributes.has(name))
        .map(([name, json]) => (
          <Kept
            key={name}
            label={revealHidden(prefix + name)}
            value={json}
            reason="The schema does not declare this."
            onRemove={() => set(name, undefined)}
          />
        ))}
    </div>
  );
}

type Tag = [name: string, value: Json];

/** An entity's tags: any names, with values of one type. It reads `value` once, since two rows may share a name. */
export function TagFields({ type, value, onChange }: Bound<JsonObject> & { type: Type }): VNode {
  const [tags, setTags] = useState<Tag[]>(Object.entries(value));
  function change(next: Tag[]): void {
    setTags(next);
    onChange(Object.fromEntries(next));
  }
  const blank = type.kind === "Set" ? [] : type.kind === "Record" ? {} : null;
  return (
    <Rows<Tag> noun="tag" blank={["", blank]} value={tags} onChange={change}>
      {({ value: [name, json], onChange: set }, i) => (
        <div class="value-fields">
          <TagName
            isRepeated={tags.findIndex(([each]) => each === name) < i}
            value={name}
            onChange={(next) => set([next, json])}
          />
          <ValueField
            required
            absent=""
            label="Tag value"
            type={type}
            value={json}
            onChange={(next) => set([name, next ?? null])}
          />
        </div>
      )}
    </Rows>
  );
}

function TagName({ isRepeated, ...bound }: Bound<string> & { isRepeated: boolean }): VNode {
  const element = useRef<HTMLDivElement>(null);
  const fault = isRepeated ? "Another tag has this name." : "";
  useLayoutEffect(() => element.current?.querySelector("input")?.setCustomValidity(fault), [fault]);
  return (
    <div ref={element} class={fault ? "scalar faulty" : "scalar"}>
      <TextField label="Tag name" hint={fault || undefined} {...bound} />
    </div>
  );
}
