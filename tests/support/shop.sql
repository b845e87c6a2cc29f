-- The tests' shop. {key} is the customer key's type, and {key of i} makes a key from the number i.
-- Customer n granted marketing unless n % 4 = 2 (refused) or n % 7 = 0 (never asked), research if n % 3 <> 0,
-- and billing always. Every text that is hidden from marketing holds the word HIDDEN.

CREATE TEMP TABLE person AS
SELECT i AS n, ({key of i})::{key} AS id, CASE WHEN i % 4 = 2 OR i % 7 = 0 THEN ' HIDDEN' ELSE '' END AS mark
FROM generate_series(1, 200) i;

CREATE TYPE mood AS ENUM ('calm', 'keen', 'cross');
CREATE DOMAIN positive AS int CHECK (VALUE > 0);

CREATE TABLE products (id int PRIMARY KEY, title text NOT NULL, kind text, price numeric(7, 2));
INSERT INTO products
SELECT i, 'article ' || i, (ARRAY['tea', 'pots', 'cups', NULL])[1 + i % 4], i * 2.5 FROM generate_series(1, 20) i;

-- On admitted rows `code` is a number, `divisor` is above zero and `big` is small. On hidden rows they are not.
CREATE TABLE customers (
    id {key} PRIMARY KEY,
    n int NOT NULL UNIQUE,
    name text NOT NULL,
    email varchar(60),
    city text,
    born date,
    balance numeric(9, 2),
    score float8,
    vip boolean,
    mood mood,
    profile jsonb,
    tags text[],
    code text,
    divisor int,
    big numeric
);
INSERT INTO customers
SELECT id, n, 'person ' || n || mark, 'p' || n || mark || '@example.org',
       (ARRAY['Accra', 'Malmö', 'Quito', 'Hanoi', NULL])[1 + n % 5], date '1960-02-01' + n * 61, n * 53 % 400 - 50.25,
       n % 16 / 4.0, nullif(n % 3, 2) = 1, (enum_range(NULL::mood))[1 + n % 3],
       jsonb_build_object('level', n % 3, 'bio', 'bio' || mark), ARRAY['g' || n % 4, 'h' || mark],
       n || mark, CASE mark WHEN '' THEN 1 + n % 5 ELSE 0 END, CASE mark WHEN '' THEN n ELSE 1e400 END
FROM person;

CREATE TABLE orders (
    id int PRIMARY KEY,
    customer_id {key} REFERENCES customers ON DELETE CASCADE,
    placed date NOT NULL,
    state text,
    amount numeric(9, 2),
    memo text
);
INSERT INTO orders
SELECT i, id, date '2024-01-01' + i % 300, (ARRAY['open', 'paid', 'void'])[1 + i % 7 % 3], i * 17 % 230, i || mark
FROM generate_series(1, 400) i JOIN person ON n = 1 + (i - 1) % 170;
INSERT INTO orders SELECT i, NULL, '2024-05-05', 'open', 5, 'guest HIDDEN' FROM generate_series(401, 403) i;
CREATE INDEX ON orders (customer_id);

CREATE TABLE items (
    id bigint PRIMARY KEY,
    order_id int REFERENCES orders ON DELETE CASCADE,
    product_id int REFERENCES products,
    quantity smallint,
    memo text
);
INSERT INTO items
SELECT id * 10 + line, id, 1 + id * line % 18, 1 + (id + line) % 5, memo FROM orders, generate_series(1, id % 3) line;
INSERT INTO items VALUES (1, NULL, 1, 1, 'loose HIDDEN');
CREATE INDEX ON items (order_id);

CREATE TABLE refunds (id int PRIMARY KEY, item_id bigint, memo text);
INSERT INTO refunds SELECT id, id, memo FROM items WHERE order_id % 5 < 2;
INSERT INTO refunds VALUES (1, NULL, 'loose HIDDEN'), (2, 999999, 'dangling HIDDEN'), (3, 1, 'loose item HIDDEN');

CREATE TABLE "PageViews" ("Who" {key}, day date NOT NULL, path text) PARTITION BY RANGE (day);
CREATE TABLE views_spring PARTITION OF "PageViews" FOR VALUES FROM ('2024-01-01') TO ('2024-06-01');
CREATE TABLE views_autumn PARTITION OF "PageViews" FOR VALUES FROM ('2024-06-01') TO ('2025-01-01');
INSERT INTO "PageViews"
SELECT id, date '2024-01-01' + i, '/' || i % 6 || mark FROM generate_series(1, 300) i JOIN person ON n = 1 + i % 190;
INSERT INTO "PageViews" SELECT ({key of i})::{key}, '2024-03-03', '/stranger HIDDEN' FROM generate_series(900, 902) i;

-- Both parties must be admitted.
CREATE TABLE messages (id int PRIMARY KEY, sender {key}, recipient {key}, body text);
INSERT INTO messages
SELECT a.n, a.id, b.id, 'hello' || a.mark || b.mark FROM person a JOIN person b ON b.n = 1 + a.n * 11 % 199;

CREATE TABLE notes (customer_id {key}, body text);
CREATE TABLE old_notes (year int) INHERITS (notes);
INSERT INTO notes SELECT id, 'note' || mark FROM person WHERE n <= 30;
INSERT INTO old_notes SELECT id, 'old note' || mark, 2000 + n FROM person WHERE n <= 20;

-- Listed nowhere in the configuration.
CREATE TABLE choices (customer_id {key}, purpose text, granted boolean, remark text DEFAULT 'HIDDEN');
INSERT INTO choices SELECT id, 'marketing', n % 4 <> 2 FROM person WHERE n % 7 <> 0;
INSERT INTO choices SELECT id, 'research', n % 3 <> 0 FROM person;
INSERT INTO choices SELECT id, 'billing', true FROM person;

CREATE VIEW contacts AS SELECT n, name, email FROM customers;
CREATE VIEW spending AS
SELECT c.n, c.name, sum(o.amount) AS total FROM customers c JOIN orders o ON o.customer_id = c.id GROUP BY c.id;
CREATE VIEW top_spending (who, total) AS SELECT name, total FROM spending WHERE total > 300;
CREATE VIEW price_list AS SELECT title, price FROM products;

DROP TABLE person;
ANALYZE;
