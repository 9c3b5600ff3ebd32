import { rowCount } from '../delta/statistics';
import type { DeltaTable } from '../delta/table';
import { currentOf, positionId } from '../follow/follow';
import { OWNER_PROPERTY } from '../gold/sql-table';
import { watermarkOf } from '../gold/windows/watermark';

export interface TableStatus {
  name: string;
  rows: number;
  files: number;
  version: number;
  /** Commits of its input that it has not read, and since when the first has waited. */
  behind?: number;
  waitingSince?: string;
  /** For windows. */
  late?: number;
  untimed?: number;
  watermark?: string;
}

/** A bronze table, and those of `candidates` that are made from it, each after its input. */
export async function flowOf(bronze: DeltaTable, candidates: readonly DeltaTable[]): Promise<TableStatus[]> {
  const flow = [{ table: bronze, status: await statusOf(bronze) }];
  for (const { table: source } of flow) {
    for (const table of candidates) {
      const snapshot = await table.lastSeen();
      const position = snapshot.txn(positionId(source));
      const isOwned = source === bronze && snapshot.configuration[OWNER_PROPERTY] === bronze.name;
      if ((position === undefined && !isOwned) || flow.some((other) => other.table === table)) continue;
      flow.push({
        table,
        status: { ...(await statusOf(table)), ...(position === undefined ? {} : await backlogOf(source, position)) },
      });
    }
  }
  const layers = ['bronze', 'silver', 'gold'];
  const rank = ({ name }: TableStatus): number => layers.findIndex((layer) => name.startsWith(layer));
  return flow.map(({ status }) => status).sort((a, b) => rank(a) - rank(b));
}

export async function statusOf(table: DeltaTable): Promise<TableStatus> {
  const { version, files, state } = currentOf(await table.lastSeen());
  const watermark = watermarkOf(state);
  return {
    name: table.name,
    rows: rowCount(files),
    files: files.length,
    version,
    late: state.get('late'),
    untimed: state.get('untimed'),
    watermark: watermark === undefined ? undefined : new Date(watermark).toISOString(),
  };
}

async function backlogOf(source: DeltaTable, position: number): Promise<Pick<TableStatus, 'behind' | 'waitingSince'>> {
  const behind = Math.max(0, (await source.lastSeen()).version - position);
  const since =
    behind > 0
      ? (await source.readCommit(position + 1))?.find(({ commitInfo }) => commitInfo)?.commitInfo?.timestamp
      : undefined;
  return { behind, waitingSince: since === undefined ? undefined : new Date(since).toISOString() };
}
