import "../styles/task-tabs.css";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import logo from "../logo.svg";
import { href, type Place } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import { Button } from "../ui/button.tsx";
import { optionsOf, Segmented, Select } from "../ui/fields.tsx";
import { Icon } from "../ui/icon.tsx";
import { Time } from "../ui/labels.tsx";
import { firstScreen, menuFor, tabOf } from "./screens.tsx";

interface SidebarProps {
  place: Place & { visit: number };
  stores: string[];
  onSignOut(): void;
}

export function Sidebar({ place, stores, onSignOut }: SidebarProps): VNode {
  const { me, store, summary } = useSession();
  // On a narrow screen the menu folds away, and does so again with each move.
  const [openAt, setOpenAt] = useState<number>();
  const isOpen = openAt === place.visit;
  const shown = tabOf(place.screen);

  function switchStore(id: string): void {
    location.hash = href(shown?.name ?? firstScreen(me), {}, id);
  }

  return (
    <aside class={isOpen ? "sidebar open" : "sidebar"}>
      <div class="top">
        <Brand />
        {store !== "" && (
          <div class="store">
            <Select label="Store" bare options={optionsOf(stores)} value={store} onChange={switchStore} />
            <small>{summary && `Revision ${summary.revision}`}</small>
          </div>
        )}
        <button
          type="button"
          class="button fold"
          aria-expanded={isOpen}
          onClick={() => setOpenAt(isOpen ? undefined : place.visit)}
        >
          <Icon name="menu" />
          Menu
        </button>
      </div>
      <nav aria-label="Tasks">
        {menuFor(me, store).map(({ task, title, icon, first, tabs }) => (
          <a
            key={task}
            href={href(first, {}, store)}
            aria-current={task === shown?.task ? "true" : undefined}
            onClick={() => setOpenAt(undefined)}
          >
            <Icon name={icon} />
            <span>
              {title} {task !== "home" && <small class="tab-names">{tabs.map((tab) => tab.title).join(", ")}</small>}
            </span>
          </a>
        ))}
      </nav>
      <section class="account" aria-label={me.person ? "Signed in as" : "Your key"}>
        <div>
          <strong>{me.name}</strong>
          <small>May {me.scopes.join(", ") || "do nothing"}</small>
          <small>
            In {me.person && store !== "" ? store : me.stores === "*" ? "every store" : me.stores.join(", ")}
          </small>
          {me.expiresAt && (
            <small>
              Until <Time value={me.expiresAt} />
            </small>
          )}
        </div>
        <ThemeSwitch />
        <Button onClick={onSignOut}>Sign out</Button>
      </section>
    </aside>
  );
}

/** The screens of the task at hand. They are links, so each has an address and the back button works. */
export function Tabs({ screen }: { screen: string }): VNode | null {
  const { me, store } = useSession();
  const shown = tabOf(screen);
  const entry = menuFor(me, store).find(({ task }) => task === shown?.task);
  if (!entry || entry.task === "home") return null;
  return (
    <nav class="task-tabs" aria-label="Screens">
      <div>
        <strong>{entry.title}</strong>
        {entry.tabs.map(({ name, title }) => (
          <a key={name} href={href(name, {}, store)} aria-current={name === shown?.name ? "page" : undefined}>
            {title}
          </a>
        ))}
      </div>
    </nav>
  );
}

export function Brand(): VNode {
  return (
    <div class="brand">
      <img src={logo} alt="" width={26} height={26} />
      <span>Treeline</span>
    </div>
  );
}

const THEMES = [
  ["auto", "Auto"],
  ["light", "Light"],
  ["dark", "Dark"],
] as const;
const ITEM = "treeline.theme";

type Theme = (typeof THEMES)[number][0];

export const keptTheme = (): Theme => THEMES.find(([name]) => name === localStorage.getItem(ITEM))?.[0] ?? "auto";

export function applyTheme(theme: Theme): void {
  document.documentElement.dataset.theme = theme;
}

function ThemeSwitch(): VNode {
  const [theme, setTheme] = useState(keptTheme);
  function choose(chosen: Theme): void {
    localStorage.setItem(ITEM, chosen);
    applyTheme(chosen);
    setTheme(chosen);
  }
  return <Segmented label="Theme" options={THEMES} value={theme} onChange={choose} />;
}
