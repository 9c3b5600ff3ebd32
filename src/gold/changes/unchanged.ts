import { createHash } from 'node:crypto';
import type { Column } from '../../delta/columns';
import { identifier, literal } from '../../engine/sql';
import type { ChangeRules } from '../../pipeline/change-rules';
import { pathOf } from '../../schema/columns';
import { parsePath, pathOfKeys } from '../../shape/records/paths';

/** For the column of a key that is a placeholder: the path of the map which that leaves as it was. */
export function markedBy({ unchanged = [] }: Pick<ChangeRules, 'unchanged'>, column: Column): string | undefined {
  const keys = parsePath(pathOf(column) ?? '');
  return keys.length > 1 && unchanged.includes(keys.at(-1) as string) ? pathOfKeys(keys.slice(0, -1)) : undefined;
}

/** By path, the condition under which a source's row leaves all that lies there as it was. */
export function unchangedPaths(
  rules: ChangeRules,
  copied: readonly Column[],
  all: readonly Column[],
): Map<string, string> {
  const conditions = new Map<string, string>();
  const { unchanged = [], isDebezium } = rules;
  if (unchanged.length === 0) return conditions;
  const add = (path: string, condition: string): void => {
    const other = conditions.get(path);
    conditions.set(path, other ? `(${other} OR ${condition})` : condition);
  };
  // A definition may list some forms of a placeholder itself.
  const derived = unchanged.flatMap((text) => formsOf(text).slice(1));
  const originals = isDebezium ? unchanged.filter((text) => !derived.includes(text)) : [];
  const texts = [...new Set([...unchanged, ...originals.flatMap(formsOf)])].map(literal);
  const numbers = literal(originals.map(numberListOf).join('|'));

  for (const column of copied.filter(({ type }) => type === 'string')) {
    const [path, name] = [pathOf(column), identifier(column.name)];
    if (path === undefined) continue;
    add(path, `${name} IN (${texts})`);
    if (originals.length > 0) add(path, `(starts_with(${name}, '[') AND regexp_full_match(${name}, ${numbers}))`);
  }
  for (const column of all) {
    const path = markedBy(rules, column);
    if (path !== undefined) add(path, `${identifier(column.name)} IS NOT NULL`);
  }
  return conditions;
}

/** What Debezium makes of its placeholder in a column of text, bytes or hstore, or an array of those or of UUIDs. */
function formsOf(text: string): string[] {
  const bytes = Buffer.from(text);
  const base64 = bytes.toString('base64');
  const scalars = [text, base64, base64.replaceAll('+', '-').replaceAll('/', '_'), bytes.toString('hex')];
  const variableScale = [...bytes].map((byte) => ({ scale: 0, value: Buffer.of(byte).toString('base64') }));
  const lists = [...scalars, uuidOf(bytes), [text, text], { key: text, value: text }].map((item) => [item]);
  const quoted = JSON.stringify(text);
  const values = [...lists, variableScale, { [text]: text }].map((value) => JSON.stringify(value));
  return [...scalars, ...values, `{${quoted}: ${quoted}}`];
}

/** An array of numbers has an item for each byte, spelt as its type is: 95, 95.0 or "95.00". */
function numberListOf(text: string): string {
  const items = [...new Int8Array(Buffer.from(text))].map((byte) => String.raw`"?${byte}(?:\.0+)?"?`);
  return String.raw`\[${items.join(',')}\]`;
}

/** A UUID of version 3, with no namespace. */
function uuidOf(bytes: Buffer): string {
  const hash = createHash('md5').update(bytes).digest();
  hash.writeUInt8((hash.readUInt8(6) & 0x0f) | 0x30, 6);
  hash.writeUInt8((hash.readUInt8(8) & 0x3f) | 0x80, 8);
  return hash.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
