import { formatDuration } from '../../text';
import type { Run } from '../run';
import type { PipelineStatus, Status } from '../status';
import { barChart, type Point } from './chart';
import { diagram } from './diagram';
import { findingsList } from './findings';
import { type Html, html } from './html';
import {
  columnsListing,
  driftListing,
  gapsListing,
  notesListing,
  problemsListing,
  quarantineListing,
  rowsListing,
} from './listings';
import { shownTime } from './parts';
import { STYLE } from './style';

/**
 * The page has no script and loads nothing, and the content security policy makes the browser enforce that. No referrer
 * is sent, since the page's address can hold the function key.
 */
export const PAGE_HEADERS = {
  'content-type': 'text/html; charset=utf-8',
  'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'",
  'referrer-policy': 'no-referrer',
};

const compact = new Intl.NumberFormat('en-US', { notation: 'compact', maximumSignificantDigits: 3 });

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
  const { name, health, source, runs, tables } = status;
  const last = runs.find(({ stage }) => stage === 'ingest');
  return html`<section id="pipeline-${index}">
    <h2>${name} <span class="badge ${health}">${health}</span>${last && html`<small>last input ${formatDuration(now - last.at)} ago</small>`}</h2>
    ${findingsList(status)}
    ${
      tables.length > 0
        ? details(status, now)
        : html`<p>No data yet from ${source}. Its tables appear here with the first batch. To try one now: <code>silt send FILE --pipeline ${name}</code>,
            with <code>--to hub</code> for a deployed app.</p>`
    }
  </section>`;
}

function details(status: PipelineStatus, now: number): Html {
  const listings = [
    driftListing,
    problemsListing,
    quarantineListing,
    gapsListing,
    notesListing,
    rowsListing,
    columnsListing,
  ];
  return html`${diagram(status)}${charts(status.runs, now)}${listings.map((listing) => listing(status))}`;
}

function charts(runs: readonly Run[], now: number): Html {
  const points = (figure: 'rowsOut' | 'lagMs'): Point[] =>
    runs.flatMap(({ stage, at, [figure]: value }) =>
      stage === 'ingest' && value !== undefined ? [{ at, value }] : [],
    );
  const perSecond = (values: number[], seconds: number): number =>
    values.reduce((sum, value) => sum + value, 0) / seconds;
  return html`<div class="pair">
    ${barChart('Rows a second into bronze', points('rowsOut'), now, perSecond, compact.format)}
    ${barChart('Lag behind enqueued time', points('lagMs'), now, (values) => Math.max(...values), formatDuration)}
  </div>`;
}
