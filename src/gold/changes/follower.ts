import type { Add } from '../../delta/actions';
import { type Column, findColumn } from '../../delta/columns';
import { oldestFirst } from '../../delta/provenance';
import { inGroups, scan } from '../../delta/scan';
import type { TableVersion } from '../../delta/snapshot';
import { discard } from '../../delta/stage';
import type { Follower, Update } from '../../follow/follower';
import type { Increment } from '../../follow/increment';
import type { Expressions } from '../../follow/sql/expressions';
import type { Step } from '../../follow/step';
import type { ChangesDefinition } from '../../pipeline/definition';
import { type GoldTable, SMALL_FILES } from '../gold-table';
import { ChangeLog } from './change-log';
import { missingColumn } from './layout';
import { type Applied, ChangeStep } from './step';

/**
 * A key whose new changes come after all its earlier ones goes on from its stored row. Any other key is
 * calculated again from all its changes in the source, which is what keeps deleted keys from coming back.
 */
export function changesFollower(gold: GoldTable, definition: ChangesDefinition): Follower {
  return {
    ...gold,
    configuration: SMALL_FILES,
    obstacle: (columns) => missingColumn(definition, gold.place, columns),
    derive: (increment, current, step) => applyChanges(gold, increment, current, step),
  };
}

async function applyChanges(gold: GoldTable, increment: Increment, current: TableVersion, step: Step): Promise<Update> {
  const { state } = step;
  // A step that read further than its position has left rows that must not be added to.
  const aheadUntil = increment.exact ? (state.get('aheadUntil') ?? -1) : increment.latest;
  const mayGoOn = increment.exact && (state.get('position') ?? -1) >= aheadUntil;
  state.set('aheadUntil', aheadUntil);
  state.set('position', increment.version);

  const groups = inGroups(oldestFirst(increment.files));
  const before = new Set(current.files);
  let stored = current;
  let rows = 0;
  for (const [index, fresh] of groups.entries()) {
    const notEarlier = new Set(groups.slice(index).flatMap((group) => group.map(({ path }) => path)));
    const earlier = mayGoOn ? increment.source.files.filter(({ path }) => !notEarlier.has(path)) : undefined;
    const { columns, adds, removes, changes } = await step.calculate((sql) =>
      applyGroup(sql, gold, increment.source, stored, fresh, earlier),
    );
    const superseded = removes.filter((file) => !before.has(file));
    await discard(gold.target, superseded);
    stored = { ...stored, columns, files: [...stored.files.filter((file) => !removes.includes(file)), ...adds] };
    rows += changes;
  }
  const after = new Set(stored.files);
  const adds = stored.files.filter((file) => !before.has(file));
  const removes = current.files.filter((file) => !after.has(file));
  return { columns: stored.columns, partitionColumns: [], adds, removes, rows };
}

async function applyGroup(
  sql: Expressions,
  gold: GoldTable,
  source: TableVersion,
  stored: TableVersion,
  fresh: readonly Add[],
  earlier: readonly Add[] | undefined,
): Promise<Applied & { columns: Column[] }> {
  const rows = await sql.filter(
    await scan(sql.session, gold.source, { ...source, files: fresh }),
    gold.definition.where,
  );
  const log = await ChangeLog.of(sql, gold.definition.changes as ChangesDefinition, rows);

  const columns = log.goldColumns;
  const hasChanged = ({ name, type }: Column): boolean =>
    JSON.stringify(findColumn(columns, name)?.type) !== JSON.stringify(type);
  const misfit = stored.columns.find(hasChanged);
  if (misfit) sql.binding.outgrow(`the type of "${misfit.name}" has changed`);
  const applied = await new ChangeStep(sql, gold, log, source, { ...stored, columns }).apply(
    log.changes(rows),
    fresh,
    earlier,
  );
  return { ...applied, columns };
}
