import type { TableView } from '../../delta/snapshot';
import type { Piece } from '../../shape/json/piece';
import type { FileInput } from '../../sources/files/files';
import { RecordTrail, type Trail } from '../../sources/files/record-trail';
import { earlierDigests, type Survey } from '../../sources/files/survey';
import type { FilePosition } from './file-position';

/** How a file stands to the records that were last stored from it. */
interface Growth {
  /** How many of its first records and broken pieces are stored. */
  stored: number;
  /** It starts as it did, and breaks off before all of those records. */
  isBeingRewritten: boolean;
}

export async function growthOf(text: AsyncIterable<Piece[]>, last: Trail, keepsFields: boolean): Promise<Growth> {
  const reading = new RecordTrail(keepsFields);
  let items = 0;
  let stored = 0;
  const note = (): void => {
    items++;
    if (reading.records !== last.records) return;
    const { digest, tail } = reading.trail;
    if (digest === last.digest && (tail === 0 || tail === last.tail)) stored = items;
  };
  for await (const pieces of text) {
    for (const piece of pieces) {
      for (const record of piece.records ?? []) {
        reading.addRecord(record);
        note();
      }
      if (piece.records) continue;
      reading.add(piece);
      note();
    }
    if (reading.records > last.records) return { stored, isBeingRewritten: false };
  }
  const now = reading.trail;
  // A count or a time beside the records changes as they grow. If only it changes, the rows are new ones.
  const isRelabelled = now.kept !== last.kept && now.tail === 0 && last.tail === 0;
  return {
    stored: isRelabelled ? 0 : stored,
    isBeingRewritten: now.tail !== 0 && now.records < last.records && now.first === last.first,
  };
}

/**
 * How many of a file's first items are stored, where its position has no trail of records. What was stored is then
 * known only by its text: the same file with an earlier end, or the first page of these pages.
 */
export async function storedWithoutTrail(
  input: FileInput,
  survey: Survey,
  position: FilePosition,
  table: TableView,
): Promise<number> {
  const length = position.lastLength(table);
  if (length === undefined || survey.failure) return 0;
  const candidates = [input.firstPageDigest, ...(await earlierDigests(input, survey, length))];
  const marks = candidates.map((content) => position.mark(table, content));
  const mark = marks.find((found) => found?.offset === length && found.rejected < found.index);
  return mark?.index ?? 0;
}

/** A piece without its first `count` items. A broken piece is one item. */
export function withoutFirst(piece: Piece, count: number): Piece | undefined {
  if (count <= 0) return piece;
  if (!piece.records || piece.records.length <= count) return undefined;
  return { ...piece, records: piece.records.slice(count) };
}
