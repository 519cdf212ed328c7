/** Plain-text output that is safe to print, whatever came off the wire. */

/** Control characters, and the invisible ones that reorder or hide the text around them. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

export type Cell = string | number | boolean | null | undefined;

function escaped(character: string): string {
  const code = character.codePointAt(0) ?? 0;
  return code < 0x100 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u{${code.toString(16)}}`;
}

/** Text that stays on one line and cannot steer a terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escaped);
}

function cellText(cell: Cell): string {
  if (typeof cell === "boolean") return cell ? "yes" : "no";
  return cell === null || cell === undefined || cell === "" ? "-" : printable(String(cell));
}

function aligned(rows: readonly (readonly string[])[]): string {
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach((text, column) => (widths[column] = Math.max(widths[column] ?? 0, text.length)));
  }
  const line = (row: readonly string[]): string =>
    row
      .map((text, column) => text.padEnd(widths[column] ?? 0))
      .join("  ")
      .trimEnd();
  return rows.map(line).join("\n");
}

/** Aligned columns, with no final newline. Cells are made printable; an empty one shows as `-`. */
export function table(headers: readonly string[], rows: readonly (readonly Cell[])[]): string {
  return aligned([headers.map(printable), ...rows.map((row) => row.map(cellText))]);
}

/** `Label:  value` lines with the values aligned, and no final newline. */
export function fields(pairs: readonly (readonly [label: string, value: Cell])[]): string {
  return aligned(pairs.map(([label, value]) => [`${printable(label)}:`, cellText(value)]));
}
