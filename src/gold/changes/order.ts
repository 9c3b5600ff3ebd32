import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { converted, NEAREST, textOf, unconverted } from '../../follow/fields/convert';
import { type Field, familyOfType, findField } from '../../follow/fields/field';
import { type FieldCast, learn, unreadableProblem } from '../../follow/fields/reading';
import { codeAndReason } from '../../follow/problems';
import type { Expressions } from '../../follow/sql/expressions';
import { migrateNonPostgresPosition, migrateNumericTextOrder } from '../../migration/changes';
import { type ChangeRules, LOG_POSITION_FIELDS } from '../../pipeline/change-rules';
import { nameUnder } from './columns';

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
  // An order is compared and never stored, so a number that a double rounds is still usable.
  const unreadable = cast.type === 'double' ? unconverted(members, NEAREST) : cast.unreadable;
  const problem = codeAndReason(unreadableProblem(field.name, cast.type));
  if (unreadable) sql.check(rows, ORDER, { when: unreadable, value: textOf(members), ...problem });

  // Large integers can round to the same double, so their exact value is a second sort key.
  const nearest = converted(members, NEAREST);
  if (cast.type === 'string' && (await holdsOnlyNumbers(sql, rows, field)))
    return {
      sortKeys: [nearest, converted(members, 'decimal(38,0)')],
      value: nearest,
      isNumberWithoutStats: true,
      wholeField,
    };
  const isMixed = cast.type === 'double' && members.length > 1;
  const sortKeys = isMixed ? [nearest, converted(members, 'long')] : [cast.sql];
  const column = members.length === 1 ? statisticsColumn(field, cast.type) : undefined;
  return { sortKeys, value: sortKeys[0] as string, column, wholeField };
}

/**
 * Whether a text field has only ever held numbers, and so sorts numerically. After one other value it always sorts as
 * text: once `0000002a` has come, `00000030` is probably hexadecimal too.
 */
async function holdsOnlyNumbers(sql: Expressions, rows: Rows, { id, name, members }: Field): Promise<boolean> {
  const { binding, session } = sql;
  const text = textOf(members);
  const probe = { fact: `words:${id}`, when: `${text} <> '' AND NOT regexp_full_match(${text}, '${PLAIN_NUMBER}')` };
  if (!binding.facts.has(probe.fact)) await learn(session, rows.sql, [probe], binding.facts);
  const isNumeric = !binding.facts.has(probe.fact);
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
  const find = (name: string): Field | undefined => findField(rows.columns, nameUnder(block, name));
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
  const mysql = requiringFirstPart(binlog, [...number(pos), ...number(row)]);
  const [commitScn, scn, record, statement] = LOG_POSITION_FIELDS.oracle;
  const changed = number(scn);
  // The commit SCN alone is not enough. A snapshot row has none, and some Debezium versions give a change the last
  // commit of its redo thread, which on Oracle RAC may be before another thread's change to the same row.
  const committed = greatestOf([...number(commitScn), ...changed]);
  const oracle = requiringFirstPart(committed, [...changed, ...text(record), ...number(statement)]);

  const nonPostgres = [...sqlServer, ...mysql, ...oracle];
  if (nonPostgres.length > 0) migrateNonPostgresPosition(sql.binding);
  const lsn = sql.find(rows, ORDER, nameUnder(block, LOG_POSITION_FIELDS.postgres[0]));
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
  const column = statisticsColumn(field, type);
  return [{ sortKeys: [value], value, column, isNumberWithoutStats: type === 'long' && !column }];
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
  const ifPresent = (value: string): string =>
    `CASE WHEN ${first.value}::VARCHAR NOT IN ('', 'NULL') THEN ${value} END`;
  return [first, ...rest].map((part) => ({
    ...part,
    sortKeys: part.sortKeys.map(ifPresent),
    value: ifPresent(part.value),
  }));
}
