import { ingestEvents } from '../bronze/ingest-events';
import type { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import type { EventBatch } from '../sources/hub/event-batch';
import { readEventBatch, type TriggerMetadata } from '../sources/hub/trigger-metadata';
import { type RawMetadata, readTriggerProperties } from '../sources/hub/trigger-properties';

export interface Invocation extends Pick<EventBatch, 'hub' | 'carried' | 'isToTheSecond'> {
  bodies: unknown;
  metadata?: TriggerMetadata;
  /** With `metadata`, where the trigger's events have what they carried. Other sources give `carried`. */
  raw?: RawMetadata;
  /** How often the host has tried this batch before. */
  retries?: number;
}

/** What the Event Hubs function does with a batch. `silt replay` runs it too. */
export async function storeEvents(destination: Destination, invocation: Invocation): Promise<Report> {
  const { bodies, metadata, raw, hub, isToTheSecond, retries } = invocation;
  const batch = readEventBatch(bodies, metadata);
  const notices: string[] = [];
  const carried =
    invocation.carried ?? readTriggerProperties(batch.bodies.length, metadata, raw, (notice) => notices.push(notice));
  const report = await ingestEvents(destination, { ...batch, hub, carried, isToTheSecond }, retries);
  for (const notice of notices) report.notices.add(notice);
  return report;
}
