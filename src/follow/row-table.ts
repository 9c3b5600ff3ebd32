import type { Add } from '../delta/actions';
import { inGroups, type Rows, scan } from '../delta/scan';
import type { TableVersion } from '../delta/snapshot';
import { discard, stage } from '../delta/stage';
import { byteCount, rowCount } from '../delta/statistics';
import type { DeltaTable } from '../delta/table';
import { withSession } from '../engine/session';
import type { Report } from '../lake/report';
import type { PartitionDefinition } from '../pipeline/definition';
import { GrowingSchema } from '../schema/columns';
import { conform, pathsToWiden, prepareInput, widened } from './conform';
import { Expressions } from './expressions';
import type { Current, Follower, Update } from './follow';
import type { Increment } from './increment';
import { withPartitionColumns } from './partitioning';
import { nullColumn, project, unchanged } from './projection';

/** A table up to this size rewrites itself when a column of whole numbers meets a fraction. */
export const REWRITE_LIMIT_BYTES = 256 << 20;

/** What shaping may know and note besides its rows. */
export interface Step {
  existing: GrowingSchema;
  /** Numbers that are committed with the rows. */
  state: Map<string, number>;
  report: Report;
}

/** A table in which each source row gives its rows once, so that it only ever appends. */
export interface RowTable {
  source: DeltaTable;
  target: DeltaTable;
  definition: object;
  optional?: Record<string, string>;
  partitionBy?: readonly PartitionDefinition[];
  /** The rows to store for some rows of the source. */
  shape?(sql: Expressions, rows: Rows, step: Step): Promise<Rows>;
  /** Stages rows in another format than Parquet, one in which old files need no rewriting when a type widens. */
  write?(sql: Expressions, rows: Rows): Promise<Add[]>;
  rewriteLimit?: number;
}

export function rowFollower(table: RowTable): Follower {
  return { ...table, derive: (increment, current, report) => appendRows(table, increment, current, report) };
}

async function appendRows(table: RowTable, increment: Increment, current: Current, report: Report): Promise<Update> {
  const { source, target } = table;
  let schema = new GrowingSchema(current.columns);
  let partitionColumns = current.partitionColumns;
  let adds: Add[] = [];
  let rewritesAll = false;
  let newRows = 0;
  const state = new Map(current.state);

  for (const files of inGroups(increment.files)) {
    await Expressions.within(target.name, table.optional, async (sql) => {
      const input = await prepareInput(sql.session, await scan(sql.session, source, { ...increment.source, files }));
      const shaped = withPartitionColumns(
        sql,
        (await table.shape?.(sql, input, { existing: schema, state, report })) ?? input,
        table.partitionBy,
      );

      const paths = pathsToWiden(shaped.rows, schema);
      const kept = rewritesAll ? [] : current.files;
      if (paths.length > 0 && table.write) schema = new GrowingSchema(widened(schema.columns, paths));
      else if (paths.length > 0 && byteCount(kept) <= (table.rewriteLimit ?? REWRITE_LIMIT_BYTES)) {
        const stored = { columns: schema.columns, partitionColumns, files: [...kept, ...adds] };
        schema = new GrowingSchema(widened(schema.columns, paths));
        const rewritten = await rewrite(target, stored, schema);
        await discard(target, adds);
        [adds, rewritesAll] = [rewritten, true];
      } else if (paths.length > 0) {
        report.notices.add(
          `${target.name} is too large to rewrite, so fractions at ${paths.join(', ')} go to __double columns until silt rebuild.`,
        );
      }

      const rows = await conform(sql.session, shaped.rows, schema);
      if (partitionColumns.length === 0)
        partitionColumns = shaped.paths.map((path) => schema.primary(path)?.name ?? path);
      const staged = table.write
        ? await table.write(sql, rows)
        : await stage(sql.session, target, withColumns(rows, schema, partitionColumns), partitionColumns);
      adds = adds.concat(staged);
      newRows += rowCount(staged);
    });
  }
  return {
    columns: schema.columns,
    partitionColumns,
    adds,
    rewritesAll,
    removes: rewritesAll ? current.files : [],
    rows: newRows,
    state,
  };
}

async function rewrite(
  table: DeltaTable,
  stored: Omit<TableVersion, 'version'>,
  schema: GrowingSchema,
): Promise<Add[]> {
  let adds: Add[] = [];
  for (const files of inGroups(stored.files)) {
    await withSession(async (session) => {
      const rows = await conform(session, await scan(session, table, { ...stored, files }), schema);
      adds = adds.concat(await stage(session, table, rows, stored.partitionColumns));
    });
  }
  return adds;
}

/** Adds, as nulls, those of the named columns that the rows lack. */
function withColumns(rows: Rows, schema: GrowingSchema, names: readonly string[]): Rows {
  const missing = schema.columns.filter((column) => names.includes(column.name) && !rows.columns.includes(column));
  return missing.length === 0 ? rows : project(rows.sql, [...rows.columns.map(unchanged), ...missing.map(nullColumn)]);
}
