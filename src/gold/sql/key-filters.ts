import { type Column, sqlType } from '../../delta/columns';
import type { Rows } from '../../delta/files/scan';
import { boundKind, isAllNull } from '../../delta/statistics/skipping';
import {
  asBound,
  mayHoldAny,
  type WantedValues,
  wantedValues,
  withinRanges,
} from '../../delta/statistics/value-ranges';
import { identifier } from '../../engine/sql';
import { calculatingOnce } from '../../follow/fields/calculate-once';
import { coalesced, converted, NEAREST, textOf, textOfDouble } from '../../follow/fields/convert';
import { type Field, findField, hasOneType, mainFamilyOf } from '../../follow/fields/field';
import { TIMES_IN_TEXT } from '../../follow/fields/reading';
import { textOfTime } from '../../follow/fields/times';
import { nullColumn, selectList } from '../../follow/projection';
import type { Expressions } from '../../follow/sql/expressions';
import { stored } from '../../follow/sql/results';
import { isMixed, type Operand } from '../../follow/sql/value';
import { nodesOf, type SqlNode } from '../../query/references';
import { childrenOf, isTimeBucketCall, namesOf } from '../../query/syntax';
import type { Filter } from './inputs';
import { keyValue } from './key-value';

// Turns the keys of some changed rows into filters for every table that has that key.
//
// A filter may let through more keys than have changed, as long as it does so in every table alike. So where a key's
// types differ, it is compared in a form in which all that a query could take for equal is equal: 7, "7" and "007".

/** A key as one table has it. */
export interface KeyOfTable {
  columns: readonly Column[];
  expression: SqlNode;
}

/** The values of one key that a step must calculate again. */
export class KeyValues {
  readonly #sql: Expressions;
  /** A temporary table with the column `key`. */
  readonly #table: string;
  readonly #asText: boolean;

  private constructor(sql: Expressions, table: string, asText: boolean) {
    this.#sql = sql;
    this.#table = table;
    this.#asText = asText;
  }

  /** `tables` are all that will be filtered. Undefined if their types cannot be compared. */
  static async of(
    sql: Expressions,
    tables: readonly KeyOfTable[],
    changed: readonly [Rows, SqlNode][],
  ): Promise<KeyValues | undefined> {
    const kinds = new Set<string | undefined>();
    // Some text field of the query has held times, of which two spellings can be equal.
    let hasDrifted = [...sql.binding.facts].some((fact) => fact.startsWith(`${TIMES_IN_TEXT}-`));
    for (const { columns, expression } of tables) {
      const { field, type } = await keyValue(
        sql.session,
        { columns, sql: `SELECT ${selectList(columns.map(nullColumn))} WHERE false` },
        expression,
      );
      kinds.add(field ? mainFamilyOf(field) : type && `type ${type}`);
      hasDrifted ||= fieldsIn(columns, expression).some((named) => !hasOneType(named));
    }
    const asText = kinds.size > 1 || hasDrifted;
    const isComparable = (kind: string | undefined): boolean =>
      kind !== undefined && !(asText && kind.startsWith('type')) && !(kinds.size > 1 && kind === 'boolean');
    if (![...kinds].every(isComparable)) return undefined;
    const parts: string[] = [];
    for (const [rows, expression] of changed)
      parts.push(
        `SELECT ${comparable(await keyValue(sql.session, rows, expression), expression, asText)} AS key FROM (${rows.sql})`,
      );
    return new KeyValues(
      sql,
      await sql.session.materialize(`SELECT DISTINCT key FROM (${parts.join(' UNION ALL ')})`),
      asText,
    );
  }

