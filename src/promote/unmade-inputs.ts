import type { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable } from '../errors';
import type { Finding } from '../findings/finding';
import { bronzeNameOf } from '../follow/definition-change';
import { findTable } from '../lake/find-table';
import { KIND_PROPERTY } from '../lake/kind-view';
import type { Lake, Layer } from '../lake/lake';
import type { PipelineFinding } from '../lake/report';
import { sqlNameOf } from '../lake/table-graph';
import { PIPELINE_PROPERTY } from '../pipeline/destination';
import type { Pipeline } from '../pipeline/pipeline';
import { type UpdaterGraph, updaterOf } from './order';
import { allUpdatersOf, inputsPathOf, type Updater } from './updaters';

// A table stays in the lake when its pipeline renames it or leaves it out. What reads it would go on without an error,
// and with numbers that grow ever older.

/** The mistakes of a table that reads what one of `pipelines` once made, and makes no more. */
export async function unmadeInputsOf(
  updater: Updater,
  { tables }: UpdaterGraph,
  pipelines: readonly Pipeline[],
): Promise<PipelineFinding[]> {
  const { destination, target } = updater;
  const findings: PipelineFinding[] = [];
  for (const input of tables.inputsOf(sqlNameOf(target)).filter((name) => !tables.find(name))) {
    const finding = await unmadeInput(destination.lake, target.name, input, pipelines);
    if (finding) findings.push({ configPath: inputsPathOf(updater), name: input, finding, isMistake: true });
  }
  return findings;
}

/** Only a table's own pipeline can tell whether it is still made, so those of other pipelines are taken to be. */
export async function unmadeInput(
  lake: Lake,
  reader: string,
  input: string,
  pipelines: readonly Pipeline[],
): Promise<Finding | undefined> {
  const [layer, name = ''] = input.split('.') as [Layer, string?];
  if (layer !== 'silver' && layer !== 'gold') return undefined;
  const table = await findTable(lake, { layer, name }).catch(ignoreUnreadableTable);
  const bronzeName = table && (await bronzeBehind(lake, table));
  if (!table || bronzeName === undefined) return undefined;
  const bronze = await lake.table('bronze', bronzeName).lastSeen().catch(ignoreUnreadableTable);
  const pipeline = pipelines.find((other) => other.name === (bronze?.configuration[PIPELINE_PROPERTY] ?? bronzeName));
  if (!pipeline) return undefined;
  if (updaterOf(await allUpdatersOf({ lake, pipeline, table: bronzeName }), sqlNameOf(table))) return undefined;
  return { code: 'input_no_longer_made', table: reader, args: { input, pipeline: pipeline.name } };
}

/** The bronze table whose pipeline made a table. The gold of a kind names only that kind, whose silver names bronze. */
async function bronzeBehind(lake: Lake, table: DeltaTable): Promise<string | undefined> {
  const snapshot = await table.lastSeen();
  const name = bronzeNameOf(snapshot);
  if (name === undefined || !snapshot.configuration[KIND_PROPERTY] || table.root.startsWith('silver/')) return name;
  const silver = await lake.table('silver', name).lastSeen().catch(ignoreUnreadableTable);
  return (silver && bronzeNameOf(silver)) ?? name;
}
