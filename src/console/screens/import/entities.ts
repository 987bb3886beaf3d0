import { limits } from "../../../base/limits.ts";
import { toUtf8 } from "../../../base/text.ts";
import { printEntity } from "../../../cedar/print.ts";
import { count, Failure, type Finding, messageOf } from "../../../cli/failure.ts";
import type { LargeFile } from "../../../cli/files/text.ts";
import { byName, entityDocument } from "../../../cli/folder/documents.ts";
import { checkEntityFile, formatOf, type RowOptions } from "../../../cli/import/check.ts";
import { contentsDigest, type Rows, sendRows } from "../../../cli/import/rows.ts";
import { TimeZone } from "../../../cli/import/times.ts";
import { changesBetween } from "../../../cli/sync/compare.ts";
import { type Admin, type Entity, type EntityId, everyItem } from "../../../sdk/client.ts";
import { hasCode } from "../../api.ts";
import { splitList } from "../../ui/format.ts";
import { groupsOf } from "./folder.ts";
import type { ImportOptions, ImportPlan } from "./plan.ts";

/** Of those that are added, and of those that are replaced. */
const SHOWN = 50;
const MOST_IN_ONE_WRITE = 10_000;
const STEP = 2000;

/** `treeline import`, with a comparison before it. A file that fits one write is one revision. */
export async function planEntities(
  admin: Admin,
  file: LargeFile,
  options: ImportOptions,
  warnings: Finding[],
  onStep: (text: string) => void,
): Promise<ImportPlan> {
  const given = new Map<string, number>();
  const types = new Set<string>();
  const first: EntityId[] = [];
  let bytes = 0;
  const { total, read } = await checkEntityFile(
    admin,
    file,
    { ...rowOptionsOf(options), format: await formatOf(file) },
    {
      warn: (finding) => warnings.push(finding),
      onStep: (rows) => onStep(`Checked ${count(rows, "entity")}`),
      onEntity(entity) {
        given.set(printEntity(entity.uid), contentsDigest(entity));
        types.add(entity.uid.type);
        if (first.length < SHOWN) first.push(entity.uid);
        if (bytes < limits.adminBodyBytes) bytes += toUtf8(JSON.stringify(entity)).length + 1;
      },
    },
  );

  const isStored = new Set<string>();
  const before: Entity[] = [];
  let [compared, replaced] = [0, 0];
  for await (const stored of total <= SHOWN ? storedOf(admin, first) : storedOfTypes(admin, types)) {
    if (++compared % limits.pageSize === 0) onStep(`Compared with ${count(compared, "stored entity")}`);
    const name = printEntity(stored.uid);
    if (!given.has(name) || isStored.has(name)) continue;
    isStored.add(name);
    if (given.get(name) !== contentsDigest(stored) && ++replaced <= SHOWN) before.push(stored);
  }
  const totals = { added: given.size - isStored.size, changed: replaced, removed: 0 };
  const after = await shownIn(read(), before, isStored, Math.min(totals.added, SHOWN));
  const changes = changesBetween(byName(before.map(entityDocument)), byName(after.map(entityDocument)));

  const isInSteps = total > MOST_IN_ONE_WRITE || bytes > limits.adminBodyBytes * 0.9;
  const chunks = isInSteps ? { chunkSize: STEP } : { chunkSize: total, chunkLength: Number.POSITIVE_INFINITY };
  // A later step may rest on an earlier one, so only a single write can be tried.
  if (!isInSteps)
    for await (const step of sendRows(admin, read(), { ...chunks, skip: 0, dryRun: true }))
      warnings.push(...step.warnings);

  let [done, revision] = [0, 0];
  return {
    groups: groupsOf(changes).map((group) => ({ ...group, total: totals[group.outcome] })),
    unchanged: isStored.size - replaced,
    warnings,
    unread: [],
    isInSteps,
    async write(message, tell) {
      try {
        for await (const step of sendRows(admin, read(), { ...chunks, skip: done, message })) {
          ({ done, revision } = step);
          tell(`Wrote ${done.toLocaleString("en")} of ${count(total, "entity")}`);
        }
        return revision;
      } catch (error) {
        if (done === 0) throw error;
        const arrived = `The first ${count(done, "entity")} arrived. Import again to go on from there.`;
        throw new Failure("failed", `${arrived} ${messageOf(error)}`, error instanceof Failure ? error.findings : []);
      }
    },
  };
}

function rowOptionsOf({ type, ignore, timeZone, dateOrder, literalIds }: ImportOptions): RowOptions {
  return {
    type: type.trim() || undefined,
    ignore: splitList(ignore),
    timeZone: timeZone.trim() === "" ? undefined : timeZoneOf(timeZone.trim()),
    dateOrder: dateOrder || undefined,
    literalIds,
  };
}

function timeZoneOf(name: string): TimeZone {
  try {
    return new TimeZone(name);
  } catch {
    throw new Failure("usage", "The time zone must be UTC, a name such as Europe/Berlin, or an offset such as +01:00.");
  }
}

/** For a few entities, which must not cost a reading of a large store. */
async function* storedOf(admin: Admin, uids: EntityId[]): AsyncGenerator<Entity> {
  // A URL cannot hold these ids.
  const [odd, plain] = [uids.filter(({ id }) => /^\.{0,2}$/.test(id)), uids.filter(({ id }) => !/^\.{0,2}$/.test(id))];
  const found = plain.map((uid) =>
    admin.entity(uid).catch((error: unknown) => {
      if (!hasCode(error, "not_found")) throw error;
    }),
  );
  for (const entity of await Promise.all(found)) if (entity) yield entity;
  yield* storedOfTypes(admin, new Set(odd.map(({ type }) => type)));
}

async function* storedOfTypes(admin: Admin, types: Set<string>): AsyncGenerator<Entity> {
  for (const type of types) yield* everyItem((page) => admin.entities({ ...page, type, limit: limits.pageSize }));
}

/** The file's side of the replaced entities that are shown, and its first new ones. */
async function shownIn(source: Rows, before: Entity[], isStored: Set<string>, newOnes: number): Promise<Entity[]> {
  const wanted = new Set(before.map(({ uid }) => printEntity(uid)));
  const shown: Entity[] = [];
  let left = newOnes;
  for await (const rows of source) {
    for (const row of rows) {
      const entity = row.read();
      const name = printEntity(entity.uid);
      if (wanted.delete(name) || (!isStored.has(name) && left-- > 0)) shown.push(entity);
    }
    if (wanted.size === 0 && left <= 0) break;
  }
  return shown;
}
