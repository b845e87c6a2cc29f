-- PostgreSQL's own errors arrive unchanged, with their positions in the client's text.
SELECT nope FROM customers
SELECT name FROM customers WHERE nope = 1
SELECT count(*) FROM customers c JOIN orders o ON o.nope = c.n
SELECT count(*) FROM customers, items WHERE 'é😀' = name AND nope
SELECT 'ééé',⏎ count(*)⏎FROM customers⏎WHERE code::int > 0⏎GROUP BY nope
SELECT name FROM customers ORDER BY nope LIMIT 3
SELECT nme FROM customers
SELECT c.nope FROM customers c
SELECT x.name FROM customers c
SELECT id FROM customers, orders
SELECT count(*) FROM contacts WHERE nope
SELECT name, count(*) FROM customers
SELECT name FROM customers WHERE count(*) > 1
SELECT name FROM customers WHERE n
SELECT count(*) FROM customers WHERE n + 1
SELECT count(*) FROM customers WHERE n = 'x'
SELECT count(*) FROM customers WHERE name = 1
SELECT count(*) FROM customers WHERE upper(n) = 'x'
SELECT count(*) FROM orders WHERE 1 / 0 = 1
SELECT n FROM customers UNION SELECT id, memo FROM orders
SELECT * FROM nowhere
SELECT count(*) FROM customers, public.nowhere
SELECT * FROM nowhere.customers
? SELECT no_such_function(n) FROM customers
? SELECT n::no_such_type FROM customers
SELECT name::int FROM customers WHERE n = 1
SELECT count(*) FROM customers WHERE n = 1 AND name::int > 0
SELECT (SELECT n FROM customers)
SELECT name FROM customers WHERE n = $1 \bind x
SELECT name FROM customers WHERE n = $2
SELECT name FROM customers WHERE n = $1 \bind 1|2
SELECT count(*) FROM customers; SELECT nope FROM orders; SELECT 3
SELEC 1
SELECT name FROM customers WHERE
SELECT count(*) FROM customers GROUP city
SELECT count(*) FROM customers; SELECT FROM FROM
BEGIN
    SELECT nope FROM customers
    SELECT name FROM customers
    SELECT 1
    COMMIT
    SELECT count(*) FROM customers
SELECT name FROM customers ORDER BY - -2
SELECT memo::int FROM items GROUP BY - -1
