import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { literal } from '../../engine/sql';
import { converted, NEAREST, textOf, unconverted } from '../../follow/fields/convert';
import { type Field, findField, kindOfType } from '../../follow/fields/field';
import { learn, type Reading, unreadableReason } from '../../follow/fields/reading';
import type { Expressions } from '../../follow/sql/expressions';
import { type ChangeRules, POSITIONS } from '../../pipeline/change-rules';
import { nameUnder } from './layout';

const ORDER = { under: 'changes', part: 'order' };
const PLAIN_NUMBER = String.raw`[+-]?\d+(\.\d+)?`;

/** One of the values that order a key's changes. */
export interface OrderPart {
  /** What it is sorted by. */
  sorts: readonly string[];
  value: string;
  /** The source's column whose statistics bound `value`, if one does. */
  column?: Column;
  /** It is text, of which the longer is the greater. */
  isByLength?: boolean;
  /** It is a number that is stored as text, so that statistics do not bound it. */
  isDigits?: boolean;
  /** The field, if the part is one whole field. */
  whole?: { field: Field; reading: Reading };
}

/** Binds a definition's order, and checks the new rows. */
export async function orderOf(sql: Expressions, rules: ChangeRules, rows: Rows): Promise<OrderPart[]> {
  if (rules.position !== undefined) return positionOf(sql, rules.position, rows);
  const parts: OrderPart[] = [];
  for (const name of [rules.order ?? []].flat()) {
    const field = sql.findOrRemark(rows, ORDER, name);
    if (field?.columns.length) parts.push(await partOf(sql, rows, field));
  }
  return parts;
}

async function partOf(sql: Expressions, rows: Rows, field: Field): Promise<OrderPart> {
  const { members } = field;
  const reading = await sql.unchecked(() => sql.read(rows, ORDER, field, 'order'));
  const whole = { field, reading };
  // An order is only compared, which the nearest double does for any number.
  const unreadable = reading.type === 'double' ? unconverted(members, NEAREST) : reading.unreadable;
  const reason = literal(unreadableReason(field.name, reading.type));
  if (unreadable) sql.check(rows, ORDER, { when: unreadable, value: textOf(members), reason });

  // Whole numbers that share their nearest double are told apart by themselves.
  const nearest = converted(members, NEAREST);
  if (reading.type === 'string' && (await holdsOnlyNumbers(sql, rows, field)))
    return { sorts: [nearest, converted(members, 'decimal(38,0)')], value: nearest, isDigits: true, whole };
  const isMixed = reading.type === 'double' && members.length > 1;
  const sorts = isMixed ? [nearest, converted(members, 'long')] : [reading.sql];
  const column = members.length === 1 ? boundingColumn(field, reading.type) : undefined;
  return { sorts, value: sorts[0] as string, column, whole };
}

/** Once it has held other text it is text for good, since 00000030 may be as hexadecimal as 0000002a. */
async function holdsOnlyNumbers(sql: Expressions, rows: Rows, { id, name, members }: Field): Promise<boolean> {
  const { binding, session } = sql;
  const text = textOf(members);
  const probe = { fact: `words:${id}`, when: `${text} <> '' AND NOT regexp_full_match(${text}, '${PLAIN_NUMBER}')` };
  if (!binding.facts.has(probe.fact)) await learn(session, rows.sql, [probe], binding.facts);
  const isNumeric = !binding.facts.has(probe.fact);
  binding.note(`order/${id}/text`, isNumeric ? 'numbers' : 'text', `"${name}"`);
  if (isNumeric && binding.isAdopting) binding.outgrow(`an earlier release sorted "${name}" as text`);
  return isNumeric;
}

function boundingColumn({ columns }: Field, type: string): Column | undefined {
  const [only] = columns.length === 1 ? columns : [];
  return only && kindOfType(String(only.type)) === kindOfType(type) ? only : undefined;
}

/** The position in a Debezium source block. A row has the parts of its own connector, and is null in the others. */
async function positionOf(sql: Expressions, block: string, rows: Rows): Promise<OrderPart[]> {
  const find = (name: string): Field | undefined => findField(rows.columns, nameUnder(block, name));
  const text = (name: string): OrderPart[] => plainPart(sql, rows, find(name), 'string');
  const number = (name: string): OrderPart[] => plainPart(sql, rows, find(name), 'long');

  const [commitLsn, changeLsn, serial] = POSITIONS.sqlServer;
  const sqlServer = led(text(commitLsn), [...text(changeLsn), ...number(serial)]);
  const [file, pos, row] = POSITIONS.mysql;
  // A binlog's number outgrows its six digits.
  const binlog = text(file).map((part) => ({
    ...part,
    sorts: [`length(${part.value})`, part.value],
    isByLength: true,
  }));
  const mysql = led(binlog, [...number(pos), ...number(row)]);
  const [commitScn, scn, record, statement] = POSITIONS.oracle;
  const changed = number(scn);
  // A snapshot's row has no commit. Some releases give a change the last commit of its redo thread, which on RAC may
  // lie before another thread's change to the same row.
  const committed = greatestOf([...number(commitScn), ...changed]);
  const oracle = led(committed, [...changed, ...text(record), ...number(statement)]);

  const others = [...sqlServer, ...mysql, ...oracle];
  if (others.length > 0 && sql.binding.isAdopting) sql.binding.outgrow('an earlier release took changes as they came');
  const lsn = sql.find(rows, ORDER, nameUnder(block, POSITIONS.postgres[0]));
  const parts = lsn?.columns.length ? [await partOf(sql, rows, lsn), ...others] : others;
  if (parts.length === 0) sql.notify(`"${block}" has no position that Silt knows, so changes count as they arrive.`);
  return parts;
}

function plainPart(sql: Expressions, rows: Rows, field: Field | undefined, type: 'string' | 'long'): OrderPart[] {
  if (!field) return [];
  const value = converted(field.members, type);
  const when = unconverted(field.members, type);
  const reason = literal(unreadableReason(field.name, type));
  if (when) sql.check(rows, ORDER, { when, value: textOf(field.members), reason });
  const column = boundingColumn(field, type);
  return [{ sorts: [value], value, column, isDigits: type === 'long' && !column }];
}

function greatestOf(parts: readonly OrderPart[]): OrderPart[] {
  if (parts.length === 0) return [];
  const value = `greatest(${parts.map((part) => part.value)})`;
  return [{ sorts: [value], value, isDigits: true }];
}

/** Without its first part a position is none: an incremental snapshot's rows may have an empty one, and zeros. */
function led([first]: readonly OrderPart[], rest: readonly OrderPart[]): OrderPart[] {
  if (!first) return [];
  const gated = (value: string): string => `CASE WHEN ${first.value}::VARCHAR NOT IN ('', 'NULL') THEN ${value} END`;
  return [first, ...rest].map((part) => ({ ...part, sorts: part.sorts.map(gated), value: gated(part.value) }));
}
