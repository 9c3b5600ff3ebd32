import { EnvironmentError, errorCode, UsageError } from '../../errors';
import { stringifyJson } from '../../shape/json/values';
import type { Settings } from '../../storage/account';
import { InputError } from '../files/text-stream';
import { messageOfEvent } from './amqp-properties';
import { type HubAddress, hubFailure, openProducer } from './clients';
import type { SentEvent } from './event-batch';

export interface Sender {
  send(events: readonly SentEvent[]): Promise<void>;
  close(): Promise<void>;
}

export async function hubSender(address: HubAddress, settings: Settings): Promise<Sender> {
  const producer = await openProducer(address, settings);
  const sendWithKey = async (events: readonly SentEvent[], partitionKey: string | undefined): Promise<void> => {
    let batch = await producer.createBatch({ partitionKey });
    for (const event of events) {
      const message = event.carried ? messageOfEvent(event) : { body: event.body };
      const fits = batch.tryAdd(message);
      if (fits) continue;
      if (batch.count > 0) await producer.sendBatch(batch);
      batch = await producer.createBatch({ partitionKey });
      const fitsAlone = batch.tryAdd(message);
      if (!fitsAlone) {
        throw new InputError(
          `An event of ${event.body.length} bytes is more than the hub takes (${batch.maxSizeInBytes}). Use silt ingest.`,
        );
      }
    }
    await producer.sendBatch(batch);
  };
  // A batch can have only one partition key. Events with the same key keep their order, which is all that a hub
  // promises.
  const send = async (events: readonly SentEvent[]): Promise<void> => {
    const byKey = new Map<string | undefined, SentEvent[]>();
    for (const event of events) {
      const group = byKey.get(event.carried?.partitionKey) ?? [];
      group.push(event);
      byKey.set(event.carried?.partitionKey, group);
    }
    for (const [key, group] of byKey) await sendWithKey(group, key);
  };
  return {
    send: (events) => send(events).catch((error: unknown) => Promise.reject(hubFailure(address, error))),
    close: () => producer.close(),
  };
}

/**
 * Posts events to `silt dev` as a JSON list. Each item has `bodyBase64`, and its properties under the keys of a
 * recorded event.
 */
export function devSender(port: number, pipeline: string): Sender {
  const url = `http://127.0.0.1:${port}/events/${pipeline}`;
  return {
    async send(events) {
      const items = events.map((event) =>
        stringifyJson({ ...event.carried, bodyBase64: event.body.toString('base64') }),
      );
      const body = `[${items.join()}]`;
      const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body };
      const response = await fetch(url, request).catch((error: Error) => {
        throw new EnvironmentError(
          `Nothing answers on port ${port} (${errorCode(error.cause)}). Start silt dev, or add --to hub for a real hub.`,
        );
      });
      const answer = await response.text();
      if (response.ok) return;
      const message = answer.slice(0, 2000);
      throw response.status === 404 ? new UsageError(message) : new EnvironmentError(message);
    },
    close: async () => undefined,
  };
}
