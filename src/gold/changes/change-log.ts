import type { Column } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { identifier, literal, sortKey } from '../../engine/sql';
import { converted, keyOf, NEAREST, textOf } from '../../follow/fields/convert';
import { type Field, findField, memberOf } from '../../follow/fields/field';
import type { FieldCast } from '../../follow/fields/reading';
import { codeAndReason } from '../../follow/problems';
import {
  arrivalOf,
  computedPath,
  isComputed,
  ownColumn,
  type ProjectedColumn,
  selectList,
} from '../../follow/projection';
import type { Expressions } from '../../follow/sql/expressions';
import type { ChangeRules } from '../../pipeline/change-rules';
import type { ChangesDefinition } from '../../pipeline/definition';
import { unknownName } from '../../pipeline/unknown-names';
import { dataColumn, EVENT_MARK, pathOf, SYSTEM_COLUMNS } from '../../schema/columns';
import { NameRegister } from '../../schema/names';
import { LAST_SECOND } from '../../schema/timestamps';
import { parsePath, pathOfKeys } from '../../shape/records/paths';
import { nearestTo } from '../../text';
import { copiedColumns, HISTORY_COLUMNS, nameUnder, topLevelObjects } from './columns';
import { isControlMessage } from './control-messages';
import { orderBoundsOf } from './file-skipping';
import { type OrderPart, orderOf } from './order';
import { sourceTableFields } from './scope';
import { unchangedConditions } from './unchanged';

const KEY = { under: 'changes', part: 'key' };
const TIME = { under: 'changes', part: 'time' };
const OPERATION = { under: 'changes', part: 'operation' };

/** A column of the gold table, and the source's SQL that fills it. */
interface CopiedColumn extends ProjectedColumn {
  /** The value is from the record itself, and not metadata of its delivery. Duplicates are compared by these. */
  isContent: boolean;
}

interface KeyField {
  field: Field;
  cast: FieldCast;
}

/** A `changes` definition resolved against the source's columns. It generates the SQL that reads rows as changes. */
export class ChangeLog {
  readonly definition: ChangeRules;
  readonly copied: readonly CopiedColumn[];
  /** The columns of `changes()` that identify a row, as text: the definition's `key`, then `scopeColumns`. */
  readonly keyColumns: readonly string[];
  /** The key columns that tell source tables apart. Empty while there is only one source table. */
  readonly scopeColumns: readonly string[];
  readonly order: readonly OrderPart[];
  /**
   * SQL for the first order value of a stored gold row. Undefined if gold does not copy that field, or if snapshots or
   * truncates mean that the stored row alone cannot tell whether a change comes after it.
   */
  readonly storedOrderValue: string | undefined;
  readonly #rows: Pick<Rows, 'columns'>;
  readonly #keys: readonly ProjectedColumn[];
  readonly #keyTexts: readonly string[];
  readonly #time: FieldCast | undefined;
  /** By field path: the name and the SQL of the column that says whether a change has a placeholder there. */
  readonly #unchanged: ReadonlyMap<string, { name: string; sql: string }>;

  /** Resolves the definition's names. Changes in `rows` that cannot be applied are recorded as problems. */
  static async of(sql: Expressions, definition: ChangeRules, rows: Rows): Promise<ChangeLog> {
    const { key, row, time, scope = [], isDebezium } = definition;
    const read = async (field: Field): Promise<KeyField> => ({
      field,
      cast: await sql.read(rows, KEY, field, 'key'),
    });
    const keys: KeyField[] = [];
    for (const name of [key].flat()) keys.push(await read(sql.require(rows, KEY, nameUnder(row, name))));
    // Debezium's connectors each have only some of the default scope fields, so a missing one is no mistake there.
    if (!isDebezium) for (const name of scope) sql.findOrReport(rows, { under: 'changes', part: 'scope' }, name);
    const scopes: KeyField[] = [];
    for (const field of await sourceTableFields(sql, definition, rows))
      if (!keys.some((other) => other.field.id === field.id)) scopes.push(await read(field));
    const order = await orderOf(sql, definition, rows);
    const timeField = time === undefined ? undefined : sql.require(rows, TIME, time);
    const timeCast = timeField && (await sql.read(rows, TIME, timeField, 'time'));
    const log = new ChangeLog(definition, rows, keys, scopes, order, timeCast);
    log.#reportUnusableChanges(sql, rows);
    checkDeletedRowName(sql, definition, rows);
    recordScope(sql, definition, scopes);
    return log;
  }

