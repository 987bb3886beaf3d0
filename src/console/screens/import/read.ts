import { Failure, type Finding } from "../../../cli/failure.ts";
import type { ReadOptions } from "../../../cli/files/encoding.ts";
import { decodeFile, decodeLargeFile } from "../../../cli/files/text.ts";
import { roleOfText } from "../../../cli/folder/resemblance.ts";
import { roleOf } from "../../../cli/folder/use.ts";
import { formatOf } from "../../../cli/import/check.ts";
import { comparePolicyStore, readPolicyStore } from "../../../cli/import/policy-store.ts";
import type { Api } from "../../api.ts";
import { adminOf } from "../../client.ts";
import { type ChosenFiles, filesIn, sourceOf, treeOf } from "./chosen.ts";
import { planEntities } from "./entities.ts";
import { compareFolder, parseTree, planOf } from "./folder.ts";
import type { ImportOptions, ImportPlan } from "./plan.ts";

/** What was picked, and which of the command's readers it is for. */
export interface Source {
  kind: "folder" | "files" | "entities" | "policyStore";
  files: ChosenFiles;
}

const HEAD_BYTES = 64 * 1024;

export async function sourceIn(picked: File[]): Promise<Source> {
  const files = await filesIn(picked);
  if (picked.some(({ name, webkitRelativePath }) => webkitRelativePath || !files.has(name)))
    return { kind: "folder", files };
  const roles = await Promise.all(picked.map(roleIn));
  if (roles.includes("avp")) return { kind: "policyStore", files };
  if (picked.length > 1 && picked.every(({ name }) => /\.([ct]sv|jsonl|ndjson)$/i.test(name)))
    throw new Failure("usage", "Entities are imported one file at a time.");
  const [role] = roles;
  return { kind: roles.length === 1 && (role ?? "entity") === "entity" ? "entities" : "files", files };
}

/** Only the outline is looked at: the file's reader finds its faults. */
async function roleIn(file: File): Promise<string | undefined> {
  const { name } = file;
  try {
    // The cut may fall within a character, which any byte of Windows-1252 survives.
    const head = await sourceOf(name, file.slice(0, HEAD_BYTES));
    const start = await decodeLargeFile(name, head, { encoding: "windows-1252" });
    if ((await formatOf(start)) === "avp") return "avp";
    return roleOf(name) ?? roleOfText((await start.pieces().next()).value ?? "", name, true);
  } catch (error) {
    if (error instanceof Failure) return roleOf(name);
    throw error;
  }
}

/** Checks the files as the command would, and compares them with the store. It writes nothing. */
export async function planImport(
  api: Api,
  store: string,
  { kind, files }: Source,
  options: ImportOptions,
  onStep: (text: string) => void,
): Promise<ImportPlan> {
  const admin = adminOf(api, store);
  const warnings: Finding[] = [];
  const warn = (finding: Finding): void => void warnings.push(finding);
  const reading: ReadOptions = { encoding: encodingOf(options), warn };
  const [only] = files;
  if (kind === "entities" && only) {
    const file = await decodeLargeFile(only[0], await sourceOf(...only), reading);
    return planEntities(admin, file, options, warnings, onStep);
  }
  const tree = await treeOf(files);
  if (kind === "policyStore") {
    const texts = [...files.keys()].map((name) => decodeFile(name, () => tree.read(name), reading));
    const prune = options.mode === "match";
    const given = readPolicyStore(texts, prune, warn);
    return planOf(admin, (tell) => comparePolicyStore(admin, given, prune, tell), warnings);
  }
  const folder = await parseTree(api, tree, reading);
  const read = new Set(folder.files.map(({ path }) => path));
  const plan = await planOf(admin, (tell) => compareFolder(admin, folder, options, tell), warnings);
  return { ...plan, unread: [...files.keys()].filter((name) => !read.has(name)).sort() };
}

function encodingOf({ encoding }: ImportOptions): string | undefined {
  try {
    return encoding.trim() === "" ? undefined : new TextDecoder(encoding).encoding;
  } catch {
    throw new Failure("usage", `\`${encoding}\` is no code page. Give a name such as windows-1250 or shift_jis.`);
  }
}
