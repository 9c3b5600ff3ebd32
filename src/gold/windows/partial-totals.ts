import { type Column, castForDelta, column } from '../../delta/columns';
import { functionNamed } from '../../engine/functions';
import type { Session } from '../../engine/session';
import type { Measure } from '../../follow/sql/results';
import { CLOCK_WORDS } from '../../follow/sql/traits';
import type { GoldDefinition } from '../../pipeline/definition';
import { nodesOf, type SqlNode } from '../../query/references';
import {
  calledFunctionName,
  childrenOf,
  expressionKey,
  expressionTree,
  isAggregateCall,
  namesOf,
  printSqlNode,
  replacingNodes,
  SqlFragments,
} from '../../query/syntax';
import { COMBINED_BY, GROUP_ROWS, type Grouping, type Total } from '../totals';
import type { WindowInput } from './aggregate';
import { groupKey } from './shapes';

// Splits a window table's measures, as an engine splits an aggregate into a partial and a final one. Partial totals can
// be added to those of earlier batches. The final measures read those totals, and no longer the rows.

export interface SplitMeasures {
  grouping: Grouping;
  /** A query for the totals of some rows that have `_silt_start`. */
  partial(rows: string): string;
  /** The measures, as aggregates over the one row of totals that each window and group has. */
  final: Measure[];
}

export const START_KEY: Column = column('_silt_start', 'long');

const AVERAGE = /^(avg|mean)$/;
/** DuckDB's types that a side table holds without loss. */
const STORABLE =
  /^(U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)|FLOAT|DOUBLE|DECIMAL\([\d,]+\)|VARCHAR|BOOLEAN|DATE|TIMESTAMP( WITH TIME ZONE)?)$/;

/** Undefined unless every aggregate can be merged. `input` has the measures of `definition`, compiled. */
export async function splitMeasures(
  session: Session,
  { where, groupBy = {}, measures = {} }: GoldDefinition,
  input: WindowInput,
): Promise<SplitMeasures | undefined> {
  for (const expression of [where ?? 'true', ...Object.values(groupBy), ...Object.values(measures)])
    if (![...nodesOf(await expressionTree(session, expression))].every(allowsMerge)) return undefined;

  const calls = new Map<string, SqlNode>();
  for (const { sql, aggregates, hasProblem = 'false' } of input.measures)
    for (const part of [sql, ...aggregates, hasProblem])
      for (const node of nodesOf(await expressionTree(session, part))) {
        if (!isAggregateCall(node)) continue;
        if (!allowsMerge(node)) return undefined;
        calls.set(expressionKey(node), node);
      }

  const printed: string[] = [];
  for (const call of [...calls.values()].flatMap((call) => [call, ...partsOf(call)]))
    printed.push(await printSqlNode(session, call));
  const described = await session.describe(`SELECT ${['count(*)', ...printed]} FROM (${input.rows.sql})`);
  const typeOf = (sql: string): string => described[printed.indexOf(sql) + 1]?.type as string;

  const totals: (Total & { type: string; sql: string })[] = [
    { name: GROUP_ROWS, combinedBy: 'count', type: 'long', sql: 'count_star()::BIGINT' },
  ];
  const readers = new Map<string, string>();
  for (const [key, call] of calls) {
    const values: string[] = [];
    for (const part of partsOf(call)) {
      const sql = await printSqlNode(session, part);
      if (!STORABLE.test(typeOf(sql))) return undefined;
      const stored = storedTotal(sql, typeOf(sql));
      const name = totals.find((total) => total.sql === stored.sql)?.name ?? `_silt_total_${totals.length}`;
      const combinedBy = COMBINED_BY[calledFunctionName(part)] as Total['combinedBy'];
      if (!totals.some((total) => total.name === name)) totals.push({ name, combinedBy, ...stored });
      values.push(`any_value(${name})::${typeOf(sql)}`);
    }
    const [value, count] = values;
    // An average of times is no sum divided by a count.
    if (count && typeOf(await printSqlNode(session, call)) !== 'DOUBLE') return undefined;
    readers.set(key, count ? `${value}::DOUBLE / nullif(${count}, 0)` : (value as string));
  }

  const final: Measure[] = [];
  for (const measure of input.measures) {
    const aggregates: string[] = [];
    for (const part of measure.aggregates) aggregates.push(await overTotals(session, part, readers));
    const hasProblem = measure.hasProblem && (await overTotals(session, measure.hasProblem, readers));
    final.push({ ...measure, sql: await overTotals(session, measure.sql, readers), aggregates, hasProblem });
  }
  const keyColumns = [START_KEY, ...input.groups.map(({ type }, index) => column(groupKey(index), type as string))];
  const keys = keyColumns.map(({ name }) => name);
  const list = [...keys, ...totals.map(({ name, sql }) => `${sql} AS ${name}`)];
  return {
    grouping: { keys, totals, columns: [...keyColumns, ...totals.map(({ name, type }) => column(name, type))] },
    partial: (rows) => `SELECT ${list} FROM (${rows}) GROUP BY ${keys}`,
    final,
  };
}

/** A lost row can be subtracted only if it gives the same values as when it came, whatever rows are beside it. */
function allowsMerge(node: SqlNode): boolean {
  const name = calledFunctionName(node);
  if (isAggregateCall(node))
    return (name in COMBINED_BY || AVERAGE.test(name)) && !node.distinct && childrenOf(node).length <= 1;
  // DuckDB counts `error` as unstable only to keep it from being evaluated early.
  if (name === 'error') return true;
  const isUnstable = functionNamed(name)?.isUnstable === true || CLOCK_WORDS.test(namesOf(node).join());
  return !isUnstable && name !== 'unnest' && !/^(SUBQUERY|WINDOW|COLLATE)$/.test(String(node.class));
}

/** The aggregates that are stored for one. */
function partsOf(call: SqlNode): SqlNode[] {
  if (!AVERAGE.test(calledFunctionName(call))) return [call];
  return ['sum', 'count'].map((name) => ({ ...call, function_name: name }));
}

/** A sum of whole numbers may pass 64 bits on its way, though its end is smaller. */
function storedTotal(sql: string, type: string): { type: string; sql: string } {
  return castForDelta(sql, /HUGEINT|UBIGINT/.test(type) ? 'DECIMAL(38,0)' : type);
}

/** `readers` has the SQL that takes the place of each aggregate, by its `expressionKey`. */
async function overTotals(session: Session, sql: string, readers: ReadonlyMap<string, string>): Promise<string> {
  const fragments = new SqlFragments();
  const tree = replacingNodes(await expressionTree(session, sql), (node) =>
    isAggregateCall(node)
      ? { ...fragments.node(readers.get(expressionKey(node)) as string), alias: node.alias }
      : undefined,
  );
  return fragments.print(session, fragments.text(tree));
}
