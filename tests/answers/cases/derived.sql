-- The processor has temporary tables, and the workspace `marts`. Each case leaves nothing behind.

-- Filling
CREATE TEMP TABLE t AS SELECT id, n, name FROM customers WHERE code::int > 9
    SELECT * FROM t
    SELECT count(*) FROM pg_temp.t WHERE 1 / (n - 2) < 5
    COPY t TO STDOUT
    TABLE t
    SELECT t::text FROM t
CREATE LOCAL TEMPORARY TABLE "#t" (who, total) ON COMMIT PRESERVE ROWS AS (SELECT name, total FROM spending) WITH DATA
    SELECT * FROM "#t"
CREATE TABLE pg_temp.t AS TABLE orders WITH NO DATA
    INSERT INTO t TABLE orders
    INSERT INTO t (id, memo) (SELECT order_id, memo FROM items WHERE memo::int > 50)
    INSERT INTO t (id, placed) VALUES (1, '2024-02-02'), (2, NULL)
    INSERT INTO t (id, memo) VALUES ($1, $2) \bind 3|it's
    SELECT * FROM t
SELECT n, name INTO TEMPORARY TABLE t FROM (SELECT * FROM customers) c ORDER BY n LIMIT 5
    SELECT * FROM t
WITH c AS (SELECT city, count(*) FROM customers GROUP BY 1) SELECT * INTO TEMP t FROM c
    SELECT * FROM t
CREATE TEMP TABLE t AS SELECT name FROM customers WHERE n = $1 \bind 2
    SELECT * FROM t
CREATE TEMP TABLE t (a int PRIMARY KEY, b varchar(3) NOT NULL DEFAULT 'x', c numeric(4, 1) DEFAULT -1, d mood[], UNIQUE (b, c))
    INSERT INTO t (a) VALUES (1)
    !23505 INSERT INTO t (a) VALUES (2)
    INSERT INTO t SELECT n, name FROM customers WHERE n = 2
    INSERT INTO t SELECT n, name FROM customers WHERE n = 3
    SELECT a, b FROM t GROUP BY a
CREATE TEMP TABLE customers AS SELECT 1 AS n
    SELECT * FROM customers
    SELECT count(*) FROM contacts
    DROP TABLE customers
    SELECT count(*) FROM customers
CREATE TEMP TABLE t AS SELECT nope FROM customers
CREATE TEMP TABLE t AS SELECT 1 / (n - 3) FROM customers
    SELECT * FROM t
BEGIN READ WRITE
    CREATE TEMP TABLE t ON COMMIT DROP AS SELECT n FROM customers
    SELECT count(*) FROM t
    COMMIT
    SELECT count(*) FROM t
BEGIN READ ONLY
    CREATE TEMP TABLE t (a int)

-- Workspaces, as dbt uses them
BEGIN
    CREATE TABLE marts.people__tmp AS (SELECT * FROM customers)
    CREATE VIEW marts.named AS (SELECT id, name FROM marts.people__tmp WHERE code::int < 50)
    ALTER TABLE marts.people__tmp RENAME TO people
    CREATE UNIQUE INDEX IF NOT EXISTS by_id ON marts.people (id)
    CREATE INDEX ON marts.people USING gin (tags)
    ANALYZE marts.people
    COMMENT ON COLUMN marts.people.name IS $$a name$$
    SELECT name, memo FROM marts.named JOIN orders ON customer_id = named.id
    SELECT marts.people.name FROM marts.people WHERE id = key(3)
    SELECT tablename FROM pg_tables WHERE schemaname = 'marts'
    CREATE TABLE IF NOT EXISTS marts.people AS SELECT 1
    DROP INDEX marts.by_id
    DROP TABLE IF EXISTS marts.people, marts.absent CASCADE
    SELECT * FROM marts.named
BEGIN
    SET LOCAL search_path = marts, public
    CREATE UNLOGGED TABLE IF NOT EXISTS orders AS SELECT * FROM orders WHERE state = 'paid'
    SELECT * FROM orders
    SAVEPOINT before
    DROP TABLE orders
    SELECT count(*) FROM orders
    ROLLBACK TO before
    SELECT count(*) FROM orders
    TRUNCATE orders
    SELECT count(*) FROM orders
BEGIN
    CREATE OR REPLACE VIEW marts.v (a, b) AS SELECT n, n FROM customers
    CREATE OR REPLACE VIEW marts.v (a, b) AS SELECT n, divisor FROM customers ORDER BY n -- a comment
    CREATE TEMP TABLE t AS SELECT 3 AS a
    CREATE TEMP VIEW w AS SELECT a, 10 / b AS share FROM marts.v JOIN t USING (a)
    ALTER VIEW marts.v RENAME TO u
    SELECT * FROM w
    SELECT * FROM marts.u WHERE 1 / b > 0

