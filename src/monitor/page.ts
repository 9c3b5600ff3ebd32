import { counted, duration, grouped } from '../text';
import { barChart } from './chart';
import type { TableStatus } from './flow';
import { type Html, html } from './html';
import { STYLE } from './page-style';
import type { Run } from './run';
import type { PipelineStatus, Status } from './status';

/** The page has no script and loads nothing, and these make a browser hold it to that. Its address can have the key in it. */
export const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
  'referrer-policy': 'no-referrer',
};

const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });
const shownTime = (time: string | number): string => new Date(time).toISOString().slice(0, 19).replace('T', ' ');

export function renderPage({ at, pipelines, notices }: Status): string {
  const links = pipelines.map(
    ({ name, health }, index) => html`<a class="badge ${health}" href="#pipeline-${index}">${name}: ${health}</a>`,
  );
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="30"><link rel="icon" href="data:,"><title>Silt status</title><style>${STYLE}</style></head>
<body><header><h1>Silt</h1><small>${shownTime(at)} UTC, refreshed every 30 seconds</small></header>
${links.length > 1 && html`<nav>${links}</nav>`}
${notices.map((notice) => html`<p class="attention">${notice}</p>`)}
<main>${pipelines.map((pipeline, index) => section(pipeline, index, Date.parse(at)))}</main></body></html>`.markup;
}

function section(status: PipelineStatus, index: number, now: number): Html {
  const { name, health, problems, source, runs, tables } = status;
  const last = runs.find(({ stage }) => stage === 'ingest');
  return html`<section id="pipeline-${index}">
    <h2>${name} <span class="badge ${health}">${health}</span>${last && html`<small>last input ${duration(now - last.at)} ago</small>`}</h2>
    ${problems.length > 0 && html`<ul class="problems ${health}">${problems.map((problem) => html`<li>${problem}</li>`)}</ul>`}
    ${
      tables.length > 0
        ? details(status, now)
        : html`<p>No data yet from ${source}. Its tables appear here with the first batch. To try one now: <code>silt send FILE --pipeline ${name}</code>,
            with <code>--to hub</code> for a deployed app.</p>`
    }
  </section>`;
}

function details(
  { source, tables, runs, latest, quarantine, problemValues, columns, gaps }: PipelineStatus,
  now: number,
): Html {
  const ingests = runs.filter(({ stage }) => stage === 'ingest');
  const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
  const points = (figure: (run: Run) => number | undefined): { at: number; value: number }[] =>
    ingests.flatMap((run) => (figure(run) === undefined ? [] : [{ at: run.at, value: figure(run) as number }]));
  const layer = (...names: string[]): Html[] =>
    tables.filter(({ name }) => names.some((prefix) => name.startsWith(prefix))).map(box);
  const stages = [layer('bronze', 'quarantine'), layer('silver'), layer('gold')].filter(({ length }) => length > 0);
  const changes = ingests.flatMap(({ at, newColumns }) => (newColumns ? [[shownTime(at), newColumns]] : []));
  const skipped = sum(ingests.map(({ duplicates }) => duplicates));
  return html`<ol class="flow">
      <li><div class="box">${source}<b>${counted(sum(ingests.map(({ messages }) => messages)), 'message')}</b>
        <small>in the last ${counted(ingests.length, 'run')}; ${grouped(skipped)} skipped as duplicates</small></div></li>
      ${stages.map((boxes) => html`<li>${boxes}</li>`)}
    </ol>
    <div class="pair">
      ${barChart(
        'Rows a second into bronze',
        points(({ rowsOut }) => rowsOut),
        now,
        (values, seconds) => sum(values) / seconds,
        compact.format,
      )}
      ${barChart(
        'Lag behind enqueued time',
        points(({ lagMs }) => lagMs),
        now,
        (values) => Math.max(...values),
        duration,
      )}
    </div>
    ${latest && table(`Latest rows of ${latest.table}`, latest.columns, latest.rows, '')}
    ${
      problemValues.length > 0 &&
      table(
        'Problems',
        ['Table', 'At', 'Reason', 'Rows', 'Latest values'],
        problemValues.map((kind) => [kind.table, kind.expression, kind.reason, kind.count, kind.values.join('\n')]),
        '',
        'wrap',
      )
    }
    ${table(
      'Quarantine',
      ['Reason', 'Records', 'Latest', 'From', 'Body'],
      quarantine.map(({ reason, count, lastAt, source: from, body }) => [reason, count, shownTime(lastAt), from, body]),
      'It is empty.',
      'wrap',
    )}
    ${
      gaps.length > 0 &&
      table(
        'Gaps',
        ['Partition', 'First event', 'Last event'],
        gaps.map(({ partition, first, last }) => [partition, first, last]),
        '',
      )
    }
    <div class="pair">
      ${table(
        'Columns of bronze',
        ['Name', 'Type', 'Path in a record'],
        columns.map(({ name, type, path }) => [name, type, path ?? null]),
        'There are none yet.',
      )}
      ${table('New columns', ['When', 'Columns'], changes, 'None in the latest runs.', 'wrap')}
    </div>`;
}

function box({ name, rows, files, behind, late, untimed, watermark }: TableStatus): Html {
  const notes = [
    counted(files, 'file'),
    behind && `${counted(behind, 'commit')} behind`,
    late && `${grouped(late)} late`,
    untimed && `${grouped(untimed)} with no time`,
    watermark && `watermark ${shownTime(watermark)}`,
  ];
  return html`<div class="box ${name.split('.')[0]}">${name}<b>${counted(rows, 'row')}</b><small>${notes.filter(Boolean).join(', ')}</small></div>`;
}

function table(
  title: string,
  head: readonly string[],
  rows: readonly (string | number | null)[][],
  ifEmpty: string,
  kind = '',
): Html {
  const body = html`<div class="scroll" tabindex="0"><table class="${kind}" aria-label="${title}"><thead><tr>${head.map((name) => html`<th>${name}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${row.map((cell) => html`<td>${cell}</td>`)}</tr>`)}</tbody></table></div>`;
  return html`<div><h3>${title}</h3>${rows.length > 0 ? body : html`<p class="none">${ifEmpty}</p>`}</div>`;
}
