import type { Rows } from '../../delta/files/scan';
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
/** From so many rows on, it pays to judge messages in blocks first. A block has 2 ** `bits` sequence numbers. */
export const BLOCKS = { fromRows: 20_000, bits: 6 };
const STATE_KEY = /^(mark|before|previous):(.*)$/s;
const MESSAGE = '_silt_lane, _silt_stored, _silt_number, _silt_file';

/**
 * Finds the late ones among new rows, and moves each partition's mark in `state`. Gives a query for those rows, if there
 * are any.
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
  count: number,
): Promise<string | undefined> {
  const ingestedAt = ownColumn(rows, OWN.ingestedAt);
  const arrival = `epoch_us(least(${ownColumn(rows, OWN.enqueuedAt)}, ${ingestedAt}))`;
  const placed = `SELECT *, coalesce(${ownColumn(rows, OWN.partition)}, '') AS _silt_lane,
      coalesce(${ownColumn(rows, OWN.sequence)}, 0) AS _silt_number,
      coalesce(${ownColumn(rows, OWN.file)}, '') AS _silt_file, epoch_us(${ingestedAt}) AS _silt_stored,
      ${TIME} BETWEEN ${EARLIEST_MICROS}::BIGINT AND ${arrival} + ${CLOCK_SKEW_MICROS} AS _silt_plausible
    FROM (${rows.sql}) WHERE ${TIME} IS NOT NULL AND ${ingestedAt} IS NOT NULL`;

  // What earlier steps left comes first, as messages: the mark itself, and the times of the last two.
  const earlier = [...state].flatMap(([key, value]) => {
    const [, kind, lane = ''] = STATE_KEY.exec(key) ?? [];
    const place = ['mark', 'before', 'previous'].indexOf(kind ?? '') - 3;
    const cells = kind === 'mark' ? `NULL, NULL, ${value}` : `${value}, NULL, NULL`;
    return kind ? [`UNION ALL SELECT ${literal(lane)}, ${place}, 0, '', ${cells}`] : [];
  });
  const messages = count < BLOCKS.fromRows ? messagesOf(placed) : messagesAndBlocksOf(placed, delayMs, state);
  const marks = await session.materialize(
    `SELECT ${MESSAGE}, earliest, latest, previous,
       max(greatest(stored_mark, CASE WHEN previous - greatest(before, latest) <= ${LONE_JUMP_MICROS} THEN previous END)) OVER lane AS mark,
       row_number() OVER lane AS place
     FROM (SELECT *, lag(latest, 1 IGNORE NULLS) OVER lane AS previous, lag(latest, 2 IGNORE NULLS) OVER lane AS before
           FROM (SELECT *, NULL::BIGINT AS stored_mark FROM (${messages}) ${earlier.join(' ')})
           WINDOW lane AS (PARTITION BY _silt_lane ORDER BY ${MESSAGE}))
     WINDOW lane AS (PARTITION BY _silt_lane ORDER BY ${MESSAGE} ROWS UNBOUNDED PRECEDING)`,
  );
  const lanes = await session.rows<
    Record<'mark' | 'before' | 'previous', bigint | null> & { lane: string; has_late: boolean | null }
  >(
    `SELECT _silt_lane AS lane, max(mark) AS mark, arg_max(latest, place) AS previous,
       arg_max(previous, place) FILTER (latest IS NOT NULL) AS before,
       bool_or(earliest < mark - ${delayMs}000) AS has_late FROM ${marks} GROUP BY ALL ORDER BY 1`,
  );
  for (const { lane, mark, previous, before } of lanes) {
    const known = Object.entries({ mark, previous, before }).filter(([, value]) => value !== null);
    for (const [kind, value] of known) state.set(`${kind}:${lane}`, Number(value));
  }
  state.set('delay', delayMs);
  if (!lanes.some((lane) => lane.has_late)) return undefined;
  const behind = `SELECT ${MESSAGE}, mark - ${delayMs}000 AS _silt_limit FROM ${marks} WHERE earliest < _silt_limit`;
  return `SELECT * FROM (${placed}) JOIN (${behind}) USING (${MESSAGE}) WHERE ${TIME} < _silt_limit`;
}

function messagesOf(placed: string): string {
  return `SELECT ${MESSAGE}, max(${TIME}) FILTER (_silt_plausible) AS latest, min(${TIME}) AS earliest
    FROM (${placed}) GROUP BY ALL`;
}

/**
 * The same, with one message in the place of a block of them wherever that changes nothing, which spares most of the
 * sorting. A block is calm if its times are plausible and none is far behind any time up to its end. It then has no late
 * row, and makes no message before it a lone jump. The two blocks after it must be calm too, since a message is judged
 * by its neighbours, and a partition's last two are kept.
 */
function messagesAndBlocksOf(placed: string, delayMs: number, state: ReadonlyMap<string, number>): string {
  const numbered = `SELECT *, _silt_number >> ${BLOCKS.bits} AS _silt_block FROM (${placed})`;
  const block = '_silt_lane, _silt_stored, _silt_block';
  const earlier = [...state].flatMap(([key, value]) => {
    const lane = STATE_KEY.exec(key)?.[2];
    return lane === undefined ? [] : [`UNION ALL SELECT ${literal(lane)}, -1, 0, ${value}, NULL, false`];
  });
  const blocks = `SELECT ${block}, max(${TIME}) FILTER (_silt_plausible) AS latest, min(${TIME}) AS earliest,
      bool_and(_silt_plausible) AS plausible
    FROM (${numbered}) GROUP BY ALL ${earlier.join(' ')}`;
  const lane = `(PARTITION BY _silt_lane ORDER BY ${block})`;
  const reach = Math.min(1000 * delayMs, LONE_JUMP_MICROS);
  const judged = `SELECT *, plausible AND earliest >= max(latest) OVER ${lane} - ${reach} AS calm FROM (${blocks})`;
  return `WITH _silt_calm AS MATERIALIZED (FROM (${judged}) QUALIFY calm AND lead(calm, 1) OVER ${lane} AND lead(calm, 2) OVER ${lane})
    ${messagesOf(`FROM (${numbered}) ANTI JOIN _silt_calm USING (${block})`)}
    UNION ALL SELECT _silt_lane, _silt_stored, _silt_block * ${2 ** BLOCKS.bits}, '', latest, earliest FROM _silt_calm`;
}

/** The time before which a row is late in every partition, in milliseconds. */
export function watermarkOf(state: ReadonlyMap<string, number>): number | undefined {
  const marks = [...state].flatMap(([key, micros]) => (key.startsWith('mark:') ? [micros] : []));
  return marks.length === 0 ? undefined : Math.floor(Math.min(...marks) / 1000) - (state.get('delay') ?? 0);
}
