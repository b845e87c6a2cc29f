-- Aggregates, DISTINCT and windows.
SELECT city, count(*), sum(balance), avg(balance), min(born), max(name), bool_or(vip), stddev(n), variance(balance) FROM customers GROUP BY city
SELECT count(*) FROM customers WHERE n = 2
SELECT sum(n) FROM customers WHERE false
SELECT 1 FROM customers HAVING true
SELECT 1 FROM customers WHERE n = 2 GROUP BY ()
SELECT city FROM customers GROUP BY 1 HAVING count(*) > 25
SELECT 1 FROM customers ORDER BY count(*)
SELECT (SELECT max(c.n)) FROM customers c
SELECT count(DISTINCT city), count(*) FILTER (WHERE vip), string_agg(name, ',' ORDER BY n), array_agg(n ORDER BY n DESC), jsonb_agg(email ORDER BY n) FROM customers
SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY n), mode() WITHIN GROUP (ORDER BY city), rank(50) WITHIN GROUP (ORDER BY n), corr(n, divisor) > 2 FROM customers
SELECT c.name, c.email, count(o.id) FROM customers c LEFT JOIN orders o ON o.customer_id = c.id GROUP BY c.id
SELECT o.*, sum(i.quantity) FROM orders o JOIN items i ON i.order_id = o.id GROUP BY o.id
SELECT city, mood, grouping(city, mood), count(*) FROM customers GROUP BY CUBE (city, mood)
SELECT city, vip, count(*) FROM customers GROUP BY GROUPING SETS ((city), (vip), ())
SELECT c.name, count(*) FROM customers c JOIN orders o ON o.id = c.code::int + 1 WHERE c.n < 30 GROUP BY GROUPING SETS ((c.id, o.state), (o.placed, c.id), GROUPING SETS (c.id, (c.id, c.vip)))
SELECT c.name, count(*) FROM customers c JOIN orders o ON o.id = c.code::int + 1 WHERE c.n < 30 GROUP BY GROUPING SETS ((c.id, o.state), (o.placed))
SELECT c.name, count(*) FROM customers c JOIN orders o ON o.id = c.code::int + 1 WHERE c.n < 30 GROUP BY GROUPING SETS ((c.id, o.state), ())
SELECT c.name, count(*) FROM customers c JOIN orders o ON o.id = c.code::int + 1 WHERE c.n < 30 GROUP BY GROUPING SETS (c.id, ROLLUP (c.id))
SELECT city, vip, sum(n) FROM customers GROUP BY city, ROLLUP (vip)
SELECT n / 10 AS tens, count(*) FROM customers GROUP BY tens
SELECT code::int / 10, count(*) FROM customers GROUP BY code::int / 10 HAVING code::int / 10 > 3 ORDER BY code::int / 10
SELECT date_trunc('month', placed), sum(amount) FROM orders GROUP BY date_trunc('month', placed) HAVING sum(amount) / count(*) > 1
SELECT state, count(*) FROM orders WHERE amount > $1 GROUP BY state HAVING count(*) > $2 \bind 100|3
SELECT DISTINCT city FROM customers
SELECT DISTINCT code::int % 5 FROM customers ORDER BY code::int % 5
SELECT DISTINCT ON (city) city, name FROM customers ORDER BY city, n
SELECT ALL city FROM customers
SELECT n, row_number() OVER (ORDER BY n), lag(name) OVER (ORDER BY n), count(*) OVER () FROM customers
SELECT n, rank() OVER w, ntile(4) OVER w, first_value(name) OVER w FROM customers WINDOW w AS (PARTITION BY city ORDER BY n)
SELECT id, sum(amount) OVER (ORDER BY id ROWS BETWEEN 2 PRECEDING AND 1 FOLLOWING), count(*) OVER (ORDER BY placed RANGE interval '3 days' PRECEDING) FROM orders
? SELECT id, count(*) OVER (ORDER BY state GROUPS CURRENT ROW EXCLUDE TIES) FROM orders
SELECT n FROM customers ORDER BY row_number() OVER (ORDER BY n) % 5, n
SELECT city, sum(count(*)) OVER (ORDER BY city) FROM customers GROUP BY city
SELECT * FROM (SELECT name, row_number() OVER (PARTITION BY city ORDER BY n) AS place FROM customers) s WHERE place <= 2
