import { findColumn } from '../delta/columns';
import { rowCount } from '../delta/statistics/file-statistics';
import type { DeltaTable } from '../delta/table';
import { identifier, identifiers } from '../engine/sql';
import { type Lake, layerAndNameOf } from '../lake/lake';
import { mistakesOf, problemCount } from '../lake/summary';
import type { Destination } from '../pipeline/destination';
import { runQuery } from '../query/run';
import { SYSTEM_COLUMN_NAMES, SYSTEM_COLUMNS } from '../schema/columns';
import { counted, printable, shortened, withCommas } from '../text';
import { print, printRows, renderTable } from './formats';
import { firstInput } from './inputs';
import { type PipelineOptions, pipelineOf } from './options';
import { tell } from './terminal';
import { leftOutBy } from './trial/left-out';
import { checkNames } from './trial/names';
import { Trial } from './trial/trial';

const ROWS_SHOWN = 3;

/** Runs the real pipeline on the start of an input, and shows what it gives. */
export async function preview(argument: string, options: PipelineOptions): Promise<void> {
  const trial = new Trial(pipelineOf(options));
  await trial.add(await firstInput(argument, trial.pipeline));
  await trial.promote();
  const { lake, report } = trial;
  const destination = trial.destinations[0] as Destination;
  const updaters = await trial.updaters();
  const silver = updaters.filter(({ configPath }) => configPath.join() === 'silver');
  const inSilver = silver.reduce((rows, { target }) => rows + (report.rows.get(target.name) ?? 0), 0);
  const inBronze = counted(report.rows.get(`bronze.${destination.table}`) ?? 0, 'row');
  await print(
    `${trial.isPartial ? 'The start of ' : ''}${printable(argument)} gives ${inBronze} in bronze and ${withCommas(inSilver)} in silver.\n`,
  );

  for (const { target, configPath } of updaters) {
    const { exists, files } = await target.refresh();
    if (!exists || configPath.join() === 'silver,jsonCopy') continue;
    if (configPath[0] === 'gold' || silver.length > 1)
      await print(`${target.name} has ${counted(rowCount(files.values()), 'row')}.\n`);
    await showColumns(lake, target);
  }
  for (const sentence of [...leftOutBy(trial), ...report.notices]) await print(`${printable(sentence)}\n`);
  await print(`${counted(report.quarantined, 'record')} would be quarantined.\n`);
  if (report.quarantined > 0) {
    const reasons = `SELECT count(*) AS records, reason, arg_min(body, _index) AS first FROM quarantine.${identifier(destination.table)} GROUP BY reason`;
    await runQuery(lake, `${reasons} ORDER BY 1 DESC, 2 LIMIT 10`, (result) => printRows(result, 'table'));
  }

  for (const finding of await checkNames(trial, undefined)) report.addPipelineFinding(finding);
  const problems = problemCount(report);
  if (problems > 0) tell(`Silver and gold would have ${counted(problems, 'problem')}. Run silt check to see them.`);
  for (const line of [...mistakesOf(report), ...report.waits.values()]) tell(line);
  for (const failure of report.failures) tell(`silt: ${failure}`);
  const givesNothing = report.quarantined > 0 && !report.rows.get(`bronze.${destination.table}`);
  // A failure in gold is printed, but only `silt check` exits with 1 for it.
  const failsBeforeGold = report.failureFindings.some(({ table }) => !table?.startsWith('gold.'));
  if (givesNothing || failsBeforeGold) process.exitCode = 1;
}

/** A line for each column, so that a wide table still fits a terminal. */
async function showColumns(lake: Lake, table: DeltaTable): Promise<void> {
  const { columns: all } = await table.refresh();
  const columns = all.filter(
    ({ name }) => !SYSTEM_COLUMN_NAMES.includes(name) || name === SYSTEM_COLUMNS.overflow.name,
  );
  if (columns.length === 0) return;
  const { layer, name } = layerAndNameOf(table);
  const order = ['window_start', '_sequence', '_index'].filter((key) => findColumn(all, key));
  const select = `SELECT ${identifiers(columns.map((column) => column.name))} FROM ${layer}.${identifier(name)}`;
  const first: (string | null)[][] = [];
  await runQuery(
    lake,
    `${select} ${order.length > 0 ? `ORDER BY ${order}` : ''} LIMIT ${ROWS_SHOWN}`,
    async ({ batches }) => {
      for await (const batch of batches) first.push(...batch);
    },
  );
  const lines = columns.map((column, index) => [
    column.name,
    String(column.type),
    ...first.map((row) => shortened(row[index] ?? '', 30)),
  ]);
  await print(renderTable(['column', 'type', ...first.map((_, index) => `row ${index + 1}`)], lines));
}
