import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { converted, NEAREST, textOf, unconverted } from '../../follow/fields/convert';
import { type Field, familyOfType } from '../../follow/fields/field';
import { findEvenIfRenamed } from '../../follow/fields/nested';
import { type FieldCast, unreadableProblem } from '../../follow/fields/reading';
import { codeAndReason } from '../../follow/problems';
import type { Expressions } from '../../follow/sql/expressions';
import { migrateNonPostgresPosition, migrateNumericTextOrder } from '../../migration/changes';
import { type ChangeRules, LOG_POSITION_FIELDS } from '../../pipeline/change-rules';
import { nameUnder } from './columns';
import { isCompressed } from './compression';

// How the changes of one key are ordered (APPLY CHANGES' SEQUENCE BY). An order is a list of parts, the most
// significant first. They are the fields that the pipeline lists in `order`, or those of the database's log position.

const ORDER = { under: 'changes', part: 'order' };
const PLAIN_NUMBER = String.raw`[+-]?\d+(\.\d+)?`;

/** One of the values that order a key's changes. */
export interface OrderPart {
  /** SQL expressions to sort by. There are several where one would leave ties, as between very large integers. */
  sortKeys: readonly string[];
  /** SQL for the part as a single value, to compare with statistics and stored rows. */
  value: string;
  /** The source column whose min/max statistics apply to `value`, if there is one. */
  column?: Column;
  /** The value is text in which longer sorts later, as `binlog.1000000` does after `binlog.999999`. */
  sortsByLength?: boolean;
  /** The value is a number that no statistics describe, usually because it is stored as text. See `HighWaterMarks`. */
  isNumberWithoutStats?: boolean;
  /** Set on a binlog's `pos`. See compression.ts. */
  isBinlogPosition?: boolean;
  /** Set where the part is just one field, whose value can then also serve as `valid_from`. */
  wholeField?: { field: Field; cast: FieldCast };
}

/** Resolves the definition's order against the source's columns. An unreadable value in `rows` becomes a problem. */
export async function orderOf(sql: Expressions, rules: ChangeRules, rows: Rows): Promise<OrderPart[]> {
  if (rules.position !== undefined) return logPositionOf(sql, rules.position, rows);
  const parts: OrderPart[] = [];
  for (const name of [rules.order ?? []].flat()) {
    const field = sql.findOrReport(rows, ORDER, name);
    if (field?.columns.length) parts.push(await fieldPart(sql, rows, field));
  }
  return parts;
}

async function fieldPart(sql: Expressions, rows: Rows, field: Field): Promise<OrderPart> {
  const { members } = field;
  const cast = await sql.unchecked(() => sql.read(rows, ORDER, field, 'order'));
  const wholeField = { field, cast };
  sql.checkHiddenValues(rows, ORDER, field);
  const report = (when: string, type: string): void =>
    sql.check(rows, ORDER, { when, value: textOf(members), ...codeAndReason(unreadableProblem(field.name, type)) });
  // An order is compared and never stored, so a number that a double rounds is still usable.
  const unreadable = cast.type === 'double' ? unconverted(members, NEAREST) : cast.unreadable;
  if (unreadable) report(unreadable, cast.type);

  // Large integers can round to the same double, so their exact value is a second sort key.
  const nearest = converted(members, NEAREST);
  if (cast.type === 'string' && (await holdsNumerals(sql, rows, field))) {
    report(`${textOf(members)} <> '' AND ${nearest} IS NULL`, 'double');
    const sortKeys = [nearest, converted(members, 'decimal(38,0)'), ...strayKeys(field, nearest)];
    return { sortKeys, value: nearest, isNumberWithoutStats: true, wholeField };
  }
  const isMixed = cast.type === 'double' && members.length > 1;
  const value = isMixed ? nearest : cast.sql;
  const sortKeys = [
    value,
    ...(isMixed ? [converted(members, 'long')] : []),
    ...(unreadable ? strayKeys(field, value) : []),
  ];
  const column = members.length === 1 ? statisticsColumn(field, cast.type) : undefined;
  return { sortKeys, value, column, wholeField };
}

/**
 * Sort keys for the values that are not of the field's main type, for which `main` is null. They come before all the
 * others, and are compared by value with those of their own type.
 */
function strayKeys({ members }: Field, main: string): string[] {
  const values = ['timestamp', NEAREST, 'decimal(38,0)'].map((type) => converted(members, type));
  return [...values, `nullif(${textOf(members)}, '')`].map((value) => `CASE WHEN ${main} IS NULL THEN ${value} END`);
}

/**
 * Whether a text field is to be sorted as numbers. It is not if it has only held words. Nor is it if it has held codes
 * such as `002a`, beside numbers of one width such as `0030`: those are hexadecimal too, and sort rightly as text.
 */
async function holdsNumerals(sql: Expressions, rows: Rows, { id, name, members }: Field): Promise<boolean> {
  const { binding, session } = sql;
  const shape = String.raw`CASE WHEN regexp_full_match(text, '\d+') THEN 'digits' || strlen(text)
    WHEN regexp_full_match(text, '${PLAIN_NUMBER}') THEN 'numbers'
    WHEN regexp_matches(text, '\d|^[a-fA-F]+$') THEN 'codes' ELSE 'words' END`;
  const found = await session.rows<{ shape: string }>(
    `SELECT DISTINCT ${shape} AS shape FROM (SELECT ${textOf(members)} AS text FROM (${rows.sql})) WHERE text <> ''`,
  );
  for (const row of found) binding.facts.add(`${row.shape}:${id}`);
  const hasHeld = (kind: string): boolean => binding.facts.has(`${kind}:${id}`);
  const widths = [...binding.facts].filter((fact) => fact.replace(/^digits\d+:/, 'digits:') === `digits:${id}`).length;
  const isUneven = widths > 1 || hasHeld('numbers');
  const isNumeric = isUneven || (!hasHeld('codes') && (widths === 1 || !hasHeld('words')));
  binding.recordChoice(`order/${id}/text`, isNumeric ? 'numbers' : 'text', `"${name}"`);
  if (isNumeric) migrateNumericTextOrder(binding, name);
  return isNumeric;
}

