import { mapLimited } from '../../../concurrency';
import { type Column, castForDelta, sqlType } from '../../../delta/columns';
import type { Rows } from '../../../delta/files/scan';
import { identifier } from '../../../engine/sql';
import { textOf } from '../../../follow/fields/convert';
import type { Field } from '../../../follow/fields/field';
import { heldTypesOfField } from '../../../follow/fields/reading';
import { computedPath, type ProjectedColumn, project } from '../../../follow/projection';
import { isMixed, operandOf } from '../../../follow/sql/value';
import type { Step } from '../../../follow/step';
import type { SqlNode } from '../../../query/references';
import { columnNode, expressionTree } from '../../../query/syntax';
import { dataColumn, withHeldTypes } from '../../../schema/columns';
import { mergeTotals } from '../../totals';
import { changedRowsOf, type Filter, Input } from '../inputs';
import { KeyValues } from '../key-filters';
import { analyse } from '../plan/analysis';
import { TOTALS_NOT_STORABLE } from '../plan/plan';
import type { Split } from '../plan/totals';
import { compiledQuery, type LakeTable } from '../result';
import { Calculation, type CalculationOptions } from './calculation';
import { followChanges } from './choose';
import { type DistinctRows, withDistinctCounts } from './count-distinct';
import { refreshInFull } from './full';

// The strategy "merge" for a query: see `../../totals.ts`. The partial query gives what each batch adds to the totals and
// takes from them. The totals are then the one input of the final query, which follows them like any other.

/** Undefined if an input has changed in a way that cannot be followed. */
export async function mergeIntoTotals(
  step: Step,
  split: Split,
  options: Omit<CalculationOptions, 'run' | 'stored'>,
  isFirst: boolean,
): Promise<{ final: SqlNode; totals: Input } | undefined> {
  const { sql } = options;
  const { session } = sql;
  let columns: readonly Column[] = [];
  const types = new Map<string, string>();
  const storableRows = async (tree: SqlNode, tables: readonly LakeTable[], label: string): Promise<Rows> => {
    const query = await compiledQuery(sql, tree, tables, label);
    const described = await session.describe(query);
    for (const { name, type } of described) types.set(name, type);
    const stored = described.filter(({ name }) => !split.averages.includes(name)).map(storedTotal);
    if (stored.includes(undefined) || split.averages.some((name) => types.get(name) !== 'DOUBLE')) {
      step.binding.facts.add(TOTALS_NOT_STORABLE);
      step.binding.requireRebuild('its totals are of a type that cannot be stored');
    }
    return project(query, stored as ProjectedColumn[]);
  };
  /** By the SQL of some partial totals: what they were calculated from. */
  const tablesOf = new Map<string, readonly LakeTable[]>();
  const run = async (tables: readonly LakeTable[]): Promise<string> => {
    const rows = await storableRows(split.partial, tables, 'totals');
    columns = rows.columns;
    tablesOf.set(rows.sql, tables);
    return rows.sql;
  };
  const calculation = new Calculation({ ...options, run });
  if (isFirst) await refreshInFull(calculation, undefined);
  else if (!(await followChanges(calculation))) return undefined;

  // The partial query has found the problems of all these rows, in this step or when they came.
  const distinctRows = (tables: readonly LakeTable[]): Promise<DistinctRows> =>
    sql.unchecked(() => mapLimited(split.distinct, 1, ({ query, value }) => storableRows(query, tables, value)));
  const recalculate = async (groups: Rows): Promise<string> =>
    sql.unchecked(async () => run(await tablesOfGroups(calculation, split, groups)));

  let partials = calculation.changes;
  if (split.distinct.length > 0) {
    const ofSide = (side: string[]): Promise<DistinctRows[]> =>
      mapLimited(side, 1, (partial) => {
        const tables = tablesOf.get(partial);
        if (!tables) throw new Error('Partial totals came from no known tables.');
        return distinctRows(tables);
      });
    const [added, removed] = [await ofSide(partials.added), await ofSide(partials.removed)];
    const rowsOfGroups = async (groups: Rows): Promise<DistinctRows> =>
      distinctRows(await tablesOfGroups(calculation, split, groups));
    partials = await withDistinctCounts(session, step, { split, columns, added, removed, rowsOfGroups }, partials);
  }
  const { table, before, changes } = await mergeTotals(session, step, { ...split, columns }, partials, recalculate);

  // The final query gets each column in the type that the aggregate itself has.
  const readers = new Map<string, SqlNode>();
  for (const { name, type } of columns) {
    const own = types.get(name) as string;
    const isAsStored = isMixed(operandOf('', own)) || own === sqlType(type) || own === 'TIMESTAMP WITH TIME ZONE';
    readers.set(name, isAsStored ? columnNode(name) : await expressionTree(session, `${name}::${own}`));
  }
  const source = {
    reference: { layer: 'gold', name: 'totals' } as const,
    table,
    version: before,
    columns: before.columns,
  };
  return {
    final: split.final((name) => readers.get(name) as SqlNode),
    totals: new Input(session, source, 'before', changedRowsOf(changes)),
  };
}

/** The inputs as they now are, narrowed to some groups as far as their keys allow. */
async function tablesOfGroups(calculation: Calculation, split: Split, groups: Rows): Promise<LakeTable[]> {
  const { sql, inputs } = calculation.options;
  const filters = new Map<number, Filter[]>();
  const { keys } = analyse(
    split.partial,
    inputs.map((input) => input.version.columns),
  );
  for (const key of keys.filter((other) => other.column !== undefined)) {
    const own = { columns: groups.columns, expression: columnNode(key.column as string) };
    const tables = [...key.byInput].map(([input, expression]) => ({
      columns: (inputs[input] as Input).columns,
      expression,
    }));
    const values = await KeyValues.of(sql, [...tables, own], [[groups, own.expression]]);
    if (values) await calculation.addFilters(filters, key, values);
  }
  return calculation.tables(filters);
}

/** A column of the partial query as the side table stores it. Undefined for a list, an interval and the like. */
function storedTotal({ name, type }: { name: string; type: string }): ProjectedColumn | undefined {
  const value = operandOf(identifier(name), type);
  const { field } = value;
  // Delta's times have no nanoseconds, so two values could become one.
  if (!field || type === 'TIMESTAMP_NS') return undefined;
  const columnOf = (deltaType: string): Column => dataColumn(name, deltaType, computedPath(name));
  if (isMixed(value))
    return { column: withHeldTypes(columnOf('string'), heldTypesOfField(field as Field)), sql: textOf(field.members) };
  // A sum of whole numbers may pass 64 bits on its way, though its end is smaller.
  if (/HUGEINT|UBIGINT/.test(type)) return { column: columnOf('decimal(38,0)'), sql: `${value.sql}::DECIMAL(38,0)` };
  const stored = castForDelta(value.sql, type);
  return { column: columnOf(stored.type), sql: stored.sql };
}
