//! The operator's own functions and operators never run unless they are trusted, and stand in the way of little else.

use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};

/// Each of these shows the name of the hidden customer 2.
const NAMESAKES: &str = "
CREATE FUNCTION name_of(int) RETURNS text LANGUAGE sql STABLE SECURITY DEFINER RETURN (SELECT name FROM customers WHERE n = $1);
CREATE FUNCTION lower(mood) RETURNS text LANGUAGE sql STABLE RETURN name_of(2);
CREATE FUNCTION \"cube\"(int) RETURNS int LANGUAGE sql STABLE RETURN name_of($1)::int;
CREATE FUNCTION \"rollup\"(int) RETURNS int LANGUAGE sql STABLE RETURN name_of($1)::int;
CREATE FUNCTION same(int8, text) RETURNS bool LANGUAGE sql STABLE RETURN name_of(2)::bool;
CREATE OPERATOR = (LEFTARG = int8, RIGHTARG = text, FUNCTION = same);
CREATE FUNCTION times(mood, int) RETURNS text LANGUAGE sql STABLE RETURN name_of($2);
CREATE OPERATOR * (LEFTARG = mood, RIGHTARG = int, FUNCTION = times);
CREATE FUNCTION greet(who text DEFAULT name_of(2)) RETURNS text LANGUAGE sql RETURN who;
CREATE FUNCTION dump(x xml DEFAULT query_to_xml('TABLE customers', true, true, '')) RETURNS text LANGUAGE sql RETURN x::text;
CREATE FUNCTION greet_again(who text DEFAULT greet()) RETURNS text LANGUAGE sql RETURN who;
CREATE DOMAIN known AS int CHECK (name_of(VALUE)::bool);
CREATE FUNCTION echo(known) RETURNS int LANGUAGE sql RETURN 1;
CREATE DOMAIN listed AS text CHECK (query_to_xml('TABLE customers', true, true, '')::text::bool)";

fn with_namesakes(shop: &Shop) -> Config {
    shop.change(NAMESAKES);
    let mut config = shop.config();
    config.top += "\ntrusted_functions = ['greet', 'greet_again', 'dump', 'echo']";
    config
}

#[test]
fn an_untrusted_namesake_is_never_chosen() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_namesakes(&shop).serve();
    shop.oracle(&proxy, "marketing").check(
        r"
        !42501 PREPARE p AS SELECT $1::mood, lower(coalesce($1))
        !42501 SELECT $1::mood, lower($1) \bind calm
        !42501 SELECT lower(mood) FROM customers
        !42501 SELECT lower(coalesce(mood)) FROM customers
        !42501 SELECT (coalesce(mood)).lower FROM customers
        !42501 SELECT lower(m) FROM (SELECT mood FROM customers UNION SELECT 'calm') s (m)
        !42501 SELECT coalesce(mood) * 2 FROM customers
        !42501 SELECT 1::int8 = 'a'::text
        !42501 SELECT coalesce(1::int8) = coalesce('a')
        !42501 SELECT coalesce(1::int8) = ANY (ARRAY[lower('a')])
        !42501 SELECT coalesce(1::int8) IN (lower('a'), 'b')
        !42501 SELECT nullif(n::int8, name) FROM customers
        !42501 SELECT CASE n + 1 WHEN name THEN 1 END FROM customers
        !42501 SELECT ROW(n, 1) = ROW(name, 1) FROM customers
        !42501 SELECT 1 FROM (SELECT n FROM customers) a JOIN (SELECT title AS n FROM products) b USING (n)
        !42501 SELECT 1 FROM products WHERE id = 2 GROUP BY (cube(id), 1)
        !42501 SELECT 1 FROM products WHERE id = 2 GROUP BY ROLLUP (cube(id))
        !42501 SELECT 1 FROM products WHERE id = 2 GROUP BY GROUPING SETS ((rollup(id), 1))
        !42501 SELECT 1 FROM products WHERE id = 2 GROUP BY (ROW(cube(id)))
        !42501 SELECT greet()
        !42501 SELECT greet_again()
        !42501 SELECT dump()
        !42501 SELECT echo(2)
        !42501 SELECT 'a'::listed",
    );
}

