import { app } from '@azure/functions';
import type { App } from '../src/app/app';

/** Every five minutes, promotes whatever the blob trigger has missed. */
export function registerCatchUp(silt: App): void {
  app.timer('catch_up', { schedule: '0 */5 * * * *', handler: (_, context) => silt.catchUp(context) });
}
