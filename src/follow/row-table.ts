import { type Column, findColumn } from '../delta/columns';
import { inGroups, type Rows, scan } from '../delta/files/scan';
import { stage } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import { rowCount } from '../delta/statistics/file-statistics';
import type { Session } from '../engine/session';
import { identifier } from '../engine/sql';
import { hasUncountedForeignRows, reasonToDeferRebuild } from '../migration/row-tables';
import { rebuildIfWorkingNamesWereRead, withStoredWorkingNames } from '../migration/working-names';
import type { PartitionDefinition } from '../pipeline/definition';
import type { Lookups } from '../pipeline/lookups';
import { columnsByPath, EvolvingSchema, isSibling, pathOf } from '../schema/columns';
import { displacedKeptFields, keptNamesOf } from '../schema/kept-names';
import type { Binding } from './binding';
import { conform, flatInput, foldNumbers } from './conform';
import { canBeCopied, copyFiles } from './copy';
import { isDecimal, isNumeric, widestNumberType } from './decimals';
import type { SingleSourceTable, StagedFiles } from './derived-table';
import { hasForeignWrites } from './foreign-changes';
import type { Increment } from './increment';
import { withStatisticsRequested, withTimeTags } from './indexing';
import { withPartitionColumns } from './partitioning';
import { isComputed, nullColumn, project, unchanged } from './projection';
import type { Expressions } from './sql/expressions';
import type { Step } from './step';

/** A key in the table's state: how many rows Silt has written. Another row count means another engine wrote too. */
const ROWS_WRITTEN = 'written';

/** An append-only derived table: each source row is transformed once, and stored rows are never updated. */
export interface RowTable extends Omit<SingleSourceTable, 'derive'> {
  partitionBy?: readonly PartitionDefinition[];
  lookups?: Lookups;
  /** Transforms a batch of source rows into the rows to store. `stored` is the table's columns so far. */
  shape?(sql: Expressions, rows: Rows, step: Step, stored: readonly Column[]): Promise<Rows>;
  /**
   * Stages rows in a format other than Parquet, such as JSON Lines. Such a table needs no rebuild when a number type
   * widens, since its old files stay valid.
   */
  write?(sql: Expressions, rows: Rows): Promise<Add[]>;
}

export function appendOnlyTable(table: RowTable): SingleSourceTable {
  return { ...table, derive: (increment, current, step) => appendRows(table, increment, current, step) };
}

async function appendRows(
  table: RowTable,
  increment: Increment,
  current: TableVersion,
  step: Step,
): Promise<StagedFiles> {
  const { source, target, lookups = new Map() } = table;
  let { columns, partitionColumns } = current;
  const adds: Add[] = [];
  const written = step.state.get(ROWS_WRITTEN) ?? rowCount(current.files);
  const isRewritten = await hasForeignWrites(target, current, step);
  step.binding.reasonNotToRebuild = () => reasonNotToRebuild(current, written, isRewritten, step.binding);

  for (const files of inGroups(increment.files)) {
    await step.calculate(async (sql) => {
      const { session } = sql;
      const version = { ...increment.source, files };
      const scanned = await scan(session, source, version);
      const input = flatInput(scanned);
      const shaped = (await table.shape?.(sql, input, step, current.columns)) ?? input;
      const partitioned = await withPartitionColumns(sql, shaped, table.partitionBy);
      let rows = withStatisticsRequested(await foldNumbers(session, partitioned.rows), lookups);
      if (rows.sql !== input.sql) rebuildIfWorkingNamesWereRead(step.binding, version.columns);
      rows = renamed(rows, withStoredWorkingNames(rows.columns, columns));
      reportDisplacedKeptFields(table, input, rows, step);

      const schemaChange = incompatibleChange(columns, rows.columns, table.write !== undefined);
      if (schemaChange) {
        step.binding.requireRebuild(schemaChange);
        rows = await inStoredColumns(session, rows, columns, partitionColumns);
      }
      columns = mergeSchemas(columns, rows.columns);
      if (partitionColumns.length === 0) partitionColumns = partitioned.names;
      const isUntouched = rows.sql === input.sql && partitionColumns.length === 0;
      let staged: Add[];
      if (table.write) staged = await table.write(sql, rows);
      else if (isUntouched && canBeCopied(source, version, scanned.local, rows.columns))
        staged = await copyFiles(session, target, files, scanned.local);
      else staged = await stage(session, target, rows, partitionColumns);
      for (const file of await withTimeTags(session, rows, staged, lookups)) adds.push(file);
    });
  }
  step.state.set(ROWS_WRITTEN, written + rowCount(adds));
  return { columns, partitionColumns, adds };
}

