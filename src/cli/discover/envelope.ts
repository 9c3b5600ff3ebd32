import { foldCase, NameRegister } from '../../schema/names';
import { isObject, type Json, type JsonObject, member } from '../../shape/json/values';
import { parsePath, pathOfKeys } from '../../shape/records/paths';
import { listsOfRecords, valueCount } from './structure';

/** A document that only wraps its records, such as `{ "results": [...], "nextPage": 2 }`. */
export interface Envelope {
  /** The path for `bronze.records`. */
  records: string;
  /** The paths of the other fields, outside the records. */
  beside: string[];
  items: JsonObject[];
}

interface OuterField {
  keys: string[];
  value: Json;
}

/** Names of paging and response metadata. This and the next three patterns are matched against `normalized` keys. */
const PAGING_FIELD = new RegExp(
  [
    'page|paging|pagination|cursor|continuation|^odata|^(next|prev|previous)(link|url|token|marker|offset)?$',
    '^(meta|metadata|links|offset|skip|limit|count|hasmore|hasnext|took|timedout|shards|incompleteresults)$',
    '^(total|num|result|row|record)(count|results|records|rows|items|hits|size|elements|found)$',
  ].join('|'),
);
/** Common in an envelope, but a record such as an order or an event may have these fields too. */
const AMBIGUOUS_FIELD =
  /^(status|statuscode|ok|success|code|message|errors?|warnings|type|kind|object|total|size|url|href|self|first|last|version|apiversion|etag|requestid|maxscore|bbox|crs|done)$/;
const RESULT_LIST =
  /^(records|results?|hits|features|rows|docs|documents|values?|data|events|entries|logs|messages|edges)$/;
/** As likely to be the lines of an order as the results of a search. */
const AMBIGUOUS_LIST = /^(items|list|elements|content|nodes)$/;
const ID_FIELD = /(^|[^a-zA-Z])(id|ID|Id|no|number|key|ref|uuid)$|[a-z](Id|ID|No|Number|Key|Ref)$/;
/** Kept fields are repeated in every row, so they must be few. */
const MAX_KEPT_VALUES = 200;

/**
 * Finds the list of records, if the sample's documents are envelopes. `isCut` means that the sample is the start of a
 * single document. That may be too large to be one row, so its main list counts as the records.
 */
export function findEnvelope(documents: readonly Json[], isCut: boolean): Envelope | undefined {
  const listPaths: string[] = [];
  const beside = new Set<string>();
  let level: readonly Json[] = documents.flat();
  while (level.every(isObject)) {
    const [list] = listsOfRecords(level);
    if (!list) break;
    const listKeys = parsePath(list.path);
    const around = level.map((object) => outerFields(object, listKeys));
    const lists = level.map((object) => listKeys.reduce<Json | undefined>(member, object));
    if (!lists.every(Array.isArray)) break;
    const isTooLargeForRow = isCut && level.length === 1 && list.valueCount > valueCount([...level]) / 2;
    if (
      !isTooLargeForRow &&
      !around.every((fields, at) => looksLikeEnvelope(listKeys, fields, lists[at]?.length === 0))
    )
      break;

    const above = listPaths.map((path) => `${path}[].`).join('');
    for (const { keys } of around.flat()) beside.add(above + pathOfKeys(keys));
    listPaths.push(list.path);
    level = list.items;
  }
  if (listPaths.length === 0) return undefined;
  return { records: listPaths.join('[].'), beside: [...beside], items: level as JsonObject[] };
}

/**
 * The fields outside the list at `listKeys`. An object counts as one field, so that members it gains later are kept
 * too.
 */
function outerFields(document: Json, listKeys: readonly string[]): OuterField[] {
  const found: OuterField[] = [];
  let object: Json | undefined = document;
  for (const [depth, step] of listKeys.entries()) {
    if (!isObject(object)) break;
    for (const [key, value] of Object.entries(object)) {
      if (key !== step) found.push({ keys: [...listKeys.slice(0, depth), key], value });
    }
    object = member(object, step);
  }
  return found;
}

/** When in doubt, the answer is no. Exploding a list loses nothing, whereas `records` can leave fields out. */
function looksLikeEnvelope(listKeys: readonly string[], fields: readonly OuterField[], isEmpty: boolean): boolean {
  if (fields.length === 0) return true;
  if (valueCount(fields.map(({ value }) => value)) > MAX_KEPT_VALUES) return false;
  const list = normalized(listKeys.at(-1) as string);
  const names = fields.map(({ keys }) => keys.at(-1) as string);
  const dataFields = names.filter(
    (name) => !PAGING_FIELD.test(normalized(name)) && !AMBIGUOUS_FIELD.test(normalized(name)),
  );
  const isPaged = names.some((name) => PAGING_FIELD.test(normalized(name)));
  if (dataFields.length === 0) return isPaged || RESULT_LIST.test(list) || AMBIGUOUS_LIST.test(list);
  // One field of data, such as the site or the query, does not stop a list of results from being the records.
  return dataFields.length === 1 && !isEmpty && !ID_FIELD.test(dataFields[0] as string) && RESULT_LIST.test(list);
}

function normalized(key: string): string {
  return key.toLowerCase().replace(/[^a-z\d]/g, '');
}

/** A `bronze.keep` for all the fields outside the records. A name that the records also have gets a prefix. */
export function keepOf({ beside, items }: Envelope): Record<string, string> {
  const taken = new Set(items.flatMap((item) => Object.keys(item)).map(foldCase));
  const names = new NameRegister(taken);
  return Object.fromEntries(
    beside.map((path) => {
      const name = parsePath(path).join('_') || '_';
      return [names.claim(taken.has(foldCase(name)) ? `envelope_${name}` : name), path];
    }),
  );
}
