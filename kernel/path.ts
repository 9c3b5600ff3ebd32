import { NUMBER_TEXT, TAG_BITS, TEXT, VALUE_BYTES } from '../src/kernel/codes';
import { onNewPath, onTakeBack } from './host';
import { KeyText, keyTextAt } from './key-text';
import { allocate, allocateZeros, copy, hashBytes, sharedBytes } from './memory';
import { content, head } from './tokens';
import { rowOf } from './value';

/** One JSON path of the input: its rule, the values read so far, and which key is likely to come next. */
export class KernelPath {
  /** JavaScript reads the first four fields by offset, so their order must not change. */
  values: i32;
  count: i32;
  /** The number of the first message in which a value at this path was skipped. */
  skippedIn: i32;
  /** Whether any value was added as a token, and not as its cell. */
  hasTokens: i32;
  capacity: i32;
  /** The free range of the block that holds this path's texts, and that block's full size. */
  texts: i32;
  textsEnd: i32;
  textsSize: i32;
  role: i32;
  flags: i32;
  conversion: i32;
  /**
   * The path that stores this one's values. Each Debezium schema has its own tree of paths, and equal paths share the
   * first one's values.
   */
  sink: i32;
  /** For a declared value: its bounds, and how many values the validator has accepted. */
  least: f64;
  most: f64;
  remembered: i32;
  /** How many of its members a schema requires, and how many of those the open object has had. */
  required: i32;
  found: i32;
  /** For a kept field: its path in the rows. For a pivot of pairs: a path whose two children are the pair's keys. */
  link: i32;
  /** For a kept field, where its value lies in the open object, and the next kept field there. */
  start: i32;
  end: i32;
  nextKept: i32;
  /** The address of the key's text. A closing quote follows it, so that one comparison checks both. */
  key: i32;
  keyLength: i32;
  parent: i32;
  /** A serial number of the object now open at this path. A child whose `seenIn` equals it is a duplicate key. */
  opening: i32;
  seenIn: i32;
  firstChild: i32;
  lastChild: i32;
  nextSibling: i32;
  nextInBucket: i32;
  nextOfAll: i32;
}

const BUCKETS = 8192;
let buckets = 0;
let newest = 0;
const LARGEST_TEXT_ROOM = 65536;
let inputStart = 0;
let inputEnd = 0;

export function setInput(start: i32, end: i32): void {
  inputStart = start;
  inputEnd = end + 1;
}

export function pathAt(address: i32): KernelPath {
  return changetype<KernelPath>(address);
}

/**
 * The text before the first value of an object at this path, such as `{"id":`. In memory, a path's two key texts follow
 * its fields.
 */
export function firstKeyTextOf(path: KernelPath): KeyText {
  return keyTextAt(changetype<i32>(path) + offsetof<KernelPath>());
}

export function keyTextAfter(path: KernelPath): KeyText {
  return keyTextAt(changetype<i32>(path) + offsetof<KernelPath>() + offsetof<KeyText>());
}

export function clearPaths(): void {
  buckets = allocateZeros(4 * BUCKETS);
  newest = 0;
}

export function newPath(): i32 {
  const address = allocateZeros(offsetof<KernelPath>() + 2 * offsetof<KeyText>());
  pathAt(address).nextOfAll = newest;
  newest = address;
  return address;
}

export function setRule(
  address: i32,
  role: i32,
  flags: i32,
  conversion: i32,
  required: i32,
  link: i32,
  sink: i32,
): void {
  const path = pathAt(address);
  path.role = role;
  path.flags = flags;
  path.conversion = conversion;
  path.required = required;
  path.link = link;
  path.sink = sink;
}

export function setBounds(address: i32, least: f64, most: f64): void {
  pathAt(address).least = least;
  pathAt(address).most = most;
}

export function childOf(parent: i32, key: i32, length: i32): i32 {
  const known = findChild(parent, key, length);
  if (known !== 0) return known;
  const address = addChild(parent, key, length);
  onNewPath(address, parent, pathAt(address).key, length);
  return address;
}

