import { changeRules, LOG_POSITION_FIELDS } from './change-rules';
import type { Definition } from './definition';

/**
 * The fields by which gold tables search their input: a window's `time`, or the order of change data (`value`). The
 * input keeps statistics for these fields, so that gold can skip files.
 */
export type Lookups = ReadonlyMap<string, 'time' | 'value'>;

export function lookupsIn({ gold = {}, bronze }: Definition, layer: 'bronze' | 'silver'): Lookups {
  const lookups = new Map<string, 'time' | 'value'>();
  const readers = Object.values(gold).filter(({ from = 'silver' }) => from.split('.')[0] === layer);
  for (const { changes } of readers) {
    if (!changes) continue;
    const { order = [], position } = changeRules(changes, bronze);
    const parts = Object.values(LOG_POSITION_FIELDS).flat();
    const names = position === undefined ? [order].flat() : parts.map((part) => `${position}_${part}`);
    for (const name of names) lookups.set(name, 'value');
  }
  for (const { window } of readers) if (window) lookups.set(window.time, 'time');
  return lookups;
}
