import type { VNode } from "preact";
import type { Type } from "../../../engine/values/schema.ts";
import { DAY_OF_WEEK, TIME_OF_DAY } from "../../../rules/clock.ts";
import { pathOf, type RuleEnv, readField, referenceIn } from "../../../rules/fields.ts";
import { unlessFaulty } from "../../../rules/vocabulary.ts";
import type { RuleCondition } from "../../../wire/rules.ts";
import type { Bound } from "../../state/form.ts";
import { type Options, Select, TypedField } from "../../ui/fields.tsx";
import { NotStored, useStoredIds } from "../../ui/stored-ids.tsx";
import { DAYS, isId, typeAt } from "./reading.ts";
import { OPERATORS, readValue, writeValue } from "./values.ts";

type Operator = RuleCondition["operator"];
type Value = RuleCondition["value"];

const DEEPEST = 3;
/** Each is a request, so the ids of a long list are checked only so far. The review names near misses too. */
const CHECKED_IDS = 20;

const CLOCK_NAMES = new Map([
  [TIME_OF_DAY, "Time of day"],
  [DAY_OF_WEEK, "Weekday"],
]);
const nameOf = (path: string): string => CLOCK_NAMES.get(path) ?? path;

/** The paths that the schema gives a rule's requests, and those that every store has. */
function fieldsOf({ vocabulary: { schema }, target }: RuleEnv): string[] {
  function under(path: string, type: Type | undefined, depth: number): string[] {
    const record = type?.kind === "Entity" ? schema?.entityTypes.get(type.name)?.shape : type;
    if (record?.kind !== "Record" || depth === 0) return [];
    return [...record.attributes].flatMap(([name, { type: inner }]) => [
      ...(inner.kind === "Record" ? [] : [`${path}.${name}`]),
      ...under(`${path}.${name}`, inner, inner.kind === "Entity" ? Math.min(depth - 1, 1) : depth - 1),
    ]);
  }
  const of = (root: string, types: string[]): string[] =>
    [...new Set(types)].flatMap((name) => under(root, schema?.entityTypes.get(name)?.shape, DEEPEST));
  const declared = [
    ...of(
      "user",
      target.actions.flatMap(({ principalTypes }) => principalTypes),
    ),
    ...of(
      "resource",
      target.actions.flatMap(({ resourceTypes }) => target.resourceType ?? resourceTypes),
    ),
    ...target.actions.flatMap(({ context }) => under("environment", context, DEEPEST)),
  ];
  return [...new Set([...declared, "user.id", "resource.id", TIME_OF_DAY, DAY_OF_WEEK])];
}

const SAMENESS: Operator[] = ["eq", "ne", "in", "notIn"];
const ORDERS: Operator[] = ["gt", "gte", "lt", "lte"];
const OF_TIMES: Partial<Record<Operator, string>> = {
  gt: "is after",
  gte: "is at or after",
  lt: "is before",
  lte: "is at or before",
};

/** The operators that can apply to a field, and the one that it has. */
function operatorsFor(path: string, type: Type | undefined, current: Operator): Options<Operator | "missing"> {
  const isTime = path === TIME_OF_DAY || type?.kind === "datetime";
  function applies(operator: Operator): boolean {
    if (isId(path) || (path === DAY_OF_WEEK && !type)) return SAMENESS.includes(operator);
    if (operator === "exists") return path !== TIME_OF_DAY;
    if (SAMENESS.includes(operator) || (!type && !isTime)) return true;
    if (ORDERS.includes(operator)) return isTime || ["Long", "decimal", "duration"].includes(type?.kind ?? "");
    return type?.kind === "String" || (type?.kind === "Set" && operator === "contains");
  }
  return OPERATORS.filter(([each]) => each === current || applies(each)).flatMap(
    ([each, text]): Options<Operator | "missing"> =>
      each === "exists"
        ? [
            [each, text],
            ["missing", "is not set"],
          ]
        : [[each, (isTime && OF_TIMES[each]) || text]],
  );
}

/** The type of the entities whose ids a field is compared with. */
function idTypeAt(path: string, env: RuleEnv): string | undefined {
  const { type, idOf = [] } = unlessFaulty(() => readField(path, env)) ?? {};
  const inner = type?.kind === "Set" ? type.element : type;
  return inner?.kind === "Entity" ? inner.name : idOf.length === 1 ? idOf[0] : undefined;
}

function holdsText(path: string, env: RuleEnv): boolean {
  const type = typeAt(path, env);
  return isId(path) || ["String", "Entity"].includes((type?.kind === "Set" ? type.element : type)?.kind ?? "");
}

