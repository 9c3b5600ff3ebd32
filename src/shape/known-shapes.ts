import { isUtf8 } from 'node:buffer';
import { ArrayText, type Flattener, type Leaf, type PathNode } from './flatten';
import { ExactNumber, isRiskyNumber, parseJson, stringifyJson } from './json';
import { pastArrayOrString, pastBlanks, pastMark, pastPlainString, pastWord, quoted, UNKNOWN } from './json-bytes';
import type { PivotRule } from './pivot';

// Constants of this module, which the compiler folds into the loops; imported ones it would look up.
const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const ZERO = 0x30;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const WORDS = [null, true, false].map((value) => ({ value, word: Buffer.from(String(value)) }));
/** Far inside the limit on nesting, which the general path applies. */
const DEEPEST = 64;

/** What is known of a path: where its values go, and which key is likely to come next. */
class Place {
  readonly node: PathNode;
  /** With its quotes. */
  readonly key: Buffer;
  readonly pivot: { pair?: [name: Buffer, value: Buffer] } | undefined;
  /** By their keys' bytes. */
  readonly children = new Map<string, Place>();
  firstChild: Place | undefined = undefined;
  lastChild: Place | undefined = undefined;
  nextSibling: Place | undefined = undefined;
  /** The last record that had this path. */
  seenIn = -1;

  constructor(node: PathNode, key: Buffer, pivot?: PivotRule) {
    this.node = node;
    this.key = key;
    this.pivot = pivot && { pair: pivot.pair && [quoted(pivot.pair.name), quoted(pivot.pair.value)] };
  }
}

/**
 * The fast path: it reads a message's bytes straight into a flattener's columns, making no objects on the way. It takes
 * only plain, valid JSON whose paths the flattener has all seen, and leaves anything else to the general path.
 * Each method is given an index, and gives the index after what it read, or `UNKNOWN`.
 */
export class KnownShapes {
  readonly #flattener: Flattener;
  readonly #pivots: ReadonlyMap<string, PivotRule>;
  readonly #keepSpelling: boolean;
  readonly #root: Place;
  /** The message with a character for each byte. Its ASCII parts are strings as they stand. */
  #text = '';
  #record = 0;

  /** `pivots` is by path. */
  constructor(flattener: Flattener, pivots: ReadonlyMap<string, PivotRule>, keepSpelling: boolean) {
    this.#flattener = flattener;
    this.#pivots = pivots;
    this.#keepSpelling = keepSpelling;
    this.#root = new Place(flattener.nodeAt([]), Buffer.alloc(0));
  }

  /** Adds the rows of an object or of a list of objects, and gives how many. With 0, it has added nothing. */
  add(bytes: Buffer): number {
    this.#text = bytes.toString('latin1');
    const before = this.#flattener.count;
    let at = pastBlanks(bytes, 0);
    if (bytes[at] !== OPEN_ARRAY) at = this.#row(bytes, at);
    else {
      do at = this.#row(bytes, pastBlanks(bytes, at + 1));
      while (at !== UNKNOWN && bytes[at] === COMMA);
      at = pastMark(bytes, at, CLOSE_ARRAY);
    }
    if (at !== bytes.length) this.#flattener.truncate(before);
    return this.#flattener.count - before;
  }

