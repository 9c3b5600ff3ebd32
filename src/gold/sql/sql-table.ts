import { MissingFileError } from '../../delta/files/scan';
import { discardStaged, stage } from '../../delta/files/stage';
import { assertWritable } from '../../delta/log/protocol';
import type { TableVersion } from '../../delta/snapshot';
import { rowCount } from '../../delta/statistics/file-statistics';
import type { DeltaTable } from '../../delta/table';
import { SqlError, withSession } from '../../engine/session';
import { identifier } from '../../engine/sql';
import { BINDING_PROPERTY, Binding } from '../../follow/binding';
import { changeOfDefinition, OWNER_PROPERTY } from '../../follow/definition-change';
import type { StagedFiles } from '../../follow/derived-table';
import { definitionProperties, fingerprintWithText, formerDefinitionsProperty } from '../../follow/fingerprint';
import { type SideTables, withSideTableEdits } from '../../follow/side-tables';
import { DefinitionError, oneLine } from '../../follow/sql/definition-error';
import { sideTablesOf } from '../../follow/staged-step';
import { Step } from '../../follow/step';
import { rebuildOf } from '../../follow/target-state';
import { findTable, NoSuchTableError, type TableReference } from '../../lake/find-table';
import { KIND_PROPERTY } from '../../lake/kind-view';
import { asOverwrite, REPLACED_AT } from '../../lake/replace';
import type { Report } from '../../lake/report';
import type { Destination } from '../../pipeline/destination';
import { bronzeFor } from '../../pipeline/destination';
import { expandTableName } from '../../pipeline/pipeline';
import { tablesIn } from '../../query/references';
import { scanTable } from '../../query/scan-table';
import { statementTree } from '../../query/syntax';
import { numericDigest } from '../../text';
import { type LakeTable, resultRows } from './result';

export interface SqlTable {
  /** Its table is the one that `{table}` stands for. */
  destination: Destination;
  configPath: readonly string[];
  /** The names of the tables that its pipeline makes. */
  pipelineTables: readonly string[];
  sql: string;
  target: DeltaTable;
}

interface Input extends TableReference {
  table: DeltaTable;
  version: TableVersion;
  identity: number;
  isBeingRebuilt: boolean;
}

/** A digest of the data files that the table was made from. */
const INPUTS = 'silt:inputs';
/** How many problems the last run had, so that the same ones are not counted as new in each. */
const PROBLEMS = 'silt:problems:count';

/** A table's query, for one bronze table. */
export function queryOf({ sql, destination }: Pick<SqlTable, 'sql' | 'destination'>): string {
  // In quotes, unless the name is only a part of one.
  return expandTableName(sql.replace(/(?<=\.)\w*\{table\}\w*/g, identifier), destination.table);
}

/** Runs a table's query again, whole, if any table that it reads has other files. */
export async function refreshSqlTable(definition: SqlTable, report: Report, rebuild: boolean): Promise<void> {
  const { destination, target } = definition;
  const sql = queryOf(definition);
  report.endWait(target.name);
  try {
    let isDone = false;
    while (!isDone) isDone = await attempt({ ...definition, sql }, report, rebuild);
    await sideTablesOf(destination, target).publish();
  } catch (error) {
    if (error instanceof SqlError)
      throw new DefinitionError(target.name, `sql, ${sql}, failed. ${oneLine(error.message)}`);
    if (!(error instanceof NoSuchTableError)) throw error;
    // With `split`, the table for records of no kind has nothing to wait for until one comes.
    if (
      destination.kind &&
      (await bronzeFor(destination).lastSeen()).files.size === 0 &&
      definition.sql.includes('{table}')
    )
      return;
    report.wait({ code: 'waits_for_query_input', table: target.name, args: { message: error.message } });
  }
}

