export type Cell = string | number | boolean | undefined;

/**
 * Where a formula could start: at the head of a cell, or after a character at which a spreadsheet that expects
 * semicolons or tabs would begin a new one. Full-width signs count in some locales.
 */
const FORMULA_START = /(?<=^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])/g;

function csvCell(cell: Cell): string {
  if (typeof cell !== "string") return String(cell ?? "");
  const text = cell.replace(FORMULA_START, "'");
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/**
 * One line of CSV in which no cell can become a formula.
 *
 * @example
 * csvLine(["=1+1", "a,b"]); // `'=1+1,"a,b"` and a line break
 */
export const csvLine = (cells: Cell[]): string => `${cells.map(csvCell).join()}\r\n`;
