// A case's records. Each field has a role, which says what most of its values are and how a pipeline may use it.

/** 9, 10 and 100 are in another order as text. Fractions are quarters, so that sums are exact in any order. */
const WHOLE_NUMBERS = [-3, 0, 1, 2, 9, 10, 10, 25, 100];
const FRACTIONS = [-0.5, 0.25, 2.5, 9.75, 10.5];
const WORDS = ['ash', 'Birch', 'cedar', 'n/a'];

function time(random) {
  const minute = random.pick(['00', '05', '30', '59']);
  const hour = random.integer(10, 13);
  const day = `2026-01-0${random.pick([4, 5, 5, 5])}`;
  return `${day}T${hour}:${minute}:00${random.pick(['Z', 'Z', 'Z', '+02:00'])}`;
}

const VALUES = {
  key: (random) => random.pick([1, 2, 9, 10]),
  number: (random) => random.pick(WHOLE_NUMBERS),
  word: (random) => random.pick(WORDS),
  time,
  flag: (random) => random.chance(0.6),
  fraction: (random) => random.pick(FRACTIONS),
  numeral: (random) => String(random.pick([...WHOLE_NUMBERS, ...FRACTIONS])),
  oddText: (random) => random.pick(['007', '', 'true', 'failed to allocate']),
  timeAsText: (random) => random.pick(['2026-01-05', '2026/1/5 11:30', '13/01/2026 10:30']),
  object: () => ({ inner: 'x' }),
  nothing: () => null,
};

/** What may come in the place of each role's values. */
const STRAYS = {
  key: ['numeral', 'word', 'fraction', 'oddText', 'nothing'],
  number: ['fraction', 'fraction', 'numeral', 'word', 'word', 'nothing', 'oddText', 'flag', 'time', 'object'],
  word: ['number', 'numeral', 'oddText', 'nothing', 'flag'],
  time: ['number', 'word', 'timeAsText', 'timeAsText', 'nothing'],
  flag: ['word', 'number', 'oddText', 'nothing'],
};

const FAMILIES = { key: 'number', number: 'number', fraction: 'number', time: 'time', flag: 'boolean' };

/** A field's main family is promised only where it is clearly the commonest, so a field gets one such stray at most. */
function isRivalFamily(kind, role) {
  return kind in FAMILIES && role in FAMILIES && FAMILIES[kind] !== FAMILIES[role];
}

const ROW_ROLES = { id: 'key', amount: 'number', cost: 'number', tag: 'word', seen: 'time', ok: 'flag' };
const ITEM_ROLES = { qty: 'number', sku: 'key', due: 'time' };

/** What the records are like, which both the pipeline and the input need to know. */
export function generateShape(random) {
  const isDebezium = random.chance(0.12);
  // The tables after a table of current rows lose rows. To pay for the third table, the rest of such a case is plain.
  if (random.chance(0.15)) return { isDebezium, losesRows: true };
  return { isDebezium, hasItems: !isDebezium && random.chance(0.25), hasKinds: random.chance(0.05) };
}

/** The fields that silver starts from, as `{ name, role }`, with the items exploded under the prefix `item`. */
export function fieldsOf({ isDebezium, hasItems }) {
  const named = (prefix, roles) => Object.entries(roles).map(([name, role]) => ({ name: prefix + name, role }));
  return [...named(isDebezium ? 'after_' : '', ROW_ROLES), ...(hasItems ? named('item_', ITEM_ROLES) : [])];
}

/** Every column costs time. So records have the fields that the pipeline names, and one that may only pass through. */
function rolesToSend(random, roles, pipeline) {
  const words = new Set(JSON.stringify(pipeline).match(/[a-z]+/g)).add(random.pick(Object.keys(roles)));
  return Object.fromEntries(Object.entries(roles).filter(([name]) => words.has(name)));
}

/** Gives a function that makes objects. Each field has its own few kinds of stray value, or none. */
function objectMaker(random, roles, losesRows) {
  const fields = Object.entries(roles).map(([name, role]) => {
    return { name, role, strays: random.sample(STRAYS[role], random.pick([0, 1, 1, 2, 3])) };
  });
  const withTypedStray = new Set();
  return (isClean) => {
    const entries = fields.map(({ name, role, strays }) => {
      const isStray = !isClean && strays.length > 0 && random.chance(0.3);
      let kind = isStray ? random.pick(strays) : role;
      if (isRivalFamily(kind, role)) {
        // Once most rows have gone, even one such stray may be as common as the rest.
        if (withTypedStray.has(name) || losesRows) kind = role;
        withTypedStray.add(name);
      }
      return [name, VALUES[kind](random)];
    });
    return Object.fromEntries(entries);
  };
}

/** Batches of records. One record is clean, so that every field that a pipeline names exists in the end. */
export function generateBatches(random, { isDebezium, hasItems, hasKinds, losesRows }, pipeline) {
  const row = objectMaker(random, rolesToSend(random, ROW_ROLES, pipeline), losesRows);
  const item = objectMaker(random, rolesToSend(random, ITEM_ROLES, pipeline));

  function record(isClean) {
    const op = isClean ? 'u' : random.pick(['c', 'c', 'c', 'u', 'u', 'u', 'd', 'd', 'x']);
    const lsn = random.integer(5, 14);
    const made = isDebezium
      ? { op, before: op === 'c' ? null : row(isClean), after: op === 'd' ? null : row(isClean), source: { lsn } }
      : { op, lsn, ...row(isClean) };
    if (hasKinds) made.kind = random.pick(['a', 'b']);
    if (!hasItems) return made;
    const lists = [() => [item()], () => [item(), item()], () => item(), () => random.pick([[], null])];
    return { ...made, items: isClean ? [item(true)] : random.oneOf(...lists) };
  }

  const count = random.integer(6, 10);
  const cleanAt = random.integer(0, count - 1);
  const records = [];
  for (let at = 0; at < count; at++) {
    const isRepeat = at > 0 && at !== cleanAt && random.chance(0.12);
    records.push(isRepeat ? structuredClone(random.pick(records)) : record(at === cleanAt));
  }
  // `unique` must not take the clean record's items for a repeat.
  if (hasItems) records[cleanAt].id = 25;

  const places = records.map((_, at) => at).slice(1);
  const starts = [0, ...random.sample(places, random.pick([1, 1, 1, 2])).sort((a, b) => a - b)];
  return starts.map((start, index) => records.slice(start, starts[index + 1]));
}
