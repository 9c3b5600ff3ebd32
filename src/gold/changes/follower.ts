import { findColumn } from '../../delta/columns';
import { oldestFirst } from '../../delta/provenance';
import { inGroups } from '../../delta/scan';
import { discard } from '../../delta/stage';
import { Expressions } from '../../follow/expressions';
import type { Current, Follower, Update } from '../../follow/follow';
import type { Increment } from '../../follow/increment';
import type { Report } from '../../lake/report';
import type { ChangesDefinition } from '../../pipeline/definition';
import { type GoldTable, SMALL_FILES } from '../gold-table';
import { ChangeLog } from './change-log';
import { ChangeStep } from './step';

/**
 * A key whose new changes come after all its earlier ones goes on from its stored row. Any other key is
 * calculated again from all its changes in the source, which is what keeps deleted keys from coming back.
 */
export function changesFollower(gold: GoldTable, definition: ChangesDefinition): Follower {
  return {
    ...gold,
    configuration: SMALL_FILES,
    obstacle(columns) {
      const { missing } = new ChangeLog(definition, columns);
      return (
        missing && `${gold.source.name} has no ${missing}, so it has no ${gold.target.name}. Its rows are in silver.`
      );
    },
    derive: (increment, current, report) =>
      applyChanges(gold, new ChangeLog(definition, increment.source.columns), increment, current, report),
  };
}

async function applyChanges(
  gold: GoldTable,
  log: ChangeLog,
  increment: Increment,
  current: Current,
  report: Report,
): Promise<Update | undefined> {
  const columns = log.goldColumns;
  const orderedBy = log.orderColumns;
  const fits = current.columns.every(
    ({ name, type }) => JSON.stringify(findColumn(columns, name)?.type) === JSON.stringify(type),
  );
  if (!increment.restart && (!fits || current.state.get('orderedBy') !== orderedBy)) return undefined;
  if (log.lacksOrder)
    report.notices.add(
      `${gold.source.name} has no order column "${log.definition.order}", so arrival orders its changes.`,
    );

  // A step that read further than its position has left rows that must not be added to.
  const aheadUntil = increment.exact ? (current.state.get('aheadUntil') ?? -1) : increment.latest;
  const mayGoOn = increment.exact && (current.state.get('position') ?? -1) >= aheadUntil;
  const groups = inGroups(oldestFirst(increment.files));
  let files = current.files;
  let rows = 0;
  for (const [index, fresh] of groups.entries()) {
    const notEarlier = new Set(groups.slice(index).flatMap((group) => group.map(({ path }) => path)));
    const earlier = increment.source.files.filter(({ path }) => !notEarlier.has(path));
    const { adds, removes, changes } = await Expressions.within(gold.target.name, gold.optional, (sql) =>
      new ChangeStep(sql, gold, log, increment.source, { ...current, columns, files }).apply(
        fresh,
        mayGoOn ? earlier : undefined,
        report,
      ),
    );
    await discard(
      gold.target,
      removes.filter((file) => !current.files.includes(file)),
    );
    files = [...files.filter((file) => !removes.includes(file)), ...adds];
    rows += changes;
  }
  const [before, after] = [new Set(current.files), new Set(files)];
  const state = new Map(Object.entries({ orderedBy, aheadUntil, position: increment.version }));
  const [adds, removes] = [files.filter((file) => !before.has(file)), current.files.filter((file) => !after.has(file))];
  return { columns, partitionColumns: [], adds, removes, state, rows };
}
