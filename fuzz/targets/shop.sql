-- The names of tests/answers/cases, whose statements seed the fuzzer. No rows are needed.
CREATE TABLE products (id int PRIMARY KEY, title text, kind text, price numeric(7, 2));
CREATE TABLE customers (
    id int PRIMARY KEY, n int UNIQUE, name text, email varchar(80), code text, born date, vip boolean,
    balance numeric(9, 2), profile jsonb, tags text[], referrer int
);
CREATE TABLE orders (id int PRIMARY KEY, customer_id int, placed date, state text, amount numeric(9, 2), memo text);
CREATE TABLE items (id int PRIMARY KEY, order_id int, product_id int, quantity int, memo text);
CREATE VIEW contacts AS SELECT n, name, email FROM customers;
CREATE VIEW spending AS
    SELECT c.name, sum(o.amount) AS total FROM customers c JOIN orders o ON o.customer_id = c.id GROUP BY c.id;
