import { withCommas } from '../../text';
import { describeTypeCounts } from '../drift';
import type { PipelineStatus } from '../status';
import { REMEDY_FOR_DRIFT, typesEntry } from '../suggested-types';
import { type Html, html } from './html';
import { shownTime, table, withCode } from './parts';

export function driftListing({ drifting, suggestedTypes }: PipelineStatus): Html {
  const entry = typesEntry(suggestedTypes);
  const listing = table({
    title: 'Drifting fields',
    head: ['Field', 'Table', 'Has held', 'In silver'],
    rows: drifting.map((field) => [
      field.name,
      field.table,
      describeTypeCounts(field),
      field.isSettled ? 'settled' : 'not settled',
    ]),
    layout: 'prose',
  });
  if (entry === undefined) return listing;
  return html`${listing}
    <p class="remedy">${withCode(REMEDY_FOR_DRIFT)}</p>
    <pre>${entry}</pre>`;
}

export function problemsListing({ problemValues }: PipelineStatus): Html {
  return table({
    title: 'Problems',
    head: ['Reason', 'Latest values', 'Rows', 'At', 'Listed in'],
    rows: problemValues.map((kind) => [
      html`${kind.reason}<p class="remedy">${withCode(kind.remedy)}</p>`,
      html`${kind.values.map((value) => html`<samp>${value}</samp>`)}`,
      withCommas(kind.count),
      kind.expression,
      kind.table,
    ]),
    layout: 'prose',
  });
}

export function quarantineListing({ quarantine }: PipelineStatus): Html {
  return table({
    title: 'Quarantine',
    head: ['Reason', 'Body', 'Records', 'Latest', 'From'],
    rows: quarantine.map(({ reason, count, lastAt, source, body }) => [
      reason,
      html`<samp>${body}</samp>`,
      withCommas(count),
      html`<time>${shownTime(lastAt)}</time>`,
      source,
    ]),
    layout: 'prose',
  });
}

export function gapsListing({ gaps }: PipelineStatus): Html {
  return table({
    title: 'Gaps',
    head: ['Partition', 'First event', 'Last event'],
    rows: gaps.map(({ partition, first, last }) => [partition, first, last]),
    layout: 'grid',
  });
}

export function notesListing({ notes }: PipelineStatus): Html {
  const items = notes.map((note) => html`<li>${note}</li>`);
  return html`${items.length > 0 && html`<h3>Notes from the latest runs</h3><ul class="notes">${items}</ul>`}`;
}

export function rowsListing({ latest }: PipelineStatus): Html {
  if (!latest) return html``;
  return table({ title: `Latest rows of ${latest.table}`, head: latest.columns, rows: latest.rows, layout: 'grid' });
}

export function goldListing({ goldRows }: PipelineStatus): Html {
  const listings = goldRows.map(({ table: name, columns, rows }) =>
    table({ title: `Some rows of ${name}`, head: columns, rows, layout: 'grid' }),
  );
  return html`<div class="pair">${listings}</div>`;
}

export function columnsListing({ columns, runs }: PipelineStatus): Html {
  const all = table({
    title: 'Columns of bronze',
    head: ['Name', 'Type', 'Path in a record'],
    rows: columns.map(({ name, type, path }) => [name, type, path ?? null]),
    ifEmpty: 'There are none yet.',
    layout: 'grid',
  });
  const added = table({
    title: 'New columns',
    head: ['When', 'Columns'],
    rows: runs.flatMap(({ stage, at, newColumns }) =>
      stage === 'ingest' && newColumns ? [[html`<time>${shownTime(at)}</time>`, newColumns]] : [],
    ),
    ifEmpty: 'None in the latest runs.',
    layout: 'prose',
  });
  return html`<div class="pair">${all}${added}</div>`;
}
