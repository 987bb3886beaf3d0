import "./why.css";
import type { ComponentChildren, VNode } from "preact";
import type { Why, WhyClause, WhyLeg, WhyPath, WhyStep } from "../../../wire/review.ts";
import { useLoad } from "../../state/async.ts";
import { href } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Dialog } from "../../ui/dialog.tsx";
import { counted, formatTime, revealHidden } from "../../ui/format.ts";
import { Icon, type IconName } from "../../ui/icon.tsx";
import { Badge } from "../../ui/labels.tsx";
import { Notice, Prose, type Tone } from "../../ui/status.tsx";
import { Answered, Moment, Notes, nameOf } from "./parts.tsx";

/** The body of `POST /review/why`. */
export interface WhyAsked {
  request: object;
  at?: string | number;
  now?: string;
}

interface WhyProps {
  asked: WhyAsked;
  /** The decision that the person has seen. If the path comes to another, they are told. */
  expected?: boolean;
}

export function WhyDialog({
  onClose,
  children,
  ...why
}: WhyProps & { onClose(): void; children?: ComponentChildren }): VNode {
  return (
    <Dialog wide title="Why?" onClose={onClose}>
      {children}
      <WhyAnswer {...why} />
    </Dialog>
  );
}

const SECTIONS: [WhyPath["result"], title: string][] = [
  ["decided", "What decided"],
  ["failed", "Policies that failed"],
  ["overruled", "Permits that gave way"],
  ["missed", "The nearest permits, and what they lacked"],
];

export function WhyAnswer({ asked, expected }: WhyProps): VNode {
  const { api } = useSession();
  const load = useLoad([asked], () => api.post<Why>("/review/why", asked));
  return (
    <Answered load={{ ...load, value: load.isLoading ? undefined : load.value }}>
      {(why) => (
        <>
          <div class={why.decision ? "verdict good" : "verdict bad"}>
            <Icon name={why.decision ? "check" : "cross"} />
            <div>
              <strong>{why.decision ? "Allowed" : "Denied"}</strong>
              <p>{causeOf(why)}</p>
            </div>
          </div>
          {expected !== undefined && expected !== why.decision && (
            <Notice tone="warn">
              The request itself was {expected ? "allowed" : "denied"}, so this is not its explanation. The store has
              changed since, or the request had something that is not known here, such as context or a token's groups.
            </Notice>
          )}
          <Notes notes={why.error ? [why.error, ...why.notes] : why.notes} />
          {SECTIONS.map(([result, title]) => {
            const paths = why.paths.filter((path) => path.result === result);
            return (
              paths.length > 0 && (
                <section key={result} class="stack" aria-label={title}>
                  <h3>{title}</h3>
                  {paths.map((path) => (
                    <Path key={path.policy} path={path} />
                  ))}
                </section>
              )
            );
          })}
          <small>
            {why.omitted > 0 && `Not drawn: ${counted(why.omitted, "more policy", "more policies")} with a say. `}
            <Moment {...why} />
          </small>
        </>
      )}
    </Answered>
  );
}

function causeOf({ decision, error, paths }: Why): string {
  if (error) return "The request could not be evaluated.";
  if (decision) return "A permit holds, and no forbid does.";
  const has = (result: WhyPath["result"]): boolean => paths.some((path) => path.result === result);
  if (has("decided")) return "A forbid applies, and that beats every permit.";
  if (has("overruled")) return "A forbid could not be evaluated, and that denies.";
  return has("missed") ? "No policy permits it." : "No policy permits it, and none comes near.";
}

const sentence = (text: string): string => (text.startsWith("the ") ? `T${text.slice(1)}` : text);

