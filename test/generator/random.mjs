import { randomFrom } from '../simulation/world.mjs';

/** Choices that depend on the name alone. */
export class Random {
  #next;

  constructor(name) {
    this.#next = randomFrom(name);
  }

  chance(probability) {
    return this.#next() < probability;
  }

  /** Both ends are included. */
  integer(least, most) {
    return least + Math.floor(this.#next() * (most - least + 1));
  }

  pick(choices) {
    return choices[this.integer(0, choices.length - 1)];
  }

  /** Calls one of the functions, and gives its result. A false entry is a form that does not apply. */
  oneOf(...forms) {
    return this.pick(forms.filter(Boolean))();
  }

  /** Up to `count` different choices, in any order. */
  sample(choices, count) {
    const left = [...choices];
    return Array.from(
      { length: Math.min(count, left.length) },
      () => left.splice(this.integer(0, left.length - 1), 1)[0],
    );
  }
}
