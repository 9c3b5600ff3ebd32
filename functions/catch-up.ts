import { app } from '@azure/functions';
import type { App } from '../src/app/app';

export function registerCatchUp(silt: App): void {
  app.timer('catch_up', { schedule: '0 */5 * * * *', handler: (_, context) => silt.catchUp(context) });
}
