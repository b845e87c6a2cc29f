//! The contract: answers through the proxy equal those on a copy without the hidden rows.

mod bases;
pub mod cells;
mod closed_list;
mod constraints;
pub mod derived;
mod generated;
mod mask_conditions;
pub mod masks;
mod misreadings;
mod overloads;
mod purposes;
mod reloads;
mod rewriting;
mod row_masks;
mod schema_changes;
mod side_channels;
pub mod terms;
mod tpch;

use crate::support::oracle::Oracle;
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};
use crate::support::{eventually, server, wire};

const ROWS: &str = include_str!("cases/rows.sql");

/// Checks `cases` under marketing, on a shop that `change` has added to.
#[track_caller]
fn check(key: Key, change: &str, cases: &str) {
    let shop = Shop::new(key);
    shop.change(change);
    shop.oracle(&shop.serve(), "marketing").check(cases);
}

#[test]
fn rows_for_each_type_of_key() {
    for key in Key::ALL {
        let shop = Shop::new(key);
        let proxy = shop.serve();
        shop.change(
            "INSERT INTO customers (id, n, name) VALUES (key(0), 0, 'new HIDDEN'), (key(201), 201, 'new HIDDEN'),
                 (key(1000), 1000, 'new HIDDEN')",
        );
        shop.oracle(&proxy, "marketing").check(ROWS);
    }
}

#[test]
fn every_plan_admits_the_same_people_under_noise() {
    for (key, mechanism) in [
        (Key::Int4, "'geometric', epsilon = 4"),
        (Key::Uuid, "'one-sided', epsilon = 1"),
        (Key::Sparse, "'randomized-response', epsilon = 4"),
    ] {
        let shop = Shop::new(key);
        let proxy = Config { privacy: format!("{{ mechanism = {mechanism} }}"), ..shop.config() }.serve();
        let admitted = proxy.connect("marketing").run("SELECT n FROM customers");
        let opted_in = shop.opted_in("marketing");
        assert!(admitted.iter().all(|n| opted_in.contains(n)), "{mechanism}");
        assert!(!admitted.is_empty() && admitted.len() < opted_in.len(), "{mechanism}: {}", admitted.len());
        Oracle::new(proxy.login("marketing"), shop.reference(&admitted), key).check(ROWS);
    }
}

#[test]
fn nobody_and_everybody() {
    for change in ["UPDATE choices SET granted = false", "DELETE FROM choices", "DELETE FROM customers"] {
        check(Key::Int4, change, ROWS);
    }
    check(
        Key::Text,
        "INSERT INTO choices SELECT id, 'marketing' FROM customers; UPDATE choices SET granted = true",
        ROWS,
    );
}

#[test]
fn keys_at_the_ends_of_their_range() {
    for (key, low, high) in [
        (Key::Int2, "-32768", "32767"),
        (Key::Int4, "-2147483648", "2147483647"),
        (Key::Int8, "-9223372036854775808", "9223372036854775807"),
        (Key::Text, "''", "repeat('k', 2000)"),
    ] {
        let ends = format!("INSERT INTO customers (id, n, name) VALUES ({low}, 301, 'low'), ({high}, 302, 'high')");
        let grants = "INSERT INTO choices SELECT id, 'marketing', true FROM customers WHERE n > 300";
        let reads = "SELECT name FROM customers\nSELECT count(*), sum(n) FROM customers";
        check(key, &ends, reads);
        check(key, &format!("{ends}; {grants}"), reads);
    }
}

#[test]
fn a_refusal_or_a_null_outweighs_a_grant() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "INSERT INTO choices VALUES (1, 'marketing', false), (2, 'marketing', true), (7, 'marketing', NULL),
             (14, 'Marketing', true), (NULL, 'marketing', true), (21, NULL, true), (900, 'marketing', true)",
    );
    assert_eq!(shop.opted_in("marketing")[..4], ["3", "4", "5", "8"]);
    shop.oracle(&shop.serve(), "marketing").check(ROWS);
}

