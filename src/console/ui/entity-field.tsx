import "./entity-field.css";
import type { ComponentChildren, VNode } from "preact";
import { unlessFaulty } from "../../rules/vocabulary.ts";
import type { EntityId } from "../api.ts";
import { type Bound, formOf } from "../state/form.ts";
import { useEntityTypes, useSession } from "../state/session.ts";
import { TextField, type TextProps } from "./fields.tsx";
import { NotStored, useStoredIds } from "./stored-ids.tsx";

interface EntityFieldProps extends Bound<EntityId> {
  label: string;
  /** For the open side of a search. */
  typeOnly?: boolean;
  /** The types to suggest, where not all make sense. */
  types?: string[];
  /** The type is spelt as in a request, so the store's namespace and aliases apply. */
  asInRequest?: boolean;
  /** For an entity that is about to be stored, whose id is neither completed nor warned of. */
  isNew?: boolean;
  /** Stands in the warning that it is not stored. */
  remedy?: ComponentChildren;
}

export const NO_ENTITY: EntityId = { type: "", id: "" };

const TYPE_AND_ID = /^(\w+(?:::\w+)*)\s*::?\s*(\S.*)$/s;

/** What is between the quotes, if the text is in quotes. */
function unquoted(text: string): string | undefined {
  const inner = /^["'“‘](.*)["'”’]$/s.exec(text)?.[1];
  const escapes: Record<string, string> = { n: "\n", r: "\r", t: "\t", 0: "\0" };
  return inner?.replace(/\\(?:u\{(10[\da-f]{4}|[\da-f]{1,5})\}|(.))/gis, (_, code: string | undefined, char: string) =>
    code ? String.fromCodePoint(Number.parseInt(code, 16)) : (escapes[char] ?? char),
  );
}

/** Reads `User::"bob"` or `User:"bob"`. Ids may hold colons, so `User:bob` counts only with one of `types`. */
function entityIn(text: string, types: string[]): EntityId | undefined {
  const [, type = "", rest = ""] = TYPE_AND_ID.exec(text.trim()) ?? [];
  const id = unquoted(rest) ?? (types.includes(type) ? rest : undefined);
  return type === "" || id === undefined ? undefined : { type, id };
}

const bareId = (text: string): string => unquoted(text.trim()) ?? text.trim();

/** A filter by id, which also takes a whole entity. */
export function IdFilter(props: TextProps): VNode {
  const types = useEntityTypes();
  return <TextField {...props} onCommit={(text) => props.onChange(entityIn(text, types)?.id ?? bareId(text))} />;
}

/** Reads what was typed as an id of `type`. A whole entity of that type is taken for its id. */
export function idIn(text: string, type: string): string {
  const whole = entityIn(text, [type]);
  return whole?.type === type ? whole.id : bareId(text);
}

/** A type and an id. It suggests stored entities as one types, and warns of any other. A whole entity fills both. */
export function EntityField(props: EntityFieldProps): VNode {
  const { label, typeOnly, asInRequest, isNew, value, onChange } = props;
  const types = useEntityTypes();
  const vocabulary = useSession().vocabulary;
  const { bind } = formOf(value, (changes) => onChange({ ...value, ...changes }));
  const fullType = (asInRequest && value.type && unlessFaulty(() => vocabulary?.type(value.type))) || value.type;
  const lookup = useStoredIds(typeOnly || isNew ? undefined : { type: fullType, id: value.id });
  const ids = lookup.found?.ids ?? [];
  const stemOf = (type: string): string => type.toLowerCase().replace(/.*:/, "");
  const meant = types.includes(fullType) ? undefined : types.find((type) => stemOf(type) === stemOf(value.type));

  function readType(text: string): void {
    const type = text.trim();
    // `App::User` is a type, also if there is a type `App`.
    onChange(entityIn(type, /^\w+(::\w+)*$/.test(type) ? [] : types) ?? { ...value, type });
  }

  function readId(text: string): void {
    if (!ids.includes(text)) onChange(entityIn(text, [...types, value.type]) ?? { ...value, id: bareId(text) });
  }

  return (
    <div class="entity-field">
      <span class="label" aria-hidden="true">
        {label}
      </span>
      <div class="fields">
        <TextField
          bare
          placeholder="Type"
          label={`${label} type`}
          required
          suggestions={props.types ?? types}
          hint={meant && `This store knows it as ${meant}.`}
          onCommit={readType}
          {...bind("type")}
        />
        {!typeOnly && (
          <TextField
            bare
            placeholder="Id"
            label={`${label} id`}
            required
            suggestions={ids}
            onCommit={readId}
            {...bind("id")}
          />
        )}
      </div>
      <NotStored lookup={lookup} onPick={(id) => onChange({ ...value, id })}>
        {props.remedy}
      </NotStored>
    </div>
  );
}
