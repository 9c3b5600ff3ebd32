import { formatDuration } from '../../text';
import type { Health } from '../health';
import type { Run } from '../run';
import { OTHER_TABLES, type PipelineStatus, type Status } from '../status';
import { barChart, type Point } from './chart';
import { diagram } from './diagram';
import { findingsList } from './findings';
import { type Html, html } from './html';
import {
  columnsListing,
  driftListing,
  gapsListing,
  goldListing,
  notesListing,
  problemsListing,
  quarantineListing,
  rowsListing,
} from './listings';
import { anchorOf, shownTime } from './parts';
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

const WORST_FIRST: readonly Health[] = ['failing', 'attention', 'healthy', 'waiting'];

export function renderPage({ at, pipelines: all, notices }: Status): string {
  const pipelines = all.toSorted((a, b) => WORST_FIRST.indexOf(a.health) - WORST_FIRST.indexOf(b.health));
  const links = pipelines.map(
    ({ name, health }) => html`<a class="badge ${health}" href="#${anchorOf({ name })}">${name}: ${health}</a>`,
  );
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="30"><link rel="icon" href="data:,"><title>Silt status</title><style>${STYLE}</style></head>
<body><header><h1>Silt</h1><small>${shownTime(at)} UTC, refreshed every 30 seconds</small></header>
${links.length > 1 && html`<nav>${links}</nav>`}
${notices.map((notice) => html`<p class="attention">${notice}</p>`)}
<main>${pipelines.map((pipeline) => section(pipeline, pipelines, Date.parse(at)))}</main></body></html>`.markup;
}

function section(status: PipelineStatus, pipelines: readonly PipelineStatus[], now: number): Html {
  const { name, health, runs, tables } = status;
  const last = runs.find(({ stage }) => stage === 'ingest');
  return html`<section id="${anchorOf(status)}">
    <h2>${name} <span class="badge ${health}">${health}</span>${last && html`<small>last input ${formatDuration(now - last.at)} ago</small>`}</h2>
    ${findingsList(status)}
    ${tables.length > 0 ? details(status, pipelines, now) : noDataYet(status)}
  </section>`;
}

function noDataYet({ name, source }: PipelineStatus): Html {
  if (source === OTHER_TABLES)
    return html`<p>No tables yet. They appear here once the tables that they read exist.</p>`;
  return html`<p>No data yet from ${source}. Its tables appear here with the first batch. To try one now: <code>silt send FILE --pipeline ${name}</code>,
    with <code>--to hub</code> for a deployed app.</p>`;
}

function details(status: PipelineStatus, pipelines: readonly PipelineStatus[], now: number): Html {
  const listings = [problemsListing, quarantineListing, gapsListing, driftListing, notesListing, goldListing];
  const aboutInput =
    status.source !== OTHER_TABLES && html`${charts(status.runs, now)}${rowsListing(status)}${columnsListing(status)}`;
  return html`${diagram(status, pipelines, now)}${listings.map((listing) => listing(status))}${aboutInput}`;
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
