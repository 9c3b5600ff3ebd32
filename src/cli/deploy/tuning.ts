import { HUB_OVERRIDE } from '../../app/settings';
import { UsageError } from '../../errors';
import type { Settings } from '../../storage/account';

const INSTANCE_SIZES = ['512', '2048', '4096'];
const DEFAULT_INSTANCE_MB = 2048;
const DEFAULT_EVENT_KB = 10;
const MAX_BATCH_EVENTS = 10_000;
/** With a minimum batch size of one, the host does not wait for more events. */
const MIN_BATCH_EVENTS = 2;
/** The largest batch for an instance of the default size. The host and the worker each keep copies of a batch. */
const BATCH_KB = 100_000;
const MAX_WAIT_SECONDS = 600;

/** Turns SILT_MAX_WAIT, SILT_EVENT_KB and SILT_INSTANCE_MB into app settings that override host.json's batching. */
export function tuningSettings(values: Settings): Record<string, string> {
  const { SILT_MAX_WAIT: wait, SILT_EVENT_KB: size, SILT_INSTANCE_MB: memory } = values;
  const settings: Record<string, string> = {};
  if (wait) settings[`${HUB_OVERRIDE}maxWaitTime`] = new Date(1000 * secondsOf(wait)).toISOString().slice(11, 19);
  if (!size && !memory) return settings;

  if (memory && !INSTANCE_SIZES.includes(memory)) throw new UsageError('SILT_INSTANCE_MB must be 512, 2048 or 4096.');
  const eventKb = Number(size || DEFAULT_EVENT_KB);
  if (!(eventKb > 0 && eventKb <= 20_480))
    throw new UsageError("SILT_EVENT_KB must be a number above 0 and up to 20480: the events' size in kilobytes.");
  const scale = Number(memory || DEFAULT_INSTANCE_MB) / DEFAULT_INSTANCE_MB;
  const batchSize = Math.max(MIN_BATCH_EVENTS, Math.min(MAX_BATCH_EVENTS, Math.floor((scale * BATCH_KB) / eventKb)));
  settings[`${HUB_OVERRIDE}maxEventBatchSize`] = String(batchSize);
  // The host does not start with a minimum above the maximum.
  settings[`${HUB_OVERRIDE}minEventBatchSize`] = String(Math.max(MIN_BATCH_EVENTS, Math.floor(0.9 * batchSize)));
  settings[`${HUB_OVERRIDE}prefetchCount`] = String(batchSize);
  if (scale !== 1) settings.SILT_ENGINE_MEMORY = `${1000 * scale}MB`;
  return settings;
}

/** Event Grid triggers a promotion for one in this many commits of bronze. */
export function promoteEvery({ SILT_PROMOTE_EVERY: every }: Settings): string {
  if (!every || every === '5' || every === '1') return every || '5';
  throw new UsageError('SILT_PROMOTE_EVERY must be 5 or 1.');
}

function secondsOf(wait: string): number {
  const [, amount, unit] = /^(\d+) ?(s|m)?$/.exec(wait) ?? [];
  const [, minutes, rest] = /^00:([0-5]\d):([0-5]\d)$/.exec(wait) ?? [];
  const seconds = amount ? Number(amount) * (unit === 'm' ? 60 : 1) : 60 * Number(minutes) + Number(rest);
  if (seconds >= 1 && seconds <= MAX_WAIT_SECONDS) return seconds;
  throw new UsageError('SILT_MAX_WAIT must be from 1s to 10m, such as 5s, 2m or 00:00:05.');
}
