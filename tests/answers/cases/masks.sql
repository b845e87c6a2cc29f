-- {first} is the pseudonym of customer 1.
TABLE customers
TABLE orders
TABLE items
TABLE refunds
TABLE messages
TABLE notes
TABLE views_spring
TABLE spending
COPY orders TO STDOUT
COPY customers (id, name, profile) TO STDOUT
SELECT c, to_jsonb(c) FROM customers c

-- A lookup finds the pseudonym, and never the true key.
SELECT n FROM customers WHERE id = key(1)
SELECT n FROM customers WHERE id = '{first}'
SELECT n FROM customers WHERE id = $1 \bind {first}
SELECT count(*) FROM orders WHERE customer_id IN (key(1), key(3), '{first}')
SELECT count(*) FROM items WHERE order_id < 400
SELECT n FROM customers ORDER BY id LIMIT 5
SELECT min(id), max(id) FROM orders

-- Joins hold, and no probe is dropped for one.
SELECT n, o.id, i.id FROM customers c JOIN orders o ON o.customer_id = c.id JOIN items i ON i.order_id = o.id
SELECT n, count(o.id) FROM customers c LEFT JOIN orders o ON o.customer_id = c.id GROUP BY c.id
SELECT count(*) FROM notes JOIN orders USING (customer_id)
SELECT count(*) FROM notes NATURAL JOIN orders
SELECT a.id, b.id FROM items a JOIN items b ON a.order_id = b.order_id
SELECT i.id FROM items i JOIN products p ON p.id = i.order_id
SELECT n FROM customers c WHERE EXISTS (SELECT FROM messages WHERE sender = c.id)

-- A guard tests the true key, whether or not the statement reads its column.
SELECT id FROM customers WHERE 10 / divisor > 2
SELECT n FROM customers WHERE 10 / divisor > 2
SELECT id FROM orders WHERE memo::int > 5 AND customer_id = '{first}'
SELECT order_id FROM items WHERE memo::int > 5
SELECT id FROM items WHERE memo::int > 5
SELECT p.id, o.id FROM products p LEFT JOIN orders o ON o.memo::int = p.id WHERE coalesce(o.memo::int, 1) > 0
SELECT k FROM customers AS t (k) WHERE code::int > 3

-- Conditions and errors.
SELECT n FROM customers WHERE name = 'person 11' OR profile ? 'bio' OR score = 0.25
SELECT count(*) FROM refunds WHERE memo = '2'
SELECT placed, state, sum(amount) FROM orders GROUP BY 1, 2
SELECT name::int FROM customers WHERE n = 11
SELECT ('x' || id)::int FROM customers WHERE n = 1
SELECT ctid IS NULL, id FROM customers
