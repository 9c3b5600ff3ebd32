import { mapLimited } from '../concurrency';
import { type Column, sqlType } from '../delta/columns';
import { MissingFileError, type Rows, scan } from '../delta/files/scan';
import { type Add, decodedPath } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';
import { fileLiteral, identifier, literal } from '../engine/sql';
import { isJsonLines } from '../lake/find-table';
import { layerAndNameOf } from '../lake/lake';

type Version = Omit<TableVersion, 'version'>;

/**
 * Limits for `maximum_object_size`, for which DuckDB reserves memory. Within them, the largest file's size is used,
 * since no line is longer than its file.
 */
const LINE_BYTES = { least: 16 << 20, most: 128 << 20 };

/** The rows of a table that `findTable` gave, be it Delta or JSON Lines. */
export function scanTable(session: Session, table: DeltaTable, version: Version): Promise<Rows> {
  const hasLines = isJsonLines(table) && version.files.length > 0;
  return hasLines ? scanLines(session, table, version) : scan(session, table, version);
}

/** Reads a JSON Lines table by its log, so that no type is inferred and no half-published step is seen. */
async function scanLines(session: Session, log: DeltaTable, { columns, files }: Version): Promise<Rows> {
  const local = await mapLimited(files, 8, (file) => localize(session, log, file));
  const largest = files.reduce((most, { size }) => Math.max(most, size), LINE_BYTES.least);
  const options = `hive_partitioning = false, maximum_object_size = ${Math.min(largest, LINE_BYTES.most)}`;
  const lines = `read_ndjson_objects([${local.map(fileLiteral)}], ${options})`;
  const pointers = columns.map(({ name }) => literal(`/${name.replaceAll('~', '~0').replaceAll('/', '~1')}`));
  const parsed = `SELECT json::VARCHAR AS line, json_extract_string(json, [${pointers}]) AS cells FROM ${lines}`;
  const select = columns.map((column, index) => `${cellOf(column, index)} AS ${identifier(column.name)}`);
  return { columns, sql: `SELECT ${select.join(', ')} FROM (${parsed}) AS parsed` };
}

function cellOf({ name, type }: Column, index: number): string {
  const text = `parsed.cells[${index + 1}]`;
  if (type === 'binary') return `from_base64(${text})`;
  if (!String(type).startsWith('decimal')) return `${text}::${sqlType(type)}`;
  // The JSON parser would round a decimal to a double, so take its digits from the line's text. Lines are flat and
  // quotes within strings are escaped, so the pattern can match only the real key.
  const key = JSON.stringify(name).replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const digits = `regexp_extract(parsed.line, ${literal(`[{,]${key}:(-?[0-9.]+)`)}, 1)`;
  return `nullif(${digits}, '')::${sqlType(type)}`;
}

/**
 * A JSON Lines file is committed in the log's folder, and then moved to the table's visible folder. That move may
 * happen at this very moment, so the visible path is tried both first and last.
 */
async function localize(session: Session, log: DeltaTable, file: Add): Promise<string> {
  const { layer, name } = layerAndNameOf(log);
  const staged = decodedPath(file);
  const visible = `${layer}/${name}${staged.slice(staged.indexOf('/'))}`;
  for (const path of [visible, `${log.root}/${staged}`, visible]) {
    const local = await log.store.localize(path, session.newPath());
    if (local) return local;
  }
  throw new MissingFileError(
    `The file ${visible} of ${layer}.${name} is gone: JSON Lines keeps no replaced files. If it was deleted by hand, run silt rebuild.`,
  );
}
