import type { Session } from '../engine/session';

/** How a column's text is to be shown: `json` is valid JSON as it stands, and `binary` is base64. */
export type CellKind = 'number' | 'json' | 'text' | 'binary';

/** A query's result with every value as exact text. */
export interface TextRows {
  columns: { name: string; kind: CellKind }[];
  batches: AsyncIterable<(string | null)[][]>;
}

export async function textRows(session: Session, sql: string): Promise<TextRows> {
  const described = await session.describe(sql);
  const cells = described.map(({ type }, index) => cellOf(`#${index + 1}`, type));
  return {
    columns: described.map(({ name }, index) => ({ name, kind: cells[index]?.kind as CellKind })),
    batches: session.stream(`SELECT ${cells.map((cell) => cell.sql)} FROM (${sql})`),
  };
}

function cellOf(value: string, type: string): { kind: CellKind; sql: string } {
  if (/^(STRUCT|MAP|UNION)\(|\]$|^BOOLEAN$/.test(type)) return { kind: 'json', sql: `to_json(${value})::VARCHAR` };
  if (/^(U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL.*)$/.test(type))
    return { kind: 'number', sql: `${value}::VARCHAR` };
  if (type === 'BLOB') return { kind: 'binary', sql: `to_base64(${value})` };
  if (type.startsWith('TIMESTAMP'))
    return { kind: 'text', sql: `replace(${value}::TIMESTAMP::VARCHAR, ' ', 'T') || 'Z'` };
  return { kind: 'text', sql: `${value}::VARCHAR` };
}

export function jsonCell(text: string | null, kind: CellKind): string {
  if (text === null) return 'null';
  // JSON has no NaN or infinity, so they are strings.
  return kind === 'json' || (kind === 'number' && /\d$/.test(text)) ? text : JSON.stringify(text);
}

export function jsonLine(row: readonly (string | null)[], columns: TextRows['columns']): string {
  return `{${columns.map(({ name, kind }, index) => `${JSON.stringify(name)}:${jsonCell(row[index] ?? null, kind)}`).join(',')}}\n`;
}
