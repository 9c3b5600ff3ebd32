import { shortened } from '../../text';

const MOST_NAMES = 20;
const LONGEST_SHOWN = 100;

/** The first few of some names. Input can have any number of them, and a message must stay short. */
export class Examples {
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

  include(other: Examples): void {
    for (const name of other.names) this.add(name);
    this.hasMore ||= other.hasMore;
  }

  toString(): string {
    const shown = [...this.names].map((name) => shortened(name, LONGEST_SHOWN)).join(', ');
    return this.hasMore ? `${shown} and more` : shown;
  }
}
