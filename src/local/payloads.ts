import { type Json, stringifyJson } from '../shape/json/values';
import type { Delivery } from '../sources/hub/recording';
import type { TypedData } from './core';

/** A trigger's input and metadata, shaped as the Functions host sends them to the worker. */
export interface Payload {
  data: TypedData;
  triggerMetadata?: Record<string, TypedData>;
}

const json = (value: Json): TypedData => ({ json: stringifyJson(value) });

export function eventsPayload(
  { bodies, carried = [], metadata }: Delivery,
  hub: string,
  consumerGroup: string,
): Payload {
  const sequences = metadata.sequenceNumberArray as number[];
  // The host's times have no zone, and no zeros at the end of the fraction.
  const times = metadata.enqueuedTimeUtcArray.map((time) =>
    new Date(time as string).toISOString().replace(/\.?0*Z$/, ''),
  );
  const context = {
    FullyQualifiedNamespace: 'localhost',
    EventHubName: hub,
    ConsumerGroup: consumerGroup,
    PartitionId: metadata.partitionContext.partitionId,
  };
  return {
    data: { collectionBytes: { bytes: bodies } },
    triggerMetadata: {
      PartitionContext: json(context),
      TriggerPartitionContext: json(context),
      SequenceNumberArray: { collectionSint64: { sint64: sequences } },
      OffsetArray: { collectionString: { string: sequences.map(String) } },
      EnqueuedTimeUtcArray: json(times),
      PartitionKeyArray: json(carried.flatMap((event) => event?.partitionKey ?? [])),
      PropertiesArray: json(bodies.map((_, index) => carried[index]?.properties ?? {})),
      SystemPropertiesArray: json(
        sequences.map((sequence, index) => ({
          ...carried[index]?.systemProperties,
          'x-opt-sequence-number': sequence,
          'x-opt-enqueued-time': `${times[index]}+00:00`,
          SequenceNumber: sequence,
          PartitionKey: carried[index]?.partitionKey ?? null,
          EnqueuedTimeUtc: times[index] as string,
        })),
      ),
    },
  };
}

export function blobPayload(path: string, content: Buffer): Payload {
  return { data: { bytes: content }, triggerMetadata: { BlobTrigger: { string: path } } };
}

export function timerPayload(): Payload {
  return { data: json({ Schedule: { AdjustForDST: true }, ScheduleStatus: null, IsPastDue: false }) };
}

export interface HttpCall {
  method: string;
  url: string;
  headers?: Record<string, string>;
  body?: Buffer;
}

export function httpPayload({ method, url, headers = {}, body }: HttpCall, params: Record<string, string>): Payload {
  return { data: { http: { method, url, headers, params, body: body && { bytes: body } } } };
}
