import type { DeltaTable } from '../delta/table';
import { ignoreUnreadableTable } from '../errors';
import { kindView } from '../lake/kind-view';
import { Kinds, NO_KIND } from '../lake/kinds';
import type { Lake } from '../lake/lake';
import type { Pipeline } from './pipeline';

/** Where messages go: a table's name in every layer, and the pipeline that makes its rows. */
export interface Destination {
  lake: Lake;
  pipeline: Pipeline;
  table: string;
  /** For silver and gold of a bronze table that is split. `table` is then the kind's name. */
  kind?: { id: string; bronze: string; values: readonly string[] };
}

/** What silver is made from. */
export function bronzeFor({ lake, table, kind }: Destination): DeltaTable {
  return kind ? kindView(lake.table('bronze', kind.bronze), kind.id) : lake.table('bronze', table);
}

/** A destination for each kind in a bronze table, and last for the records of none. Just itself if it is not split. */
export async function withKindsOf(destination: Destination): Promise<Destination[]> {
  const { lake, pipeline, table: bronze } = destination;
  const snapshot = await lake.table('bronze', bronze).refresh().catch(ignoreUnreadableTable);
  const kinds = Kinds.of(snapshot?.columns ?? []);
  if (!kinds.isSplit && !pipeline.split) return [destination];
  return [
    ...kinds.all.map(({ id, values, table }) => ({
      lake,
      pipeline,
      table: table as string,
      kind: { id, bronze, values },
    })),
    { ...destination, kind: { id: NO_KIND, bronze, values: [] } },
  ];
}

/** In bronze: the pipeline that writes it, and whether that is one of Silt's own. */
export const PIPELINE_PROPERTY = 'silt.pipeline';
export const SHIPPED_PROPERTY = 'silt.shipped';