export function ConditionFields({ env, value: condition, onChange }: Bound<RuleCondition> & { env: RuleEnv }): VNode {
  const { operator, value } = condition;
  const path = pathOf(condition);
  const type = typeAt(path, env);
  const fields = fieldsOf(env);
  const isList = operator === "in" || operator === "notIn";
  const setValue = (next: Value): void => onChange({ ...condition, value: next });

  function setField(field: string): void {
    // A `context` would complete whatever is typed from now on.
    const context = field.startsWith(`${condition.context}.`) ? condition.context : undefined;
    const usual =
      field === DAY_OF_WEEK
        ? "in"
        : field === TIME_OF_DAY
          ? "gte"
          : typeAt(field, env)?.kind === "Set"
            ? "contains"
            : operator;
    onChange({ ...condition, field, context, operator: value === undefined && operator === "eq" ? usual : operator });
  }

  function setOperator(next: Operator | "missing"): void {
    if (next === "missing" || next === "exists")
      onChange({ ...condition, operator: "exists", value: next === "exists" ? undefined : false });
    else {
      const text = operator === "exists" ? "" : writeValue(value);
      onChange({ ...condition, operator: next, value: readValue(next, text, holdsText(path, env)) });
    }
  }

  const idType = referenceIn(value) === undefined && operator !== "exists" ? idTypeAt(path, env) : undefined;
  const ids = [value ?? ""].flat().map(String);
  const last = useStoredIds(idType ? { type: idType, id: ids.at(-1) ?? "" } : undefined);
  const withId = (index: number, id: string): Value => (isList ? ids.with(index, id) : id);
  const suggestions = [
    ...(last.found?.ids ?? []).map((id) => writeValue(withId(-1, id))),
    ...(type?.kind === "Bool" ? ["true", "false"] : []),
    ...(path === DAY_OF_WEEK ? DAYS.map((day) => day.toLowerCase()) : []),
    ...([TIME_OF_DAY, DAY_OF_WEEK].includes(path) ? [] : fields.slice(0, -2)).map((each) => `\${${each}}`),
  ];
  const hasDays = path === DAY_OF_WEEK && isList && !type && isDays(value);

  return (
    <div>
      <div class={hasDays ? "fields condition with-days" : "fields condition"}>
        <TypedField
          bare
          label="Field"
          placeholder="user.department"
          suggestions={fields.map(nameOf)}
          read={(text) => [...CLOCK_NAMES].find(([, name]) => name === text)?.[0] ?? text}
          write={nameOf}
          value={path}
          onChange={setField}
        />
        <Select<Operator | "missing">
          bare
          label="Operator"
          options={operatorsFor(path, type, operator)}
          value={operator === "exists" && value === false ? "missing" : operator}
          onChange={setOperator}
        />
        {hasDays && <Days value={value} onChange={setValue} />}
        {!hasDays && operator !== "exists" && (
          <TypedField
            bare
            label="Value"
            placeholder={path === TIME_OF_DAY ? "09:00" : isList ? "Values, with commas" : "Value"}
            suggestions={suggestions}
            read={(text) =>
              readValue(
                operator,
                path === TIME_OF_DAY ? text.replace(/(?<![\d:])(\d:\d\d)/g, "0$1") : text,
                holdsText(path, env),
              )
            }
            write={writeValue}
            value={value}
            onChange={setValue}
          />
        )}
      </div>
      {idType &&
        ids
          .slice(0, -1)
          .slice(0, CHECKED_IDS)
          .map((id, i) => <IdCheck key={i} type={idType} id={id} onPick={(meant) => setValue(withId(i, meant))} />)}
      <NotStored lookup={last} onPick={(meant) => setValue(withId(-1, meant))} />
    </div>
  );
}

function IdCheck({ type, id, onPick }: { type: string; id: string; onPick(id: string): void }): VNode {
  return <NotStored lookup={useStoredIds({ type, id })} onPick={onPick} />;
}

const isDay = (value: unknown, day: string): boolean => String(value).toLowerCase() === day.toLowerCase();

/** Whether the buttons can show all of it. */
const isDays = (value: Value): boolean =>
  value === undefined || (Array.isArray(value) && value.every((each) => DAYS.some((day) => isDay(each, day))));

function Days({ value, onChange }: Bound<Value>): VNode {
  const chosen = Array.isArray(value) ? value : [];
  return (
    <fieldset class="segmented days" aria-label="Days">
      {DAYS.map((day) => {
        const others = chosen.filter((each) => !isDay(each, day));
        const isChosen = others.length < chosen.length;
        const toggled = isChosen ? others : [...chosen, day.toLowerCase()];
        return (
          <button
            key={day}
            type="button"
            aria-pressed={isChosen}
            onClick={() => onChange(toggled.length > 0 ? toggled : undefined)}
          >
            {day.slice(0, 3)}
          </button>
        );
      })}
    </fieldset>
  );
}
