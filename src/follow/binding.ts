import type { Column } from '../delta/columns';
import { parseStored } from '../errors';

/** In silver and gold: how the table's definition was bound to its input, as JSON. */
export const BINDING_PROPERTY = 'silt.binding';

interface Stored {
  facts: string[];
  items: Record<string, Column[]>;
  readings: Record<string, string>;
  isInherited?: boolean;
  doubt?: string;
  /** What the last step found wrong with the pipeline. */
  mistakes?: string[];
}

/** What a table's input has shown that its schema does not. A rebuild can start from it. */
export type Learned = Pick<Stored, 'facts' | 'items'>;

/** The input has come to hold something under which the stored rows would have been calculated otherwise. */
export class Outgrown extends Error {
  readonly learned: Learned;

  constructor(cause: string, learned: Learned) {
    super(cause);
    this.learned = learned;
  }
}

/** How each name in a table's definition was read when its rows were made. It changes only a few times in a field's life. */
export class Binding {
  readonly facts: Set<string>;
  /** The columns of each exploded list's items, by their path. */
  readonly items: Map<string, Column[]>;
  /** The table has rows from a release that read only a field's first column. */
  readonly isInherited: boolean;
  /** This is the first step since that release. */
  readonly isAdopting: boolean;
  /** Why the table may hold results that a rebuild would correct. */
  doubt: string | undefined;
  mistakes: readonly string[];
  /** Gives the reason, if the table must not be made again unasked. */
  keepsRows: (() => string | undefined) | undefined;
  readonly #readings: Map<string, string>;

  private constructor(stored: Partial<Stored>, isAdopting: boolean) {
    this.facts = new Set(stored.facts);
    this.items = new Map(Object.entries(stored.items ?? {}));
    this.#readings = new Map(Object.entries(stored.readings ?? {}));
    this.isInherited = isAdopting || stored.isInherited === true;
    this.isAdopting = isAdopting;
    this.doubt = stored.doubt;
    this.mistakes = stored.mistakes ?? [];
  }

  static fresh(learned?: Learned): Binding {
    return new Binding(learned ?? {}, false);
  }

  /** Of a table that exists. */
  static of(configuration: Readonly<Record<string, string>>): Binding {
    const text = configuration[BINDING_PROPERTY];
    return new Binding(parseStored(text ?? '{}', `property ${BINDING_PROPERTY}`), text === undefined);
  }

  get learned(): Learned {
    return { facts: [...this.facts].sort(), items: Object.fromEntries(this.items) };
  }

  /** Records one choice. `subject` is what a person would call the thing that it is about. */
  note(key: string, choice: string, subject: string): void {
    const before = this.#readings.get(key);
    this.#readings.set(key, choice);
    if (before !== undefined && before !== choice) this.outgrow(`${subject} is now read as ${choice}`);
  }

  /** Ends the step so that the table is made again. Returns only if it must not be. */
  outgrow(cause: string): void {
    const reason = this.keepsRows?.();
    if (reason === undefined) throw new Outgrown(cause, this.learned);
    this.doubt ??= `${cause}, and it was not made again, since ${reason}`;
  }

  /** For what the release that made the table would have got wrong. */
  suspect(subject: string): void {
    if (this.isAdopting) this.doubt ??= `an earlier release made it, and may have misread ${subject}`;
  }

  toString(): string {
    const readings = Object.fromEntries([...this.#readings].sort(([a], [b]) => (a < b ? -1 : 1)));
    const stored: Stored = {
      ...this.learned,
      readings,
      isInherited: this.isInherited || undefined,
      doubt: this.doubt,
      mistakes: this.mistakes.length > 0 ? [...this.mistakes] : undefined,
    };
    return JSON.stringify(stored);
  }
}

export function doubtAbout(table: string, doubt: string): string {
  return `${table} may hold wrong results: ${doubt}. To correct them, run silt rebuild --only ${table} with its pipeline.`;
}