  private constructor(
    definition: ChangeRules,
    rows: Rows,
    keys: readonly KeyField[],
    scopes: readonly KeyField[],
    order: readonly OrderPart[],
    time: FieldCast | undefined,
  ) {
    const { key, deletedRow } = definition;
    this.definition = definition;
    this.#rows = { columns: rows.columns };
    this.order = order;
    this.#time = time;
    this.keyColumns = [...keys, ...scopes].map((_, index) => `_silt_key_${index}`);
    this.scopeColumns = this.keyColumns.slice(keys.length);
    // A delete has its key in `deletedRow` (Debezium's `before`), since its `row` (`after`) is null.
    const rowKeyTexts = [key].flat().map((name, index) => {
      const deleted = deletedRow === undefined ? undefined : findField(rows.columns, nameUnder(deletedRow, name));
      return keyOf([...(keys[index] as KeyField).field.members, ...(deleted?.members ?? [])]);
    });
    this.#keyTexts = [...rowKeyTexts, ...scopes.map(({ field }) => `coalesce(${keyOf(field.members)}, '')`)];

    const names = copiedColumns(definition, rows.columns);
    const register = new NameRegister([...names.values()].map(({ name }) => name));
    this.#keys = [...keys, ...scopes].map(({ field, cast }) => {
      const [first] = field.columns as [Column];
      const column = names.get(first) ?? { ...first, name: register.claim(first.name) };
      return { column: { ...column, type: cast.type }, sql: cast.sql };
    });
    const inKeys = [...keys, ...scopes].flatMap(({ field }) => field.columns);
    const others = new Map([...names].filter(([from]) => !inKeys.includes(from)));
    // Keys come first, since only the first columns of a file have statistics.
    const passedOn = [...others].map(([from, column]) => ({ column, sql: identifier(from.name) }));
    this.copied = [...this.#keys, ...passedOn].map((copied) => {
      const path = pathOf(copied.column);
      return { ...copied, isContent: path !== undefined && !isComputed(path) && !path.startsWith(EVENT_MARK) };
    });
    const unchanged = [...unchangedConditions(definition, [...others.keys()], rows.columns)];
    this.#unchanged = new Map(unchanged.map(([path, sql], index) => [path, { name: `_silt_unchanged_${index}`, sql }]));
    const storedRowIsLastChange = !this.has('snapshot') && !this.has('truncate');
    this.storedOrderValue = order[0] && storedRowIsLastChange ? storedOrderValueOf(order[0], others) : undefined;
  }

  /** Whether the definition lists any operation code for snapshots, or for truncates. */
  has(operation: 'snapshot' | 'truncate'): boolean {
    return (this.definition.operation?.[operation] ?? []).length > 0;
  }

  get goldColumns(): Column[] {
    const type = this.#time ? 'timestamp' : (this.order[0]?.wholeField?.cast.type ?? 'timestamp');
    const history = this.definition.history ? HISTORY_COLUMNS : [];
    return [
      ...this.copied.map(({ column }) => column),
      ...history.map((name) => dataColumn(name, name === 'is_current' ? 'boolean' : type, computedPath(name))),
    ];
  }

  /** The column by which the gold table's files are sorted: its first key column. */
  get clusteredBy(): Column {
    return (this.#keys[0] as ProjectedColumn).column;
  }

  /** SQL for the key of a stored gold row, as texts that match `keyColumns`. */
  storedKeys(): string[] {
    return this.#keys.map(({ column }, index) => {
      const text = keyOf([memberOf(column)]);
      return index < this.#rowKeyCount ? text : `coalesce(${text}, '')`;
    });
  }

  /**
   * SQL that reads source rows as changes. Each has the gold table's columns, `keyColumns`, and these:
   * - `_silt_operation`: 'upsert', 'delete' or 'truncate'. A snapshot row is an upsert with `_silt_is_snapshot`.
   * - `_silt_order`: all parts of the order as one sort key. Null if the change has no order value.
   * - `_silt_first_order_value` and `_silt_order_bounds`: the order again, to compare with stored rows and statistics.
   * - `_silt_arrival`: a sort key for the order of arrival. `_silt_arrived_ms` is the time of arrival.
   * - `_silt_by_arrival`: true for snapshot rows and changes with no order value, which are ordered by when they
   *   arrived.
   * - `_silt_message_hash` and `_silt_content_hash`: to recognise a change that was delivered twice.
   * - `_silt_valid_from`: when the version that this change creates begins.
   * - `_silt_unchanged_N`: whether a field has a placeholder instead of its value (see unchanged.ts).
   */
  changes(rows: Rows): string {
    const arrivedAt = arrivalOf(rows);
    const message = [
      arrivedAt,
      ...[SYSTEM_COLUMNS.partition, SYSTEM_COLUMNS.sequence, SYSTEM_COLUMNS.file].map((own) => ownColumn(rows, own)),
    ];
    const itemIndexes = rows.columns.filter(({ name }) => /^_.+_index$/.test(name)).map(({ name }) => identifier(name));
    const order = this.order.flatMap(({ sortKeys }) => sortKeys);
    const isOrdered = order.map((part) => `${part} IS NOT NULL`).join(' OR ') || 'false';
    const snapshots = (this.definition.operation?.snapshot ?? []).map((code) => literal(String(code)));
    const content = this.copied.filter(({ isContent }) => isContent).map(({ sql }) => sql);
    const columns = [
      selectList(this.copied),
      ...this.#keyTexts.map((text, index) => `${text} AS ${this.keyColumns[index]}`),
      ...[...this.#unchanged.values()].map(({ name, sql }) => `${sql} AS ${name}`),
      `${this.#operation()} AS _silt_operation`,
      `${snapshots.length > 0 ? `${this.#operationCode()} IN (${snapshots})` : 'false'} AS _silt_is_snapshot`,
      `CASE WHEN ${isOrdered} THEN ${sortKey(order)} END AS _silt_order`,
      `${sortKey([...message, ownColumn(rows, SYSTEM_COLUMNS.index), ...itemIndexes])} AS _silt_arrival`,
      `floor(epoch_us(${arrivedAt}) / 1000) AS _silt_arrived_ms`,
      `hash(${message}) AS _silt_message_hash`,
      `hash(${['0', ...content]}) AS _silt_content_hash`,
      `${this.order[0]?.value ?? 'NULL::BIGINT'} AS _silt_first_order_value`,
      `${orderBoundsOf(this.order)} AS _silt_order_bounds`,
      `${this.#validFrom(arrivedAt)} AS _silt_valid_from`,
    ];
    const hasKey = this.keyColumns.map((key) => `${key} IS NOT NULL`).join(' AND ');
    return `SELECT *, _silt_is_snapshot OR _silt_order IS NULL AS _silt_by_arrival FROM (SELECT ${columns.join(', ')} FROM (${rows.sql}))
      WHERE _silt_operation = 'truncate' OR (_silt_operation IN ('upsert', 'delete') AND ${hasKey})`;
  }

  /** SQL for whether a change has a placeholder for a gold column, or for an object that contains the column. */
  unchangedWhen(column: Column): string | undefined {
    const keys = parsePath(pathOf(column) ?? '');
    const paths = [pathOf(column) ?? '', ...keys.slice(1).map((_, index) => pathOfKeys(keys.slice(0, index + 1)))];
    return paths.flatMap((path) => this.#unchanged.get(path)?.name ?? []).join(' OR ') || undefined;
  }

  get #rowKeyCount(): number {
    return this.keyColumns.length - this.scopeColumns.length;
  }

  /** SQL for `valid_from`: the definition's `time`, or else the first order value, or else the time of arrival. */
  #validFrom(arrivedAt: string): string {
    if (this.#time) return `coalesce(${this.#time.sql}, ${arrivedAt})`;
    const { position } = this.definition;
    const orderValue = this.order[0]?.wholeField?.cast.sql;
    if (orderValue !== undefined || position === undefined) return orderValue ?? arrivedAt;
    // A log position of several parts does not fit in one column, so the time of the change in the database is used.
    const milliseconds = converted(findField(this.#rows.columns, nameUnder(position, 'ts_ms'))?.members ?? [], 'long');
    const isTime = `${milliseconds} BETWEEN 1 AND ${LAST_SECOND}000`;
    return `CASE WHEN ${isTime} THEN make_timestamptz(${milliseconds} * 1000) ELSE ${arrivedAt} END`;
  }

  /** A change with no key, or with an operation code that the pipeline does not list, is recorded as a problem. */
  #reportUnusableChanges(sql: Expressions, rows: Rows): void {
    const operation = this.#operation();
    const lacksKey = this.#keyTexts.map((text) => `${text} IS NULL`).join(' OR ');
    sql.check(rows, KEY, {
      when: `${operation} IN ('upsert', 'delete') AND (${lacksKey})`,
      value: 'NULL::VARCHAR',
      ...codeAndReason({ code: 'change_without_key', args: {} }),
    });
    if (!this.definition.operation) return;
    const unlisted = codeAndReason({ code: 'unlisted_operation', args: {} });
    sql.check(rows, OPERATION, { when: `${operation} = 'unknown'`, value: this.#operationCode(), ...unlisted });
  }

  #operationCode(): string {
    return textOf(findField(this.#rows.columns, this.definition.operation?.column ?? '')?.members ?? []);
  }

  /** SQL that maps a row's operation code to 'upsert', 'delete', 'truncate', 'ignore' or 'unknown'. */
  #operation(): string {
    const { operation, isDebezium } = this.definition;
    if (!operation) return "'upsert'";
    const cases = (['upsert', 'snapshot', 'delete', 'truncate', 'ignore'] as const).flatMap((listed) => {
      const action = listed === 'snapshot' ? 'upsert' : listed;
      return (operation[listed] ?? []).map((value) => `WHEN ${literal(String(value))} THEN '${action}'`);
    });
    const byCode = `CASE ${this.#operationCode()} WHEN NULL THEN NULL ${cases.join(' ')} ELSE 'unknown' END`;
    if (!isDebezium) return byCode;
    const lacksOpAndKey = `${this.#operationCode()} IS NULL AND ${this.#keyTexts[0]} IS NULL`;
    return `CASE WHEN ${lacksOpAndKey} AND ${isControlMessage(this.#rows.columns)} THEN 'ignore' ELSE ${byCode} END`;
  }
}

function storedOrderValueOf(
  { wholeField, isNumberWithoutStats }: OrderPart,
  copied: ReadonlyMap<Column, Column>,
): string | undefined {
  if (!wholeField) return undefined;
  const { field, cast } = wholeField;
  const inGold = field.columns.flatMap((from) => copied.get(from) ?? []);
  if (inGold.length < field.columns.length) return undefined;
  return converted(inGold.map(memberOf), isNumberWithoutStats || cast.type === 'double' ? NEAREST : cast.type);
}

/** A second source table changes the key of every row, so recording it in the binding causes a rebuild. */
function recordScope(sql: Expressions, { scope = [], isDebezium }: ChangeRules, scopes: readonly KeyField[]): void {
  if (scope.length === 0) return;
  const names = scopes.map(({ field }) => `"${field.name}"`).join(', ');
  sql.binding.recordChoice('scope', names ? `one for each ${names}` : 'one', 'the source table');
  if (!names || !isDebezium) return;
  sql.notify({ code: 'several_source_tables', args: { fields: scopes.map(({ field }) => field.name) } });
}

/**
 * The `deletedRow` field appears only with the first delete. Its absence counts as a mistake only if the source has a
 * field with nearly that name.
 */
function checkDeletedRowName(sql: Expressions, { row, deletedRow }: ChangesDefinition, { columns }: Rows): void {
  const objects = topLevelObjects(columns).filter((name) => name !== row);
  if (deletedRow === undefined || objects.includes(deletedRow)) return;
  const isMistake = nearestTo(deletedRow, objects) !== undefined;
  sql.addPipelineFinding(
    { under: 'changes', part: 'deletedRow' },
    { ...unknownName([], deletedRow, isMistake ? objects : []), isMistake },
  );
}
