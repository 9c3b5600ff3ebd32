-- Days are in UTC. An order with no rate yet is counted as unpriced.
SELECT placed::DATE AS day, count(*) AS orders, count(*) - count(euros) AS unpriced, sum(euros) AS revenue
FROM gold.priced_orders
GROUP BY day
