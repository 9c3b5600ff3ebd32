import { storable } from '../delta/columns';
import type { Change } from '../delta/draft';
import { assertWritable } from '../delta/protocol';
import { MissingFileError, scan } from '../delta/scan';
import type { TableVersion } from '../delta/snapshot';
import { discard, stage } from '../delta/stage';
import { rowCount } from '../delta/statistics';
import type { DeltaTable } from '../delta/table';
import { type Session, SqlError, withSession } from '../engine/session';
import { identifier } from '../engine/sql';
import { DefinitionError, oneLine } from '../follow/expressions';
import { assertSameDefinition, DEFINITION_PROPERTY, fingerprintOf } from '../follow/fingerprint';
import { computedPath, project } from '../follow/projection';
import { findTable, NoSuchTableError, type TableReference } from '../lake/find-table';
import type { Lake } from '../lake/lake';
import { REPLACED_AT, replacing } from '../lake/replace';
import type { Report } from '../lake/report';
import { expandTableName } from '../pipeline/pipeline';
import { asSubquery, withViews } from '../query/catalog';
import { parseQuery, tablesIn } from '../query/references';
import { dataColumn } from '../schema/columns';
import { cleanName, NameRegister } from '../schema/names';
import { numericDigest } from '../text';

export interface SqlTable {
  lake: Lake;
  /** The bronze table that `{table}` stands for. */
  table: string;
  sql: string;
  target: DeltaTable;
}

interface Input extends TableReference {
  table: DeltaTable;
  version: TableVersion;
  identity: number;
}

/** The bronze table whose pipeline makes this one. */
export const OWNER_PROPERTY = 'silt.owner';
/** A digest of the data files that the table was made from. */
const INPUTS = 'silt:inputs';

/** Runs a table's query again, whole, if any table that it reads has other files. Gives whether to come back. */
export async function refreshSqlTable(definition: SqlTable, report: Report, rebuild: boolean): Promise<boolean> {
  const { target } = definition;
  // In quotes, unless the name is only a part of one.
  const sql = expandTableName(definition.sql.replace(/(?<=\.)\w*\{table\}\w*/g, identifier), definition.table);
  try {
    while (!(await withSession((session) => attempt(session, { ...definition, sql }, report, rebuild))));
  } catch (error) {
    if (error instanceof NoSuchTableError) report.notices.add(`${target.name} waits for its input. ${error.message}`);
    else
      throw error instanceof SqlError
        ? new DefinitionError(`${target.name}: sql, ${sql}, failed. ${oneLine(error.message)}`)
        : error;
  }
  return false;
}

/** False if another writer came between. */
async function attempt(
  session: Session,
  { lake, table: owner, sql, target }: SqlTable,
  report: Report,
  rebuild: boolean,
): Promise<boolean> {
  const fingerprint = fingerprintOf({ sql });
  // The target first, so that no input is older than what it was made from.
  const snapshot = await target.refresh();
  const [madeFrom, replacedAt] = [snapshot.txn(INPUTS), snapshot.txn(REPLACED_AT)];
  assertWritable(target.name, snapshot);
  if (!rebuild) assertSameDefinition(target, snapshot, fingerprint);

  const inputs: Input[] = [];
  for (const reference of tablesIn(await parseQuery(session, sql))) {
    const table = await findTable(lake, reference);
    if (table === target) throw new SqlError('A table cannot read itself.');
    const current = await table.refresh();
    inputs.push({
      ...reference,
      table,
      version: current.freeze(),
      identity: numericDigest([...current.files.keys()].sort().join()),
    });
  }
  const state = numericDigest(inputs.map(({ identity }) => identity).join());
  if (!rebuild && state === madeFrom) return true;

  let made: Pick<Required<Change>, 'adds' | 'columns'>;
  try {
    made = await stageResult(session, target, sql, inputs);
  } catch (error) {
    const versions = await Promise.all(
      inputs.map(async ({ table, version }) => (await table.refresh()).version - version.version),
    );
    // Upkeep cleared away a file that was live a moment ago.
    if (error instanceof MissingFileError && versions.some((gained) => gained > 0)) return false;
    throw error;
  }
  const committed = await target.commit((table) => {
    if (table.txn(REPLACED_AT) !== replacedAt) return undefined;
    const configuration = { [DEFINITION_PROPERTY]: fingerprint, [OWNER_PROPERTY]: `bronze.${owner}` };
    return replacing(
      { operation: 'WRITE', ...made, partitionColumns: [], txns: new Map([[INPUTS, state]]), configuration },
      table,
    );
  });
  if (committed === undefined) await discard(target, made.adds);
  else report.addRows(target.name, rowCount(made.adds));
  return committed !== undefined;
}

async function stageResult(
  session: Session,
  target: DeltaTable,
  sql: string,
  inputs: readonly Input[],
): Promise<Pick<Required<Change>, 'adds' | 'columns'>> {
  const views = [];
  for (const input of inputs) views.push({ ...input, rows: await scan(session, input.table, input.version) });
  return withViews(session, views, async () => {
    const names = new NameRegister([]);
    const columns = (await session.describe(asSubquery(sql))).map(({ name, type: resultType }, index) => {
      const { type, sql: value } = storable(`#${index + 1}`, resultType);
      return { column: dataColumn(names.claim(cleanName(name)), type, computedPath(name)), sql: value };
    });
    const rows = project(asSubquery(sql), columns);
    return { columns: rows.columns, adds: await stage(session, target, rows) };
  });
}
