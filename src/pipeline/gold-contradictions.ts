import { parseDuration } from '../text';
import type {
  AnomaliesDefinition,
  ChangesDefinition,
  GoldDefinition,
  KMeansModel,
  WindowDefinition,
} from './definition';

/** For each type of gold table, the other keys that its definition may have. */
const ALLOWED_KEYS: Partial<Record<keyof GoldDefinition, string[]>> = {
  window: ['from', 'where', 'groupBy', 'measures'],
  changes: ['where'],
  anomalies: ['from', 'where', 'select', 'partitionBy'],
  sql: ['partitionBy', 'every'],
};
const LONGEST_WINDOW_MS = 365 * 86_400_000;
const MAX_WINDOWS_PER_ROW = 1440;

/** The settings of one gold table that contradict each other, as sentences. */
export function goldContradictions(definition: GoldDefinition): string[] {
  const { window, anomalies, changes, from } = definition;
  // A `changes` table may read any table but its own pipeline's bronze.
  const keys = Object.keys(definition).filter((key) => !(key === 'from' && changes && from !== 'bronze'));
  const tableType = keys.find((key) => key in ALLOWED_KEYS) as keyof GoldDefinition | undefined;
  const disallowedKeys = keys.filter(
    (key) => tableType && key !== tableType && !ALLOWED_KEYS[tableType]?.includes(key),
  );
  return [
    ...disallowedKeys.map((key) => `"${key}" does not go with "${tableType}". Remove it, or make two tables.`),
    ...(window ? windowMistakes(window) : []),
    ...(changes ? changeMistakes(changes) : []),
    ...(anomalies ? anomalyMistakes(anomalies) : []),
  ].filter((mistake) => mistake !== false);
}

function windowMistakes(window: WindowDefinition): (string | false)[] {
  const [size, hop, gap] = [window.size, window.hop, window.gap].map((text) =>
    text === undefined ? undefined : parseDuration(text),
  );
  return [
    (size === undefined) === (gap === undefined) && 'a window needs either "size", or "gap" for sessions.',
    [size, hop, gap].some((length) => length === 0 || (length ?? 0) > LONGEST_WINDOW_MS) &&
      '"size", "hop" and "gap" go from 1ms to 365d.',
    !!size && !!hop && hop > size && '"hop" is longer than "size", so some rows would be in no window.',
    !!size &&
      !!hop &&
      size / hop > MAX_WINDOWS_PER_ROW &&
      `a row may be in ${MAX_WINDOWS_PER_ROW} windows at most. Raise "hop".`,
  ];
}

function changeMistakes({ order, position, operation }: ChangesDefinition): (string | false)[] {
  const { upsert = [], delete: deletes = [], snapshot = [], truncate = [], ignore = [] } = operation ?? {};
  const isIn = (codes: readonly (string | number)[]) => (code: string | number) =>
    codes.map(String).includes(String(code));
  const ambiguousCode =
    truncate.find(isIn([...upsert, ...deletes, ...snapshot, ...ignore])) ??
    snapshot.find(isIn([...deletes, ...ignore]));
  return [
    order !== undefined &&
      position !== undefined &&
      '"order" and "position" both say how changes are ordered. Use one.',
    ambiguousCode !== undefined && `the operation "${ambiguousCode}" is listed with two meanings. Keep one.`,
  ];
}

function anomalyMistakes({ model, clusters, distance }: AnomaliesDefinition): (string | false)[] {
  const { features, centres, scaling } = model as KMeansModel;
  const vectors = [...centres, ...(scaling ? [scaling.mean, scaling.deviation] : [])];
  return [
    !clusters && distance === undefined && 'say which rows are anomalies, with "clusters" or "distance".',
    !!clusters?.some((cluster) => cluster >= centres.length) && `the model's clusters are 0 to ${centres.length - 1}.`,
    vectors.some(({ length }) => length !== features.length) &&
      'the model needs a number for each feature in every centre. Train it again.',
  ];
}
