-- Names resolve as PostgreSQL resolves them. The test adds the schemas `other` and "Odd ""Schema" and a few views.
SELECT NAME FROM CUSTOMERS
SELECT "name" FROM "public"."customers"
SELECT name FROM public . /* here */ customers
SELECT name FROM "Customers"
SELECT * FROM pageviews
SELECT public.customers.name, customers.n, public.customers.* FROM customers
SELECT count(public.orders.id) FROM public.orders
SELECT customers.name FROM customers c
SELECT name FROM customers AS orders
SELECT count(*) FROM products customers
SELECT count(*), max(orders.name) FROM customers orders, orders customers WHERE customers.id = orders.n + 1
SELECT count(*) FROM items orders
SELECT orders.memo FROM refunds orders, refunds items WHERE items.id = orders.id
SELECT * FROM customers c (n, id)
SELECT count(*), sum(id) FROM customers c (n, id)
SELECT * FROM orders o (customer_id, id) WHERE customer_id < 20
SELECT count(*) FROM items i (order_id, id)
? SELECT * FROM orders o (a, a, a)
SELECT count(*) FROM customers "a""b", orders "A b" WHERE "a""b".n = "A b".id
SELECT count(*) FROM customers AS "select", orders AS pgconsent WHERE "select".n = pgconsent.id
SELECT count(*) FROM customers bits, orders chunks, items g, refunds key WHERE bits.n = chunks.id AND g.id = key.id AND g.order_id = bits.n
SELECT count(*) FROM ONLY (customers)
? SELECT count(*) FROM notes *
SELECT count(*) FROM ONLY "PageViews"
SELECT count(*) FROM ONLY public.notes AS x
SELECT count(*) FROM customers, customers
SELECT tableoid::regclass::text, count(*) FROM "PageViews" GROUP BY 1
SELECT v.tableoid::regclass::text, v.path FROM "PageViews" v
SELECT count(ctid), count(xmin) FROM customers
WITH customers AS (SELECT 1 AS x) SELECT * FROM customers
WITH customers AS (SELECT 1 AS x) SELECT count(*) FROM public.customers
WITH customers AS (SELECT * FROM customers) SELECT count(*) FROM customers
WITH "Customers" AS (SELECT 1) SELECT count(*) FROM Customers
WITH CUSTOMERS AS (SELECT 1) SELECT count(*) FROM "customers"
WITH a AS (SELECT count(*) FROM orders), orders AS (SELECT 1) SELECT * FROM a, orders
WITH RECURSIVE a AS (SELECT count(*) FROM orders), orders AS (SELECT 1) SELECT * FROM a, orders
WITH products AS (SELECT name FROM customers) SELECT * FROM products
WITH choices AS (SELECT 1) SELECT * FROM choices
SELECT (WITH customers AS (SELECT 1) SELECT count(*) FROM customers), count(*) FROM customers
(WITH customers AS (SELECT 1 AS n) SELECT n FROM customers) UNION ALL SELECT n FROM customers
WITH customers AS (SELECT 1 AS n) SELECT n FROM customers UNION ALL SELECT n FROM customers
WITH orders AS (SELECT 2 AS id, key(1)::text AS customer_id) SELECT count(*) FROM items
WITH orders AS (SELECT g AS id FROM generate_series(1, 999) g) SELECT memo FROM refunds
WITH customers AS (SELECT 0 AS n, 'x' AS name, 'y' AS email) SELECT * FROM contacts
WITH chunks AS (SELECT 1), admitted_int AS (SELECT 1), pg_class AS (SELECT 1) SELECT count(*) FROM customers, pg_class
SELECT count(*) FROM a_name_of_exactly_sixty_three_bytes_that_postgresql_keeps_whole
SELECT count(*) FROM a_name_of_exactly_sixty_three_bytes_that_postgresql_keeps_whole_and_more
WITH a_name_of_exactly_sixty_three_bytes_that_postgresql_keeps_whole_1 AS (SELECT 1) SELECT count(*) FROM a_name_of_exactly_sixty_three_bytes_that_postgresql_keeps_whole_2
SELECT count(*) FROM "Odd ""Schema"."tåble.x"
SELECT count(*) FROM ÖL
SELECT count(*) FROM öl
SELECT * FROM contacts
SELECT c.k, c FROM contacts c (k)
SELECT public.contacts.name FROM public.contacts
SELECT pg_typeof(c)::text FROM price_list c
SELECT * FROM price_list
SELECT * FROM spending
SELECT a.who, b.name FROM top_spending a LEFT JOIN contacts b ON b.name = a.who
TABLE contacts
SELECT * FROM numbered WHERE number > 10
SELECT * FROM guarded
! SELECT * FROM answers
SET search_path = other, public
    SELECT * FROM customers
    SELECT * FROM products
    SELECT count(*) FROM orders
    SELECT count(*) FROM public.customers
    SELECT * FROM contacts
    RESET search_path
    SELECT count(*) FROM customers
SET search_path = other; SELECT count(*) FROM products; SET search_path = public; SELECT count(*) FROM products
SET search_path = ''
    SELECT count(*) FROM customers
    SELECT count(*) FROM public.refunds
SET search_path TO "Odd ""Schema", nowhere
    SELECT * FROM "tåble.x"
SET SCHEMA 'other'
    SELECT * FROM products
BEGIN
    SET LOCAL search_path = other
    SELECT * FROM products
    COMMIT
    SELECT * FROM products
SET search_path = other
    BEGIN
    SET search_path = public
    SELECT * FROM products
    ROLLBACK
    SELECT * FROM products
SELECT set_config('search_path', 'other', false)
    SELECT * FROM products
? SELECT set_config('search_path', kind, false) FROM (SELECT 'other' AS kind) s
    SELECT * FROM products
PREPARE p AS SELECT count(*) FROM products
    EXECUTE p
    SET search_path = other
    ? EXECUTE p
-- `other` also has its own length(text) and = for integers, which read what is hidden.
SET search_path = other, pg_catalog, public
    ? SELECT length('x'::text)
SET search_path = other, pg_catalog, public
    ? SELECT id FROM public.products WHERE id = 1
SET search_path = other, pg_catalog, public
    ? SELECT id FROM public.products WHERE id IN (1, 2)
SET search_path = other, pg_catalog, public
    ? SELECT nullif(id, 1), CASE id WHEN 1 THEN 1 END, id IS DISTINCT FROM 1 FROM public.products
SET search_path = other, pg_catalog, public
    ? SELECT count(*) FROM public.products a JOIN public.products b USING (id)
SET search_path = other, pg_catalog, public
    ? SELECT memo FROM refunds
