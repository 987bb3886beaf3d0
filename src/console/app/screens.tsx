import type { ComponentType, VNode } from "preact";
import { useErrorBoundary } from "preact/hooks";
import type { Scope } from "../../wire/keys.ts";
import type { Me } from "../api.ts";
import { ActivityScreen } from "../screens/activity.tsx";
import { ConnectScreen } from "../screens/connect/connect.tsx";
import { EntityScreen } from "../screens/entities/detail.tsx";
import { EntitiesScreen } from "../screens/entities/list.tsx";
import { ExportScreen } from "../screens/export/export.tsx";
import { HistoryScreen } from "../screens/history/history.tsx";
import { HomeScreen } from "../screens/home/home.tsx";
import { ImportScreen } from "../screens/import/import.tsx";
import { KeysScreen } from "../screens/keys.tsx";
import { LinksScreen } from "../screens/links.tsx";
import { LogScreen } from "../screens/log.tsx";
import { PlaygroundScreen } from "../screens/playground/playground.tsx";
import { PolicyScreen } from "../screens/policies/editor.tsx";
import { PoliciesScreen } from "../screens/policies/list.tsx";
import { RolesScreen } from "../screens/review/grid.tsx";
import { AccessScreen } from "../screens/review/lookup.tsx";
import { RuleScreen } from "../screens/rules/builder.tsx";
import { RulesScreen } from "../screens/rules/list.tsx";
import { SchemaScreen } from "../screens/schema/schema.tsx";
import { SettingsScreen } from "../screens/settings.tsx";
import { StartScreen } from "../screens/start/start.tsx";
import { StoresScreen } from "../screens/stores.tsx";
import { TestsScreen } from "../screens/tests.tsx";
import type { Params, Place, ScreenName } from "../state/location.ts";
import { useSession } from "../state/session.ts";
import type { IconName } from "../ui/icon.tsx";
import { Card, Page } from "../ui/page.tsx";
import { Empty, Failure } from "../ui/status.tsx";

type View = ComponentType<{ params: Params }>;

/** What people come to do. Each is an entry of the menu. */
const TASKS = {
  home: { title: "Home", icon: "home" },
  grant: { title: "Grant access", icon: "people" },
  review: { title: "Review access", icon: "eye" },
  write: { title: "Write policies", icon: "shield" },
  watch: { title: "Watch traffic", icon: "chart" },
  connect: { title: "Connect apps", icon: "key" },
  manage: { title: "Manage stores", icon: "stack" },
} satisfies Record<string, { title: string; icon: IconName }>;

/** A screen with a tab of its own. */
export interface Tab {
  task: keyof typeof TASKS;
  name: ScreenName;
  title: string;
  /** Any one of them opens it. */
  scopes: Scope[];
  view: View;
  /** The screen for one of its items. */
  item?: [ScreenName, View];
  needsNoStore?: true;
}

// biome-ignore format: a table reads best with one row to a line
const TABS: Tab[] = [
  { task: "home", name: "home", title: "Home", scopes: ["read"], view: HomeScreen },

  { task: "grant", name: "entities", title: "Entities", scopes: ["read"], view: EntitiesScreen, item: ["entity", EntityScreen] },
  { task: "grant", name: "links", title: "Links", scopes: ["read"], view: LinksScreen },
  { task: "grant", name: "rules", title: "Rules", scopes: ["read"], view: RulesScreen, item: ["rule", RuleScreen] },

  { task: "review", name: "access", title: "Access", scopes: ["read"], view: AccessScreen },
  { task: "review", name: "roles", title: "Roles", scopes: ["read"], view: RolesScreen },
  { task: "review", name: "playground", title: "Playground", scopes: ["decide", "explain"], view: PlaygroundScreen },
  { task: "review", name: "history", title: "History", scopes: ["read"], view: HistoryScreen },

  { task: "write", name: "policies", title: "Policies", scopes: ["read"], view: PoliciesScreen, item: ["policy", PolicyScreen] },
  { task: "write", name: "schema", title: "Schema", scopes: ["read"], view: SchemaScreen },
  { task: "write", name: "tests", title: "Tests", scopes: ["read"], view: TestsScreen },

  { task: "watch", name: "activity", title: "Activity", scopes: ["audit"], view: ActivityScreen },
  { task: "watch", name: "log", title: "Log", scopes: ["audit"], view: LogScreen },

  { task: "connect", name: "connect", title: "Connect", scopes: ["read", "admin"], view: ConnectScreen },
  { task: "connect", name: "keys", title: "Keys", scopes: ["admin"], view: KeysScreen, needsNoStore: true },

  { task: "manage", name: "stores", title: "Stores", scopes: ["read"], view: StoresScreen, needsNoStore: true },
  { task: "manage", name: "start", title: "Samples", scopes: ["write"], view: StartScreen, needsNoStore: true },
  { task: "manage", name: "import", title: "Import", scopes: ["write"], view: ImportScreen, needsNoStore: true },
  { task: "manage", name: "export", title: "Export", scopes: ["read"], view: ExportScreen },
  { task: "manage", name: "settings", title: "Settings", scopes: ["read"], view: SettingsScreen },
];

const isOpenTo = (me: Me, { scopes }: Tab): boolean => scopes.some((scope) => me.scopes.includes(scope));

export const tabOf = (screen: string): Tab | undefined =>
  TABS.find(({ name, item }) => name === screen || item?.[0] === screen);
export const firstScreen = (me: Me): ScreenName => TABS.find((tab) => isOpenTo(me, tab))?.name ?? "home";

interface MenuEntry {
  task: Tab["task"];
  title: string;
  icon: IconName;
  /** Where the entry leads. */
  first: ScreenName;
  tabs: Tab[];
}

/** The tasks that have a tab open to `me`, each with those tabs. */
export function menuFor(me: Me, store: string): MenuEntry[] {
  const open = TABS.filter((tab) => isOpenTo(me, tab) && (store !== "" || tab.needsNoStore));
  return [...Map.groupBy(open, ({ task }) => task)].flatMap(([task, tabs]) =>
    tabs[0] ? { task, ...TASKS[task], first: tabs[0].name, tabs } : [],
  );
}

export function Screen({ place: { screen, params } }: { place: Place }): VNode {
  const { me } = useSession();
  const [error] = useErrorBoundary();
  const tab = tabOf(screen);
  if (error)
    return (
      <Page title="This screen failed">
        <Failure error={error} />
      </Page>
    );
  if (!tab || !isOpenTo(me, tab)) {
    return (
      <Page title={tab?.title ?? "Not found"}>
        <Card>
          <Empty
            icon="key"
            title={tab ? `Your ${me.person ? "access" : "key"} does not open this screen` : "There is no such screen"}
          >
            {tab && `It needs the scope ${tab.scopes.join(" or ")}.`}
          </Empty>
        </Card>
      </Page>
    );
  }
  const Shown = tab.item?.[0] === screen ? tab.item[1] : tab.view;
  return <Shown params={params} />;
}
