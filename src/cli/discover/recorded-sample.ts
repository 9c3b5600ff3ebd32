import { Rejection } from '../../errors';
import { decodeBody } from '../../shape/encoding';
import { type Json, member, stringifyJson } from '../../shape/json/values';
import { parseLine } from '../../sources/hub/recorded-line';
import { documentsOf } from './sample';

/** The documents in the bodies of a recording's events. Undefined if the sample is not a recording. */
export async function recordedDocuments(
  values: readonly Json[],
): Promise<{ documents: Json[]; skipReason?: string } | undefined> {
  const events = values.flat();
  const bodies = events.flatMap((event) => bodyOf(event) ?? []);
  if (bodies.length <= events.length / 2) return undefined;

  const documents: Json[] = [];
  let skipReason = bodies.length < events.length ? 'Some of its lines are no recorded events.' : undefined;
  for (const body of bodies) {
    try {
      const found = await documentsOf({ text: decodeBody(body), isPartial: false });
      for (const document of found.documents) documents.push(document);
      skipReason ??= found.skipReason;
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      skipReason ??= error.message;
    }
  }
  return { documents, skipReason };
}

function bodyOf(event: Json): Buffer | undefined {
  if (member(event, 'enqueuedTimeUtc') === undefined) return undefined;
  try {
    return parseLine(Buffer.from(stringifyJson(event)))?.body;
  } catch {
    return undefined;
  }
}
