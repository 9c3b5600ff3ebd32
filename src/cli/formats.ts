import { once } from 'node:events';
import Table from 'cli-table3';
import { type CellKind, jsonLine, type TextRows } from '../query/text-rows';
import { printable, shortened } from '../text';

export type Format = 'table' | 'jsonl' | 'csv';

const MOST_TABLE_ROWS = 200;
const WIDEST_CELL = 100;

export async function print(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, 'drain');
}

export async function printRows({ columns, batches }: TextRows, format: Format): Promise<void> {
  if (format === 'table') return printTable({ columns, batches });
  if (format === 'csv') await print(`${columns.map(({ name }) => csvCell(name, 'text'))}\n`);
  const csvLine = (row: (string | null)[]): string =>
    `${columns.map(({ kind }, index) => csvCell(row[index] ?? null, kind)).join(',') || '""'}\n`;
  for await (const rows of batches)
    await print(rows.map((row) => (format === 'csv' ? csvLine(row) : jsonLine(row, columns))).join(''));
}

function csvCell(cell: string | null, kind: CellKind): string {
  if (cell === null) return '';
  // A spreadsheet runs text such as `=1+1` as a formula, even in quotes. A leading apostrophe prevents that.
  const text = kind !== 'number' && /^\s*[=+\-@＝＋－＠]|^[\t\r\n]/.test(cell) ? `'${cell}` : cell;
  return text === '' || /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

async function printTable({ columns, batches }: TextRows): Promise<void> {
  const shown: (string | null)[][] = [];
  for await (const rows of batches) {
    shown.push(...rows);
    if (shown.length > MOST_TABLE_ROWS) break;
  }
  const readable = (cell: string | null, index: number): string =>
    cell !== null && columns[index]?.kind === 'binary' ? Buffer.from(cell, 'base64').toString() : (cell ?? '');
  const rows = shown.slice(0, MOST_TABLE_ROWS).map((row) => row.map(readable));
  await print(
    renderTable(
      columns.map(({ name }) => name),
      rows,
      columns.map(({ kind }) => kind === 'number'),
    ),
  );
  if (shown.length > MOST_TABLE_ROWS)
    console.error(`Only the first ${MOST_TABLE_ROWS} rows are shown. Use --format jsonl or csv for all.`);
}

export function renderTable(
  head: readonly string[],
  rows: readonly (readonly string[])[],
  alignRight: readonly boolean[] = [],
): string {
  const shown = (text: string): string => shortened(printable(text.slice(0, 2 * WIDEST_CELL)), WIDEST_CELL);
  const table = new Table({
    head: head.map(shown),
    colAligns: head.map((_, index) => (alignRight[index] ? 'right' : 'left')),
    style: { head: [], border: [], compact: true },
  });
  for (const row of rows) table.push(row.map(shown));
  return `${table.toString()}\n`;
}
