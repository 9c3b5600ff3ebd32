import { TableError } from '../../errors';

type Configuration = Readonly<Record<string, string>>;

/**
 * A file that no commit names may belong to a writer that is about to commit. Vacuum leaves such a file for at least
 * this long, however short the retention.
 */
export const SHORTEST_ORPHAN_MS = 3_600_000;

const DAY = 86_400_000;
const UNITS: Record<string, number> = {
  nanosecond: 1e-6,
  microsecond: 1e-3,
  millisecond: 1,
  second: 1000,
  minute: 60_000,
  hour: 3_600_000,
  day: DAY,
  week: 7 * DAY,
};
const DEFAULTS = { 'delta.logRetentionDuration': 30 * DAY, 'delta.deletedFileRetentionDuration': 7 * DAY };

/** A retention property in milliseconds. Undefined if it is not an interval such as `interval 7 days`. */
export function retentionOf(configuration: Configuration, property: keyof typeof DEFAULTS): number | undefined {
  const text = configuration[property];
  if (text === undefined) return DEFAULTS[property];
  let total = 0;
  const rest = text.toLowerCase().replace(/(\d+)\s+([a-z]+?)s?\b/g, (_, amount: string, unit: string) => {
    total += Number(amount) * (UNITS[unit] ?? Number.NaN);
    return '#';
  });
  return /^\s*(interval)?(\s*#)+\s*$/.test(rest) && !Number.isNaN(total) ? total : undefined;
}

export function requireRetention(table: string, configuration: Configuration, property: keyof typeof DEFAULTS): number {
  const retention = retentionOf(configuration, property);
  if (retention !== undefined) return retention;
  throw new TableError(
    `${table} has ${property} = "${configuration[property]}", so nothing was deleted. Use a form such as "interval 7 days".`,
  );
}
