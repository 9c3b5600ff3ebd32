import { kindMatchesSplit } from '../bronze/split/schema';
import { findColumn } from '../delta/columns';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable, TableError } from '../errors';
import { describeExternalChange } from '../findings/external';
import { bronzeNameOf, changeOfDefinition } from '../follow/definition-change';
import { formerTableOf } from '../follow/expired-input';
import { currentChangeOf } from '../follow/external-inputs';
import { isFormerDefinition, storedDefinition } from '../follow/fingerprint';
import { TargetState } from '../follow/target-state';
import { EXTERNAL, isExternal } from '../lake/external';
import { findTable } from '../lake/find-table';
import { type Lake, layerAndNameOf } from '../lake/lake';
import { changedSettings } from '../pipeline/bronze-settings';
import type { Destination } from '../pipeline/destination';
import { bronzeFor } from '../pipeline/destination';
import { inDependencyOrder } from './order';
import { allUpdatersOf, type Updater } from './updaters';

/** What deploying a pipeline would do to one table. */
export interface TablePlan {
  table: string;
  outcome: 'goes on' | 'new' | 'needs a rebuild' | 'is rebuilt' | 'no longer made' | 'refused' | 'is read differently';
  reason?: string;
  /** For a new or rebuilt table, the source rows that must be read. For any other, the rows that it has. */
  rows: number;
}

/**
 * Says what deploying a pipeline would do to each table of a lake, and writes nothing. `trial` is a scratch lake in
 * which the pipeline has run on some of the same rows.
 */
export async function planOf(destination: Destination, trial: Lake): Promise<TablePlan[]> {
  const all = await allUpdatersOf(destination);
  const { tables, updaters, reads } = await inDependencyOrder(all);
  const plans = new Map<Updater, TablePlan>();
  for (const updater of updaters) {
    const inputs = (reads.get(updater) ?? []).flatMap((input) => plans.get(input) ?? []);
    plans.set(updater, await planTable(updater, inputs, trial));
  }
  const bronze = await planBronze(destination);
  const derived = [...plans.values()];
  if (bronze) {
    const mixed = tables.withDownstream([bronze.table]);
    for (const plan of derived.filter(({ table, outcome }) => outcome === 'goes on' && mixed.has(table)))
      plan.reason = 'it mixes rows that were read the old way with new ones';
  }
  return [...(bronze ? [bronze] : []), ...derived, ...(await noLongerMade(destination, all))];
}

/** Bronze is listed only if its rows were read with other settings. */
async function planBronze(destination: Destination): Promise<TablePlan | undefined> {
  const { lake, pipeline, table, isGoldOnly } = destination;
  // In `replace` mode, the next run leaves no old rows.
  if (isGoldOnly || pipeline.definition.bronze?.mode === 'replace') return undefined;
  const bronze = lake.table('bronze', table);
  const snapshot = await bronze.refresh();
  const keys = changedSettings(snapshot, pipeline).map(({ key }) => `bronze.${key}`);
  if (keys.length === 0) return undefined;
  const reason = `the pipeline has changed at "${keys.join('", "')}"`;
  return { table: bronze.name, outcome: 'is read differently', reason, rows: rowCount(snapshot.files.values()) };
}

