import { app } from '@azure/functions';
import type { App } from '../src/app/app';

export function registerPromote(silt: App): void {
  app.storageBlob('promote', {
    path: 'bronze/{table}/_delta_log/{version}.json',
    connection: 'SILT_STORAGE',
    source: silt.settings.blobSource,
    // The path's parameters are absent with Event Grid, or turned into numbers, so the whole path is used.
    handler: (_, context) => silt.onBronzeBlob(String(context.triggerMetadata?.blobTrigger), context),
  });
}
