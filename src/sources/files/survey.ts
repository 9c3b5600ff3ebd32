import { createHash, type Hash } from 'node:crypto';
import { Rejection } from '../../errors';
import type { DocumentReaderOptions } from '../../shape/json/document-reader';
import type { Piece } from '../../shape/json/piece';
import { ValueScanner } from '../../shape/json/value-scanner';
import { LIMITS, WHOLE_VALUE_BYTES } from '../../shape/limits';
import type { ExampleNames } from '../../shape/records/examples';
import { RecordPicker } from '../../shape/records/pick';
import type { ShapeRules } from '../../shape/shaper';
import type { FileInput } from './files';
import { streamPieces } from './pieces';
import { decodeJsonFile, decodeStream, InputError } from './text-stream';

// A file is read twice. The first pass, the survey, finds its length and digest, which tell whether it is already
// stored. The second pass reads the records of exactly the text that was surveyed.

/** Lengths and digests are of the decoded text, so gzipping or re-encoding a file does not make it new. */
export interface FileSurvey {
  length: number;
  digest: string;
  /**
   * The digest of the first `prefixLength` bytes. If that matches the stored content, the file was only appended to.
   */
  prefixDigest?: string;
  /** The text, if it is small enough to keep. */
  text?: Buffer[];
  /** Why the file cannot be read: it does not decode, or it is CSV. The digest is then of its raw bytes. */
  failure?: string;
}

export async function surveyFile(input: FileInput, prefixLength?: number): Promise<FileSurvey> {
  try {
    return await measure(decodeJsonFile(input.open(), input.name), prefixLength);
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
    const { digest } = await measure(input.open());
    return { length: 0, digest, failure: error.message };
  }
}

async function measure(parts: AsyncIterable<Buffer>, prefixLength = -1): Promise<FileSurvey> {
  const hash = createHash('sha256');
  const survey: FileSurvey = { length: 0, digest: '', text: [] };
  for await (const part of parts) {
    const within = prefixLength - survey.length;
    if (within > 0 && within <= part.length) {
      const prefixHash = hash.copy().update(part.subarray(0, within));
      survey.prefixDigest = shortDigest(prefixHash);
    }
    hash.update(part);
    survey.length += part.length;
    if (survey.length <= WHOLE_VALUE_BYTES) survey.text?.push(part);
    else survey.text = undefined;
  }
  return { ...survey, digest: shortDigest(hash) };
}

export function shortDigest(hash: Hash): string {
  return hash.digest('hex').slice(0, 24);
}

/** The decoded text that was surveyed, from memory if it was small enough to keep. */
export function textOf(input: FileInput, survey: FileSurvey): AsyncIterable<Buffer> | Buffer[] {
  return survey.text ?? firstBytes(decodeStream(input.open()), survey.length, input.name);
}

/**
 * Whether the text is an array that is not closed yet. Without this check, its later lines would be read as JSON Lines.
 */
function isOpenArray(parts: readonly Buffer[]): boolean {
  if (!/^\s*\[/.test(parts[0]?.toString('utf8', 0, 64) ?? '')) return false;
  const text = Buffer.concat(parts);
  const scanner = new ValueScanner();
  scanner.scan(text, text.indexOf('['), text.length);
  return scanner.state === 'open';
}

export function rulesFor(input: FileInput, rules: ShapeRules): ShapeRules {
  return input.picked ? { ...rules, picker: new RecordPicker(), plan: rules.plan?.forPickedRecords() } : rules;
}

/** The pieces of the text that was surveyed. What has been appended since is left for the next run. */
export async function* piecesOfFile(
  input: FileInput,
  survey: FileSurvey,
  rules: ShapeRules,
  unkept?: ExampleNames,
  canUseFastPath?: () => boolean,
): AsyncIterable<Piece[]> {
  if (survey.failure) {
    yield [{ start: 0, end: 0, reason: survey.failure }];
    return;
  }
  if (survey.text && isOpenArray(survey.text)) {
    const reason = 'The JSON is cut short: its array is not closed. Its records are read once it is.';
    yield [{ start: 0, end: survey.length, bytes: Buffer.concat(survey.text), reason }];
    return;
  }
  const text = (): AsyncIterable<Buffer> | Buffer[] => textOf(input, survey);
  const options: DocumentReaderOptions = {
    picker: rules.picker,
    keepSpelling: rules.keepSpelling,
    surroundings: new Map(),
  };
  // In a document too large for memory, a `bronze.keep` field may come after the records. An extra pass collects those
  // first.
  if (rules.picker.keepsFields && !survey.text) await readToEnd(streamPieces(text(), options));
  yield* streamPieces(text(), { ...options, unkept, usesFastPath: canUseFastPath });
}

async function readToEnd(items: AsyncIterable<unknown>): Promise<void> {
  for await (const _ of items) {
    // The pass is made only for its side effects.
  }
}

async function* firstBytes(parts: AsyncIterable<Buffer>, length: number, name: string): AsyncIterable<Buffer> {
  let left = length;
  try {
    for await (const part of parts) {
      yield part.subarray(0, left);
      left -= part.length;
      if (left <= 0) return;
    }
  } catch (error) {
    if (!(error instanceof Rejection)) throw error;
  }
  throw new InputError(`${name} changed while it was being read. Run again once it is complete.`);
}

/** The file's own bytes, unless they are too many to keep. */
export async function rawBytes(input: FileInput): Promise<Buffer | undefined> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of input.open()) {
    size += part.length;
    if (size > LIMITS.recordBytes) return undefined;
    parts.push(part);
  }
  return Buffer.concat(parts);
}
