-- By where each customer lives now. The orders of a deleted customer stay, with no country.
SELECT c.country, count(*) AS orders, sum(o.euros) AS revenue
FROM gold.priced_orders o
LEFT JOIN gold.customers_now c ON c.id = o.customer_id
GROUP BY c.country