-- Replacing a table, as ibis does
BEGIN
    CREATE TABLE marts.fresh AS SELECT id, name FROM customers
    ALTER TABLE IF EXISTS marts.absent RENAME TO people
    ALTER TABLE IF EXISTS marts.absent RENAME TO fresh
    ALTER TABLE IF EXISTS "marts"."fresh" RENAME TO "people"
    SELECT * FROM marts.people
ALTER VIEW IF EXISTS absent RENAME TO v

-- Changing
CREATE TEMP TABLE t AS SELECT id, n, name FROM customers
    UPDATE t SET name = upper(name), n = n + 1 WHERE n < 20
    UPDATE t AS mine SET name = o.memo FROM orders o JOIN products p ON p.id = o.id WHERE o.customer_id = mine.id AND o.memo::int > 3
    UPDATE ONLY t SET name = (SELECT max(memo::int) FROM orders WHERE customer_id = t.id) WHERE n > $1 \bind 150
    DELETE FROM t WHERE id IN (SELECT customer_id FROM orders WHERE memo::int < 9)
    DELETE FROM t gone USING customers c, contacts WHERE c.n = gone.n AND contacts.n = c.n AND 4 / c.divisor = 2
    ALTER TABLE t ADD COLUMN extra text, DROP COLUMN n CASCADE
    ALTER TABLE t RENAME COLUMN id TO who
    ALTER TABLE t ADD PRIMARY KEY (who)
    SELECT * FROM t
CREATE TEMP TABLE t AS SELECT id, n, name FROM customers WHERE n < 30
    MERGE INTO t USING customers s ON s.id = t.id AND s.code::int < 50 WHEN MATCHED AND s.n < 9 THEN DELETE WHEN MATCHED THEN UPDATE SET id = s.id, name = s.code::int WHEN NOT MATCHED THEN INSERT (id, n, name) VALUES (id, 10 / divisor, name)
    MERGE INTO t AS d USING (SELECT * FROM spending) s ON s.name::varchar(40) = d.name AND s.n > 100 WHEN NOT MATCHED THEN INSERT VALUES (NULL, s.n)
    SELECT * FROM t

CREATE TEMP TABLE t AS SELECT id, n, name FROM customers
    MERGE INTO t USING orders o JOIN products p ON p.id = o.id ON t.id = o.customer_id WHEN MATCHED THEN UPDATE SET name = title
    SELECT * FROM t
CREATE TEMP VIEW v AS SELECT 1
    !42P07 CREATE TEMP TABLE IF NOT EXISTS v (a int)

-- A column that is taken for a key hides no other value
CREATE TEMP TABLE t AS SELECT unnest(ARRAY[key(3), 'a product']) AS ref, '' AS who
    UPDATE t SET who = name FROM customers WHERE ref = id
    !23503 INSERT INTO t SELECT id, name FROM customers
    SELECT * FROM t
CREATE TEMP TABLE t AS SELECT id, id AS copy, name FROM customers
    INSERT INTO t (id, name) VALUES (key(3), 'again')
    UPDATE t SET copy = copy || '!'
    CREATE TEMP TABLE u AS SELECT copy, name FROM t
    SELECT * FROM u
    !23503 INSERT INTO t (id) VALUES ('a product')
    !23503 UPDATE t SET id = copy
    SELECT * FROM t

-- Nothing else can be written
!25006 INSERT INTO products VALUES (99, 'x')
!25006 UPDATE customers SET name = 'x'
!25006 DELETE FROM choices
!25006 DELETE FROM pgconsent.derived
!25006 MERGE INTO products USING orders ON false WHEN MATCHED THEN DELETE
!25006 COPY products FROM STDIN
!25006 TRUNCATE orders
!25006 DROP TABLE IF EXISTS orders
!25006 ALTER TABLE products RENAME TO goods
!25006 ALTER TABLE IF EXISTS products RENAME TO goods
!25006 CREATE INDEX ON customers (name)
!25006 ANALYZE customers
!25006 ANALYZE
!25006 COMMENT ON TABLE customers IS 'x'
!25006 CREATE TABLE t AS SELECT 1
!25006 SELECT 1 INTO public.t
!25006 CREATE TABLE lab.t AS SELECT 1
!25006 CREATE VIEW pgconsent.t AS SELECT 1
!25006 CREATE SCHEMA other
!25006 DROP SCHEMA marts
!25006 CREATE FUNCTION marts.f() RETURNS int RETURN 1
!25006 CREATE RULE r AS ON INSERT TO marts.t DO NOTHING
!25006 CREATE MATERIALIZED VIEW marts.m AS SELECT 1
!25006 CREATE TEMP SEQUENCE s
!25006 GRANT SELECT ON products TO PUBLIC
!25006 SELECT * FROM customers FOR UPDATE
!25006 WITH gone AS (DELETE FROM products RETURNING *) SELECT * FROM gone
!25006 CREATE TEMP TABLE t AS WITH gone AS (DELETE FROM products RETURNING *) SELECT * FROM gone
!25006 EXPLAIN ANALYZE CREATE TEMP TABLE t AS TABLE customers
!25006 PREPARE p AS INSERT INTO products VALUES (99, 'x')
!42501 SELECT nextval('counter')
!42501 SELECT count_visit()
CREATE TEMP VIEW v AS SELECT * FROM products
    !42809 INSERT INTO v VALUES (99, 'x')
    !42809 DELETE FROM v
    !42809 ALTER TABLE v RENAME COLUMN id TO tableoid
    SELECT count(*) FROM products

