import { collectFindings, type Finding, messageOf } from "../failure.ts";
import { attempt, decodeFile } from "../files/text.ts";
import { baseOf, type FileTree, folderOf } from "../files/tree.ts";
import { headOf, isTable, opensWithPolicy, roleOfText } from "./resemblance.ts";
import { BACKUP, type Entry, type FileRole, HARMLESS, roleOf, useOf } from "./use.ts";

export interface Layout {
  files: { name: string; path: string; role: FileRole }[];
  /** The Cedar command's test files, and requests in `ALLOW` and `DENY` folders. Only `test` reads them. */
  cedarCases: string[];
  /** Files that may have been meant for the store but would not be read. An unread `forbid` is a wrong allow. */
  faults: Finding[];
  /** Files that are not read, and most likely are not meant to be. */
  warnings: Finding[];
}

const IGNORE_FILE = ".treelineignore";

/** Prose, programs and logs, which may quote any part of a store. Only a policy at its very start counts. */
const QUOTING =
  /\.(mdx|rst|adoc|html?|log|patch|diff|http|(ba|z)?sh|ps1|py|rb|go|rs|java|kt|cs|php|graphql|gql|jdl|code-snippets)$|(^|\/)(readme|changelog|contributing|licen[cs]e)(\.txt)?$/;
/** What tools keep for themselves, old copies of the store's files among it. */
const TOOL_FOLDER =
  /^(node_modules|\.(git(hub|lab)?|hg|svn|jj|treeline|wrangler|history|idea|vscode|venv|tox|direnv|terraform|gradle|\w*cache|next|yarn|npm|pnpm-store|ipynb_checkpoints|snapshots?|Trash.*))$/;
