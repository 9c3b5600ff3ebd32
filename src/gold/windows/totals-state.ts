import type { TableVersion } from '../../delta/snapshot';
import { rowCount, statisticsOf } from '../../delta/statistics/file-statistics';
import { minMaxRangeOf } from '../../delta/statistics/skipping';
import { latestNoteId } from '../../follow/side-tables';
import type { Step } from '../../follow/step';
import { REPLACED_AT } from '../../lake/replace';
import { dropTotals } from '../stored-groups';
import { START } from './aggregate';
import type { WindowStep } from './strategies/window-step';

// Which of a window table's windows have totals. Not every step keeps them: one that meets a failing value does not, and
// neither does an instance of release 0.1.0.

/**
 * A key in the table's state: how many rows the source had when the totals were last merged, or -1 if they were dropped.
 * Release 0.1.0 follows only added rows, so this no longer fits after any step of its.
 */
const SOURCE_ROWS = 'totals-source-rows';
/** Another key: how many windows had been erased from the table itself by then. Their totals must not come back. */
const ROWS_ERASED = 'totals-rows-erased';
/** Another key: a window that starts after this time, in milliseconds, has totals if it has rows. */
const COMPLETE_AFTER = 'totals-complete-after';

/**
 * Starts the totals again if they have missed a step. `gainedRows` is the source's growth in this step. Gives the time
 * up to which a stored window may have no totals, or undefined if every window has them.
 */
export async function openTotals(context: WindowStep, gainedRows: number): Promise<number | undefined> {
  const { step, increment, current } = context;
  const { files } = increment.source;
  const isCounted = files.every((file) => statisticsOf(file).numRecords !== undefined);
  const count = rowCount(files);
  const wasErasedFrom = (step.state.get(ROWS_ERASED) ?? 0) !== step.rowsDeleted;
  if (wasErasedFrom) step.state.set(ROWS_ERASED, step.rowsDeleted);
  const isCurrent = isCounted && step.state.get(SOURCE_ROWS) === count - gainedRows;
  if (!isCurrent || wasErasedFrom || (await wasReplacedWithoutTotals(context))) {
    await dropTotals(step);
    step.state.set(COMPLETE_AFTER, latestStart(current));
  }
  step.state.set(SOURCE_ROWS, isCounted ? count : -1);
  const after = step.state.get(COMPLETE_AFTER);
  return after === Number.MIN_SAFE_INTEGER ? undefined : after;
}

/** For a step that does not merge. */
export async function abandonTotals(step: Step): Promise<void> {
  if ((step.state.get(SOURCE_ROWS) ?? -1) < 0) return;
  delete step.edits.totals;
  await dropTotals(step);
  step.state.set(SOURCE_ROWS, -1);
}

/** Release 0.1.0 can end a rebuild that has totals. It then takes over the rebuild's state, but not the totals. */
async function wasReplacedWithoutTotals({ step, gold }: WindowStep): Promise<boolean> {
  if (step.isRebuilding) return false;
  const snapshot = await gold.target.lastSeen();
  return (snapshot.txn(latestNoteId('totals')) ?? -1) < (snapshot.txn(REPLACED_AT) ?? -1);
}

function latestStart({ files }: TableVersion): number {
  const starts = files.map((file) => Math.ceil(Number(minMaxRangeOf(file, START).to ?? Number.MAX_SAFE_INTEGER)));
  return starts.reduce((latest, start) => Math.max(latest, start), Number.MIN_SAFE_INTEGER);
}
