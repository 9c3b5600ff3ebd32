import { FIRST_SECOND, ISO_TIME, LAST_SECOND } from '../../schema/timestamps';

/** Silt's rules for times, in SQL. DuckDB's own cast guesses at 13/01/26, and lets one row's zone name shift the next. */

const DAY = String.raw`\d{4}[-/]\d\d?[-/]\d\d?`;
const OFFSET = String.raw`[+-](?:[01]\d|2[0-3])(?::?[0-5]\d)?`;
const ZONE_NAME = String.raw`[A-Za-z]+/[\w/+-]+`;
/** The year comes first, and a zone is an offset or a full name: abbreviations such as CST mean several. */
const ANY_FORM = String.raw`^(${DAY})(?:[Tt ](\d\d?:\d\d)(:\d\d(?:[.,]\d+)?)? ?(?:[Zz]|UTC|GMT|(${OFFSET})|(${ZONE_NAME}))?)?$`;
/** Always within the years 1 to 9999. */
const USUAL_FORM = String.raw`[1-8]\d{3}-\d\d-\d\d([T ]\d\d:\d\d:\d\d(\.\d+)?Z?)?`;

/** Whether a constant is written as a date or a time. */
export function looksLikeTime(text: string): boolean {
  return new RegExp(ANY_FORM).test(text);
}

/** The time that some text stands for, or null. */
export function timeOfText(text: string): string {
  // Marks stand around the optional parts, so that a missing one can get its default. Each value gets a zone of its own.
  const marked = String.raw`regexp_replace(${text}, '${ANY_FORM}', '\1<\2>\3[\4 \5]')`;
  const defaults = [
    ['<>', '<00:00>'],
    ['>[', ':00['],
    ['[ ]', '+00'],
    [' ]', ''],
  ];
  const whole = defaults.reduce((sql, [missing, given]) => `replace(${sql}, '${missing}', '${given}')`, marked);
  const anyForm = `TRY_CAST(translate(${whole}, ',<>[]', '. ') AS TIMESTAMPTZ)`;
  return `CASE WHEN regexp_full_match(${text}, '${USUAL_FORM}') THEN make_timestamptz(epoch_us(TRY_CAST(${text} AS TIMESTAMP)))
    WHEN regexp_full_match(${text}, '${ANY_FORM}') AND ${isStorableTime(anyForm)} THEN ${anyForm} END`;
}

/** Whether bronze stores some text as a timestamp, unless its column is one of text. Null for null. */
export function isInferredAsTime(text: string): string {
  const isDay = `coalesce(TRY_CAST(left(${text}, 10) AS DATE) >= DATE '0001-01-01', false)`;
  return `(CASE regexp_full_match(${text}, '${ISO_TIME}') WHEN true THEN ${isDay} WHEN false THEN false END)`;
}

/** Whether a time or date is in the years 1 to 9999, which every reader can show. */
export function isStorableTime(time: string): string {
  return `(epoch_us(TRY_CAST(${time} AS TIMESTAMPTZ)) BETWEEN ${FIRST_SECOND}000000 AND ${LAST_SECOND}999999)`;
}

/** In ISO 8601, with no needless zeros. */
export function textOfTime(time: string): string {
  const full = `strftime(make_timestamp(epoch_us(${time})), '%Y-%m-%dT%H:%M:%S.%f')`;
  return String.raw`(regexp_replace(${full}, '\.000000$|(\.\d\d\d)000$', '\1') || 'Z')`;
}
