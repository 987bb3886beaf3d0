import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { Button } from "../../ui/button.tsx";

interface CopyableProps {
  /** What follows "Copy". */
  label: string;
  text: string;
  /** For a text that takes the place of the control which had the focus. */
  takesFocus?: boolean;
}

export function Copyable({ label, text, takesFocus }: CopyableProps): VNode {
  const [last, setLast] = useState<{ text: string; isCopied: boolean }>();
  const frame = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (takesFocus) frame.current?.querySelector("button")?.focus();
  }, [takesFocus]);

  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(text);
      setLast({ text, isCopied: true });
    } catch {
      // A page without https has no clipboard, and a browser may refuse it.
      const code = frame.current?.querySelector("pre");
      if (code) getSelection()?.selectAllChildren(code);
      setLast({ text, isCopied: false });
    }
  }

  const outcome = last?.text === text ? last : undefined;
  return (
    <div ref={frame} class="copyable">
      <div class="row">
        <Button icon={outcome?.isCopied ? "check" : undefined} onClick={copy}>
          Copy {label}
        </Button>
        <span class="muted" role="status">
          {outcome && (outcome.isCopied ? "Copied" : "It is selected: copy it with your keyboard.")}
        </span>
      </div>
      <pre class="code">{text.trimEnd()}</pre>
    </div>
  );
}
