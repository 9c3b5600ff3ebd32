import { scan } from '../../dist/src/delta/files/scan.js';
import { stage } from '../../dist/src/delta/files/stage.js';
import { commitPath, serializeActions } from '../../dist/src/delta/log/actions.js';
import { withSession } from '../../dist/src/engine/session.js';

/**
 * Commits a DELETE as another engine would, or with `set` an UPDATE, such as `{ n: 'n + 1' }`. Only the files with a
 * matching row are rewritten, and the new ones have none of Silt's tags.
 */
export async function changeRows(lake, name, where, set) {
  const table = lake.table(...name.split('.'));
  const version = (await table.refresh()).freeze();
  const updates = Object.entries(set ?? {}).map(
    ([column, value]) => `CASE WHEN ${where} THEN ${value} ELSE ${column} END AS ${column}`,
  );
  const actions = [];
  await withSession(async (session) => {
    for (const file of version.files) {
      const { sql, columns } = await scan(session, table, { ...version, files: [file] });
      if ((await session.rows(`SELECT 1 FROM (${sql}) WHERE ${where}`)).length === 0) continue;
      const rest = set ? `SELECT * REPLACE (${updates}) FROM (${sql})` : `FROM (${sql}) WHERE (${where}) IS NOT TRUE`;
      const adds = await stage(session, table, { sql: rest, columns }, version.partitionColumns);
      const { path, partitionValues, size } = file;
      actions.push({ remove: { path, partitionValues, size, dataChange: true, deletionTimestamp: lake.clock.now() } });
      actions.push(...adds.map((add) => ({ add: { ...add, tags: undefined } })));
    }
  });
  await table.store.create(commitPath(table.root, version.version + 1), serializeActions(actions));
  await table.refresh();
}
