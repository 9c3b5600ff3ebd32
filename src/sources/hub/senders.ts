import { EnvironmentError, errorCode, UsageError } from '../../errors';
import type { Settings } from '../../storage/account';
import { InputError } from '../files/text-stream';
import { type HubAddress, hubFailure, openProducer } from './clients';

export interface Sender {
  send(bodies: readonly Buffer[]): Promise<void>;
  close(): Promise<void>;
}

export async function hubSender(address: HubAddress, settings: Settings): Promise<Sender> {
  const producer = await openProducer(address, settings);
  const send = async (bodies: readonly Buffer[]): Promise<void> => {
    let batch = await producer.createBatch();
    for (const body of bodies) {
      if (batch.tryAdd({ body })) continue;
      if (batch.count > 0) await producer.sendBatch(batch);
      batch = await producer.createBatch();
      if (!batch.tryAdd({ body }))
        throw new InputError(
          `An event of ${body.length} bytes is more than the hub takes (${batch.maxSizeInBytes}). Use silt ingest.`,
        );
    }
    await producer.sendBatch(batch);
  };
  return {
    send: (bodies) => send(bodies).catch((error: unknown) => Promise.reject(hubFailure(address, error))),
    close: () => producer.close(),
  };
}

/** To `silt dev`, as a JSON list of bodies in base64. */
export function devSender(port: number, pipeline: string): Sender {
  const url = `http://127.0.0.1:${port}/events/${pipeline}`;
  return {
    async send(bodies) {
      const body = JSON.stringify(bodies.map((bytes) => bytes.toString('base64')));
      const response = await fetch(url, {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body,
      }).catch((error: Error) => {
        throw new EnvironmentError(
          `Nothing answers on port ${port} (${errorCode(error.cause)}). Start silt dev, or add --to hub for a real hub.`,
        );
      });
      const answer = await response.text();
      if (!response.ok) throw new (response.status === 404 ? UsageError : EnvironmentError)(answer.slice(0, 2000));
    },
    close: async () => undefined,
  };
}
