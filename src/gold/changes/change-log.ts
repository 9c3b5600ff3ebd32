import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { identifier, literal, sortKey } from '../../engine/sql';
import { converted, keyOf, NEAREST, textOf } from '../../follow/fields/convert';
import { type Field, findField, memberOf } from '../../follow/fields/field';
import type { Reading } from '../../follow/fields/reading';
import { arrivalOf, computedPath, isComputed, ownColumn, type Projected, selectList } from '../../follow/projection';
import type { Expressions } from '../../follow/sql/expressions';
import { unmatched } from '../../pipeline/bronze-names';
import type { ChangeRules } from '../../pipeline/change-rules';
import type { ChangesDefinition } from '../../pipeline/definition';
import { dataColumn, EVENT_MARK, OWN, pathOf } from '../../schema/columns';
import { NameRegister } from '../../schema/names';
import { LAST_SECOND } from '../../schema/timestamps';
import { parsePath, pathOfKeys } from '../../shape/records/paths';
import { nearestTo } from '../../text';
import { copiedColumns, HISTORY_NAMES, nameUnder, objectsIn } from './layout';
import { isNotice } from './notices';
import { type OrderPart, orderOf } from './order';
import { scopeOf } from './scope';
import { boundsOf } from './suspects';
import { unchangedPaths } from './unchanged';

const KEY = { under: 'changes', part: 'key' };
const TIME = { under: 'changes', part: 'time' };
const OPERATION = { under: 'changes', part: 'operation' };

/** A column of the gold table, and the source's SQL that fills it. */
interface Copied extends Projected {
  /** Its value is a part of the record, and not of how that arrived. */
  isContent: boolean;
}

/** A field of the key. */
interface Key {
  field: Field;
  reading: Reading;
}

/** How a source with certain columns is read as a log of changes. */
export class ChangeLog {
  readonly definition: ChangeRules;
  readonly copied: readonly Copied[];
  /** The row's own key, then `scopeColumns`. */
  readonly keyColumns: readonly string[];
  readonly scopeColumns: readonly string[];
  readonly order: readonly OrderPart[];
  /** The first part of the order in a row of the gold table, where that tells whether a change comes after the row. */
  readonly storedLead: string | undefined;
  readonly #rows: Pick<Rows, 'columns'>;
  readonly #keys: readonly Projected[];
  readonly #keyTexts: readonly string[];
  readonly #time: Reading | undefined;
  /** By path: the name of a change's column that says whether it leaves all there as it was, and that column's SQL. */
  readonly #unchanged: ReadonlyMap<string, { name: string; sql: string }>;

  /** Binds the definition's names, and checks the new rows. */
  static async of(sql: Expressions, definition: ChangeRules, rows: Rows): Promise<ChangeLog> {
    const { key, row, time, scope = [], isDebezium } = definition;
    const read = async (field: Field): Promise<Key> => ({ field, reading: await sql.read(rows, KEY, field, 'value') });
    const keys: Key[] = [];
    for (const name of [key].flat()) keys.push(await read(sql.require(rows, KEY, nameUnder(row, name))));
    // Not every connector has all of Debezium's.
    if (!isDebezium) for (const name of scope) sql.findOrRemark(rows, { under: 'changes', part: 'scope' }, name);
    const scopes: Key[] = [];
    for (const field of await scopeOf(sql, definition, rows))
      if (!keys.some((other) => other.field.id === field.id)) scopes.push(await read(field));
    const order = await orderOf(sql, definition, rows);
    const timeField = time === undefined ? undefined : sql.require(rows, TIME, time);
    const timeReading = timeField && (await sql.read(rows, TIME, timeField, 'time'));
    const log = new ChangeLog(definition, rows, keys, scopes, order, timeReading);
    log.#checkUsable(sql, rows);
    remarkDeletedRow(sql, definition, rows);
    noteScope(sql, definition, scopes);
    return log;
  }

