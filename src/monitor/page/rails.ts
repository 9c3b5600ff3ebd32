import { type Html, html } from './html';
import type { GraphNode, Row } from './lanes';

export interface LayeredNode extends GraphNode {
  /** The class that gives its dot and its lines their colour. */
  layer: string;
}

const [LANE_WIDTH, MOST_WIDTH, DOT_Y] = [18, 90, 22];

/** The lines and the dot beside each row. The lines reach the bottom of a row of any height. */
export function railsOf(rows: readonly Row<LayeredNode>[]): Html[] {
  const lanes = Math.max(...rows.map(({ below }) => below.length));
  const spacing = Math.min(LANE_WIDTH, MOST_WIDTH / lanes);
  const x = (lane: number): number => Math.round(7 + lane * spacing);
  return rows.map(({ node, lane, above, below }) => {
    const onward = below.map(
      (other, at) =>
        other &&
        html`<line class="${other.layer}" x1="${x(at)}" x2="${x(at)}" y1="${other === node ? DOT_Y : 0}" y2="100%"/>`,
    );
    const edges = above.map(
      (other, at) =>
        other &&
        node.inputs.includes(other.name) &&
        html`<path class="${other.layer}" d="M${x(at)} 0Q${x(at)} ${DOT_Y} ${x(lane)} ${DOT_Y}"/>`,
    );
    return html`<div class="rails" style="width: ${x(lanes - 1) + 7}px"><svg aria-hidden="true">
      ${onward}${edges}<circle class="${node.layer}" cx="${x(lane)}" cy="${DOT_Y}" r="5"/></svg></div>`;
  });
}
