import { type Column, findColumn } from '../../delta/columns';
import type { Rows } from '../../delta/scan';
import { identifier, literal, sortKey } from '../../engine/sql';
import { converted, keyOf, NEAREST, textOf, unconverted } from '../../follow/fields/convert';
import { type Field, findField, kindOfType, memberOf } from '../../follow/fields/field';
import { type Reading, unreadableReason } from '../../follow/fields/reading';
import { arrivalOf, computedPath, isComputed, ownColumn, type Projected, selectList } from '../../follow/projection';
import type { Expressions } from '../../follow/sql/expressions';
import { unmatched } from '../../pipeline/bronze-names';
import type { ChangesDefinition } from '../../pipeline/definition';
import { columnsByPath, dataColumn, OWN, pathOf } from '../../schema/columns';
import { nearestTo } from '../../text';
import { copiedColumns, HISTORY_NAMES, nameUnder, objectsIn } from './layout';

const KEY = { under: 'changes', part: 'key' };
const ORDER = { under: 'changes', part: 'order' };
const TIME = { under: 'changes', part: 'time' };
const OPERATION = { under: 'changes', part: 'operation' };

/** A column of the gold table, and the source's SQL that fills it. */
interface Copied extends Projected {
  /** Its value is a part of the record, and not of how that arrived. */
  isContent: boolean;
}

/** The value by which later changes are greater, as far as one value tells. */
export interface Lead {
  sql: string;
  /** The source's column whose statistics bound it, if one does. */
  column?: Column;
  /** The same value of a row of the gold table, if that has it. */
  stored?: string;
}

/** One of the fields that order a key's changes. */
interface Order {
  field: Field;
  reading: Reading;
}

/** How a source with certain columns is read as a log of changes. */
export class ChangeLog {
  readonly definition: ChangesDefinition;
  readonly copied: readonly Copied[];
  readonly keyColumns: readonly string[];
  readonly lead: Lead | undefined;
  readonly #rows: Pick<Rows, 'columns'>;
  readonly #keys: readonly Projected[];
  readonly #keyTexts: readonly string[];
  readonly #order: readonly Order[];
  readonly #time: Reading | undefined;

  /** Binds the definition's names, and checks the new rows. */
  static async of(sql: Expressions, definition: ChangesDefinition, rows: Rows): Promise<ChangeLog> {
    const { key, row, order = [], time } = definition;
    const keys: Order[] = [];
    for (const name of [key].flat()) {
      const field = sql.require(rows, KEY, nameUnder(row, name));
      keys.push({ field, reading: await sql.read(rows, KEY, field, 'value') });
    }
    const orders: Order[] = [];
    for (const name of [order].flat()) {
      const field = sql.findOrRemark(rows, ORDER, name);
      if (!field || field.columns.length === 0) continue;
      const reading = await sql.unchecked(() => sql.read(rows, ORDER, field, 'order'));
      // An order is only compared, which the nearest double does for any number.
      const unreadable = reading.type === 'double' ? unconverted(field.members, NEAREST) : reading.unreadable;
      const reason = literal(unreadableReason(field.name, reading.type));
      if (unreadable) sql.check(rows, ORDER, { when: unreadable, value: textOf(field.members), reason });
      orders.push({ field, reading });
    }
    const timeField = time === undefined ? undefined : sql.require(rows, TIME, time);
    const timeReading = timeField && (await sql.read(rows, TIME, timeField, 'time'));
    const log = new ChangeLog(definition, rows, keys, orders, timeReading);
    log.#checkUsable(sql, rows);
    remarkDeletedRow(sql, definition, rows);
    return log;
  }