function statisticsColumn({ columns }: Field, type: string): Column | undefined {
  const [only] = columns.length === 1 ? columns : [];
  return only && familyOfType(String(only.type)) === familyOfType(type) ? only : undefined;
}

/**
 * The log position in Debezium's `source` block. The parts of all connectors are listed one after another: a row has
 * values for those of its own connector, and nulls for the rest. Each connector's fields are under "Data change events"
 * on its page in https://debezium.io/documentation/reference/stable/connectors/
 */
async function logPositionOf(sql: Expressions, block: string, rows: Rows): Promise<OrderPart[]> {
  const find = (name: string): Field | undefined => findEvenIfRenamed(rows.columns, nameUnder(block, name));
  const text = (name: string): OrderPart[] => positionPart(sql, rows, find(name), 'string');
  const number = (name: string): OrderPart[] => positionPart(sql, rows, find(name), 'long');

  const [commitLsn, changeLsn, serial] = LOG_POSITION_FIELDS.sqlServer;
  const sqlServer = requiringFirstPart(text(commitLsn), [...text(changeLsn), ...number(serial)]);
  const [file, pos, row] = LOG_POSITION_FIELDS.mysql;
  // The number in a binlog's file name is padded to six digits, and can grow to seven.
  const binlog = text(file).map((part) => ({
    ...part,
    sortKeys: [`length(${part.value})`, part.value],
    sortsByLength: true,
  }));
  const offset = number(pos).map((part) => ({ ...part, isBinlogPosition: true }));
  const inEvent = isCompressed(sql.binding) ? [] : number(row);
  const mysql = withoutNegativePosition(sql, rows, find(pos), requiringFirstPart(binlog, [...offset, ...inEvent]));
  const [commitScn, scn, record, statement] = LOG_POSITION_FIELDS.oracle;
  const changed = number(scn);
  // The commit SCN alone is not enough. A snapshot row has none, and some Debezium versions give a change the last
  // commit of its redo thread, which on Oracle RAC may be before another thread's change to the same row.
  const committed = greatestOf([...number(commitScn), ...changed]);
  const oracle = requiringFirstPart(committed, [...changed, ...text(record), ...number(statement)]);

  const nonPostgres = [...sqlServer, ...mysql, ...oracle];
  if (nonPostgres.length > 0) migrateNonPostgresPosition(sql.binding);
  const [lsnName] = LOG_POSITION_FIELDS.postgres;
  const lsn = sql.find(rows, ORDER, find(lsnName)?.name ?? nameUnder(block, lsnName));
  const parts = lsn?.columns.length ? [await fieldPart(sql, rows, lsn), ...nonPostgres] : nonPostgres;
  if (parts.length === 0) sql.notify({ code: 'unknown_log_position', args: { field: block } });
  return parts;
}

/** One field of a log position, or nothing if the source lacks it. */
function positionPart(sql: Expressions, rows: Rows, field: Field | undefined, type: 'string' | 'long'): OrderPart[] {
  if (!field) return [];
  const value = converted(field.members, type);
  const when = unconverted(field.members, type);
  const problem = codeAndReason(unreadableProblem(field.name, type));
  if (when) sql.check(rows, ORDER, { when, value: textOf(field.members), ...problem });
  sql.checkHiddenValues(rows, ORDER, field);
  const column = statisticsColumn(field, type);
  return [{ sortKeys: [value], value, column, isNumberWithoutStats: type === 'long' && !column }];
}

/** MariaDB 11.4 leaves positions out of its binlog, and Debezium then sends a negative `pos`. That is no position. */
function withoutNegativePosition(
  sql: Expressions,
  rows: Rows,
  pos: Field | undefined,
  parts: OrderPart[],
): OrderPart[] {
  if (!pos || parts.length === 0) return parts;
  const when = `${converted(pos.members, 'long')} < 0`;
  const problem = codeAndReason({ code: 'negative_log_position', args: { name: pos.name } });
  sql.check(rows, ORDER, { when, value: textOf(pos.members), ...problem });
  return onlyWhere(`(${when}) IS NOT TRUE`, parts);
}

function greatestOf(parts: readonly OrderPart[]): OrderPart[] {
  if (parts.length === 0) return [];
  const value = `greatest(${parts.map((part) => part.value)})`;
  return [{ sortKeys: [value], value, isNumberWithoutStats: true }];
}

/**
 * Makes all parts null in a row whose first part is missing. The rows of an incremental snapshot can have an empty
 * first part and zeros in the rest, which is no position at all.
 */
function requiringFirstPart([first]: readonly OrderPart[], rest: readonly OrderPart[]): OrderPart[] {
  if (!first) return [];
  return onlyWhere(`${first.value}::VARCHAR NOT IN ('', 'NULL')`, [first, ...rest]);
}

function onlyWhere(condition: string, parts: readonly OrderPart[]): OrderPart[] {
  const guarded = (value: string): string => `CASE WHEN ${condition} THEN ${value} END`;
  return parts.map((part) => ({ ...part, sortKeys: part.sortKeys.map(guarded), value: guarded(part.value) }));
}
