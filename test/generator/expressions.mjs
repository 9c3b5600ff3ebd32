// SQL expressions over fields, each of which is `{ name, role }`. No result depends on the order of rows.

const CONSTANTS = {
  key: ['2', '9', '10'],
  number: ['0', '2.5', '9', '10'],
  word: ["'ash'", "'cedar'", "'n/a'"],
  time: ["TIMESTAMP '2026-01-05 11:00:00'", "TIMESTAMP '2026-01-05 12:30:00'"],
  flag: ['true', 'false'],
};

export class Expressions {
  #random;
  #fields;

  constructor(random, fields) {
    this.#random = random;
    this.#fields = fields;
  }

  #has(role) {
    return this.#fields.some((field) => field.role === role);
  }

  /** The role of one of the fields, so that common roles are chosen more often. */
  role() {
    return this.#random.pick(this.#fields).role;
  }

  /** A field's name, or a constant if no field has that role. */
  field(role) {
    const fields = this.#fields.filter((field) => field.role === role);
    return fields.length > 0 ? this.#random.pick(fields).name : this.#constant(role);
  }

  #constant(role) {
    return this.#random.pick(CONSTANTS[role]);
  }

  /** A bare field, or a calculation that gives a value of that role. */
  value(role, depth = 1) {
    const random = this.#random;
    if (depth === 0 || random.chance(0.55)) return this.field(role);
    if (role === 'flag') return `(${this.condition(depth - 1)})`;
    const inner = (innerRole = role) => this.value(innerRole, depth - 1);
    const choices = [
      () => `coalesce(${inner()}, ${random.chance(0.5) ? inner() : this.#constant(role)})`,
      () => `nullif(${inner()}, ${this.#constant(role)})`,
      () => `CASE WHEN ${this.condition(0)} THEN ${inner()} ELSE ${inner()} END`,
    ];
    const calculations = {
      key: [],
      number: [
        () => `(${inner()} ${random.pick(['+', '-', '*'])} ${inner()})`,
        () => `(${inner()} ${random.pick(['+ 1', '* 2', '/ 2'])})`,
        () => `${random.pick(['abs', 'floor'])}(${inner()})`,
        () => `${random.pick(['greatest', 'least'])}(${inner()}, ${inner()})`,
        () => `${random.pick(['CAST', 'TRY_CAST'])}(${inner()} AS DOUBLE)`,
        () => random.pick([`length(${inner('word')})`, `hour(${inner('time')})`]),
      ],
      word: [() => `upper(${inner()})`, () => `(${inner()} || '-' || ${this.field(random.pick(['key', 'number']))})`],
      time: [() => `date_trunc('hour', ${inner()})`, () => `(${inner()} + INTERVAL 30 MINUTE)`],
    };
    return random.oneOf(...choices, ...calculations[role]);
  }

  condition(depth = 1) {
    const random = this.#random;
    const role = this.role();
    const value = this.value(role, depth);
    const operator = random.pick(role === 'flag' ? ['=', '<>'] : ['<', '<=', '>', '>=', '=', '<>']);
    return random.oneOf(
      () => `${value} ${operator} ${this.#constant(role)}`,
      () => `${value} ${operator} ${this.#constant(role)}`,
      () => `${value} ${random.pick(['IN', 'NOT IN'])} (${random.sample(CONSTANTS[role], 2).join(', ')})`,
      () => `${value} IS NOT NULL`,
      role === 'number' && (() => `${value} ${operator} ${this.field(role)}`),
      role === 'number' && (() => `${value} BETWEEN 2 AND 25`),
      role === 'word' && (() => `${value} LIKE '%a%'`),
      role === 'flag' && (() => random.pick([value, `NOT ${value}`])),
      depth > 0 && (() => `(${this.condition(0)} ${random.pick(['AND', 'OR', 'OR'])} ${this.condition(0)})`),
    );
  }

  /** Gives `{ sql, role }`. Aggregates that need an order are made only with `rowId`, which breaks their ties. */
  aggregate(rowId) {
    const random = this.#random;
    const role = this.role();
    const value = this.value(role);
    const number = (sql) => ({ sql, role: 'number' });
    const hasNumbers = this.#has('number');
    return random.oneOf(
      () => number(random.pick(['count(*)', `count(${value})`, `count(*) FILTER (WHERE ${this.condition(0)})`])),
      () => number(`count(DISTINCT ${value})`),
      () => ({ sql: `${random.pick(['min', 'max'])}(${value})`, role }),
      hasNumbers && (() => ({ sql: `${random.pick(['min', 'max'])}(${this.value('number')})`, role: 'number' })),
      hasNumbers && (() => number(`sum(${this.value('number')})`)),
      // Rounded, so that a sum of averages is exact too.
      hasNumbers &&
        (() => number(random.pick([`floor(avg(${this.field('number')}))`, `median(${this.field('number')})`]))),
      rowId && (() => ({ sql: `arg_max(${value}, ${rowId})`, role })),
      rowId && (() => ({ sql: `first(${value} ORDER BY ${this.orderTerm()}, ${rowId})`, role })),
    );
  }

  /** Gives `{ sql, role }`: an aggregate that can be merged with a stored one. */
  total() {
    const number = this.value('number');
    const totals = ['count(*)', `sum(${number})`, `floor(avg(${number}))`, `min(${number})`, `max(${number})`];
    const distinct = `count(DISTINCT ${this.value(this.role())})`;
    totals.push(distinct, `${distinct} FILTER (WHERE ${this.condition(0)})`);
    return { sql: this.#random.pick(totals), role: 'number' };
  }

  orderTerm() {
    return `${this.field(this.role())}${this.#random.pick(['', ' DESC'])}`;
  }
}
