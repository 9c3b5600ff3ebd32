import type { Column } from '../delta/columns';
import { literal } from '../engine/sql';
import { isObject, type Json } from '../shape/json/values';
import { childPath } from '../shape/records/paths';

// Explode's fast path. Most lists are plain: their items have known keys in a known order, and values that fit their
// columns. A regular expression recognises such lists, and DuckDB's `from_json` parses them without JavaScript.
//
// The expression accepts only text that DuckDB reads exactly as `ItemSlab` does. So it allows no repeated key, no
// number that a double might round, and no timestamp that needs Silt's own rules.

const TEXT = String.raw`"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt])*"`;
const BOOLEAN = 'true|false';
const LONG = String.raw`0|-?[1-9]\d{0,17}`;
/**
 * `WHOLE` and `FRACTION` survive the round trip through a double: at most 15 digits, written as a double is printed.
 */
const WHOLE = String.raw`0|-?[1-9]\d{0,14}`;
const FRACTION = String.raw`-?(?:0\.0{0,3}(?:[1-9]\d{0,9})?|[1-9]\d{0,2}\.\d{0,11}|[1-9]\d{3,9}\.\d{0,4})[1-9]`;
const DAY = String.raw`(?:19|2\d)\d\d-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)|(?:0[13578]|1[02])-31)`;
const TIME = String.raw`"${DAY}[T ](?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?Z?"`;

/** A key that needs no escapes in JSON. */
const PLAIN_KEY = /^[\p{L}\p{N}_ .$@#:/-]+$/u;
/** Within these limits, DuckDB's regular expressions stay fast. */
const PATTERN_LIMITS = { depth: 4, keys: 250, patternLength: 100_000 };
/** Bounds memory, since DuckDB parses 2,048 lists at once. */
const MAX_LIST_BYTES = 16_384;

/** The keys that some items have had at one path, and the order in which they came. */
export class ItemShape {
  readonly members: Map<string, ItemShape> = new Map();
  /** The keys that have come directly before this one. */
  readonly #precedingKeys = new Set<string>();

  add(value: Json, depth: number = 0): void {
    if (!isObject(value) || depth >= PATTERN_LIMITS.depth) return;
    let previous: string | undefined;
    for (const key of Object.keys(value)) {
      const member = this.members.get(key) ?? new ItemShape();
      this.members.set(key, member);
      if (previous !== undefined) member.#precedingKeys.add(previous);
      member.add(value[key] as Json, depth + 1);
      previous = key;
    }
  }

  /** The keys, in an order that agrees with every item, if there is such an order. */
  get keys(): string[] {
    const ordered: string[] = [];
    const visited = new Set<string>();
    const visit = (key: string): void => {
      if (visited.has(key)) return;
      visited.add(key);
      for (const earlier of (this.members.get(key) as ItemShape).#precedingKeys) visit(earlier);
      ordered.push(key);
    };
    if (this.members.size <= PATTERN_LIMITS.keys) for (const key of this.members.keys()) visit(key);
    return ordered;
  }
}

/** Finds the column for the values at a path in an item. */
export interface ItemColumns {
  /** The column of a path whose values are all kept as text. */
  asText(path: string): Column | undefined;
  primary(path: string): Column | undefined;
  find(path: string, type: string): Column | undefined;
}

/** How SQL reads the values at one path. */
interface SqlParser {
  pattern: string;
  /** For `from_json`. Absent if the values are all null. */
  structure?: string | object;
  values(value: string): [Column, string][];
}

const ONLY_NULL: SqlParser = { pattern: 'null', values: () => [] };

export interface PlainLists {
  /** SQL for whether a JSON text is a plain list. */
  matches(text: string): string;
  parsed(text: string): string;
  /** SQL for the columns that an item of `parsed` fills. */
  values(item: string): Map<Column, string>;
}

/** Undefined if the items have nothing that SQL can read. */
export function plainLists(shape: ItemShape, path: string, columns: ItemColumns): PlainLists | undefined {
  const { pattern, structure, values } = parserOf(shape, path, columns);
  if (structure === undefined || pattern.length > PATTERN_LIMITS.patternLength) return undefined;
  const list = String.raw`\[(?:(?:${pattern})(?:,(?:${pattern}))*)?\]`;
  return {
    matches: (text) => `(strlen(${text}) <= ${MAX_LIST_BYTES} AND regexp_full_match(${text}, ${literal(list)}))`,
    parsed: (text) => `from_json(${text}, ${literal(JSON.stringify([structure]))})`,
    values: (item) => new Map(values(item)),
  };
}

function parserOf(shape: ItemShape, path: string, columns: ItemColumns): SqlParser {
  if (shape.members.size === 0) return scalarParser(path, columns);
  const members: (SqlParser & { key: string })[] = [];
  const taken = new Set<string>();
  for (const key of shape.keys) {
    // To DuckDB, keys that differ only by case are one.
    if (!PLAIN_KEY.test(key) || taken.has(key.toLowerCase())) continue;
    taken.add(key.toLowerCase());
    members.push({ key, ...parserOf(shape.members.get(key) as ItemShape, childPath(path, key), columns) });
  }

  // Any of the members, in their order, with commas only between them.
  let anyMembers = '';
  for (const { key, pattern } of members) {
    const member = `"${key.replace(/[.$]/g, '\\$&')}":(?:${pattern})`;
    anyMembers = anyMembers === '' ? member : `(?:${anyMembers})(?:,${member})?|${member}`;
  }
  const filled = members.filter(({ structure }) => structure !== undefined);
  return {
    pattern: String.raw`null|\{(?:${anyMembers})?\}`,
    structure: filled.length > 0 ? Object.fromEntries(filled.map(({ key, structure }) => [key, structure])) : undefined,
    values: (value) => filled.flatMap(({ key, values }) => values(`struct_extract(${value}, ${literal(key)})`)),
  };
}

function scalarParser(path: string, columns: ItemColumns): SqlParser {
  const text = columns.asText(path);
  const column = text ?? columns.primary(path);
  if (!column) return ONLY_NULL;
  const parser = (structure: string, ...patterns: string[]): SqlParser => ({
    pattern: ['null', ...patterns].join('|'),
    structure,
    values: (value) => [[column, value]],
  });
  if (text) return parser('VARCHAR', TEXT, LONG, FRACTION, BOOLEAN);
  if (column.type === 'string') return parser('VARCHAR', TEXT);
  if (column.type === 'boolean') return parser('BOOLEAN', BOOLEAN);
  if (column.type === 'double') return parser('DOUBLE', WHOLE, FRACTION);
  if (column.type === 'timestamp')
    return { ...parser('TIMESTAMP', TIME), values: (value) => [[column, `make_timestamptz(epoch_us(${value}))`]] };
  if (column.type !== 'long') return ONLY_NULL;

  const fractions = columns.find(path, 'double');
  if (!fractions) return parser('BIGINT', LONG);
  return {
    ...parser('DOUBLE', WHOLE, FRACTION),
    values: (value) => [
      [column, `CASE WHEN ${value} = trunc(${value}) THEN ${value}::BIGINT END`],
      [fractions, `CASE WHEN ${value} <> trunc(${value}) THEN ${value} END`],
    ],
  };
}
