import { type Column, column, sqlType } from '../delta/columns';
import { filesThatMayHold } from '../delta/files/delete-rows';
import type { Rows } from '../delta/files/scan';
import type { TableVersion } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';
import { identifier, identifiers } from '../engine/sql';
import { gatherRows } from '../follow/gather';
import { type NetChanges, netChanges, type RowChanges } from '../follow/row-changes';
import type { Step } from '../follow/step';
import { isAmong, readGroups, stageGroups } from './stored-groups';

// The strategy "merge": counts, sums, minimums and maximums by group. A side table has each group's partial totals. A
// batch's totals are added to them, or subtracted for rows that were lost, so no old input is read.

/** One column of partial totals. */
export interface Total {
  name: string;
  combinedBy: 'count' | 'sum' | 'min' | 'max';
}

/** The aggregates whose results can be merged. An average is kept as a sum and a count. */
export const COMBINED_BY: Record<string, Total['combinedBy']> = {
  count_star: 'count',
  count: 'count',
  sum: 'sum',
  count_if: 'sum',
  countif: 'sum',
  min: 'min',
  max: 'max',
  bool_and: 'min',
  bool_or: 'max',
};

/** The total that every group has: how many rows are in it. A group with none is deleted. */
export const GROUP_ROWS = '_silt_rows';

export interface Grouping {
  /** The columns of `keys` and `totals`, in Delta's types. */
  columns: readonly Column[];
  keys: readonly string[];
  totals: readonly Total[];
}

/** The side table before a step, and what the step changes in it. */
export interface MergedTotals {
  table: DeltaTable;
  before: TableVersion;
  changes: NetChanges;
}

/** A sum of doubles is calculated again once what was subtracted from it is this many times its size. */
const MOST_SUBTRACTED = 1e4;

/**
 * `partials` are queries with the totals of the rows that were gained and lost. `recalculate` gives the totals of some
 * groups from all their input, for those that subtraction cannot serve: a group that has lost its maximum, say. It is
 * given a query with their keys, and may give further groups.
 */
export async function mergeTotals(
  session: Session,
  step: Step,
  grouping: Grouping,
  partials: RowChanges,
  recalculate: (groups: Rows) => Promise<string>,
): Promise<MergedTotals> {
  const { keys } = grouping;
  const columns = [
    ...grouping.columns,
    ...doubleSumsOf(grouping).map(({ name }) => column(subtractedFrom(name), 'double')),
  ];
  const groups = await readGroups(step, 'totals', columns);
  const { table, before } = groups;

  const delta = await netChanges(session, grouping.columns, partials);
  const touched = await session.materialize(
    `SELECT *, 1 AS _silt_sign FROM (${delta.added}) UNION ALL SELECT *, -1 FROM (${delta.removed})`,
  );
  const keyColumns = columns.filter(({ name }) => keys.includes(name));
  const files = await filesThatMayHold(session, before, touched, keyColumns);
  const stored = await gatherRows(
    session,
    table,
    { ...before, files },
    { where: async () => isAmong(keys, touched), materializes: true },
  );
  const merged = await session.materialize(
    mergedGroups(grouping, `SELECT *, 1 AS _silt_sign FROM (${stored.sql}) UNION ALL BY NAME FROM ${touched}`),
  );

  const names = identifiers(columns.map(({ name }) => name));
  // A query with no GROUP BY has its one row even then.
  const hasRows = keys.length > 0 ? `${GROUP_ROWS} > 0` : 'true';
  const after = [`SELECT ${names} FROM ${merged} WHERE ${hasRows} AND NOT _silt_is_stale`];
  const stale = `FROM ${merged} WHERE ${hasRows} AND _silt_is_stale`;
  if (delta.removedCount > 0 && (await session.rows(`SELECT 1 ${stale} LIMIT 1`)).length > 0) {
    const exact = await recalculate({ columns: keyColumns, sql: stale });
    const nothingSubtracted = doubleSumsOf(grouping).map(({ name }) => `, 0::DOUBLE AS ${subtractedFrom(name)}`);
    after.push(`SELECT * ${nothingSubtracted.join('')} FROM (${exact}) _silt_own WHERE ${isAmong(keys, `(${stale})`)}`);
  }

  const changes = await netChanges(session, columns, {
    added: after,
    removed: before.files.length > 0 ? [stored.sql] : [],
  });
  await stageGroups(session, step, groups, changes, keys);
  return { table, before, changes };
}

function doubleSumsOf({ columns, totals }: Grouping): Total[] {
  return totals.filter(
    ({ name, combinedBy }) =>
      combinedBy === 'sum' && columns.some((other) => other.name === name && other.type === 'double'),
  );
}

/** The column that adds up the sizes of what has been subtracted from a sum. They bound its rounding error. */
function subtractedFrom(sum: string): string {
  return `${sum}_subtracted`;
}

/** One row for each group of `signed`, whose rows count as often as their `_silt_sign` says. */
function mergedGroups(grouping: Grouping, signed: string): string {
  const doubleSums = doubleSumsOf(grouping);
  const list: string[] = [];
  const staleIf: string[] = [];
  for (const total of grouping.totals) {
    const { name, combinedBy } = total;
    const value = `signed.${identifier(name)}`;
    const type = sqlType((grouping.columns.find((other) => other.name === name) as Column).type);
    if (combinedBy === 'min' || combinedBy === 'max') {
      const [kept, lost] = [
        `${combinedBy}(${value}) FILTER (_silt_sign > 0)`,
        `${combinedBy}(${value}) FILTER (_silt_sign < 0)`,
      ];
      list.push(`${kept} AS ${identifier(name)}`);
      staleIf.push(`${lost} ${combinedBy === 'min' ? '<=' : '>='} ${kept}`);
      continue;
    }
    const sum = `sum(CASE WHEN _silt_sign > 0 THEN ${value} ELSE -${value} END)`;
    list.push(`${sum}::${type} AS ${identifier(name)}`);
    if (combinedBy === 'count') continue;
    const lost = `sum(abs(${value})) FILTER (_silt_sign < 0)`;
    // A sum of no values is null, and only the rows can tell that from zero.
    staleIf.push(`${lost} IS NOT NULL AND ${sum} = 0`);
    if (!doubleSums.includes(total)) continue;
    const subtracted = `(coalesce(sum(signed.${subtractedFrom(name)}), 0) + coalesce(${lost}, 0))`;
    list.push(`${subtracted} AS ${subtractedFrom(name)}`);
    staleIf.push(
      `${lost} IS NOT NULL AND NOT (isfinite(${sum}) AND ${subtracted} <= ${MOST_SUBTRACTED} * abs(${sum}))`,
    );
  }
  const keys = grouping.keys.map(identifier);
  const isStale = `coalesce(${staleIf.map((condition) => `(${condition})`).join(' OR ') || 'false'}, false)`;
  const groups = keys.length > 0 ? `GROUP BY ${keys.join(', ')}` : 'HAVING count(*) > 0';
  return `SELECT ${[...keys, ...list].join(', ')}, ${isStale} AS _silt_is_stale FROM (${signed}) signed ${groups}`;
}
