import type { Column } from '../delta/columns';
import { literal } from '../engine/sql';
import { isObject, type Json } from '../shape/json/values';
import { childPath } from '../shape/records/paths';

/**
 * Most lists bring nothing new: their items have known keys in a known order, and values that fit their columns. A
 * pattern picks those lists out, and SQL takes them apart. It admits only text that DuckDB reads as `ItemSlab` does: no
 * key twice, no number that a double might round, no time that needs Silt's own rules.
 */

const TEXT = String.raw`"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt])*"`;
const BOOLEAN = 'true|false';
const LONG = String.raw`0|-?[1-9]\d{0,17}`;
/** These two have at most 15 digits, and are spelt as they are printed. */
const WHOLE = String.raw`0|-?[1-9]\d{0,14}`;
const FRACTION = String.raw`-?(?:0\.0{0,3}(?:[1-9]\d{0,9})?|[1-9]\d{0,2}\.\d{0,11}|[1-9]\d{3,9}\.\d{0,4})[1-9]`;
const DAY = String.raw`(?:19|2\d)\d\d-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`;
const TIME = String.raw`"${DAY}[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?Z?"`;

/** A key that is the same in JSON as it is here. */
const PLAIN_KEY = /^[\p{L}\p{N}_ .$@#:/-]+$/u;
/** What DuckDB's patterns take in their stride. */
const MOST = { depth: 4, keys: 250, patternLength: 100_000 };
/** DuckDB parses 2,048 lists at once. */
const LONGEST_LIST = 16_384;

/** What has stood at one path of some items. */
export class ItemShape {
  readonly members: Map<string, ItemShape> = new Map();
  /** The keys that have come directly before this one. */
  readonly #before = new Set<string>();

  add(value: Json, depth: number = 0): void {
    if (!isObject(value) || depth >= MOST.depth) return;
    let previous: string | undefined;
    for (const key of Object.keys(value)) {
      const member = this.members.get(key) ?? new ItemShape();
      this.members.set(key, member);
      if (previous !== undefined) member.#before.add(previous);
      member.add(value[key] as Json, depth + 1);
      previous = key;
    }
  }

  /** In an order that fits every item, if there is one. */
  get keys(): string[] {
    const ordered: string[] = [];
    const visited = new Set<string>();
    const visit = (key: string): void => {
      if (visited.has(key)) return;
      visited.add(key);
      for (const earlier of (this.members.get(key) as ItemShape).#before) visit(earlier);
      ordered.push(key);
    };
    if (this.members.size <= MOST.keys) for (const key of this.members.keys()) visit(key);
    return ordered;
  }
}

/** Where the values of a path go. */
export interface Places {
  /** The column of a path whose values are all kept as text. */
  asText(path: string): Column | undefined;
  primary(path: string): Column | undefined;
  find(path: string, type: string): Column | undefined;
}

/** How SQL reads the values at one path. */
interface Reading {
  pattern: string;
  /** For `from_json`. Absent if the values are all null. */
  structure?: string | object;
  values(value: string): [Column, string][];
}

const NOTHING: Reading = { pattern: 'null', values: () => [] };

export interface PlainLists {
  /** SQL for whether a text is such a list. */
  matches(text: string): string;
  parsed(text: string): string;
  /** SQL for the columns that an item of `parsed` fills. */
  values(item: string): Map<Column, string>;
}

/** Undefined if the items have nothing that SQL can read. */
export function plainLists(shape: ItemShape, path: string, places: Places): PlainLists | undefined {
  const { pattern, structure, values } = readingOf(shape, path, places);
  if (structure === undefined || pattern.length > MOST.patternLength) return undefined;
  const list = String.raw`\[(?:(?:${pattern})(?:,(?:${pattern}))*)?\]`;
  return {
    matches: (text) => `(strlen(${text}) <= ${LONGEST_LIST} AND regexp_full_match(${text}, ${literal(list)}))`,
    parsed: (text) => `from_json(${text}, ${literal(JSON.stringify([structure]))})`,
    values: (item) => new Map(values(item)),
  };
}

function readingOf(shape: ItemShape, path: string, places: Places): Reading {
  if (shape.members.size === 0) return valueReading(path, places);
  const members: (Reading & { key: string })[] = [];
  const taken = new Set<string>();
  for (const key of shape.keys) {
    // To DuckDB, keys that differ only by case are one.
    if (!PLAIN_KEY.test(key) || taken.has(key.toLowerCase())) continue;
    taken.add(key.toLowerCase());
    members.push({ key, ...readingOf(shape.members.get(key) as ItemShape, childPath(path, key), places) });
  }

  // Any of the members, in their order, with commas only between them.
  let some = '';
  for (const { key, pattern } of members) {
    const member = `"${key.replace(/[.$]/g, '\\$&')}":(?:${pattern})`;
    some = some === '' ? member : `(?:${some})(?:,${member})?|${member}`;
  }
  const filled = members.filter(({ structure }) => structure !== undefined);
  return {
    pattern: String.raw`null|\{(?:${some})?\}`,
    structure: filled.length > 0 ? Object.fromEntries(filled.map(({ key, structure }) => [key, structure])) : undefined,
    values: (value) => filled.flatMap(({ key, values }) => values(`struct_extract(${value}, ${literal(key)})`)),
  };
}

function valueReading(path: string, places: Places): Reading {
  const text = places.asText(path);
  const column = text ?? places.primary(path);
  if (!column) return NOTHING;
  const reading = (structure: string, ...patterns: string[]): Reading => ({
    pattern: ['null', ...patterns].join('|'),
    structure,
    values: (value) => [[column, value]],
  });
  if (text) return reading('VARCHAR', TEXT, LONG, FRACTION, BOOLEAN);
  if (column.type === 'string') return reading('VARCHAR', TEXT);
  if (column.type === 'boolean') return reading('BOOLEAN', BOOLEAN);
  if (column.type === 'double') return reading('DOUBLE', WHOLE, FRACTION);
  if (column.type === 'timestamp')
    return { ...reading('TIMESTAMP', TIME), values: (value) => [[column, `make_timestamptz(epoch_us(${value}))`]] };
  if (column.type !== 'long') return NOTHING;

  const fractions = places.find(path, 'double');
  if (!fractions) return reading('BIGINT', LONG);
  return {
    ...reading('DOUBLE', WHOLE, FRACTION),
    values: (value) => [
      [column, `CASE WHEN ${value} = trunc(${value}) THEN ${value}::BIGINT END`],
      [fractions, `CASE WHEN ${value} <> trunc(${value}) THEN ${value} END`],
    ],
  };
}
