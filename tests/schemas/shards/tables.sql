-- The tables of the coordinator and of the reference. Each gets two partitions, and then its rows.
CREATE TABLE users (id {key}, n int, name text, email text, divisor int) PARTITION BY HASH (id);
CREATE TABLE orders (id int, user_id {key}, n int, note text, divisor int) PARTITION BY HASH (user_id);
CREATE TABLE items (order_id int, n int, label text, divisor int) PARTITION BY HASH (order_id);
CREATE TABLE posts (author text, body text) PARTITION BY HASH (body);
CREATE TABLE authors (name text PRIMARY KEY);
CREATE TABLE levels AS SELECT generate_series(0, 5) AS divisor;
CREATE VIEW shares AS SELECT n, divisor, 100 / divisor AS share FROM items;
{partitions}

-- Every third user is hidden. Their texts are no numbers, and their divisors are zero.
INSERT INTO users
SELECT ({key of n})::{key}, n, CASE WHEN n % 3 = 0 THEN 'HIDDEN' ELSE (n * 100)::text END,
       CASE WHEN n % 3 = 0 OR n % 2 = 1 THEN 'HIDDEN' ELSE (n * 100)::text END, (n % 3) * (1 + n % 2)
FROM generate_series(1, 30) n;
INSERT INTO orders SELECT n * 10 + i, id, n, name, divisor FROM users, generate_series(1, n % 4) i;
INSERT INTO items SELECT id, n, note, divisor FROM orders, generate_series(1, 2);
INSERT INTO orders VALUES (1, NULL, 0, 'HIDDEN', 0);
INSERT INTO items VALUES (2, 0, 'HIDDEN', 0);
INSERT INTO authors VALUES ('ann'), ('ANN');
INSERT INTO posts VALUES ('ann', 'shown'), ('ANN', 'HIDDEN');
ANALYZE users, orders, items, posts, authors, levels;
