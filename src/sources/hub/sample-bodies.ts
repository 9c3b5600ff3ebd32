import { Rejection } from '../../errors';
import { member, stringifyJson } from '../../shape/json';
import { Picker } from '../../shape/pick';
import { streamPieces } from '../files/pieces';
import { decodeStream, InputError, readLocalFile } from '../files/text-stream';
import { parseLine } from './recorded-line';

/** A file's records as event bodies: an item of its array, a line, or a value each. What is no JSON goes as it is, and a recorded event gives its body. */
export async function* bodiesOfFile(file: string): AsyncIterable<Buffer> {
  try {
    for await (const pieces of streamPieces(decodeStream(readLocalFile(file)), {
      picker: new Picker(),
      keepSpelling: true,
    })) {
      for (const { records, bytes, reason } of pieces) {
        if (!bytes) throw new Rejection(reason);
        if (!records) yield Buffer.from(bytes);
        const recorded =
          records?.length === 1 && member(records[0], 'enqueuedTimeUtc') ? recordedBody(bytes) : undefined;
        if (recorded) {
          yield recorded;
          continue;
        }
        // In brackets, a record that is itself a list stays one record.
        for (const record of records ?? []) yield Buffer.from(stringifyJson(Array.isArray(record) ? [record] : record));
      }
    }
  } catch (error) {
    throw error instanceof Rejection ? new InputError(`Cannot read ${file}: ${error.message}`) : error;
  }
}

function recordedBody(line: Buffer): Buffer | undefined {
  try {
    return parseLine(line)?.body;
  } catch {
    return undefined;
  }
}
