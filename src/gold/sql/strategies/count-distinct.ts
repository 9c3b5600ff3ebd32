import { type Column, column, sqlType } from '../../../delta/columns';
import { filesThatMayHold } from '../../../delta/files/delete-rows';
import type { Rows } from '../../../delta/files/scan';
import type { Add } from '../../../delta/log/actions';
import { copyRows } from '../../../engine/parquet';
import type { Session } from '../../../engine/session';
import { identifier, identifiers } from '../../../engine/sql';
import { gatherRows } from '../../../follow/gather';
import { type NetChanges, netChanges, type RowChanges } from '../../../follow/row-changes';
import type { Step } from '../../../follow/step';
import { isAmong, isSameGroup, readGroups, type StoredGroups, stageGroups } from '../../stored-groups';
import type { Split } from '../plan/totals';

// The strategy "merge" for `count(DISTINCT …)`. A side table lists the values that each group has had. A batch adds to
// the count the values that are not listed yet. The list does not say how often a value has come, since every repeat
// would then rewrite a file. So where a group loses a row, its input is searched for another with that value.

/**
 * In the side table: which of the `DistinctCounts.totals` count the row's value, as one bit for each. For example, with
 * `count(DISTINCT id)` and `count(DISTINCT id) FILTER (paid)`, an unpaid id has 1. When that id comes again and is paid,
 * it gets a second row, with 2.
 */
const COUNTED_BY = '_silt_counted_by';

/** The result of each query in `Split.distinct` over the same rows, in their order. */
export type DistinctRows = readonly Rows[];

export interface DistinctInput {
  split: Split;
  /** The columns of the partial totals. */
  columns: readonly Column[];
  added: readonly DistinctRows[];
  removed: readonly DistinctRows[];
  /** For all the input that some groups now have, and perhaps for further groups. */
  rowsOfGroups(groups: Rows): Promise<DistinctRows>;
}

/** Stages the side table's changes, and returns `partials` with what the distinct counts really gain and lose. */
export async function withDistinctCounts(
  session: Session,
  step: Step,
  input: DistinctInput,
  partials: RowChanges,
): Promise<RowChanges> {
  const { split, columns } = input;
  const changes = await mergeValues(session, step, input);
  const counted = split.distinct.flatMap(({ totals }) => totals);
  const zeros = counted.map((name) => `0::BIGINT AS ${name}`).join(', ');
  const uncounted = (sql: string): string => `SELECT * REPLACE (${zeros}) FROM (${sql})`;
  const list = columns.map(({ name, type }) =>
    split.keys.includes(name) ? name : `${countOf(split, name)}::${sqlType(type)} AS ${name}`,
  );
  const counts = (values: string, count: number): string[] =>
    count > 0 ? [`SELECT ${list.join(', ')} FROM (${values}) GROUP BY ${identifiers(split.keys) || '()'}`] : [];
  return {
    added: [...partials.added.map(uncounted), ...counts(changes.added, changes.addedCount)],
    removed: [...partials.removed.map(uncounted), ...counts(changes.removed, changes.removedCount)],
  };
}

/** SQL for what some rows of the side table are worth to a total. Null for a total that counts no distinct values. */
function countOf({ distinct }: Split, total: string): string {
  const own = distinct.find(({ totals }) => totals.includes(total));
  return own ? `count(${own.value}) FILTER (${COUNTED_BY} & ${2 ** own.totals.indexOf(total)} <> 0)` : 'NULL';
}