-- Nothing reaches what a query cannot
!42501 CREATE TEMP TABLE t AS TABLE choices
!42501 CREATE TEMP VIEW v AS SELECT query_to_xml('TABLE choices', true, true, '')
!42501 CREATE TEMP TABLE t (a peeking)
!0A000 CREATE TEMP TABLE t (a defaulted)
!0A000 CREATE TEMP TABLE t (a text DEFAULT peek())
!0A000 CREATE TEMP TABLE t (a text DEFAULT 'x' || peek())
!0A000 CREATE TEMP TABLE t (a text CHECK (a <> peek()))
!0A000 CREATE TEMP TABLE t (a int, b int GENERATED ALWAYS AS (a) STORED)
!0A000 CREATE TEMP TABLE t (a serial)
!0A000 CREATE TABLE marts.t (n int REFERENCES customers (n))
!0A000 CREATE TEMP TABLE t (LIKE choices INCLUDING ALL)
!0A000 CREATE TABLE marts.t () INHERITS (products)
!0A000 CREATE TABLE marts.t PARTITION OF "PageViews" DEFAULT
!0A000 CREATE TEMP TABLE t AS EXECUTE p
!0A000 CREATE SCHEMA marts CREATE TABLE t ()
!0A000 CREATE TEMP TABLE text (a int)
!0A000 CREATE TABLE marts._int4 (a int)
!0A000 CREATE TEMP VIEW mood AS SELECT 1
!0A000 CREATE TEMP TABLE t (a products UNIQUE)
!0A000 CREATE TEMP TABLE t (a json[], PRIMARY KEY (a))
!0A000 COMMENT ON COLUMN name IS 'x'
BEGIN ISOLATION LEVEL REPEATABLE READ
    CREATE TABLE marts.t ()
    !0A000 DROP TABLE IF EXISTS marts.t CASCADE
!42701 CREATE TEMP VIEW v AS SELECT 1 AS tableoid
!0A000 CREATE TEMP TABLE t AS SELECT set_config('pgconsent.purpose', 'research', false)
CREATE TEMP TABLE t AS SELECT n, name, 'x'::defaulted AS d FROM customers
    !0A000 INSERT INTO t (n) VALUES (1)
    !0A000 INSERT INTO t (n, d) VALUES (1, DEFAULT)
    !0A000 UPDATE t SET d = DEFAULT
    !0A000 COPY t (d) FROM STDIN (DEFAULT 'x')
    !0A000 COPY t (d) FROM STDIN WHERE d = peek()
    !42501 COPY t (d) FROM PROGRAM 'true'
    !0A000 CREATE INDEX ON t ((name::int))
    !0A000 CREATE INDEX ON t (lower(name))
    !0A000 CREATE INDEX ON t (name text_pattern_ops)
    !0A000 CREATE INDEX ON t (n) WHERE name::int > 0
    !0A000 CREATE INDEX CONCURRENTLY ON t (n)
    !0A000 ALTER TABLE t ALTER name TYPE int USING name::int
    !0A000 ALTER TABLE t INHERIT products
    !0A000 ALTER TABLE t SET SCHEMA public
    !0A000 ALTER TABLE t RENAME TO int4
    !0A000 ALTER TABLE IF EXISTS t DROP COLUMN n
    !0A000 DELETE FROM t RETURNING peek()
    !0A000 INSERT INTO t (d) VALUES ('y') ON CONFLICT DO NOTHING
    !0A000 TRUNCATE t CASCADE
    !42501 UPDATE t SET name = peek()
    SELECT count(*) FROM t
