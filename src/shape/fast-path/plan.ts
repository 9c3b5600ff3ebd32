import {
  BESIDE,
  HOSTED,
  KEPT,
  ONLY_OBJECT,
  PIVOT,
  PIVOT_PAIRS,
  PLAIN,
  RECORDS,
  REFUSE,
  SKIP,
  UNPACK,
  WAY,
} from '../../kernel/codes';
import { ENVELOPE_KEYS, ENVELOPE_PAIR, statedRule } from '../debezium/envelope';
import type { Json, JsonObject } from '../json/values';
import { parsePath } from '../records/paths';
import { KEPT_MARK, stepOfKept } from '../records/pick';
import type { PivotRule } from '../records/pivot';
import { listed, type Reshaping, sharedSteps } from '../records/reshape';
import type { Rule } from './rule';

/** The parts of a pipeline's `bronze` settings that the fast path must know. */
export interface Planned {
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
export class ReadingPlan {
  /** The rule of a declared schema, if it has one for that path. */
  declared: ((keys: readonly string[]) => Rule | undefined) | undefined;
  readonly #planned: Planned;
  readonly #kept: { key: string; keys: string[] }[];

  constructor(planned: Planned) {
    this.#planned = planned;
    this.#kept = Object.entries(planned.keep).map(([name, path]) => ({ key: KEPT_MARK + name, keys: parsePath(path) }));
  }

  get keepsFields(): boolean {
    return this.#kept.length > 0;
  }

  /** The kept fields' keys in the order in which the picker adds them: those of outer objects first. */
  get keptKeys(): string[] {
    const { steps } = this.#planned;
    return this.#kept.toSorted((a, b) => stepOfKept(a.keys, steps) - stepOfKept(b.keys, steps)).map(({ key }) => key);
  }

  /**
   * Whether the kernel may unwrap Debezium envelopes. It may not if `unpack` or `maps` must change the envelope first,
   * or if kept fields would be added beside `schema` and `payload`.
   */
  get opensEnvelopes(): boolean {
    const { isDebezium, reshapings } = this.#planned;
    const isNamed = reshapings.some(({ keys }) => Object.values(ENVELOPE_PAIR).includes(keys[0] as string));
    return isDebezium && !isNamed && !this.keepsFields;
  }

  /** Whether one record can go down the reference path on its own, and get its kept fields afterwards. */
  standsAlone(record: JsonObject): boolean {
    if (!this.keepsFields) return true;
    return !this.#planned.isDebezium && !Object.keys(record).some((key) => key.startsWith(KEPT_MARK));
  }

  /** The plan for input whose records have been picked already. Undefined if those records carry kept fields. */
  forPickedRecords(): ReadingPlan | undefined {
    if (this.#kept.length > 0) return undefined;
    return Object.assign(new ReadingPlan({ ...this.#planned, steps: [] }), { declared: this.declared });
  }

  /** The rule for a path outside the records. `keys` start at the top of the document. */
  aroundRecords(keys: readonly string[]): Rule {
    const { steps } = this.#planned;
    const kept = this.#kept.filter((field) => startsWith(field.keys, keys));
    const whole = kept.find((field) => field.keys.length === keys.length);
    if (startsWith(steps, keys)) {
      if (keys.length < steps.length) return { role: whole ? REFUSE : WAY };
      return { role: kept.length > 0 ? REFUSE : RECORDS };
    }
    if (whole) return kept.length === 1 ? { role: KEPT, keptAs: whole.key } : { role: REFUSE };
    return { role: kept.length > 0 ? BESIDE : SKIP };
  }

  /** The rule for a path inside a record. In a Debezium payload, `schema` is the Kafka Connect schema of that path. */
  inRecords(keys: readonly string[], schema?: Json): Rule {
    const [first = ''] = keys;
    const mayBeEnvelope = this.#planned.isDebezium && ENVELOPE_KEYS.includes(first);
    const isTaken = keys.length === 1 && (mayBeEnvelope || (this.keepsFields && first.startsWith(KEPT_MARK)));
    return isTaken ? { role: REFUSE } : this.#ruleAt(keys, schema);
  }

  /** The rule for a kept field, once it has been added to a record under `key`. */
  ofKept(key: string): Rule {
    return this.#ruleAt([key]);
  }

  #ruleAt(keys: readonly string[], schema?: Json): Rule {
    const { pivots, reshapings } = this.#planned;
    const rules: Rule[] = [];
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
      else rules.push(kind === 'unpack' ? { role: UNPACK } : { role: HOSTED, make: listed });
    }
    const declared = this.declared?.(keys);
    if (declared) rules.push(declared);
    const stated = statedRule(schema, keys);
    if (stated) rules.push(stated);
    const [rule = { role: PLAIN }] = rules;
    const hidesPivot = rule.role === HOSTED && pivots.some((inner) => startsWith(inner.keys, keys));
    return rules.length > 1 || hidesPivot ? { role: REFUSE } : rule;
  }
}

function startsWith(keys: readonly string[], start: readonly string[]): boolean {
  return sharedSteps(start, keys) === start.length;
}