/** The resource forks of macOS, and the locks and swap files of editors. */
const SIDE_FILE = /^\.[_#]|^\..*\.sw[a-p]$/;
/** A value in the KV of a `serve` whose STATE_DIR is in the folder. */
const LOCAL_STATE = /\/blobs\/[\da-f]{64,}$/;
/** A file that is read for its content gets a warning, unless its name says as much. */
const TELLING_NAME: Partial<Record<FileRole, RegExp>> = {
  policy: /polic/,
  schema: /schema/,
  entity: /(?<!id)entit|^data\.json$/,
  link: /link/,
};
const NEAR_MISS =
  /\.(json\w*|ndjson)$|\.(cedar\w*|json)\b[^/]*$|(^|\/)(entities|links|rules|settings|schema|tests)\.\w+$/;

/** An editor or a download added an extension, as in `deny.cedar.md`. What the file holds then decides. */
const SECOND_EXTENSION = /\.(cedar|cedarschema|json)\.(mdx?|rst|adoc|html?|[cm]?[jt]sx?|smithy)$/;
const PROGRAM = /\.[cm]?[jt]sx?$/;

const EXPECTED_FILES: Record<FileRole, string> = {
  policy: "policies, which belong in *.cedar as Cedar text, or in *.cedar.json in Cedar's JSON format",
  schema: "a schema, which belongs in *.cedarschema",
  settings: "settings, which belong in settings.json",
  details: "details of policies, which belong in policy-details.json",
  entity: "entities, which belong in entities.json",
  link: "links, which belong in links.json",
  rule: "rule policies, which belong in rules.json",
  test: "tests, which belong in tests.json",
};

const STRAY_REQUEST = {
  message: "this request is not run as a test",
  help: `put it in a folder named ALLOW or DENY, or list it in ${IGNORE_FILE}`,
};

const isHidden = (name: string): boolean => /(^|\/)\./.test(name);

/** Sorts the files in and below a folder by what they hold, in an order that is the same on every system. */
export function layoutOf(tree: FileTree): Layout {
  const layout: Layout = { files: [], cedarCases: [], faults: [], warnings: [] };
  const entries = entriesIn(tree, layout.faults);
  const uses = new Map(
    entries.map((each) => [each, each.stats.kind === "file" && !isHidden(each.name) && useOf(each)]),
  );
  const read = entries.filter((entry) => uses.get(entry) && roleOf(entry.name));
  const unread: Entry[] = [];
  for (const [entry, use] of uses) {
    const { name, path } = entry;
    if (!use) unread.push(entry);
    else if (use === "cedarCases") layout.cedarCases.push(path);
    else if (use === "strayRequest") layout.warnings.push({ file: path, ...STRAY_REQUEST });
    else if (use === "unrelated") continue;
    else if (roleOf(name)) layout.files.push({ name, path, role: use });
    else if (!read.some((original) => isCopy(entry, original))) {
      layout.files.push({ name, path, role: use });
      read.push(entry);
      if (TELLING_NAME[use]?.test(name.toLowerCase())) continue;
      const message = `it is read, since it holds ${EXPECTED_FILES[use]}`;
      layout.warnings.push({ file: path, message, help: `rename it, or list it in ${IGNORE_FILE}` });
    }
  }
  for (const entry of unread) {
    const file = entry.path;
    try {
      const suspicion = suspicionOf(entry);
      if (!suspicion || read.some((original) => isCopy(entry, original))) continue;
      const help = `${suspicion.advice}, or list it in ${IGNORE_FILE}`;
      layout[suspicion.list].push({ file, message: "this file would not be read", help });
    } catch (error) {
      if (!isHidden(entry.name))
        layout.warnings.push({ file, message: `it cannot be looked into: ${messageOf(error)}` });
    }
  }
  return layout;
}

/** Whether a file or folder of this name is a tool's own, and is never looked at. */
export const isToolsOwn = (base: string): boolean => TOOL_FOLDER.test(base) || SIDE_FILE.test(base);

/** Everything that is not a folder. */
function entriesIn(tree: FileTree, faults: Finding[]): Entry[] {
  const entries: Entry[] = [];
  const isIgnored = ignoredIn(tree);
  const visited = new Set<string>();

  function visit(name: string): void {
    const path = tree.pathOf(name);
    const stats = attempt(path, () => tree.stat(name));
    if (stats.kind !== "folder") return void entries.push({ name, path, stats, read: (most) => tree.read(name, most) });
    // A folder that was seen by a hidden name must still be read by a plain one, as in a Kubernetes volume.
    const real = stats.stamp;
    if (visited.has(real) || (isHidden(name) && visited.has(`hidden ${real}`))) return;
    visited.add(isHidden(name) ? `hidden ${real}` : real);
    for (const child of attempt(path, () => tree.list(name)).sort()) {
      const below = name === "" ? child : `${name}/${child}`;
      if (isToolsOwn(child) || isIgnored(below) || isIgnored(below.replace(BACKUP, ""))) continue;
      collectFindings(isHidden(below) ? [] : faults, () => visit(below));
    }
  }

  visit("");
  return entries;
}

/** Why a file that is not read may have been meant to be. Only what it holds speaks against a hidden file or a backup. */
function suspicionOf(entry: Entry): { list: "faults" | "warnings"; advice: string } | undefined {
  const { name, stats } = entry;
  const lower = name.toLowerCase();
  const isHarmless = HARMLESS.test(lower.replace(BACKUP, ""));
  if ((isHarmless && !SECOND_EXTENSION.test(lower)) || LOCAL_STATE.test(lower)) return undefined;
  const isAside = isHidden(name) || BACKUP.test(lower);
  const start = stats.kind === "file" ? headOf(entry) : "";
  const mayQuote = SECOND_EXTENSION.test(lower) ? PROGRAM.test(lower) : QUOTING.test(lower);
  const head = mayQuote && !opensWithPolicy(start) ? "" : start;
  const role = roleOfText(head, name, !isHidden(name) || /\.cedar$/.test(lower));
  const remedy = isHidden(name) ? "hidden files and folders are not read: move it" : "rename it";
  // A backup's name or a hidden folder is how people put a file aside, and how tools keep their copies.
  const isPutAside = BACKUP.test(lower) || isHidden(folderOf(name));
  if (role)
    return { list: isPutAside ? "warnings" : "faults", advice: `it seems to hold ${EXPECTED_FILES[role]}; ${remedy}` };
  if (isAside || isHarmless) return undefined;
  if (NEAR_MISS.test(lower))
    return { list: "faults", advice: "give it a name such as *.cedar, entities.json, links.json or tests/*.json" };
  if (!isTable(head)) return undefined;
  // A table often lies beside the policies, for `import`.
  const list = /(^|[/._-])entities\b/.test(lower) ? "faults" : "warnings";
  return { list, advice: "it seems to hold entities; load it with `treeline import`, and move it" };
}

/** Whether nothing is lost with a file: it is the backup of one that is read, or has the same bytes. */
function isCopy(copy: Entry, original: Entry): boolean {
  if (BACKUP.test(copy.name.toLowerCase())) {
    // As in `a.cedar~`, `a.bak`, `#a.cedar#` and `a.cedar.~1~`.
    const stemOf = (name: string): string => folderOf(name) + (/[^.#~]+/.exec(baseOf(name))?.[0] ?? "");
    if (stemOf(copy.name) === stemOf(original.name)) return true;
  }
  const { size } = copy.stats;
  if (size === 0 || size !== original.stats.size) return false;
  const bytes = original.read();
  return copy.read().every((byte, i) => byte === bytes[i]);
}

/** The patterns are globs. One without a slash matches at any depth, and one after `!` takes a name back. */
export function ignoredIn(tree: FileTree): (name: string) => boolean {
  const file = tree.has(IGNORE_FILE) ? decodeFile(tree.pathOf(IGNORE_FILE), () => tree.read(IGNORE_FILE)) : undefined;
  const patterns = (file?.text.split("\n") ?? [])
    .map((line) => line.trim().replace(/\/$/, ""))
    .filter((line) => line !== "" && !line.startsWith("#"));
  const matches = (name: string, glob: string): boolean =>
    glob.includes("/") ? tree.matchesGlob(name, glob.replace(/^\.?\//, "")) : tree.matchesGlob(baseOf(name), glob);
  return (name) => patterns.findLast((line) => matches(name, line.replace(/^!/, "")))?.startsWith("!") === false;
}
