-- Streams, and lookups by key
SELECT id, name FROM users
SELECT * FROM orders WHERE n < 20 AND note LIKE '%0'
SELECT u.name, o.id FROM users u JOIN orders o ON o.user_id = u.id ORDER BY o.id
SELECT name FROM users WHERE id = key(1)
SELECT name FROM users WHERE id = key(3)
SELECT count(*) FROM orders WHERE user_id = $1 \bind key(3)
SELECT * FROM posts WHERE author = 'ann'
SELECT count(*) FROM posts WHERE author = $1 \bind ann

-- Aggregates, joins and limits
SELECT count(*), sum(n), max(note) FROM orders
SELECT user_id, count(*), sum(100 / divisor) FROM orders GROUP BY 1 HAVING sum(100 / divisor) > 30
SELECT u.id, count(o.id), sum(o.n / u.divisor) FROM users u LEFT JOIN orders o ON o.user_id = u.id GROUP BY 1
SELECT u.name, o.id FROM users u FULL JOIN orders o ON o.user_id = u.id AND o.n > 10
SELECT name FROM users u WHERE NOT EXISTS (SELECT FROM orders WHERE user_id = u.id)
SELECT id, note FROM orders ORDER BY id LIMIT 5 OFFSET 2
COPY (SELECT * FROM orders) TO STDOUT

-- A `via` rule
TABLE items
SELECT u.name, count(*) FROM users u JOIN orders o ON o.user_id = u.id JOIN items ON order_id = o.id GROUP BY 1

-- A masked column
SELECT * FROM users WHERE n < 9
SELECT n FROM users WHERE n < 9 AND email = 'HIDDEN'
SELECT n FROM users WHERE n < 9 AND decode(email || email, 'hex') <> '' AND 1 / divisor >= 0
SELECT n FROM users WHERE n < 9 ORDER BY decode(email || email, 'hex'), n

-- Conditions that fail on a hidden row. A cast from text stays on the coordinator, and the others can be sent on.
SELECT n FROM users WHERE name::int > 0
SELECT n FROM users WHERE 100 / divisor > 30
SELECT n FROM users WHERE id = key(3) AND 100 / divisor > 30
SELECT n FROM users WHERE decode(name || name, 'hex') <> ''
SELECT count(*) FROM orders WHERE n / divisor > $1 \bind 2
SELECT n FROM items WHERE 100 / divisor > 30 OR label = 'x'
SELECT n FROM shares WHERE share > 30
SELECT n FROM (SELECT * FROM orders) o WHERE 100 / divisor > 30
SELECT divisor, count(*) FROM orders GROUP BY 1 HAVING 100 / divisor > 30
SELECT o.id FROM users u JOIN orders o ON o.user_id = u.id WHERE o.n / u.divisor > 2
SELECT o.id, u.n FROM orders o LEFT JOIN users u ON o.user_id = u.id AND 100 / u.divisor > 30
SELECT u.n, o.id FROM users u LEFT JOIN orders o ON o.user_id = u.id WHERE coalesce(100 / o.divisor, 50) > 30
SELECT u.n, i.n FROM users u JOIN items i ON u.n = 4 / i.divisor
SELECT l.divisor, o.id FROM levels l JOIN orders o ON l.divisor < 4 / o.divisor
SELECT divisor FROM levels l WHERE EXISTS (SELECT FROM orders o WHERE 4 / o.divisor > l.divisor)
!22012 SELECT n FROM users WHERE 100 / (n - 4) > 0

-- Keys that fail on a hidden row, by which a shard could sort
SELECT id FROM orders ORDER BY 100 / divisor, id
SELECT n FROM items ORDER BY decode(label || label, 'hex'), n LIMIT 7
SELECT 100 / divisor, count(*) FROM items GROUP BY 1
SELECT DISTINCT 100 / divisor FROM items
SELECT min(100 / divisor) FROM items
SELECT rank() OVER (ORDER BY 100 / divisor) FROM items
SELECT share FROM shares ORDER BY 1
SELECT 100 / divisor FROM items UNION ALL SELECT 100 / divisor FROM orders ORDER BY 1

-- A partition by its own name
SELECT * FROM users_0 WHERE n < 9
SELECT name FROM users_1 WHERE 100 / divisor > 30
SELECT count(*), sum(100 / divisor) FROM orders_0
SELECT id FROM orders_1 ORDER BY 100 / divisor, id LIMIT 3
SELECT n FROM items_1 ORDER BY 100 / divisor, n
SELECT max(100 / divisor) FROM items_0
SELECT o.id FROM users_1 u JOIN orders_1 o ON o.user_id = u.id WHERE o.n / u.divisor > 2
