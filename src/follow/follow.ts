import { MissingFileError } from '../delta/files/scan';
import { assertWritable } from '../delta/log/protocol';
import { areLive } from '../delta/maintenance/compact';
import type { Snapshot } from '../delta/snapshot';
import { TableError } from '../errors';
import type { Finding } from '../findings/finding';
import type { Remark, Report } from '../lake/report';
import { bronzeFor } from '../pipeline/destination';
import { Binding, Outgrown } from './binding';
import { changeOfDefinition } from './changed';
import { REBUILD_REMEDY, type Stated, stated } from './fingerprint';
import type { Follower } from './follower';
import { BrokenHistoryError, type Increment, nextIncrement } from './increment';
import { continueRebuild, startRebuild } from './rebuild';
import { changeOf, identityOf, type Made, rebuildOf, Standing, sameColumns } from './standing';
import { atPosition, companionsOf, derive, type Outcome, type Work } from './work';

/** Takes one bounded step. Gives whether there is more to do. With `rebuild`, it starts to make the whole table again. */
export async function advance(follower: Follower, report: Report, rebuild = false): Promise<boolean> {
  const { destination, target } = follower;
  try {
    let outcome = await step(follower, report, rebuild);
    while (rebuild && outcome === 'lost') outcome = await step(follower, report, rebuild);
    await companionsOf(destination, target).publish();
    await follower.settle?.();
    return outcome !== 'done';
  } catch (error) {
    if (!(error instanceof BrokenHistoryError || error instanceof MissingFileError)) throw error;
    throw new TableError(`${target.name} cannot go on. ${error.message} ${REBUILD_REMEDY}`);
  }
}

async function step(follower: Follower, report: Report, isAsked: boolean): Promise<Outcome> {
  const { source, target } = follower;
  // In this order, so that the source is never older than the position in the target.
  const snapshot = await target.refresh();
  const before = new Standing(snapshot, source);
  const found = { configuration: snapshot.configuration, txns: snapshot.txns };
  const until = (await follower.limit?.()) ?? Number.POSITIVE_INFINITY;
  const input = await source.refresh();
  report.waits.delete(target.name);
  const wait = await waitForInput(follower, input, until, isAsked);
  if (wait) report.wait({ ...wait, table: target.name });
  if (wait || until < 0 || !input.exists || (!before.exists && input.files.size === 0)) return 'done';
  assertWritable(target.name, snapshot);

  const definition = definitionOf(follower);
  try {
    const change = before.exists
      ? await changeOfDefinition(follower.destination, target, found, definition, isAsked)
      : undefined;
    return await act({ follower, before, input, until, definition, report }, change, isAsked);
  } catch (error) {
    // Upkeep may clear away what another promoter has just finished with.
    if (error instanceof TableError && before.hasMoved(await target.refresh())) return 'lost';
    throw error;
  }
}

export function definitionOf({ definition, source }: Follower): Stated {
  return stated({ ...definition, from: source.root });
}

/** The table that must get further first, if there are rows on their way. */
async function waitForInput(
  { destination, source, alsoReads }: Follower,
  input: Snapshot,
  until: number,
  isAsked: boolean,
): Promise<Finding | undefined> {
  // The source's rebuild will make this table again in any case.
  if (rebuildOf(input) && !isAsked) return { code: 'waits_for_rebuild', args: { input: source.name } };
  if (input.exists) {
    const isHeldBack = alsoReads && until < 0 && input.files.size > 0;
    return isHeldBack ? { code: 'waits_for_table', args: { input: alsoReads.name } } : undefined;
  }
  const bronze = await bronzeFor(destination).lastSeen();
  return bronze.files.size > 0 ? { code: 'waits_for_table', args: { input: source.name } } : undefined;
}

/** The name that a finding offers in place of a misspelt one, if it offers any. */
function suggestionIn({ finding }: Remark): string | undefined {
  return (finding?.args as { suggestion?: string } | undefined)?.suggestion;
}

async function act(work: Work, change: string | undefined, isAsked: boolean): Promise<Outcome> {
  const { follower, before, input, until, report } = work;
  const { source, target } = follower;
  if (before.rebuild && change === undefined) return continueRebuild(work, before.rebuild);
  const cause = change ?? (isAsked ? 'that was asked for' : undefined);
  if (cause === undefined) {
    const identity = identityOf(input);
    if ((before.sourceIdentity ?? identity) !== identity)
      throw new BrokenHistoryError(`${source.name} was deleted and made again.`);
    if ((before.position ?? -1) >= Math.min(input.version, until)) return 'done';
  }

  const obstacle = follower.obstacle?.(input.columns);
  if (obstacle) {
    report.remark(obstacle);
    const args = { input: source.name, column: obstacle.word ?? '', suggestion: suggestionIn(obstacle) };
    report.wait({ code: 'waits_for_column', table: target.name, args });
    return 'done';
  }
  if (cause !== undefined) return startRebuild(work, cause);
  const increment = await nextIncrement(source, input, before.position, until);
  if (!increment) return startRebuild(work, before.exists ? `${source.name} was replaced` : 'it is new');
  try {
    return await append(work, increment);
  } catch (error) {
    if (!(error instanceof Outgrown)) throw error;
    return startRebuild(work, error.message, error.learned);
  }
}

async function append(work: Work, increment: Increment): Promise<Outcome> {
  const { follower, before, input, until } = work;
  const { destination, target } = follower;
  const { current, state, exists } = before;
  const identity = identityOf(input);
  const companions = companionsOf(destination, target);
  const binding = (): Binding => (exists ? Binding.of(before.configuration) : Binding.fresh());

  // Commits that added no rows, such as compactions, only move the position.
  const isEmpty = increment.files.length === 0 && exists;
  const derived = isEmpty
    ? undefined
    : await derive(work, increment, current, { companions, isFresh: !exists, state, binding });
  let made: Made = derived?.made ?? { ...current, adds: [], state, edits: {}, txns: new Map(), configuration: {} };
  if (!exists) {
    const edits = await companions.replacing(made.edits);
    made = { ...made, edits, configuration: { ...made.configuration, ...(await companions.configuration(edits)) } };
  }

  const committed = await target.commit((table) => {
    const stillHolds =
      !before.hasMoved(table) && areLive(made.removes ?? [], table) && sameColumns(table.columns, current.columns);
    return stillHolds ? changeOf(atPosition(work, made, increment.version, identity), table, false) : undefined;
  });
  if (committed === undefined) {
    await derived?.lost();
    return 'lost';
  }
  derived?.landed();
  return increment.version < Math.min(increment.latest, until) ? 'more' : 'done';
}
