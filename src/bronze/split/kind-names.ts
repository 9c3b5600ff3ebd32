import type { Kind } from '../../lake/kinds';
import type { Destination } from '../../pipeline/destination';
import { expandTableName, LATE_SUFFIX } from '../../pipeline/pipeline';
import { foldCase } from '../../schema/names';

/** In bytes. A folder's name may have 255, and the names of gold tables add to a kind's name. */
const LONGEST_VALUE = 80;
/** The suffixes of side tables. */
const SIDE_TABLE_SUFFIXES = ['_problems', LATE_SUFFIX];

/** Chooses the table name for each kind. A name must not collide with any table, or with a side table made later. */
export class KindNames {
  readonly #base: string;
  readonly #templates: readonly string[];
  readonly #taken = new Set<string>();

  /** `existingTables` has the names of all tables in the lake. */
  constructor({ pipeline, table }: Destination, kinds: readonly Kind[], existingTables: readonly string[]) {
    const { gold = {}, silver } = pipeline.definition;
    const all = ['{table}', ...Object.keys(gold), ...(silver?.jsonCopy ? [silver.jsonCopy] : [])];
    this.#base = table;
    this.#templates = all.filter((template) => template.includes('{table}'));
    this.#reserve([...existingTables, ...all.map((template) => expandTableName(template, table))]);
    for (const kind of kinds) this.#reserve(this.#tablesOf(kind.table as string));
  }

  /**
   * Reserves a name: the base table and the kind's values in lower case, such as `events_click`. If that is taken or
   * too long, part of the kind's id is appended.
   */
  claim({ id, values }: Kind): string {
    const whole = values
      .join('_')
      .toLowerCase()
      .normalize()
      .replace(/[^\p{L}\p{M}\p{N}_]/gu, '_');
    const letters = [...whole.slice(0, 2 * LONGEST_VALUE).toWellFormed()];
    while (Buffer.byteLength(letters.join('')) > LONGEST_VALUE) letters.pop();
    const plain = `${this.#base}_${letters.join('')}`;
    const choices = [...(letters.join('') === whole ? [plain] : []), `${plain}_${id.slice(0, 6)}`];
    let name = choices.find((choice) => this.#isFree(choice));
    for (let attempt = 1; name === undefined; attempt++) {
      if (this.#isFree(`${plain}_${id}_${attempt}`)) name = `${plain}_${id}_${attempt}`;
    }
    this.#reserve(this.#tablesOf(name));
    return name;
  }

  #isFree(name: string): boolean {
    if (SIDE_TABLE_SUFFIXES.some((ending) => name.endsWith(ending))) return false;
    return this.#tablesOf(name).every((table) => !this.#taken.has(foldCase(table)));
  }

  #tablesOf(name: string): string[] {
    return this.#templates.map((template) => expandTableName(template, name));
  }

  #reserve(names: readonly string[]): void {
    for (const name of names) this.#taken.add(foldCase(name));
  }
}