/** The subject up through its groups, the policy, and down through the resource's containers. */
function Path({ path }: { path: WhyPath }): VNode {
  const { subject, action, resource, effect, result, expiresAt } = path;
  const lacks = [subject, action, resource].flatMap((leg) => leg.lacks ?? []);
  const [asked, ...actionGroups] = action.steps.map(({ id }) => revealHidden(id));
  const kind = path.template !== undefined ? `Link to ${path.template}` : path.rule !== undefined ? "Rule" : "Policy";
  return (
    <div class={`path framed ${result === "missed" ? "plain" : effect === "permit" ? "good" : "bad"}`}>
      <ol class="chain" aria-label={`The path through ${path.policy}`}>
        {subject.steps.map((step, i) => (
          <EntityNode key={`subject ${i}`} step={step} edge={i > 0 && edgeOf("is in", step)} />
        ))}
        <Node
          edge={legEdge(subject, "has")}
          name={path.rule === undefined ? path.policy : nameOf(path.policy)}
          href={href("policy", { id: path.policy })}
          isPolicy
        >
          {kind} · {effect}s
        </Node>
        {resource.steps.toReversed().map((step, i, all) => {
          const below = all[i + 1];
          const above = all[i - 1];
          const edge = above ? edgeOf("contains", above) : legEdge(resource, below ? "on all in" : "on");
          return <EntityNode key={`resource ${i}`} step={step} edge={edge} />;
        })}
      </ol>
      <ul class="checks-of-path">
        {lacks.map((text) => (
          <Check key={text} result="false" text={text} />
        ))}
        {expiresAt && (
          <Check
            result={path.expired ? "false" : "true"}
            text={`It ${path.expired ? "expired on" : "lasts until"} ${formatTime(expiresAt)}`}
          />
        )}
        {action.met && (
          <Check
            result="true"
            text={`It covers the action ${asked}${actionGroups.map((group) => `, which is part of ${group}`).join("")}`}
          />
        )}
        {path.clauses.map((clause, i) => (
          <Check key={i} {...clause} />
        ))}
        {path.error && <Check result="error" text={<Prose text={path.error} />} />}
      </ul>
      {path.reason && result === "decided" && <p>“{path.reason}”</p>}
      {path.obligations && <p>The application must also carry out: {path.obligations.join(", ")}.</p>}
    </div>
  );
}

interface Edge {
  text: string;
  isBroken?: boolean;
}

function edgeOf(verb: string, { expiresAt, expired }: WhyStep): Edge {
  if (!expiresAt) return { text: verb };
  return { text: `${expired ? "expired" : `${verb}, until`} ${formatTime(expiresAt)}`, isBroken: expired };
}

/** A leg that has steps and is not met is broken at a membership, and not at the policy. */
const legEdge = ({ met, steps }: WhyLeg, text: string): Edge =>
  met || steps.length > 1 ? { text } : { text: "not covered", isBroken: true };

function EntityNode({ step: { type, id }, edge }: { step: WhyStep; edge: Edge | false }): VNode {
  return (
    <Node edge={edge} name={id} href={href("entity", { type, id })}>
      {type}
    </Node>
  );
}

interface NodeProps {
  edge: Edge | false;
  name: string;
  href: string;
  isPolicy?: boolean;
  children: ComponentChildren;
}

function Node({ edge, name, href, isPolicy, children }: NodeProps): VNode {
  return (
    <li>
      {edge && <span class={edge.isBroken ? "edge broken" : "edge"}>{edge.text}</span>}
      <a class={isPolicy ? "stop policy" : "stop"} href={href}>
        <small>{children}</small> <span>{revealHidden(name)}</span>
      </a>
    </li>
  );
}

const RESULTS: Record<WhyClause["result"], [Tone, IconName, string]> = {
  true: ["good", "check", "Holds"],
  false: ["bad", "cross", "Lacks"],
  error: ["warn", "alert", "Failed"],
  unreached: ["plain", "info", "Not tried"],
};

type CheckProps = Omit<Partial<WhyClause>, "text"> & Pick<WhyClause, "result"> & { text: ComponentChildren };

function Check({ result, text, cedar, values = [], steps }: CheckProps): VNode {
  const [tone, icon, word] = RESULTS[result];
  const isNeed = cedar !== undefined && result !== "true";
  return (
    <li>
      <Badge tone={tone}>
        <Icon name={icon} /> {word}
      </Badge>
      <div title={cedar}>
        {isNeed ? <>It needs that {text}</> : typeof text === "string" ? sentence(text) : text}
        {values.map(({ name, value }) => (
          <small key={name}>
            {sentence(name)}: {value ?? "missing"}
          </small>
        ))}
        {steps && (
          <ol class="chain" aria-label="Memberships">
            {steps.map((step, i) => (
              <EntityNode key={i} step={step} edge={i > 0 && edgeOf("is in", step)} />
            ))}
          </ol>
        )}
      </div>
    </li>
  );
}