  #row(bytes: Buffer, start: number): number {
    this.#record++;
    const end = bytes[start] === OPEN_OBJECT ? this.#object(bytes, start, this.#root, 0) : UNKNOWN;
    if (end === UNKNOWN) return UNKNOWN;
    this.#flattener.count++;
    return pastBlanks(bytes, end);
  }

  #object(bytes: Buffer, start: number, parent: Place, depth: number): number {
    let at = pastBlanks(bytes, start + 1);
    if (bytes[at] === CLOSE_OBJECT) return at + 1;
    for (;;) {
      const place = this.#child(bytes, at, parent);
      if (!place) return UNKNOWN;
      at = this.#value(bytes, pastMark(bytes, at + place.key.length, COLON), place, depth + 1);
      if (at === UNKNOWN) return UNKNOWN;
      at = pastBlanks(bytes, at);
      if (bytes[at] !== COMMA) return bytes[at] === CLOSE_OBJECT ? at + 1 : UNKNOWN;
      at = pastBlanks(bytes, at + 1);
    }
  }

  /** The place of the key at `start`. Undefined for a key that is new, repeated, or written with escapes. */
  #child(bytes: Buffer, start: number, parent: Place): Place | undefined {
    const previous = parent.lastChild?.seenIn === this.#record ? parent.lastChild : undefined;
    let place = previous ? previous.nextSibling : parent.firstChild;
    if (!place || pastWord(bytes, start, place.key) === UNKNOWN) {
      const end = pastPlainString(bytes, start);
      if (end === UNKNOWN) return undefined;
      place =
        parent.children.get(this.#text.slice(start + 1, end - 1)) ??
        this.#learn(Buffer.from(bytes.subarray(start, end)), parent);
      if (!place) return undefined;
      if (previous) previous.nextSibling = place;
      else parent.firstChild = place;
    }
    if (place.seenIn === this.#record) return undefined;
    place.seenIn = this.#record;
    parent.lastChild = place;
    return place;
  }

  #learn(key: Buffer, parent: Place): Place | undefined {
    const node = isUtf8(key) ? parent.node.children?.get(key.toString('utf8', 1, key.length - 1)) : undefined;
    if (!node) return undefined;
    const place = new Place(node, key, this.#pivots.get(node.path));
    parent.children.set(key.toString('latin1', 1, key.length - 1), place);
    return place;
  }

  #value(bytes: Buffer, start: number, place: Place, depth: number): number {
    if (start === UNKNOWN) return UNKNOWN;
    const first = bytes[start] as number;
    if (first === QUOTE) return this.#string(bytes, start, place);
    if (first < COLON) return this.#number(bytes, start, place);
    if (depth > DEEPEST) return UNKNOWN;
    if (first === OPEN_OBJECT) return this.#object(bytes, start, place, depth);
    if (first === OPEN_ARRAY)
      return place.pivot ? this.#pivoted(bytes, start, place, depth) : this.#parsed(bytes, start, place, depth);
    for (const { word, value } of WORDS) {
      const end = pastWord(bytes, start, word);
      if (end !== UNKNOWN) return value === null ? end : this.#put(place, value, end);
    }
    return UNKNOWN;
  }

  #put({ node }: Place, leaf: Leaf, end: number): number {
    node.rows.push(this.#flattener.count);
    node.values.push(leaf);
    return end;
  }

  #string(bytes: Buffer, start: number, place: Place): number {
    for (let at = start + 1; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      if (byte === QUOTE) return this.#put(place, this.#text.slice(start + 1, at), at + 1);
      if (byte === BACKSLASH || byte < 0x20 || byte > 0x7f) break;
    }
    return this.#parsed(bytes, start, place, 0);
  }

  #number(bytes: Buffer, start: number, place: Place): number {
    let at = start;
    let value = 0;
    for (; at < bytes.length; at++) {
      const digit = (bytes[at] as number) - ZERO;
      if (digit < 0 || digit > 9) break;
      value = 10 * value + digit;
    }
    const isWhole = at > start && at - start < 16 && (bytes[at] === COMMA || bytes[at] === CLOSE_OBJECT);
    if (isWhole && !this.#keepSpelling && (at === start + 1 || bytes[start] !== ZERO))
      return this.#put(place, value, at);

    NUMBER.lastIndex = start;
    if (!NUMBER.test(this.#text)) return UNKNOWN;
    const token = this.#text.slice(start, NUMBER.lastIndex);
    return this.#put(
      place,
      this.#keepSpelling || isRiskyNumber(token) ? new ExactNumber(token) : Number(token),
      start + token.length,
    );
  }

  /** An array, or a string that is not plain ASCII: this finds only its end, and the general parser does the rest. */
  #parsed(bytes: Buffer, start: number, place: Place, depth: number): number {
    const end = pastArrayOrString(bytes, start);
    const text = bytes.toString('utf8', start, end);
    // Decoding puts this character in the place of bytes that are not UTF-8.
    if (text.includes('\uFFFD') && !isUtf8(bytes)) return UNKNOWN;
    try {
      if (bytes[start] === OPEN_ARRAY)
        return this.#put(place, new ArrayText(stringifyJson(parseJson(text, this.#keepSpelling), depth)), end);
      const value = JSON.parse(text) as string;
      return value.isWellFormed() ? this.#put(place, value, end) : UNKNOWN;
    } catch {
      return UNKNOWN;
    }
  }

  #pivoted(bytes: Buffer, start: number, place: Place, depth: number): number {
    const pair = place.pivot?.pair;
    let at = pastBlanks(bytes, start + 1);
    if (bytes[at] === CLOSE_ARRAY) return at + 1;
    for (;;) {
      if (bytes[at] !== OPEN_OBJECT) return UNKNOWN;
      at = pair ? this.#pair(bytes, at, place, pair, depth) : this.#object(bytes, at, place, depth);
      if (at === UNKNOWN) return UNKNOWN;
      at = pastBlanks(bytes, at);
      if (bytes[at] !== COMMA) return bytes[at] === CLOSE_ARRAY ? at + 1 : UNKNOWN;
      at = pastBlanks(bytes, at + 1);
    }
  }

  /** Only a name and then a value. */
  #pair(bytes: Buffer, start: number, parent: Place, [name, value]: [Buffer, Buffer], depth: number): number {
    const label = pastMark(bytes, pastWord(bytes, pastBlanks(bytes, start + 1), name), COLON);
    const place = this.#child(bytes, label, parent);
    if (!place) return UNKNOWN;
    const at = pastMark(bytes, pastWord(bytes, pastMark(bytes, label + place.key.length, COMMA), value), COLON);
    return pastMark(bytes, this.#value(bytes, at, place, depth + 1), CLOSE_OBJECT);
  }
}
