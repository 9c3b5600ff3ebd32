import { type Column, findColumn } from '../delta/columns';
import { inGroups, type Rows, scan } from '../delta/files/scan';
import { stage } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import { byteCount, rowCount } from '../delta/statistics/file-statistics';
import { nullsIn } from '../delta/statistics/skipping';
import type { Session } from '../engine/session';
import type { PartitionDefinition } from '../pipeline/definition';
import type { Lookups } from '../pipeline/lookups';
import { columnsByPath, GrowingSchema, isSibling, OWN, pathOf } from '../schema/columns';
import type { Binding } from './binding';
import { conform, flatInput, foldNumbers } from './conform';
import { canBeCopied, copyFiles } from './copy';
import { isDecimal, isNumeric, widestOf } from './decimals';
import type { Follower, Update } from './follower';
import type { Increment } from './increment';
import { withIndexes, withTimeTags } from './indexing';
import { withPartitionColumns } from './partitioning';
import { isComputed, nullColumn, project, unchanged } from './projection';
import type { Expressions } from './sql/expressions';
import type { Step } from './step';

/** A larger table from a release that kept fractions apart in it is not made again unasked. */
const INHERITED_REBUILD_BYTES = 256 << 20;
/** In a table's state: how many rows Silt has put there. */
const WRITTEN = 'written';

/** A table in which each source row gives its rows once, so that it only ever appends. */
export interface RowTable extends Omit<Follower, 'derive'> {
  partitionBy?: readonly PartitionDefinition[];
  lookups?: Lookups;
  /** The rows to store for some rows of the source. `stored` is the table's columns so far. */
  shape?(sql: Expressions, rows: Rows, step: Step, stored: readonly Column[]): Promise<Rows>;
  /** Stages rows in another format than Parquet, one in which old files need no rewriting when numbers fold. */
  write?(sql: Expressions, rows: Rows): Promise<Add[]>;
}

export function rowFollower(table: RowTable): Follower {
  return { ...table, derive: (increment, current, step) => appendRows(table, increment, current, step) };
}

async function appendRows(table: RowTable, increment: Increment, current: TableVersion, step: Step): Promise<Update> {
  const { source, target, lookups = new Map() } = table;
  let { columns, partitionColumns } = current;
  const adds: Add[] = [];
  const written = step.state.get(WRITTEN) ?? rowCount(current.files);
  step.binding.keepsRows = () => reasonToKeep(current, written, step.binding);

  for (const files of inGroups(increment.files)) {
    await step.calculate(async (sql) => {
      const { session } = sql;
      const version = { ...increment.source, files };
      const scanned = await scan(session, source, version);
      const input = flatInput(scanned);
      const shaped = (await table.shape?.(sql, input, step, current.columns)) ?? input;
      const partitioned = await withPartitionColumns(sql, shaped, table.partitionBy);
      let rows = withIndexes(await foldNumbers(session, partitioned.rows), lookups);

      const misfit = misfitOf(columns, rows.columns, table.write !== undefined);
      if (misfit) {
        step.binding.outgrow(misfit);
        rows = await inStoredColumns(session, rows, columns, partitionColumns);
      }
      columns = grown(columns, rows.columns);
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
  step.state.set(WRITTEN, written + rowCount(adds));
  return { columns, partitionColumns, adds };
}

/** A rebuild would lose rows that did not come from the source, and bring back rows that were deleted here. */
function reasonToKeep({ files, columns }: TableVersion, written: number, binding: Binding): string | undefined {
  const hasOwnColumns = findColumn(columns, OWN.ingestedAt.name) !== undefined;
  const isForeign = (file: Add): boolean => hasOwnColumns && (nullsIn(file, OWN.ingestedAt) ?? 0) > 0;
  const isChanged = rowCount(files) !== written || (binding.isInherited && files.some(isForeign));
  if (isChanged) return 'another engine has added or deleted rows, which a rebuild undoes';
  const isLarge = binding.isInherited && byteCount(files) > INHERITED_REBUILD_BYTES;
  return isLarge ? 'it is large, and an earlier release made it' : undefined;
}

/** How a stored column differs from what a rebuild would give, if one does. */
function misfitOf(stored: readonly Column[], wanted: readonly Column[], foldsInPlace: boolean): string | undefined {
  const byName = new Map(wanted.map((column) => [column.name, column]));
  const byPath = columnsByPath(wanted);
  const storedByPath = columnsByPath(stored);
  for (const column of stored) {
    const { name, type } = column;
    const twin = byName.get(name);
    const path = pathOf(column);
    // Whole numbers in a sibling fold into another column, so their own does not change its type.
    const gainsFractions = hasDouble(byPath.get(path ?? '')) && !hasDouble(storedByPath.get(path ?? ''));
    if (type === 'long' && isSibling(column) && gainsFractions) return `"${name}" now has fractions beside it`;
    const [was, is] = [storedByPath, byPath].map((columns) => widestOf(columns.get(path ?? '') ?? []));
    if (
      isSibling(column) &&
      isNumeric(column) &&
      is &&
      is !== was &&
      !foldsInPlace &&
      byPath.get(path ?? '')?.some(isDecimal)
    )
      return `"${name}" now has decimals beside it`;
    if (!twin) {
      // Some columns come only with certain values, and so may be absent from a batch.
      const moved = byPath.get(path ?? '')?.find((other) => other.type === type) ?? findColumn(wanted, name);
      if (moved) return `"${name}" is now "${moved.name}"`;
      continue;
    }
    const isFolded =
      foldsInPlace && isNumeric(column) && type !== 'double' && (twin.type === 'double' || isDecimal(twin));
    if (twin.type !== type && !isFolded) return `"${name}" is now of type ${twin.type}`;
    // A column that stood in for an optional field becomes that field's.
    const isSame =
      [path, pathOf(twin)].some((either) => either === undefined || isComputed(either)) || path === pathOf(twin);
    if (!isSame) return `"${name}" is now the field ${pathOf(twin)}`;
  }
  return undefined;
}

function hasDouble(columns: readonly Column[] = []): boolean {
  return columns.some(({ type }) => type === 'double');
}

function grown(stored: readonly Column[], wanted: readonly Column[]): readonly Column[] {
  const byName = new Map([...stored, ...wanted].map((column) => [column.name, column]));
  return [...byName.values()];
}

/** For a table that is not made again: each value goes to a column that holds it, as in bronze. */
async function inStoredColumns(
  session: Session,
  rows: Rows,
  stored: readonly Column[],
  partitionColumns: readonly string[],
): Promise<Rows> {
  const schema = new GrowingSchema(stored);
  const fitted = await conform(session, rows, schema);
  const missing = stored.filter((column) => partitionColumns.includes(column.name) && !fitted.columns.includes(column));
  return project(fitted.sql, [...fitted.columns.map(unchanged), ...missing.map(nullColumn)]);
}
