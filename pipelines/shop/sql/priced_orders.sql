-- Each order at the latest rate that began no later than the order. With no such rate, euros is null.
SELECT o.order_id, o.customer_id, o.placed, round(o.amount * r.rate, 2) AS euros
FROM silver.orders o
ASOF LEFT JOIN silver.rates r ON r.currency = o.currency AND r.since <= o.placed
