import { Rejection } from '../errors';
import type { Examples } from './examples';
import { isObject, type Json, type JsonObject, member } from './json';
import { parsePath } from './paths';
import { KeptPlace } from './unkept';

/** A kept field joins each record under its name with this mark in front, apart from the record's own keys. */
export const KEPT_MARK = '^';

interface KeptField {
  key: string;
  /** How many steps of the way to the records its path shares. */
  step: number;
  rest: string[];
}

/** Finds the records in a document, and the fields around them that the pipeline keeps. */
export class Picker {
  readonly steps: readonly string[];
  readonly #path: string | undefined;
  readonly #kept: readonly KeptField[];
  /** The objects on the way to the records, by step. */
  readonly #way: KeptPlace[] = [];

  constructor(records?: string, keep: Record<string, string> = {}) {
    this.#path = records;
    this.steps = records === undefined ? [] : parsePath(records);
    this.#kept = Object.entries(keep).map(([name, path]) => {
      const keys = parsePath(path);
      let step = 0;
      while (step < this.steps.length - 1 && step < keys.length - 1 && keys[step] === this.steps[step]) step++;
      return { key: KEPT_MARK + name, step, rest: keys.slice(step) };
    });
    let place = new KeptPlace();
    for (const path of Object.values(keep)) {
      parsePath(path).reduce((parent, key) => parent.child(key), place).isWhole = true;
    }
    for (const key of this.steps) {
      this.#way.push(place);
      place = place.child(key);
    }
  }

  get keepsFields(): boolean {
    return this.#kept.length > 0;
  }

  keepsFrom(step: number, key: string): boolean {
    return this.#kept.some((field) => field.step === step && field.rest[0] === key);
  }

  /** Adds to `kept` the wanted fields of an object that lies `step` steps into the document. */
  keep(object: JsonObject, step: number, kept: JsonObject | undefined): JsonObject | undefined {
    const wanted = this.#kept.filter((field) => field.step === step);
    if (wanted.length === 0) return kept;
    return {
      ...kept,
      ...Object.fromEntries(
        wanted.map(({ key, rest }) => [key, rest.reduce<Json | undefined>(member, object) ?? null]),
      ),
    };
  }

  /** Names what is not kept of a member beside the way to the records. `value` is undefined if it was not read. */
  findUnkept(step: number, key: string, value: Json | undefined, unkept: Examples): void {
    this.#way[step]?.findUnkept(key, value, unkept);
  }

  /** The records of a whole document. `unkept` is told of the fields around them that are left out. */
  pick(document: Json, unkept?: Examples): Json[] {
    if (this.steps.length === 0) return Array.isArray(document) ? document : [document];
    const records: Json[] = [];
    if (!this.pickInto(records, document, 0, undefined, unkept)) throw new Rejection(this.missingReason(document));
    return records;
  }

  missingReason(document?: Json): string {
    const keys = isObject(document) ? ` Its keys are: ${Object.keys(document).slice(0, 20).join(', ')}.` : '';
    return `The document has nothing at "${this.#path}", where its records should be.${keys}`;
  }

  /** Gives whether the path was there, if only with an empty list. */
  pickInto(
    records: Json[],
    value: Json | undefined,
    step: number,
    kept: JsonObject | undefined,
    unkept?: Examples,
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
      const found = this.pickInto(
        records,
        member(value, key),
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

/** A record that is no object goes in a column `value`. */
export function asObject(record: Json): JsonObject {
  return isObject(record) ? record : { value: record };
}

function withKept(record: Json, kept: JsonObject | undefined): Json {
  if (!kept) return record;
  const taken = Object.keys(kept).find((key) => member(record, key) !== undefined);
  if (taken) throw new Rejection(`A record has the key "${taken}" itself. Keep that field under another name.`);
  return { ...asObject(record), ...kept };
}
