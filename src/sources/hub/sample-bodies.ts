import { Rejection } from '../../errors';
import { member, stringifyJson } from '../../shape/json';
import { Picker } from '../../shape/pick';
import type { Piece } from '../../shape/split';
import { streamPieces } from '../files/pieces';
import { decodeStream, InputError, readLocalFile } from '../files/text-stream';
import { parseLine } from './recorded-line';

/** A file's records as event bodies: an item of its array, a line, or a value each. What is no JSON goes as it is, and a recorded event gives its body. */
export async function* bodiesOfFile(file: string): AsyncIterable<Buffer> {
  try {
    const text = decodeStream(readLocalFile(file));
    for await (const pieces of streamPieces(text, { picker: new Picker(), keepSpelling: true })) {
      for (const piece of pieces) {
        for (const body of bodiesOfPiece(piece)) yield body;
      }
    }
  } catch (error) {
    throw error instanceof Rejection ? new InputError(`Cannot read ${file}: ${error.message}`) : error;
  }
}

function* bodiesOfPiece({ records, bytes, reason }: Piece): Iterable<Buffer> {
  if (!bytes) throw new Rejection(reason);
  if (!records) {
    yield Buffer.from(bytes);
    return;
  }
  const looksRecorded = records.length === 1 && member(records[0], 'enqueuedTimeUtc');
  const recorded = looksRecorded ? recordedBody(bytes) : undefined;
  if (recorded) {
    yield recorded;
    return;
  }
  // In brackets, a record that is itself a list stays one record.
  for (const record of records) yield Buffer.from(stringifyJson(Array.isArray(record) ? [record] : record));
}

function recordedBody(line: Buffer): Buffer | undefined {
  try {
    return parseLine(line)?.body;
  } catch {
    return undefined;
  }
}
