import type { TableView } from '../delta/snapshot';
import { parseStored } from '../errors';
import type { Finding } from '../findings/finding';

/** The property in which a SQL table stores its `RefreshMode`, as JSON. */
export const REFRESH_PROPERTY = 'silt.refresh';

/** The property in which a SQL table stores its `every`, in milliseconds, so that status knows when it is due. */
export const EVERY_PROPERTY = 'silt.everyMs';

export function storedEveryMs({ configuration }: Pick<TableView, 'configuration'>): number {
  return Number(configuration[EVERY_PROPERTY] ?? 0);
}

export interface RefreshMode {
  mode: 'incremental' | 'full';
  /** Why it is `full`. An incremental table has one if a change of some of its inputs runs the whole query. */
  reason?: Finding;
}

/** Every other kind of table is incremental. */
export function storedRefreshMode({ configuration }: Pick<TableView, 'configuration'>): RefreshMode {
  const text = configuration[REFRESH_PROPERTY];
  return text ? parseStored<RefreshMode>(text, `property ${REFRESH_PROPERTY}`) : { mode: 'incremental' };
}
