import { HUB_OVERRIDE } from '../../app/settings';
import { UsageError } from '../../errors';
import type { Settings } from '../../storage/account';

const INSTANCE_SIZES = ['512', '2048', '4096'];
const USUAL_INSTANCE_MB = 2048;
const USUAL_EVENT_KB = 10;
const MOST_EVENTS = 10_000;
/** With a minimum of one, the host does not wait. */
const FEWEST_EVENTS = 2;
/** What a batch may hold in the usual instance. The host and the worker each keep copies of it. */
const BATCH_KB = 100_000;
const LONGEST_WAIT_SECONDS = 600;

/** The app settings for the azd values that are set. Where none is, host.json decides. */
export function tuningSettings(values: Settings): Record<string, string> {
  const { SILT_MAX_WAIT: wait, SILT_EVENT_KB: size, SILT_INSTANCE_MB: memory } = values;
  const settings: Record<string, string> = {};
  if (wait) settings[`${HUB_OVERRIDE}maxWaitTime`] = new Date(1000 * secondsOf(wait)).toISOString().slice(11, 19);
  if (!size && !memory) return settings;

  if (memory && !INSTANCE_SIZES.includes(memory)) throw new UsageError('SILT_INSTANCE_MB must be 512, 2048 or 4096.');
  const eventKb = Number(size || USUAL_EVENT_KB);
  if (!(eventKb > 0 && eventKb <= 20_480))
    throw new UsageError("SILT_EVENT_KB must be a number above 0 and up to 20480: the events' size in kilobytes.");
  const scale = Number(memory || USUAL_INSTANCE_MB) / USUAL_INSTANCE_MB;
  const most = Math.max(FEWEST_EVENTS, Math.min(MOST_EVENTS, Math.floor((scale * BATCH_KB) / eventKb)));
  settings[`${HUB_OVERRIDE}maxEventBatchSize`] = String(most);
  // The host does not start with a minimum above the maximum.
  settings[`${HUB_OVERRIDE}minEventBatchSize`] = String(Math.max(FEWEST_EVENTS, Math.floor(0.9 * most)));
  settings[`${HUB_OVERRIDE}prefetchCount`] = String(most);
  if (scale !== 1) settings.SILT_ENGINE_MEMORY = `${1000 * scale}MB`;
  return settings;
}

/** For how many commits of bronze Event Grid wakes promotion once. */
export function promoteEvery({ SILT_PROMOTE_EVERY: every }: Settings): string {
  if (!every || every === '5' || every === '1') return every || '5';
  throw new UsageError('SILT_PROMOTE_EVERY must be 5 or 1.');
}

function secondsOf(wait: string): number {
  const [, amount, unit] = /^(\d+) ?(s|m)?$/.exec(wait) ?? [];
  const [, minutes, rest] = /^00:([0-5]\d):([0-5]\d)$/.exec(wait) ?? [];
  const seconds = amount ? Number(amount) * (unit === 'm' ? 60 : 1) : 60 * Number(minutes) + Number(rest);
  if (seconds >= 1 && seconds <= LONGEST_WAIT_SECONDS) return seconds;
  throw new UsageError('SILT_MAX_WAIT must be from 1s to 10m, such as 5s, 2m or 00:00:05.');
}
