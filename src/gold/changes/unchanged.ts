import { createHash } from 'node:crypto';
import type { Column } from '../../delta/columns';
import { identifier, literal } from '../../engine/sql';
import type { ChangeRules } from '../../pipeline/change-rules';
import { pathOf } from '../../schema/columns';
import { parsePath, pathOfKeys } from '../../shape/records/paths';

// Postgres leaves large (TOASTed) values out of an update that did not change them, and Debezium sends a placeholder
// such as `__debezium_unavailable_value` instead. Such a column must keep its previous value.
// https://debezium.io/documentation/reference/stable/connectors/postgresql.html#postgresql-toasted-values

/**
 * In a map, the placeholder comes as a key, and so is flattened into a column such as
 * `tags.__debezium_unavailable_value`. For such a column, gives the path of the map.
 */
export function unchangedMapPath(
  { unchanged = [] }: Pick<ChangeRules, 'unchanged'>,
  column: Column,
): string | undefined {
  const keys = parsePath(pathOf(column) ?? '');
  return keys.length > 1 && unchanged.includes(keys.at(-1) as string) ? pathOfKeys(keys.slice(0, -1)) : undefined;
}

/** For each field path, SQL for whether a source row has a placeholder there. `values` replace the bare columns. */
export function unchangedConditions(
  rules: ChangeRules,
  copied: readonly Column[],
  all: readonly Column[],
  values?: ReadonlyMap<Column, string>,
): Map<string, string> {
  const conditions = new Map<string, string>();
  const add = (path: string, condition: string): void => {
    const other = conditions.get(path);
    conditions.set(path, other ? `(${other} OR ${condition})` : condition);
  };

  for (const column of copied.filter(({ type }) => type === 'string')) {
    const [path, condition] = [pathOf(column), isPlaceholder(rules, values?.get(column) ?? identifier(column.name))];
    if (path !== undefined && condition) add(path, condition);
  }
  for (const column of all) {
    const path = unchangedMapPath(rules, column);
    if (path !== undefined) add(path, `${identifier(column.name)} IS NOT NULL`);
  }
  return conditions;
}

/** SQL for whether some text is a placeholder. Undefined if there are none. */
export function isPlaceholder(
  { unchanged = [], isDebezium }: { unchanged?: readonly string[]; isDebezium?: boolean },
  value: string,
): string | undefined {
  if (unchanged.length === 0) return undefined;
  // A definition may list a placeholder's encodings too. Those are not encoded a second time.
  const encoded = unchanged.flatMap((text) => encodingsOf(text).slice(1));
  const originals = isDebezium ? unchanged.filter((text) => !encoded.includes(text)) : [];
  const texts = [...new Set([...unchanged, ...originals.flatMap(encodingsOf)])].map(literal);
  if (originals.length === 0) return `${value} IN (${texts})`;
  const numbers = literal(originals.map(numberListPattern).join('|'));
  return `(${value} IN (${texts}) OR (starts_with(${value}, '[') AND regexp_full_match(${value}, ${numbers})))`;
}

/** The placeholder as Debezium encodes it in a column of text, bytes or hstore, or an array of those or of UUIDs. */
function encodingsOf(text: string): string[] {
  const bytes = Buffer.from(text);
  const base64 = bytes.toString('base64');
  const scalars = [text, base64, base64.replaceAll('+', '-').replaceAll('/', '_'), bytes.toString('hex')];
  const variableScale = [...bytes].map((byte) => ({ scale: 0, value: Buffer.of(byte).toString('base64') }));
  const lists = [...scalars, uuidOf(bytes), [text, text], { key: text, value: text }].map((item) => [item]);
  const quoted = JSON.stringify(text);
  const values = [...lists, variableScale, { [text]: text }].map((value) => JSON.stringify(value));
  return [...scalars, ...values, `{${quoted}: ${quoted}}`];
}

/** A pattern for the placeholder in an array of numbers: one item for each byte, such as 95, 95.0 or "95.00". */
function numberListPattern(text: string): string {
  const items = [...new Int8Array(Buffer.from(text))].map((byte) => String.raw`"?${byte}(?:\.0+)?"?`);
  return String.raw`\[${items.join(',')}\]`;
}

/** A version 3 UUID with no namespace, as Java's `UUID.nameUUIDFromBytes` makes it. */
function uuidOf(bytes: Buffer): string {
  const hash = createHash('md5').update(bytes).digest();
  hash.writeUInt8((hash.readUInt8(6) & 0x0f) | 0x30, 6);
  hash.writeUInt8((hash.readUInt8(8) & 0x3f) | 0x80, 8);
  return hash.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
