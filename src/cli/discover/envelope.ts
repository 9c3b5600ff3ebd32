import { foldCase, NameRegister } from '../../schema/names';
import { isObject, type Json, type JsonObject, member } from '../../shape/json/values';
import { parsePath, pathOfKeys } from '../../shape/records/paths';
import { listsOfRecords, weight } from './structure';

/** A document that is only a wrapping for its records. */
export interface Envelope {
  records: string;
  /** The paths of all that stands beside the records. */
  beside: string[];
  items: JsonObject[];
}

interface Neighbour {
  keys: string[];
  value: Json;
}

/** These are matched against a key in lower case, with only its letters and digits. */
const ABOUT_THE_ANSWER = new RegExp(
  [
    'page|paging|pagination|cursor|continuation|^odata|^(next|prev|previous)(link|url|token|marker|offset)?$',
    '^(meta|metadata|links|offset|skip|limit|count|hasmore|hasnext|took|timedout|shards|incompleteresults)$',
    '^(total|num|result|row|record)(count|results|records|rows|items|hits|size|elements|found)$',
  ].join('|'),
);
/** Found around results, but an order or an event may have them too. */
const NEUTRAL =
  /^(status|statuscode|ok|success|code|message|errors?|warnings|type|kind|object|total|size|url|href|self|first|last|version|apiversion|etag|requestid|maxscore|bbox|crs|done)$/;
const RESULTS =
  /^(records|results?|hits|features|rows|docs|documents|values?|data|events|entries|logs|messages|edges)$/;
/** As likely to be the lines of an order as the results of a search. */
const PARTS = /^(items|list|elements|content|nodes)$/;
const IDENTITY = /(^|[^a-zA-Z])(id|ID|Id|no|number|key|ref|uuid)$|[a-z](Id|ID|No|Number|Key|Ref)$/;
/** What is kept is repeated in every row, so it must be small. */
const MOST_KEPT_VALUES = 200;

/**
 * The records of a sample whose documents are plain envelopes. `isCut` is for one document that may be too large to be
 * a row, so that only its list can be read.
 */
export function findEnvelope(documents: readonly Json[], isCut: boolean): Envelope | undefined {
  const ways: string[] = [];
  const beside = new Set<string>();
  let level: readonly Json[] = documents.flat();
  while (level.every(isObject)) {
    const [list] = listsOfRecords(level);
    if (!list) break;
    const way = parsePath(list.path);
    const around = level.map((object) => neighbours(object, way));
    const lists = level.map((object) => way.reduce<Json | undefined>(member, object));
    if (!lists.every(Array.isArray)) break;
    const isOnlyWay = isCut && level.length === 1 && list.weight > weight([...level]) / 2;
    if (!isOnlyWay && !around.every((fields, at) => isPlain(way, fields, lists[at]?.length === 0))) break;

    const above = ways.map((path) => `${path}[].`).join('');
    for (const { keys } of around.flat()) beside.add(above + pathOfKeys(keys));
    ways.push(list.path);
    level = list.items;
  }
  if (ways.length === 0) return undefined;
  return { records: ways.join('[].'), beside: [...beside], items: level as JsonObject[] };
}

/** Objects are taken whole, so that a field which they gain later is kept too. */
function neighbours(document: Json, way: readonly string[]): Neighbour[] {
  const found: Neighbour[] = [];
  let object: Json | undefined = document;
  for (const [depth, step] of way.entries()) {
    if (!isObject(object)) break;
    for (const [key, value] of Object.entries(object)) {
      if (key !== step) found.push({ keys: [...way.slice(0, depth), key], value });
    }
    object = member(object, step);
  }
  return found;
}

/** In doubt it is no envelope: exploding a list loses nothing, and `records` can. */
function isPlain(way: readonly string[], fields: readonly Neighbour[], isEmpty: boolean): boolean {
  if (fields.length === 0) return true;
  if (weight(fields.map(({ value }) => value)) > MOST_KEPT_VALUES) return false;
  const list = plainWord(way.at(-1) as string);
  const names = fields.map(({ keys }) => keys.at(-1) as string);
  const own = names.filter((name) => !ABOUT_THE_ANSWER.test(plainWord(name)) && !NEUTRAL.test(plainWord(name)));
  const isPaged = names.some((name) => ABOUT_THE_ANSWER.test(plainWord(name)));
  if (own.length === 0) return isPaged || RESULTS.test(list) || PARTS.test(list);
  // One label, such as the site or the query, does not make a list of results a record of its own.
  return own.length === 1 && !isEmpty && !IDENTITY.test(own[0] as string) && RESULTS.test(list);
}

function plainWord(key: string): string {
  return key.toLowerCase().replace(/[^a-z\d]/g, '');
}

/** A `keep` for all that stands beside the records, under names that leave the records their own. */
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
