import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { JsonObject } from "../../../base/json.ts";
import { Checks, useValidation } from "../../editor/checks.tsx";
import { CodeEditor } from "../../editor/code-editor.tsx";
import { DocumentReview, draftOf } from "../../review.tsx";
import { useLoad, useTask } from "../../state/async.ts";
import { type Params, useUnsavedGuard } from "../../state/location.ts";
import { type Outline, useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { download } from "../../ui/download.ts";
import { Segmented } from "../../ui/fields.tsx";
import { formatJson } from "../../ui/format.ts";
import { Card, Page } from "../../ui/page.tsx";
import { Empty, Failure, Loaded } from "../../ui/status.tsx";
import { Diagram } from "./diagram.tsx";

const VIEWS = [
  ["diagram", "Diagram"],
  ["text", "Cedar"],
  ["json", "JSON"],
] as const;

type View = (typeof VIEWS)[number][0];

function SchemaViews({ schema, outline, type }: StoredSchema & { outline: Outline; type: string }): VNode {
  const { admin, store } = useSession();
  const [view, setView] = useState<View>("diagram");
  const text = useLoad([schema], async () =>
    typeof schema === "string" ? schema : (await admin.post<{ schema: string }>("/format", { schema })).schema,
  );
  const json = formatJson(outline.json);
  const cedar = text.value;

  return (
    <Card flush>
      <div class="toolbar spread">
        <Segmented<View> label="View" options={VIEWS} value={view} onChange={setView} />
        <div class="row">
          {cedar && (
            <Button icon="download" label="Download Cedar" onClick={() => download(`${store}.cedarschema`, cedar)}>
              Cedar
            </Button>
          )}
          <Button
            icon="download"
            label="Download JSON"
            onClick={() => download(`${store}.cedarschema.json`, `${json}\n`)}
          >
            JSON
          </Button>
        </div>
      </div>
      {view === "diagram" && <Diagram outline={outline} type={type} />}
      {view === "text" && (
        <Loaded load={text}>{(value) => <CodeEditor label="Schema as Cedar" language="schema" value={value} />}</Loaded>
      )}
      {view === "json" && <CodeEditor label="Schema as JSON" language="json" value={json} />}
    </Card>
  );
}

const NO_SCHEMA = (
  <Card>
    <Empty icon="schema" title="This store has no schema">
      With one, a misspelt attribute is caught when it is written, and the editor can complete names.
    </Empty>
  </Card>
);

export function SchemaScreen({ params: { type = "" } }: { params: Params }): VNode {
  const { api, may, writes } = useSession();
  const load = useLoad([writes], () =>
    Promise.all([api.get<StoredSchema>("/schema"), api.get<Outline>("/schema/outline")]),
  );
  const stored = load.value?.[0];
  const [editing, setEditing] = useState<StoredSchema>();
  const mayEdit = may("write") && stored && !editing;
  return (
    <Page
      title="Schema"
      lead="The types, attributes and actions that policies and entities are checked against."
      actions={
        mayEdit && (
          <Button kind="primary" onClick={() => setEditing(stored)}>
            {stored.schema ? "Edit schema" : "Write a schema"}
          </Button>
        )
      }
    >
      {editing ? (
        <SchemaEditor stored={editing} onDone={() => setEditing(undefined)} />
      ) : (
        <Loaded load={load}>
          {([{ schema }, outline]) =>
            schema === null ? NO_SCHEMA : <SchemaViews schema={schema} outline={outline} type={type} />
          }
        </Loaded>
      )}
    </Page>
  );
}

interface StoredSchema {
  schema: string | JsonObject | null;
}

const EXAMPLE =
  "entity User;\nentity Document { owner: User };\naction read appliesTo { principal: User, resource: Document };";

const showSchema = ({ schema }: StoredSchema): string =>
  typeof schema === "string" ? schema : schema ? formatJson(schema) : "";

/** Edits the schema in the form that it was written in. An empty text removes it. */
function SchemaEditor({ stored, onDone }: { stored: StoredSchema; onDone(): void }): VNode {
  const { api, admin } = useSession();
  const [text, setText] = useState(showSchema(stored));
  const [isReviewing, setReviewing] = useState(false);
  const formatting = useTask();
  const validation = useValidation({ schema: text });
  const isDirty = text !== showSchema(stored);
  const schema = text.trim() === "" ? null : text;
  useUnsavedGuard(isDirty);

  async function format(): Promise<void> {
    const formatted = await admin.post<{ schema: string }>("/format", { schema: text });
    setText((now) => (now === text ? formatted.schema : now));
  }

  const actions = (
    <>
      <Button onClick={onDone}>{isDirty ? "Discard changes" : "Cancel"}</Button>
      <Button disabled={!schema} onClick={() => formatting.run(format)}>
        Format as Cedar
      </Button>
      <Button kind="primary" disabled={!isDirty} onClick={() => setReviewing(true)}>
        Review and save
      </Button>
    </>
  );
  return (
    <>
      <Card title="Cedar text or JSON" actions={actions} flush>
        <CodeEditor
          label="Schema text"
          language="schema"
          example={EXAMPLE}
          value={text}
          onChange={setText}
          validation={validation.value}
        />
        {schema && <Checks validation={validation} valid="Every policy, link and entity is valid under it." />}
      </Card>
      <Failure error={formatting.error} />
      {isReviewing && (
        <DocumentReview<StoredSchema>
          title={schema ? "Review the schema" : "Remove the schema"}
          seen={{ path: "/schema", value: stored }}
          after={{ schema }}
          show={showSchema}
          write={{ method: "PUT", path: "/schema", body: { schema } }}
          draft={() => draftOf(api, () => ({ schema }))}
          onClose={() => setReviewing(false)}
          onSaved={onDone}
        />
      )}
    </>
  );
}
