import { ingestEvents } from '../bronze/events/ingest-events';
import type { Finding } from '../findings/finding';
import type { Report } from '../lake/report';
import type { Destination } from '../pipeline/destination';
import type { EventBatch } from '../sources/hub/event-batch';
import type { RawMetadata } from '../sources/hub/raw-metadata';
import { readEventBatch, type TriggerMetadata } from '../sources/hub/trigger-metadata';
import { readTriggerProperties } from '../sources/hub/trigger-properties';

/** One batch of events, from the Event Hubs trigger or from a command that stands in for it. */
export interface EventInvocation extends Pick<EventBatch, 'hub' | 'carried' | 'isToTheSecond'> {
  bodies: unknown;
  metadata?: TriggerMetadata;
  /** The trigger's events have their properties here and in `metadata`. Other sources set `carried` instead. */
  raw?: RawMetadata;
  /** How often the host has tried this batch before. */
  retries?: number;
}

/** Twice what host.json plans for: 10,000 events of 10 KB. */
const OVERSIZE_BYTES = 200_000_000;

/**
 * Warns of a batch that is too large. The Functions host and its worker keep copies of each batch, so only a smaller
 * batch size can limit that memory.
 */
export function oversizeNotice({ bytes, messages, duplicates }: Report): Finding | undefined {
  if (bytes <= OVERSIZE_BYTES) return undefined;
  return { code: 'batch_oversize', args: { bytes, events: messages + duplicates } };
}

/** What the Event Hubs function does with a batch. `silt replay` runs it too. */
export async function storeEvents(destination: Destination, invocation: EventInvocation): Promise<Report> {
  const { bodies, metadata, raw, hub, isToTheSecond, retries } = invocation;
  const batch = readEventBatch(bodies, metadata, raw);
  const notices: Finding[] = [];
  const carried =
    invocation.carried ?? readTriggerProperties(batch.bodies.length, metadata, raw, (notice) => notices.push(notice));
  // `Object.assign` rather than a spread: a spread gives each batch its own hidden class, and V8 then recompiles the
  // loops over its events.
  const report = await ingestEvents(destination, Object.assign(batch, { hub, carried, isToTheSecond }), retries);
  for (const notice of notices) report.notify(notice);
  return report;
}
