-- Each asks for both `born` and `vip`, which customer 1 does not consent to.
SELECT born, vip FROM customers
SELECT n, vip, name, born FROM customers WHERE id = key(1)
SELECT * FROM customers
SELECT c FROM customers c
SELECT to_jsonb(c.*) FROM customers c
SELECT born::text || vip FROM customers
SELECT born FROM customers WHERE vip
SELECT n FROM customers WHERE born = '1960-04-02' AND vip = true
SELECT n FROM customers WHERE born = $1 AND vip = $2 \bind 1960-04-02|true
SELECT n FROM customers WHERE born < '1961-01-01' ORDER BY vip, n
SELECT vip, min(born) FROM customers GROUP BY 1
SELECT count(*) FROM (SELECT DISTINCT born, vip FROM customers) s
SELECT n, rank() OVER (PARTITION BY vip ORDER BY born) FROM customers
SELECT x FROM (SELECT ROW(born, vip) AS x, n FROM customers) s
SELECT a, b FROM (SELECT born, vip, n FROM customers) s (a, b)
WITH c AS (SELECT * FROM customers) SELECT born, vip FROM c
WITH c AS MATERIALIZED (SELECT * FROM customers) SELECT a.born, b.vip FROM c a JOIN c b USING (id)
WITH RECURSIVE r AS (SELECT born, vip, 1 AS step FROM customers UNION ALL SELECT born, vip, 2 FROM r WHERE step = 1) SELECT born, vip FROM r
SELECT born, vip FROM everyone
SELECT born, vip FROM customers UNION ALL SELECT NULL, NULL
SELECT count(*) FROM (SELECT born, vip FROM customers INTERSECT SELECT date '1960-04-02', true) s
SELECT (SELECT vip), (SELECT c.born) FROM customers c
SELECT x.* FROM customers c, LATERAL (SELECT c.born, c.vip) x
SELECT born, flag FROM customers, unnest(ARRAY[vip]) flag
SELECT born FROM customers JOIN (VALUES (true)) v (vip) USING (vip)
SELECT born FROM customers WHERE vip IN (SELECT true)
SELECT a.born, b.vip FROM customers a JOIN customers b ON a.id = b.id
SELECT born FROM customers a WHERE EXISTS (SELECT FROM customers b WHERE b.id = a.id AND b.vip)
SELECT a.born, b.vip FROM customers a JOIN customers b ON a.vip = b.vip WHERE b.n = 4
SELECT o.id, born, vip FROM orders o LEFT JOIN customers c ON c.id = customer_id
SELECT count(*) FROM customers WHERE n = 1 AND (born::text || vip)::int > 0
COPY customers TO STDOUT
COPY customers (vip, born) TO STDOUT
