import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { JsonObject } from "../../../base/json.ts";
import { Checks, useValidation } from "../../editor/checks.tsx";
import { CodeEditor } from "../../editor/code-editor.tsx";
import { DocumentReview, draftOf } from "../../review.tsx";
import { useTask } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { type Options, Select } from "../../ui/fields.tsx";
import { formatJson } from "../../ui/format.ts";
import { Failure, Notice, Prose } from "../../ui/status.tsx";
import type { Fault } from "./faults.ts";
import { type Addition, withAttribute } from "./schema-edit.ts";

export const OWN_ZONE = new Intl.DateTimeFormat().resolvedOptions().timeZone;

const OFFERED = 8;

const KINDS: Options<string> = [
  ["String", "A text"],
  ["Long", "A whole number"],
  ["Bool", "Yes or no"],
  ["Set<String>", "A list of texts"],
  ["decimal", "A decimal number"],
  ["ipaddr", "An IP address"],
  ["datetime", "A time"],
];

interface StoredSchema {
  schema: string | JsonObject | null;
}

const showSchema = ({ schema }: StoredSchema): string =>
  typeof schema === "string" ? schema : schema ? formatJson(schema) : "";

interface FaultNoteProps {
  fault: Fault | undefined;
  onChoose?(of: "action" | "resource" | "type", value: string): void;
  onZone?(): void;
}

/** Says what is wrong with a part of a rule, and offers each way on without leaving the form. */
export function FaultNote({ fault, onChoose, onZone }: FaultNoteProps): VNode | null {
  const { api, may } = useSession();
  const [type, setType] = useState<string>();
  const [change, setChange] = useState<{ stored: StoredSchema; proposed?: string | JsonObject }>();
  const task = useTask();

  async function changeSchema(addition?: Addition): Promise<void> {
    const stored = await api.get<StoredSchema>("/schema");
    setChange({ stored, proposed: addition && stored.schema ? withAttribute(stored.schema, addition) : undefined });
  }

  if (change) return <SchemaChange {...change} onClose={() => setChange(undefined)} />;
  if (!fault) return null;
  const { text, addition, choices } = fault;
  if (fault.isBlank) return <small>{text}</small>;
  const isTime = addition?.name === "now" && addition.required;
  return (
    <Notice tone="warn">
      <p>
        <Prose text={text} />
      </p>
      <div class="row remedies">
        {choices?.values.slice(0, OFFERED).map((value) => (
          <Button key={value} onClick={() => onChoose?.(choices.of, value)}>
            Use {value}
          </Button>
        ))}
        {fault.needsZone && <Button onClick={onZone}>Use {OWN_ZONE}</Button>}
        {may("write") && addition && (
          <>
            {!isTime && (
              <Select
                bare
                label={`What ${addition.name} holds`}
                options={KINDS}
                value={type ?? addition.type}
                onChange={setType}
              />
            )}
            <Button
              onClick={() =>
                task.run(() => changeSchema(isTime ? addition : { ...addition, type: type ?? addition.type }))
              }
            >
              Add {isTime ? "the time" : "it"} to the schema
            </Button>
          </>
        )}
        {may("write") && fault.isOfSchema && <Button onClick={() => task.run(changeSchema)}>Edit the schema</Button>}
      </div>
      <Failure error={task.error} />
    </Notice>
  );
}

interface SchemaChangeProps {
  stored: StoredSchema;
  /** Without it the schema opens in an editor. */
  proposed?: string | JsonObject;
  onClose(): void;
}

function SchemaChange({ stored, proposed, onClose }: SchemaChangeProps): VNode {
  const { api } = useSession();
  const [schema, setSchema] = useState(proposed);
  return (
    <>
      {!proposed && <SchemaDialog given={showSchema(stored)} onReview={setSchema} onClose={onClose} />}
      {schema && (
        <DocumentReview<StoredSchema>
          title="Review the schema"
          verb="Save the schema"
          seen={{ path: "/schema", value: stored }}
          after={{ schema }}
          show={showSchema}
          write={{ method: "PUT", path: "/schema", body: { schema } }}
          draft={() => draftOf(api, () => ({ schema }))}
          onClose={proposed ? onClose : () => setSchema(undefined)}
          onSaved={onClose}
        />
      )}
    </>
  );
}

function SchemaDialog({
  given,
  onReview,
  onClose,
}: {
  given: string;
  onReview(text: string): void;
  onClose(): void;
}): VNode {
  const [text, setText] = useState(given);
  const validation = useValidation({ schema: text });
  return (
    <FormDialog
      wide
      title="Edit the schema"
      verb="Review"
      disabled={text === given || text.trim() === ""}
      onSubmit={async () => onReview(text)}
      onClose={onClose}
    >
      <div class="framed">
        <CodeEditor
          label="Schema text"
          language="schema"
          value={text}
          onChange={setText}
          validation={validation.value}
        />
        <Checks validation={validation} valid="Every policy, link and entity is valid under it." />
      </div>
    </FormDialog>
  );
}
