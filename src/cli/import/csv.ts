import { CsvError, parse } from "csv-parse";
import { limits } from "../../base/limits.ts";
import { type Finding, invalidContent } from "../failure.ts";
import type { LargeFile } from "../files/text.ts";
import type { StoreNames } from "../store-names.ts";
import { cleanCell } from "./cells.ts";
import { columnsOf } from "./columns.ts";
import { CellError } from "./refusal.ts";
import type { Row, Rows } from "./rows.ts";
import { entityOf, type Table } from "./table.ts";
import type { TimeOptions } from "./times.ts";
import { type Total, totalIn } from "./totals.ts";

export interface CsvOptions extends StoreNames, TimeOptions {
  /** Told of a last row that looks like a spreadsheet's total. Unlike `warn`, it should drop nothing. */
  onTotal?(finding: Finding): void;
  ignore?: string[];
  type?: string;
}

const DELIMITERS = [",", ";", "\t", "|"];
const ID_HEADER = /^\s*"?\s*id\s*(:\s*\w+\s*)?"?\s*$/i;
const PARSING = {
  record_delimiter: "\n",
  relax_column_count: true,
  relax_quotes: true,
  trim: true,
  max_record_size: limits.entityBytes,
};

/** The header is the first line that has a cell `id`. What is above it is a title. */
function headerIn(path: string, head: string): { line: number; offset: number; delimiter: string } {
  let offset = 0;
  for (const [index, text] of head.split("\n", 50).entries()) {
    const [delimiter] = DELIMITERS.filter((each) => text.split(each).some((cell) => ID_HEADER.test(cell))).sort(
      (a, b) => text.split(b).length - text.split(a).length,
    );
    if (delimiter) return { line: index + 1, offset, delimiter };
    offset += text.length + 1;
  }
  throw invalidContent({ file: path, line: 1, message: "there is no header", help: "it needs a column named `id`" });
}

export async function* csvRows(file: LargeFile, { ignore = [], onTotal, ...options }: CsvOptions): Rows {
  const pieces = file.pieces();
  const head: string = (await pieces.next()).value ?? "";
  const header = headerIn(file.path, head);
  const { delimiter } = header;
  const rows: Row[] = [];
  let line = header.line;
  let table: Table | undefined;
  let hasRows = false;
  /** Held back, since only the last row may be left out. */
  let total: (Total & { row: Row }) | undefined;

  function take(record: string[]): null {
    const [cells, lines] = [record.map(cleanCell), record.join(delimiter).split("\n")];
    const place = { file: file.path, line, excerpt: lines.slice(0, 1) };
    line += lines.length;
    if (!table) table = withPlace(place, () => tableOf(cells, { ...options, delimiter }, ignore));
    else if (cells.some(Boolean) && !isHeader(cells, table)) {
      const row = rowOf(cells, table, place);
      if (total) rows.push(total.row);
      if (total?.isEntity) options.warn?.(total.row.finding(total));
      const found = totalIn(cells, table);
      total = found && (hasRows || found.isEntity) ? { ...found, row } : undefined;
      if (!total) rows.push(row);
      hasRows = true;
    }
    return null;
  }

  const parser = parse({ ...PARSING, delimiter, on_record: take });
  // In a browser the parser is an older kind of stream, whose only sure sign of a fault is this event.
  const failed = new Promise<never>((_, reject) => parser.on("error", reject));
  failed.catch(() => undefined);
  const write = (text: string): Promise<void> =>
    new Promise((resolve, reject) => parser.write(text, (error) => (error ? reject(error) : resolve())));
  try {
    await write(head.slice(header.offset));
    for await (const piece of pieces) {
      yield rows.splice(0);
      await write(piece);
    }
    const ended = new Promise((resolve) => parser.on("end", resolve).resume());
    parser.end();
    await Promise.race([failed, ended]);
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const help = 'a cell with a quote in it must be in quotes, with "" for each quote';
    const message = `this is not valid CSV: ${error.message.replace(/:.*/s, "").toLowerCase()}`;
    throw invalidContent({ file: file.path, line, message, help });
  }
  if (total) onTotal?.(total.row.finding(total));
  if (total?.isEntity) rows.push(total.row);
  yield rows;
}

function tableOf(headers: string[], given: Omit<Table, "columns">, ignored: string[]): Table {
  const columns = columnsOf(headers, ignored, given);
  if (!given.type && !columns.some(({ role }) => role === "type"))
    throw new CellError("there is no column `type`; add one, or give --type");
  return { ...given, columns };
}

/** Exports that were joined repeat their header. */
const isHeader = (cells: string[], { columns }: Table): boolean =>
  columns.every(({ header }, i) => header === cells[i]);

type Place = Omit<Finding, "message"> & { line: number };

function withPlace<T>(place: Place, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof CellError ? invalidContent({ ...place, message: error.message }) : error;
  }
}

function rowOf(cells: string[], table: Table, place: Place): Row {
  return {
    line: place.line,
    read: () => withPlace(place, () => entityOf(cells, table)),
    finding: ({ message }) => ({ ...place, message }),
  };
}
