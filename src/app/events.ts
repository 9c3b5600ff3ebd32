import { ingestEvents } from '../bronze/ingest-events';
import type { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import { readEventBatch, type TriggerMetadata } from '../sources/hub/trigger-metadata';

export interface Invocation {
  bodies: unknown;
  metadata?: TriggerMetadata;
  hub?: string;
  /** How often the host has tried this batch before. */
  retries?: number;
}

/** What the Event Hubs function does with a batch. `silt replay` runs it too. */
export function storeEvents(destination: Destination, { bodies, metadata, hub, retries }: Invocation): Promise<Report> {
  return ingestEvents(destination, { ...readEventBatch(bodies, metadata), hub }, retries);
}
