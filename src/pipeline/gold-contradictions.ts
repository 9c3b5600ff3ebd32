import { parseDuration } from '../text';
import type {
  AnomaliesDefinition,
  ChangesDefinition,
  GoldDefinition,
  KMeansModel,
  WindowDefinition,
} from './definition';

/** What each kind of gold table may have beside its own key. */
const COMPANIONS: Partial<Record<keyof GoldDefinition, string[]>> = {
  window: ['from', 'where', 'groupBy', 'measures'],
  changes: ['where'],
  anomalies: ['from', 'where', 'select', 'partitionBy'],
  sql: [],
};
const LONGEST_WINDOW_MS = 365 * 86_400_000;
const MOST_WINDOWS_FOR_A_ROW = 1440;

export function goldContradictions(definition: GoldDefinition): string[] {
  const { window, anomalies, changes, from } = definition;
  const keys = Object.keys(definition).filter((key) => !(key === 'from' && changes && from === 'silver'));
  const kind = keys.find((key) => key in COMPANIONS) as keyof GoldDefinition | undefined;
  const strangers = keys.filter((key) => kind && key !== kind && !COMPANIONS[kind]?.includes(key));
  return [
    ...strangers.map((key) => `"${key}" does not go with "${kind}". Remove it, or make two tables.`),
    ...(window ? windowProblems(window) : []),
    ...(changes ? changeProblems(changes) : []),
    ...(anomalies ? anomalyProblems(anomalies) : []),
  ].filter((problem) => problem !== false);
}

function windowProblems(window: WindowDefinition): (string | false)[] {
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
      size / hop > MOST_WINDOWS_FOR_A_ROW &&
      `a row may be in ${MOST_WINDOWS_FOR_A_ROW} windows at most. Raise "hop".`,
  ];
}

function changeProblems({ order, position, operation }: ChangesDefinition): (string | false)[] {
  const { upsert = [], delete: deletes = [], snapshot = [], truncate = [], ignore = [] } = operation ?? {};
  const isIn = (codes: readonly (string | number)[]) => (code: string | number) =>
    codes.map(String).includes(String(code));
  const twice =
    truncate.find(isIn([...upsert, ...deletes, ...snapshot, ...ignore])) ??
    snapshot.find(isIn([...deletes, ...ignore]));
  return [
    order !== undefined &&
      position !== undefined &&
      '"order" and "position" both say how changes are ordered. Use one.',
    twice !== undefined && `the operation "${twice}" is listed with two meanings. Keep one.`,
  ];
}

function anomalyProblems({ model, clusters, distance }: AnomaliesDefinition): (string | false)[] {
  const { features, centres, scaling } = model as KMeansModel;
  const vectors = [...centres, ...(scaling ? [scaling.mean, scaling.deviation] : [])];
  return [
    !clusters && distance === undefined && 'say which rows are anomalies, with "clusters" or "distance".',
    !!clusters?.some((cluster) => cluster >= centres.length) && `the model's clusters are 0 to ${centres.length - 1}.`,
    vectors.some(({ length }) => length !== features.length) &&
      'the model needs a number for each feature in every centre. Train it again.',
  ];
}