  private constructor(
    definition: ChangeRules,
    rows: Rows,
    keys: readonly Key[],
    scopes: readonly Key[],
    order: readonly OrderPart[],
    time: Reading | undefined,
  ) {
    const { key, deletedRow } = definition;
    this.definition = definition;
    this.#rows = { columns: rows.columns };
    this.order = order;
    this.#time = time;
    this.keyColumns = [...keys, ...scopes].map((_, index) => `_silt_key_${index}`);
    this.scopeColumns = this.keyColumns.slice(keys.length);
    const ownTexts = [key].flat().map((name, index) => {
      const deleted = deletedRow === undefined ? undefined : findField(rows.columns, nameUnder(deletedRow, name));
      return keyOf([...(keys[index] as Key).field.members, ...(deleted?.members ?? [])]);
    });
    this.#keyTexts = [...ownTexts, ...scopes.map(({ field }) => `coalesce(${keyOf(field.members)}, '')`)];

    const names = copiedColumns(definition, rows.columns);
    const register = new NameRegister([...names.values()].map(({ name }) => name));
    this.#keys = [...keys, ...scopes].map(({ field, reading }) => {
      const [first] = field.columns as [Column];
      const column = names.get(first) ?? { ...first, name: register.claim(first.name) };
      return { column: { ...column, type: reading.type }, sql: reading.sql };
    });
    const inKeys = [...keys, ...scopes].flatMap(({ field }) => field.columns);
    const others = new Map([...names].filter(([from]) => !inKeys.includes(from)));
    // Keys come first, since only the first columns of a file have statistics.
    const passedOn = [...others].map(([from, column]) => ({ column, sql: identifier(from.name) }));
    this.copied = [...this.#keys, ...passedOn].map((copied) => {
      const path = pathOf(copied.column);
      return { ...copied, isContent: path !== undefined && !isComputed(path) && !path.startsWith(EVENT_MARK) };
    });
    const unchanged = [...unchangedPaths(definition, [...others.keys()], rows.columns)];
    this.#unchanged = new Map(unchanged.map(([path, sql], index) => [path, { name: `_silt_same_${index}`, sql }]));
    const isLastChange = !this.has('snapshot') && !this.has('truncate');
    this.storedLead = order[0] && isLastChange ? storedLeadOf(order[0], others) : undefined;
  }

  /** Whether the definition has codes for such changes. */
  has(kind: 'snapshot' | 'truncate'): boolean {
    return (this.definition.operation?.[kind] ?? []).length > 0;
  }

  get goldColumns(): Column[] {
    const type = this.#time ? 'timestamp' : (this.order[0]?.whole?.reading.type ?? 'timestamp');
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
    return this.#keys.map(({ column }, index) => {
      const text = keyOf([memberOf(column)]);
      return index < this.#ownKeys ? text : `coalesce(${text}, '')`;
    });
  }

  /**
   * Source rows as changes: the gold table's columns, and keys, kind and order in columns that start with `_silt_`.
   * A change is loose if its arrival has a say in its place.
   */
  changes(rows: Rows): string {
    const arrivedAt = arrivalOf(rows);
    const message = [arrivedAt, ...[OWN.partition, OWN.sequence, OWN.file].map((own) => ownColumn(rows, own))];
    const places = rows.columns.filter(({ name }) => /^_.+_index$/.test(name)).map(({ name }) => identifier(name));
    const order = this.order.flatMap(({ sorts }) => sorts);
    const isOrdered = order.map((part) => `${part} IS NOT NULL`).join(' OR ') || 'false';
    const snapshots = (this.definition.operation?.snapshot ?? []).map((code) => literal(String(code)));
    const content = this.copied.filter(({ isContent }) => isContent).map(({ sql }) => sql);
    const columns = [
      selectList(this.copied),
      ...this.#keyTexts.map((text, index) => `${text} AS ${this.keyColumns[index]}`),
      ...[...this.#unchanged.values()].map(({ name, sql }) => `${sql} AS ${name}`),
      `${this.#kind()} AS _silt_kind`,
      `${snapshots.length > 0 ? `${this.#code()} IN (${snapshots})` : 'false'} AS _silt_snapshot`,
      `CASE WHEN ${isOrdered} THEN ${sortKey(order)} END AS _silt_order`,
      `${sortKey([...message, ownColumn(rows, OWN.index), ...places])} AS _silt_arrival`,
      `floor(epoch_us(${arrivedAt}) / 1000) AS _silt_arrived`,
      `hash(${message}) AS _silt_message`,
      `hash(${['0', ...content]}) AS _silt_content`,
      `${this.order[0]?.value ?? 'NULL::BIGINT'} AS _silt_lead`,
      `${boundsOf(this.order)} AS _silt_bounds`,
      `${this.#validFrom(arrivedAt)} AS _silt_valid`,
    ];
    const hasKey = this.keyColumns.map((key) => `${key} IS NOT NULL`).join(' AND ');
    return `SELECT *, _silt_snapshot OR _silt_order IS NULL AS _silt_loose FROM (SELECT ${columns.join(', ')} FROM (${rows.sql}))
      WHERE _silt_kind = 'truncate' OR (_silt_kind IN ('upsert', 'delete') AND ${hasKey})`;
  }

  /** The condition under which a change leaves a gold column as it was, by itself or with the object that holds it. */
  unchangedWhen(column: Column): string | undefined {
    const keys = parsePath(pathOf(column) ?? '');
    const paths = [pathOf(column) ?? '', ...keys.slice(1).map((_, index) => pathOfKeys(keys.slice(0, index + 1)))];
    return paths.flatMap((path) => this.#unchanged.get(path)?.name ?? []).join(' OR ') || undefined;
  }

  get #ownKeys(): number {
    return this.keyColumns.length - this.scopeColumns.length;
  }

  #validFrom(arrivedAt: string): string {
    if (this.#time) return `coalesce(${this.#time.sql}, ${arrivedAt})`;
    const { position } = this.definition;
    const own = this.order[0]?.whole?.reading.sql;
    if (own !== undefined || position === undefined) return own ?? arrivedAt;
    // No one value is such a position, so the source block's time stands for it.
    const milliseconds = converted(findField(this.#rows.columns, nameUnder(position, 'ts_ms'))?.members ?? [], 'long');
    const isTime = `${milliseconds} BETWEEN 1 AND ${LAST_SECOND}000`;
    return `CASE WHEN ${isTime} THEN make_timestamptz(${milliseconds} * 1000) ELSE ${arrivedAt} END`;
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
    const { operation, isDebezium } = this.definition;
    if (!operation) return "'upsert'";
    const cases = (['upsert', 'snapshot', 'delete', 'truncate', 'ignore'] as const).flatMap((listed) => {
      const kind = listed === 'snapshot' ? 'upsert' : listed;
      return (operation[listed] ?? []).map((value) => `WHEN ${literal(String(value))} THEN '${kind}'`);
    });
    const kind = `CASE ${this.#code()} WHEN NULL THEN NULL ${cases.join(' ')} ELSE 'unknown' END`;
    if (!isDebezium) return kind;
    const isBare = `${this.#code()} IS NULL AND ${this.#keyTexts[0]} IS NULL`;
    return `CASE WHEN ${isBare} AND ${isNotice(this.#rows.columns)} THEN 'ignore' ELSE ${kind} END`;
  }
}

function storedLeadOf({ whole, isDigits }: OrderPart, copied: ReadonlyMap<Column, Column>): string | undefined {
  if (!whole) return undefined;
  const { field, reading } = whole;
  const inGold = field.columns.flatMap((from) => copied.get(from) ?? []);
  if (inGold.length < field.columns.length) return undefined;
  return converted(inGold.map(memberOf), isDigits || reading.type === 'double' ? NEAREST : reading.type);
}

function noteScope(sql: Expressions, { scope = [], isDebezium }: ChangeRules, scopes: readonly Key[]): void {
  if (scope.length === 0) return;
  const names = scopes.map(({ field }) => `"${field.name}"`).join(', ');
  sql.binding.note('scope', names ? `one for each ${names}` : 'one', 'the source table');
  if (!names || !isDebezium) return;
  sql.notify(
    `it holds the rows of several source tables, told apart by ${names}. To give each a table of its own, split by that, as the pipeline "database" does.`,
  );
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
