import type { Rows } from '../delta/scan';
import type { DeltaTable } from '../delta/table';
import type { Session } from '../engine/session';
import { identifier, identifiers } from '../engine/sql';
import { TableError } from '../errors';
import { LAYERS, type Lake } from '../lake/lake';
import { isTableName } from '../schema/names';
import { suggestion } from '../text';
import type { TableReference } from './references';

export class NoSuchTableError extends TableError {}

/** The table that SQL means by a name. As everywhere in SQL, case does not matter. */
export async function findTable(lake: Lake, { layer, name }: TableReference): Promise<DeltaTable> {
  if (isTableName(name) && (await lake.table(layer, name).refresh()).exists) return lake.table(layer, name);
  const match = (await lake.tableNames(layer)).find((other) => other.toLowerCase() === name.toLowerCase());
  if (match !== undefined && (await lake.table(layer, match).refresh()).exists) return lake.table(layer, match);

  const all: string[] = [];
  for (const other of LAYERS) all.push(...(await lake.tableNames(other)).map((table) => `${other}.${table}`));
  const hint = all.length === 0 ? 'It has no tables yet: check --lake.' : suggestion(`${layer}.${name}`, all);
  throw new NoSuchTableError(`There is no table ${layer}.${name} in ${lake.store.description}. ${hint}`);
}

let catalogs = 0;

/** Runs `action` with the given rows under the names `layer.table`, for this session alone. */
export async function withViews<T>(
  session: Session,
  views: readonly (TableReference & { rows: Rows })[],
  action: () => Promise<T>,
): Promise<T> {
  const catalog = `lake_${catalogs++}`;
  await session.run(
    `ATTACH ':memory:' AS ${catalog}; USE ${catalog}; ${LAYERS.map((layer) => `CREATE SCHEMA ${layer};`).join('')}`,
  );
  try {
    for (const { layer, name, rows } of views) {
      await session.run(
        `CREATE VIEW ${layer}.${identifier(name)} AS SELECT ${identifiers(rows.columns.map((column) => column.name))} FROM (${rows.sql})`,
      );
    }
    return await action();
  } finally {
    await session.run(`USE memory; DETACH ${catalog}`);
  }
}

/** A statement as it can stand inside brackets. */
export function asSubquery(sql: string): string {
  return `${sql.replace(/;(\s|;|--[^\n']*)*$/, '')}\n`;
}
