import { latestId } from '../lake/kinds';
import type { Lake } from '../lake/lake';
import { REPLACED_AT } from '../lake/replace';
import type { Destination } from '../pipeline/destination';
import type { Pipeline } from '../pipeline/pipeline';

/** How long a process takes a kind's tables to be as it left them. Another may have begun a rebuild, and died. */
const TRUSTED_MS = 10 * 60_000;

interface Done {
  pipeline: Pipeline;
  /** Where the kind stood in bronze. */
  mark: string;
  at: number;
}

const done = new WeakMap<Lake, Map<string, Done>>();

/**
 * Leaves out the kinds that this process has brought up to date, and that have had no record since. So a batch costs
 * what its own kinds cost. `finish` is for when there is no more to do, and takes the kinds with a table that failed or waits.
 */
export async function dueKinds(
  all: readonly Destination[],
  isRebuild: boolean,
): Promise<{ destinations: readonly Destination[]; finish(unfinished: ReadonlySet<string>): void }> {
  const { lake, pipeline, kind } = all[0] as Destination;
  if (isRebuild || !kind?.id || readsOtherTables(pipeline)) return { destinations: all, finish: () => undefined };
  const known = done.get(lake) ?? new Map<string, Done>();
  done.set(lake, known);
  const bronze = await lake.table('bronze', kind.bronze).lastSeen();
  const at = lake.clock.now();
  const marks = new Map<Destination, string>();
  for (const destination of all) {
    const id = destination.kind?.id;
    const mark = `${bronze.metadata?.id} ${bronze.txn(REPLACED_AT)} ${id && bronze.txn(latestId(id))}`;
    const last = id ? known.get(destination.table) : undefined;
    if (last?.pipeline !== pipeline || last.mark !== mark || at - last.at > TRUSTED_MS) marks.set(destination, mark);
  }
  return {
    destinations: [...marks.keys()],
    finish(unfinished) {
      for (const [{ table }, mark] of marks) if (!unfinished.has(table)) known.set(table, { pipeline, mark, at });
    },
  };
}

/** A kind's SQL table may have new input though the kind has none. */
function readsOtherTables({ definition }: Pipeline): boolean {
  return Object.entries(definition.gold ?? {}).some(([name, { sql }]) => sql !== undefined && name.includes('{table}'));
}
