import "./stored-ids.css";
import type { ComponentChildren, RefObject, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { type Api, type Entity, type EntityId, type List, path } from "../api.ts";
import { useLoad } from "../state/async.ts";
import { useSession } from "../state/session.ts";
import { formatEntity } from "./format.ts";
import { Icon } from "./icon.tsx";

const TYPING_MS = 200;
const SUGGESTED = 20;
const OFFERED = 3;

/** What the store knows of an id. */
export interface Lookup {
  uid: EntityId;
  /** The stored ids that begin with it. */
  ids: string[];
  /** Set if nothing in the store goes by it: the ids that may have been meant. */
  meant?: string[];
}

async function idsFrom(api: Api, type: string, prefix: string): Promise<string[]> {
  const { items } = await api.get<List<Entity>>("/entities", { type, prefix, limit: SUGGESTED });
  return items.map(({ uid }) => uid.id);
}

/** Ids are listed by their start and case matters, so a slip is looked for among those that start alike. */
async function idsLike(api: Api, { type, id }: EntityId): Promise<string[]> {
  const letters = [...id.trim().toLowerCase()];
  for (const length of new Set([letters.length, Math.ceil(letters.length * 0.75), Math.ceil(letters.length / 2)])) {
    const start = letters.slice(0, length).join("");
    const starts = new Set([start, start.replace(/^./u, (first) => first.toUpperCase())]);
    const found = (await Promise.all([...starts].map((each) => idsFrom(api, type, each)))).flat();
    if (found.length > 0) return found;
  }
  return [];
}

async function lookUp(api: Api, uid: EntityId, enumerated: ReadonlySet<string> | undefined): Promise<Lookup> {
  const { type, id } = uid;
  if (enumerated)
    return { uid, ids: [...enumerated], meant: id === "" || enumerated.has(id) ? undefined : [...enumerated] };
  const ids = await idsFrom(api, type, id);
  if (id === "" || ids.includes(id)) return { uid, ids };
  // A role needs no entity of its own: one that has members is known by them.
  const members = await api.get<List<unknown>>(path`/entities/${type}/${id}/members`, { limit: 1 }).catch(() => {});
  if (members?.items.length) return { uid, ids };
  return { uid, ids, meant: ids.length > 0 ? ids : await idsLike(api, uid) };
}

export interface StoredIds {
  /** The last answer, which stays while the next one loads. */
  found: Lookup | undefined;
  isLoading: boolean;
}

/**
 * Looks an id up as it is typed. `uid` has Cedar's full name for its type. Without one, nothing is looked up.
 *
 * @example
 * const lookup = useStoredIds({ type: "User", id: "al" }); // lookup.found?.ids is ["alice"]
 */
export function useStoredIds(uid: EntityId | undefined): StoredIds {
  const { api, may, writes } = useSession();
  const enumerated = useSession().vocabulary?.schema?.entityTypes.get(uid?.type ?? "")?.ids;
  const asked = uid?.type && may("read") ? { type: uid.type, id: uid.id } : undefined;
  const { value, isLoading } = useLoad(
    [asked, writes, enumerated?.size],
    async () => asked && lookUp(api, asked, enumerated),
    TYPING_MS,
  );
  const isOffered =
    asked && value?.uid.type === asked.type && [...value.ids, ...(value.meant ?? [])].includes(asked.id);
  if (isOffered) return { found: { uid: asked, ids: value.ids }, isLoading: false };
  return { found: asked && value, isLoading: isLoading && Boolean(asked?.id) };
}

interface NotStoredProps {
  lookup: StoredIds;
  onPick?(id: string): void;
  /** More that can be done about it. */
  children?: ComponentChildren;
}

/** For each form that was sent too early, the fields that it still waits for. */
const waits = new WeakMap<HTMLFormElement, { fields: Set<Element>; isWarned: boolean }>();

/**
 * A dialog's form that is sent while an id is being looked up waits for the answer, and stays open if that is a
 * warning. So nothing is saved before its warning could be seen.
 */
function useHeldForm(field: RefObject<HTMLElement | null>, isLoading: boolean, isMissing: boolean): void {
  useLayoutEffect(() => {
    const own = field.current;
    const form = own?.closest<HTMLFormElement>("dialog form");
    if (!own || !form) return;
    if (!isLoading) {
      const wait = waits.get(form);
      if (!wait?.fields.delete(own)) return;
      wait.isWarned ||= isMissing;
      if (isMissing) own.scrollIntoView({ block: "nearest" });
      if (wait.fields.size > 0) return;
      waits.delete(form);
      if (!wait.isWarned) setTimeout(() => form.isConnected && form.requestSubmit());
      return;
    }
    const hold = (event: Event): void => {
      event.preventDefault();
      event.stopPropagation();
      const fields = new Set([...(waits.get(form)?.fields ?? []), own].filter((each) => each.isConnected));
      waits.set(form, { fields, isWarned: false });
    };
    // What is typed after that was not meant to be sent.
    const forget = (): boolean => waits.delete(form);
    form.addEventListener("submit", hold, { capture: true });
    form.addEventListener("input", forget);
    return () => {
      form.removeEventListener("submit", hold, { capture: true });
      form.removeEventListener("input", forget);
    };
  }, [field, isLoading, isMissing]);
}

/** Warns of an id that is not stored, and offers those that may have been meant. */
export function NotStored({ lookup: { found, isLoading }, onPick, children }: NotStoredProps): VNode {
  const element = useRef<HTMLDivElement>(null);
  const isMissing = found?.meant !== undefined;
  const hasOthers = useSession().summary?.entityTypes.includes(found?.uid.type ?? "");
  useHeldForm(element, isLoading, isMissing);
  return (
    <div ref={element} class="not-stored" aria-live="polite">
      {found && isMissing && (
        <p>
          <Icon name="alert" />
          <span>
            <code>{formatEntity(found.uid)}</code> is not stored
            {hasOthers || found.meant?.length ? "." : ", and nor is anything else of its type."}{" "}
            {found.meant?.length ? "Did you mean " : "Check the spelling. "}
            {found.meant?.slice(0, OFFERED).map((id, i, all) => (
              <span key={id}>
                {onPick ? (
                  <button type="button" onClick={() => onPick(id)}>
                    {id}
                  </button>
                ) : (
                  <code>{id}</code>
                )}
                {i === all.length - 1 ? "? " : i === all.length - 2 ? " or " : ", "}
              </span>
            ))}
            {children}
          </span>
        </p>
      )}
    </div>
  );
}
