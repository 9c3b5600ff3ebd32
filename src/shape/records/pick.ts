import { Rejection } from '../../errors';
import { isObject, type Json, type JsonObject, member } from '../json/values';
import type { ExampleNames } from './examples';
import { parsePath } from './paths';
import { mapEntries, type Reshaping, reshaped, sharedSteps, unpackJson } from './reshape';
import { KeptPathTree } from './unkept';

/** Prefixes the key under which a kept field is added to each record, to keep it apart from the record's own keys. */
export const KEPT_MARK = '^';

interface KeptField {
  key: string;
  /** How many leading keys the field's path shares with the records' path. `rest` has the others. */
  step: number;
  rest: string[];
}

/** The depth of the object that holds a kept field. With records at `a.b.items`, the field `a.site.id` is at step 1. */
export function stepOfKept(keys: readonly string[], steps: readonly string[]): number {
  return sharedSteps(keys.slice(0, -1), steps.slice(0, -1));
}

/**
 * Finds the records in a document (`bronze.records`), and adds to each the fields around it that `bronze.keep` names. A
 * step is one key of the records' path: step 0 is the document itself.
 */
export class RecordPicker {
  readonly steps: readonly string[];
  readonly #path: string | undefined;
  readonly #kept: readonly KeptField[];
  /** By step: what is kept of the object at that step. */
  readonly #keptByStep: KeptPathTree[] = [];
  /** By step: the reshapings of the value at that step. */
  readonly #stepReshapings: Set<Reshaping['kind']>[] = [];
  /** By step: the reshapings of that object's other members, with paths relative to the object. */
  readonly #memberReshapings: Reshaping[][] = [];
  readonly #keepSpelling: boolean;