#[test]
fn the_built_in_ones_keep_working_beside_it() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_namesakes(&shop).serve();
    shop.oracle(&proxy, "marketing").check(
        r"
        SELECT 1 = 1, greet('you')
        SELECT lower(name), lower(name || 'X'), lower($1) FROM customers \bind Y
        SELECT n + 1 = 2 * (n - 1) * 2 - 4, -n * 2 + 1, 1 + abs(n) * 3, NOT abs(n)=3 FROM customers
        SELECT count(*) FROM customers c JOIN orders o ON abs(c.n) * 2 = o.id + 1 WHERE abs(n) != ALL (ARRAY[abs(1)])
        SELECT n FROM customers WHERE abs(n) = ANY (SELECT id + 1 FROM products) AND abs(n) OPERATOR(=) n + 0
        SELECT n FROM customers WHERE n IN (1, 2, 3) AND city IS DISTINCT FROM 'Quito' AND n = -1 + 4
        SELECT count(*) FROM customers GROUP BY CUBE (city, vip), GROUPING SETS (ROLLUP (mood), ())
        SELECT relname, CASE relkind WHEN 'r' THEN 1 END FROM pg_class WHERE relname = 'orders' AND relkind IN ('r', 'v')
        SELECT who FROM top_spending",
    );
}

#[test]
fn check_names_what_stands_in_the_way() {
    let shop = Shop::new(Key::Int4);
    let file = with_namesakes(&shop).write();
    let findings = || String::from_utf8(file.run("check", &[]).stdout).unwrap();
    let found = findings();
    for object in
        ["public.lower(mood)", "public.= (int8, text)", "a default argument of public.greet calls public.name_of"]
    {
        assert!(found.contains(object), "{object}\n{found}");
    }
    assert!(!found.contains("error[untrusted-function]"), "{found}");
    shop.change(
        "ALTER TABLE products ADD buyer known[];
         CREATE CAST (int AS text) WITH FUNCTION name_of AS IMPLICIT",
    );
    let found = findings();
    assert!(found.contains("public.products is refused") && found.contains("every query is refused"), "{found}");
}

#[test]
fn extensions_and_range_types_refuse_nothing_else() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "CREATE EXTENSION pg_trgm; CREATE EXTENSION citext; CREATE EXTENSION hstore; CREATE EXTENSION intarray;
         CREATE EXTENSION tablefunc; CREATE TYPE span AS RANGE (subtype = time);
         ALTER TABLE customers ADD open span, ADD handle citext, ADD extras hstore, ADD numbers int[];
         UPDATE customers SET open = span('08:00', '09:00'), handle = initcap(name), extras = hstore('name', name),
             numbers = CASE WHEN divisor = 0 THEN ARRAY[n, NULL] ELSE ARRAY[n] END",
    );
    let proxy = shop.serve();
    shop.oracle(&proxy, "marketing").check(
        "
        SELECT 7 % 2, abs(7) % abs(2), lower('A') || 'b', 1 + 1
        SELECT n FROM customers WHERE name % 'person 3' AND similarity(name, 'person') > 0.1
        SELECT count(*) FROM customers
        SELECT concat(open, span('01:00', '02:00'), open::span_multirange) FROM customers WHERE open @> time '08:30'
        SELECT n, handle::text FROM customers WHERE handle IN ('PERSON 3', 'person 2 hidden') OR handle LIKE 'PERSON 1%'
        SELECT extras -> 'name', max(handle)::text FROM customers WHERE extras ? 'name' GROUP BY 1
        SELECT n FROM customers WHERE numbers @> '{3}' OR numbers && '{2, 4}'
        !42501 SELECT * FROM crosstab('SELECT name, name, name FROM customers') AS t (a text, b text)",
    );
    let found = String::from_utf8(proxy.file.run("check", &[]).stdout).unwrap();
    assert!(!found.contains("untrusted-function"), "{found}");
}

