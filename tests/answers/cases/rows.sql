-- Plain reads of each kind of protected table. Customers 1, 3, 4 and 5 are admitted; 2 and 6 refused; 7 was never asked.
SELECT * FROM customers
SELECT email, tags, mood FROM customers
SELECT FROM customers
SELECT 1 FROM customers
SELECT name FROM customers WHERE id = key(1)
SELECT name FROM customers WHERE id = key(2)
SELECT name FROM customers WHERE id = key(7)
SELECT name FROM customers WHERE id IN (key(1), key(2), key(200), key(900))
SELECT name FROM customers WHERE id = $1 \bind key(3)
SELECT name FROM customers WHERE id = $1 \bind key(6)
SELECT name FROM customers WHERE id = $1 \bind NULL
SELECT id, id, n AS id FROM customers
SELECT * FROM orders
SELECT * FROM orders WHERE customer_id IS NULL
SELECT * FROM items
SELECT * FROM refunds
SELECT * FROM "PageViews"
SELECT * FROM views_autumn
SELECT * FROM messages
SELECT * FROM notes
SELECT * FROM ONLY notes
SELECT * FROM old_notes
SELECT * FROM products
SELECT c.name, o.memo, i.memo, r.memo FROM customers c JOIN orders o ON o.customer_id = c.id JOIN items i ON i.order_id = o.id JOIN refunds r ON r.item_id = i.id
SELECT a.name, b.name FROM customers a JOIN customers b ON b.n = a.n + 1
SELECT n FROM customers ORDER BY n LIMIT 5 OFFSET 3
SELECT count(*), min(n), max(n) FROM customers
SELECT count(*), count(customer_id), sum(amount) FROM orders
SELECT count(*) FROM items
SELECT count(*) FROM refunds
SELECT count(*) FROM "PageViews"
SELECT count(*) FROM messages
SELECT count(*) FROM notes
SELECT count(*) FROM customers WHERE id = $1 \bind key(2)
SELECT count(*) FROM customers WHERE id = $1 \bind key(3)
SELECT count(*) FROM orders WHERE customer_id = key(6)
SELECT c.n, m.body FROM customers c FULL JOIN messages m ON m.recipient = c.id
SELECT count(*) FROM customers WHERE code::int > 50
SELECT * FROM top_spending
COPY customers TO STDOUT
