import { Expressions } from './expressions.mjs';
import { fieldsOf } from './input.mjs';
import { generateQuery } from './sql.mjs';

// A case's pipeline. Each table is described to the next as a relation: see sql.mjs.

const TYPES = {
  key: ['long', 'string'],
  number: ['long', 'double', 'decimal(19,2)'],
  word: ['string'],
  time: [
    'timestamp',
    { type: 'timestamp', formats: ['dd/MM/yyyy HH:mm'] },
    { type: 'timestamp', timeZone: 'Asia/Tokyo' },
  ],
  flag: ['boolean'],
};

function partitionBy(random, fields) {
  const { name, role } = random.pick(fields);
  return [role === 'time' ? { name: 'day', day: name } : name];
}

/** Gives silver's steps, and its fields after them. */
function generateSilver(random, shape) {
  const fields = fieldsOf(shape);
  const expressions = new Expressions(random, fields);
  const silver = {};
  if (random.chance(0.3)) {
    const typed = random.sample(fields, random.integer(1, 2));
    silver.types = Object.fromEntries(typed.map(({ name, role }) => [name, random.pick(TYPES[role])]));
  }
  if (random.chance(0.2)) silver.unique = { by: fields[0].name, within: random.pick(['3m', '1d']) };
  if (shape.hasItems) silver.explode = { items: 'item' };
  if (random.chance(0.2)) {
    // The first field is the key of change data.
    const field = random.pick(fields.slice(1));
    silver.rename = { [field.name]: `${field.name}_new` };
    field.name = `${field.name}_new`;
  }
  if (random.chance(0.15)) {
    const field = random.pick(fields.filter(({ role }) => role !== 'time' && role !== 'flag'));
    const otherwise = random.chance(0.3) ? { otherwise: 'other' } : {};
    silver.map = { [field.name]: { values: { 9: 'nine', 10: 'ten', ash: 'tree' }, ...otherwise } };
    field.role = 'word';
  }
  if (random.chance(0.3)) {
    const role = expressions.role();
    silver.add = { added: expressions.value(role) };
    fields.push({ name: 'added', role });
  }
  if (random.chance(0.2)) silver.where = expressions.condition();
  if (random.chance(0.15)) {
    const check = expressions.condition();
    silver.expect = { rule: random.chance(0.5) ? check : { check, otherwise: 'drop' } };
  }
  if (random.chance(0.1)) silver.partitionBy = partitionBy(random, fields);
  return { silver, fields };
}

/** Gives a pipeline's map of names to SQL, and its fields. `columns` are `{ sql, role }`. */
function named(prefix, columns) {
  return {
    definition: Object.fromEntries(columns.map(({ sql }, index) => [prefix + index, sql])),
    fields: columns.map(({ role }, index) => ({ name: prefix + index, role })),
  };
}

function values(expressions, count, depth) {
  const roles = Array.from({ length: count }, () => expressions.role());
  return roles.map((role) => ({ sql: expressions.value(role, depth), role }));
}

function rowTable(random, silver, expressions) {
  const { definition, fields } = named('value', values(expressions, 2, random.pick([1, 1, 2])));
  const table = { select: { ...definition, ...(silver.rowId ? { row0: silver.rowId } : {}) } };
  if (random.chance(0.15)) table.partitionBy = partitionBy(random, fields);
  return { table, fields, rowId: 'row0' };
}

function windowTable(random, silver, expressions, { losesRows }) {
  // The verdict "late" depends on history, so over rows that change it would depend on the batches.
  const watermarks = losesRows ? [{}] : [{}, {}, { watermark: '30m' }, { watermark: '30m', late: 'divert' }];
  const window = {
    time: losesRows || random.chance(0.85) ? expressions.field('time') : '_enqueued_at',
    ...random.pick([{ size: '1h' }, { size: '1d' }, { size: '2h', hop: '1h' }, { gap: '45m' }]),
    ...random.pick(watermarks),
  };
  const groups = named('group', values(expressions, random.integer(0, 1), 1));
  const aggregates = Array.from({ length: random.pick([1, 1, 2]) }, () => expressions.aggregate(silver.rowId));
  const measures = named('measure', aggregates);
  const groupBy = groups.fields.length > 0 ? { groupBy: groups.definition } : {};
  return {
    table: { window, ...groupBy, measures: measures.definition },
    fields: [{ name: 'window_start', role: 'time' }, ...groups.fields, ...measures.fields],
  };
}

