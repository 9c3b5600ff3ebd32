import { TableError } from '../../errors';
import type { Snapshot } from '../snapshot';
import type { DeltaTable } from '../table';
import { listLog } from './listing';
import { assertReadable } from './protocol';
import { LogReader } from './reader';

/** A table as it was at a version, or at a time. As in Spark, a commit's time is that of its file. */
export async function snapshotAsOf({ name, store, root, clock }: DeltaTable, when: number | Date): Promise<Snapshot> {
  const { commits, checkpoints } = await listLog(store, root);
  const version =
    typeof when === 'number'
      ? when
      : (commits.findLast(({ modified }) => modified < when.getTime() + 1)?.version ?? -1);
  // Once the log has been trimmed, history starts at the first checkpoint from which the remaining commits lead on.
  const oldestCommit = commits[0]?.version;
  const oldestCheckpoint = checkpoints.find((checkpoint) => checkpoint.version + 1 >= (oldestCommit ?? 0));
  const first = oldestCommit === 0 ? 0 : (oldestCheckpoint?.version ?? 0);
  const last = commits.at(-1)?.version ?? first;
  if (version < first || version > last) {
    throw new TableError(
      `${name} has no version ${typeof when === 'number' ? when : `as of ${when.toISOString()}`}. Its log has ${first} to ${last}.`,
    );
  }
  const reader = new LogReader(store, root, clock);
  await reader.startFrom(checkpoints.findLast((checkpoint) => checkpoint.version <= version));
  await reader.readOnward(32, undefined, version);
  if (reader.snapshot.version !== version)
    throw new TableError(`Version ${version} of ${name} has been cleaned up. Use a later one.`);
  assertReadable(name, reader.snapshot);
  return reader.snapshot;
}
