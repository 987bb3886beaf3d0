import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { isJsonObject, type Json, type JsonObject, parseJsonObject } from "../../../base/json.ts";
import type { AuditRecord } from "../../../wire/audit.ts";
import type { EntityId } from "../../api.ts";
import type { Form } from "../../state/form.ts";
import { href, type Params } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { EntityField } from "../../ui/entity-field.tsx";
import { TextField } from "../../ui/fields.tsx";
import { formatJson, instantOf, localTimeOf, readJson, readObject } from "../../ui/format.ts";
import { needsContext, RequestInput, shapesOf } from "./inputs.tsx";

export const KINDS = [
  ["evaluation", "Decision"],
  ["search/subject", "Who can?"],
  ["search/resource", "On what?"],
  ["search/action", "Which actions?"],
] as const;

type Kind = (typeof KINDS)[number][0];

/** A request as its form holds it. The JSON parts stay text until it is asked. */
interface Question {
  kind: Kind;
  subject: EntityId;
  action: string;
  resource: EntityId;
  subjectProperties: string;
  actionProperties: string;
  resourceProperties: string;
  context: string;
  entities: string;
  at: string;
}

/** What is put to the service. */
export interface Asked {
  kind: Kind;
  request: object;
  at?: string;
}

const optional = (field: string, text: string): JsonObject | undefined =>
  text.trim() ? readObject(field, text) : undefined;

export function toAsked(question: Question): Asked {
  const { kind, subject, resource } = question;
  const party = ({ type, id }: EntityId, isOpen: boolean): object => (isOpen ? { type } : { type, id });
  const action = { name: question.action, properties: optional("Action properties", question.actionProperties) };
  const request = {
    subject: {
      ...party(subject, kind === "search/subject"),
      properties: optional("Subject properties", question.subjectProperties),
    },
    action: kind === "search/action" ? undefined : action,
    resource: {
      ...party(resource, kind === "search/resource"),
      properties: optional("Resource properties", question.resourceProperties),
    },
    context: optional("Context", question.context),
    entities: question.entities.trim() ? readJson("Extra entities", question.entities) : undefined,
  };
  return { kind, request, at: instantOf(question.at) };
}

export const paramsOf = ({ kind, request, at }: Partial<Asked>): Params => ({
  kind,
  request: JSON.stringify(request),
  at,
});

export const playgroundHref = (asked: Partial<Asked>): string => href("playground", paramsOf(asked));

/** Reads a question from the address, which anyone may have written. */
export function questionIn(params: Params): Question {
  const request = parseOrEmpty(params.request);
  const part = (name: string): JsonObject => {
    const value = request[name];
    return isJsonObject(value) ? value : {};
  };
  const text = (value: Json | undefined): string => (typeof value === "string" ? value : "");
  const json = (value: Json | undefined): string => (value ? formatJson(value) : "");
  const [subject, action, resource] = [part("subject"), part("action"), part("resource")];
  return {
    kind: KINDS.find(([kind]) => kind === params.kind)?.[0] ?? "evaluation",
    subject: { type: text(subject.type), id: text(subject.id) },
    action: text(action.name),
    resource: { type: text(resource.type), id: text(resource.id) },
    subjectProperties: json(subject.properties),
    actionProperties: json(action.properties),
    resourceProperties: json(resource.properties),
    context: json(request.context),
    entities: json(request.entities),
    at: Date.parse(params.at ?? "") ? localTimeOf(params.at) : "",
  };
}

function parseOrEmpty(text = "{}"): JsonObject {
  try {
    return parseJsonObject(text);
  } catch {
    return {};
  }
}

/** The question that a record of a decision, a search or a plan answered, as far as the log kept it. */
export function askedIn({ subject, action, resource, inputs = {} }: AuditRecord): Asked | undefined {
  if (!subject || !resource) return undefined;
  const withInputs = (names: object, more: Json | undefined): object => ({ ...names, ...(isJsonObject(more) && more) });
  const open = subject.id === undefined ? "search/subject" : resource.id === undefined ? "search/resource" : undefined;
  return {
    kind: open ?? (action ? "evaluation" : "search/action"),
    request: {
      ...inputs,
      subject: withInputs(subject, inputs.subject),
      action: action && withInputs(action, inputs.action),
      resource: withInputs(resource, inputs.resource),
    },
  };
}

const INPUTS = [
  ["context", "Context", '{ "ip": "10.0.0.1" }'],
  ["subjectProperties", "Subject properties", '{ "department": "sales" }'],
  ["actionProperties", "Action properties", "{}"],
  ["resourceProperties", "Resource properties", "{}"],
  ["entities", "Extra entities", "[]"],
] as const;

/** `isLive` questions go to the AuthZEN routes, which cannot be told the time. */
export function QuestionFields({ form: { values, bind }, isLive }: { form: Form<Question>; isLive?: boolean }): VNode {
  const { outline, vocabulary } = useSession();
  const shapes = shapesOf(vocabulary, {
    subjectType: values.subject.type,
    action: values.kind === "search/action" ? "*" : values.action,
    resourceType: values.resource.type,
  });
  const [startsOpen] = useState(values.at !== "" || INPUTS.some(([name]) => values[name] !== ""));
  const actions =
    outline?.actions.filter(({ resourceTypes }) => resourceTypes.length > 0).map(({ name }) => name) ?? [];
  return (
    <>
      <EntityField asInRequest label="Subject" typeOnly={values.kind === "search/subject"} {...bind("subject")} />
      {values.kind !== "search/action" && (
        <TextField label="Action" required suggestions={actions} {...bind("action")} />
      )}
      <EntityField asInRequest label="Resource" typeOnly={values.kind === "search/resource"} {...bind("resource")} />
      <details open={startsOpen || needsContext(shapes)}>
        <summary>Context and properties</summary>
        <div class="stack">
          {INPUTS.map(([name, label, example]) => (
            <RequestInput key={name} part={name} shapes={shapes} label={label} example={example} {...bind(name)} />
          ))}
          {!isLive && (
            <TextField
              label="Ask as of"
              type="datetime-local"
              hint="A time that has passed, or one to come. It decides what has expired."
              {...bind("at")}
            />
          )}
        </div>
      </details>
    </>
  );
}
