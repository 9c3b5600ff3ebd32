import { app } from '@azure/functions';
import type { App } from '../src/app/app';
import type { Pipeline } from '../src/pipeline/pipeline';

/** Fetches a pipeline's web API on its schedule. */
export function registerPull(silt: App, pipeline: Pipeline): void {
  const { url, schedule } = pipeline.definition.source ?? {};
  if (!url || !schedule) return;
  app.timer(`pull_${pipeline.name}`, {
    schedule,
    retry: { strategy: 'fixedDelay', maxRetryCount: 2, delayInterval: { minutes: 1 } },
    handler: async (_, context) => (await import('../src/app/files')).pullWebApi(silt, pipeline, context),
  });
}
