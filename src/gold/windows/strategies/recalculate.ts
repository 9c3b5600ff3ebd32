import { longestSessionSoFar } from '../../../migration/sessions';
import { parseDuration } from '../../../text';
import { calculateWindows } from '../aggregate';
import { LONGEST_SESSION } from '../stored';
import { numberUnits, type Units } from '../units';
import type { WindowStep } from './window-step';

// The strategy "recalculate keys" for windows. Each touched window, or run of sessions, is calculated again from all its
// source rows. So any aggregate is exact, even a median.

export async function recalculateWindows(context: WindowStep, touched: Units): Promise<void> {
  const { session, shape, source, stored } = context;
  const units = shape.isSession ? await withStoredSessions(context, touched) : touched;
  await source.forEachSlice(units, async (input, { table, spans }) => {
    const windows = await calculateWindows(session, input, shape.assignWindows(input.rows.sql, `FROM ${table}`));
    await stored.replace({ spans, filter: shape.filterStored(`FROM ${table}`) }, windows, input.groups);
  });
  recordLongestSession(context, units);
}

/**
 * Grows units to cover the stored sessions that they touch, until nothing grows. Stored sessions can overlap if a step
 * of release 0.1.0 read ahead of its position, so covering one session can reach another.
 */
async function withStoredSessions(context: WindowStep, units: Units): Promise<Units> {
  const { session, shape, stored } = context;
  const sessions = await stored.rowsNear(units.spans);
  if (!sessions) return units;
  const grown = await numberUnits(
    session,
    shape.mergeUnits(`SELECT * EXCLUDE (_silt_unit) FROM ${units.table}`, sessions),
  );
  return JSON.stringify(grown.spans) === JSON.stringify(units.spans) ? grown : withStoredSessions(context, grown);
}

/** Adds one gap, since a session may end that long after its unit. */
function recordLongestSession({ step: { state }, window, current }: WindowStep, { spans }: Units): void {
  const gap = parseDuration(window.gap ?? '');
  const before = longestSessionSoFar(state.get(LONGEST_SESSION), current.files.length > 0);
  if (gap === undefined || before === undefined) return;
  const longest = spans.reduce((most, { from, to }) => Math.max(most, to - from + gap), before);
  state.set(LONGEST_SESSION, longest);
}
