SELECT name FROM customers WHERE id = key(1)
SELECT name FROM customers WHERE id = key(2)
SELECT count(*), sum(amount) FROM orders WHERE customer_id = key(1)
SELECT count(*), sum(amount) FROM orders WHERE key(2) = customer_id
SELECT c.name, o.memo, i.memo FROM customers c JOIN orders o ON o.customer_id = c.id JOIN items i ON i.order_id = o.id WHERE c.id = key(1)
SELECT c.name, o.memo, i.memo FROM customers c JOIN orders o ON o.customer_id = c.id JOIN items i ON i.order_id = o.id WHERE c.id = key(2)
SELECT c.name, o.memo FROM customers c LEFT JOIN orders o ON o.customer_id = c.id WHERE c.id = key(2)
SELECT c.name, o.memo FROM customers c LEFT JOIN orders o ON o.customer_id = c.id AND c.id = key(1)
SELECT c.name, o.memo FROM customers c LEFT JOIN orders o ON o.customer_id = key(1) AND o.customer_id = c.id
SELECT c.name, o.memo FROM customers c FULL JOIN orders o ON o.customer_id = c.id AND c.id = key(1)
SELECT c.name, o.memo FROM customers c, orders o WHERE c.id = key(1)
SELECT name FROM customers WHERE id = key(1) OR n = 2
SELECT name FROM customers WHERE NOT id = key(1)
SELECT name, (SELECT max(memo) FROM orders) FROM customers WHERE id = key(1)
SELECT name FROM customers WHERE id = key(1) UNION ALL SELECT name FROM customers WHERE n = 2
SELECT body FROM messages WHERE sender = key(1)
SELECT body FROM messages WHERE sender = key(1) AND recipient = sender
SELECT p.id, c.name FROM products p LEFT JOIN customers c ON c.id = key(2)
SELECT c.n, i.memo FROM items i LEFT JOIN orders o ON o.id = i.order_id LEFT JOIN customers c ON c.id = o.customer_id
SELECT a.memo, b.memo FROM items a JOIN items b ON a.order_id = b.order_id
SELECT a.memo FROM items a WHERE EXISTS (SELECT FROM items b WHERE b.order_id = a.order_id AND b.id <> a.id)
SELECT count(*) FROM orders o WHERE NOT EXISTS (SELECT FROM items i WHERE i.order_id = o.id)
SELECT count(*) FROM items i WHERE NOT EXISTS (SELECT FROM orders o WHERE i.order_id = o.id)
