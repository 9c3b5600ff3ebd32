import { Rejection } from '../../errors';
import type { Piece } from '../../shape/json/piece';
import { member, stringifyJson } from '../../shape/json/values';
import { Picker } from '../../shape/records/pick';
import { streamPieces } from '../files/pieces';
import { decodeStream, InputError, readLocalFile } from '../files/text-stream';
import type { SentEvent } from './event-batch';
import { parseLine } from './recorded-line';

/** A file's records as events: an item of its array, a line, or a value each. What is no JSON goes as it is, and a recorded event gives all but its position. */
export async function* eventsOfFile(file: string): AsyncIterable<SentEvent> {
  try {
    const text = decodeStream(readLocalFile(file));
    for await (const pieces of streamPieces(text, { picker: new Picker(), keepSpelling: true })) {
      for (const piece of pieces) {
        for (const event of eventsOfPiece(piece)) yield event;
      }
    }
  } catch (error) {
    throw error instanceof Rejection ? new InputError(`Cannot read ${file}: ${error.message}`) : error;
  }
}

function* eventsOfPiece({ records, bytes, reason }: Piece): Iterable<SentEvent> {
  if (!bytes) throw new Rejection(reason);
  if (!records) {
    yield { body: Buffer.from(bytes) };
    return;
  }
  const looksRecorded = records.length === 1 && member(records[0], 'enqueuedTimeUtc');
  const recorded = looksRecorded ? recordedEvent(bytes) : undefined;
  if (recorded) {
    yield recorded;
    return;
  }
  // In brackets, a record that is itself a list stays one record.
  for (const record of records) yield { body: Buffer.from(stringifyJson(Array.isArray(record) ? [record] : record)) };
}

function recordedEvent(line: Buffer): SentEvent | undefined {
  try {
    return parseLine(line);
  } catch {
    return undefined;
  }
}
