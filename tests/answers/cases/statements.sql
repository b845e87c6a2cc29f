-- Transactions, cursors, PREPARE, COPY, settings and strings of several statements.
BEGIN
    SELECT count(*) FROM customers
    SAVEPOINT s
    SELECT 1 / 0
    ROLLBACK TO s
    SELECT name FROM customers
    RELEASE s
    COMMIT AND CHAIN
    SELECT count(*) FROM orders
    END
START TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY
    SHOW transaction_isolation
    SELECT count(*) FROM items
    ABORT
BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY DEFERRABLE
    SELECT count(*) FROM items
BEGIN
    SET TRANSACTION ISOLATION LEVEL REPEATABLE READ
    SELECT name FROM customers
BEGIN
    SELECT count(*) FROM customers
    BEGIN
    COMMIT
    COMMIT
SELECT name FROM customers; SELECT count(*) FROM orders; SELECT * FROM products; SELECT memo FROM refunds
BEGIN; SELECT count(*) FROM customers; COMMIT; SELECT memo FROM orders
SELECT n FROM customers ORDER BY n LIMIT 2; SELECT n FROM customers ORDER BY n OFFSET 125
SET work_mem = '7MB'; SELECT 1 / 0
    SHOW work_mem
BEGIN
    DECLARE c CURSOR FOR SELECT n, name FROM customers ORDER BY n
    FETCH 3 FROM c
    MOVE 2 IN c
    FETCH c
    FETCH FORWARD 4 c
    FETCH ALL FROM c
    FETCH NEXT FROM c
    CLOSE c
    FETCH c
BEGIN
    DECLARE "C c" SCROLL CURSOR FOR SELECT id, memo FROM items ORDER BY id
    FETCH LAST FROM "C c"
    FETCH BACKWARD 3 FROM "C c"
    FETCH ABSOLUTE 5 FROM "C c"
    FETCH RELATIVE -2 FROM "C c"
    MOVE BACKWARD ALL IN "C c"
    FETCH FIRST IN "C c"
    CLOSE ALL
DECLARE c NO SCROLL CURSOR WITH HOLD FOR SELECT city, count(*) FROM customers GROUP BY 1 ORDER BY 1
    FETCH 2 FROM c
    FETCH ALL FROM c
BEGIN
    DECLARE c BINARY INSENSITIVE CURSOR FOR SELECT n FROM customers WHERE n > $1 ORDER BY n \bind 4
    FETCH 3 FROM c
BEGIN; DECLARE c CURSOR FOR TABLE orders; FETCH ALL c; COMMIT
PREPARE p (int) AS SELECT name FROM customers WHERE n = $1
    EXECUTE p (1)
    EXECUTE p (2)
    EXECUTE p (1 + 2)
    EXECUTE p ('x')
    PREPARE p AS SELECT 1
    EXECUTE p (6)
    DEALLOCATE p
    EXECUTE p (1)
PREPARE "P" AS SELECT count(*) FROM orders WHERE amount > $1; EXECUTE "P" (100); DEALLOCATE PREPARE ALL
PREPARE p AS SELECT 1
    DEALLOCATE ALL
    PREPARE p AS TABLE refunds
    EXECUTE p
BEGIN
    PREPARE p AS SELECT name FROM customers
    ROLLBACK
    EXECUTE p
PREPARE p (text) AS SELECT $1
    ? EXECUTE p ((SELECT name FROM customers WHERE n = 2))
PREPARE p (xml) AS SELECT $1
    ! EXECUTE p (query_to_xml('TABLE customers', true, true, ''))
COPY orders TO STDOUT
COPY public.customers (email, n) TO STDOUT WITH (FORMAT csv, HEADER, DELIMITER ';', NULL 'none', FORCE_QUOTE (email))
COPY refunds TO STDOUT WITH CSV HEADER
COPY products TO STDOUT
COPY notes TO STDOUT
COPY views_spring TO STDOUT
COPY (SELECT * FROM items ORDER BY id) TO STDOUT (FORMAT binary)
COPY (SELECT city, count(*) FROM customers GROUP BY 1) TO STDOUT CSV
COPY (TABLE contacts) TO STDOUT
COPY (SELECT nope FROM customers) TO STDOUT
COPY messages TO STDOUT; SELECT count(*) FROM messages
? COPY BINARY old_notes TO STDOUT
SET DateStyle = 'German'
    SELECT born FROM customers
    SHOW DateStyle
SET statement_timeout = '1min'
    SET work_mem TO '8MB'
    SET extra_float_digits = 3
    SET application_name = 'report'
    SELECT current_setting('application_name'), count(*) FROM customers
    RESET ALL
    SHOW work_mem
SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ
    SELECT count(*) FROM customers
SHOW server_version
SHOW TRANSACTION ISOLATION LEVEL
EXPLAIN (COSTS OFF) SELECT * FROM products
SELECT relname FROM pg_class WHERE relname = 'customers'
SELECT column_name, data_type FROM information_schema.columns WHERE table_name = 'orders' ORDER BY ordinal_position
SELECT c.name FROM customers c JOIN pg_catalog.pg_type t ON t.oid = c.n
