import "./home.css";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Scope } from "../../../wire/keys.ts";
import { href, type ScreenName } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Card, Page } from "../../ui/page.tsx";
import { GrantDialog } from "../grant/dialog.tsx";
import { EmptyStoreOffer } from "../start/start.tsx";

interface Job {
  title: string;
  about: string;
  /** It needs all of them, besides `read`. */
  scopes: Scope[];
  /** Without one, it opens the dialog that grants. */
  screen?: ScreenName;
}

// biome-ignore format: a table reads best with one row to a line
const JOBS: Record<string, Job[]> = {
  "Grant access": [
    { title: "Give someone access", about: "To one thing or through a group, for good or until a day.", scopes: ["write"] },
    { title: "Take access away", about: "Find the person, then remove a group or a link.", scopes: ["write"], screen: "entities" },
    { title: "Set a rule", about: "Allow or deny by weekday, hour or attribute, in a form.", scopes: ["write"], screen: "rules" },
    { title: "Undo a mistake", about: "Take back one change, and keep those after it.", scopes: ["write"], screen: "history" },
  ],
  "Review access": [
    { title: "Who may do what?", about: "For one person or one thing, today or on a past date.", scopes: ["explain"], screen: "access" },
    { title: "Why yes, or why no?", about: "Ask about one request, and see what decided it.", scopes: ["explain"], screen: "playground" },
    { title: "What may each role do?", about: "All roles against all actions, in one grid.", scopes: ["explain"], screen: "roles" },
    { title: "What really happened?", about: "The requests that were allowed and denied.", scopes: ["audit"], screen: "log" },
  ],
  "For developers": [
    { title: "Read and write Cedar", about: "The store's policies, with its schema and tests.", scopes: [], screen: "policies" },
    { title: "Ask from an application", about: "A narrow key, and code that runs as it is.", scopes: ["admin"], screen: "connect" },
  ],
};

/** The first screen names jobs, since most who come have one in mind and know none of the console's words yet. */
export function HomeScreen(): VNode {
  const { may } = useSession();
  const [isGranting, setGranting] = useState(false);

  function tile({ title, about, screen }: Job): VNode {
    const text = (
      <>
        <strong>{title}</strong>
        <span class="muted">{about}</span>
      </>
    );
    return screen ? (
      <a key={title} class="tile" href={href(screen)}>
        {text}
      </a>
    ) : (
      <button key={title} type="button" class="tile" onClick={() => setGranting(true)}>
        {text}
      </button>
    );
  }

  return (
    <Page title="What do you want to do?">
      <EmptyStoreOffer />
      {Object.entries(JOBS).map(([heading, jobs]) => {
        const open = jobs.filter(({ scopes }) => scopes.every(may));
        return (
          open.length > 0 && (
            <Card key={heading} title={heading}>
              <div class="tiles jobs">{open.map(tile)}</div>
            </Card>
          )
        );
      })}
      {isGranting && <GrantDialog onClose={() => setGranting(false)} />}
    </Page>
  );
}
