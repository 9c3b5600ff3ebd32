import { readFileSync } from 'node:fs';
import { mapLimited } from '../concurrency';
import { withSession } from '../engine/session';
import { fileLiteral, literal } from '../engine/sql';
import { EnvironmentError, TableError } from '../errors';
import type { Store } from '../storage/store';
import { type Action, parseAction, serializeAction } from './actions';
import { datedAhead } from './lasting';
import { type Checkpoint, checkpointPaths, hintPath, readHint } from './log';
import { assertWritable } from './protocol';
import { retentionOf } from './retention';
import { Snapshot } from './snapshot';
import { assertWellFormed } from './well-formed';

const MAP = 'MAP(VARCHAR, VARCHAR)';

/** See "Checkpoint Schema" in the Delta protocol. */
const COLUMNS = Object.entries({
  protocol: 'minReaderVersion INTEGER, minWriterVersion INTEGER, readerFeatures VARCHAR[], writerFeatures VARCHAR[]',
  metaData: `id VARCHAR, name VARCHAR, description VARCHAR, format STRUCT(provider VARCHAR, options ${MAP}), schemaString VARCHAR,
    partitionColumns VARCHAR[], configuration ${MAP}, createdTime BIGINT`,
  txn: 'appId VARCHAR, version BIGINT, lastUpdated BIGINT',
  add: `path VARCHAR, partitionValues ${MAP}, size BIGINT, modificationTime BIGINT, dataChange BOOLEAN, stats VARCHAR, tags ${MAP}`,
  remove: `path VARCHAR, deletionTimestamp BIGINT, dataChange BOOLEAN, extendedFileMetadata BOOLEAN, partitionValues ${MAP}, size BIGINT`,
}).map(([name, fields]) => ({ name, type: `STRUCT(${fields})` }));

/** Undefined if a part of it is gone. */
export function readCheckpoint(store: Store, root: string, checkpoint: Checkpoint): Promise<Snapshot | undefined> {
  const paths = checkpointPaths(root, checkpoint);
  return withSession(async (session) => {
    const files = await mapLimited(paths, 8, (path) => store.localize(path, session.newPath()));
    if (files.includes(undefined)) return undefined;
    const snapshot = new Snapshot();
    const none = `SELECT ${COLUMNS.map(({ name }) => `NULL AS "${name}"`)} WHERE false`;
    const parts = `read_parquet([${(files as string[]).map(fileLiteral)}], union_by_name = true, hive_partitioning = false)`;
    // A cast matches fields by name, and drops those that Silt does not use.
    const lines = COLUMNS.map(({ name, type }) => `'{"${name}":' || to_json("${name}"::${type}) || '}'`);
    const query = `SELECT coalesce(${lines}) FROM (${none} UNION ALL BY NAME FROM ${parts})`;
    const damaged = (): TableError =>
      new TableError(`${paths[0]} is not a whole Delta checkpoint. Delete it, or restore it from a backup.`);
    try {
      for await (const rows of session.stream<[string | null]>(query)) {
        const actions = rows.flatMap(([line]) => (line ? [parseAction(line)] : []));
        for (const action of actions) assertWellFormed(action);
        snapshot.apply(checkpoint.version, actions, false);
      }
    } catch (error) {
      throw error instanceof EnvironmentError ? error : damaged();
    }
    if (!snapshot.protocol || !snapshot.metadata) throw damaged();
    return snapshot;
  });
}

/** Writes a checkpoint of a snapshot as it is at this call, and forgets the tombstones that have expired. */
export async function writeCheckpoint(store: Store, root: string, snapshot: Snapshot, now: number): Promise<void> {
  // It would leave out whatever an unknown feature keeps there.
  assertWritable(root, snapshot);
  const { version, protocol, metadata, txns, files, tombstones } = snapshot;
  const expiry = now - (retentionOf(snapshot.configuration, 'delta.deletedFileRetentionDuration') ?? now);
  for (const [path, { deletionTimestamp }] of tombstones)
    if ((deletionTimestamp ?? 0) < expiry) tombstones.delete(path);
  const actions: Action[] = [
    { protocol },
    { metaData: metadata },
    ...[...txns.values()].map((txn) => ({ txn: snapshot.expiring.has(txn.appId) ? txn : datedAhead(txn) })),
    ...[...files.values()].map((add) => ({ add: { ...add, dataChange: false } })),
    ...[...tombstones.values()].map((remove) => ({ remove })),
  ];
  const bytes = await withSession(async (session) => {
    const [lines, file] = [await session.save(inParts(actions)), session.newPath()];
    const columns = COLUMNS.map(({ name, type }) => `'${name}': ${literal(type)}`);
    const rows = `read_json(${fileLiteral(lines)}, format = 'newline_delimited', hive_partitioning = false, columns = {${columns}})`;
    await session.run(`COPY (FROM ${rows}) TO ${literal(file)} (FORMAT parquet, ROW_GROUP_SIZE 16384)`);
    return readFileSync(file);
  });
  // Another engine's checkpoint of this version may have another size than the hint would give.
  if (!(await store.create(checkpointPaths(root, { version })[0] as string, bytes))) return;
  if (((await readHint(store, root))?.version ?? -1) > version) return;
  await store.write(
    hintPath(root),
    Buffer.from(JSON.stringify({ version, size: actions.length, sizeInBytes: bytes.length })),
  );
}

function inParts(actions: readonly Action[]): string[] {
  return Array.from({ length: Math.ceil(actions.length / 1000) }, (_, part) =>
    actions
      .slice(1000 * part, 1000 * (part + 1))
      .map(serializeAction)
      .join(''),
  );
}
