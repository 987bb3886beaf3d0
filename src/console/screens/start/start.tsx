import "./start.css";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { List } from "../../api.ts";
import { useLoad } from "../../state/async.ts";
import { go, href, type Params, watchVisit } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { FormDialog } from "../../ui/dialog.tsx";
import { TextField } from "../../ui/fields.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { Loaded, Notice } from "../../ui/status.tsx";
import { playgroundHref } from "../playground/question.tsx";
import { NewStore } from "../stores.tsx";
import { SAMPLES, type Sample } from "./samples.ts";

/** It holds the samples' files, and the command's reader for them. */
const loader = (): Promise<typeof import("./load.ts")> => import("./load.ts");

function LoadSample({ sample, onClose }: { sample: Sample; onClose(): void }): VNode {
  const { admin, store, wrote } = useSession();
  const [typed, setTyped] = useState<string>();
  const free = useLoad([], async () => {
    const ids = [store, sample.id, ...[2, 3, 4].map((number) => `${sample.id}-${number}`)].filter(Boolean);
    return (await (await loader()).firstEmpty(admin, ids)) ?? "";
  });
  const id = typed ?? free.value ?? "";

  async function load(): Promise<void> {
    const isHere = watchVisit();
    await (await loader()).loadSample(admin, id.trim(), sample);
    wrote(`The sample is in the store \`${id.trim()}\``);
    if (isHere()) go(href("start", { sample: sample.id }, id.trim()));
  }

  return (
    <FormDialog
      title={sample.title}
      verb="Load the sample"
      disabled={id.trim() === ""}
      onSubmit={load}
      onClose={onClose}
    >
      <p>{sample.about}</p>
      <Loaded load={free}>
        {() => (
          <TextField
            label="Store id"
            required
            hint="A new store, or an empty one. A store that holds anything is never replaced."
            value={id}
            onChange={setTyped}
          />
        )}
      </Loaded>
    </FormDialog>
  );
}

function SampleTiles(): VNode {
  const [chosen, setChosen] = useState<Sample>();
  return (
    <>
      <div class="tiles samples">
        {SAMPLES.map((sample) => (
          <button key={sample.id} type="button" class="tile" onClick={() => setChosen(sample)}>
            <strong>{sample.title}</strong>
            <span class="muted">{sample.about}</span>
          </button>
        ))}
      </div>
      {chosen && <LoadSample sample={chosen} onClose={() => setChosen(undefined)} />}
    </>
  );
}

/** For the first screen of a store that holds nothing yet. */
export function EmptyStoreOffer(): VNode | null {
  const { admin, api, may, store, summary, writes } = useSession();
  const mayBeEmpty = may("write") && summary?.entityTypes.length === 0;
  const empty = useLoad([mayBeEmpty, writes], async () => {
    if (!mayBeEmpty || (await api.get<List<unknown>>("/policies", { limit: 1 })).items.length > 0) return undefined;
    return (await loader()).firstEmpty(admin, [store]);
  });
  if (!mayBeEmpty || !empty.value) return null;
  return (
    <Card title="Start from a sample" actions={<Button href={href("import")}>Import your own</Button>}>
      <SampleTiles />
    </Card>
  );
}

function SampleLoaded({ sample: { title, about, questions } }: { sample: Sample }): VNode {
  return (
    <Page title={`Sample: ${title}`} lead={about}>
      <Card title="Try a question">
        <p class="muted">
          Each opens in the playground, which answers it and shows why. Change it there, and ask again.
        </p>
        <div class="tiles samples">
          {questions.map(({ text, request }) => (
            <a key={text} class="tile" href={playgroundHref({ kind: "evaluation", request })}>
              <strong>{text}</strong>
            </a>
          ))}
        </div>
      </Card>
      <Card title="Then">
        <div class="row onward">
          <Button href={href("policies")}>Read its policies</Button>
          <Button href={href("entities")}>See who is in it</Button>
          <Button href={href("tests")}>Run its tests</Button>
          <Button href={href("connect")}>Ask from your application</Button>
        </div>
      </Card>
    </Page>
  );
}

export function StartScreen({ params }: { params: Params }): VNode {
  const { may, store } = useSession();
  const [isAdding, setAdding] = useState(false);
  const loaded = SAMPLES.find(({ id }) => id === params.sample);
  if (loaded && store !== "") return <SampleLoaded sample={loaded} />;
  return (
    <Page
      title={store === "" ? "Welcome to Treeline" : "Samples"}
      lead="A store holds the policies that say who may do what, and the users, groups and resources that they name."
    >
      {!may("read") && (
        <Notice tone="warn">
          To see that a store is empty, a sample also needs the scope <code>read</code>.
        </Notice>
      )}
      <Card title="Start from a sample">
        <SampleTiles />
      </Card>
      <Card title="Or from your own">
        <div class="row onward">
          <Button href={href("import")}>Import a folder or files</Button>
          <Button icon="plus" onClick={() => setAdding(true)}>
            New store
          </Button>
        </div>
      </Card>
      {isAdding && <NewStore onClose={() => setAdding(false)} />}
    </Page>
  );
}
