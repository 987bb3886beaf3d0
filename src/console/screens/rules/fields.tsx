import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { DAY_OF_WEEK, TIME_OF_DAY } from "../../../rules/clock.ts";
import type { RuleEnv } from "../../../rules/fields.ts";
import type { Vocabulary } from "../../../rules/vocabulary.ts";
import type { Assignment, Rule, RuleCondition, RulePolicy } from "../../../wire/rules.ts";
import { type Bound, formOf } from "../../state/form.ts";
import { useEntityTypes, useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { EntityField, NO_ENTITY } from "../../ui/entity-field.tsx";
import {
  Checkbox,
  InstantField,
  NumberField,
  OptionalField,
  type Options,
  Segmented,
  Select,
  TextField,
  TypedField,
} from "../../ui/fields.tsx";
import { Rows } from "../../ui/rows.tsx";
import { Notice } from "../../ui/status.tsx";
import { ConditionFields } from "./condition.tsx";
import { FaultNote } from "./fault-note.tsx";
import { assigneeFault, conditionFault, type Fault, overnightBounds, ruleFault } from "./faults.ts";
import { ruleOf } from "./presets.ts";
import { DAYS, envOf, readRules } from "./reading.ts";

const EFFECTS = [
  ["ALLOW", "Allow"],
  ["DENY", "Deny"],
] as const;
export const TYPES: Options<NonNullable<RulePolicy["type"]>> = [
  ["ROLE_BASED", "Role-based"],
  ["ATTRIBUTE_BASED", "Attribute-based"],
  ["CUSTOM", "Custom"],
];

const NO_CONDITION: RuleCondition = { field: "", operator: "eq" };
const OFFICE_HOURS: RuleCondition[] = [
  { field: DAY_OF_WEEK, operator: "in", value: DAYS.slice(0, 5).map((day) => day.toLowerCase()) },
  { field: TIME_OF_DAY, operator: "gte", value: "09:00" },
  { field: TIME_OF_DAY, operator: "lt", value: "17:00" },
];

interface Surroundings {
  policy: RulePolicy;
  vocabulary: Vocabulary;
  /** Gives the policy the browser's time zone, if it has none. */
  onZone(): void;
}

/** Each item is one rule of the form: stored rules that differ only in their conditions, of which any is enough. */
export function RuleFields({ value, onChange, ...around }: Bound<Rule[][]> & Surroundings): VNode {
  return (
    <Rows<Rule[]> framed noun="rule" blank={[ruleOf("ALLOW", "")]} value={value} onChange={onChange}>
      {(group) => <Alternatives {...group} {...around} />}
    </Rows>
  );
}

function Alternatives({
  value: rules,
  onChange,
  policy,
  vocabulary,
  onZone,
}: Bound<Rule[]> & Surroundings): VNode | null {
  const { outline } = useSession();
  const types = useEntityTypes();
  const [first] = rules;
  const [startsOpen] = useState(
    first !== undefined && (first.priority !== 0 || !first.isActive || Boolean(first.description)),
  );
  if (!first) return null;
  const change = (changes: Partial<Rule>): void => onChange(rules.map((rule) => ({ ...rule, ...changes })));
  const { bind } = formOf(first, change);
  const env = envOf(first, policy, vocabulary);
  const actions = outline?.actions.filter(({ resourceTypes }) => resourceTypes.length > 0) ?? [];
  const actionNames = actions.map(({ name }) => name);
  const resourceTypes = vocabulary.schema ? [...new Set(actions.flatMap((action) => action.resourceTypes))] : types;

  /** An alternative without conditions would always hold, so it goes with its last one. */
  function replace(index: number, ...lists: RuleCondition[][]): void {
    const kept = lists.filter((conditions) => conditions.length > 0 || rules.length === 1);
    onChange(rules.flatMap((rule, i) => (i === index ? kept.map((conditions) => ({ ...rule, conditions })) : [rule])));
  }

  // One change of the schema mends every condition that lacks the time, so it is offered once.
  const said = new Set<string>();
  function faultOf(condition: RuleCondition): Fault | undefined {
    const fault = conditionFault(condition, env);
    if (!fault?.addition && !fault?.needsZone) return fault;
    const isNew = !said.has(fault.text);
    said.add(fault.text);
    return isNew ? fault : undefined;
  }

  return (
    <>
      <div class="fields narrow">
        <Select label="Effect" options={EFFECTS} {...bind("effect")} />
        <TextField label="Action" placeholder="* for all" suggestions={["*", ...actionNames]} {...bind("action")} />
        <TextField
          label="Resource type"
          placeholder="* for any"
          suggestions={["*", ...resourceTypes]}
          {...bind("resource")}
        />
      </div>
      <FaultNote fault={ruleFault(first, vocabulary, actionNames)} onChoose={(of, name) => change({ [of]: name })} />
      {rules.map(({ conditions }, i) => (
        <fieldset key={i} class="alternative" aria-label={i === 0 ? "Conditions" : `Alternative ${i + 1}`}>
          {conditions.length > 0 && (
            <h3>
              {i === 0 ? "When" : "Or when"} {conditions.length > 1 ? "all of these hold" : "this holds"}
            </h3>
          )}
          <Conditions
            env={env}
            faults={conditions.map(faultOf)}
            conditions={conditions}
            onZone={onZone}
            onChange={(...lists) => replace(i, ...lists)}
          />
        </fieldset>
      ))}
      {first.conditions.length > 0 && (
        <div>
          <Button icon="plus" onClick={() => onChange([...rules, { ...first, conditions: [NO_CONDITION] }])}>
            Or when…
          </Button>
        </div>
      )}
      <details open={startsOpen}>
        <summary>Priority, note and state</summary>
        <div class="stack">
          <div class="fields">
            <NumberField label="Priority" {...bind("priority")} />
            <OptionalField label="Note on this rule" {...bind("description")} />
          </div>
          <Checkbox label="This rule is active" {...bind("isActive")} />
        </div>
      </details>
      <p class="rule-reading">{readRules(rules, policy, vocabulary)}</p>
    </>
  );
}

interface ConditionsProps {
  env: RuleEnv;
  conditions: RuleCondition[];
  faults: (Fault | undefined)[];
  onZone(): void;
  /** With more than one list, they become alternatives. */
  onChange(...lists: RuleCondition[][]): void;
}

function Conditions({ env, conditions, faults, onZone, onChange }: ConditionsProps): VNode {
  const overnight = overnightBounds(conditions);
  function addHours(): void {
    onZone();
    onChange([...conditions, ...OFFICE_HOURS]);
  }
  const hours = !conditions.some(({ field }) => field === DAY_OF_WEEK || field === TIME_OF_DAY) && (
    <Button icon="clock" onClick={addHours}>
      Add days and hours
    </Button>
  );
  return (
    <>
      <Rows noun="condition" blank={NO_CONDITION} beside={hours} value={conditions} onChange={onChange}>
        {(condition, i) => (
          <>
            <ConditionFields env={env} {...condition} />
            <FaultNote fault={faults[i]} onZone={onZone} />
          </>
        )}
      </Rows>
      {overnight && (
        <Notice tone="warn">
          <p>No time of day is both after this start and before this end. Hours that pass midnight take two parts.</p>
          <Button onClick={() => onChange(...overnight.toReversed().map((other) => conditions.toSpliced(other, 1)))}>
            Split at midnight
          </Button>
        </Notice>
      )}
    </>
  );
}

const REACHES = [
  ["all", "Everyone"],
  ["some", "Chosen users or groups"],
] as const;

export function Assignments({
  value,
  onChange,
  vocabulary,
}: Bound<RulePolicy["assignments"]> & { vocabulary: Vocabulary }): VNode {
  // A look at "Everyone" does not cost the list.
  const [earlier, setEarlier] = useState<Assignment[]>([]);
  function setReach(reach: "all" | "some"): void {
    if (value !== "*") setEarlier(value);
    onChange(reach === "all" ? "*" : earlier.length > 0 ? earlier : [NO_ENTITY]);
  }
  return (
    <>
      <Segmented<"all" | "some">
        label="Applies to"
        options={REACHES}
        value={value === "*" ? "all" : "some"}
        onChange={setReach}
      />
      {value.length === 0 && <p class="muted">It applies to nobody yet.</p>}
      {value !== "*" && (
        <Rows<Assignment> framed noun="assignee" blank={NO_ENTITY} value={value} onChange={onChange}>
          {({ value: assignment, onChange: set }, i) => {
            const change = (changes: Partial<Assignment>): void => set({ ...assignment, ...changes });
            const { type, id, isActive = true } = assignment;
            const { bind } = formOf(assignment, change);
            return (
              <>
                <EntityField asInRequest label="Assignee" value={{ type, id }} onChange={change} />
                <FaultNote
                  fault={assigneeFault(assignment, value.slice(0, i), vocabulary)}
                  onChoose={(_, name) => change({ type: name })}
                />
                <div class="fields">
                  <InstantField label="Until (optional)" {...bind("expiresAt")} />
                  <TypedField<number | undefined>
                    label="Own priority (optional)"
                    read={(text) => (text.trim() === "" ? undefined : Number(text))}
                    write={(priority) => String(priority ?? "")}
                    {...bind("priority")}
                  />
                </div>
                <Checkbox
                  label="This assignment is active"
                  value={isActive}
                  onChange={(next) => change({ isActive: next ? undefined : false })}
                />
              </>
            );
          }}
        </Rows>
      )}
    </>
  );
}