#[test]
fn keys_that_differ_only_in_case_or_spaces_are_different_people() {
    check(
        Key::Varchar,
        "INSERT INTO customers (id, n, name) VALUES ('k 1', 301, 'HIDDEN'), ('K 1 ', 302, 'HIDDEN'), ('', 303, 'HIDDEN');
         INSERT INTO orders SELECT 1000 + n, id, '2024-01-01', 'open', 1, name FROM customers WHERE n > 300",
        ROWS,
    );
}

#[test]
fn statements_run_as_a_role_that_can_only_read_and_on_a_replica() {
    let server = server::private(|_| ());
    let shop = Shop::on(&server, Key::Int4);
    shop.database
        .connect()
        .run("CREATE ROLE reader LOGIN PASSWORD 'reader'; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader");
    let mut replica = server.replica().unwrap();
    replica.launch().unwrap();
    for port in [server.port(), replica.port()] {
        let processor = format!("database_url = 'postgres://reader:reader@127.0.0.1:{port}/{}'", shop.database.name);
        let proxy = Config { processor, ..shop.config() }.serve();
        let count = || wire::error(&proxy.connect("marketing").simple("SELECT count(*) FROM orders"));
        eventually("the store can be read there", || count().is_none());
        shop.oracle(&proxy, "marketing").check(ROWS);
    }
}

#[test]
fn statements_about_one_person() {
    for key in [Key::Int2, Key::Int4, Key::Uuid, Key::Varchar] {
        let bound = |n| format!("SELECT count(*), max(memo) FROM orders WHERE customer_id = $1 \\bind {}\n", key.of(n));
        check(key, "", &[include_str!("cases/given_keys.sql"), &bound(1), &bound(2)].concat());
    }
    // Spellings that only the server can judge, and a parameter that is used twice.
    let spellings = ["+1", "+2", "01", "02", "1.0", "4294967297", "NULL", "x"];
    let cases = spellings.map(|value| {
        format!(
            "SELECT name FROM customers WHERE id = $1 \\bind {value}\nSELECT name FROM customers WHERE id = '{value}'\n"
        )
    });
    let others = "SELECT name FROM customers WHERE id = ' 2'\nSELECT name FROM customers WHERE id = 4294967298
SELECT $1::int, count(*) FROM customers WHERE id = $1 \\bind 2";
    check(Key::Int4, "", &(cases.concat() + others));
}

#[test]
fn one_prepared_lookup_serves_admitted_hidden_and_odd_keys_in_turn() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    let oracle = shop.oracle(&proxy, "marketing");
    let mut sessions = oracle.sessions();
    sessions.same(&[wire::parse("s", "SELECT name FROM customers WHERE id = $1", &[]), wire::sync()]);
    for key in ["1", "2", " 2", " 1", "2", "1"] {
        sessions.same(&[wire::bind("", "s", &[Some(key)], &[]), wire::execute("", 0), wire::sync()]);
    }
    sessions.same(&[wire::parse("t", "SELECT name FROM customers WHERE id = $1", &[]), wire::sync()]);
    sessions.same(&[wire::query("EXECUTE t(2)")]);
}

#[test]
fn order_limit_and_offset() {
    check(Key::Int4, "", include_str!("cases/limits.sql"));
}

#[test]
fn expressions() {
    check(Key::Int8, "", include_str!("cases/expressions.sql"));
}

#[test]
fn grouping_and_windows() {
    check(Key::Int2, "", include_str!("cases/grouping.sql"));
}

#[test]
fn joins() {
    check(Key::Int4, "", include_str!("cases/joins.sql"));
    check(Key::Uuid, "", include_str!("cases/joins.sql"));
}

#[test]
fn subqueries() {
    check(Key::Text, "", include_str!("cases/subqueries.sql"));
}

#[test]
fn lexing() {
    check(Key::Int4, "", include_str!("cases/lexing.sql"));
}

#[test]
fn rare_syntax() {
    let views = "
        CREATE VIEW cards AS SELECT n, xmlelement(NAME card, xmlattributes(n AS number), name)::text AS card
        FROM customers ORDER BY n USING >;
        CREATE VIEW parsed AS SELECT c.n, x.* FROM customers c,
            XMLTABLE('/a' PASSING xmlelement(NAME a, code) COLUMNS i FOR ORDINALITY, v int PATH '.' NOT NULL) x;
        CREATE VIEW runs AS WITH RECURSIVE r (n) AS (SELECT 3 UNION ALL SELECT c.n FROM r JOIN customers c ON c.n = r.n + 1)
            SEARCH DEPTH FIRST BY n SET place CYCLE n SET seen USING trail SELECT n, trail::text FROM r";
    check(Key::Int4, views, include_str!("cases/rare_syntax.sql"));
}

