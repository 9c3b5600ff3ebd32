import { app, type EventHubFunctionOptions } from '@azure/functions';
import type { App } from '../src/app/app';
import { prepareKernel } from '../src/kernel/kernel';
import type { Pipeline } from '../src/pipeline/pipeline';
import { resolveSettings } from '../src/storage/account';
import { rawMetadataOf } from './raw-metadata';

/** Stores each batch from a pipeline's event hub in bronze. */
export function registerEvents(silt: App, pipeline: Pipeline): void {
  const { eventHub, connection, consumerGroup = '$Default' } = pipeline.definition.source ?? {};
  if (!eventHub || !connection) return;
  prepareKernel();
  const hub = resolveSettings(eventHub, silt.environment);
  const options: EventHubFunctionOptions & { dataType: 'binary' } = {
    eventHubName: eventHub,
    connection,
    consumerGroup,
    cardinality: 'many',
    // Otherwise the host parses the bodies: it rounds long integers, and one bad body fails the batch.
    dataType: 'binary',
    // Retry for ever. Once retries run out, the host moves its checkpoint past the batch, and the events are lost.
    retry: {
      strategy: 'exponentialBackoff',
      maxRetryCount: -1,
      minimumInterval: { seconds: 1 },
      maximumInterval: { seconds: 30 },
    },
    handler: (bodies, context) =>
      silt.onEvents(
        pipeline,
        {
          bodies,
          hub,
          metadata: context.triggerMetadata,
          raw: rawMetadataOf(context),
          retries: context.retryContext?.retryCount,
        },
        context,
      ),
  };
  app.eventHub(`events_${pipeline.name}`, options);
}
