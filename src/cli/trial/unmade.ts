import { ignoreUnreadableTable, parseStored } from '../../errors';
import { INPUTS_PROPERTY } from '../../follow/target-state';
import type { Lake } from '../../lake/lake';
import type { PipelineFinding } from '../../lake/report';
import { sqlNameOf } from '../../lake/table-graph';
import type { Pipeline } from '../../pipeline/pipeline';
import { destinationsOf } from '../../promote/destinations';
import { inDependencyOrder } from '../../promote/order';
import { unmadeInput, unmadeInputsOf } from '../../promote/unmade-inputs';
import { allUpdatersOf, type Updater } from '../../promote/updaters';

/**
 * For each pipeline, the mistakes of reading a table that would no longer be made. A reader whose own pipeline is not
 * given is found by the inputs that it has recorded, and counts against the pipeline that stops making the table.
 */
export async function readersOfUnmadeTables(lake: Lake, pipelines: readonly Pipeline[]): Promise<PipelineFinding[][]> {
  const updaters: Updater[] = (await Promise.all((await destinationsOf(lake, pipelines)).map(allUpdatersOf))).flat();
  const graph = await inDependencyOrder(updaters);
  const mistakes = new Map(pipelines.map(({ name }): [string, PipelineFinding[]] => [name, []]));
  for (const updater of updaters)
    mistakes.get(updater.destination.pipeline.name)?.push(...(await unmadeInputsOf(updater, graph, pipelines)));

  for (const name of await lake.tableNames('gold')) {
    const reader = lake.table('gold', name);
    // A table that these pipelines have given up themselves may read what it likes.
    if (graph.tables.find(reader.name) || (await unmadeInput(lake, '', reader.name, pipelines))) continue;
    const recorded = (await reader.lastSeen().catch(ignoreUnreadableTable))?.configuration[INPUTS_PROPERTY];
    for (const root of recorded ? parseStored<string[]>(recorded, `property ${INPUTS_PROPERTY}`) : []) {
      const finding = await unmadeInput(lake, reader.name, sqlNameOf({ root }), pipelines);
      if (finding?.code === 'input_no_longer_made')
        mistakes.get(finding.args.pipeline)?.push({ configPath: [], finding, isMistake: true });
    }
  }
  return [...mistakes.values()];
}
