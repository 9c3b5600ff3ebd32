import { changeRules, POSITIONS } from './change-rules';
import type { Definition } from './definition';

/** The fields by which later tables look rows up, by name. */
export type Lookups = ReadonlyMap<string, 'time' | 'value'>;

export function lookupsIn({ gold = {}, bronze }: Definition, layer: 'bronze' | 'silver'): Lookups {
  const lookups = new Map<string, 'time' | 'value'>();
  const readers = Object.values(gold).filter(({ from = 'silver' }) => from === layer);
  for (const { changes } of readers) {
    if (!changes) continue;
    const { order = [], position } = changeRules(changes, bronze);
    const parts = Object.values(POSITIONS).flat();
    const names = position === undefined ? [order].flat() : parts.map((part) => `${position}_${part}`);
    for (const name of names) lookups.set(name, 'value');
  }
  for (const { window } of readers) if (window) lookups.set(window.time, 'time');
  return lookups;
}
