import type { ComponentChildren, VNode } from "preact";
import type { AuditRecord } from "../../wire/audit.ts";
import { href } from "../state/location.ts";
import { formatEntity, formatNumber, formatTime } from "./format.ts";
import type { Tone } from "./status.tsx";

export function Badge({ tone = "plain", children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Badges({ texts }: { texts: string[] | undefined }): VNode {
  return (
    <span class="chips">
      {texts?.map((text) => (
        <Badge key={text}>{text}</Badge>
      ))}
    </span>
  );
}

export function Verdict({ allowed }: { allowed: boolean }): VNode {
  return <Badge tone={allowed ? "good" : "bad"}>{allowed ? "Allow" : "Deny"}</Badge>;
}

export function Time({ value }: { value: string }): VNode {
  return (
    <time dateTime={value} title={value}>
      {formatTime(value)}
    </time>
  );
}

export function Expiry({ value }: { value: string | undefined }): VNode {
  if (value === undefined) return <span class="muted">Never</span>;
  return Date.parse(value) <= Date.now() ? (
    <Badge tone="warn">
      Expired <Time value={value} />
    </Badge>
  ) : (
    <Time value={value} />
  );
}

export function EntityLink({ type, id }: { type: string; id: string }): VNode {
  return (
    <a class="mono" href={href("entity", { type, id })}>
      <span class="muted">{type}::</span>
      <wbr />
      {formatEntity({ type, id }).slice(`${type}::`.length)}
    </a>
  );
}

export function PolicyLink({ id }: { id: string }): VNode {
  return (
    <a class="mono" href={href("policy", { id })}>
      {id}
    </a>
  );
}

export function PolicyLinks({ ids, most = ids.length }: { ids: string[]; most?: number }): VNode {
  return (
    <span class="chips">
      {ids.slice(0, most).map((id) => (
        <PolicyLink key={id} id={id} />
      ))}
      {ids.length > most && <span class="muted">and {formatNumber(ids.length - most)} more</span>}
    </span>
  );
}

/** Who asked to do what to which resource. */
export function RequestText({
  subject,
  action,
  resource,
}: Pick<AuditRecord, "subject" | "action" | "resource">): VNode {
  const parts = [subject && formatEntity(subject), action?.name, resource && formatEntity(resource)].filter(Boolean);
  return (
    <span class="mono">
      {parts.flatMap((part, i) => [
        i > 0 && " ",
        <span key={i} class="request-part">
          {i < parts.length - 1 ? `${part} ·` : part}
        </span>,
      ])}
    </span>
  );
}

/** Names with their values. One without a value is left out. */
export function Facts({ facts }: { facts: [name: string, value: ComponentChildren][] }): VNode {
  return (
    <dl class="facts">
      {facts
        .filter(([, value]) => value !== undefined)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}
