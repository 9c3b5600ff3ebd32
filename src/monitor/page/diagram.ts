import { counted, withCommas } from '../../text';
import type { TableStatus } from '../flow';
import type { PipelineStatus } from '../status';
import { type Html, html } from './html';
import { shownTime } from './parts';

/** The flow from the source to gold, as boxes. Quarantine is drawn apart, since nothing flows on from it. */
export function diagram(status: PipelineStatus): Html {
  const stages = ['bronze', 'silver', 'gold'].map((layer) => boxesOf(status, layer)).filter(({ length }) => length > 0);
  const quarantine = boxesOf(status, 'quarantine');
  return html`<div class="flow">
    <ol><li>${sourceBox(status)}</li>${stages.map((boxes) => html`<li>${boxes}</li>`)}</ol>
    ${quarantine.length > 0 && html`<div class="aside"><small>Set aside before bronze</small>${quarantine}</div>`}
  </div>`;
}

function sourceBox({ source, runs }: PipelineStatus): Html {
  const ingests = runs.filter(({ stage }) => stage === 'ingest');
  const total = (key: 'messages' | 'duplicates'): number => ingests.reduce((sum, run) => sum + run[key], 0);
  const skipped = total('duplicates') > 0 && `; ${withCommas(total('duplicates'))} skipped as duplicates`;
  return html`<div class="box">${source}<b>${counted(total('messages'), 'message')}</b>
    <small>in the last ${counted(ingests.length, 'run')}${skipped}</small></div>`;
}

function boxesOf({ tables, findings }: PipelineStatus, layer: string): Html[] {
  const isHere = (name: string): boolean => name.startsWith(`${layer}.`);
  const waiting = findings.flatMap(({ kind, table }) => (kind === 'waiting' && table ? [table] : []));
  const existing = tables.filter(({ name }) => isHere(name));
  const notYetCreated = waiting.filter((name) => isHere(name) && !existing.some((table) => table.name === name));
  return [
    ...existing.map((table) => tableBox(table, layer, waiting.includes(table.name))),
    ...notYetCreated.map(
      (name) =>
        html`<div class="box unmade ${layer}">${name}<small class="attention">waiting, not made yet</small></div>`,
    ),
  ];
}

function tableBox(table: TableStatus, layer: string, isWaiting: boolean): Html {
  const { name, rows, files, behind, late, untimed, duplicates, watermark, problems, rebuild, mistakes = [] } = table;
  const figures = [
    counted(files, 'file'),
    behind && `${counted(behind, 'commit')} behind`,
    late && `${withCommas(late)} late`,
    untimed && `${withCommas(untimed)} with no time`,
    duplicates && counted(duplicates, 'duplicate'),
  ].filter(Boolean);
  const warnings = [
    isWaiting && 'waiting',
    rebuild && 'being made again',
    mistakes.length > 0 && counted(mistakes.length, 'mistake'),
    problems && counted(problems.rows, 'problem'),
  ].filter(Boolean);
  return html`<div class="box ${layer}">${name}<b>${counted(rows, 'row')}</b>
    <small>${figures.join(', ')}</small>
    ${watermark && html`<small>watermark ${shownTime(watermark)}</small>`}
    ${warnings.length > 0 && html`<small class="attention">${warnings.join(', ')}</small>`}</div>`;
}
