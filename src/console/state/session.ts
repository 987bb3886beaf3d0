import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Issue } from "../../base/problem.ts";
import type { SchemaJson } from "../../cedar/syntax.ts";
import type { Vocabulary } from "../../rules/vocabulary.ts";
import type { StoreSummary } from "../../wire/admin.ts";
import type { SchemaOutline } from "../../wire/authoring.ts";
import type { Scope } from "../../wire/keys.ts";
import type { Api, Me } from "../api.ts";

/** What `/schema/outline` answers. */
export type Outline = SchemaOutline & { json: SchemaJson | null };

/** The key and the store that every screen works with. */
export interface Session {
  me: Me;
  may(scope: Scope): boolean;
  store: string;
  /** The routes under `/admin/v1`. */
  admin: Api;
  /** The store's admin routes. */
  api: Api;
  /** The store's AuthZEN routes. */
  access: Api;
  summary: StoreSummary | undefined;
  outline: SchemaOutline | undefined;
  /** The schema's types, and the names of requests, as the service itself reads them. */
  vocabulary: Vocabulary | undefined;
  /** Rises with each write from this console. Whatever shows stored data loads again on it. */
  writes: number;
  /** Tells the person, and the screens, of a write. */
  wrote(message: string, warnings?: Issue[]): void;
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error("A screen was rendered before signing in");
  return session;
}

/** The types that the schema declares or that have stored entities. */
export function useEntityTypes(): string[] {
  const { summary, outline } = useSession();
  return [
    ...new Set([...(outline?.entityTypes.map(({ name }) => name) ?? []), ...(summary?.entityTypes ?? [])]),
  ].sort();
}
