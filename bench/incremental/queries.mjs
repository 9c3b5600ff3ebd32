// Queries after Nexmark's, by the strategy that is meant to keep them up to date. Each has one right result.

export const QUERIES = {
  'append: a converted price': 'SELECT auction, bidder, price * 0.908 AS euros, placed FROM silver.bid',
  'append: bids with their auctions': `SELECT b.auction, b.bidder, b.price, b.placed, a.item, a.seller
    FROM silver.bid b JOIN silver.auction a ON a.id = b.auction`,
  'merge: totals by auction': `SELECT auction, count(*) AS bids, sum(price) AS total, max(price) AS highest
    FROM silver.bid GROUP BY auction`,
  'merge: totals by category, over a join': `SELECT a.category, count(*) AS bids, sum(b.price) AS total
    FROM silver.bid b JOIN silver.auction a ON a.id = b.auction GROUP BY a.category`,
  'merge: distinct bidders by day': `SELECT placed::DATE AS day, count(DISTINCT bidder) AS bidders
    FROM silver.bid GROUP BY 1`,
  'keys: the top 3 bids of each auction': `SELECT auction, bidder, price, placed FROM silver.bid
    QUALIFY row_number() OVER (PARTITION BY auction ORDER BY price DESC, placed) <= 3`,
  'keys: distinct bidders by minute': `SELECT date_trunc('minute', placed) AS minute, count(DISTINCT bidder) AS bidders
    FROM silver.bid GROUP BY 1`,
  'full: the median price': 'SELECT median(price) AS price FROM silver.bid',
};

/** The name of a query's gold table. */
export const tableOf = (label) => `q${Object.keys(QUERIES).indexOf(label)}`;
