import { type Column, findColumn } from '../delta/columns';
import type { Rows } from '../delta/files/scan';
import { stage } from '../delta/files/stage';
import type { Add } from '../delta/log/actions';
import type { TableVersion } from '../delta/snapshot';
import type { Session } from '../engine/session';
import { identifier } from '../engine/sql';
import { rebuildIfWorkingNamesWereRead, withStoredWorkingNames } from '../migration/working-names';
import { columnsByPath, EvolvingSchema, isSibling, pathOf } from '../schema/columns';
import { displacedKeptFields, keptNamesOf } from '../schema/kept-names';
import { conform, foldNumbers } from './conform';
import { isDecimal, isNumeric, widestNumberType } from './decimals';
import { withStatisticsRequested, withTimeTags } from './indexing';
import { withPartitionColumns } from './partitioning';
import { isComputed, nullColumn, project, unchanged } from './projection';
import type { Revision, RowTable } from './row-definition';
import type { Expressions } from './sql/expressions';
import type { Step } from './step';

/** Turns the source rows of one step into a row table's rows. The table's schema grows with each batch. */
export class RowShaper {
  readonly table: RowTable;
  readonly step: Step;
  /** The table with the files that it had before the step, and the schema that it has by now. */
  version: TableVersion;
  readonly #current: TableVersion;
  readonly #sourceColumns: readonly Column[];

  constructor(table: RowTable, step: Step, current: TableVersion, sourceColumns: readonly Column[]) {
    this.table = table;
    this.step = step;
    this.version = current;
    this.#current = current;
    this.#sourceColumns = sourceColumns;
  }

  /** The result lacks those of the table's columns that the batch has no value for. */
  async shape(sql: Expressions, input: Rows, revision?: Revision): Promise<Rows> {
    const { table, step } = this;
    const { session } = sql;
    const { columns, partitionColumns } = this.version;
    const shaped = (await table.shape?.(sql, input, step, this.#current, revision)) ?? input;
    const partitioned = await withPartitionColumns(sql, shaped, table.partitionBy);
    let rows = withStatisticsRequested(await foldNumbers(session, partitioned.rows), table.lookups ?? new Map());
    if (rows.sql !== input.sql) rebuildIfWorkingNamesWereRead(step.binding, this.#sourceColumns);
    rows = renamed(rows, withStoredWorkingNames(rows.columns, columns));
    reportDisplacedKeptFields(table, input, rows, step);

    const schemaChange = incompatibleChange(columns, rows.columns, table.format !== undefined);
    if (schemaChange) {
      step.binding.requireRebuild(schemaChange);
      rows = await inStoredColumns(session, rows, columns, partitionColumns);
    }
    this.version = {
      ...this.version,
      columns: mergeSchemas(columns, rows.columns),
      partitionColumns: partitionColumns.length > 0 ? partitionColumns : partitioned.names,
    };
    return rows;
  }

  /** A query for shaped rows that has all of the table's columns. */
  inAllColumns(rows: Rows): string {
    const names = new Set(rows.columns.map(({ name }) => name));
    const columns = this.version.columns.map((column) => (names.has(column.name) ? unchanged : nullColumn)(column));
    return project(rows.sql, columns).sql;
  }

  async write(sql: Expressions, rows: Rows): Promise<Add[]> {
    const { format, target } = this.table;
    const files = await (format?.write(sql, rows) ?? stage(sql.session, target, rows, this.version.partitionColumns));
    return this.withTags(sql.session, rows, files);
  }

  withTags(session: Session, rows: Rows, files: readonly Add[]): Promise<Add[]> {
    return withTimeTags(session, rows, files, this.table.lookups ?? new Map());
  }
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
