/** Walks documents to find their records, and the kept fields around them. It mirrors `src/shape/records/pick.ts`. */

import { KEPT, NOT_TAKEN, ONE_ROW, RECORDS, SKIP, TOWARD_KEPT, TOWARD_RECORDS } from '../src/kernel/codes';
import { findPayload, payloadPath } from './envelope';
import { onKept, takeRecord } from './host';
import { byteAt } from './memory';
import { KernelPath, pathAt, setInput, takeBack } from './path';
import { member, open, pastMark, readKey, readObject, readValue, row, setRoom, setRow, skip } from './record';
import { isUnusual, out, spell, spellEntries } from './spelling';
import { CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, DEEPEST, OPEN_ARRAY, OPEN_OBJECT, pastBlanks } from './tokens';

/** The root paths of a document and of a record. */
let documents = 0;
let records = 0;
let messages = 0;
/** Whether a record that the kernel declines may be passed to JavaScript on its own. */
let takesRecords = true;
/** The head of a linked list: the kept fields seen in the innermost open object on the path to the records. */
let kept = 0;
/** Where the next record's canonical text is written, as one line. 0 if none is wanted. */
let canonicalText = 0;
/** The root path of an object of kept fields. 0 if the pipeline keeps none. */
let keptFields = 0;
/** When reading the items of a list: the JSON text of their kept fields, and its length. */
let keptText = 0;
let keptLength = 0;

export function setRoots(documentPath: i32, recordPath: i32, keptPath: i32): void {
  takesRecords = true;
  documents = documentPath;
  records = recordPath;
  keptFields = keptPath;
  setKept(0, 0);
}

export function setTakesRecords(takes: bool): void {
  takesRecords = takes;
}

export function setKept(text: i32, length: i32): void {
  keptText = text;
  keptLength = length;
}

/** Reads all the documents of a message, and returns how many rows it made. 0 means that nothing was added. */
export function readMessage(start: i32, length: i32, firstRow: i32): i32 {
  setInput(start, start + length);
  setRoom(length + 1);
  setRow(firstRow);
  canonicalText = 0;
  messages++;
  let at = pastBlanks(start);
  do {
    const before = row;
    at = readDocument(at, pathAt(documents), 0);
    // A document with no row may belong in quarantine, which the reference path decides.
    at = at === 0 || row === before ? 0 : pastBlanks(at);
  } while (at !== 0 && at < start + length);
  if (at !== 0) return row - firstRow;
  takeBack(start, firstRow, messages);
  return 0;
}

/**
 * Reads as many documents of a file's text as it can or, with `areItems`, records of a list. Returns the end of the
 * last one read. Their canonical text is written at `text`.
 */
export function readChunk(start: i32, end: i32, firstRow: i32, areItems: bool, text: i32): i32 {
  setInput(start, end);
  setRoom(max(end - start, keptLength) + 1);
  setRow(firstRow);
  canonicalText = text;
  let done = start;
  let at = start;
  while (true) {
    const before = row;
    const canonicalTextBefore = canonicalText;
    messages++;
    const first = at;
    const next = areItems ? readItem(at) : readDocument(at, pathAt(documents), 0);
    at = next === 0 ? 0 : areItems ? pastSeparator(next) : pastBlanks(next);
    if (at === 0 || row === before) {
      takeBack(first, before, messages);
      setRow(before);
      canonicalText = canonicalTextBefore;
      return done;
    }
    done = next;
    if (byteAt(at) !== OPEN_OBJECT && (areItems || byteAt(at) !== OPEN_ARRAY)) return done;
  }
}

export function nextRow(): i32 {
  return row;
}

export function canonicalTextEnd(): i32 {
  return canonicalText;
}

/** Moves past the comma after an item. Returns 0 unless another object or the end of the list follows. */
function pastSeparator(at: i32): i32 {
  at = pastBlanks(at);
  if (byteAt(at) === CLOSE_ARRAY) return at;
  at = pastMark(at, COMMA);
  return at !== 0 && byteAt(at) === OPEN_OBJECT ? at : 0;
}

function readItem(at: i32): i32 {
  const itemRow = row;
  const end = readRecord(at, true);
  if (end === 0 || keptText === 0) return end;
  setRow(itemRow);
  const isKept = readObject(keptText, pathAt(keptFields), 0) !== 0;
  setRow(itemRow + 1);
  return isKept ? end : 0;
}

/**
 * `isAlone` means that the record is all there is to read. If the kernel declines it, the caller falls back on the
 * reference path, so no callback is needed.
 */
