import { type Column, findColumn } from '../../delta/columns';
import type { Rows } from '../../delta/scan';
import { identifier, literal, sortKey } from '../../engine/sql';
import type { Expressions } from '../../follow/expressions';
import { microsOf } from '../../follow/partitioning';
import { computedPath, familyOf, textOf } from '../../follow/projection';
import type { ChangesDefinition } from '../../pipeline/definition';
import { columnsByPath, dataColumn, isSibling, pathOf } from '../../schema/columns';
import { cleanName, NameRegister } from '../../schema/names';
import { childPath } from '../../shape/paths';
import { ownColumn } from '../gold-table';

export const HISTORY_NAMES = ['valid_from', 'valid_to', 'is_current'] as const;

/** A column of the gold table, and the source's column that fills it. */
interface Copied {
  column: Column;
  from: Column;
}

/** How a source with certain columns is read as a log of changes. */
export class ChangeLog {
  readonly definition: ChangesDefinition;
  readonly copied: readonly Copied[];
  readonly keyColumns: readonly string[];
  readonly #columns: readonly Column[];
  /** The order columns that the source has so far, each with its siblings. */
  readonly #order: readonly Column[];

  constructor(definition: ChangesDefinition, columns: readonly Column[]) {
    const { key, order = [], row, history } = definition;
    this.definition = definition;
    this.#columns = columns;
    this.keyColumns = [key].flat().map((_, index) => `_silt_key_${index}`);
    this.#order = [order].flat().flatMap((name) => this.#family(name));
    const names = new NameRegister(history ? HISTORY_NAMES : []);
    const prefix = row === undefined ? '' : cleanName(`${row}_`);
    const inRow = columns.filter(
      (from) => row === undefined || pathOf(from)?.startsWith(`${childPath(undefined, row)}.`),
    );
    const copied = inRow.map((from) => {
      const name = from.name.startsWith(prefix) ? from.name.slice(prefix.length) || '_' : from.name;
      return { from, column: { ...from, name: names.claim(name) } };
    });
    // Keys come first, since only the first columns of a file have statistics.
    const keys = [key].flat().flatMap((name) => this.#family(name, row));
    this.copied = [
      ...copied.filter(({ from }) => keys.includes(from)),
      ...copied.filter(({ from }) => !keys.includes(from)),
    ];
  }

  /** The first key or operation column that the source lacks. */
  get missing(): string | undefined {
    const { key, row, operation } = this.definition;
    const absent = [key].flat().find((name) => this.#family(name, row).length === 0);
    if (absent !== undefined) return `key column "${row === undefined ? '' : `${row}.`}${absent}"`;
    return operation && this.#family(operation.column).length === 0
      ? `operation column "${operation.column}"`
      : undefined;
  }

  /** It changes when the source gains an order column, and with it the order of what is stored. */
  get orderColumns(): number {
    return this.#order.length;
  }

  get lacksOrder(): boolean {
    return this.definition.order !== undefined && this.#order.length === 0;
  }

  get goldColumns(): Column[] {
    const type = this.definition.time === undefined ? ((this.#order[0]?.type as string) ?? 'timestamp') : 'timestamp';
    const history = this.definition.history ? HISTORY_NAMES : [];
    return [
      ...this.copied.map(({ column }) => column),
      ...history.map((name) => dataColumn(name, name === 'is_current' ? 'boolean' : type, computedPath(name))),
    ];
  }

  /** The one column by which later changes are greater, if there is such a one. Its statistics narrow the search for earlier ones. */
  get lead(): Column | undefined {
    const [first] = this.#order;
    if (first) return familyOf({ columns: this.#columns }, first).length === 1 ? first : undefined;
    const enqueued = findColumn(this.#columns, '_enqueued_at');
    return enqueued
      ? findColumn(this.#columns, '_file')
        ? undefined
        : enqueued
      : findColumn(this.#columns, '_ingested_at');
  }

  /** The gold table's first key column, if it alone holds every key. */
  get clusteredBy(): Column | undefined {
    const family = this.#family([this.definition.key].flat()[0] as string, this.definition.row);
    return family.length === 1 ? this.copied.find(({ from }) => from === family[0])?.column : undefined;
  }

  /** The keys of the gold table's rows, as text, so that 7 and "7" are one key. */
  storedKeys(): string[] {
    return [this.definition.key].flat().map((name) => {
      const family = this.#family(name, this.definition.row);
      return textOf(this.copied.filter(({ from }) => family.includes(from)).map(({ column }) => column));
    });
  }

  /** Source rows as changes: the gold table's columns, and keys, kind and order in columns that start with `_silt_`. */
  changes(sql: Expressions, rows: Rows): string {
    const { key, row, deletedRow, time } = this.definition;
    const own = (name: string, type: string): string => ownColumn(rows, name, type);
    const keys = [key].flat().map((name, index) => {
      const places = deletedRow === undefined ? [row] : [row, deletedRow];
      return `coalesce(${places.map((place) => textOf(this.#family(name, place)))}) AS ${this.keyColumns[index]}`;
    });
    const arrivedAt = `coalesce(${own('_enqueued_at', 'TIMESTAMPTZ')}, ${own('_ingested_at', 'TIMESTAMPTZ')})`;
    const message = [arrivedAt, own('_partition', 'VARCHAR'), own('_sequence', 'BIGINT'), own('_file', 'VARCHAR')];
    const items = rows.columns.filter(({ name }) => /^_(.+_)?index$/.test(name)).map(({ name }) => identifier(name));
    const order = this.#order.map(({ name }) => identifier(name));
    const isOrdered = order.length > 0 ? order.map((name) => `${name} IS NOT NULL`).join(' OR ') : 'false';
    const valid =
      time === undefined
        ? (order[0] ?? arrivedAt)
        : `coalesce(make_timestamptz(${microsOf(sql, rows, 'changes', time)}), ${arrivedAt})`;
    const fromRecord = this.copied.filter(({ from }) => !/^(\\=|$)/.test(pathOf(from) ?? ''));
    const columns = [
      ...this.copied.map(({ from, column }) => `${identifier(from.name)} AS ${identifier(column.name)}`),
      ...keys,
      `${this.#kind()} AS _silt_kind`,
      `CASE WHEN ${isOrdered} THEN ${sortKey(order)} END AS _silt_order`,
      `${sortKey([...message, ...items.toSorted((a, b) => Number(b === '"_index"') - Number(a === '"_index"'))])} AS _silt_arrival`,
      `hash(${message}) AS _silt_message`,
      `hash(${['0', ...fromRecord.map(({ from }) => identifier(from.name))]}) AS _silt_content`,
      `${this.lead ? identifier(this.lead.name) : 'NULL::BIGINT'} AS _silt_lead`,
      `${valid} AS _silt_valid`,
    ];
    return `SELECT ${columns.join(', ')} FROM (${rows.sql})`;
  }

  /** For each gold column that can be left out of an update: the condition under which it was. */
  unchangedWhen(): Map<Column, string> {
    const { unchanged } = this.definition;
    const conditions = new Map<Column, string>();
    for (const family of unchanged ? columnsByPath(this.copied.map(({ column }) => column)).values() : []) {
      const text = family.find(({ type }) => type === 'string');
      for (const member of text ? family : [])
        conditions.set(member, `${identifier(text?.name ?? '')} IN (${unchanged?.map(literal)})`);
    }
    return conditions;
  }

  #kind(): string {
    const { operation } = this.definition;
    if (!operation) return "'upsert'";
    const code = textOf(this.#family(operation.column));
    const cases = (['upsert', 'delete', 'ignore'] as const).flatMap((kind) =>
      (operation[kind] ?? []).map((value) => `WHEN ${literal(String(value))} THEN '${kind}'`),
    );
    return `CASE ${code} WHEN NULL THEN NULL ${cases.join(' ')} ELSE 'unknown' END`;
  }

  #family(name: string, under?: string): Column[] {
    const named = findColumn(this.#columns, under === undefined ? name : cleanName(`${under}_${name}`));
    return named
      ? familyOf({ columns: this.#columns }, named).toSorted((a, b) => Number(isSibling(a)) - Number(isSibling(b)))
      : [];
  }
}
