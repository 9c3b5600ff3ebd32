import { isUtf8 } from 'node:buffer';
import { messageOf, Rejection } from '../../errors';
import { type Json, parseJson } from './values';

/** Parses the bytes of one JSON value. Throws a `Rejection` that says why they are not valid. */
export function parseBytes(bytes: Buffer, keepSpelling: boolean): Json {
  if (!isUtf8(bytes)) throw new Rejection('The bytes are neither UTF-8 nor UTF-16. Save or send them as UTF-8.');
  try {
    return parseJson(bytes.toString(), keepSpelling);
  } catch (error) {
    throw new Rejection(`Not valid JSON: ${messageOf(error).replace(/\s+/g, ' ').toWellFormed()}`);
  }
}
