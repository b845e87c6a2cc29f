-- None asks for what customers 1 and 3 do not consent to.
SELECT born FROM customers
SELECT n, name, vip FROM customers WHERE id = key(1)
SELECT count(*) FROM customers
SELECT n, born FROM (SELECT * FROM customers) s
SELECT n FROM (SELECT n, born, NOT vip AS plain FROM customers) s
WITH c AS (TABLE customers) SELECT n, vip FROM c
SELECT n, born FROM everyone
SELECT n, born FROM (TABLE customers UNION ALL TABLE everyone) s
SELECT n FROM customers c WHERE EXISTS (SELECT * FROM customers d WHERE d.id = c.id)
SELECT a.born, b.n FROM customers a JOIN customers b ON a.vip = b.vip WHERE b.n = 4
SELECT a.born, b.vip FROM customers a, customers b WHERE a.n = 1 AND b.n = 4
SELECT name, amount FROM customers c JOIN orders ON customer_id = c.id
SELECT born, placed FROM customers c JOIN orders ON customer_id = c.id
COPY customers (n, born) TO STDOUT
