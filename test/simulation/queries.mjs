// Gold tables over rows that come, change and go. In SQL, `{orders}` and `{rates}` stand for the inputs. A table that
// is not itself SQL has the query that it must equal, as `fresh`.

const sql = (text) => ({ table: { sql: text }, fresh: text });
const WORTH = 'o.amount * r.rate';
const ASOF = 'r.shop = o.shop AND r.since <= o.placed';
const MEASURES = { n: 'count(*)', total: 'sum(amount)' };

function windows(measures) {
  const list = Object.entries(measures).map(([name, measure]) => `${measure} AS ${name}`);
  return {
    table: { from: '{orders}', window: { time: 'placed', size: '1m' }, groupBy: { shop: 'shop' }, measures },
    fresh: `SELECT date_trunc('minute', placed) AS window_start, shop, ${list.join(', ')} FROM {orders} GROUP BY ALL`,
  };
}

const sessions = {
  table: { from: '{orders}', window: { time: 'placed', gap: '45s' }, measures: MEASURES },
  fresh: `SELECT min(placed) AS window_start, count(*) AS n, sum(amount) AS total
    FROM (SELECT *, count(*) FILTER (WHERE is_first) OVER (ORDER BY placed) AS session
      FROM (SELECT *, placed - lag(placed) OVER (ORDER BY placed) > INTERVAL 45 SECOND AS is_first FROM {orders}))
    GROUP BY session`,
};

/** By the strategy that is meant to keep them up to date. Results without `id` have repeated rows. */
export const QUERIES = {
  append: [
    sql('SELECT shop, amount * 2 AS twice FROM {orders}'),
    sql(`SELECT o.id, ${WORTH} AS worth FROM {orders} o JOIN {rates} r USING (shop)`),
    sql(`SELECT o.shop, ${WORTH} AS worth FROM {orders} o LEFT JOIN {rates} r ON r.shop = o.shop`),
    sql(`SELECT o.id, o.shop, ${WORTH} AS worth FROM {orders} o ASOF LEFT JOIN {rates} r ON ${ASOF}`),
    sql(`SELECT ${WORTH} AS worth FROM {orders} o ASOF JOIN {rates} r ON ${ASOF}`),
    sql('SELECT o.id FROM {orders} o ANTI JOIN {rates} r ON r.shop = o.shop'),
    sql('SELECT shop + 0 AS shop FROM {orders} UNION ALL SELECT shop + 0 FROM {rates}'),
  ],
  merge: [
    sql('SELECT shop, count(*) AS n, sum(amount) AS total, avg(amount) AS mean FROM {orders} GROUP BY shop'),
    sql('SELECT shop, min(amount) AS least, max(placed) AS latest FROM {orders} GROUP BY shop HAVING count(*) < 3'),
    sql('SELECT count(*) AS n, sum(amount) AS total, max(amount) AS most FROM {orders} WHERE shop = 1'),
    sql(
      'SELECT r.rate, count(*) AS n, sum(o.amount) AS total FROM {orders} o LEFT JOIN {rates} r USING (shop) GROUP BY 1',
    ),
    sql(
      `SELECT minute(o.placed) AS minute, sum(${WORTH}) AS worth FROM {orders} o ASOF JOIN {rates} r ON ${ASOF} GROUP BY 1`,
    ),
    sql('SELECT shop, count(DISTINCT amount * 2) AS amounts, max(amount) AS most FROM {orders} GROUP BY shop'),
    sql(
      'SELECT count(DISTINCT r.rate) AS rates, count(DISTINCT o.shop) FILTER (o.amount > 1) AS shops FROM {orders} o JOIN {rates} r USING (shop)',
    ),
  ],
  keys: [
    sql('SELECT shop, id, amount - lag(amount) OVER (PARTITION BY shop ORDER BY id) AS rise FROM {orders}'),
    sql('SELECT shop, id FROM {orders} QUALIFY row_number() OVER (PARTITION BY shop ORDER BY placed DESC, id) = 1'),
    sql('SELECT shop, count(DISTINCT amount * 2) AS amounts, median(id) AS id FROM {orders} GROUP BY shop'),
    sql('SELECT DISTINCT shop FROM {orders}'),
    sql('SELECT o.id, r.id AS rate_id FROM {orders} o FULL JOIN {rates} r ON r.shop = o.shop'),
    sql('SELECT a.shop, b.id FROM {orders} a JOIN {orders} b ON a.shop = b.shop AND a.id < b.id'),
  ],
  full: [
    sql('SELECT median(amount) AS middle FROM {orders}'),
    sql('SELECT id FROM {orders} ORDER BY placed DESC, id LIMIT 3'),
  ],
  rows: [
    {
      table: { from: '{orders}', select: { shop: 'shop', twice: 'amount * 2' } },
      fresh: 'SELECT shop, amount * 2 AS twice FROM {orders}',
    },
    {
      table: { from: '{orders}', where: 'amount > 1', select: { id: 'id' } },
      fresh: 'SELECT id FROM {orders} WHERE amount > 1',
    },
  ],
  windows: [
    windows(MEASURES),
    windows({ most: 'max(amount)' }),
    windows({ kinds: 'count(DISTINCT amount * 2)' }),
    sessions,
  ],
};

/** The table of current rows that may lie between silver and a query. */
export const CURRENT_ROWS = {
  table: { changes: { key: 'key', order: 'id', operation: { column: 'op', upsert: ['u'], delete: ['d'] } } },
  fresh: (input) => `FROM ${input} QUALIFY row_number() OVER (PARTITION BY key ORDER BY id DESC) = 1 AND op = 'u'`,
};
