import {
  COMPUTED_BY_HOST,
  KEPT,
  ONLY_OBJECT,
  PIVOT,
  PIVOT_PAIRS,
  PLAIN,
  RECORDS,
  REFUSE,
  SKIP,
  TOWARD_KEPT,
  TOWARD_RECORDS,
  UNPACK,
} from '../../kernel/codes';
import { ENVELOPE_KEYS, ENVELOPE_PAIR, ruleForSchema } from '../debezium/envelope';
import type { Json, JsonObject } from '../json/values';
import { parsePath } from '../records/paths';
import { KEPT_MARK, stepOfKept } from '../records/pick';
import type { PivotRule } from '../records/pivot';
import { mapEntries, type Reshaping, sharedSteps } from '../records/reshape';
import type { PathRule } from './rule';

/** The parts of a pipeline's `bronze` settings that the fast path must know. */
export interface PlanSettings {
  /** The keys of the `bronze.records` path. */
  steps: readonly string[];
  keep: Readonly<Record<string, string>>;
  pivots: readonly PivotRule[];
  /** Only the reshapings that apply within records. */
  reshapings: readonly Reshaping[];
  isDebezium: boolean;
}

/**
 * A pipeline's `bronze` settings as one rule for each JSON path. A path that would need two rules, such as a pivot with
 * a declared type, gets `REFUSE`, which sends its record to the reference path.
 */
export class FastPathPlan {
  /** The rule of a declared schema, if it has one for that path. */
  declared: ((keys: readonly string[]) => PathRule | undefined) | undefined;
  readonly #settings: PlanSettings;
  readonly #kept: { key: string; keys: string[] }[];

  constructor(settings: PlanSettings) {
    this.#settings = settings;
    this.#kept = Object.entries(settings.keep).map(([name, path]) => ({
      key: KEPT_MARK + name,
      keys: parsePath(path),
    }));
  }

  get keepsFields(): boolean {
    return this.#kept.length > 0;
  }

  /** The kept fields' keys in the order in which the picker adds them: those of outer objects first. */
  get keptKeys(): string[] {
    const { steps } = this.#settings;
    return this.#kept.toSorted((a, b) => stepOfKept(a.keys, steps) - stepOfKept(b.keys, steps)).map(({ key }) => key);
  }

  /**
   * Whether the kernel may unwrap Debezium envelopes. It may not if `unpack` or `maps` must change the envelope first,
   * or if kept fields would be added beside `schema` and `payload`.
   */
  get opensEnvelopes(): boolean {
    const { isDebezium, reshapings } = this.#settings;
    const isNamed = reshapings.some(({ keys }) => Object.values(ENVELOPE_PAIR).includes(keys[0] as string));
    return isDebezium && !isNamed && !this.keepsFields;
  }

  /** Whether one record can go down the reference path on its own, and get its kept fields afterwards. */
  standsAlone(record: JsonObject): boolean {
    if (!this.keepsFields) return true;
    return !this.#settings.isDebezium && !Object.keys(record).some((key) => key.startsWith(KEPT_MARK));
  }

  /** The plan for input whose records have been picked already. Undefined if those records carry kept fields. */
  forPickedRecords(): FastPathPlan | undefined {
    if (this.#kept.length > 0) return undefined;
    return Object.assign(new FastPathPlan({ ...this.#settings, steps: [] }), { declared: this.declared });
  }

  /** The rule for a path outside the records. `keys` start at the top of the document. */
  aroundRecords(keys: readonly string[]): PathRule {
    const { steps } = this.#settings;
    const kept = this.#kept.filter((field) => startsWith(field.keys, keys));
    const whole = kept.find((field) => field.keys.length === keys.length);
    if (startsWith(steps, keys)) {
      if (keys.length < steps.length) return { role: whole ? REFUSE : TOWARD_RECORDS };
      return { role: kept.length > 0 ? REFUSE : RECORDS };
    }
    if (whole) return kept.length === 1 ? { role: KEPT, keptAs: whole.key } : { role: REFUSE };
    return { role: kept.length > 0 ? TOWARD_KEPT : SKIP };
  }

  /** The rule for a path inside a record. In a Debezium payload, `schema` is the Kafka Connect schema of that path. */
  inRecords(keys: readonly string[], schema?: Json): PathRule {
    const [first = ''] = keys;
    const mayBeEnvelope = this.#settings.isDebezium && ENVELOPE_KEYS.includes(first);
    const isTaken = keys.length === 1 && (mayBeEnvelope || (this.keepsFields && first.startsWith(KEPT_MARK)));
    return isTaken ? { role: REFUSE } : this.#ruleAt(keys, schema);
  }

  /** The rule for a kept field, once it has been added to a record under `key`. */
  ofKept(key: string): PathRule {
    return this.#ruleAt([key]);
  }

  #ruleAt(keys: readonly string[], schema?: Json): PathRule {
    const { pivots, reshapings } = this.#settings;
    const rules: PathRule[] = [];
    for (const { keys: at, pair } of pivots.filter(
      (rule) => startsWith(rule.keys, keys) && rule.keys.length === keys.length,
    )) {
      // A rule for a path inside a pivot depends on the order of the steps, which only the reference path follows.
      const hasInner = [...pivots, ...reshapings].some(
        (other) => other.keys.length > at.length && startsWith(other.keys, at),
      );
      rules.push(
        hasInner || (pair && pair.name === pair.value) ? { role: REFUSE } : { role: pair ? PIVOT_PAIRS : PIVOT, pair },
      );
    }
    for (const { kind, keys: at } of reshapings.filter((other) => startsWith(other.keys, keys))) {
      if (keys.length === 0) continue;
      // The path of a reshaping also passes through lists, which the kernel does not follow.
      if (at.length > keys.length) rules.push({ role: ONLY_OBJECT });
      else rules.push(kind === 'unpack' ? { role: UNPACK } : { role: COMPUTED_BY_HOST, make: mapEntries });
    }
    const declared = this.declared?.(keys);
    if (declared) rules.push(declared);
    const debeziumRule = ruleForSchema(schema, keys);
    if (debeziumRule) rules.push(debeziumRule);
    const [rule = { role: PLAIN }] = rules;
    const hidesPivot = rule.role === COMPUTED_BY_HOST && pivots.some((inner) => startsWith(inner.keys, keys));
    return rules.length > 1 || hidesPivot ? { role: REFUSE } : rule;
  }
}

function startsWith(keys: readonly string[], start: readonly string[]): boolean {
  return sharedSteps(start, keys) === start.length;
}
