import { Expressions } from './expressions.mjs';

// A small grammar of queries. A relation is `{ from, fields, rowId }`: what to put after FROM, its fields, and SQL for
// a whole number that differs in each row. That number breaks ties, so a relation without one gets no LIMIT, and no
// window function that would need it. A query is `{ sql, fields, rowId }`, and each form below makes one from a relation.

/** Above every row id of a stored table, and of a union of two. */
const ROW_ID_LIMIT = 1000;

class Grammar {
  #random;
  #tables;
  #names = 0;

  constructor(random, tables) {
    this.#random = random;
    this.#tables = tables;
  }

  #newName(prefix) {
    return `${prefix}${++this.#names}`;
  }

  /** `columns` are `{ sql, role }`. */
  #select(columns, rowId, rest) {
    const fields = columns.map(({ role }) => ({ name: this.#newName('c'), role }));
    const list = columns.map(({ sql }, index) => `${sql} AS ${fields[index].name}`);
    const idName = rowId && this.#newName('row');
    if (rowId) list.push(`${rowId} AS ${idName}`);
    return { sql: `SELECT ${list.join(', ')} ${rest}`, fields, rowId: idName };
  }

  #values(expressions, count) {
    const roles = Array.from({ length: count }, () => expressions.role());
    return roles.map((role) => ({ sql: expressions.value(role), role }));
  }

  #where(expressions) {
    return this.#random.chance(0.25) ? ` WHERE ${expressions.condition()}` : '';
  }

  #aliased({ from, fields, rowId }) {
    const alias = this.#newName('t');
    return {
      from: `${from} AS ${alias}`,
      fields: fields.map(({ name, role }) => ({ name: `${alias}.${name}`, role })),
      rowId: rowId?.replace(/\b(_\w+|row\d+)/g, `${alias}.$1`),
    };
  }

  #otherTable() {
    return this.#aliased(this.#random.pick(this.#tables));
  }

  #projection({ from, rowId }, expressions) {
    const columns = this.#values(expressions, 2);
    return this.#select(columns, rowId, `FROM ${from}${this.#where(expressions)}`);
  }

  #distinct({ from }, expressions) {
    const query = this.#select(this.#values(expressions, this.#random.integer(1, 2)), undefined, `FROM ${from}`);
    return { ...query, sql: query.sql.replace('SELECT', 'SELECT DISTINCT') };
  }

  #top(relation, expressions) {
    const random = this.#random;
    const query = this.#projection(relation, expressions);
    const by = random.pick([query.fields[0].name, '1', '2', expressions.field(expressions.role())]);
    const order = `${by}${random.pick(['', ' DESC', ' DESC NULLS FIRST'])}, ${query.rowId}`;
    return { ...query, sql: `${query.sql} ORDER BY ${order} LIMIT ${random.integer(1, 4)}` };
  }

  #groups({ from, rowId }, expressions, measure = () => expressions.aggregate(rowId)) {
    const random = this.#random;
    const keys = this.#values(expressions, random.pick([0, 1, 1]));
    const measures = Array.from({ length: random.integer(1, 2) }, measure);
    const by = keys.map(({ sql }) => ` GROUP BY ${random.pick([sql, '1', 'ALL'])}`).join('');
    const having = random.chance(0.15) ? ` HAVING max(${expressions.field('number')}) > 2` : '';
    const rest = `FROM ${from}${this.#where(expressions)}${by}${having}`;
    return this.#select([...keys, ...measures], rowId && `coalesce(min(${rowId}), 0)`, rest);
  }

  #totals(relation, expressions) {
    return this.#groups(relation, expressions, () => expressions.total());
  }

  #windowFunction({ from, rowId }, expressions) {
    const random = this.#random;
    const partition = random.chance(0.5) ? `PARTITION BY ${expressions.field(expressions.role())} ` : '';
    const order = `${partition}ORDER BY ${expressions.orderTerm()}`;
    const [other, { sql, role }] = this.#values(expressions, 2);
    const column = random.oneOf(
      () => ({ sql: `${random.pick(['rank', 'dense_rank'])}() OVER (${order})`, role: 'number' }),
      () => ({ sql: `sum(${expressions.value('number')}) OVER (${order})`, role: 'number' }),
      () => ({ sql: `max(${sql}) OVER (${partition.trim()})`, role }),
      rowId && (() => ({ sql: `${random.pick(['lag', 'first_value'])}(${sql}) OVER (${order}, ${rowId})`, role })),
    );
    const qualify = rowId && random.chance(0.3) ? ` QUALIFY row_number() OVER (${order}, ${rowId}) <= 2` : '';
    return this.#select([other, column], rowId, `FROM ${from}${qualify}`);
  }

  /** Gives the role of a field that both relations have, to match their rows by. */
  #sharedRole(left, right) {
    const shared = left.fields.filter(({ role }) => right.fields.some((field) => field.role === role));
    return this.#random.pick(shared)?.role ?? 'number';
  }

  #join(left, expressions) {
    const random = this.#random;
    const right = this.#otherTable();
    const role = this.#sharedRole(left, right);
    const rightField = new Expressions(random, right.fields).field(role);
    const on = `${expressions.field(role)} ${random.pick(['=', '=', '=', '<'])} ${rightField}`;
    const from = `${left.from} ${random.pick(['JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'])} ${right.from} ON ${on}`;
    const rowId =
      left.rowId && right.rowId && `coalesce(${left.rowId}, -1) * ${ROW_ID_LIMIT} + coalesce(${right.rowId}, -1)`;
    return this.#overJoin({ from, rowId, fields: [...left.fields, ...right.fields] });
  }

  #overJoin(joined) {
    const form = this.#random.pick([this.#projection, this.#projection, this.#groups, this.#totals]);
    return form.call(this, joined, new Expressions(this.#random, joined.fields));
  }

  /** Of lookup rows that tie, any may be matched. So the result has only the lookup's fields in which they agree. */
  #asofJoin(left, expressions) {
    const random = this.#random;
    const right = this.#otherTable();
    const pairOf = (role) => {
      const [mine, theirs] = [left, right].map(({ fields }) =>
        random.pick(fields.filter((field) => field.role === role)),
      );
      return mine && theirs && { mine, theirs };
    };
    const [key, order] = [pairOf(random.pick(['key', 'word'])), pairOf(random.pick(['time', 'time', 'number']))];
    if (!order) return this.#join(left, expressions);
    const conditions = [
      ...(key ? [`${key.mine.name} = ${key.theirs.name}`] : []),
      `${order.mine.name} ${random.pick(['>=', '>=', '>', '<='])} ${order.theirs.name}`,
    ];
    const from = `${left.from} ASOF ${random.pick(['JOIN', 'LEFT JOIN'])} ${right.from} ON ${conditions.join(' AND ')}`;
    // The matched value is listed often, so that it is likely to show.
    return this.#overJoin({ from, rowId: left.rowId, fields: [...left.fields, ...Array(4).fill(order.theirs)] });
  }

  #subquery(outer, expressions) {
    const random = this.#random;
    const inner = this.#otherTable();
    const role = this.#sharedRole(outer, inner);
    const [mine, theirs] = [expressions.field(role), new Expressions(random, inner.fields).field(role)];
    const condition = random.pick([
      `${mine} IN (SELECT ${theirs} FROM ${inner.from})`,
      `${mine} < (SELECT max(${theirs}) FROM ${inner.from})`,
      `${random.pick(['', 'NOT '])}EXISTS (SELECT 1 FROM ${inner.from} WHERE ${theirs} > ${mine})`,
    ]);
    return this.#select(this.#values(expressions, 2), outer.rowId, `FROM ${outer.from} WHERE ${condition}`);
  }

  #setOperation(left, expressions) {
    const random = this.#random;
    const right = this.#otherTable();
    const role = this.#sharedRole(left, right);
    const operator = random.pick(['UNION ALL', 'UNION ALL', 'UNION', 'EXCEPT', 'INTERSECT']);
    const hasId = operator === 'UNION ALL' && left.rowId && right.rowId;
    const side = ({ from, rowId }, sql, parity) =>
      this.#select([{ sql, role }], hasId ? `(${rowId}) * 2 + ${parity}` : undefined, `FROM ${from}`);
    const first = side(left, expressions.value(role), 0);
    const second = side(right, new Expressions(random, right.fields).value(role), 1);
    return { ...first, sql: `${first.sql} ${operator} ${second.sql}` };
  }

  #over(source) {
    const relation = this.#aliased(source);
    const forms = [this.#projection, this.#distinct, this.#groups, this.#totals, this.#windowFunction];
    forms.push(this.#join, this.#asofJoin, this.#subquery, this.#setOperation);
    if (relation.rowId) forms.push(this.#top, this.#top);
    return this.#random.pick(forms).call(this, relation, new Expressions(this.#random, relation.fields));
  }

  query(table) {
    const inner = this.#over(table);
    if (this.#random.chance(0.6)) return inner;
    if (this.#random.chance(0.5)) return this.#over({ ...inner, from: `(${inner.sql})` });
    const columns = [...inner.fields.map(({ name }) => name), ...(inner.rowId ? [inner.rowId] : [])];
    const outer = this.#over({ ...inner, from: 'earlier' });
    const list = this.#random.chance(0.3) ? `(${columns.join(', ')})` : '';
    return { ...outer, sql: `WITH earlier${list} AS (${inner.sql}) ${outer.sql}` };
  }
}

/** A query that reads the last of these relations, and perhaps the others. */
export function generateQuery(random, tables) {
  return new Grammar(random, tables).query(tables.at(-1));
}
