import { createHash } from 'node:crypto';
import { literal } from '../../engine/sql';

// The text that Debezium sends for a value which an update did not change. See `gold/changes/unchanged.ts`.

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
  // This test stands in many places of a statement, and DuckDB plans a long IN as a join each time.
  const isListed = `list_contains([${texts}], ${value})`;
  if (originals.length === 0) return isListed;
  const numbers = String.raw`regexp_replace(${value}, '"|\.0+', '', 'g')`;
  const isNumbers = originals.map((text) => `${numbers} = ${literal(numberListOf(text))}`).join(' OR ');
  return `(CASE WHEN starts_with(${value}, '[') AND (${isNumbers}) THEN true ELSE ${isListed} END)`;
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

/** The placeholder in an array of numbers, with one item for each byte. An item may come as 95, 95.0 or "95.00". */
function numberListOf(text: string): string {
  return JSON.stringify([...new Int8Array(Buffer.from(text))]);
}

/** A version 3 UUID with no namespace, as Java's `UUID.nameUUIDFromBytes` makes it. */
function uuidOf(bytes: Buffer): string {
  const hash = createHash('md5').update(bytes).digest();
  hash.writeUInt8((hash.readUInt8(6) & 0x0f) | 0x30, 6);
  hash.writeUInt8((hash.readUInt8(8) & 0x3f) | 0x80, 8);
  return hash.toString('hex').replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
