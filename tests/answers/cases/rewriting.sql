-- The statements whose rewriting `rewriting.rs` pins, one to a line.

-- No personal data
SELECT 1 + 1
SELECT title FROM products WHERE price / id > 2

-- Plain selects
SELECT * FROM customers
SELECT name, born FROM customers WHERE city = 'Accra' AND n BETWEEN 5 AND 50 ORDER BY name
SELECT c.name, o.amount FROM customers c JOIN orders o ON o.customer_id = c.id WHERE o.state IN ('open', 'paid')
SELECT name FROM customers WHERE name LIKE 'person 1%' OR NOT vip
SELECT upper(name) FROM customers
SELECT n * 9000000000000000000 FROM customers WHERE name LIKE 'person 2%'
SELECT name FROM customers ORDER BY name LIMIT 3

-- One person
SELECT name FROM customers WHERE id = 1
SELECT name FROM customers WHERE id = 2
SELECT name FROM customers WHERE id = $1
SELECT count(*), sum(amount) FROM orders WHERE customer_id = 1

-- Conditions that may run before the probe
SELECT count(*) FROM customers WHERE balance > 10.5 AND score < 2 AND mood = 'calm' AND born IS NOT NULL
SELECT count(*) FROM customers WHERE n = ANY ($1) AND city <> $2
SELECT count(*) FROM customers WHERE profile @> '{"level": 1}' AND tags && '{g1}'
SELECT count(*) FROM orders WHERE placed < date '2024-01-01' + interval '3' month AND amount > 100 - 0.5
SELECT count(*) FROM orders WHERE placed > now() - interval '7 days'
SELECT count(*) FROM contacts WHERE email = 'p1@example.org'
SELECT count(*) FROM customers c WHERE EXISTS (SELECT FROM orders o WHERE o.customer_id = c.id)
SELECT count(*) FROM customers WHERE id IN (SELECT customer_id FROM orders WHERE amount > 200)

-- Conditions that may not
SELECT count(*) FROM customers WHERE n < 50 AND code::int > 9
SELECT count(*) FROM customers WHERE lower(email) = 'p1@example.org'
SELECT count(*) FROM customers WHERE name LIKE $1
SELECT count(*) FROM customers WHERE big = 1::float8
SELECT count(*) FROM customers WHERE balance < current_setting('application_name')::numeric
SELECT count(*) FROM customers WHERE balance > (SELECT avg(balance) FROM customers)
SELECT count(*) FROM products p LEFT JOIN customers c ON c.n = p.id WHERE 10 / c.divisor > 2
SELECT count(*) FROM customers c JOIN orders o ON o.id = c.n + 1 WHERE o.state = 'open'
SELECT count(*) FROM customers WHERE n + 1 IN (SELECT id FROM products)
SELECT count(*) FROM customers WHERE random() < 2
SELECT count(*) FROM (SELECT code::int AS number FROM customers WHERE vip) s WHERE number > 9
SELECT count(*) FROM (SELECT n FROM customers UNION ALL SELECT id FROM orders) s WHERE n = 5
SELECT count(*) FROM (SELECT code LIKE '1%' AS hit FROM customers) a JOIN (VALUES (true)) b (hit) USING (hit)

-- Tables that reach their subject through another
SELECT sum(quantity * 2) FROM items
SELECT count(*) FROM items i JOIN orders o ON o.id = i.order_id
SELECT quantity + 1, count(*) FROM items i JOIN orders o ON o.id = i.order_id GROUP BY 1

-- Grouping, views and other statements
SELECT city, sum(balance) FROM customers GROUP BY city HAVING count(*) > 3
SELECT who FROM top_spending
COPY orders TO STDOUT
DECLARE people CURSOR FOR SELECT name FROM customers
