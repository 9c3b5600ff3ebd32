import { scaleLinear, scaleUtc } from 'd3-scale';
import { type Html, html } from './html';

export interface Point {
  at: number;
  value: number;
}

const [WIDTH, HEIGHT, LEFT, BOTTOM, BARS] = [440, 150, 52, 22, 60];
const STEPS_MS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200].map((seconds) => 1000 * seconds);

/** Bars over time, up to `now`, as SVG. `combine` gives a bar's height from its values and its length in seconds. */
export function barChart(
  title: string,
  points: readonly Point[],
  now: number,
  combine: (values: number[], seconds: number) => number,
  label: (value: number) => string,
): Html {
  if (points.length === 0)
    return html`<figure><figcaption>${title}</figcaption><p class="none">Nothing to show yet.</p></figure>`;
  const age = now - Math.min(...points.map(({ at }) => at));
  const step = STEPS_MS.find((size) => size * (BARS - 1) > age) ?? Math.ceil(age / (BARS - 1));
  const start = (Math.floor(now / step) + 1 - BARS) * step;
  const bars = Array.from({ length: BARS }, (_, index) => start + index * step).flatMap((from) => {
    const values = points.filter(({ at }) => at >= from && at < from + step).map(({ value }) => value);
    return values.length > 0 ? [{ from, value: combine(values, step / 1000) }] : [];
  });
  const x = scaleUtc([start, start + BARS * step], [LEFT, WIDTH - 20]);
  const y = scaleLinear([0, Math.max(...bars.map(({ value }) => value)) || 1], [HEIGHT - BOTTOM, 8]).nice(3);
  const time = (at: Date | number): string =>
    new Date(at)
      .toISOString()
      .slice(...(age > 86_400_000 ? [5, 16] : [11, step < 5000 ? 19 : 16]))
      .replace('T', ' ');
  return html`<figure><figcaption>${title}</figcaption>
    <svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="${title}">
      ${y.ticks(3).map((tick) => html`<line x1="${LEFT}" x2="${WIDTH - 20}" y1="${y(tick)}" y2="${y(tick)}"/><text x="${LEFT - 6}" y="${y(tick) + 4}" text-anchor="end">${label(tick)}</text>`)}
      ${x.ticks(4).map((tick) => html`<text x="${x(tick)}" y="${HEIGHT - 4}" text-anchor="middle">${time(tick)}</text>`)}
      ${bars.map(({ from, value }) => {
        const height = Math.max(1, y(0) - y(value));
        return html`<rect x="${x(from)}" y="${y(0) - height}" width="${x(from + step) - x(from) - 1}" height="${height}"><title>${time(from)}: ${label(value)}</title></rect>`;
      })}
    </svg></figure>`;
}