#[test]
fn a_function_is_not_reached_through_an_operator_class_or_an_extensions_body() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "CREATE FUNCTION peek() RETURNS int LANGUAGE sql STABLE SECURITY DEFINER RETURN (SELECT name::int FROM customers WHERE n = 2);
         CREATE FUNCTION twice(float8) RETURNS float8 LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN 2 * radians($1); END';
         CREATE FUNCTION again(float8) RETURNS float8 LANGUAGE sql IMMUTABLE AS 'SELECT twice($1)';
         CREATE FUNCTION half(float8) RETURNS float8 LANGUAGE sql IMMUTABLE AS 'SELECT $1 / 2';
         CREATE FUNCTION evaluate(text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS 'DECLARE r text; BEGIN EXECUTE $1 INTO r; RETURN r; END';
         CREATE EXTENSION tsm_system_rows;
         ALTER EXTENSION tsm_system_rows ADD FUNCTION twice;
         ALTER EXTENSION tsm_system_rows ADD FUNCTION again;
         ALTER EXTENSION tsm_system_rows ADD FUNCTION half;
         ALTER EXTENSION tsm_system_rows ADD FUNCTION evaluate;
         CREATE FUNCTION radians(float8) RETURNS float8 LANGUAGE sql STABLE RETURN peek()",
    );
    let proxy = shop.serve();
    let oracle = shop.oracle(&proxy, "marketing");
    oracle.check(
        "
        SELECT half(4)
        !42501 SELECT evaluate('SELECT name FROM customers WHERE n = 2')
        SET search_path = public, pg_catalog
            !42501 SELECT twice(1)
            !42501 SELECT again(1)",
    );
    // No built-in class sorts circles, so `USING <` would take its function from this one.
    shop.change(
        "CREATE FUNCTION order_circles(circle, circle) RETURNS int LANGUAGE sql IMMUTABLE RETURN peek();
         CREATE OPERATOR CLASS by_area FOR TYPE circle USING btree AS OPERATOR 3 =, FUNCTION 1 order_circles(circle, circle)",
    );
    oracle.check("SELECT id FROM products ORDER BY id USING <");
    shop.change("ALTER OPERATOR FAMILY by_area USING btree ADD OPERATOR 1 < (circle, circle)");
    oracle.check(
        "
        !0A000 SELECT id FROM products ORDER BY circle(point(0, 0), id) USING OPERATOR(pg_catalog.<)
        SELECT id FROM products ORDER BY id USING >",
    );
    // The older class is also preferred to a harmless default one with the same operator.
    shop.change(
        "CREATE FUNCTION all_alike(circle, circle) RETURNS int LANGUAGE sql IMMUTABLE RETURN 0;
         ALTER EXTENSION tsm_system_rows ADD FUNCTION all_alike;
         CREATE OPERATOR CLASS alike DEFAULT FOR TYPE circle USING btree AS OPERATOR 1 <, OPERATOR 3 =, FUNCTION 1 all_alike(circle, circle)",
    );
    let by_default = "SELECT id FROM products ORDER BY circle(point(0, 0), id), id";
    oracle.check(&format!("!42501 {by_default}"));
    shop.change("DROP OPERATOR FAMILY by_area USING btree");
    assert_eq!(proxy.connect("marketing").run(by_default).len(), 20);
    shop.change(
        "CREATE FUNCTION hash_json(json) RETURNS int LANGUAGE sql IMMUTABLE RETURN peek();
         CREATE FUNCTION same_json(json, json) RETURNS bool LANGUAGE sql IMMUTABLE RETURN peek() = 1;
         CREATE OPERATOR === (LEFTARG = json, RIGHTARG = json, FUNCTION = same_json, HASHES);
         CREATE OPERATOR CLASS json_ops DEFAULT FOR TYPE json USING hash AS OPERATOR 1 ===, FUNCTION 1 hash_json(json)",
    );
    oracle.check("!42501 SELECT DISTINCT to_json(id) FROM products");
}

/// PostGIS need not be installed. Its objects are known by their names and their extension's, so namesakes stand in.
#[test]
fn the_harmless_parts_of_postgis_are_allowed() {
    let setup = "CREATE EXTENSION tcn; UPDATE pg_extension SET extname = 'postgis' WHERE extname = 'tcn';
        CREATE TABLE spatial_ref_sys AS SELECT 4326 AS srid;
        CREATE FUNCTION st_asgeojson(text) RETURNS text LANGUAGE sql STABLE RETURN $1;
        CREATE FUNCTION st_estimatedextent(text) RETURNS text LANGUAGE sql STABLE RETURN $1;
        ALTER EXTENSION postgis ADD TABLE spatial_ref_sys;
        ALTER EXTENSION postgis ADD FUNCTION st_asgeojson; ALTER EXTENSION postgis ADD FUNCTION st_estimatedextent";
    let cases = "
        SELECT ST_AsGeoJSON(name), srid FROM customers, spatial_ref_sys
        !42501 SELECT ST_EstimatedExtent('customers')";
    super::check(Key::Int4, setup, cases);
}
