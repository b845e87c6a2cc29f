-- Everyday expressions and functions never meet the allow lists.
SELECT upper(name), lower(email), length(city), initcap(name), left(name, 3), right(name, 2), reverse(code), md5(email) FROM customers
SELECT name || ' <' || email || '>', concat(n, city), concat_ws('-', n, city), format('%s:%L', n, city), lpad(code, 5, '0') FROM customers
SELECT substring(name FROM 2 FOR 3), substring(name, 2), substr(name, 1, 2), position('o' IN name), trim(BOTH 'p' FROM name), trim(name), overlay(name PLACING 'x' FROM 2 FOR 1) FROM customers
SELECT split_part(email, '@', 2), replace(name, 'p', 'P'), translate(name, 'pe', 'PE'), regexp_replace(name, '\d+', '#'), regexp_match(name, '\d+'), starts_with(name, 'p') FROM customers
SELECT n FROM customers WHERE name LIKE 'person 1%' AND email NOT ILIKE '%5@%' AND name ~ '\d$' AND name !~* 'X' AND name SIMILAR TO 'p%'
SELECT n FROM customers WHERE name LIKE 'person #_' ESCAPE '#' OR name LIKE ANY (ARRAY['%1', '%2'])
SELECT n FROM customers WHERE name LIKE $1 \bind person 1%
SELECT abs(balance), round(balance, 1), ceil(score), floor(balance), trunc(balance), sign(balance), mod(n, 7), power(n, 2), sqrt(n), ln(n), exp(score), width_bucket(balance, 0, 400, 8) FROM customers
SELECT -n, +n, n & 3, n | 8, n # 1, ~n, n << 1, n >> 1, @ balance, |/ score, n ^ 2, -2 ^ 2, n % 3, n / 2 FROM customers
SELECT extract(year FROM born), date_part('dow', born), date_trunc('month', born), born + 7, born - date '1950-01-01', born + interval '1 day', age(date '2020-01-01', born), to_char(born, 'YYYY-MM') FROM customers
SELECT born::timestamp AT TIME ZONE 'Asia/Tokyo', make_date(2020, 1 + n % 12, 1), to_timestamp(n), interval '1' day * n, date_bin('7 days', born::timestamp, '1950-01-01') FROM customers
SELECT count(*) FROM orders WHERE placed < current_date AND placed < now() - interval '1 day' AND placed < current_timestamp AND placed < localtimestamp(0)
SELECT id FROM orders WHERE (placed, placed + 9) OVERLAPS (date '2024-02-01', date '2024-02-05')
SELECT id FROM orders WHERE placed <@ daterange('2024-02-01', '2024-03-01')
SELECT profile -> 'level', profile ->> 'bio', profile #> '{level}', profile #>> '{bio}', profile ? 'bio', profile @> '{"level": 1}', profile - 'bio', profile['level'], jsonb_typeof(profile) FROM customers
SELECT jsonb_path_query_first(profile, '$.level'), profile @? '$.level ? (@ > 0)', json_build_object('n', n), to_jsonb(tags), jsonb_set(profile, '{a}', '1') FROM customers
SELECT tags[1], tags[1:1], cardinality(tags), array_length(tags, 1), 'g1' = ANY (tags), 'g1' <> ALL (tags), tags && ARRAY['g1'], tags || 'x'::text, array_to_string(tags, ',') FROM customers
SELECT n, unnest(tags) FROM customers
SELECT coalesce(city, '?'), nullif(city, 'Accra'), greatest(n, 50), least(balance, 0), CASE WHEN vip THEN 1 WHEN NOT vip THEN 2 END, CASE mood WHEN 'calm' THEN 'c' ELSE 'x' END FROM customers
SELECT n::text, CAST(n AS bigint), n::numeric(8, 2), n::double precision, name::varchar(3), name::char(20), born::timestamp with time zone, mood::text, n::bit(8), tags::varchar[] FROM customers
SELECT vip IS TRUE, vip IS NOT FALSE, vip IS UNKNOWN, city IS NULL, city IS DISTINCT FROM 'Accra', n BETWEEN 3 AND 9, n NOT IN (1, 2), NOT vip, mood > 'calm' FROM customers
? SELECT n FROM customers WHERE city ISNULL OR vip NOTNULL AND n BETWEEN SYMMETRIC 9 AND 3
SELECT n FROM customers WHERE (city, n) > ('Hanoi', 50) AND ROW(n, 1) <> ROW(3, 1) AND (n, vip) IN ((51, false), (52, true))
SELECT n FROM customers WHERE to_tsvector('english', name) @@ to_tsquery('english', 'person')
SELECT encode(sha256(convert_to(email, 'UTF8')), 'hex'), quote_literal(name), pg_typeof(balance), num_nulls(city, vip) FROM customers
SELECT count(DISTINCT gen_random_uuid()) FROM customers WHERE random() < 2
SELECT n FROM customers WHERE n = ANY ($1) \bind {1,2,3,6,7}
SELECT n, $2::text FROM customers WHERE born < $1 AND balance > $3 \bind 1975-01-01|x|10.5
SELECT $1 FROM customers WHERE n < 9 \bind x
SELECT n OPERATOR(pg_catalog.+) 1, pg_catalog.length(name) FROM customers
SELECT make_interval(days => n), normalize(city) FROM customers
SELECT c, c.*, row_to_json(c), to_jsonb(c.*), ROW(c.n, c.name) FROM customers c
? SELECT (c).name, (c).* FROM customers c
SELECT pg_typeof(c) FROM customers c
SELECT customers FROM customers WHERE customers IS NOT NULL
SELECT 1, 'a', NULL, 1.5e3, .5, 5., TRUE, B'101', X'1f', date '2020-01-01', ARRAY[[1, 2], [3, 4]]
SELECT
VALUES (1, 'a'), (2, 'b')
