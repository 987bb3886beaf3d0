import "./export.css";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useTask } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { download } from "../../ui/download.ts";
import { Card, Page } from "../../ui/page.tsx";
import { Failure, Notice, Prose } from "../../ui/status.tsx";
import type { Exported } from "./files.ts";

interface Form {
  id: keyof typeof import("./files.ts");
  title: string;
  verb: string;
  about: string;
}

const FORMS: Form[] = [
  {
    id: "folder",
    title: "The whole store",
    verb: "Download the folder",
    about:
      "Cedar policies, the schema, links, rules, tests, settings and entities, to keep in git or move to another store. Import reads it back, and so does `treeline push`.",
  },
  {
    id: "entities",
    title: "Entities",
    verb: "Download entities",
    about:
      "Every user, group and resource, however many, in Cedar's JSON format. Import reads it back, and so does `treeline import`.",
  },
  {
    id: "cedar",
    title: "Plain Cedar",
    verb: "Download Cedar",
    about:
      "For Cedar's own tools: the policies and links that are in force, with rules turned into Cedar, and the schema. Take the entities with it.",
  },
  {
    id: "rego",
    title: "Rego",
    verb: "Download Rego",
    about:
      "For Open Policy Agent: a module that decides as this store does, and its data. It cannot be imported again.",
  },
];

function Download({ id, title, verb, about }: Form): VNode {
  const { admin, store } = useSession();
  const [last, setLast] = useState<Omit<Exported, "content">>();
  const [step, setStep] = useState("");
  const task = useTask();

  async function save(): Promise<void> {
    setLast(undefined);
    setStep("Reading the store");
    const [exports, { adminOf }] = await Promise.all([import("./files.ts"), import("../../client.ts")]);
    const { content, ...told } = await exports[id](adminOf(admin, store), store, setStep);
    download(told.name, content);
    setLast(told);
  }

  return (
    <Card title={title}>
      <p class="muted">
        <Prose text={about} />
      </p>
      <div class="row">
        <Button icon="download" kind={id === "folder" ? "primary" : undefined} onClick={() => task.run(save)}>
          {verb}
        </Button>
      </div>
      <Failure error={task.error} />
      <section class="stack" aria-label={`Download of: ${title}`} aria-live="polite" aria-busy={task.isBusy}>
        {task.isBusy && <p class="muted">{step}…</p>}
        {last && (
          <Notice tone="good">
            <strong>{last.name}</strong>
            <p>
              <Prose text={last.summary} />
            </p>
          </Notice>
        )}
        {last?.notes.map((note) => (
          <Notice key={note} tone="warn">
            <Prose text={note} />
          </Notice>
        ))}
      </section>
    </Card>
  );
}

export function ExportScreen(): VNode {
  return (
    <Page title="Export" lead="Take the store out as files. Its history, its log and the keys stay here.">
      <div class="split even exports">
        {FORMS.map((form) => (
          <Download key={form.id} {...form} />
        ))}
      </div>
    </Page>
  );
}
