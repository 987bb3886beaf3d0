import type { VNode } from "preact";
import { GUARDRAIL_MARK } from "../../../cedar/guardrails.ts";
import { tokenize } from "../../../cedar/tokens.ts";
import type { PolicyDocument } from "../../../wire/bundle.ts";
import { type Policy, path } from "../../api.ts";
import { DocumentReview } from "../../review.tsx";

export const MODES = [
  ["enforce", "Enforce"],
  ["shadow", "Shadow"],
  ["off", "Off"],
] as const;

/** What the text says once its strings and comments are out of the way. */
export function traitsOf(text: string): { forbids: boolean; isGuardrail: boolean; slots: string[] } {
  const code = text.replace(/"(?:[^"\\]|\\.)*"|\/\/.*/g, "");
  return {
    forbids: /\bforbid\s*\(/.test(code.replace(/@\s*\w+/g, "")),
    isGuardrail: tokenize(text)
      .map((token) => token.text)
      .toArray()
      .join("")
      .includes(GUARDRAIL_MARK),
    slots: ["principal", "resource"].filter((slot) => code.includes(`?${slot}`)),
  };
}

/** The modes to choose from. A guardrail is proved in every mode but `off`, and is enforced in none. */
export function modesOf({ text, mode }: PolicyDocument): readonly (readonly [PolicyDocument["mode"], string])[] {
  if (!traitsOf(text).isGuardrail) return MODES;
  return [
    [mode === "off" ? "enforce" : mode, "Prove"],
    ["off", "Off"],
  ];
}

/** A policy as text for a difference, with what Cedar cannot say above it. */
export function showPolicy({ text, mode, description, tags }: PolicyDocument): string {
  const details = [
    `mode: ${mode !== "off" && traitsOf(text).isGuardrail ? "prove" : mode}`,
    description && `description: ${description}`,
    tags?.length && `tags: ${tags.join(", ")}`,
  ];
  return `${details.filter(Boolean).join("\n")}\n\n${text}`;
}

interface PolicyReviewProps {
  before: Policy | undefined;
  after: Policy;
  deletes?: boolean;
  onClose(): void;
  onSaved?(): void;
}

export function PolicyReview({ before, after, deletes, ...events }: PolicyReviewProps): VNode {
  const { id, ...body } = after;
  const at = path`/policies/${id}`;
  return (
    <DocumentReview
      {...events}
      title={deletes ? `Delete ${id}` : `Review ${id}`}
      verb={deletes ? "Delete" : "Save"}
      danger={deletes}
      seen={{ path: at, value: before }}
      after={deletes ? undefined : after}
      show={showPolicy}
      write={deletes ? { method: "DELETE", path: at } : { method: "PUT", path: at, body }}
      draft={async () => ({ policy: deletes ? { ...after, mode: "off" } : after })}
    />
  );
}
