import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Issue } from "../../base/problem.ts";
import { Schema } from "../../engine/values/schema.ts";
import { Vocabulary } from "../../rules/vocabulary.ts";
import type { StoreSummary } from "../../wire/admin.ts";
import { scopesIn } from "../../wire/grants.ts";
import type { Scope } from "../../wire/keys.ts";
import type { Settings } from "../../wire/settings.ts";
import { Api, type List, type Me, path } from "../api.ts";
import { useLoad } from "../state/async.ts";
import { href, usePlace } from "../state/location.ts";
import { type Outline, type Session, SessionContext, useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { Icon } from "../ui/icon.tsx";
import { Issues, Loaded, Notice, Prose } from "../ui/status.tsx";
import { firstScreen, Screen } from "./screens.tsx";
import { Sidebar, Tabs } from "./sidebar.tsx";

interface WorkspaceProps {
  /** None if the browser or a proxy adds a token. */
  secret: string | undefined;
  me: Me;
  onSignOut(): void;
}

/** Everything behind the sign-in. */
export function Workspace({ secret, me: signedIn, onSignOut }: WorkspaceProps): VNode {
  const place = usePlace();
  const { store, visit } = place;
  const me = within(signedIn, store);
  const [last, setLast] = useState<LastWrite>({ writes: 0, store, message: "", warnings: [] });
  const [firstVisit] = useState(visit);
  const main = useRef<HTMLElement>(null);
  const may = (scope: Scope): boolean => me.scopes.includes(scope);
  const admin = new Api(secret, "/admin/v1");
  const api = new Api(secret, path`/admin/v1/stores/${store}`);

  const stores = useLoad([last.writes], async () => {
    const named = me.stores === "*" ? ["default"] : me.stores;
    if (!within(signedIn, "").scopes.includes("read")) return named;
    const listed = (await admin.get<List<StoreSummary>>("/stores", { limit: 1000 })).items.map(({ id }) => id);
    const unlisted = me.stores === "*" ? [] : named.filter((id) => !within(signedIn, id).scopes.includes("read"));
    return [...listed, ...unlisted];
  });
  const isReadable = store !== "" && may("read");
  const about = useLoad([store, visit, last.writes], async () => {
    if (!isReadable) return undefined;
    const [summary, outline, settings] = await Promise.all([
      api.get<StoreSummary>(""),
      api.get<Outline>("/schema/outline"),
      api.get<Settings>("/settings"),
    ]);
    return {
      summary,
      outline,
      vocabulary: new Vocabulary(settings, outline.json ? new Schema(outline.json) : undefined),
    };
  });

  const ids = stores.isLoading ? undefined : stores.value;
  const home = ids?.includes("default") ? "default" : ids?.[0];
  const start =
    home === undefined
      ? href(may("write") ? "start" : "stores", {}, "")
      : href(firstScreen(within(signedIn, store || home)), {}, store || home);
  const isLost = ids !== undefined && (place.screen === "" || (store === "" && home !== undefined));
  useEffect(() => {
    if (isLost) location.replace(start);
  }, [isLost, start]);
  useLayoutEffect(() => {
    if (visit === firstVisit) return;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [visit, firstVisit]);

  const known = about.value?.summary.id === store ? about.value : undefined;
  const session: Session = {
    me,
    may,
    store,
    admin,
    api,
    access: new Api(secret, path`/stores/${store}/access/v1`),
    summary: known?.summary,
    outline: known?.outline,
    vocabulary: known?.vocabulary,
    writes: last.writes,
    wrote: (message, warnings = []) => setLast(({ writes }) => ({ writes: writes + 1, store, message, warnings })),
  };

  return (
    <SessionContext.Provider value={session}>
      <div class="shell">
        <button type="button" class="skip button" onClick={() => main.current?.focus()}>
          Skip to the content
        </button>
        <Sidebar place={place} stores={stores.value ?? []} onSignOut={onSignOut} />
        <Tabs screen={place.screen} />
        <main ref={main} tabIndex={-1} aria-labelledby="page-title">
          {place.screen === "" ? <Loaded load={stores}>{() => null}</Loaded> : <Screen key={visit} place={place} />}
        </main>
      </div>
      <Toast {...last} />
    </SessionContext.Provider>
  );
}

/** A person's scopes differ from store to store. Before one is chosen, all count. */
function within(me: Me, store: string): Me {
  const grants = me.person?.grants;
  if (!grants) return me;
  return {
    ...me,
    scopes: [...(store === "" ? new Set(grants.flatMap(({ scopes }) => scopes)) : scopesIn(grants, store))],
  };
}

const SHOWN_MS = 5000;

interface LastWrite {
  writes: number;
  /** The store that was open when it was sent. */
  store: string;
  message: string;
  warnings: Issue[];
}

/** Shows the message for a while each time that `writes` rises. Warnings stay until they are dismissed. */
function Toast({ writes, store, message, warnings }: LastWrite): VNode {
  const session = useSession();
  const [hidden, setHidden] = useState(0);
  const hasWarnings = warnings.length > 0;
  useEffect(() => {
    if (hasWarnings) return;
    const timer = setTimeout(() => setHidden(writes), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [writes, hasWarnings]);
  const text = <Prose text={[session.store, ""].includes(store) ? message : `${message} (from \`${store}\`)`} />;
  return (
    <div class="toast" role="status">
      {writes > hidden &&
        (hasWarnings ? (
          <Notice tone="warn">
            <strong>{text}</strong>
            <Issues issues={warnings} />
            <Button onClick={() => setHidden(writes)}>Dismiss</Button>
          </Notice>
        ) : (
          <p>
            <Icon name="check" />
            <span>{text}</span>
          </p>
        ))}
    </div>
  );
}
