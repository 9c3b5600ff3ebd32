import type { Piece } from '../../shape/json/piece';
import { RecordHasher, type RecordsFingerprint } from '../../sources/files/record-fingerprint';

// Works out how much of a changed file is already stored, when the change is not a plain append. For example, a JSON
// array that gains an item changes before its closing bracket. An "item" here is a record or a piece of broken JSON.

/** How a file compares with the records that were last stored from it. */
interface Growth {
  /** How many items at the start of the file are already stored. */
  stored: number;
  /**
   * The file has the same first record, but breaks off before the last stored one. It is probably being overwritten.
   */
  isBeingRewritten: boolean;
}

export async function growthOf(
  text: AsyncIterable<Piece[]>,
  last: RecordsFingerprint,
  keepsFields: boolean,
): Promise<Growth> {
  const hasher = new RecordHasher(keepsFields);
  let items = 0;
  let stored = 0;
  const countItem = (): void => {
    items++;
    if (hasher.records !== last.records) return;
    const { digest, tail } = hasher.fingerprint;
    if (digest === last.digest && (tail === 0 || tail === last.tail)) stored = items;
  };
  for await (const pieces of text) {
    for (const piece of pieces) {
      for (const record of piece.records ?? []) {
        hasher.addRecord(record);
        countItem();
      }
      if (piece.records) continue;
      hasher.add(piece);
      countItem();
    }
    if (hasher.records > last.records) return { stored, isBeingRewritten: false };
  }
  const now = hasher.fingerprint;
  // A kept field such as `total` or `updatedAt` changes as the list of records grows, and that is still growth. But if
  // only the kept fields change, every record is a new row.
  const onlyKeptFieldsChanged = now.kept !== last.kept && now.tail === 0 && last.tail === 0;
  return {
    stored: onlyKeptFieldsChanged ? 0 : stored,
    isBeingRewritten: now.tail !== 0 && now.records < last.records && now.first === last.first,
  };
}

/** A piece without its first `count` items. A broken piece is one item. */
export function withoutFirst(piece: Piece, count: number): Piece | undefined {
  if (count <= 0) return piece;
  if (!piece.records || piece.records.length <= count) return undefined;
  return { ...piece, records: piece.records.slice(count) };
}
