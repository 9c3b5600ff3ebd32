import {
  BESIDE,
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
} from '../kernel/codes';
import type { Leaf } from './flatten';
import { parsePath } from './paths';
import { KEPT_MARK } from './pick';
import type { PivotRule } from './pivot';
import { type Reshaping, sharedSteps } from './reshape';

/** What the reader does at one path. The numbers are those of `kernel/codes.ts`. */
export interface Rule {
  role: number;
  flags?: number;
  conversion?: number;
  required?: number;
  /** For a declared value that its conversion alone does not settle. */
  accepts?(leaf: Leaf): boolean;
  pair?: PivotRule['pair'];
  /** For a kept field: its key in the rows. */
  keptAs?: string;
}

/** What a pipeline does to documents and records, as far as the reader must know. */
export interface Planned {
  steps: readonly string[];
  keep: Readonly<Record<string, string>>;
  pivots: readonly PivotRule[];
  /** Those within the records. */
  reshapings: readonly Reshaping[];
  /** A record with one of these keys may be an envelope to open. */
  envelopeKeys: readonly string[];
}

/** A pipeline's `bronze` as a rule for each path. Where a path has more than one, it is left to the general path. */
export class ReadingPlan {
  /** The rule of a declared schema, if it has one for that path. */
  declared: ((keys: readonly string[]) => Rule | undefined) | undefined;
  readonly #planned: Planned;
  readonly #kept: { key: string; keys: string[] }[];

  constructor(planned: Planned) {
    this.#planned = planned;
    this.#kept = Object.entries(planned.keep).map(([name, path]) => ({ key: KEPT_MARK + name, keys: parsePath(path) }));
  }

  /** For documents that are records already. Undefined where those have kept fields in them. */
  forPickedRecords(): ReadingPlan | undefined {
    if (this.#kept.length > 0) return undefined;
    return Object.assign(new ReadingPlan({ ...this.#planned, steps: [] }), { declared: this.declared });
  }

  /** By its keys from the top of a document. */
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

  /** By its keys from the top of a record. `isKept` is for the place that a kept field is given there. */
  inRecords(keys: readonly string[], isKept = false): Rule {
    const { pivots, reshapings, envelopeKeys } = this.#planned;
    const [first] = keys;
    const isTaken = (key: string): boolean =>
      envelopeKeys.includes(key) || this.#kept.some((field) => field.key === key);
    if (keys.length === 1 && !isKept && isTaken(first as string)) return { role: REFUSE };

    const rules: Rule[] = [];
    for (const { keys: at, pair } of pivots.filter(
      (rule) => startsWith(rule.keys, keys) && rule.keys.length === keys.length,
    )) {
      // What lies inside a pivot is not there yet for a step that runs before it.
      const hasInner = [...pivots, ...reshapings].some(
        (other) => other.keys.length > at.length && startsWith(other.keys, at),
      );
      rules.push(
        hasInner || (pair && pair.name === pair.value) ? { role: REFUSE } : { role: pair ? PIVOT_PAIRS : PIVOT, pair },
      );
    }
    for (const { kind, keys: at } of reshapings.filter((other) => startsWith(other.keys, keys))) {
      if (keys.length === 0) continue;
      // On its way, such a path passes through lists too.
      if (at.length > keys.length) rules.push({ role: ONLY_OBJECT });
      else rules.push({ role: kind === 'unpack' ? UNPACK : REFUSE });
    }
    const declared = this.declared?.(keys);
    if (declared) rules.push(declared);
    return rules.length > 1 ? { role: REFUSE } : (rules[0] ?? { role: PLAIN });
  }
}

function startsWith(keys: readonly string[], start: readonly string[]): boolean {
  return sharedSteps(start, keys) === start.length;
}
