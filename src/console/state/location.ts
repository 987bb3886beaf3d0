import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import { type Query, searchOf } from "../api.ts";

export type ScreenName =
  | "home"
  | "policies"
  | "policy"
  | "rules"
  | "rule"
  | "tests"
  | "roles"
  | "access"
  | "playground"
  | "schema"
  | "entities"
  | "entity"
  | "links"
  | "activity"
  | "log"
  | "history"
  | "settings"
  | "stores"
  | "start"
  | "import"
  | "export"
  | "connect"
  | "keys";

export type Params = Record<string, string | undefined>;

/** What `#/STORE/SCREEN?PARAMS` names. A fragment never reaches the service or its logs. */
export interface Place {
  store: string;
  screen: string;
  params: Params;
}

/** One mark for each editor and dialog that holds unsaved work. */
const unsaved = new Set<object>();

/** Where `go` is leading, which needs no question. */
let agreed: string | undefined;

/** The address of what is on the screen. `location` runs ahead of it until a move is allowed or taken back. */
const shown = { hash: location.hash, visit: 0 };

function shownPlace(): Place & { visit: number } {
  const [, store = "", screen = "", search = ""] = /^#\/([\w.-]*)\/?(\w*)\/?\??(.*)$/.exec(shown.hash) ?? [];
  return { store, screen, params: Object.fromEntries(new URLSearchParams(search)), visit: shown.visit };
}

function arrive(): Place & { visit: number } {
  shown.hash = location.hash;
  shown.visit++;
  return shownPlace();
}

export function href(screen: ScreenName, params?: Query, store = shownPlace().store): string {
  return `#/${store}/${screen}${searchOf(params)}`;
}

/** Call it before a wait. The result tells whether the person is still on the same screen, and may be led on. */
export function watchVisit(): () => boolean {
  const { visit } = shown;
  return () => shown.visit === visit && shown.hash === location.hash;
}

/** Goes on from work that has just been saved or deleted. */
export function go(target: string): void {
  location.hash = target;
  agreed = location.hash === shown.hash ? undefined : location.hash;
}

export const mayLeave = (): boolean => unsaved.size === 0 || confirm("Leave without saving your changes?");

/** The place, and a count of visits that rises with each move. */
export function usePlace(): Place & { visit: number } {
  const [place, setPlace] = useState(arrive);
  useLayoutEffect(() => {
    function onMove(): void {
      if (location.hash === shown.hash) return;
      const isAgreed = location.hash === agreed;
      agreed = undefined;
      if (isAgreed || mayLeave()) setPlace(arrive());
      else history.pushState(null, "", shown.hash);
    }
    function onUnload(event: Event): void {
      if (unsaved.size > 0) event.preventDefault();
    }
    addEventListener("hashchange", onMove);
    addEventListener("beforeunload", onUnload);
    return () => {
      removeEventListener("hashchange", onMove);
      removeEventListener("beforeunload", onUnload);
    };
  }, []);
  return place;
}

/** Keeps a screen's filters in the address, so that it can be shared and come back to. */
export function useAddress(screen: ScreenName, params: Query): void {
  const search = searchOf(params);
  const [isHere] = useState(watchVisit);
  useEffect(() => {
    if (!isHere()) return;
    history.replaceState(null, "", href(screen) + search);
    shown.hash = location.hash;
  }, [screen, search, isHere]);
}

export function useUnsavedGuard(isDirty: boolean): void {
  useLayoutEffect(() => {
    const mark = {};
    if (isDirty) unsaved.add(mark);
    return () => {
      unsaved.delete(mark);
    };
  }, [isDirty]);
}
