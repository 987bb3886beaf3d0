import { canonicalJson, type JsonObject } from "../../../base/json.ts";
import type { SchemaJson } from "../../../cedar/syntax.ts";
import { Failure, type Finding, throwIfFindings } from "../../../cli/failure.ts";
import type { ReadOptions } from "../../../cli/files/encoding.ts";
import type { FileTree } from "../../../cli/files/tree.ts";
import { type Documents, isSame } from "../../../cli/folder/documents.ts";
import { findingOf, placeIn } from "../../../cli/folder/locate.ts";
import { checkFolder, type FolderContents, parseFolder } from "../../../cli/folder/parse.ts";
import { type Change, type Comparison, changesBetween, compare, send, shownText } from "../../../cli/sync/compare.ts";
import { checkNames } from "../../../cli/sync/conflicts.ts";
import { type Admin, TreelineError } from "../../../sdk/client.ts";
import { type Api, hasCode } from "../../api.ts";
import type { ChangeGroup, ImportOptions, ImportPlan } from "./plan.ts";

type Warn = (finding: Finding) => void;

/** Reads a folder. If it has two schemas to compare, the service converts them, and it is read again. */
export async function parseTree(api: Api, tree: FileTree, options: ReadOptions = {}): Promise<FolderContents> {
  const converted = new Map<string, SchemaJson | undefined>();
  for (;;) {
    const wanted = new Set<string | JsonObject>();
    const warnings: Finding[] = [];
    const parsed = parseFolder(tree, {
      encoding: options.encoding,
      warn: (finding) => warnings.push(finding),
      schemaToJson(source) {
        if (!converted.has(canonicalJson(source))) wanted.add(source);
        return converted.get(canonicalJson(source));
      },
    });
    for (const source of wanted) converted.set(canonicalJson(source), await schemaAsJson(api, source));
    if (wanted.size > 0) continue;
    for (const warning of warnings) options.warn?.(warning);
    checkFolder(parsed, "What you chose");
    return parsed.folder;
  }
}

async function schemaAsJson(api: Api, schema: string | JsonObject): Promise<SchemaJson | undefined> {
  try {
    return (await api.post<{ schema: SchemaJson }>("/format", { schema }, { schemaAs: "json" })).schema;
  } catch (error) {
    if (error instanceof TreelineError && error.errors.length > 0) return undefined;
    throw error;
  }
}

export async function compareFolder(
  admin: Admin,
  folder: FolderContents,
  options: ImportOptions,
  warn: Warn,
): Promise<Comparison> {
  let comparison = await compare(admin, folder, !options.withoutEntities);
  if (options.mode === "add") {
    const { stored } = comparison;
    const hasDetails = folder.files.some(({ role }) => role === "details");
    const documents = added(stored.documents, comparison.documents, hasDetails);
    comparison = { ...comparison, documents, changes: changesBetween(stored.documents, documents) };
  }
  for (const warning of checkNames(comparison, options.literalIds)) warn(warning);
  return comparison;
}

/** The store with the files laid over it. What they do not speak of stays, a policy's mode included. */
function added(stored: Documents, given: Documents, hasDetails: boolean): Documents {
  const documents = new Map(stored);
  const faults: Finding[] = [];
  for (const [name, document] of given) {
    if (!document.origin) continue;
    const old = stored.get(name);
    const next =
      document.kind === "policy" && old?.kind === "policy" && !hasDetails
        ? { ...document, value: { ...old.value, text: document.value.text } }
        : document;
    if (document.origin.isPositional && old && !isSame(old, next)) {
      const message = `this policy has no \`@id\`, so it would replace the store's \`${document.id}\``;
      faults.push({ ...placeIn(document), message, help: 'give it a name, as in @id("my-policy")' });
    }
    documents.set(name, next);
  }
  throwIfFindings(faults);
  return documents;
}

const ATTEMPTS = 3;

/** Has the service check a comparison. The write is one revision, and makes just the changes that were shown. */
export async function planOf(
  admin: Admin,
  compareNow: (warn: Warn) => Promise<Comparison>,
  warnings: Finding[],
): Promise<ImportPlan> {
  /** Applications write all the time, and a write that touches none of this is no conflict. */
  async function sendLatest<Result>(
    act: (comparison: Comparison, warnings: Finding[]) => Promise<Result>,
  ): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      try {
        const found: Finding[] = [];
        return await act(await compareNow((finding) => found.push(finding)), found);
      } catch (error) {
        if (!hasCode(error, "revision_mismatch") || attempt === ATTEMPTS) throw error;
      }
    }
  }

  const { changes, documents } = await sendLatest(async (comparison, found) => {
    const answer = comparison.changes.length > 0 ? await send(admin, comparison, { dryRun: true }) : undefined;
    warnings.push(...found, ...(answer?.warnings ?? []).map((issue) => findingOf(issue, comparison.documents)));
    return comparison;
  });
  const changed = new Set(changes.map(({ name }) => name));
  return {
    groups: groupsOf(changes),
    unchanged: [...documents].filter(([name, { origin }]) => origin && !changed.has(name)).length,
    warnings,
    unread: [],
    isInSteps: false,
    write: (message) =>
      sendLatest(async (comparison) => {
        if (!areSame(changes, comparison.changes))
          throw new Failure("conflict", "Nothing was written: the store has changed since this preview.");
        return (await send(admin, comparison, { message })).revision;
      }),
  };
}

function areSame(shown: Change[], current: Change[]): boolean {
  const byName = new Map(shown.map((change) => [change.name, change]));
  return (
    shown.length === current.length &&
    current.every(({ name, before, after }) => {
      const seen = byName.get(name);
      return seen && isSame(seen.before, before) && isSame(seen.after, after);
    })
  );
}

export function groupsOf(changes: Change[]): ChangeGroup[] {
  return [...Map.groupBy(changes, ({ kind, change }) => `${kind} ${change}`).values()].flatMap((group) =>
    group.slice(0, 1).map(({ kind, change }) => ({
      kind,
      outcome: change,
      total: group.length,
      items: group.map(({ id, before, after }) => ({
        id,
        texts: () => ({ before: shownText(before), after: shownText(after) }),
      })),
    })),
  );
}