function readRecord(at: i32, isAlone: bool): i32 {
  if (byteAt(at) !== OPEN_OBJECT) return 0;
  const payload = findPayload(at);
  let end = payload === 0 ? readObject(at, pathAt(records), 0) : closed(readObject(payload, pathAt(payloadPath), 0));
  let rows = ONE_ROW;
  if (end === 0) {
    if (isAlone || !takesRecords) return 0;
    takeBack(at, row, -1);
    end = skip(at, 0);
    rows = end === 0 ? NOT_TAKEN : takeRecord(at, end - at, row);
    if (rows === NOT_TAKEN) return 0;
  }
  if (canonicalText !== 0 && !addToTrail(at)) return 0;
  setRow(row + rows);
  return end;
}

/** Past the brace that follows an object's last value. */
function closed(at: i32): i32 {
  const brace = at === 0 ? 0 : pastBlanks(at);
  return brace !== 0 && byteAt(brace) === CLOSE_OBJECT ? brace + 1 : 0;
}

function addToTrail(record: i32): bool {
  const end = keptFields === 0 ? spell(record, canonicalText, 0) : spellEntries(record, canonicalText);
  if (end === 0 || isUnusual) return false;
  store<u8>(out, 0x0a);
  canonicalText = out + 1;
  return true;
}

/** Reads an object, or a list of objects, on the path to the records or at its end. */
function readDocument(at: i32, path: KernelPath, depth: i32): i32 {
  if (depth > DEEPEST) return 0;
  return byteAt(at) === OPEN_ARRAY ? readList(at, path, depth) : readOne(at, path, depth);
}

function readList(at: i32, path: KernelPath, depth: i32): i32 {
  at = pastBlanks(at + 1);
  if (byteAt(at) === CLOSE_ARRAY) return at + 1;
  while (true) {
    at = readOne(at, path, depth + 1);
    if (at === 0) return 0;
    at = pastBlanks(at);
    if (byteAt(at) !== COMMA) return byteAt(at) === CLOSE_ARRAY ? at + 1 : 0;
    at = pastBlanks(at + 1);
  }
}

function readOne(at: i32, path: KernelPath, depth: i32): i32 {
  return path.role === RECORDS ? readRecord(at, depth === 0) : readToward(at, path, depth);
}

/** Reads an object on the path to the records. */
function readToward(at: i32, path: KernelPath, depth: i32): i32 {
  const firstRow = row;
  const outer = kept;
  kept = 0;
  const end = readAround(at, path, depth);
  // A kept field may come after the records, so it is added to their rows once its object has closed.
  const lastRow = row;
  let isRead = end !== 0;
  for (let field = kept; isRead && field !== 0; field = pathAt(field).nextKept) {
    const start = pathAt(field).start;
    if (canonicalText !== 0) onKept(pathAt(field).link, start, pathAt(field).end - start, firstRow, lastRow);
    for (let each = firstRow; isRead && each < lastRow; each++) {
      setRow(each);
      isRead = readValue(start, pathAt(pathAt(field).link), 1) !== 0;
    }
  }
  setRow(lastRow);
  kept = outer;
  return isRead ? end : 0;
}

function readAround(at: i32, parent: KernelPath, depth: i32): i32 {
  if (byteAt(at) !== OPEN_OBJECT) return 0;
  open(parent);
  at = pastBlanks(at + 1);
  if (byteAt(at) === CLOSE_OBJECT) return at + 1;
  while (true) {
    at = pastMark(readKey(at, parent), COLON);
    if (at === 0) return 0;
    at = readMember(at, pathAt(member), depth + 1);
    if (at === 0) return 0;
    at = pastBlanks(at);
    if (byteAt(at) !== COMMA) return byteAt(at) === CLOSE_OBJECT ? at + 1 : 0;
    at = pastBlanks(at + 1);
  }
}

function readMember(at: i32, path: KernelPath, depth: i32): i32 {
  const role = path.role;
  if (role === TOWARD_RECORDS || role === RECORDS) return readDocument(at, path, depth);
  if (role === TOWARD_KEPT) return readAround(at, path, depth);
  if (role !== KEPT && role !== SKIP) return 0;
  const end = skip(at, depth);
  if (role === KEPT) {
    path.start = at;
    path.end = end;
    path.nextKept = kept;
    kept = changetype<i32>(path);
  } else if (path.skippedIn === 0 && byteAt(at) !== 0x6e) path.skippedIn = messages;
  return end;
}
