import { findNodeAtLocation, type Node, parseTree } from 'jsonc-parser';
import type { PipelineFinding } from '../../lake/report';

/** The line of a pipeline's file that has the name a finding is about, or else the nearest key that leads there. */
export function lineOf(text: string, { configPath, name: word }: Pick<PipelineFinding, 'configPath' | 'name'>): number {
  let node = parseTree(text) as Node;
  for (const key of configPath) node = findNodeAtLocation(node, [key]) ?? node;
  // The search covers the property's key too, since the name may be the key.
  const { offset, length } = node.parent?.type === 'property' ? node.parent : node;
  const part = text.slice(offset, offset + length);
  const quoted = JSON.stringify(word ?? '');
  const found = [part.indexOf(quoted), part.indexOf(quoted.slice(1, -1))].find((index) => index >= 0) ?? 0;
  return text.slice(0, offset + found).split(/\r\n?|\n/).length;
}
