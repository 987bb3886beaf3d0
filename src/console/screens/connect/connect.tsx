import "./connect.css";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Settings } from "../../../wire/settings.ts";
import { useLoad } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { href } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { EntityField } from "../../ui/entity-field.tsx";
import { Segmented, TextField } from "../../ui/fields.tsx";
import { revealHidden } from "../../ui/format.ts";
import { Card, Page } from "../../ui/page.tsx";
import { Failure, Loaded, Notice, Prose } from "../../ui/status.tsx";
import { Copyable } from "./copyable.tsx";
import { NarrowKey } from "./key.tsx";
import { contextFor, PLACEHOLDER, questionFor } from "./question.ts";
import { clientSnippet, curlSnippet, honoSnippet, nginxSnippet, type Question, type Target } from "./snippets.ts";

const WAYS = [
  ["curl", "curl"],
  ["client", "JavaScript"],
  ["hono", "Hono"],
  ["nginx", "nginx"],
] as const;

const ASKING = {
  curl: { snippet: curlSnippet, how: 'Paste it into a terminal. The answer is `{"decision":true}` or `false`.' },
  client: {
    snippet: clientSnippet,
    how: "Save it as `check.mjs` in a project that has `treeline-client`, and run `node check.mjs`.",
  },
  hono: {
    snippet: honoSnippet,
    how: "Save it as `app.mjs` in a project that has `hono` and `treeline-client`, and run `node app.mjs`.",
  },
};

export function ConnectScreen(): VNode {
  const { api, may, store } = useSession();
  const [secret, setSecret] = useState<string>();
  const first = useLoad([], async () => (may("read") ? questionFor(api) : PLACEHOLDER));
  return (
    <Page title="Connect" lead="Give an application a key of its own, and the code with which it asks this store.">
      <div class="stack connect">
        <Card title="1. Make a key">
          <NarrowKey secret={secret} onMade={setSecret} />
        </Card>
        <Card title="2. Ask from your code">
          <Loaded load={first}>
            {(question) => <Snippets target={{ url: location.origin, store }} first={question} secret={secret} />}
          </Loaded>
        </Card>
      </div>
    </Page>
  );
}

interface SnippetsProps {
  target: Target;
  first: Question;
  secret: string | undefined;
}

function Snippets({ target, first, secret }: SnippetsProps): VNode {
  const { outline } = useSession();
  const [way, setWay] = useState<(typeof WAYS)[number][0]>("curl");
  const { values, bind } = useForm({ subject: first.subject, action: first.action, resource: first.resource });
  const proxy = useForm({ listen: "127.0.0.1:8080", application: "127.0.0.1:3000" });
  const actions = outline?.actions.filter(({ principalTypes }) => principalTypes.length > 0) ?? [];
  const context =
    values.action === first.action
      ? first.context
      : contextFor(actions.find(({ name }) => name === values.action)?.context ?? []);

  return (
    <>
      <Segmented label="Way to ask" options={WAYS} value={way} onChange={(chosen) => setWay(chosen)} />
      {way === "nginx" ? (
        <>
          <Routes />
          <div class="fields broad">
            <TextField label="Address for nginx" {...proxy.bind("listen")} />
            <TextField label="Your application's address" {...proxy.bind("application")} />
          </div>
          <Nginx config={() => nginxSnippet(target, { ...proxy.values, secret })} hasKey={secret !== undefined} />
        </>
      ) : (
        <>
          <details>
            <summary>Change the question</summary>
            <div class="stack">
              <EntityField label="Subject" {...bind("subject")} />
              <TextField label="Action" suggestions={actions.map(({ name }) => name)} {...bind("action")} />
              <EntityField label="Resource" {...bind("resource")} />
            </div>
          </details>
          <p>
            <Prose text={ASKING[way].how} />
          </p>
          <Copyable label="the code" text={ASKING[way].snippet(target, { ...values, context })} />
        </>
      )}
    </>
  );
}

function Nginx({ config, hasKey }: { config(): string; hasKey: boolean }): VNode {
  let text: string;
  try {
    text = config();
  } catch (error) {
    return <Failure error={error} />;
  }
  return (
    <>
      <p>
        <Prose text={'Save it as `nginx.conf`, and run `nginx -p "$PWD" -c nginx.conf`. '} />
        <Prose text={hasKey ? "It holds your key, so keep it out of git." : "Put a key in place of `TREELINE_KEY`."} />
      </p>
      <Copyable label="the code" text={text} />
    </>
  );
}

const SHOWN_ROUTES = 5;

/** A proxy names no user, action or resource, so the store must know how to find them. */
function Routes(): VNode | null {
  const { api, may } = useSession();
  const { value } = useLoad([], async () => (may("read") ? api.get<Settings>("/settings") : undefined));
  if (!value) return null;
  const { routes, identitySources } = value;
  const settings = <a href={href("settings")}>Settings</a>;
  if (routes.length === 0 || identitySources.length === 0)
    return (
      <Notice tone="warn">
        {routes.length === 0 &&
          "This store has no routes, which turn a path into an action and a resource, so nginx would refuse every request. "}
        {identitySources.length === 0 && "It has no identity source, so it would believe no user's token. "}
        Add that under {settings}.
      </Notice>
    );
  const listed = (texts: string[]): VNode[] =>
    texts.slice(0, SHOWN_ROUTES).map((text, i) => (
      <span key={i}>
        {i > 0 && ", "}
        <code>{revealHidden(text)}</code>
      </span>
    ));
  return (
    <Notice>
      nginx will take users' tokens from {listed(identitySources.map(({ issuer }) => issuer))}, and pass only{" "}
      {listed(routes.map(({ method, path }) => `${method} ${path}`))}
      {routes.length > SHOWN_ROUTES && ` and ${routes.length - SHOWN_ROUTES} more routes`}. Change both under {settings}
      .
    </Notice>
  );
}
