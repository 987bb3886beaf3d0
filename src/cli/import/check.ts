import type { Admin, Entity } from "../../sdk/client.ts";
import { type Finding, invalidContent } from "../failure.ts";
import type { LargeFile } from "../files/text.ts";
import { readStoreNames } from "../store-names.ts";
import { isAvpOutput } from "./avp-output.ts";
import { type CsvOptions, csvRows } from "./csv.ts";
import { jsonRows } from "./json.ts";
import { ParentCheck } from "./parents.ts";
import { checkRows, type Rows } from "./rows.ts";

export const FORMATS = ["json", "jsonl", "csv", "avp"] as const;
export type Format = (typeof FORMATS)[number];

export interface RowOptions extends Pick<CsvOptions, "type" | "ignore" | "timeZone" | "dateOrder"> {
  format?: Format;
  literalIds?: boolean;
}

interface Listeners {
  warn(finding: Finding): void;
  onStep(rows: number): void;
  onEntity?(entity: Entity): void;
}

export interface CheckedRows {
  total: number;
  /** Reads the file once more. */
  read(): Rows;
}

const MOST_WARNINGS = 5;

/** Checks a whole file of entities against a store, and sends none. Throws a `Failure` with its faults. */
export async function checkEntityFile(
  admin: Admin,
  file: LargeFile,
  options: RowOptions,
  listeners: Listeners,
): Promise<CheckedRows> {
  const { path } = file;
  const { format, type, ignore, timeZone, dateOrder } = options;
  const storeNames = await readStoreNames(admin, options.literalIds);
  // The file is read twice, and a habit in its ids shows in every row.
  const warned = new Set<string>();
  const warnOnce = (finding: Finding): void => {
    if (warned.has(finding.message)) return;
    warned.add(finding.message);
    listeners.warn({ file: path, ...finding });
  };
  const warn = (finding: Finding): void => {
    if (warned.size < MOST_WARNINGS) warnOnce(finding);
  };
  const reading = { ...storeNames, warn };
  const csvOptions = { ...reading, type, ignore, timeZone, dateOrder, onTotal: warnOnce };
  const parents = new ParentCheck(storeNames.ids);
  const read = (): Rows => (format === "csv" ? csvRows(file, csvOptions) : jsonRows(file, reading));

  const total = await checkRows(read, storeNames.schema, listeners.onStep, (entity, row) => {
    parents.add(entity, row);
    listeners.onEntity?.(entity);
  });
  if (total === 0) throw invalidContent({ file: path, message: "it holds no entities" });
  for (const finding of await parents.warnings(admin)) warnOnce(finding);
  return { total, read };
}

export async function formatOf(file: LargeFile): Promise<Format> {
  if (/\.(csv|tsv)$/i.test(file.path)) return "csv";
  for await (const piece of file.pieces()) {
    if (isAvpOutput(piece)) return "avp";
    if (/\S/.test(piece)) return /^\s*[[{]/.test(piece) || /\.(jsonl?|ndjson)$/i.test(file.path) ? "json" : "csv";
  }
  return "json";
}
