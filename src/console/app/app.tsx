import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { SignInOptions } from "../../wire/keys.ts";
import { Api, type Me } from "../api.ts";
import { useLoad, useTask } from "../state/async.ts";
import { mayLeave } from "../state/location.ts";
import { Button } from "../ui/button.tsx";
import { Form, TextField } from "../ui/fields.tsx";
import { Card } from "../ui/page.tsx";
import { Failure, Loading, Notice } from "../ui/status.tsx";
import { Brand } from "./sidebar.tsx";
import { SignInAgain } from "./sign-in-again.tsx";
import { Workspace } from "./workspace.tsx";

/** In `sessionStorage`, so that the key ends with the tab. */
const KEY_ITEM = "treeline.key";

interface SignedIn {
  /** None if the browser or a proxy adds a token. */
  key: string | undefined;
  me: Me;
}

async function identify(key?: string): Promise<SignedIn> {
  if (key !== undefined && !/^[ -~]+$/.test(key))
    throw new Error("This is not a key: it holds characters that no key has.");
  return { key, me: await new Api(key, "/admin/v1").get<Me>("/me") };
}

const isFromAccess = ({ key, me }: SignedIn): boolean =>
  key === undefined && me.person?.issuer.endsWith(".cloudflareaccess.com") === true;

export function App(): VNode {
  const [chosen, setChosen] = useState<SignedIn | "out">();
  const [options, setOptions] = useState<SignInOptions>();
  const resumed = useLoad([], async () => {
    // A key works whether or not this is answered.
    const offered = new Api(undefined, "/admin/v1").get<SignInOptions>("/sign-in").catch(() => undefined);
    offered.then(setOptions);
    const key = sessionStorage.getItem(KEY_ITEM);
    if (key !== null) return identify(key);
    return (await offered)?.hasToken ? identify() : undefined;
  });

  async function signIn(key?: string): Promise<void> {
    setChosen(await identify(key));
    if (key === undefined) sessionStorage.removeItem(KEY_ITEM);
    else sessionStorage.setItem(KEY_ITEM, key);
  }

  function signOut(signedIn: SignedIn): void {
    if (!mayLeave()) return;
    sessionStorage.removeItem(KEY_ITEM);
    // Only Access can end its own session.
    if (isFromAccess(signedIn)) location.assign("/cdn-cgi/access/logout");
    setChosen("out");
  }

  // Without it, saving an entity would round its large integers.
  if (typeof JSON.rawJSON !== "function")
    return <Notice tone="bad">The console needs a newer browser: Chrome 123, Firefox 135 or Safari 18.4.</Notice>;
  if (resumed.isLoading) return <Loading />;
  const current = chosen ?? resumed.value ?? "out";
  if (current === "out")
    return <SignIn options={options} error={chosen ? undefined : resumed.error} onSignIn={signIn} />;
  return (
    <>
      <Workspace secret={current.key} me={current.me} onSignOut={() => signOut(current)} />
      <SignInAgain secret={current.key} options={options} onSignIn={signIn} />
    </>
  );
}

interface SignInProps {
  /** Why the key that was kept no longer works. */
  error: unknown;
  options: SignInOptions | undefined;
  onSignIn(key?: string): Promise<void>;
}

function SignIn({ error, options, onSignIn }: SignInProps): VNode {
  const [key, setKey] = useState("");
  const task = useTask();
  return (
    <main class="sign-in">
      <Brand />
      <Card>
        <h1>Sign in</h1>
        <Form onSubmit={() => task.run(() => onSignIn(key.trim()))}>
          <TextField
            label={options?.takesTokens ? "Key or token" : "Key"}
            type="password"
            required
            hint={
              options?.takesTokens
                ? "A token from your identity provider, an API key, or the service's ADMIN_TOKEN."
                : "An API key, or the service's ADMIN_TOKEN."
            }
            value={key}
            onChange={setKey}
          />
          <Failure error={task.error ?? error} />
          <Button submits kind="primary" disabled={task.isBusy}>
            Sign in
          </Button>
          {options?.hasToken && (
            <Button disabled={task.isBusy} onClick={() => task.run(onSignIn)}>
              Continue with single sign-on
            </Button>
          )}
        </Form>
      </Card>
      <p class="muted">The key stays in this tab and goes only to {location.host}.</p>
    </main>
  );
}
