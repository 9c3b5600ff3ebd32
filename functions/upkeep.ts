import { app } from '@azure/functions';
import type { App } from '../src/app/app';

/** Every hour, compacts and cleans up the tables. */
export function registerUpkeep(silt: App): void {
  app.timer('upkeep', { schedule: '0 17 * * * *', handler: (_, context) => silt.upkeep(context) });
}
