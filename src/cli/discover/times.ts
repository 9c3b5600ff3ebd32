import { identifier, literal } from '../../engine/sql';
import { conversionFor, EPOCH_DIGITS, type TypeKeywords } from '../../schema/conversions';
import { asText } from '../../schema/types';
import { ExactNumber } from '../../shape/json/values';
import type { Leaf } from '../../shape/records/flatten';

/** A way of writing times that bronze's type inference leaves as numbers or text, such as epoch seconds. */
export interface TimeForm {
  keywords: TypeKeywords;
  /** SQL that converts a column in this form to a timestamp or a date. */
  sql(column: string): string;
}

const TIME_NAME = /time|date|epoch|(^|_)(ts|at|dt|when|created|updated|modified|expires)(_?(ms|us|s|utc))?$/i;
/** The years 1990 and 2100 in epoch seconds. A number outside them is not taken for a time. */
const [EARLIEST, LATEST] = [631_152_000, 4_102_444_800];
const FORMATS = [
  ['yyyy/M/d H:mm:ss', '%Y/%m/%d %H:%M:%S'],
  ['d/M/yyyy H:mm:ss', '%d/%m/%Y %H:%M:%S'],
  ['M/d/yyyy H:mm:ss', '%m/%d/%Y %H:%M:%S'],
  ['M/d/yyyy h:mm:ss a', '%m/%d/%Y %I:%M:%S %p'],
  ['d.M.yyyy H:mm:ss', '%d.%m.%Y %H:%M:%S'],
  ['yyyy/M/d', '%Y/%m/%d'],
  ['d/M/yyyy', '%d/%m/%Y'],
  ['M/d/yyyy', '%m/%d/%Y'],
  ['d.M.yyyy', '%d.%m.%Y'],
] as const;

/** The forms that fit every value. More than one means that the sample cannot tell, as with 01/02/2026. */
export function timeForms(name: string, values: readonly Leaf[]): TimeForm[] {
  if (values.every((value) => typeof value === 'number' || value instanceof ExactNumber)) {
    if (!TIME_NAME.test(name.replace(/([a-z])([A-Z])/g, '$1_$2'))) return [];
    return Object.entries(EPOCH_DIGITS).flatMap(([epoch, digits]) => {
      const seconds = values.map((value) => Number(asText(value)) * 10 ** (digits - 6));
      const micros = (column: string): string => (digits < 0 ? `${column} // 1000` : `(${column} * ${10 ** digits})`);
      const form = {
        keywords: { epoch } as TypeKeywords,
        sql: (column: string) => `try(make_timestamptz((${micros(identifier(column))})::BIGINT))`,
      };
      return seconds.every((second) => second >= EARLIEST && second <= LATEST) ? [form] : [];
    });
  }
  if (!values.every((value) => typeof value === 'string' && /^\d+[-/.]\d+[-/.]\d/.test(value))) return [];
  const forms: TimeForm[] = FORMATS.map(([timeFormat, pattern]) => {
    const isDate = !pattern.includes(':');
    const sql = (column: string): string =>
      `try_strptime(${identifier(column)}, ${literal(pattern)})${isDate ? '::DATE' : ''}`;
    return { keywords: { format: isDate ? 'date' : 'date-time', timeFormat }, sql };
  });
  if (values.every((value) => asText(value).length === 10))
    forms.push({ keywords: { format: 'date' }, sql: (column) => `TRY_CAST(${identifier(column)} AS DATE)` });
  return forms.filter(({ keywords }) => {
    const conversion = conversionFor(keywords);
    return values.every((value) => conversion?.convert(value) !== undefined);
  });
}
