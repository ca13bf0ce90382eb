// Cells as spreadsheets put them on the clipboard, and the names of their places.

/** Rows of cells from tab-separated text, in which a cell may be quoted. */
export function parseCells(text) {
  const rows = [[]], cell = /(?:"((?:[^"]|"")*)"(?=[\t\n]|$)|([^\t\n]*))([\t\n]|$)/y;
  const plain = text.replace(/\r\n?/g, "\n").replace(/\n$/, "");
  for (;;) {
    const [, quoted, bare, end] = cell.exec(plain);
    rows.at(-1).push((bare ?? quoted.replaceAll('""', '"')).trim());
    if (!end) return rows;
    if (end === "\n") rows.push([]);
  }
}

export function joinCells(rows) {
  const quoted = (text) => (/[\t\n"]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  return rows.map((row) => row.map(quoted).join("\t")).join("\n");
}

/** A for the column 0, and AA for 26. */
export const letters = (column) =>
  (column >= 26 ? letters(Math.floor(column / 26) - 1) : "") + String.fromCharCode(65 + (column % 26));
