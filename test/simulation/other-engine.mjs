import { scan } from '../../dist/src/delta/files/scan.js';
import { stage } from '../../dist/src/delta/files/stage.js';
import { commitPath, serializeActions } from '../../dist/src/delta/log/actions.js';
import { withSession } from '../../dist/src/engine/session.js';
import { pathOf } from '../../dist/src/schema/columns.js';

// Stands in for another engine's DELETE and UPDATE. It rewrites the file that holds the row, and commits with none of
// Silt's tags or notes.

/** Whatever its field's first batch was, the new value goes to the field's first column, and its siblings become null. */
function updated(rows, { id, field, value }) {
  const columns = rows.columns.filter(
    (column) => pathOf(column) === pathOf(rows.columns.find(({ name }) => name === field)),
  );
  const replacements = columns.map(({ name }) => {
    const newValue = name === field && value !== null ? `cast_to_type(${value}, "${name}")` : 'NULL';
    return `CASE WHEN id = ${id} THEN ${newValue} ELSE "${name}" END AS "${name}"`;
  });
  return `SELECT * REPLACE (${replacements.join(', ')}) FROM (${rows.sql})`;
}

function mayHold({ stats }, id) {
  const { minValues, maxValues } = JSON.parse(stats);
  return minValues.id <= id && id <= maxValues.id;
}

/** Sets `field` to `value` in the row with this `id`, or with no `field` deletes it. Gives whether it committed. */
export function editRow(lake, edit) {
  const table = lake.table(edit.layer, edit.table);
  return withSession(async (session) => {
    for (;;) {
      const version = (await table.refresh()).freeze();
      const files = version.files.filter((file) => mayHold(file, edit.id));
      if (files.length === 0) return false;
      const rows = await scan(session, table, { ...version, files });
      const sql = edit.field ? updated(rows, edit) : `FROM (${rows.sql}) WHERE id <> ${edit.id}`;
      const adds = await stage(session, table, { columns: rows.columns, sql });
      const timestamp = lake.clock.now();
      const actions = [
        { commitInfo: { timestamp, operation: edit.field ? 'UPDATE' : 'DELETE', engineInfo: 'another engine' } },
        ...files.map(({ path, partitionValues, size }) => ({
          remove: {
            path,
            partitionValues,
            size,
            deletionTimestamp: timestamp,
            dataChange: true,
            extendedFileMetadata: true,
          },
        })),
        ...adds.map(({ tags, ...add }) => ({ add })),
      ];
      if (await lake.store.create(commitPath(table.root, version.version + 1), serializeActions(actions))) return true;
    }
  });
}