function renamed(rows: Rows, columns: readonly Column[]): Rows {
  if (columns === rows.columns) return rows;
  const values = rows.columns.map(({ name }, index) => ({ column: columns[index] as Column, sql: identifier(name) }));
  return project(rows.sql, values);
}

/**
 * The two columns are not swapped, since the pipeline and the table's readers may already use the names that they have.
 */
function reportDisplacedKeptFields({ destination, target }: RowTable, input: Rows, rows: Rows, { report }: Step): void {
  const keptNames = keptNamesOf(destination.pipeline.definition.bronze?.keep);
  const isUnchanged = (column: Column): boolean =>
    rows.columns.some((other) => other.name === column.name && pathOf(other) === pathOf(column));
  for (const { kept, holder } of displacedKeptFields(input.columns, keptNames)) {
    if (isUnchanged(kept) && isUnchanged(holder))
      report.notify({ code: 'kept_name_taken', table: target.name, args: { name: holder.name, storedAs: kept.name } });
  }
}

/** A rebuild would lose what another engine added or updated, and bring back rows that it deleted. */
function reasonNotToRebuild(
  current: TableVersion,
  written: number,
  isRewritten: boolean,
  { origin }: Binding,
): string | undefined {
  const isChanged = rowCount(current.files) !== written || hasUncountedForeignRows(origin, current);
  if (isChanged) return 'another engine has added or deleted rows, which a rebuild undoes';
  if (isRewritten) return 'another engine has rewritten rows, which a rebuild undoes';
  return reasonToDeferRebuild(origin, current);
}

/** Describes the first stored column that a rebuild would name or type differently, if there is one. */
function incompatibleChange(
  stored: readonly Column[],
  wanted: readonly Column[],
  widensWithoutRewrite: boolean,
): string | undefined {
  const byName = new Map(wanted.map((column) => [column.name, column]));
  const byPath = columnsByPath(wanted);
  const storedByPath = columnsByPath(stored);
  for (const column of stored) {
    const { name, type } = column;
    const sameName = byName.get(name);
    const path = pathOf(column);
    // A sibling of whole numbers keeps its type when fractions appear, but its values move to the column of doubles.
    const gainsFractions = hasDouble(byPath.get(path ?? '')) && !hasDouble(storedByPath.get(path ?? ''));
    if (type === 'long' && isSibling(column) && gainsFractions) return `"${name}" now has fractions beside it`;
    const [storedWidest, wantedWidest] = [storedByPath, byPath].map((columns) =>
      widestNumberType(columns.get(path ?? '') ?? []),
    );
    if (
      isSibling(column) &&
      isNumeric(column) &&
      wantedWidest &&
      wantedWidest !== storedWidest &&
      !widensWithoutRewrite &&
      byPath.get(path ?? '')?.some(isDecimal)
    )
      return `"${name}" now has decimals beside it`;
    if (!sameName) {
      // Some columns come only with certain values, and so may be absent from a batch.
      const moved = byPath.get(path ?? '')?.find((other) => other.type === type) ?? findColumn(wanted, name);
      if (moved) return `"${name}" is now "${moved.name}"`;
      continue;
    }
    const isWidened =
      widensWithoutRewrite &&
      isNumeric(column) &&
      type !== 'double' &&
      (sameName.type === 'double' || isDecimal(sameName));
    if (sameName.type !== type && !isWidened) return `"${name}" is now of type ${sameName.type}`;
    // The null column that was created for an absent optional field may become the real field's column.
    const isSame =
      [path, pathOf(sameName)].some((either) => either === undefined || isComputed(either)) ||
      path === pathOf(sameName);
    if (!isSame) return `"${name}" is now the field ${pathOf(sameName)}`;
  }
  return undefined;
}

function hasDouble(columns: readonly Column[] = []): boolean {
  return columns.some(({ type }) => type === 'double');
}

function mergeSchemas(stored: readonly Column[], wanted: readonly Column[]): readonly Column[] {
  const byName = new Map([...stored, ...wanted].map((column) => [column.name, column]));
  return [...byName.values()];
}

/**
 * For a table that must not be rebuilt: puts each value in a stored column of its type or a new sibling, as bronze
 * does.
 */
async function inStoredColumns(
  session: Session,
  rows: Rows,
  stored: readonly Column[],
  partitionColumns: readonly string[],
): Promise<Rows> {
  const schema = new EvolvingSchema(stored);
  const fitted = await conform(session, rows, schema);
  const missing = stored.filter((column) => partitionColumns.includes(column.name) && !fitted.columns.includes(column));
  return project(fitted.sql, [...fitted.columns.map(unchanged), ...missing.map(nullColumn)]);
}
