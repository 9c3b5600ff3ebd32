import { shortened } from '../../text';

const MOST_NAMES = 20;
const LONGEST_SHOWN = 100;

/**
 * The first few distinct names of a set, to show in a message. Input can have any number, and a message must stay
 * short.
 */
export class ExampleNames {
  readonly names = new Set<string>();
  hasMore = false;
  readonly #most: number;

  constructor(most: number = MOST_NAMES) {
    this.#most = most;
  }

  add(name: string): void {
    if (this.names.has(name)) return;
    if (this.names.size < this.#most) this.names.add(name);
    else this.hasMore = true;
  }

  include(other: ExampleNames): void {
    for (const name of other.names) this.add(name);
    this.hasMore ||= other.hasMore;
  }

  toString(): string {
    const shown = [...this.names].map((name) => shortened(name, LONGEST_SHOWN)).join(', ');
    return this.hasMore ? `${shown} and more` : shown;
  }
}
