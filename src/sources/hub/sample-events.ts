import { Rejection } from '../../errors';
import type { Piece } from '../../shape/json/piece';
import { member, stringifyJson } from '../../shape/json/values';
import { RecordPicker } from '../../shape/records/pick';
import { streamPieces } from '../files/pieces';
import { decodeStream, InputError, readLocalFile } from '../files/text-stream';
import type { SentEvent } from './event-batch';
import { parseLine } from './recorded-line';

/**
 * Turns a file into events for `silt send`: one for each array item, line or top-level value. Invalid JSON is sent
 * unchanged. A recorded event keeps its body and properties.
 */
export async function* eventsOfFile(file: string): AsyncIterable<SentEvent> {
  try {
    const text = decodeStream(readLocalFile(file));
    for await (const pieces of streamPieces(text, { picker: new RecordPicker(), keepSpelling: true })) {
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
  // A record that is itself a list is wrapped in another, so that it is ingested as one record.
  for (const record of records) yield { body: Buffer.from(stringifyJson(Array.isArray(record) ? [record] : record)) };
}

function recordedEvent(line: Buffer): SentEvent | undefined {
  try {
    return parseLine(line);
  } catch {
    return undefined;
  }
}
