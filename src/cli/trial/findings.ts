import { sentenceOf } from '../../findings/finding';
import { OVER_A_BATCH } from '../../follow/sql/traits';
import { type Lake, placeOf } from '../../lake/lake';
import { type Remark, type Report, textOf } from '../../lake/report';
import { type DriftingField, driftingFields } from '../../monitor/drift';
import { flowOf } from '../../monitor/flow';
import { type ProblemKind, problemsOfFlow, quarantineReasons } from '../../monitor/samples';
import type { Destination } from '../../pipeline/destination';
import type { Pipeline } from '../../pipeline/pipeline';
import type { Updater } from '../../promote/followers';
import { lint } from '../../promote/lint';
import { updaterOf } from '../../promote/order';
import { type Planned, planOf } from '../../promote/plan';
import { destinationsOf } from '../../promote/promote';
import { fold } from '../../schema/names';
import type { FileInput } from '../../sources/files/files';
import { leftOutBy } from './left-out';
import { lineOf } from './locate';
import { judgeNames } from './names';
import { Trial } from './trial';

/** The JSON of `silt check`. Later releases only add to it. */
export interface Findings {
  pipeline: string;
  mistakes: Located[];
  /** What may be intended, such as an optional field that the sample lacks. */
  notes: Located[];
  /** The rows that the samples give. */
  tables: { name: string; rows: number }[];
  drifting: DriftingField[];
  problems: ProblemKind[];
  quarantine: { table: string; reason: string; count: number }[];
  /** What is left out, and whatever else the run said. */
  notices: string[];
  /** With a lake: what deploying the pipeline would do. */
  plan: Planned[];
}

/** A finding in words, with its position in the pipeline's file. */
export interface Located {
  /** The keys that lead to it, such as `silver.drop`. */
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
): Promise<Findings> {
  const trial = new Trial(pipeline);
  const deployed = real ? await destinationsOf(real, [pipeline]) : [];
  for (const destination of deployed) await trial.startFrom(destination);
  for (const input of inputs) await trial.add(input);
  if (real) await copyOtherInputs(trial, real);
  const [first = { lake: trial.lake, pipeline, table: pipeline.name }] = trial.destinations;
  const linted = await lint(first);
  await trial.promote();

  const { report } = trial;
  const unexplained = failuresAsRemarks(report, await trial.updaters(), linted);
  for (const remark of [...linted, ...(await judgeNames(trial, real)), ...unexplained]) report.remark(remark);
  const remarks = [...report.remarks.values()];
  const located = (remark: Remark): Located => {
    const { place, word } = remark;
    const text = textOf(remark);
    return place.length === 0
      ? { text }
      : { place: place.join('.'), line: lineOf(source, { place, word }), name: word, text };
  };
  const findings: Findings = {
    pipeline: pipeline.name,
    mistakes: remarks.filter(({ isMistake }) => isMistake).map(located),
    notes: remarks.filter(({ isMistake }) => !isMistake).map(located),
    tables: [],
    drifting: [],
    problems: [],
    quarantine: [],
    notices: [...leftOutBy(trial), ...report.notices],
    plan: [],
  };
  for (const destination of trial.destinations) await describeTables(destination, findings, inputs.length > 0 && !real);

  const notYetDeployed =
    real && deployed.length === 0 && !pipeline.definition.source?.tablePerFile ? [pipeline.name] : [];
  for (const table of real ? new Set([...trial.tables, ...notYetDeployed]) : []) {
    findings.plan.push(...(await planOf({ lake: real as Lake, pipeline, table }, trial.lake)));
  }
  for (const { outcome, reason = '' } of findings.plan)
    if (outcome === 'refused') findings.mistakes.push({ text: reason });
  return findings;
}

/** SQL tables may read other pipelines' tables. Their columns are enough to check against. */
async function copyOtherInputs(trial: Trial, real: Lake): Promise<void> {
  const updaters = await trial.updaters();
  const wanted = new Set<string>();
  for (const updater of updaters) for (const name of await updater.inputs()) wanted.add(fold(name));
  for (const table of await real.allTables()) {
    const { layer, name } = placeOf(table);
    const isOwnTable = updaterOf(updaters, table.name) || (layer === 'bronze' && trial.tables.has(name));
    const isCopied = (await trial.lake.table(layer, name).refresh()).exists;
    if (wanted.has(fold(table.name)) && !isOwnTable && !isCopied) await trial.copy(table, false);
  }
}

/** A table's failure belongs at its definition, unless the file alone has shown why. */
function failuresAsRemarks({ failures }: Report, updaters: readonly Updater[], linted: readonly Remark[]): Remark[] {
  return [...failures].flatMap((text) => {
    const place = updaters.find(({ target }) => text.startsWith(`${target.name}:`))?.place ?? [];
    const isAtPlace = (remark: Remark): boolean =>
      remark.word !== OVER_A_BATCH.word && place.length > 0 && place.every((key, at) => remark.place[at] === key);
    return linted.some((remark) => textOf(remark) === text || isAtPlace(remark))
      ? []
      : [{ place, text: place.length > 0 ? text.slice(text.indexOf(': ') + 2) : text, isMistake: true }];
  });
}

async function describeTables({ lake, table }: Destination, findings: Findings, withCounts: boolean): Promise<void> {
  const bronze = lake.table('bronze', table);
  const tables = await lake.allTables();
  const flow = (await bronze.refresh()).exists ? await flowOf(lake, bronze, tables) : [];
  if (withCounts) findings.tables.push(...flow.map(({ name, rows }) => ({ name, rows })));
  findings.drifting.push(...(await driftingFields(lake, table)));
  findings.problems.push(...(await problemsOfFlow(flow, tables)));
  const quarantine = lake.table('quarantine', table);
  const reasons = await quarantineReasons(quarantine);
  findings.quarantine.push(...reasons.map(({ reason, count }) => ({ table: quarantine.name, reason, count })));
  const isEmpty = (await bronze.lastSeen()).files.size === 0;
  if (isEmpty && findings.mistakes.length === 0) {
    const args = { quarantineReason: reasons[0]?.reason };
    findings.mistakes.push({ text: sentenceOf({ code: 'nothing_reaches_bronze', table: bronze.name, args }) });
  }
}
