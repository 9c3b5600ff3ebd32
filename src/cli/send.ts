import { setTimeout } from 'node:timers/promises';
import { UsageError } from '../errors';
import { spool } from '../sources/files/files';
import { InputError, readLocalFile } from '../sources/files/text-stream';
import { type HubAddress, hubAddress } from '../sources/hub/clients';
import type { SentEvent } from '../sources/hub/event-batch';
import { eventsOfFile } from '../sources/hub/sample-events';
import { devSender, hubSender } from '../sources/hub/senders';
import { counted } from '../text';
import { pipelineOf } from './options';
import { tell, withProgress } from './terminal';

interface SendOptions extends Partial<HubAddress> {
  to: 'dev' | 'hub';
  port: number;
  pipeline?: string;
  repeat: number;
  interval: number;
}

const EVENTS_AT_ONCE = 10_000;
const BYTES_AT_ONCE = 8 << 20;

export async function send(argument: string, options: SendOptions): Promise<void> {
  const { to, port, repeat, interval, hub, connection } = options;
  if (to === 'dev' && (hub ?? connection) !== undefined)
    throw new UsageError('--hub and --connection are for a real hub. Add --to hub.');
  // `silt dev` knows its pipelines by name, wherever their files are.
  const isName = to === 'dev' && /^[\w-]*$/.test(options.pipeline ?? '');
  const sender =
    to === 'dev'
      ? devSender(port, isName ? (options.pipeline ?? '') : pipelineOf(options).name)
      : await hubSender(hubAddress(pipelineOf(options), options, process.env), process.env);
  let sent = 0;
  try {
    const file = argument === '-' ? await spool(readLocalFile(argument)) : argument;
    await withProgress(async (show) => {
      for (let round = 0; round < repeat; round++) {
        if (round > 0) await setTimeout(interval);
        for await (const events of inBatches(eventsOfFile(file))) {
          await sender.send(events);
          sent += events.length;
          show(`${counted(sent, 'event')} sent`);
        }
        if (sent === 0) throw new InputError(`${argument} has no records.`);
      }
    });
  } finally {
    await sender.close();
    if (sent > 0) tell(`${counted(sent, 'event')} sent.`);
  }
}

async function* inBatches(events: AsyncIterable<SentEvent>): AsyncIterable<SentEvent[]> {
  let batch: SentEvent[] = [];
  let bytes = 0;
  for await (const event of events) {
    bytes += event.body.length;
    batch.push(event);
    if (batch.length < EVENTS_AT_ONCE && bytes < BYTES_AT_ONCE) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}
