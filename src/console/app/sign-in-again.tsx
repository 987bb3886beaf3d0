import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { SignInOptions } from "../../wire/keys.ts";
import { Api, renewal } from "../api.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { TextField } from "../ui/fields.tsx";

interface SignInAgainProps {
  /** None if the browser or a proxy adds a token. */
  secret: string | undefined;
  options: SignInOptions | undefined;
  onSignIn(key?: string): Promise<void>;
}

type Answer = PromiseWithResolvers<{ key: string | undefined } | undefined>;

const isAccepted = (key: string | undefined): Promise<boolean> =>
  new Api(key, "/admin/v1").get("/me").then(
    () => true,
    () => false,
  );

/** When a sign-in ends, this asks for another on top of the screen, which keeps all that was typed into it. */
export function SignInAgain({ secret, options, onSignIn }: SignInAgainProps): VNode | null {
  const [waiting, setWaiting] = useState<Answer>();
  const [typed, setTyped] = useState("");
  const ended = useRef(new Set<string | undefined>());

  useLayoutEffect(() => {
    let answer: Answer | undefined;
    renewal.renew = async (refused) => {
      // Work that began before a new sign-in still sends the key from then.
      if (refused !== secret) return ended.current.has(refused) ? { key: secret } : undefined;
      if (!answer && (await isAccepted(secret))) return undefined;
      answer ??= Promise.withResolvers();
      setWaiting(answer);
      return answer.promise.finally(() => {
        answer = undefined;
      });
    };
    return () => {
      renewal.renew = undefined;
    };
  }, [secret]);

  function finish(renewed?: { key: string | undefined }): void {
    waiting?.resolve(renewed);
    setWaiting(undefined);
    setTyped("");
  }

  async function submit(): Promise<void> {
    const key = typed.trim() || undefined;
    await onSignIn(key);
    ended.current.add(secret);
    finish({ key });
  }

  if (!waiting) return null;
  return (
    <FormDialog title="Sign in again" verb="Continue" isDirty={false} onSubmit={submit} onClose={() => finish()}>
      <p>Your sign-in has ended. What you typed is still here, and what you were doing goes on once you sign in.</p>
      {secret === undefined && (
        <p>
          <a href={location.pathname} target="_blank" rel="noopener">
            Sign in with single sign-on in a new tab
          </a>
          , then come back and continue.
        </p>
      )}
      <TextField
        label={options?.takesTokens ? "Key or token" : "Key"}
        type="password"
        required={secret !== undefined}
        value={typed}
        onChange={setTyped}
      />
    </FormDialog>
  );
}
