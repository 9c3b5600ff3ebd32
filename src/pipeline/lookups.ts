import type { Definition } from './definition';

/** The fields by which later tables look rows up, by name. */
export type Lookups = ReadonlyMap<string, 'time' | 'value'>;

export function lookupsIn({ gold = {} }: Definition, layer: 'bronze' | 'silver'): Lookups {
  const lookups = new Map<string, 'time' | 'value'>();
  const readers = Object.values(gold).filter(({ from = 'silver' }) => from === layer);
  for (const { changes } of readers) {
    const [lead] = [changes?.order ?? []].flat();
    if (lead !== undefined) lookups.set(lead, 'value');
  }
  for (const { window } of readers) if (window) lookups.set(window.time, 'time');
  return lookups;
}
