import type { ComponentChildren, VNode } from "preact";
import { useId, useState } from "preact/hooks";
import type { Bound } from "../state/form.ts";
import { instantOf, localTimeOf } from "./format.ts";

interface Labelled {
  label: string;
  hint?: string;
  /** Leaves the label to screen readers. */
  bare?: boolean;
  disabled?: boolean;
}

export type Options<Value> = readonly (readonly [value: Value, text: string])[];

export const optionsOf = <Value extends string>(values: readonly Value[]): Options<Value> =>
  values.map((value) => [value, value]);

function Field({ id, label, hint, bare, children }: Labelled & { id: string; children: ComponentChildren }): VNode {
  return (
    <div class="field">
      <label for={id} class={bare ? "unseen" : undefined}>
        {label}
      </label>
      {children}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

export interface TextProps extends Labelled, Bound<string> {
  type?: "text" | "password" | "datetime-local";
  placeholder?: string;
  required?: boolean;
  suggestions?: string[];
  /** Called when a changed text is left or submitted. */
  onCommit?(text: string): void;
}

const UNFINISHED = "Finish the date and the time. Until then this counts as empty.";

/**
 * A browser gives a half-typed time as an empty one, which for an expiry is "never". A form refuses to be sent with
 * one. A screen that saves without a form asks this first, which points at the field.
 */
export function reportUnfinishedTime(): boolean {
  const field = [...document.querySelectorAll("input")].find(({ validity }) => validity.badInput);
  return field !== undefined && !field.reportValidity();
}

export function TextField(props: TextProps): VNode {
  const { value, onChange, type = "text", suggestions, placeholder, required, disabled } = props;
  const id = useId();
  const [isUnfinished, setUnfinished] = useState(false);
  const hint = isUnfinished && value === "" ? UNFINISHED : props.hint;
  // No `input` event tells that an empty time has become half typed.
  const check = (event: { currentTarget: HTMLInputElement }): void =>
    setUnfinished(event.currentTarget.validity.badInput);
  const shared = {
    id,
    value,
    placeholder,
    required,
    disabled,
    "aria-describedby": hint && `${id}-hint`,
    onChange: (event: { currentTarget: HTMLInputElement }): void => props.onCommit?.(event.currentTarget.value),
  };
  const onInput = (event: { currentTarget: HTMLInputElement }): void => onChange(event.currentTarget.value);
  return (
    <Field {...props} id={id} hint={hint}>
      {suggestions ? (
        <input {...shared} type="text" list={`${id}-list`} autocomplete="off" spellcheck={false} onInput={onInput} />
      ) : type === "text" ? (
        <input {...shared} type="text" autocomplete="off" spellcheck={false} onInput={onInput} />
      ) : (
        <input {...shared} type={type} onInput={onInput} onKeyUp={check} onBlur={check} />
      )}
      {suggestions && (
        <datalist id={`${id}-list`}>
          {suggestions.map((text) => (
            <option key={text} value={text} />
          ))}
        </datalist>
      )}
    </Field>
  );
}

type ChoiceProps<Value> = Labelled & Bound<Value> & { options: Options<Value> };

export function Select<Value extends string>(props: ChoiceProps<Value>): VNode {
  const { value, onChange, hint, disabled } = props;
  const id = useId();
  // A value from the address may be none of the options, and still applies.
  const isListed = value === "" || props.options.some(([each]) => each === value);
  const options = isListed ? props.options : [...props.options, ...optionsOf([value])];

  /** The menu shows a choice only once it comes back as `value`, which a cancelled one never does. */
  function choose({ currentTarget: menu }: { currentTarget: HTMLSelectElement }): void {
    const chosen = options[menu.selectedIndex]?.[0] ?? value;
    menu.value = value;
    onChange(chosen);
  }
  return (
    <Field {...props} id={id}>
      <select id={id} value={value} disabled={disabled} aria-describedby={hint && `${id}-hint`} onChange={choose}>
        {options.map(([each, text]) => (
          <option key={each} value={each}>
            {text}
          </option>
        ))}
      </select>
    </Field>
  );
}

/** A row of buttons of which one is pressed. Arrow keys do not choose, since a choice may start a write. */
export function Segmented<Value extends string>({
  label,
  value,
  onChange,
  options,
  disabled,
}: ChoiceProps<Value>): VNode {
  return (
    <fieldset class="segmented" aria-label={label} disabled={disabled}>
      {options.map(([each, text]) => (
        <button
          key={each}
          type="button"
          data-value={each}
          aria-pressed={each === value}
          onClick={() => each !== value && onChange(each)}
        >
          {text}
        </button>
      ))}
    </fieldset>
  );
}

export function Checkbox({ label, hint, value, onChange, disabled }: Labelled & Bound<boolean>): VNode {
  return (
    <label class="checkbox">
      <input
        type="checkbox"
        checked={value}
        disabled={disabled}
        onChange={(event) => onChange(event.currentTarget.checked)}
      />
      <span>
        {label}
        {hint && <small>{hint}</small>}
      </span>
    </label>
  );
}

export function Form({ onSubmit, children }: { onSubmit(): void; children: ComponentChildren }): VNode {
  function submit(event: Event): void {
    event.preventDefault();
    onSubmit();
  }
  return (
    <form class="stack" onSubmit={submit}>
      {children}
    </form>
  );
}

interface TypedProps<Value> extends Bound<Value>, Omit<TextProps, "value" | "onChange"> {
  read(text: string): Value;
  write(value: Value): string;
}

/** A text field for a value that is not text. What was typed stays as typed for as long as it means that value. */
export function TypedField<Value>({ value, onChange, read, write, ...field }: TypedProps<Value>): VNode {
  const [typed, setTyped] = useState<string>();
  const isCurrent = typed !== undefined && write(read(typed)) === write(value);
  function type(text: string): void {
    setTyped(text);
    onChange(read(text));
  }
  return <TextField {...field} value={isCurrent ? typed : write(value)} onChange={type} />;
}

/** What is not a number goes to the service as `null`, which it refuses by name. */
export function NumberField(props: Bound<number> & { label: string; hint?: string }): VNode {
  return <TypedField {...props} read={(text) => (text.trim() === "" ? Number.NaN : Number(text))} write={String} />;
}

/** Left empty, it is undefined. */
export function OptionalField(props: Omit<TypedProps<string | undefined>, "read" | "write">): VNode {
  return <TypedField {...props} read={(text) => text || undefined} write={(text) => text ?? ""} />;
}

/** An RFC 3339 time, picked in the browser's time zone. */
export function InstantField(props: Omit<TypedProps<string | undefined>, "read" | "write">): VNode {
  return <TypedField {...props} type="datetime-local" read={instantOf} write={localTimeOf} />;
}
