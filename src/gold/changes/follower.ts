import { type Column, findColumn } from '../../delta/columns';
import { oldestFirst } from '../../delta/files/provenance';
import { inGroups, scan } from '../../delta/files/scan';
import { discard } from '../../delta/files/stage';
import type { Add } from '../../delta/log/actions';
import type { TableVersion } from '../../delta/snapshot';
import type { Follower, Update } from '../../follow/follower';
import type { Increment } from '../../follow/increment';
import type { Expressions } from '../../follow/sql/expressions';
import type { Step } from '../../follow/step';
import type { Remark } from '../../lake/report';
import { textOf } from '../../lake/report';
import { type ChangeRules, changeRules, entryOfKeys, withOwnKey } from '../../pipeline/change-rules';
import type { ChangesDefinition } from '../../pipeline/definition';
import { type GoldTable, SMALL_FILES } from '../gold-table';
import { ChangeLog } from './change-log';
import { surveyInherited } from './inherited';
import { missingColumn } from './layout';
import { hasHadNoRow } from './notices';
import { type Applied, ChangeStep } from './step';
import { HighMarks } from './suspects';

/**
 * A key whose new changes come after all its earlier ones goes on from its stored row. Any other key is
 * calculated again from all its changes in the source, which is what keeps deleted keys from coming back.
 */
export function changesFollower(gold: GoldTable, stated: ChangesDefinition): Follower {
  const { pipeline, table } = gold.destination;
  const changes = withOwnKey(stated, table, valuesOf(gold));
  const rules = changeRules(changes, pipeline.definition.bronze);
  return {
    ...gold,
    // Without the keys of other tables, so that naming one changes no other.
    definition: { ...gold.definition, changes },
    configuration: SMALL_FILES,
    limit: rules.isDebezium ? () => limitOf(gold) : undefined,
    obstacle: (columns) => withRemedy(gold, stated, missingColumn(rules, gold.place, columns)),
    derive: (increment, current, step) => applyChanges(gold, rules, increment, current, step),
  };
}

function valuesOf({ destination }: GoldTable): readonly string[] {
  return destination.kind?.values ?? [];
}

/** A source with nothing but heartbeats and the like has no gold table, and lacks nothing. */
async function limitOf({ source, target }: GoldTable): Promise<number> {
  if ((await target.lastSeen()).exists) return Number.POSITIVE_INFINITY;
  return hasHadNoRow((await source.refresh()).columns) ? -1 : Number.POSITIVE_INFINITY;
}

function withRemedy(gold: GoldTable, stated: ChangesDefinition, missing: Remark | undefined): Remark | undefined {
  if (missing?.place.at(-1) !== 'key') return missing;
  const entry = entryOfKeys(stated, gold.destination.table, valuesOf(gold));
  if (entry !== undefined) return { ...missing, place: [...gold.place, 'changes', 'keys', entry] };
  const name = valuesOf(gold).join('.');
  if (name === '') return missing;
  const remedy = `Name its key in a copy of the pipeline, beside "key": "keys": { ${JSON.stringify(name)}: "COLUMN" }.`;
  return { ...missing, finding: undefined, text: `In ${name}, ${textOf(missing)} ${remedy}` };
}

async function applyChanges(
  gold: GoldTable,
  rules: ChangeRules,
  increment: Increment,
  current: TableVersion,
  step: Step,
): Promise<Update> {
  const { state } = step;
  // A step that read further than its position has left rows that must not be added to.
  const aheadUntil = increment.exact ? (state.get('aheadUntil') ?? -1) : increment.latest;
  const mayGoOn = increment.exact && (state.get('position') ?? -1) >= aheadUntil;
  state.set('aheadUntil', aheadUntil);
  state.set('position', increment.version);

  const marks = new HighMarks(state);
  if (rules.isDebezium && step.binding.isAdopting) await surveyInherited(gold, rules, increment.source, step);

  const groups = inGroups(oldestFirst(increment.files));
  const before = new Set(current.files);
  let stored = current;
  let rows = 0;
  let highest: number | undefined;
  for (const [index, fresh] of groups.entries()) {
    const notEarlier = new Set(groups.slice(index).flatMap((group) => group.map(({ path }) => path)));
    const earlier = mayGoOn ? increment.source.files.filter(({ path }) => !notEarlier.has(path)) : undefined;
    const { columns, adds, removes, changes, ...applied } = await step.calculate((sql) =>
      applyGroup(sql, gold, rules, marks, increment.source, stored, fresh, earlier),
    );
    const superseded = removes.filter((file) => !before.has(file));
    await discard(gold.target, superseded);
    stored = { ...stored, columns, files: [...stored.files.filter((file) => !removes.includes(file)), ...adds] };
    rows += changes;
    if (applied.highest !== null) highest = Math.max(highest ?? 0, applied.highest);
  }
  marks.raise(increment.version, highest);
  const after = new Set(stored.files);
  const adds = stored.files.filter((file) => !before.has(file));
  const removes = current.files.filter((file) => !after.has(file));
  return { columns: stored.columns, partitionColumns: [], adds, removes, rows };
}

async function applyGroup(
  sql: Expressions,
  gold: GoldTable,
  rules: ChangeRules,
  marks: HighMarks,
  source: TableVersion,
  stored: TableVersion,
  fresh: readonly Add[],
  earlier: readonly Add[] | undefined,
): Promise<Applied & { columns: Column[] }> {
  const rows = await sql.filter(
    await scan(sql.session, gold.source, { ...source, files: fresh }),
    gold.definition.where,
  );
  const log = await ChangeLog.of(sql, rules, rows);

  const mayNeedMarks = log.order[0] ? log.order[0].isDigits : (rules.order ?? rules.position) !== undefined;
  if (mayNeedMarks && stored.columns.length === 0) marks.start();
  const columns = log.goldColumns;
  const hasChanged = ({ name, type }: Column): boolean =>
    JSON.stringify(findColumn(columns, name)?.type) !== JSON.stringify(type);
  const misfit = stored.columns.find(hasChanged);
  if (misfit) sql.binding.outgrow(`the type of "${misfit.name}" has changed`);
  const applied = await new ChangeStep(sql, gold, log, source, { ...stored, columns }, marks).apply(
    log.changes(rows),
    fresh,
    earlier,
  );
  return { ...applied, columns };
}
