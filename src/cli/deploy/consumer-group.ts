import { createHash } from 'node:crypto';
import type { Pipeline } from '../../pipeline/pipeline';

export const DEFAULT_GROUP = '$Default';
/** What Azure accepts: up to 50 characters, with a letter or digit at each end. */
export const GROUP_NAME = /^[a-z\d]([\w.-]{0,48}[a-z\d])?$/i;

/** The consumer group for a new pipeline. Pipelines of different names get different ones. */
export function ownGroup(pipeline: string): string {
  const group = `silt-${pipeline.toLowerCase().replaceAll('_', '-')}`;
  if (GROUP_NAME.test(group)) return group;
  return `${group.slice(0, 42)}${createHash('sha256').update(group).digest('hex').slice(0, 8)}`;
}

export function isDefaultGroup(group: string): boolean {
  return group.toLowerCase() === DEFAULT_GROUP.toLowerCase();
}

export function readsDefaultGroup({ definition: { source = {} } }: Pipeline): boolean {
  return source.eventHub !== undefined && isDefaultGroup(source.consumerGroup ?? DEFAULT_GROUP);
}

export function defaultGroupWarning(pipeline: string): string {
  return (
    `"${pipeline}" reads its hub as ${DEFAULT_GROUP}, and disconnects any other reader of that consumer group. ` +
    `If the hub has one, put "consumerGroup": "${ownGroup(pipeline)}" in the pipeline's "source".`
  );
}
