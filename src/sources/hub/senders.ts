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
      const fits = batch.tryAdd({ body });
      if (fits) continue;
      if (batch.count > 0) await producer.sendBatch(batch);
      batch = await producer.createBatch();
      const fitsAlone = batch.tryAdd({ body });
      if (!fitsAlone) {
        throw new InputError(
          `An event of ${body.length} bytes is more than the hub takes (${batch.maxSizeInBytes}). Use silt ingest.`,
        );
      }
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
