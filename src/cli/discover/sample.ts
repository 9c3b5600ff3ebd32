import { Rejection } from '../../errors';
import { parseBytes } from '../../shape/json/parse-bytes';
import type { Json } from '../../shape/json/values';
import { WHOLE_VALUE_BYTES } from '../../shape/limits';
import { RecordPicker } from '../../shape/records/pick';
import type { FileInput } from '../../sources/files/files';
import { streamPieces } from '../../sources/files/pieces';
import { decodeJsonFile, InputError } from '../../sources/files/text-stream';

/** The start of a file. If the file is longer, open brackets are closed so that the text is valid JSON. */
export interface Sample {
  text: Buffer;
  isPartial: boolean;
}

export async function readSample(input: FileInput): Promise<Sample> {
  const parts: Buffer[] = [];
  let size = 0;
  try {
    for await (const part of decodeJsonFile(input.open(), input.name)) {
      parts.push(part);
      size += part.length;
      if (size > WHOLE_VALUE_BYTES)
        return {
          text: closeTruncatedJson(Buffer.concat(parts).subarray(0, WHOLE_VALUE_BYTES - 1024)),
          isPartial: true,
        };
    }
  } catch (error) {
    throw error instanceof Rejection ? new InputError(`Cannot read ${input.name}: ${error.message}`) : error;
  }
  return { text: Buffer.concat(parts), isPartial: false };
}

/**
 * Makes truncated JSON valid. It cuts in the second half of the text, after the last value at the shallowest depth
 * found there, and closes the open brackets. For example, `[{"a":1},{"a":2},{"a` becomes `[{"a":1},{"a":2}]`.
 */
function closeTruncatedJson(bytes: Buffer): Buffer {
  const open: string[] = [];
  let best = { end: bytes.length, closers: '', depth: Number.POSITIVE_INFINITY };
  for (const { 0: token, index } of bytes.toString('latin1').matchAll(/"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|[[\]{},]/g)) {
    if (token === '[' || token === '{') open.push(token === '[' ? ']' : '}');
    else if (token === ']' || token === '}') open.pop();
    const ends = token === ',' || (open.length === 0 && (token === '}' || token === ']'));
    if (ends && index > bytes.length / 2 && open.length <= best.depth) {
      best = { end: token === ',' ? index : index + 1, closers: open.toReversed().join(''), depth: open.length };
    }
  }
  return Buffer.concat([bytes.subarray(0, best.end), Buffer.from(best.closers)]);
}

/** The sample's top-level values. `skipReason` says why the first unreadable part, if any, was skipped. */
export async function documentsOf({ text }: Sample): Promise<{ documents: Json[]; skipReason?: string }> {
  const documents: Json[] = [];
  let skipReason: string | undefined;
  for await (const pieces of streamPieces([text], { picker: new RecordPicker(), keepSpelling: false })) {
    for (const { records, bytes, reason } of pieces) {
      if (records && bytes) documents.push(parseBytes(bytes, false));
      skipReason ??= reason;
    }
  }
  return { documents, skipReason };
}
