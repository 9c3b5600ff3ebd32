import type { Column } from '../delta/columns';
import { identifier, literal } from '../engine/sql';

/**
 * SQL for a value as JSON, with every digit of a number. Null stays SQL's null, so the key is left out, as in Spark.
 */
function jsonOf({ name, type }: Column, nanQuote: string): string {
  const value = identifier(name);
  if (type === 'timestamp') return `strftime(make_timestamp(epoch_us(${value})), '"%Y-%m-%dT%H:%M:%S.%fZ"')`;
  if (type === 'binary') return `to_json(to_base64(${value}))::VARCHAR`;
  if (type === 'double')
    return `CASE WHEN isfinite(${value}) THEN ${value}::VARCHAR ELSE '${nanQuote}' || to_json(${value})::VARCHAR || '${nanQuote}' END`;
  // DuckDB prints a decimal with no whole digits as .25, which is not JSON.
  if (String(type).startsWith('decimal')) return String.raw`regexp_replace(${value}::VARCHAR, '^(-?)\.', '\10.')`;
  return type === 'long' ? `${value}::VARCHAR` : `to_json(${value})::VARCHAR`;
}

/** SQL for a JSON object with each column under its key. Strict JSON has `NaN` and `Infinity` only as text. */
export function jsonObjectOf(members: readonly { key: string; column: Column }[], isStrict: boolean = true): string {
  const texts = members.map(
    ({ key, column }) => `${literal(`${JSON.stringify(key)}:`)} || ${jsonOf(column, isStrict ? '"' : '')}`,
  );
  return `'{' || concat_ws(',', ${texts.join(', ')}) || '}'`;
}