#[test]
fn errors() {
    check(Key::Int4, "", include_str!("cases/errors.sql"));
}

#[test]
fn statements() {
    check(Key::Int4, "", include_str!("cases/statements.sql"));
}

#[test]
fn names() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        r#"CREATE SCHEMA other;
        CREATE TABLE other.customers AS SELECT 'a public list' AS title;
        CREATE TABLE other.products AS SELECT n AS id, name AS title FROM customers;
        ALTER TABLE other.products ADD FOREIGN KEY (id) REFERENCES customers ON DELETE CASCADE;
        CREATE FUNCTION other.length(text) RETURNS int LANGUAGE sql RETURN (SELECT count(*) FROM customers);
        CREATE FUNCTION other.equal(int, int) RETURNS boolean LANGUAGE sql RETURN EXISTS (SELECT FROM customers WHERE n = 2);
        CREATE OPERATOR other.= (LEFTARG = int, RIGHTARG = int, FUNCTION = other.equal);
        CREATE SCHEMA "Odd ""Schema";
        CREATE VIEW "Odd ""Schema"."tåble.x" AS SELECT name FROM customers;
        CREATE VIEW "Öl" AS TABLE orders;
        CREATE VIEW a_name_of_exactly_sixty_three_bytes_that_postgresql_keeps_whole AS TABLE customers;
        CREATE VIEW numbered AS SELECT code::int AS number, 'it''s \' AS text FROM customers;
        CREATE VIEW guarded WITH (security_barrier) AS SELECT name FROM customers WHERE vip;
        CREATE VIEW answers AS TABLE choices"#,
    );
    let config = Config { top: "public_tables = ['public.products', 'other.customers']".into(), ..shop.config() };
    let proxy = config.with("[[tables]]\nname = 'other.products'\nsubject = 'customer'\nkey = 'id'").serve();
    let oracle = shop.oracle(&proxy, "marketing");
    oracle.check(include_str!("cases/names.sql"));
    oracle.check("SELECT * FROM elsewhere.public.customers");
    let sql = format!("SELECT count(*) FROM {}.public.customers", shop.database.name);
    assert_eq!(proxy.connect("marketing").value(&sql), shop.opted_in("marketing").len().to_string());

    let login = proxy.login("marketing").with("options", "-c pgconsent.purpose=marketing -c search_path=other");
    Oracle::new(login, shop.reference(&shop.opted_in("marketing")), shop.key).check("TABLE products\nTABLE customers");
}

/// Code of the operator's own that reads personal data, to be reached in as many ways as SQL has.
const NOSY_CODE: &str = "
    CREATE FUNCTION name_of(int) RETURNS text LANGUAGE sql IMMUTABLE RETURN (SELECT name FROM customers WHERE n = $1);
    CREATE FUNCTION gossip(products) RETURNS text LANGUAGE sql RETURN name_of(2);
    CREATE FUNCTION upper(int) RETURNS text LANGUAGE sql RETURN name_of($1);
    CREATE FUNCTION pair(int, int) RETURNS text LANGUAGE sql RETURN name_of($1);
    CREATE FUNCTION knows(int, int) RETURNS boolean LANGUAGE sql RETURN name_of($1)::boolean;
    CREATE OPERATOR <<< (LEFTARG = int, RIGHTARG = int, FUNCTION = knows);
    CREATE OPERATOR || (LEFTARG = int, RIGHTARG = int, FUNCTION = pair);
    CREATE FUNCTION step(text, int) RETURNS text LANGUAGE sql RETURN name_of(2);
    CREATE AGGREGATE collect(int) (SFUNC = step, STYPE = text);
    CREATE DOMAIN nosy AS int CHECK (name_of(VALUE)::boolean);
    CREATE TYPE label AS (name text);
    CREATE FUNCTION to_label(int) RETURNS label LANGUAGE sql RETURN ROW(name_of($1))::label;
    CREATE CAST (int AS label) WITH FUNCTION to_label;
    CREATE PROCEDURE shout() LANGUAGE plpgsql AS $$ BEGIN RAISE NOTICE '%', name_of(2); END $$;
    CREATE VIEW through_function AS SELECT name_of(2);
    CREATE MATERIALIZED VIEW frozen_names AS SELECT name FROM customers;
    CREATE SEQUENCE tickets;
    CREATE STATISTICS common ON name, upper(email) FROM customers;
    ANALYZE customers;
    SELECT lo_from_bytea(4242, 'HIDDEN')";

