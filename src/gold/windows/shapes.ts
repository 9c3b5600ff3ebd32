import { identifier, sortKey } from '../../engine/sql';
import type { WindowDefinition } from '../../pipeline/definition';
import { parseDuration } from '../../text';
import { TIME } from './watermark';

/**
 * Generates the SQL that differs between fixed (tumbling or hopping) windows and sessions.
 *
 * A unit is the smallest thing that is recomputed as a whole. For fixed windows it is one window, across all groups.
 * For sessions it is a stretch of time in one group, since a new row can extend or join sessions. A unit has the
 * columns `_silt_from` and `_silt_to`, in microseconds, and for sessions the group's keys.
 */
export interface WindowShape {
  /** Session units depend on the sessions that are stored. Fixed windows depend only on the time. */
  isSession: boolean;
  /** The units that some rows touch. */
  units(rows: string): string;
  /**
   * Removes duplicate units. Session units that overlap are joined, and grow to cover the sessions of `stored` they
   * touch.
   */
  mergeUnits(units: string, stored?: string): string;
  /**
   * The rows of some units, once for each of their windows, with `_silt_start` and `_silt_end`. Without `units`, all the
   * rows.
   */
  assignWindows(rows: string, units?: string): string;
  /** The clause after `FROM … stored` that keeps the gold rows inside these units. */
  filterStored(units: string): string;
}

export function groupKey(index: number): string {
  return `_silt_group_${index}`;
}

export function windowShape({ size, hop = size, gap }: WindowDefinition, groups: readonly string[]): WindowShape {
  const micros = (duration = ''): string => `${parseDuration(duration)}000::BIGINT`;
  return gap ? sessions(micros(gap), groups) : fixedWindows(micros(size), micros(hop), size === hop);
}

function fixedWindows(size: string, hop: string, tumbles: boolean): WindowShape {
  // Rounds down to a multiple of the hop. The second modulo makes that right before 1970 too.
  const floored = (time: string): string => `(${time} - ((${time}) % ${hop} + ${hop}) % ${hop})`;
  const start = tumbles
    ? floored(TIME)
    : `unnest(range(${floored(`${TIME} - ${size}`)} + ${hop}, ${TIME} + 1, ${hop}))`;
  return {
    isSession: false,
    units: (rows) =>
      `SELECT _silt_from, _silt_from + ${size} - 1 AS _silt_to FROM (SELECT DISTINCT ${start} AS _silt_from FROM (${rows}))`,
    mergeUnits: (units) => `SELECT DISTINCT * FROM (${units})`,
    assignWindows: (rows, units) =>
      `SELECT *, _silt_start + ${size} AS _silt_end FROM (SELECT *, ${start} AS _silt_start FROM (${rows}))
       ${units ? `WHERE _silt_start IN (SELECT _silt_from FROM (${units}))` : ''}`,
    filterStored: (units) => `SEMI JOIN (${units}) unit ON epoch_us(stored.window_start) = unit._silt_from`,
  };
}

/** As in Spark, a session ends `gap` after its last row, and a row at that very moment still joins it. */
function sessions(gap: string, groups: readonly string[]): WindowShape {
  const keys = groups.map((_, index) => groupKey(index));
  const keyList = keys.map((key) => `${key}, `).join('');
  const byGroup = keys.length > 0 ? `PARTITION BY ${keys}` : '';
  // DuckDB's ASOF JOIN drops null keys, even with IS NOT DISTINCT FROM.
  const sameGroup = (column: (index: number) => string): string =>
    `${sortKey(keys.map((_, index) => column(index)))} = ${sortKey(keys.map((key) => `unit.${key}`))} AND`;
  const joinOverlapping = (spans: string): string =>
    `SELECT ${keyList} min(_silt_from) AS _silt_from, max(_silt_to) AS _silt_to
     FROM (SELECT *, sum(coalesce(_silt_from > reach, false)::INTEGER) OVER (${byGroup} ORDER BY _silt_from) AS run
           FROM (SELECT *, max(_silt_to) OVER (${byGroup} ORDER BY _silt_from, _silt_to ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reach
                 FROM (${spans})))
     GROUP BY ${keyList} run`;
  const sessionsOf = (rows: string): string =>
    joinOverlapping(`SELECT ${keyList} ${TIME} AS _silt_from, ${TIME} + ${gap} AS _silt_to FROM (${rows})`);
  // A group's units do not overlap, so only the last that starts in time can match. A plain range join would be quadratic.
  const filterStored = (units: string): string =>
    `ASOF JOIN (${units}) unit ON ${sameGroup((index) => `stored.${identifier(groups[index] as string)}`)} epoch_us(stored.window_end) >= unit._silt_from
     WHERE epoch_us(stored.window_start) <= unit._silt_to`;
  const within = (rows: string, units: string, columns: string): string =>
    `SELECT ${columns} FROM (${rows}) r ASOF JOIN (${units}) unit ON ${sameGroup((index) => `r.${keys[index]}`)} r.${TIME} >= unit._silt_from
     WHERE r.${TIME} <= unit._silt_to`;
  return {
    isSession: true,
    units: sessionsOf,
    mergeUnits(units, stored) {
      if (!stored) return joinOverlapping(units);
      const touched = `SELECT ${groups.map((name) => `${identifier(name)}, `).join('')} epoch_us(window_start), epoch_us(window_end)
        FROM (${stored}) stored ${filterStored(units)}`;
      return joinOverlapping(`(${units}) UNION ALL ${touched}`);
    },
    assignWindows(rows, units) {
      const inside = units ? within(rows, units, 'r.*') : rows;
      return within(inside, sessionsOf(inside), 'r.*, unit._silt_from AS _silt_start, unit._silt_to AS _silt_end');
    },
    filterStored,
  };
}
