-- The rarer parts of PostgreSQL's grammar. On a hidden row, `code::int` and `1 / divisor` fail.

-- XML values.
SELECT xmlelement(NAME select, xmlattributes(n, city AS from), name, xmlforest(born, code::int AS c)) FROM customers
SELECT xmlconcat(xmlpi(NAME a), xmlpi(NAME b, name)), xmlparse(CONTENT name STRIP WHITESPACE) FROM customers
SELECT xmlroot(xmlelement(NAME a, name), VERSION NO VALUE, STANDALONE NO VALUE), xmlroot('<a/>', VERSION code) FROM customers
SELECT xmlserialize(DOCUMENT xmlelement(NAME a, name) AS varchar(40)), name::xml IS NOT DOCUMENT FROM customers
SELECT count(*) FROM customers WHERE xmlparse(DOCUMENT '<a' || code || '/>') IS DOCUMENT
SELECT n FROM customers WHERE xmlexists('/a[. > 9]' PASSING BY REF (xmlelement(NAME a, code::int)) BY VALUE)
SELECT xmlelement(NAME all, (SELECT xmlagg(xmlforest(name) ORDER BY n) FROM customers))
SELECT xmlforest::text, xmlexists FROM (SELECT xmlforest(n), xmlexists('/a' PASSING '<a/>') FROM customers) s
TABLE cards

-- XMLTABLE.
SELECT n, x.* FROM customers, XMLTABLE('/a' PASSING xmlelement(NAME a, code) COLUMNS i FOR ORDINALITY, v int PATH '.') x
SELECT count(v) FROM customers LEFT JOIN LATERAL XMLTABLE('/a' PASSING '<a/>' COLUMNS v int DEFAULT code::int NOT NULL) ON v > 5
SELECT x.w FROM items, XMLTABLE(XMLNAMESPACES('u' AS p), '/a' PASSING '<a>1</a>' COLUMNS v text PATH memo::int::text NULL) x (w)
SELECT xmltable.v FROM XMLTABLE('/a' PASSING (SELECT xmlelement(NAME a, max(name)) FROM customers) COLUMNS v text PATH '.')
SELECT * FROM parsed WHERE v < 20
! SELECT * FROM XMLTABLE('/a' PASSING '<a/>' COLUMNS v text DEFAULT (SELECT max(remark) FROM choices))

-- SQL/JSON. An older server gives the same error through the proxy.
SELECT json_object('n': n, name VALUE code::int ABSENT ON NULL WITH UNIQUE KEYS RETURNING jsonb), json_object(RETURNING text) FROM customers
SELECT json_array(n, name, profile FORMAT JSON NULL ON NULL), json_array(RETURNING bytea FORMAT JSON ENCODING utf8) FROM customers
SELECT json_array(SELECT name FROM customers WHERE code::int > 9 ORDER BY n RETURNING jsonb), json_array(SELECT max(memo) FROM items)
SELECT city, json_arrayagg(code::int ORDER BY n USING > RETURNING jsonb) FILTER (WHERE vip), json_objectagg(n: name RETURNING jsonb) FROM customers GROUP BY 1
SELECT c.name, json_objectagg(o.id: c.city RETURNING jsonb) FROM customers c JOIN orders o ON o.id = c.code::int + 1 WHERE c.n < 30 GROUP BY c.id
SELECT city FROM customers GROUP BY city HAVING jsonb_array_length(json_arrayagg(100 / divisor RETURNING jsonb)) > 25
SELECT (SELECT json_arrayagg(c.code::int ORDER BY c.n)::text) FROM customers c
SELECT count(*) FROM customers WHERE code IS JSON SCALAR AND name IS NOT JSON WITH UNIQUE KEYS
SELECT json(code WITH UNIQUE), json_scalar(name), json_serialize(profile::json RETURNING bytea) FROM customers
SELECT n FROM customers WHERE json_value(to_jsonb(code), '$' RETURNING int DEFAULT 1 / divisor ON EMPTY ERROR ON ERROR) > 9
SELECT n FROM customers WHERE json_exists(profile, '$ ? (@.level < $a + $b)' PASSING code::int AS a, -9 AS b UNKNOWN ON ERROR)
SELECT json_query(profile, '$.bio' WITH CONDITIONAL ARRAY WRAPPER EMPTY ARRAY ON EMPTY), json_query(profile, '$.bio' RETURNING text OMIT QUOTES ON SCALAR STRING) FROM customers
SELECT n, j.* FROM customers, JSON_TABLE(to_jsonb(code), '$' AS root COLUMNS (i FOR ORDINALITY, v int PATH '$' ERROR ON ERROR, e bool EXISTS PATH '$.a') ERROR ON ERROR) j
SELECT a, tag, nested FROM customers c, JSON_TABLE(to_jsonb(c), '$' PASSING n AS n COLUMNS (NESTED PATH '$.tags[*]' AS t COLUMNS (tag text PATH '$'), name text, nested jsonb FORMAT JSON PATH '$.profile')) j (a)
SELECT json_object(ARRAY['a', name]), json_object(ARRAY['a'], ARRAY[name]) FROM customers

