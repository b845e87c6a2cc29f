-- A made-up shop: 5,000 customers, their orders, and what each customer agreed to.

CREATE TABLE products (id int PRIMARY KEY, name text NOT NULL, price numeric(6, 2) NOT NULL);
INSERT INTO products
SELECT row_number() OVER (), leaf || ' ' || pack, base * factor
FROM (VALUES ('Assam', 4.0), ('Sencha', 6.5), ('Oolong', 8.0), ('Rooibos', 3.5), ('Mint', 3.0)) AS tea (leaf, base),
     (VALUES ('sampler', 0.5), ('tin', 2.0), ('chest', 9.0)) AS size (pack, factor);

CREATE TABLE customers (id int PRIMARY KEY, name text NOT NULL, email text NOT NULL, city text NOT NULL);
INSERT INTO customers
SELECT i, given || ' ' || family, lower(given) || i || '@example.com',
       (ARRAY['Accra', 'Dublin', 'Hanoi', 'Lisbon', 'Quito', 'Tallinn', 'Windhoek'])[1 + i * i % 13 % 7]
FROM generate_series(1, 5000) AS i,
     LATERAL (SELECT (ARRAY['Ada', 'Bilal', 'Chen', 'Dara', 'Emeka', 'Freya', 'Goran', 'Hana', 'Ines'])[1 + (i - 1) % 9],
                     (ARRAY['Abara', 'Berg', 'Costa', 'Demir', 'Eze', 'Fujita', 'Gill', 'Horvat'])[1 + i * 3 % 8]
     ) AS drawn (given, family);

CREATE TABLE orders (id int PRIMARY KEY, customer_id int REFERENCES customers, placed_on date NOT NULL);
INSERT INTO orders SELECT i, 1 + i * 37 % 5000, date '2026-01-01' + i % 330 FROM generate_series(1, 12000) AS i;
CREATE INDEX ON orders (customer_id);

CREATE TABLE order_items (
    order_id int REFERENCES orders,
    product_id int REFERENCES products,
    quantity int NOT NULL,
    PRIMARY KEY (order_id, product_id)
);
INSERT INTO order_items
SELECT id, 1 + (id + line * 4) % 15, 1 + id * line % 3 FROM orders, generate_series(0, id % 2) AS line;

CREATE TABLE consents (
    customer_id int REFERENCES customers,
    purpose text,
    granted boolean NOT NULL,
    PRIMARY KEY (customer_id, purpose)
);
INSERT INTO consents
SELECT id, purpose, get_byte(sha256(convert_to(purpose || id, 'UTF8')), 0) < 256 * share
FROM customers, (VALUES ('support', 0.9), ('marketing', 0.55)) AS asked (purpose, share);

ANALYZE;
