import { Rejection } from '../../errors';
import type { Pipeline } from '../../pipeline/pipeline';
import { isObject, type Json, member } from '../../shape/json/values';
import { KEPT_MARK, type RecordPicker } from '../../shape/records/pick';

// Many APIs answer HTTP 200 with an error in the body, such as `{"error":"quota exceeded"}`. These checks tell such a
// page from a page of records.

const ERROR_KEY = /^(odata)?(errors?|err|fault|exception)(code|message|msg|description|type|details?)?$/;
/** Keys that usually accompany an error, once they are in lower case and without punctuation. */
const ERROR_DETAIL_KEY =
  /^(messages?|msg|code|status(code|text|message)?|success|ok|result|details?|reason|title|type|description|info(rmation)?|note|instance|path|timestamp|(request|trace|correlation|activity)id|retryafter|documentationurl)$/;
const FAILED = /^(error|fail(ed|ure)?|[45]\d\d)$/i;

function normalizedKey(key: string): string {
  return key.toLowerCase().replace(/[^a-z\d]/g, '');
}

export function isErrorWord(key: string): boolean {
  return ERROR_KEY.test(normalizedKey(key)) || ERROR_DETAIL_KEY.test(normalizedKey(key));
}

/** The key by which a document says that the request failed. */
export function failureKey(document: Json | undefined): string | undefined {
  if (!isObject(document)) return undefined;
  return Object.keys(document).find((key) => {
    const [word, value] = [normalizedKey(key), member(document, key)];
    if (ERROR_KEY.test(word)) return isSet(value);
    if (word === 'success' || word === 'ok') return value === false;
    const isPlain = typeof value === 'string' || typeof value === 'number';
    return /^(status|statuscode|result)$/.test(word) && isPlain && FAILED.test(String(value));
  });
}

/** Undefined if the document lacks the records' path. */
export function recordsOf(document: Json | undefined, picker: RecordPicker): Json[] | undefined {
  try {
    return document === undefined ? undefined : picker.pick(document);
  } catch (error) {
    if (error instanceof Rejection) return undefined;
    throw error;
  }
}

/**
 * Why a page is an error rather than records, or undefined. The error's text is not quoted, since it may contain a
 * token.
 */
export function errorPageReason(
  document: Json | undefined,
  { shape: { picker }, definition }: Pipeline,
): string | undefined {
  const key = failureKey(document);
  if (key === undefined || Object.hasOwn(definition.optional ?? {}, key)) return undefined;
  // Without `bronze.records` the document is itself a record, and an `error` field may be part of its data.
  const hasData =
    picker.steps.length > 0
      ? (recordsOf(document, picker) ?? []).length > 0
      : Object.entries(document as object).some(([name, value]) => !isErrorWord(name) && isSet(value));
  return hasData
    ? undefined
    : `The server reports a failure in "${key}", in the place of records. Run again later, or if that is data, name the field in the pipeline's "optional".`;
}

/** Why a later page looks like an error message: it has a single value, which is unlike the first page's records. */
export function unlikeFirstPageReason(
  document: Json | undefined,
  first: Json | undefined,
  picker: RecordPicker,
): string | undefined {
  const records = recordsOf(document, picker) ?? [];
  const earlier = (recordsOf(first, picker) ?? []).filter(isObject);
  if (document === first || document === null || records.length !== 1 || earlier.length === 0) return undefined;
  const known = new Set(earlier.flatMap((record) => Object.keys(record)));
  const [record] = records;
  const keys = Object.keys(isObject(record) ? record : {}).filter((key) => !key.startsWith(KEPT_MARK));
  const failure = failureKey(record);
  const isOutOfList = picker.steps.length === 0 && Array.isArray(first) && !Array.isArray(document);
  const isMessage = keys.length > 0 && keys.every(isErrorWord) && keys.some((key) => !known.has(key));
  const isForeign = !keys.some((key) => known.has(key) && !isErrorWord(key));
  const isNewFailure = failure !== undefined && !known.has(failure);
  const isText = typeof record === 'string';
  const isStray = isForeign && (isOutOfList || isMessage || isNewFailure || isText);
  if (!isStray) return undefined;
  return 'It seems to be an error message, since it is unlike the pages before. Run again later.';
}

function isSet(value: Json | undefined): boolean {
  if (typeof value === 'object' && value !== null) return Object.keys(value).length > 0;
  return Boolean(value) && !/^(0+|ok|success|none|false)$/i.test(String(value));
}
