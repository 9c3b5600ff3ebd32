import type { Rows } from '../../../delta/files/scan';
import { identifier } from '../../../engine/sql';
import type { RowChanges } from '../../../follow/row-changes';
import type { Expressions } from '../../../follow/sql/expressions';
import type { SqlNode } from '../../../query/references';
import { SYSTEM_COLUMN_NAMES } from '../../../schema/columns';
import type { Filter, Input } from '../inputs';
import { type KeyOfTable, KeyValues } from '../key-filters';
import { keyValue } from '../key-value';
import type { Analysis, Key } from '../plan/analysis';
import type { LakeTable } from '../result';

/** The stored rows of the table that is being updated. */
export interface StoredResult {
  /** The key that a column of the query's result shows. Undefined if it is stored in a form that cannot be compared. */
  keyOf(column: string): KeyOfTable | undefined;
  rows(filters: readonly Filter[]): Promise<string>;
}

export interface CalculationOptions {
  sql: Expressions;
  analysis: Analysis;
  inputs: readonly Input[];
  /** Runs the query over some rows of its inputs, and gives SQL for the result. */
  run(tables: readonly LakeTable[]): Promise<string>;
  stored?: StoredResult;
  /** Whether the table has problems, which lost rows may take with them. */
  hasProblems: boolean;
  /** Where the changes of the table's problems are gathered. */
  problems: RowChanges;
}

/**
 * Works out how a query's result changes with its inputs. The inputs' changes are applied one after another, so each
 * meets the others either as they were before the step or as they are after it, and no pair of rows is counted twice.
 */
export class Calculation {
  readonly changes: RowChanges = { added: [], removed: [] };
  readonly options: CalculationOptions;
  readonly #applied = new Set<number>();

  constructor(options: CalculationOptions) {
    this.options = options;
  }

  markApplied(inputs: Iterable<number>): void {
    for (const input of inputs) this.#applied.add(input);
  }

  /** Each input as it stands, narrowed by its filters. `given` has rows that take an input's place. */
  async tables(
    filters: ReadonlyMap<number, Filter[]> = new Map(),
    given: ReadonlyMap<number, Rows> = new Map(),
  ): Promise<LakeTable[]> {
    const tables: LakeTable[] = [];
    for (const [index, input] of this.options.inputs.entries()) {
      const rows =
        given.get(index) ?? (await input.rows(this.#applied.has(index) ? 'after' : 'before', filters.get(index)));
      tables.push({ ...input.reference, rows, whole: input.whole });
    }
    return tables;
  }

  /** Counts the query's result over some tables, and its problems, as added or as removed. Gives whether it may have problems. */
  async count(
    side: keyof RowChanges,
    tables: readonly LakeTable[],
    what: 'rows' | 'only problems' = 'rows',
  ): Promise<boolean> {
    const { sql, run, problems } = this.options;
    const rows = await run(tables);
    if (what === 'rows') this.changes[side].push(rows);
    const queries = sql.takeProblemQueries();
    problems[side].push(...queries);
    return queries.length > 0;
  }

  /** The values of a key in the changed rows of some inputs. `stored` is that key in the table itself. */
  valuesOf({ byInput }: Key, changed: readonly number[], stored?: KeyOfTable): Promise<KeyValues | undefined> {
    const { sql, inputs } = this.options;
    const tables = [...byInput].map(([input, expression]) => ({
      columns: (inputs[input] as Input).columns,
      expression,
    }));
    const rows = changed.map((input): [Rows, SqlNode] => [
      (inputs[input] as Input).changedRows,
      byInput.get(input) as SqlNode,
    ]);
    return KeyValues.of(sql, stored ? [...tables, stored] : tables, rows);
  }

  /** Adds a filter for each of `inputs` that has the key. */
  async addFilters(
    filters: Map<number, Filter[]>,
    { byInput }: Key,
    values: KeyValues,
    inputs: Iterable<number> = byInput.keys(),
  ): Promise<void> {
    for (const input of inputs) {
      const filter = await values.filterFor({
        columns: (this.options.inputs[input] as Input).columns,
        expression: byInput.get(input) as SqlNode,
      });
      filters.set(input, [...(filters.get(input) ?? []), filter]);
    }
  }

  /** Whether calculating the rows of these tables again gives exactly the rows that were stored for them. */
  async isRepeatable(tables: readonly LakeTable[]): Promise<boolean> {
    const { sql, analysis } = this.options;
    if (analysis.tieBreaker) return false;
    for (const { lookup, matchedBy } of analysis.asofJoins) {
      const { rows } = tables[lookup] as LakeTable;
      const keys: string[] = [];
      for (const expression of matchedBy) keys.push((await keyValue(sql.session, rows, expression)).sql);
      // A sender that repeats a row makes no tie that matters.
      const values = rows.columns
        .filter(({ name }) => !SYSTEM_COLUMN_NAMES.includes(name))
        .map(({ name }) => identifier(name));
      const matchable = keys.map((key) => `${key} IS NOT NULL`).join(' AND ');
      const ties = `SELECT 1 FROM (${rows.sql}) WHERE ${matchable} GROUP BY ${keys.join(', ')} HAVING count(DISTINCT row(1, ${values.join(', ')})) > 1 LIMIT 1`;
      if ((await sql.session.rows(ties)).length > 0) return false;
    }
    return true;
  }
}