  /** The picker applies only those `reshapings` that lie outside the records. */
  constructor(
    records?: string,
    keep: Record<string, string> = {},
    reshapings: readonly Reshaping[] = [],
    keepSpelling: boolean = false,
  ) {
    this.#path = records;
    this.steps = records === undefined ? [] : parsePath(records);
    this.#keepSpelling = keepSpelling;
    for (const { kind, keys } of reshapings) {
      const step = sharedSteps(keys, this.steps);
      if (step === keys.length) this.#stepReshapings[step] = new Set(this.#stepReshapings[step]).add(kind);
      else if (step < this.steps.length)
        this.#memberReshapings[step] = [...(this.#memberReshapings[step] ?? []), { kind, keys: keys.slice(step) }];
    }
    this.#kept = Object.entries(keep).map(([name, path]) => {
      const keys = parsePath(path);
      const step = stepOfKept(keys, this.steps);
      return { key: KEPT_MARK + name, step, rest: keys.slice(step) };
    });
    let node = new KeptPathTree();
    for (const path of Object.values(keep)) {
      parsePath(path).reduce((parent, key) => parent.child(key), node).isKeptWhole = true;
    }
    for (const key of this.steps) {
      this.#keptByStep.push(node);
      node = node.child(key);
    }
  }

  get keepsFields(): boolean {
    return this.#kept.length > 0;
  }

  get reshapesDocuments(): boolean {
    return this.#stepReshapings.length > 0 || (this.keepsFields && this.#memberReshapings.length > 0);
  }

  /** Whether a record may differ from the bytes that it was found in. */
  get rewritesRecords(): boolean {
    return this.keepsFields || this.#stepReshapings.length > 0;
  }

  isMapAt(step: number): boolean {
    return this.#stepReshapings[step]?.has('map') ?? false;
  }

  /**
   * The value at a step, after `unpack` and `maps`. `maps` applies to the value itself, never to an item of a list
   * there.
   */
  reshapeAtStep(step: number, value: Json, isItem: boolean = false): Json {
    const read = this.#stepReshapings[step]?.has('unpack') ? unpackJson(value, this.#keepSpelling) : value;
    return !isItem && this.isMapAt(step) ? mapEntries(read) : read;
  }

  #reshapeMembers(step: number, object: JsonObject): JsonObject {
    const reshapings = this.#memberReshapings[step];
    return reshapings && this.keepsFields ? reshaped(object, reshapings, this.#keepSpelling) : object;
  }

  keepsFrom(step: number, key: string): boolean {
    return this.#kept.some((field) => field.step === step && field.rest[0] === key);
  }

  /** Adds to `kept` the wanted fields of an object that lies `step` steps into the document. */
  keep(object: JsonObject, step: number, kept: JsonObject | undefined): JsonObject | undefined {
    const wanted = this.#kept.filter((field) => field.step === step);
    if (wanted.length === 0) return kept;
    const source = this.#reshapeMembers(step, object);
    return {
      ...kept,
      ...Object.fromEntries(
        wanted.map(({ key, rest }) => [key, rest.reduce<Json | undefined>(member, source) ?? null]),
      ),
    };
  }

  /**
   * Adds to `unkept` what `keep` leaves out of one member of the object at `step`. `value` is undefined if it was
   * skipped unread.
   */
  findUnkept(step: number, key: string, value: Json | undefined, unkept: ExampleNames): void {
    const isReshaped = value !== undefined && this.#memberReshapings[step] && this.keepsFrom(step, key);
    const read = isReshaped ? this.#reshapeMembers(step, { [key]: value })[key] : value;
    this.#keptByStep[step]?.findUnkept(key, read, unkept);
  }

  /** The records of a whole document. `unkept` is told of the fields around them that are left out. */
  pick(document: Json, unkept?: ExampleNames): Json[] {
    if (this.steps.length === 0) return Array.isArray(document) ? document : [document];
    const records: Json[] = [];
    if (!this.pickInto(records, document, 0, undefined, unkept)) throw new Rejection(this.missingReason(document));
    return records;
  }

  missingReason(document?: Json): string {
    const keys = isObject(document) ? ` Its keys are: ${Object.keys(document).slice(0, 20).join(', ')}.` : '';
    return `The document has nothing at "${this.#path}", where its records should be.${keys}`;
  }

  /**
   * Appends the records under `value` to `records`. Returns whether the records' path exists, even if its list is
   * empty.
   */
  pickInto(
    records: Json[],
    value: Json | undefined,
    step: number,
    kept: JsonObject | undefined,
    unkept?: ExampleNames,
    isInList: boolean = false,
  ): boolean {
    if (value === undefined) return false;
    const key = this.steps[step];
    if (key === undefined) {
      if (value !== null)
        for (const record of Array.isArray(value) ? value : [value]) records.push(withKept(record, kept));
      return true;
    }
    if (isObject(value)) {
      const inner = member(value, key);
      const found = this.pickInto(
        records,
        inner === undefined ? undefined : this.reshapeAtStep(step + 1, inner),
        step + 1,
        this.keep(value, step, kept),
        unkept,
        isInList,
      );
      // A document without the path goes to quarantine whole, but one item of a list that lacks it does not.
      if (unkept && (found || isInList)) {
        for (const other in value) if (other !== key) this.findUnkept(step, other, value[other], unkept);
      }
      return found;
    }
    if (!Array.isArray(value)) return false;
    let found = value.length === 0;
    for (const item of value) found = this.pickInto(records, item, step, kept, unkept, true) || found;
    return found;
  }
}

/** A record that is not an object, such as a bare number, goes in a column named `value`. */
export function asObject(record: Json): JsonObject {
  return isObject(record) ? record : { value: record };
}

function withKept(record: Json, kept: JsonObject | undefined): Json {
  if (!kept) return record;
  const taken = Object.keys(kept).find((key) => member(record, key) !== undefined);
  if (taken) throw new Rejection(`A record has the key "${taken}" itself. Keep that field under another name.`);
  return { ...asObject(record), ...kept };
}
