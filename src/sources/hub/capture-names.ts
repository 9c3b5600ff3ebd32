import { UsageError } from '../../errors';

/** What a Capture file's path says. Its content names neither the hub nor the partition. */
export interface CapturePathParts {
  namespace?: string;
  hub?: string;
  partition: string;
  /** When the file's capture window began, in milliseconds. */
  startedAt?: number;
}

const DEFAULT_FORMAT = '{Namespace}/{EventHub}/{PartitionId}/{Year}/{Month}/{Day}/{Hour}/{Minute}/{Second}';
const PARTS = new Map([
  ['Namespace', '[^/]+?'],
  ['EventHub', '[^/]+?'],
  ['PartitionId', '\\d+'],
  ['Year', '\\d{4}'],
  ...['Month', 'Day', 'Hour', 'Minute', 'Second'].map((name): [string, string] => [name, '\\d{1,2}']),
]);

/**
 * Returns a function that matches the end of a path against Capture's file name format. That function returns undefined
 * for a path that does not match.
 */
export function capturePathParser(format: string | undefined): (path: string) => CapturePathParts | undefined {
  // By default, also accept paths that start at the partition, since one partition's folder may have been copied alone.
  const formats = format === undefined ? [DEFAULT_FORMAT, DEFAULT_FORMAT.replace(/^.*?(?=\{Part)/, '')] : [format];
  const patterns = formats.map(patternOf);
  return (path) => {
    const slashed = path.replaceAll('\\', '/');
    const parts = patterns.map((pattern) => pattern.exec(slashed)?.groups).find(Boolean);
    if (!parts) return undefined;
    const { Namespace, EventHub, PartitionId, Year, Month, Day, Hour, Minute, Second } = parts;
    const time = Date.UTC(Number(Year), Number(Month) - 1, Number(Day), Number(Hour), Number(Minute), Number(Second));
    const startedAt = Number.isNaN(time) ? undefined : time;
    return { namespace: Namespace, hub: EventHub, partition: PartitionId as string, startedAt };
  };
}

function patternOf(format: string): RegExp {
  const seen = new Set<string>();
  const source = format.replace(/\.avro$/i, '').replace(/\{(\w+)\}|[^\w/]/g, (token, name?: string) => {
    if (name === undefined) return `\\${token}`;
    if (!PARTS.has(name)) {
      throw new UsageError(`--capture-format has no part ${token}. Its parts are those of ${DEFAULT_FORMAT}.`);
    }
    if (seen.has(name)) return `\\k<${name}>`;
    seen.add(name);
    return `(?<${name}>${PARTS.get(name)})`;
  });
  if (!seen.has('PartitionId')) throw new UsageError('--capture-format must have {PartitionId}.');
  return new RegExp(`(?:^|/)${source}(?:\\.avro)?$`, 'i');
}