-- ROWS FROM.
SELECT n, r.* FROM customers, ROWS FROM (generate_series(1, 2 / divisor), unnest(tags), jsonb_to_record(profile) AS (bio text COLLATE "C")) WITH ORDINALITY r
SELECT abs.abs, length FROM customers LEFT JOIN LATERAL ROWS FROM (abs(code::int), length(name)) ON abs > 9
SELECT r, s.level FROM customers, ROWS FROM (abs(code::int)) r, ROWS FROM (jsonb_to_record(profile)) AS s (level int) WHERE r < 9
SELECT 1, rows FROM (SELECT count(*) AS rows FROM customers) s

-- SEARCH and CYCLE.
WITH RECURSIVE r (n, name) AS (SELECT 3, '' UNION ALL SELECT c.n, c.name FROM r JOIN customers c ON c.n = r.n % 5 + 1) SEARCH BREADTH FIRST BY n, name SET place CYCLE n SET seen TO 'y' DEFAULT 'n' USING trail SELECT * FROM r ORDER BY place
WITH RECURSIVE r AS (SELECT n, code FROM customers WHERE n < 4 UNION SELECT c.n, c.code FROM customers c, r WHERE c.n = r.code::int + 4 AND cardinality(trail) < 3) CYCLE code SET seen TO int '1' DEFAULT int '0' USING trail SELECT r.trail::text, (SELECT count(*) FROM (TABLE r) s) FROM r WHERE seen = 0
WITH RECURSIVE r (k) AS (SELECT 3 UNION ALL SELECT n FROM r JOIN (SELECT n, n - 1 AS k FROM customers) c USING (k)) CYCLE k SET seen USING trail SELECT * FROM r JOIN customers c (id, k) USING (k)
WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n FROM r) CYCLE n SET vip USING name SELECT n, (SELECT count(*) FROM r WHERE vip AND name::text > '') FROM customers
TABLE runs

-- ORDER BY … USING.
SELECT n, name FROM customers ORDER BY city USING ~>~ NULLS LAST, code::int USING OPERATOR(pg_catalog.<)
SELECT array_agg(name ORDER BY n USING >), percentile_disc(0.3) WITHIN GROUP (ORDER BY n USING >) FROM customers
SELECT n, rank() OVER (ORDER BY n USING >), rank() OVER w FROM customers WINDOW w AS (ORDER BY name USING <)
SELECT n FROM customers UNION SELECT id FROM orders JOIN products USING (id) ORDER BY 1 USING > LIMIT 9
! SELECT n FROM customers ORDER BY n USING =

-- Unicode escapes.
SELECT U&"n\0061me" U&"\D83D\DE00""\\", u&"!006E" /* ' */ UESCAPE '!' FROM U&"publi\+000063".U&"cu$0073tomers" uescape '$' WHERE code::int > 9
SELECT U&"contact\0073".name FROM U&"contact*0073" UESCAPE '*' WHERE name LIKE U&'%!0031' UESCAPE '!'
WITH U&"customer\0073" AS (SELECT 1) TABLE customers
SELECT U&"\00zz" FROM customers
SELECT U&"a" UESCAPE '+' FROM customers
SELECT U&'a' uescape FROM customers
? SELECT U&"!006E" UESCAPE E'!' FROM customers
! SELECT * FROM U&"choice\0073"
!0A000 SELECT 1 FROM customers U&"pgconsent\003At0"

-- Keywords as labels and names.
SELECT n select, n + 1 and, vip AND true or, name like, n is, n in, n not, n table, n join, n using, n end FROM customers
SELECT n between, n limit 1
SELECT n, (SELECT name on) FROM customers
SELECT name left FROM customers UNION SELECT memo distinct FROM orders
SELECT c.* label, p.* AS other FROM customers c JOIN products p ON p.id = c.n
WITH ordinality AS (SELECT n FROM customers) TABLE ordinality
WITH recursive AS (SELECT n FROM customers) TABLE recursive
SELECT count(*) OVER (ORDER BY n ROWS unbounded.k PRECEDING) FROM customers, (SELECT 1 AS k) unbounded
SELECT treat(n AS text), CAST(n AS setof int) FROM customers

-- Two joins before one ON.
SELECT p.id, c.n, g FROM products p LEFT JOIN customers c CROSS JOIN generate_series(1, 2) g ON c.code::int = p.id
SELECT count(*), count(c.n) FROM products p LEFT JOIN customers c JOIN orders o ON o.id = c.n NATURAL LEFT OUTER JOIN contacts ON c.n = p.id CROSS JOIN (VALUES (1), (2)) v
SELECT count(*) FROM products p RIGHT JOIN (SELECT 1) s CROSS JOIN (customers c CROSS JOIN (SELECT 2) t) USING (id)

-- Errors that the rewritten statement would not give.
COPY customers (customers) TO STDOUT
COPY customers (n, ctid) TO STDOUT
COPY customers (n, name, N) TO STDOUT
SELECT n FROM contacts TABLESAMPLE bernoulli (100)
