import type { Rows } from '../../delta/scan';
import type { Session } from '../../engine/session';
import { literal } from '../../engine/sql';
import { ownColumn } from '../../follow/projection';
import { OWN } from '../../schema/columns';

/** The column, in microseconds, that places a row in time. Null if the row has no usable time. */
export const TIME = '_silt_time';

/** A sender's clock may run this far ahead of the hub's. */
const CLOCK_SKEW_MICROS = 300_000_000;
const LONE_JUMP_MICROS = 86_400_000_000;
/** State must fit a JavaScript number. */
const EARLIEST_MICROS = -9e15;

/**
 * Finds the late ones among new rows, and moves each partition's mark in `state`. Gives a query for those rows.
 *
 * Each partition has a mark of its own, so none that lags, leads or falls silent affects another. A mark is the latest
 * time among the earlier messages, leaving out a time that is ahead of its own arrival, or over a day ahead of both its
 * neighbours. Rows are judged message by message, so the size of batches does not matter.
 */
export async function lateRows(
  session: Session,
  rows: Rows,
  delayMs: number,
  state: Map<string, number>,
): Promise<string> {
  const ingestedAt = ownColumn(rows, OWN.ingestedAt);
  const arrival = `epoch_us(least(${ownColumn(rows, OWN.enqueuedAt)}, ${ingestedAt}))`;
  const placed = `SELECT *, coalesce(${ownColumn(rows, OWN.partition)}, '') AS _silt_lane,
      coalesce(${ownColumn(rows, OWN.sequence)}, 0) AS _silt_number,
      coalesce(${ownColumn(rows, OWN.file)}, '') AS _silt_file, epoch_us(${ingestedAt}) AS _silt_stored,
      ${TIME} BETWEEN ${EARLIEST_MICROS}::BIGINT AND ${arrival} + ${CLOCK_SKEW_MICROS} AS _silt_plausible
    FROM (${rows.sql}) WHERE ${TIME} IS NOT NULL AND ${ingestedAt} IS NOT NULL`;
  const message = '_silt_lane, _silt_stored, _silt_number, _silt_file';

  // What earlier steps left comes first, as messages: the mark itself, and the times of the last two.
  const earlier = [...state].flatMap(([key, value]) => {
    const [, kind, lane = ''] = /^(mark|before|previous):(.*)$/s.exec(key) ?? [];
    const place = ['mark', 'before', 'previous'].indexOf(kind ?? '') - 3;
    const cells = kind === 'mark' ? `NULL, NULL, ${value}` : `${value}, NULL, NULL`;
    return kind ? [`UNION ALL SELECT ${literal(lane)}, ${place}, 0, '', ${cells}`] : [];
  });
  const marks = await session.materialize(
    `SELECT ${message}, earliest, latest, previous,
       max(greatest(stored_mark, CASE WHEN previous - greatest(before, latest) <= ${LONE_JUMP_MICROS} THEN previous END)) OVER lane AS mark,
       row_number() OVER lane AS place
     FROM (SELECT *, lag(latest, 1 IGNORE NULLS) OVER lane AS previous, lag(latest, 2 IGNORE NULLS) OVER lane AS before
           FROM (SELECT ${message}, max(${TIME}) FILTER (_silt_plausible) AS latest, min(${TIME}) AS earliest, NULL::BIGINT AS stored_mark
                 FROM (${placed}) GROUP BY ALL ${earlier.join(' ')})
           WINDOW lane AS (PARTITION BY _silt_lane ORDER BY ${message}))
     WINDOW lane AS (PARTITION BY _silt_lane ORDER BY ${message} ROWS UNBOUNDED PRECEDING)`,
  );
  const lanes = await session.rows<Record<'mark' | 'before' | 'previous', bigint | null> & { lane: string }>(
    `SELECT _silt_lane AS lane, max(mark) AS mark, arg_max(latest, place) AS previous,
       arg_max(previous, place) FILTER (latest IS NOT NULL) AS before FROM ${marks} GROUP BY ALL ORDER BY 1`,
  );
  for (const { lane, ...numbers } of lanes) {
    const known = Object.entries(numbers).filter(([, value]) => value !== null);
    for (const [kind, value] of known) state.set(`${kind}:${lane}`, Number(value));
  }
  state.set('delay', delayMs);
  const behind = `SELECT ${message}, mark - ${delayMs}000 AS _silt_limit FROM ${marks} WHERE earliest < _silt_limit`;
  return `SELECT * FROM (${placed}) JOIN (${behind}) USING (${message}) WHERE ${TIME} < _silt_limit`;
}

/** The time before which a row is late in every partition, in milliseconds. */
export function watermarkOf(state: ReadonlyMap<string, number>): number | undefined {
  const marks = [...state].flatMap(([key, micros]) => (key.startsWith('mark:') ? [micros] : []));
  return marks.length === 0 ? undefined : Math.floor(Math.min(...marks) / 1000) - (state.get('delay') ?? 0);
}
