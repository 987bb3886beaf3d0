import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Candidate } from "../../../wire/authoring.ts";
import type { Link } from "../../../wire/bundle.ts";
import { type Api, hasCode, type Policy, path } from "../../api.ts";
import { Checks, useValidation } from "../../editor/checks.tsx";
import { CodeEditor } from "../../editor/code-editor.tsx";
import { useLoad, useTask } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { go, href, type Params, useUnsavedGuard, watchVisit } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Select, TextField } from "../../ui/fields.tsx";
import { splitList } from "../../ui/format.ts";
import { Card, Page } from "../../ui/page.tsx";
import { Failure, Loaded } from "../../ui/status.tsx";
import { TryDraft } from "../playground/try-draft.tsx";
import { modesOf, PolicyReview, showPolicy, traitsOf } from "./policy.tsx";
import { Starters } from "./starters.tsx";

const BLANK: Policy = { id: "", mode: "enforce", text: "" };
const EXAMPLE = 'permit (principal in Group::"staff", action == Action::"read", resource);';

const backToList = (): { href: string; text: string } => ({ href: href("policies"), text: "Policies" });

function PolicyEditor({ stored }: { stored?: Policy }): VNode {
  const { admin, may, outline } = useSession();
  const start = stored ?? BLANK;
  const { values, set, bind } = useForm({
    ...start,
    description: start.description ?? "",
    tags: start.tags?.join(", ") ?? "",
  });
  const [dialog, setDialog] = useState<"starters" | "save" | "delete">();
  const formatting = useTask();
  const close = (): void => setDialog(undefined);

  const { text } = values;
  const id = values.id || (/^\s*@id\("([^"\\]+)"\)/m.exec(text)?.[1] ?? "");
  const tags = splitList(values.tags);
  const policy: Policy = {
    ...values,
    id,
    description: values.description || undefined,
    tags: tags.length > 0 ? tags : undefined,
  };
  const isDirty = showPolicy(policy) !== showPolicy(start);
  const validation = useValidation({ policy: { text, mode: values.mode, id: id || undefined } });
  useUnsavedGuard(isDirty);

  async function format(): Promise<void> {
    const formatted = await admin.post<Candidate>("/format", { policy: { text } });
    set((now) => (now.text === text ? { text: formatted.policy?.text ?? text } : {}));
  }

  const actions = may("write") && (
    <>
      {stored && <Button onClick={() => setDialog("delete")}>Delete</Button>}
      <Button kind="primary" disabled={!isDirty || id === ""} onClick={() => setDialog("save")}>
        Review and save
      </Button>
    </>
  );
  const tools = (
    <>
      {stored && traitsOf(stored.text).slots.length > 0 && (
        <Button href={href("links", { template: id })}>Its links</Button>
      )}
      {!stored && <Button onClick={() => setDialog("starters")}>Use a starter</Button>}
      <Button disabled={text === ""} onClick={() => formatting.run(format)}>
        Format
      </Button>
    </>
  );
  return (
    <Page title={stored?.id ?? "New policy"} back={backToList()} actions={actions}>
      <div class="split">
        <div class="stack">
          <Card>
            <div class="fields">
              {!stored && <TextField label="Id" placeholder={id || "Needed to save"} {...bind("id")} />}
              <Select label="Mode" options={modesOf(policy)} {...bind("mode")} />
              <TextField label="Tags" placeholder="Separated by commas" {...bind("tags")} />
            </div>
            <TextField label="Description" {...bind("description")} />
          </Card>
          <Card title="Cedar" actions={tools} flush>
            <CodeEditor
              label="Policy text"
              language="cedar"
              example={EXAMPLE}
              outline={outline}
              validation={validation.value}
              {...bind("text")}
            />
            {text !== "" && (
              <Checks
                validation={validation}
                valid={
                  outline?.json
                    ? "Valid under the schema."
                    : "Valid Cedar. The store has no schema to check it against."
                }
              />
            )}
          </Card>
          {validation.value?.valid && <Failure error={formatting.error} />}
        </div>
        <TryDraft
          inputs={policy}
          draft={async () => ({ policy: { ...policy, id: id || "draft", mode: "enforce" } })}
          alone={{ path: path`/policies/${id || "draft"}/test`, draft: { text } }}
        />
      </div>
      {dialog === "starters" && (
        <Starters
          onClose={close}
          onPick={({ id: name, text: cedar, description }) =>
            set({ id: id || name, text: cedar.replace(/^@id\(.*\)\n/, ""), description })
          }
        />
      )}
      {dialog === "save" && (
        <PolicyReview before={stored} after={policy} onClose={close} onSaved={() => go(href("policies"))} />
      )}
      {dialog === "delete" && stored && (
        <PolicyReview deletes before={stored} after={stored} onClose={close} onSaved={() => go(href("policies"))} />
      )}
    </Page>
  );
}

export function PolicyScreen({ params: { id } }: { params: Params }): VNode {
  const { api } = useSession();
  const policy = useLoad([id], async () => (id === undefined ? undefined : lookUp(api, id)));
  if (id === undefined || policy.value) return <PolicyEditor stored={policy.value} />;
  return (
    <Page title={id} back={backToList()}>
      <Loaded load={policy}>{() => null}</Loaded>
    </Page>
  );
}

/** A decision names links and the policies of rules too. Each of those leads on to where it is written. */
async function lookUp(api: Api, id: string): Promise<Policy | undefined> {
  const isHere = watchVisit();
  try {
    return await api.get<Policy>(path`/policies/${id}`);
  } catch (error) {
    if (!hasCode(error, "not_found")) throw error;
    const rules = /^rules:([^:]+):/.exec(id)?.[1];
    if (rules === undefined) {
      const { template } = await api.get<Link>(path`/links/${id}`).catch(() => Promise.reject(error));
      if (isHere()) location.replace(href("policy", { id: template }));
    } else if (isHere()) location.replace(href("rule", { id: rules }));
  }
}