/** Gives the rows that the side table gains and loses. */
async function mergeValues(session: Session, step: Step, input: DistinctInput): Promise<NetChanges> {
  const { split, added, removed, rowsOfGroups } = input;
  const keyColumns = input.columns.filter(({ name }) => split.keys.includes(name));
  const resultColumns = (added[0] ?? removed[0] ?? []).flatMap((rows) => rows.columns);
  const valueColumns = resultColumns.filter(({ name }) => split.distinct.some(({ value }) => value === name));
  // Values go first, since they rule out more files than a day does.
  const names = [...valueColumns, ...keyColumns].map(({ name }) => name);
  const list = identifiers(names);
  const columns = [...valueColumns, ...keyColumns, column(COUNTED_BY, 'long')];
  const stored = await readGroups(step, 'distinct', columns);

  const touched = await copyRows(session, gainsAndLosses(split, added, removed), columns.length, session.newPath());
  const files = await filesWithValues(session, stored, touched, valueColumns, keyColumns);
  const where = async (): Promise<string> => isAmong(names, touched);
  const known = await gatherRows(session, stored.table, { ...stored.before, files }, { where, materializes: true });
  /** The values with the bits of `bits` that no row of `others` has for them, if there are any. */
  const without = (bits: string, others: string): string =>
    `SELECT ${list}, bit_or(_silt_has) & ~bit_or(_silt_other) AS ${COUNTED_BY}
     FROM (SELECT ${list}, ${bits} AS _silt_has, 0 AS _silt_other FROM ${touched} WHERE ${bits} <> 0
           UNION ALL SELECT ${list}, 0, ${COUNTED_BY} FROM (${others}))
     GROUP BY ALL HAVING ${COUNTED_BY} <> 0`;
  const changes: RowChanges = { added: [without('_silt_gained', known.sql)], removed: [] };

  const lost = `FROM ${touched} WHERE _silt_lost <> 0`;
  if (removed.length > 0 && (await session.rows(`SELECT 1 ${lost} LIMIT 1`)).length > 0) {
    const now = gainsAndLosses(split, [await rowsOfGroups({ columns: keyColumns, sql: lost })], []);
    const left = `SELECT ${list}, _silt_gained AS ${COUNTED_BY} FROM (${now}) _silt_own WHERE ${isAmong(names, `(${lost})`)}`;
    const gone = await session.materialize(without('_silt_lost', left));
    const hit = `FROM (${known.sql}) known JOIN ${gone} gone ON ${isSameGroup(names, 'known', 'gone')}`;
    const rest = `known.${COUNTED_BY} & ~gone.${COUNTED_BY}`;
    changes.removed.push(`SELECT known.* ${hit}`);
    changes.added.push(`SELECT known.* REPLACE (${rest} AS ${COUNTED_BY}) ${hit} WHERE ${rest} <> 0`);
  }
  const merged = await netChanges(session, columns, changes);
  await stageGroups(session, step, stored, merged, names);
  return merged;
}

/**
 * A row for each group and value. `_silt_gained` has a bit for each total that has more rows with that value in `added`
 * than in `removed`, and `_silt_lost` for each that has fewer.
 */
function gainsAndLosses(
  { keys, distinct }: Split,
  added: readonly DistinctRows[],
  removed: readonly DistinctRows[],
): string {
  const parts = distinct.map(({ value, totals }, index) => {
    const signed = (side: readonly DistinctRows[], sign: number): string[] =>
      side.map((results) => `SELECT *, ${sign} AS _silt_sign FROM (${results[index]?.sql})`);
    const bits = (test: string): string =>
      totals.map((name, bit) => `(sum(_silt_sign * ${name}) ${test})::BIGINT * ${2 ** bit}`).join(' + ');
    return `SELECT ${identifiers([...keys, value])}, ${bits('> 0')} AS _silt_gained, ${bits('< 0')} AS _silt_lost
      FROM (${[...signed(added, 1), ...signed(removed, -1)].join(' UNION ALL ')})
      GROUP BY ALL HAVING _silt_gained + _silt_lost <> 0`;
  });
  return parts.map((part) => `(${part})`).join(' UNION ALL BY NAME ');
}

/** Each row has a value in only one of the value columns, so each column is looked up by itself. */
async function filesWithValues(
  session: Session,
  { before }: StoredGroups,
  wanted: string,
  valueColumns: readonly Column[],
  keyColumns: readonly Column[],
): Promise<Add[]> {
  const found = new Set<Add>();
  for (const value of valueColumns) {
    const own = `(FROM ${wanted} WHERE ${identifier(value.name)} IS NOT NULL)`;
    for (const file of await filesThatMayHold(session, before, own, [value, ...keyColumns])) found.add(file);
  }
  return before.files.filter((file) => found.has(file));
}
