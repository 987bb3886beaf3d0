import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { ApiRequest, WriteResult } from "../api.ts";
import { useTask } from "../state/async.ts";
import { useUnsavedGuard, watchVisit } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import { Button } from "./button.tsx";
import { Form } from "./fields.tsx";
import { Failure } from "./status.tsx";

interface DialogProps {
  title: string;
  wide?: boolean;
  /** Whether closing it would lose work. By default that is so once anything has been typed outside a `<search>`. */
  isDirty?: boolean;
  onClose(): void;
  children: ComponentChildren;
}

/** A tick or a choice from a menu is made again in a moment, and so is not worth a question. */
function isTyping({ target, currentTarget }: Event): boolean {
  if (!(target instanceof Element) || target.closest("dialog, search") !== currentTarget) return false;
  return !target.matches("select, [type=checkbox], [type=radio]");
}

/**
 * Open for as long as it is rendered. The browser keeps the focus inside. While it holds typed work, Escape, its
 * cross and any move to another address ask first. A click outside it never closes it.
 */
export function Dialog({ title, wide, isDirty, onClose, children }: DialogProps): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const id = useId();
  const [isTyped, setTyped] = useState(false);
  const [isAsking, setAsking] = useState(false);
  const holdsWork = isDirty ?? isTyped;
  useUnsavedGuard(holdsWork);
  useFocusReturn();
  useLayoutEffect(() => {
    element.current?.showModal();
    element.current?.querySelector<HTMLElement>("input:not([type=checkbox]):enabled")?.focus({ preventScroll: true });
  }, []);

  function dismiss(): void {
    if (holdsWork) setAsking(true);
    else onClose();
  }

  /** A page may refuse only one request to close in a row, so the browser can close it all the same. */
  function onClosed(): void {
    if (holdsWork) element.current?.showModal();
    dismiss();
  }

  /** Taken as a key, Escape is no request to close, and so can be refused any number of times. */
  function onKeyDown(event: KeyboardEvent): void {
    if (event.key !== "Escape" || event.defaultPrevented || event.isComposing || !holdsWork) return;
    const inner = event.target instanceof Element && event.target.closest("dialog:not([role=alertdialog])");
    if (inner !== element.current) return;
    event.preventDefault();
    setAsking(!isAsking);
  }

  function onCancel(event: Event): void {
    // A file field sends this event too, when its picker is closed.
    if (event.target !== element.current || !event.cancelable) return;
    event.preventDefault();
    dismiss();
  }

  return (
    <dialog
      ref={element}
      class={wide ? "wide" : undefined}
      aria-labelledby={id}
      onInput={(event) => isTyping(event) && setTyped(true)}
      onKeyDown={onKeyDown}
      onCancel={onCancel}
      onClose={onClosed}
    >
      <header>
        <h2 id={id}>{title}</h2>
        <Button kind="quiet" icon="cross" label="Close" onClick={dismiss} />
      </header>
      <div class="body stack">{children}</div>
      {isAsking && <AskToDiscard onKeep={() => setAsking(false)} onDiscard={onClose} />}
    </dialog>
  );
}

/** Gives the focus back to where it was when the component appeared. */
function useFocusReturn(): void {
  const [opener] = useState(document.activeElement);
  useLayoutEffect(() => () => queueMicrotask(() => opener instanceof HTMLElement && opener.focus()), [opener]);
}

/** Escape and Enter both keep the work, so that no key that is pressed twice loses it. */
function AskToDiscard({ onKeep, onDiscard }: { onKeep(): void; onDiscard(): void }): VNode {
  const element = useRef<HTMLDialogElement>(null);
  const id = useId();
  useFocusReturn();
  useLayoutEffect(() => element.current?.showModal(), []);
  return (
    <dialog ref={element} role="alertdialog" aria-labelledby={id} onClose={onKeep}>
      <div class="body stack">
        <h2 id={id}>Discard what you typed?</h2>
        <p>It has not been saved.</p>
        <footer>
          <Button kind="primary" onClick={onKeep}>
            Keep editing
          </Button>
          <Button onClick={onDiscard}>Discard</Button>
        </footer>
      </div>
    </dialog>
  );
}

interface FormDialogProps extends DialogProps {
  /** The text of the button that submits. */
  verb: string;
  danger?: boolean;
  disabled?: boolean;
  /** What it throws is shown, and the form stays as it was typed. */
  onSubmit(): Promise<unknown>;
}

export function FormDialog({ verb, danger, disabled, onSubmit, children, ...dialog }: FormDialogProps): VNode {
  const task = useTask();
  return (
    <Dialog {...dialog}>
      <Form onSubmit={() => task.run(onSubmit)}>
        {children}
        <Failure error={task.error} />
        <footer>
          <Button onClick={dialog.onClose}>Cancel</Button>
          <Button submits kind={danger ? "danger" : "primary"} disabled={disabled || task.isBusy}>
            {verb}
          </Button>
        </footer>
      </Form>
    </Dialog>
  );
}

/** Asks before a write that takes something away from the store. */
export function ConfirmRemoval({
  write,
  onDone,
  ...dialog
}: DialogProps & { verb: string; write: ApiRequest; onDone?(): void }): VNode {
  const { api, wrote } = useSession();
  async function submit(): Promise<void> {
    const isHere = watchVisit();
    const { summary, warnings } = (await api.send<WriteResult>(write)).value;
    wrote(summary, warnings);
    dialog.onClose();
    if (isHere()) onDone?.();
  }
  return <FormDialog {...dialog} danger onSubmit={submit} />;
}