  async filterFor({ columns, expression }: KeyOfTable): Promise<Filter> {
    const [field, ...others] = fieldsIn(columns, expression);
    const wanted = field && others.length === 0 ? await this.#wantedValues(field, expression) : undefined;
    // A sibling has no ranges, so a file with any value in one must be read.
    const unranged = field?.columns.filter((column) => column !== wanted?.column) ?? [];
    return {
      mayHold: (file) => !wanted || mayHoldAny(file, wanted) || unranged.some((column) => !isAllNull(file, column)),
      where: async (rows) => {
        const key = comparable(await keyValue(this.#sql.session, rows, expression), expression, this.#asText);
        const isWanted = `EXISTS (FROM ${this.#table} _silt_keys(_silt_key) WHERE _silt_key IS NOT DISTINCT FROM ${key})`;
        return wanted && unranged.length === 0
          ? `${withinRanges(identifier(wanted.column.name), wanted)} AND ${isWanted}`
          : isWanted;
      },
    };
  }

  /** The values of a field's first column that can give these keys. Undefined where statistics cannot tell. */
  async #wantedValues(field: Field, expression: SqlNode): Promise<WantedValues | undefined> {
    const { session } = this.#sql;
    const [column] = field.columns as [Column];
    const kind = boundKind(column);
    const isBare = namesOf(expression).length > 0;
    if (isBare && kind && !this.#asText) {
      // A null key also stands for empty text.
      const keys =
        kind === 'text'
          ? `SELECT key FROM ${this.#table} UNION ALL SELECT '' FROM ${this.#table} WHERE key IS NULL`
          : `FROM ${this.#table}`;
      return wantedValues(session, column, `SELECT ${asBound('key', column)} AS low, low AS high FROM (${keys})`);
    }
    if (isBare && kind === 'number')
      return wantedValues(
        session,
        column,
        `SELECT TRY_CAST(key AS DOUBLE) AS low, low AS high FROM ${this.#table} WHERE key IS NULL OR low IS NOT NULL`,
      );
    if (kind !== 'time' || column.type !== 'timestamp' || !truncatesTime(expression)) return undefined;

    // A bucket of time starts at its key. Its end is found by trying times that lie ever further on, up to 35 years.
    const start = this.#asText ? 'TRY_CAST(key AS TIMESTAMPTZ)' : 'key::TIMESTAMPTZ';
    const tries = `SELECT ${start} AS _silt_start, make_timestamptz(epoch_us(_silt_start) + (1000 << step)) AS ${identifier(column.name)} FROM ${this.#table}, range(41) steps(step)`;
    const { sql: bucket } = await keyValue(this.#sql.session, { columns: [column], sql: tries }, expression);
    const end = `min(${asBound(identifier(column.name), column)}) FILTER (${bucket} > _silt_start)`;
    const bounds = `SELECT ${asBound('_silt_start', column)} AS low, coalesce(${end}, 'Infinity'::DOUBLE) AS high FROM (${tries}) GROUP BY _silt_start`;
    const wanted = await wantedValues(session, column, bounds);
    return wanted.hasNull ? undefined : wanted;
  }
}

/** A filter for the rows from the earliest time of some others on. Undefined unless both times are plain columns. */
export async function sinceEarliest(
  sql: Expressions,
  table: KeyOfTable,
  changed: Rows,
  changedTime: SqlNode,
): Promise<Filter | undefined> {
  const plainColumn = (columns: readonly Column[], expression: SqlNode): Column | undefined => {
    const field = namesOf(expression).length > 0 ? fieldsIn(columns, expression)[0] : undefined;
    return field && hasOneType(field) && /^(timestamp|long)$/.test(String(field.columns[0]?.type))
      ? field.columns[0]
      : undefined;
  };
  const [column, other] = [plainColumn(table.columns, table.expression), plainColumn(changed.columns, changedTime)];
  if (!column || column.type !== other?.type) return undefined;
  const earliest = `min(${identifier(other.name)})`;
  const { bound, text } = await sql.session.row<{ bound: number | null; text: string }>(
    `SELECT ${asBound(earliest, other)} AS bound, ${earliest}::VARCHAR AS text FROM (${changed.sql})`,
  );
  if (bound === null) return undefined;
  return {
    mayHold: (file) => mayHoldAny(file, { column, ranges: [{ from: bound }], hasNull: false }),
    where: async () => `${identifier(column.name)} >= '${text}'::${sqlType(column.type)}`,
  };
}

function fieldsIn(columns: readonly Column[], expression: SqlNode): Field[] {
  const fields = [...nodesOf(expression)].flatMap((node) => findField(columns, namesOf(node)[0] ?? '') ?? []);
  return [...new Map(fields.map((field) => [field.id, field])).values()];
}

/** `date_trunc`, `time_bucket` or a cast to DATE, of a column. These never give a time after their argument. */
function truncatesTime(expression: SqlNode): boolean {
  if (expression.class === 'CAST')
    return (expression.cast_type as { id: string }).id === 'DATE' && namesOf(expression.child as SqlNode).length > 0;
  const [, time] = childrenOf(expression);
  const references = [...nodesOf(expression)].filter((node) => namesOf(node).length > 0);
  return isTimeBucketCall(expression) && references.length === 1 && references[0] === time;
}

function comparable(key: Operand, expression: SqlNode, asText: boolean): string {
  const { field, type = '' } = key;
  if (!field) return key.sql;
  // A calculated key is compared as it is stored, where a time past the year 9999 is null.
  const sql = namesOf(expression).length > 0 || isMixed(key) ? undefined : stored(key.sql, type);
  const members = sql ? [sql] : field.members;
  // A partition's empty text is stored as null.
  if (!asText) return mainFamilyOf(field) === 'text' ? `nullif(${textOf(members)}, '')` : (members[0]?.sql as string);
  return calculatingOnce(members, (own) => {
    const texts = [
      textOfDouble(`(${converted(own, NEAREST)})`),
      textOfTime(`(${converted(own, 'timestamp')})`),
      `nullif(${textOf(own)}, '')`,
    ];
    return coalesced(texts, 'string');
  });
}
