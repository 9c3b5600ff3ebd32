import { createHash } from 'node:crypto';
import type { Snapshot, TableView } from '../delta/snapshot';
import type { FileInput } from '../sources/files/files';
import { type FileSurvey, shortDigest, textOf } from '../sources/files/survey';

// For files and web APIs that 0.1.0 stored in bronze. Their positions have no head: 0.1.0 recorded neither which
// content of a file was the latest, nor a fingerprint of its records. Both are worked out here, until the file's next
// commit writes a head. See bronze/files/file-position.ts for these terms.

/** What is needed here of bronze's `FilePosition`. */
interface HeadlessPosition {
  readonly id: string;
  lastLength(table: TableView): number | undefined;
  mark(table: TableView, content: string | undefined): { offset: number; index: number; rejected: number } | undefined;
}

/** Whether another content of the file gave rows more recently than this one. */
export function isOutdatedContent({ id }: HeadlessPosition, snapshot: Snapshot, content: string): boolean {
  const storedAt = snapshot.txns.get(`${id}:${content}`)?.lastUpdated;
  return storedAt !== undefined && storedAt < (lastRowsAt(snapshot).get(id) ?? 0);
}

const LAST_ROWS_AT = new WeakMap<Snapshot, Map<string, number>>();

/** When each file last gave rows. This scans every `txn` action, so it is cached for each snapshot. */
function lastRowsAt(snapshot: Snapshot): Map<string, number> {
  const known = LAST_ROWS_AT.get(snapshot);
  if (known) return known;
  const times = new Map<string, number>();
  for (const [id, { lastUpdated = 0 }] of snapshot.txns) {
    const file = /^(silt:file:\w+):[\da-f]{24}$/.exec(id)?.[1];
    const gaveRows = file && (snapshot.txn(`${id}:index`) ?? 0) > (snapshot.txn(`${id}:rejected`) ?? 0);
    if (gaveRows) times.set(file, Math.max(lastUpdated, times.get(file) ?? 0));
  }
  LAST_ROWS_AT.set(snapshot, times);
  return times;
}

/**
 * How many items at the start of a file are already stored. The stored part is recognized by a digest of its text:
 * either this file before its list grew, or the first page of this pull.
 */
export async function storedWithoutFingerprint(
  input: FileInput,
  survey: FileSurvey,
  position: HeadlessPosition,
  table: TableView,
): Promise<number> {
  const length = position.lastLength(table);
  if (length === undefined || survey.failure) return 0;
  const candidates = [input.firstPageDigest, ...(await earlierDigests(input, survey, length))];
  const marks = candidates.map((content) => position.mark(table, content));
  const mark = marks.find((found) => found?.offset === length && found.rejected < found.index);
  return mark?.index ?? 0;
}

/** The most bytes that may follow a list's last record, such as `]}`. */
const LONGEST_ENDING = 256;

/**
 * The digests that the file may have had when it was `length` bytes long, if records were since inserted before an
 * unchanged ending. For example, `[1,2]` has grown to `[1,2,3]`.
 */
async function earlierDigests(input: FileInput, survey: FileSurvey, length: number): Promise<string[]> {
  if (length >= survey.length) return [];
  const prefixLength = Math.max(0, length - LONGEST_ENDING);
  const hash = createHash('sha256');
  let tail = Buffer.alloc(0);
  let ending = Buffer.alloc(0);
  let at = 0;
  for await (const part of textOf(input, survey)) {
    const within = Math.max(0, prefixLength - at);
    hash.update(part.subarray(0, within));
    tail = Buffer.concat([tail, part.subarray(within, Math.max(0, length - at))]);
    ending = Buffer.concat([ending, part.subarray(-LONGEST_ENDING)]).subarray(-LONGEST_ENDING);
    at += part.length;
  }
  // The old ending's length is not known, so try each: the start of the old text, followed by today's last bytes.
  return Array.from(tail, (_, keptBytes) => {
    const earlier = hash.copy().update(tail.subarray(0, keptBytes));
    return shortDigest(earlier.update(ending.subarray(keptBytes - tail.length)));
  });
}