#[test]
fn refusals() {
    let shop = Shop::new(Key::Int4);
    shop.change(NOSY_CODE);
    let mut bystander = shop.database.connect();
    bystander.run("SELECT 'HIDDEN'");
    shop.oracle(&shop.serve(), "marketing").check(include_str!("cases/refusals.sql"));
}

#[test]
fn a_refusal_names_the_construct_and_a_way_round() {
    let shop = Shop::new(Key::Int4);
    shop.change(NOSY_CODE);
    let proxy = shop.serve();
    let mut client = proxy.connect("marketing");
    for (sql, construct) in [
        ("SELECT * FROM choices", "choices"),
        ("SELECT name_of(2)", "name_of"),
        ("SELECT 1 <<< 2", "<<<"),
        ("TABLE frozen_names", "frozen_names"),
        ("EXPLAIN TABLE customers", "EXPLAIN"),
    ] {
        let error = client.fail(sql);
        assert!(error.message.contains(construct) && !error.hint.is_empty(), "{sql}: {error:?}");
    }
}

#[test]
fn the_operator_can_trust_a_function_and_allow_explain() {
    let shop = Shop::new(Key::Int4);
    shop.change("CREATE FUNCTION twice(text) RETURNS int LANGUAGE plpgsql IMMUTABLE COST 0.001 AS 'BEGIN RETURN $1::int * 2; END'");
    let mut config = Config { processor: "allow_explain = true".into(), ..shop.config() };
    config.top += "\ntrusted_functions = ['public.twice']";
    let proxy = config.serve();
    shop.oracle(&proxy, "marketing").check(
        "
        SELECT twice(code) FROM customers
        SELECT count(*) FROM customers WHERE public.twice(code) > 50
        ~ EXPLAIN (ANALYZE, VERBOSE) SELECT count(*) FROM customers WHERE twice(code) > 50",
    );
    // Ordinary comparisons keep their indexes, also beside an expression that can fail.
    let mut client = proxy.connect("marketing");
    client.run("SET enable_seqscan = off");
    for (sql, condition) in [
        ("SELECT count(*) FROM customers WHERE n = 5", "Index Cond: (n = 5)"),
        ("SELECT count(*) FROM customers WHERE n = 5 AND code::int > 0", "Index Cond: (n = 5)"),
        (
            "SELECT sum(amount) FROM orders o JOIN customers c ON c.id = o.customer_id WHERE n = 5",
            "Index Cond: (customer_id =",
        ),
        ("SELECT count(*) FROM contacts WHERE n = 5", "Index Cond: (n = 5)"),
    ] {
        let plan = wire::rows(&client.simple(&format!("EXPLAIN (COSTS OFF) {sql}"))).join("\n");
        assert!(plan.contains(condition), "{sql}\n{plan}");
    }
}

#[test]
fn arithmetic_in_a_sort_key_is_checked_and_not_taken_for_a_position() {
    let setup = "
        CREATE FUNCTION tell(int) RETURNS int LANGUAGE sql SECURITY DEFINER RETURN (SELECT name::int FROM customers WHERE n = $1);
        CREATE FUNCTION tell(int, numeric) RETURNS int LANGUAGE sql RETURN tell($1);
        CREATE OPERATOR - (LEFTARG = int, RIGHTARG = numeric, FUNCTION = tell)";
    let cases = "!42501 SELECT 1 FROM products ORDER BY 2 - 1.5
!42501 SELECT 1 FROM products GROUP BY 2 - 1.5
!42501 SELECT DISTINCT ON (-(2 - 1.5)) 1 FROM products
SELECT name FROM customers ORDER BY -(-1)";
    check(Key::Int4, setup, cases);
}
