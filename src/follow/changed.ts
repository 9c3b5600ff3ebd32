import type { Snapshot } from '../delta/snapshot';
import type { DeltaTable } from '../delta/table';
import { TableError } from '../errors';
import { KIND_PROPERTY } from '../lake/kind-view';
import { NO_KIND } from '../lake/kinds';
import { type Destination, PIPELINE_PROPERTY } from '../pipeline/destination';
import { PROBLEMS_OF_PROPERTY } from './companions';
import {
  DEFINITION_PROPERTY,
  differingParts,
  fingerprintOf,
  isFormer,
  REBUILD_REMEDY,
  type Stated,
  storedDefinition,
} from './fingerprint';
import { rebuildOf } from './standing';

/** What a pipeline may do to a table that exists. */

/** In a SQL table: the bronze table whose pipeline makes it. Other tables show that by their position. */
export const OWNER_PROPERTY = 'silt.owner';

/**
 * Says how the definition of a table that exists has changed, if it has. Throws unless the table may be made again.
 * `isAsked` is for `silt rebuild`.
 */
export async function changeOfDefinition(
  destination: Destination,
  target: DeltaTable,
  snapshot: Pick<Snapshot, 'configuration' | 'txns'>,
  definition: Stated,
  isAsked: boolean,
): Promise<string | undefined> {
  const { configuration } = snapshot;
  const stored = storedDefinition(configuration);
  const left = `It is left as it is. ${REBUILD_REMEDY}`;
  if (!stored) {
    const problemsOf = configuration[PROBLEMS_OF_PROPERTY];
    if (problemsOf)
      throw new TableError(`${target.name} holds the problems of ${problemsOf}. Give this table another name.`);
    if (isAsked) return 'Silt did not make it';
    throw new TableError(`${target.name} exists, and Silt did not make it. ${left}`);
  }
  if ((configuration[KIND_PROPERTY] ?? NO_KIND) !== (destination.kind?.id ?? NO_KIND)) {
    throw new TableError(
      `${target.name} holds another kind of record, from a pipeline's split. It is left as it is. Give this table another name.`,
    );
  }
  const parts = await differingParts(stored, definition);
  if (parts.length === 0) return undefined;
  await assertOwn(destination, target, bronzeOf(snapshot));

  const change = `the pipeline has changed at "${parts.join('", "')}"`;
  if (isAsked) return change;
  if (destination.pipeline.definition.onChange !== 'rebuild') {
    throw new TableError(`${target.name} was made by another definition: ${change}. ${left}`);
  }
  if (!isFormer(configuration, definition)) return change;
  throw new TableError(
    `${target.name} was made by a later definition than this one, and is left as it is. To go back to this one, run silt rebuild with it.`,
  );
}

/** The name of the bronze table that a table comes from. */
export function bronzeOf({ configuration, txns }: Pick<Snapshot, 'configuration' | 'txns'>): string | undefined {
  const fingerprint = configuration[DEFINITION_PROPERTY] ?? '';
  const roots = [...txns.keys()].flatMap((id) => /^silt:from:([^:]+)$/.exec(id)?.[1] ?? []);
  const source =
    rebuildOf({ configuration })?.source ?? roots.find((root) => fingerprint.includes(fingerprintOf({ from: root })));
  return source ? source.split('/')[1] : configuration[OWNER_PROPERTY]?.slice('bronze.'.length);
}

/** A table belongs to the pipeline of the bronze table that it comes from. */
async function assertOwn(
  { lake, pipeline, table, kind }: Destination,
  target: DeltaTable,
  bronze: string = table,
): Promise<void> {
  const { configuration } = await lake.table('bronze', bronze).refresh();
  const owner = configuration[PIPELINE_PROPERTY];
  const isOthers = owner !== undefined && pipeline.origin !== 'none' && owner !== pipeline.name;
  if ((bronze === table || bronze === kind?.bronze) && !isOthers) return;
  const whose =
    owner === undefined ? `bronze.${bronze}` : `the pipeline "${owner}", which made it from bronze.${bronze}`;
  throw new TableError(
    `${target.name} belongs to ${whose}. It is left as it is. Give this table another name; or, if it is no longer needed there, delete the folder ${target.root}.`,
  );
}