function changeTable(random, silver, expressions, { isDebezium, hasItems, losesRows }) {
  const operation = { column: 'op', upsert: ['c', 'u'], delete: ['d'] };
  const history = random.chance(losesRows ? 0.15 : 0.35) ? { history: true } : {};
  if (isDebezium) {
    const changes = { key: 'id', position: 'source', row: 'after', deletedRow: 'before', operation, ...history };
    const inRow = silver.fields.filter(({ name }) => /^after_[a-z]+$/.test(name));
    return { table: { changes }, fields: inRow.map(({ name, role }) => ({ name: name.slice('after_'.length), role })) };
  }
  const [key] = silver.fields;
  const order = random.pick(['lsn', expressions.field('number'), expressions.field('time'), undefined]);
  const changes = {
    key: hasItems && random.chance(0.5) ? [key.name, silver.fields.at(-2).name] : key.name,
    ...(order ? { order } : {}),
    ...(losesRows || random.chance(0.7) ? { operation } : {}),
    ...history,
  };
  return { table: { changes }, fields: silver.fields };
}

function sqlTable(random, relations) {
  const { sql, fields } = generateQuery(random, relations);
  return { table: { sql }, fields };
}

/** Any kind of gold table but anomalies, over silver. */
function goldTable(random, silver, shape) {
  const kinds = [rowTable, rowTable, windowTable, changeTable, sqlTable, sqlTable];
  const kind = shape.isDebezium && random.chance(0.7) ? changeTable : random.pick(kinds);
  if (kind === sqlTable) return sqlTable(random, [silver]);
  const expressions = new Expressions(random, silver.fields);
  const made = kind(random, silver, expressions, shape);
  if (random.chance(0.25)) made.table.where = expressions.condition();
  return made;
}

/** Change data with deletes, and a table of any other kind that reads it. A query may join it to silver. */
function goldThatLosesRows(random, silver, shape) {
  const first = changeTable(random, silver, new Expressions(random, silver.fields), shape);
  const current = { from: 'gold.{table}_first', fields: first.fields };
  const gold = (second) => ({ '{table}_first': first.table, '{table}_second': second });
  if (random.chance(0.65)) return gold(sqlTable(random, [silver, current]).table);

  const expressions = new Expressions(random, current.fields);
  const { table } = random.pick([rowTable, windowTable, windowTable])(random, current, expressions, shape);
  return gold({ from: current.from, ...table, ...(random.chance(0.25) ? { where: expressions.condition() } : {}) });
}

function anyGold(random, silver, shape) {
  const first = goldTable(random, silver, shape);
  const gold = { '{table}_first': first.table };
  if (random.chance(0.02)) {
    const firstRelation = { from: 'gold.{table}_first', fields: first.fields, rowId: first.rowId };
    gold['{table}_second'] = sqlTable(random, [silver, firstRelation]).table;
  }
  return gold;
}

export function generatePipeline(random, shape) {
  const { silver, fields } = shape.losesRows ? { silver: {}, fields: fieldsOf(shape) } : generateSilver(random, shape);
  const rowId = shape.hasItems ? '(_sequence * 4 + coalesce(_item_index, 0))' : '_sequence';
  const silverRelation = { from: 'silver.{table}', fields, rowId };
  const gold = (shape.losesRows ? goldThatLosesRows : anyGold)(random, silverRelation, shape);
  return {
    ...(shape.isDebezium ? { bronze: { envelope: 'debezium' } } : {}),
    ...(shape.hasKinds ? { split: { by: 'kind' } } : {}),
    silver,
    gold,
  };
}