/** False if another writer came between. */
async function attempt(definition: SqlTable, report: Report, isAsked: boolean): Promise<boolean> {
  const { destination, sql, target } = definition;
  const own = fingerprintWithText({ sql });
  // The target first, so that no input is older than what it was made from.
  const snapshot = await target.refresh();
  const { configuration: before } = snapshot;
  const madeFrom = snapshot.txn(INPUTS);
  const replacedAt = snapshot.txn(REPLACED_AT);
  const knownProblems = snapshot.txn(PROBLEMS) ?? 0;
  assertWritable(target.name, snapshot);
  const change = snapshot.exists ? await changeOfDefinition(destination, target, snapshot, own, isAsked) : undefined;

  const inputs = await findInputs(definition);
  const state = numericDigest(JSON.stringify(inputs.map(({ identity }) => identity)));
  const isOutdated = isAsked || change !== undefined || before[BINDING_PROPERTY] === undefined;
  if (!isOutdated && state === madeFrom) return true;
  const awaited = isAsked ? undefined : inputs.find(({ isBeingRebuilt }) => isBeingRebuilt);
  if (awaited) {
    report.wait({ code: 'waits_for_rebuild', table: target.name, args: { input: awaited.table.name } });
    return true;
  }

  const sideTables = sideTablesOf(destination, target);
  const taken = await calculate(definition, inputs, sideTables);
  if (!taken) return false;
  const { step, result } = taken;
  const problems = step.edits.problems?.fresh ?? 0;
  if (!isOutdated) step.countNewProblems(-knownProblems);
  const edits = await sideTables.asReplacement(step.edits);
  const configuration = {
    ...(await sideTables.configuration(edits)),
    ...formerDefinitionsProperty(before, own),
    [BINDING_PROPERTY]: Binding.fresh().toString(),
    ...definitionProperties(own),
    [OWNER_PROPERTY]: bronzeFor(destination).name,
    ...(destination.kind?.id && { [KIND_PROPERTY]: destination.kind.id }),
  };
  const txns = new Map([[INPUTS, state]]);
  if (problems !== knownProblems) txns.set(PROBLEMS, problems);
  const committed = await target.commit((table) => {
    if (table.txn(REPLACED_AT) !== replacedAt) return undefined;
    const whole = asOverwrite({ operation: 'WRITE', ...result, partitionColumns: [], txns, configuration }, table);
    return withSideTableEdits(whole, table, edits);
  });
  if (committed === undefined) {
    await discardStaged(target, result.adds);
    await step.discardEdits();
    return false;
  }
  step.addToReport(report);
  report.addRows(target.name, rowCount(result.adds));
  return true;
}

async function findInputs({ destination, sql, target, pipelineTables: siblings }: SqlTable): Promise<Input[]> {
  const inputs: Input[] = [];
  for (const reference of await tablesReadBy(sql)) {
    const table = await findTable(destination.lake, reference);
    // One of the pipeline's own that is not there yet must not be taken for another's of nearly its name.
    const name = `${reference.layer}.${reference.name}`;
    if (table.name !== name && siblings.includes(name)) throw new NoSuchTableError(`There is no table ${name} yet.`);
    if (table === target) throw new SqlError('A table cannot read itself.');
    const current = await table.refresh();
    const identity = numericDigest([...current.files.keys()].sort().join());
    inputs.push({
      ...reference,
      table,
      version: current.freeze(),
      identity,
      isBeingRebuilt: rebuildOf(current) !== undefined,
    });
  }
  return inputs;
}

export function tablesReadBy(sql: string): Promise<TableReference[]> {
  return withSession(async (session) => tablesIn(await statementTree(session, sql)));
}

/** Undefined if upkeep cleared away a file that was live a moment ago. */
async function calculate(
  { destination, configPath, sql: query, target }: SqlTable,
  inputs: readonly Input[],
  sideTables: SideTables,
): Promise<{ step: Step; result: Pick<StagedFiles, 'adds' | 'columns'> } | undefined> {
  const options = {
    destination,
    target,
    configPath,
    sideTables,
    startsEmpty: true,
    state: new Map(),
    binding: () => Binding.fresh(),
    subject: `sql, ${query},`,
  };
  try {
    return await Step.run(options, (step) =>
      step.calculate(async (sql) => {
        const tables: LakeTable[] = [];
        for (const { layer, name, table, version } of inputs)
          tables.push({ layer, name, whole: version, rows: await scanTable(sql.session, table, version) });
        const rows = await resultRows(sql, await statementTree(sql.session, query), tables);
        return { columns: rows.columns, adds: await stage(sql.session, target, rows) };
      }),
    );
  } catch (error) {
    if (!(error instanceof MissingFileError)) throw error;
    for (const { table, version } of inputs) if ((await table.refresh()).version > version.version) return undefined;
    throw error;
  }
}
