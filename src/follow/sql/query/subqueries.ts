import type { Rows } from '../../../delta/files/scan';
import { identifiers } from '../../../engine/sql';
import type { SqlNode } from '../../../query/references';
import { POSITION_COLUMNS } from '../../../schema/columns';
import { nullColumn, project, unchanged } from '../../projection';
import type { Subquery } from '../context';
import type { FieldNames } from '../field-names';
import type { Statement } from '../statement';
import { resultOf } from './clause-rows';
import type { Compilation } from './compilation';
import { openTables, type QueryOptions } from './over-tables';

const ROW = '_silt_row';

/** The subqueries of an expression in a pipeline. Each is a query that is correlated with one row of the batch. */
export function subqueriesOver(
  names: FieldNames,
  statement: Statement,
  batch: Rows,
  options: QueryOptions,
): { compile(query: SqlNode): Promise<Subquery>; searches(expression: string): Promise<string[]> } {
  const compilations: Compilation[] = [];
  return {
    async compile(query) {
      const missing = POSITION_COLUMNS.filter(({ name }) => !batch.columns.some((column) => column.name === name));
      const rows = project(batch.sql, [...batch.columns.map(unchanged), ...missing.map(nullColumn)]);
      const table = { alias: ROW, factPrefix: '', rows };
      const { compilation, scope, views } = await openTables(names, statement, query, [table], {
        ...options,
        outerTable: ROW,
      });
      compilations.push(compilation);
      const inner = scope.correlatedWith(ROW);
      const result = await resultOf(compilation, await compilation.query(query, inner), inner);
      // The batch has each field in its stored columns, so those that have drifted are put together on the way in.
      const fields = views.flatMap(({ calculated }) => calculated);
      const row = `(SELECT ${fields.map(({ sql }) => sql).join(', ')}) ${ROW}(${identifiers(fields.map(({ name }) => name))})`;
      const select: Subquery['select'] = (columns) =>
        `SELECT _silt_inner.* FROM ${row}, (${result.select(columns)}) _silt_inner`;
      return fields.length > 0 ? { ...result, select } : result;
    },
    async searches(expression) {
      const searches: string[] = [];
      for (const source of compilations.flatMap(({ sources }) => sources))
        searches.push(...(await source.searches(expression)));
      return searches;
    },
  };
}
