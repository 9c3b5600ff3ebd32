/**
 * Reads Kafka Connect's `{ schema, payload }` envelope. Each distinct schema is parsed once, and becomes the root path
 * of the payloads that come with it.
 */

import { byteAt, sharedBytes } from './memory';
import { childOf, pathAt } from './path';
import { member, open, pastMark, readKey, skip } from './record';
import { COLON, COMMA, OPEN_OBJECT, pastBlanks } from './tokens';

const MOST_SCHEMAS = 1024;
/**
 * The path of the envelope: its child with link 1 is `schema`, and with link 2 `payload`. 0 if records have no
 * envelope.
 */
let envelopes = 0;
let schemas = 0;
let schemaCount = 0;
/** The root path of the last payload. */
export let payloadPath = 0;

export function setEnvelopes(envelopePath: i32, schemaPath: i32): void {
  envelopes = envelopePath;
  schemas = schemaPath;
  schemaCount = 0;
}

/** Where a record's payload starts, or 0 if it is no such envelope. */
export function findPayload(at: i32): i32 {
  return envelopes === 0 ? 0 : pastSchema(at);
}

function pastSchema(at: i32): i32 {
  open(pathAt(envelopes));
  at = pastMark(readKey(pastBlanks(at + 1), pathAt(envelopes)), COLON);
  if (at === 0 || pathAt(member).link !== 1) return 0;
  payloadPath = schemaAt(at);
  at = payloadPath === 0 ? 0 : pastMark(at + pathAt(payloadPath).keyLength, COMMA);
  if (at === 0) return 0;
  at = pastMark(readKey(at, pathAt(envelopes)), COLON);
  return at !== 0 && pathAt(member).link === 2 && byteAt(at) === OPEN_OBJECT ? at : 0;
}

/**
 * The root path for the schema at `at`. A schema is most of its message, so a known one is compared byte for byte, not
 * parsed.
 */
function schemaAt(at: i32): i32 {
  const parent = pathAt(schemas);
  for (let known = parent.firstChild; known !== 0; known = pathAt(known).nextSibling) {
    const length = pathAt(known).keyLength;
    if (sharedBytes(at, pathAt(known).key, length) === length) return known;
  }
  const isSchema = byteAt(at) === OPEN_OBJECT || byteAt(at) === 0x6e;
  const end = isSchema && schemaCount < MOST_SCHEMAS ? skip(at, 0) : 0;
  if (end === 0) return 0;
  schemaCount++;
  const added = childOf(schemas, at, end - at);
  pathAt(added).nextSibling = parent.firstChild;
  parent.firstChild = added;
  return added;
}