async function planTable(updater: Updater, inputs: readonly TablePlan[], trial: Lake): Promise<TablePlan> {
  const { destination, target } = updater;
  const snapshot = await target.refresh();
  const plan = async (outcome: TablePlan['outcome'], reason?: string): Promise<TablePlan> => {
    const reads = outcome === 'new' || outcome === 'needs a rebuild' || outcome === 'is rebuilt';
    const rows = reads ? await rowsToRead(updater, inputs) : rowCount(snapshot.files.values());
    return { table: target.name, outcome, reason, rows };
  };
  if (!snapshot.exists) return plan('new');

  let change: string | undefined;
  try {
    change = await changeOfDefinition(destination, target, snapshot, updater.definition(), true);
    // This throws if the rows whose input has expired do not fit the new definition.
    await formerTableOf(updater.derivedTable ?? { destination, target, sources: [] }, new TargetState(snapshot, []));
  } catch (error) {
    if (!(error instanceof TableError)) throw error;
    return plan('refused', error.message);
  }
  if (change !== undefined) {
    const canRebuildItself =
      storedDefinition(snapshot.configuration) && !isFormerDefinition(snapshot.configuration, updater.definition());
    return plan(
      canRebuildItself && destination.pipeline.definition.onChange === 'rebuild' ? 'is rebuilt' : 'needs a rebuild',
      change,
    );
  }
  const rebuiltInput = inputs.find(({ outcome }) => outcome === 'needs a rebuild' || outcome === 'is rebuilt');
  if (rebuiltInput) return plan(rebuiltInput.outcome, `it is made from ${rebuiltInput.table}`);
  for (const source of await externalInputsOf(updater)) {
    const found = await currentChangeOf(snapshot, source);
    if (found) return plan('is rebuilt', describeExternalChange({ input: source.name, change: found }));
  }

  // `bronze.schema` decides types in silver but is not in silver's fingerprint, so only the trial shows a change.
  const { columns } = await trial.at(target.root).refresh();
  const hasDeclaredTypes =
    destination.pipeline.definition.bronze?.schema !== undefined && layerAndNameOf(target).layer === 'silver';
  const retyped = columns.find(({ name, type }) => (findColumn(snapshot.columns, name)?.type ?? type) !== type);
  if (hasDeclaredTypes && retyped) return plan('is rebuilt', `"${retyped.name}" becomes ${retyped.type}`);
  const { kind, pipeline } = destination;
  if (!kind || kindMatchesSplit(kind, pipeline.split?.by ?? [])) return plan('goes on');
  const reason = `"split" has changed, so it keeps its rows and later records go to another table. To delete it, run silt drop ${target.name}`;
  return plan('no longer made', reason);
}

/** Those that can be read. `silt check` reports the others. */
async function externalInputsOf({ destination: { lake, pipeline }, inputs }: Updater): Promise<DeltaTable[]> {
  const tables: DeltaTable[] = [];
  for (const input of (await inputs()).filter(isExternal)) {
    const reference = { layer: EXTERNAL, name: input.slice(EXTERNAL.length + 1) } as const;
    const table = await findTable(lake, reference, pipeline.definition.external).catch(ignoreUnreadableTable);
    if (table) tables.push(table);
  }
  return tables;
}

async function rowsToRead(updater: Updater, planned: readonly TablePlan[]): Promise<number> {
  const bronze = bronzeFor(updater.destination);
  let rows = 0;
  for (const source of await externalInputsOf(updater)) rows += rowCount((await source.lastSeen()).files.values());
  for (const name of (await updater.inputs()).filter((input) => !isExternal(input))) {
    const input = planned.find(({ table }) => table === name);
    const source = name === bronze.name ? bronze : updater.destination.lake.at(name.replace('.', '/'));
    const snapshot = await source.refresh();
    // A table that does not exist yet is assumed to get as many rows as it reads.
    rows += snapshot.exists ? rowCount(snapshot.files.values()) : (input?.rows ?? 0);
  }
  return rows;
}

/** Tables that were built from this bronze table, and that the pipeline no longer defines. */
async function noLongerMade({ lake, table }: Destination, updaters: readonly Updater[]): Promise<TablePlan[]> {
  const plans: TablePlan[] = [];
  const ownBronzeNames = new Set([table, ...updaters.map(({ destination }) => destination.table)]);
  for (const other of await lake.allTables()) {
    if (!/^(silver|gold)\//.test(other.root) || updaters.some(({ target }) => target === other)) continue;
    const snapshot = await other.refresh().catch(ignoreUnreadableTable);
    if (!snapshot || !ownBronzeNames.has(bronzeNameOf(snapshot) ?? '')) continue;
    const reason = `it stays as it is, and holds back upkeep of its input. To delete it, run silt drop ${other.name}`;
    plans.push({ table: other.name, outcome: 'no longer made', reason, rows: rowCount(snapshot.files.values()) });
  }
  return plans;
}