  private constructor(
    definition: ChangesDefinition,
    rows: Rows,
    keys: readonly Order[],
    order: readonly Order[],
    time: Reading | undefined,
  ) {
    const { key, deletedRow } = definition;
    this.definition = definition;
    this.#rows = { columns: rows.columns };
    this.#order = order;
    this.#time = time;
    this.keyColumns = keys.map((_, index) => `_silt_key_${index}`);
    this.#keyTexts = [key].flat().map((name, index) => {
      const deleted = deletedRow === undefined ? undefined : findField(rows.columns, nameUnder(deletedRow, name));
      return keyOf([...(keys[index] as Order).field.members, ...(deleted?.members ?? [])]);
    });

    const names = copiedColumns(definition, rows.columns);
    this.#keys = keys.map(({ field, reading }) => {
      const [first] = field.columns as [Column];
      return { column: { ...(names.get(first) ?? first), type: reading.type }, sql: reading.sql };
    });
    const inKeys = keys.flatMap(({ field }) => field.columns);
    const others = [...names].filter(([from]) => !inKeys.includes(from));
    // Keys come first, since only the first columns of a file have statistics.
    this.copied = [...this.#keys, ...others.map(([from, column]) => ({ column, sql: identifier(from.name) }))].map(
      (copied) => {
        const path = pathOf(copied.column);
        return { ...copied, isContent: path !== undefined && !isComputed(path) };
      },
    );
    this.lead = order[0] ? leadOf(order[0], new Map(others)) : arrivalLead(rows.columns);
  }

  get goldColumns(): Column[] {
    const type = this.#time ? 'timestamp' : (this.#order[0]?.reading.type ?? 'timestamp');
    const history = this.definition.history ? HISTORY_NAMES : [];
    return [
      ...this.copied.map(({ column }) => column),
      ...history.map((name) => dataColumn(name, name === 'is_current' ? 'boolean' : type, computedPath(name))),
    ];
  }

  /** The gold table's first key column. */
  get clusteredBy(): Column {
    return (this.#keys[0] as Projected).column;
  }

  /** The keys of the gold table's rows, as text. */
  storedKeys(): string[] {
    return this.#keys.map(({ column }) => keyOf([memberOf(column)]));
  }

  /** Source rows as changes: the gold table's columns, and keys, kind and order in columns that start with `_silt_`. */
  changes(rows: Rows): string {
    const arrivedAt = arrivalOf(rows);
    const message = [arrivedAt, ...[OWN.partition, OWN.sequence, OWN.file].map((own) => ownColumn(rows, own))];
    const places = rows.columns.filter(({ name }) => /^_.+_index$/.test(name)).map(({ name }) => identifier(name));
    const order = this.#order.flatMap(sortedBy);
    const isOrdered = order.map((part) => `${part} IS NOT NULL`).join(' OR ') || 'false';
    const valid = this.#time ? `coalesce(${this.#time.sql}, ${arrivedAt})` : (this.#order[0]?.reading.sql ?? arrivedAt);
    const content = this.copied.filter(({ isContent }) => isContent).map(({ sql }) => sql);
    const columns = [
      selectList(this.copied),
      ...this.#keyTexts.map((text, index) => `${text} AS ${this.keyColumns[index]}`),
      `${this.#kind()} AS _silt_kind`,
      `CASE WHEN ${isOrdered} THEN ${sortKey(order)} END AS _silt_order`,
      `${sortKey([...message, ownColumn(rows, OWN.index), ...places])} AS _silt_arrival`,
      `hash(${message}) AS _silt_message`,
      `hash(${['0', ...content]}) AS _silt_content`,
      `${this.lead?.sql ?? 'NULL::BIGINT'} AS _silt_lead`,
      `${valid} AS _silt_valid`,
    ];
    const hasKey = this.keyColumns.map((key) => `${key} IS NOT NULL`).join(' AND ');
    return `FROM (SELECT ${columns.join(', ')} FROM (${rows.sql})) WHERE _silt_kind IN ('upsert', 'delete') AND ${hasKey}`;
  }

  /** For each gold column that can be left out of an update: the condition under which it was. */
  unchangedWhen(): Map<Column, string> {
    const { unchanged } = this.definition;
    const conditions = new Map<Column, string>();
    if (!unchanged) return conditions;
    for (const family of columnsByPath(this.copied.map(({ column }) => column)).values()) {
      const text = family.find(({ type }) => type === 'string');
      if (!text) continue;
      for (const member of family) conditions.set(member, `${identifier(text.name)} IN (${unchanged.map(literal)})`);
    }
    return conditions;
  }

  /** A change that cannot be applied is a problem. */
  #checkUsable(sql: Expressions, rows: Rows): void {
    const kind = this.#kind();
    const lacksKey = this.#keyTexts.map((text) => `${text} IS NULL`).join(' OR ');
    const keyless = literal('The change has no key, and is left out.');
    sql.check(rows, KEY, {
      when: `${kind} IN ('upsert', 'delete') AND (${lacksKey})`,
      value: 'NULL::VARCHAR',
      reason: keyless,
    });
    if (!this.definition.operation) return;
    const unlisted = literal('The pipeline does not list this operation, so the change is left out.');
    sql.check(rows, OPERATION, { when: `${kind} = 'unknown'`, value: this.#code(), reason: unlisted });
  }

  #code(): string {
    return textOf(findField(this.#rows.columns, this.definition.operation?.column ?? '')?.members ?? []);
  }

  #kind(): string {
    const { operation } = this.definition;
    if (!operation) return "'upsert'";
    const cases = (['upsert', 'delete', 'ignore'] as const).flatMap((kind) =>
      (operation[kind] ?? []).map((value) => `WHEN ${literal(String(value))} THEN '${kind}'`),
    );
    return `CASE ${this.#code()} WHEN NULL THEN NULL ${cases.join(' ')} ELSE 'unknown' END`;
  }
}

/** Whole numbers that share their nearest double are told apart by themselves. */
function sortedBy({ field: { members }, reading }: Order): string[] {
  const isMixed = reading.type === 'double' && members.length > 1;
  return isMixed ? [converted(members, NEAREST), converted(members, 'long')] : [reading.sql];
}

function leadOf(order: Order, copied: ReadonlyMap<Column, Column>): Lead {
  const { field, reading } = order;
  const [sql = ''] = sortedBy(order);
  const [first] = field.columns as [Column];
  const column = kindOfType(String(first.type)) === kindOfType(reading.type) ? first : undefined;
  const inGold = field.columns.flatMap((from) => copied.get(from) ?? []);
  if (inGold.length < field.columns.length) return { sql, column };
  return { sql, column, stored: converted(inGold.map(memberOf), reading.type === 'double' ? NEAREST : reading.type) };
}

function arrivalLead(columns: readonly Column[]): Lead | undefined {
  const enqueued = findColumn(columns, OWN.enqueuedAt.name);
  const isMixed = enqueued && findColumn(columns, OWN.file.name);
  const column = isMixed ? undefined : (enqueued ?? findColumn(columns, OWN.ingestedAt.name));
  return column && { sql: column.name, column };
}

/** It comes only with the first delete, so its absence is a mistake only beside a field of nearly its name. */
function remarkDeletedRow(sql: Expressions, { row, deletedRow }: ChangesDefinition, { columns }: Rows): void {
  const objects = objectsIn(columns).filter((name) => name !== row);
  if (deletedRow === undefined || objects.includes(deletedRow)) return;
  const isMistake = nearestTo(deletedRow, objects) !== undefined;
  sql.remark(
    { under: 'changes', part: 'deletedRow' },
    { ...unmatched([], deletedRow, isMistake ? objects : []), isMistake },
  );
}
