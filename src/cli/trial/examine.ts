import { isDeepStrictEqual } from 'node:util';
import { sentenceOf } from '../../findings/finding';
import { type Lake, layerAndNameOf } from '../../lake/lake';
import type { PipelineFinding, Report } from '../../lake/report';
import { type DriftingField, driftingFields } from '../../monitor/drift';
import { flowOf } from '../../monitor/flow';
import { type ProblemGroup, problemsOfFlow, quarantineReasons } from '../../monitor/samples';
import type { Destination } from '../../pipeline/destination';
import type { Pipeline } from '../../pipeline/pipeline';
import { lint } from '../../promote/lint';
import { updaterOf } from '../../promote/order';
import { planOf, type TablePlan } from '../../promote/plan';
import { destinationsOf } from '../../promote/promote';
import type { Updater } from '../../promote/updaters';
import { foldCase } from '../../schema/names';
import type { FileInput } from '../../sources/files/files';
import { leftOutBy } from './left-out';
import { lineOf } from './locate';
import { checkNames } from './names';
import { Trial } from './trial';

/** The JSON of `silt check`. Later releases only add to it. */
export interface CheckResult {
  pipeline: string;
  mistakes: LocatedFinding[];
  /** What may be intended, such as an optional field that the sample lacks. */
  notes: LocatedFinding[];
  /** The rows that the samples give. */
  tables: { name: string; rows: number }[];
  drifting: DriftingField[];
  problems: ProblemGroup[];
  quarantine: { table: string; reason: string; count: number }[];
  /** What is left out, and whatever else the run said. */
  notices: string[];
  /** With a lake: what deploying the pipeline would do. */
  plan: TablePlan[];
}

/** A finding in words, with its position in the pipeline's file. */
export interface LocatedFinding {
  /** The keys that lead to it, such as `silver.drop`. This name is part of the JSON that `silt check` prints. */
  place?: string;
  line?: number;
  name?: string;
  text: string;
}

/** Runs a pipeline on some samples, on a lake's newest rows, or on both. Nothing is written to the real lake. */
export async function examine(
  pipeline: Pipeline,
  source: string,
  inputs: readonly FileInput[],
  real: Lake | undefined,
): Promise<CheckResult> {
  const trial = new Trial(pipeline);
  const deployed = real ? await destinationsOf(real, [pipeline]) : [];
  for (const destination of deployed) await trial.startFrom(destination);
  for (const input of inputs) await trial.add(input);
  if (real) await copyOtherInputs(trial, real);
  const [first = { lake: trial.lake, pipeline, table: pipeline.name }] = trial.destinations;
  const linted = await lint(first);
  await trial.promote();

  const { report } = trial;
  const unexplained = failuresAsMistakes(report, await trial.updaters(), linted);
  for (const pipelineFinding of [...linted, ...(await checkNames(trial, real)), ...unexplained])
    report.addPipelineFinding(pipelineFinding);
  const findings = [...report.pipelineFindings.values()];
  const located = (pipelineFinding: PipelineFinding): LocatedFinding => {
    const { configPath, name } = pipelineFinding;
    const text = sentenceOf(pipelineFinding.finding);
    return configPath.length === 0
      ? { text }
      : { place: configPath.join('.'), line: lineOf(source, pipelineFinding), name, text };
  };
  const result: CheckResult = {
    pipeline: pipeline.name,
    mistakes: findings.filter(({ isMistake }) => isMistake).map(located),
    notes: findings.filter(({ isMistake }) => !isMistake).map(located),
    tables: [],
    drifting: [],
    problems: [],
    quarantine: [],
    notices: [...leftOutBy(trial), ...report.notices],
    plan: [],
  };
  for (const destination of trial.destinations) await describeTables(destination, result, inputs.length > 0 && !real);

  const notYetDeployed =
    real && deployed.length === 0 && !pipeline.definition.source?.tablePerFile ? [pipeline.name] : [];
  for (const table of real ? new Set([...trial.tables, ...notYetDeployed]) : []) {
    result.plan.push(...(await planOf({ lake: real as Lake, pipeline, table }, trial.lake)));
  }
  for (const { outcome, reason = '' } of result.plan) if (outcome === 'refused') result.mistakes.push({ text: reason });
  return result;
}

/** SQL tables may read other pipelines' tables. Their columns are enough to check against. */
async function copyOtherInputs(trial: Trial, real: Lake): Promise<void> {
  const updaters = await trial.updaters();
  const wanted = new Set<string>();
  for (const updater of updaters) for (const name of await updater.inputs()) wanted.add(foldCase(name));
  for (const table of await real.allTables()) {
    const { layer, name } = layerAndNameOf(table);
    const isOwnTable = updaterOf(updaters, table.name) || (layer === 'bronze' && trial.tables.has(name));
    const isCopied = (await trial.lake.table(layer, name).refresh()).exists;
    if (wanted.has(foldCase(table.name)) && !isOwnTable && !isCopied) await trial.copy(table, false);
  }
}

/** Turns each failure into a mistake, at its table's definition where it has one, unless `lint` has already shown why. */
function failuresAsMistakes(
  report: Report,
  updaters: readonly Updater[],
  linted: readonly PipelineFinding[],
): PipelineFinding[] {
  return report.failureFindings.flatMap((failure): PipelineFinding | [] => {
    // A cycle of SQL tables is found by both.
    if (linted.some(({ finding }) => isDeepStrictEqual(finding, failure))) return [];
    const updater = updaters.find(({ target }) => target.name === failure.table);
    if (failure.code !== 'table_failed' || !updater) return { configPath: [], finding: failure, isMistake: true };
    if (linted.some((pipelineFinding) => explainsFailureOf(updater, pipelineFinding))) return [];
    // The path already names the table, so only the cause is told.
    return { configPath: updater.configPath, finding: { code: 'failed', args: failure.args }, isMistake: true };
  });
}

/** Any mistake in a table's definition may be why it fails, except an OVER, which runs and gives wrong results. */
function explainsFailureOf(updater: Updater, pipelineFinding: PipelineFinding): boolean {
  const isInDefinition = updater.configPath.every((key, index) => pipelineFinding.configPath[index] === key);
  return isInDefinition && pipelineFinding.finding?.code !== 'expression_sees_one_batch';
}

async function describeTables({ lake, table }: Destination, result: CheckResult, withCounts: boolean): Promise<void> {
  const bronze = lake.table('bronze', table);
  const tables = await lake.allTables();
  const flow = (await bronze.refresh()).exists ? await flowOf(lake, bronze, tables) : [];
  if (withCounts) result.tables.push(...flow.map(({ name, rows }) => ({ name, rows })));
  result.drifting.push(...(await driftingFields(lake, table)));
  result.problems.push(...(await problemsOfFlow(flow, tables)));
  const quarantine = lake.table('quarantine', table);
  const reasons = await quarantineReasons(quarantine);
  result.quarantine.push(...reasons.map(({ reason, count }) => ({ table: quarantine.name, reason, count })));
  const isEmpty = (await bronze.lastSeen()).files.size === 0;
  if (isEmpty && result.mistakes.length === 0) {
    const args = { quarantineReason: reasons[0]?.reason };
    result.mistakes.push({ text: sentenceOf({ code: 'nothing_reaches_bronze', table: bronze.name, args }) });
  }
}
