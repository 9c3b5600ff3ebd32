import { type Html, html } from './html';

export type Cell = Html | string | number | null;

interface Listing {
  title: string;
  head: readonly string[];
  rows: readonly (readonly Cell[])[];
  /** Shown instead of a table that has no rows. Without this text, such a table is left out. */
  ifEmpty?: string;
  /** `prose` wraps its text, and on a phone gives each cell a line. `grid` scrolls sideways. */
  layout: 'prose' | 'grid';
}

export function shownTime(time: string | number): string {
  return new Date(time).toISOString().slice(0, 19).replace('T', ' ');
}

/** The id of a pipeline's section. */
export function anchorOf({ name }: { name: string }): string {
  return `pipeline-${name}`;
}

export function table({ title, head, rows, ifEmpty, layout }: Listing): Html {
  if (rows.length === 0) return html`${ifEmpty && html`<div><h3>${title}</h3><p class="none">${ifEmpty}</p></div>`}`;
  const cellOf = (cell: Cell, index: number): Html =>
    layout === 'prose' ? html`<td data-label="${head[index]}"><div>${cell}</div></td>` : html`<td>${cell}</td>`;
  return html`<div><h3>${title}</h3><div class="scroll ${layout}" tabindex="0"><table aria-label="${title}">
    <thead><tr>${head.map((name) => html`<th>${name}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${row.map(cellOf)}</tr>`)}</tbody>
  </table></div></div>`;
}

/** A remedy, with its commands and pipeline keys set as code. */
export function withCode(remedy: string): Html {
  const pieces = remedy.split(/(silt [a-z]+|silver\.(?:types|expect))/);
  return html`${pieces.map((piece, index) => (index % 2 === 1 ? html`<code>${piece}</code>` : piece))}`;
}