function bucketOf(parent: i32, key: i32, length: i32): i32 {
  return buckets + 4 * ((hashBytes(key, length) + (parent >> 3)) & (BUCKETS - 1));
}

export function findChild(parent: i32, key: i32, length: i32): i32 {
  for (let address = load<i32>(bucketOf(parent, key, length)); address !== 0; address = pathAt(address).nextInBucket) {
    const known = pathAt(address);
    if (known.parent === parent && known.keyLength === length && sharedBytes(known.key, key, length) === length)
      return address;
  }
  return 0;
}

export function addChild(parent: i32, key: i32, length: i32): i32 {
  const bucket = bucketOf(parent, key, length);
  const address = newPath();
  const path = pathAt(address);
  path.key = allocate(length + 1);
  memory.copy(path.key, key, length);
  store<u8>(path.key + length, 0x22);
  path.keyLength = length;
  path.parent = parent;
  path.nextInBucket = load<i32>(bucket);
  store<i32>(bucket, address);
  return address;
}

/** Adds the last token, and gives the address of that value. */
export function append(path: KernelPath, row: i32): i32 {
  path.hasTokens = 1;
  const isText = (head & ((1 << TAG_BITS) - 1)) <= NUMBER_TEXT;
  const isInInput = isText && i32(content) >= inputStart && i32(content) < inputEnd;
  return appendValue(path, row, head, isInInput ? i64(keepText(path, i32(content), head >>> TAG_BITS)) : content);
}

export function appendText(path: KernelPath, row: i32, text: i32, length: i32): void {
  path.hasTokens = 1;
  appendValue(path, row, (length << TAG_BITS) | TEXT, i64(keepText(path, text, length)));
}

export function appendValue(path: KernelPath, row: i32, ownHead: i32, ownContent: i64): i32 {
  const count = path.count;
  if (count === path.capacity) grow(path);
  path.count = count + 1;
  const value = path.values + VALUE_BYTES * count;
  store<i32>(value, row);
  store<i32>(value, ownHead, 4);
  store<i64>(value, ownContent, 8);
  return value;
}

/**
 * Copies text out of the input, whose memory is reused. A column's texts lie together, so later passes read memory in
 * order.
 */
function keepText(path: KernelPath, text: i32, length: i32): i32 {
  const start = takeRoom(path, length);
  copy(start, text, length);
  return start;
}

/**
 * Caches the cell that a text converts to, so that it is converted only once. The unused half of the content points to
 * it.
 */
export function cacheCell(path: KernelPath, value: i32, cell: i64): void {
  const note = takeRoom(path, 8);
  store<i64>(note, cell);
  store<i32>(value, note, 12);
}

function takeRoom(path: KernelPath, length: i32): i32 {
  if (path.texts + length >= path.textsEnd) renewRoom(path, length);
  const start = path.texts;
  path.texts = start + length;
  return start;
}

function renewRoom(path: KernelPath, length: i32): void {
  path.textsSize = min(LARGEST_TEXT_ROOM, 2 * path.textsSize + 64);
  const size = max(length, path.textsSize);
  path.texts = allocate(size + 16);
  path.textsEnd = path.texts + size;
}

function grow(path: KernelPath): void {
  path.capacity = max(8, (path.capacity < 16384 ? 4 : 2) * path.capacity);
  const values = allocate(VALUE_BYTES * path.capacity);
  memory.copy(values, path.values, VALUE_BYTES * path.count);
  path.values = values;
}

/**
 * Discards the values from `row` on, and the marks of what `message` skipped. `start` is where the discarded input
 * begins.
 */
export function takeBack(start: i32, row: i32, message: i32): void {
  onTakeBack(start, row);
  for (let address = newest; address !== 0; address = pathAt(address).nextOfAll) {
    const path = pathAt(address);
    while (path.count > 0 && rowOf(path.values + VALUE_BYTES * (path.count - 1)) >= row) path.count--;
    if (path.skippedIn === message) path.skippedIn = 0;
  }
}
