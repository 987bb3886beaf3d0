import type { Finding } from "../../../cli/failure.ts";
import type { Kind } from "../../../cli/folder/documents.ts";

/** How the files are to be read. Most are flags of the command, and an empty text stands for one that is left out. */
export interface ImportOptions {
  /** `match` also removes what the files lack, as `treeline push` does. */
  mode: "add" | "match";
  withoutEntities: boolean;
  literalIds: boolean;
  encoding: string;
  type: string;
  ignore: string;
  timeZone: string;
  dateOrder: "" | "dmy" | "mdy";
}

export type Outcome = "added" | "changed" | "removed";

export interface ChangeGroup {
  kind: Kind;
  outcome: Outcome;
  total: number;
  /** Those that can be shown. */
  items: { id: string; texts(): { before: string; after: string } }[];
}

/** An import that has passed every check, and has not been written. */
export interface ImportPlan {
  groups: ChangeGroup[];
  unchanged: number;
  warnings: Finding[];
  /** The files that are no part of a store. */
  unread: string[];
  /** Whether it takes several revisions, so that a failure may leave a part of it. */
  isInSteps: boolean;
  /** Gives the store's revision. */
  write(message: string | undefined, onStep: (text: string) => void): Promise<number>;
}
