import { findNodeAtLocation, type Node, parseTree } from 'jsonc-parser';
import type { Remark } from '../../lake/report';

/** The line of a pipeline's file on which a remark's word stands, or else the nearest key that leads to it. */
export function lineOf(text: string, { place, word }: Pick<Remark, 'place' | 'word'>): number {
  let node = parseTree(text) as Node;
  for (const key of place) node = findNodeAtLocation(node, [key]) ?? node;
  // With its key.
  const { offset, length } = node.parent?.type === 'property' ? node.parent : node;
  const part = text.slice(offset, offset + length);
  const spelt = JSON.stringify(word ?? '');
  const found = [part.indexOf(spelt), part.indexOf(spelt.slice(1, -1))].find((index) => index >= 0) ?? 0;
  return text.slice(0, offset + found).split(/\r\n?|\n/).length;
}
