import { app } from '@azure/functions';
import type { App } from '../src/app/app';

/** Every five minutes, lists the landing folders to find files whose arrival event was missed. */
export function registerLandingSweep(silt: App): void {
  app.timer('landing_sweep', {
    schedule: '15 */5 * * * *',
    handler: (_, context) =>
      silt.onTimer(async () => (await import('../src/app/files')).sweepLandingFolders(silt, context)),
  });
}
