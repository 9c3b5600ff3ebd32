import { DECLARED, DECLARED_VALUE, NULLABLE, SKIP, TO_STRING } from '../../kernel/codes';
import type { Kernel } from '../../kernel/kernel';
import type { PackedValues } from '../../kernel/values';
import { firstRowOf } from '../../shape/fast-path/packed';
import { FastPathPlan } from '../../shape/fast-path/plan';
import { FastPathReader } from '../../shape/fast-path/reader';
import { type Field, Flattener } from '../../shape/records/flatten';
import { childPath } from '../../shape/records/paths';
import { DROPPED_SYSTEM_PROPERTIES, PARTITION_KEY_NAMES, type PropertyTexts } from '../../sources/hub/event-properties';

// The fast path for event properties. The kernel reads the Functions host's JSON lists straight into columns, with the
// same result as the reference path (`eventProperties` and a `Flattener`).

export const PROPERTY_PARTS = {
  key: { path: 'partitionKey', name: '_partition_key' },
  own: { path: 'properties', name: '_property' },
  system: { path: 'systemProperties', name: '_system' },
};

const PLAIN_RECORDS = { steps: [], keep: {}, pivots: [], reshapings: [], isDebezium: false };
const OWN_PLAN = new FastPathPlan(PLAIN_RECORDS);
const SYSTEM_PLAN = new FastPathPlan(PLAIN_RECORDS);
SYSTEM_PLAN.declared = ([name, ...inner]) => {
  if (name === undefined || inner.length > 0 || !DROPPED_SYSTEM_PROPERTIES.has(name)) return undefined;
  return PARTITION_KEY_NAMES.includes(name)
    ? { role: DECLARED_VALUE, flags: NULLABLE, conversion: TO_STRING + DECLARED }
    : { role: SKIP };
};

/**
 * The property fields of some rows. `messages` has each row's event. Undefined if the texts need the reference path.
 */
export function readPropertyTexts(kernel: Kernel, texts: PropertyTexts, messages: Int32Array): Field[] | undefined {
  const read = (text: string, plan: FastPathPlan, under: { path: string; name: string }): Field[] | undefined => {
    const flattener = new Flattener(undefined, under);
    const reader = new FastPathReader(kernel, plan, { flattener, keepSpelling: false });
    if (reader.readText(text) !== texts.events) return undefined;
    reader.attachValues();
    return flattener.fields;
  };
  const own = texts.own.includes('"') ? read(texts.own, OWN_PLAN, PROPERTY_PARTS.own) : [];
  const system = own && (texts.system === undefined ? [] : read(texts.system, SYSTEM_PLAN, PROPERTY_PARTS.system));
  if (!own || !system) return undefined;

  const keyPaths = PARTITION_KEY_NAMES.map((name) => childPath(PROPERTY_PARTS.system.path, name));
  const [keys, ...otherKeys] = keyPaths.flatMap((path) => system.find((field) => field.path === path)?.packed ?? []);
  const hasAllKeys = otherKeys.every((others) => keys?.hasRowsOf(others));
  if (!hasAllKeys || (texts.areAllKeyed && keys?.count !== texts.events)) return undefined;

  const byEvent: Field[] = [
    ...(keys ? [{ ...PROPERTY_PARTS.key, rows: [], values: [], packed: keys }] : []),
    ...own,
    ...system.filter(({ path }) => !keyPaths.includes(path)),
  ];
  return byEvent
    .map((field) => ({ ...field, packed: (field.packed as PackedValues).spread(messages) }))
    .filter(({ packed }) => packed.count > 0)
    .sort((a, b) => firstRowOf(a) - firstRowOf(b));
}
