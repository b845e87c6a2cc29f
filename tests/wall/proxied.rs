//! What the proxy does behind the wall.

use serde_json::json;

use super::{COUNT, admitted, serve, walled};
use crate::support::proxy::Proxy;
use crate::support::shop::{Key, Shop};
use crate::support::wall;
use crate::support::wire;

/// Each leaves the table of customers open to the role, or its policy unlike the configuration.
const DAMAGE: [&str; 6] = [
    "DROP POLICY pgconsent ON customers",
    "ALTER TABLE customers DISABLE ROW LEVEL SECURITY",
    "ALTER POLICY pgconsent ON customers USING (true)",
    "ALTER POLICY pgconsent ON customers TO postgres",
    "ALTER TABLE customers OWNER TO walled_reader",
    "DROP FUNCTION pgconsent.bitmap CASCADE",
];

fn sent(proxy: &Proxy, sql: &str) -> String {
    let output = proxy.file.run("explain", &["--purpose", "marketing", "--json", sql]);
    serde_json::from_slice::<serde_json::Value>(&output.stdout).unwrap()["sql"].as_str().unwrap().into()
}

#[test]
fn rows_are_left_to_the_server() {
    let shop = Shop::new(Key::Int4);
    let proxy = serve(&shop);
    let joined =
        sent(&proxy, "SELECT name FROM customers c JOIN orders o ON o.id = c.n + 1 WHERE lower(code)::int > 9");
    assert!(
        joined.contains("'scan'") && !["CASE", "OFFSET", "get_bit"].iter().any(|added| joined.contains(added)),
        "{joined}"
    );
    assert!(sent(&proxy, "SELECT name FROM customers WHERE id = 1").contains("'lookup'"));
    let mut client = proxy.connect("marketing");
    for (sql, form) in [("customers WHERE id = 1", "lookup"), ("customers LIMIT 1", "scan")] {
        assert_eq!(client.value(&format!("SELECT current_setting('pgconsent.probe') FROM {sql}")), form);
    }
}

/// PostgreSQL takes these conditions for leakproof, and would run them before the policy.
#[test]
fn a_failing_value_without_a_column_is_still_guarded() {
    let shop = Shop::new(Key::Int4);
    let proxy = serve(&shop);
    let mut client = proxy.connect("marketing");
    let mut server = super::direct(&shop, "marketing").connect();
    for value in [
        "current_setting('timezone')::int",
        "(SELECT title::int FROM products LIMIT 1)",
        "current_setting(CASE WHEN false THEN name ELSE 'timezone' END)::int",
        "current_setting((vip AND false)::text)::int",
        "p.title::int",
    ] {
        let sql = format!(
            "SELECT (SELECT n FROM customers WHERE CASE WHEN code = '2 HIDDEN' THEN n < {value} END) FROM products p"
        );
        assert!(wire::error(&server.simple(&sql)).is_some(), "{value} is no trap");
        client.run(&sql);
    }
}

#[test]
fn an_inlined_function_brings_no_failing_value_before_the_policy() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "CREATE FUNCTION people() RETURNS SETOF customers LANGUAGE sql STABLE AS 'TABLE customers';
         CREATE FUNCTION below(text, int) RETURNS SETOF int LANGUAGE sql STABLE
             AS $$ SELECT n FROM customers WHERE CASE WHEN code = $1 THEN n < $2 END $$;
         CREATE FUNCTION before(text, timestamptz) RETURNS SETOF int LANGUAGE sql STABLE
             AS $$ SELECT n FROM customers WHERE CASE WHEN code = $1 THEN now() < $2 END $$;
         CREATE FUNCTION fits(text, text, int) RETURNS bool LANGUAGE sql STABLE
             AS $$ SELECT CASE WHEN $1 = $2 THEN $3 < current_setting('timezone')::int END $$",
    );
    let proxy = serve(&shop);
    let mut client = proxy.connect("marketing");
    let mut server = super::direct(&shop, "marketing").connect();
    for sql in [
        "SELECT n FROM people() WHERE CASE WHEN code = '2 HIDDEN' THEN n < current_setting('timezone')::int END",
        "SELECT * FROM below('2 HIDDEN', current_setting('timezone')::int)",
        "SELECT * FROM before('2 HIDDEN', date '5000000-01-01')",
        "SELECT n FROM customers WHERE fits(code, '2 HIDDEN', n)",
    ] {
        assert!(server.fail(sql).code.starts_with("22"), "{sql}");
        let [hidden, nobody] = ["2 HIDDEN", "nobody"].map(|code| {
            let replies = client.simple(&sql.replace("2 HIDDEN", code));
            wire::error(&replies).map(|error| error.code)
        });
        assert_eq!(hidden, nobody, "{sql}");
    }
}

#[test]
fn a_comparison_that_is_only_called_leakproof_is_still_guarded() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "ALTER TABLE customers ADD reach circle; UPDATE customers SET reach = circle('0,0', least(big, 1e200))",
    );
    let proxy = serve(&shop);
    let sql = "SELECT count(*) FROM customers WHERE reach = '<(0,0),1>'";
    assert_eq!(super::direct(&shop, "marketing").connect().fail(sql).code, "22003");
    assert_eq!(proxy.connect("marketing").value(sql), "1");
}

#[test]
fn a_damaged_wall_never_leaves_a_statement_unfiltered() {
    for damage in DAMAGE {
        let shop = Shop::new(Key::Int4);
        let proxy = serve(&shop);
        let mut client = proxy.connect("marketing");
        let wanted = admitted(&shop, "marketing");
        // This is what a proxy would send that has not noticed yet, and its transaction has an old snapshot.
        let unaware = sent(&proxy, COUNT);
        let mut server = super::direct(&shop, "marketing").connect();
        assert_eq!(server.value(&format!("PREPARE unaware AS {unaware}; EXECUTE unaware")), wanted);
        server.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
        client.run(&format!("PREPARE counting AS {COUNT}; EXECUTE counting"));

        shop.database.connect().run(damage);
        assert_eq!(server.fail("EXECUTE unaware").code, "0A000", "{damage}");
        assert_eq!([client.value(COUNT), client.value("EXECUTE counting")], [wanted.as_str(); 2], "{damage}");
        assert!(sent(&proxy, COUNT).contains("get_bit"), "{damage}");
    }
}

#[test]
fn a_changed_view_or_rule_makes_the_wall_outdated() {
    let shop = Shop::new(Key::Int4);
    let config = walled(shop.config());
    let proxy = config.serve();
    let oracle = shop.oracle(&proxy, "marketing");
    shop.database.connect().run(
        r#"CREATE OR REPLACE VIEW pgconsent."public.orders rows" WITH (security_barrier) AS
           SELECT tableoid AS "pgconsent:table", ctid AS "pgconsent:row", id FROM orders"#,
    );
    oracle.check("TABLE items");
    wall::put_up(&proxy.file, &shop.database.login());

    shop.change("ALTER TABLE orders ADD payer int; UPDATE orders SET payer = 2 WHERE id > 1");
    proxy.file.rewrite(&config.with("[[tables]]\nname = 'orders'\nsubject = 'customer'\nkey = 'payer'"));
    proxy.reload();
    assert_eq!(proxy.connect("marketing").value("SELECT (SELECT count(*) FROM orders), count(*) FROM items"), "0|0");
}

#[test]
fn a_required_wall_refuses_what_it_does_not_cover() {
    let shop = Shop::new(Key::Int4);
    let proxy = walled(shop.config()).with("[wall]\nrequired = true").serve();
    let mut client = proxy.connect("marketing");
    assert_eq!(client.value(COUNT), admitted(&shop, "marketing"));
    shop.database.connect().run("DROP POLICY pgconsent ON customers");
    let refusal = client.fail(COUNT);
    assert!(refusal.code == "55000" && refusal.hint.contains("pgconsent wall"), "{refusal:?}");
    client.run("SELECT count(*) FROM orders, products");

    let config = crate::support::proxy::Config { is_walled: false, ..shop.config() }.with("[wall]\nrequired = true");
    assert!(config.write().refusal_to_serve().unwrap().contains("processors[0].database_url"));
}

#[test]
fn functions_with_the_callers_rights_may_read_protected_tables() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "CREATE FUNCTION name_of(int) RETURNS text LANGUAGE sql STABLE RETURN (SELECT name FROM customers WHERE n = $1);
         CREATE FUNCTION sales(who int) RETURNS SETOF orders LANGUAGE sql AS 'SELECT * FROM orders WHERE customer_id = who';
         CREATE FUNCTION shout(int) RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN upper(name_of($1)); END';
         CREATE FUNCTION peek() RETURNS text LANGUAGE sql SECURITY DEFINER RETURN name_of(2);
         CREATE FUNCTION peek_again() RETURNS text LANGUAGE sql AS 'SELECT PEEK()';
         CREATE FUNCTION remark() RETURNS text LANGUAGE sql RETURN (SELECT max(remark) FROM choices);
         CREATE FUNCTION contact() RETURNS text LANGUAGE sql AS 'SELECT max(name) FROM contacts';
         CREATE FUNCTION folded() RETURNS text LANGUAGE sql IMMUTABLE RETURN name_of(1);
         CREATE FUNCTION after(text, int) RETURNS SETOF orders LANGUAGE sql STABLE
             AS 'SELECT * FROM orders WHERE memo > $1 AND id < $2';
         CREATE FUNCTION peek_at(int) RETURNS text LANGUAGE sql SECURITY DEFINER RETURN name_of($1);
         CREATE OPERATOR @@@ (rightarg = int, function = peek_at);
         CREATE FUNCTION by_operator() RETURNS text LANGUAGE sql AS 'SELECT @@@ 2';
         CREATE FUNCTION echo(text DEFAULT peek()) RETURNS text LANGUAGE sql AS 'SELECT $1';
         CREATE FUNCTION by_default() RETURNS text LANGUAGE sql AS 'SELECT echo()';
         CREATE DOMAIN guess AS text CHECK (VALUE > peek());
         CREATE FUNCTION by_domain(text) RETURNS text LANGUAGE sql AS 'SELECT $1::guess';
         CREATE FUNCTION people() RETURNS SETOF customers LANGUAGE sql STABLE AS 'SELECT * FROM customers';
         CREATE FUNCTION numbers() RETURNS SETOF int LANGUAGE sql STABLE AS 'SELECT n FROM customers';
         CREATE FUNCTION step(text, int) RETURNS text LANGUAGE sql SECURITY DEFINER RETURN name_of($2);
         CREATE AGGREGATE last_name(int) (sfunc = step, stype = text);
         CREATE FUNCTION by_window() RETURNS text LANGUAGE sql BEGIN ATOMIC SELECT last_name(2) OVER (); END;
         CREATE FUNCTION by_record(json) RETURNS text LANGUAGE sql RETURN (SELECT 'x' FROM json_to_record($1) z (a guess));
         CREATE FUNCTION next_of(c refcursor) RETURNS text LANGUAGE plpgsql AS 'DECLARE r text; BEGIN FETCH c INTO r; RETURN r; END';
         CREATE FUNCTION counted() RETURNS SETOF text LANGUAGE plpgsql AS 'BEGIN RETURN QUERY EXPLAIN ANALYZE TABLE orders; END';
         CREATE FUNCTION listed() RETURNS SETOF text LANGUAGE plpgsql AS 'BEGIN RETURN QUERY SELECT key FROM admitted_text; END';
         CREATE FUNCTION nested() RETURNS void LANGUAGE plpgsql AS $$ BEGIN DO 'BEGIN END'; END $$;
         CREATE FUNCTION run(text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE $1; END'",
    );
    let proxy = serve(&shop);
    shop.oracle(&proxy, "marketing").check(
        "
        SELECT name_of(id), shout(id) FROM products
        SELECT * FROM products p, sales(p.id)
        SELECT a.id FROM products p, LATERAL after('', p.id + 50) a JOIN after('', 99) USING (id)
        SELECT * FROM people() WHERE n < 9
        SELECT * FROM numbers() AS x, numbers() y (z), numbers() WHERE x = z AND z = numbers
        !42501 SELECT listed()
        !42501 SELECT nested()
        !42501 SELECT by_window()
        !42501 SELECT by_record('{}')
        !42501 SELECT next_of('people')
        !42501 SELECT counted()
        !42501 SELECT by_operator()
        !42501 SELECT by_default()
        !42501 SELECT by_domain('m')
        !42501 SELECT peek()
        !42501 SELECT peek_again()
        !42501 SELECT remark()
        !42501 SELECT contact()
        !42501 SELECT folded()
        !42501 SELECT run('SELECT 1')",
    );
    assert_eq!(proxy.connect("").fail("SELECT name_of(1)").code, "42501");

    let mut client = proxy.connect("marketing");
    let never = |active| json!({ "never": "SELECT name FROM customers WHERE n = 1", "active": active });
    proxy.post("/constraints", &never(true));
    assert_eq!(client.fail("SELECT name_of(1)").code, "42501");
    proxy.post("/constraints", &never(false));
    assert_eq!(client.value("SELECT name_of(1)"), "person 1");
    shop.database.connect().run("ALTER TABLE customers DISABLE ROW LEVEL SECURITY");
    assert_eq!(client.fail("SELECT name_of(2)").code, "42501");
}

#[test]
fn a_cursor_is_read_under_its_own_purpose() {
    let shop = Shop::new(Key::Int4);
    let proxy = serve(&shop);
    let mut client = proxy.connect("marketing");
    client.run("BEGIN; DECLARE people CURSOR FOR SELECT name FROM customers; SET pgconsent.purpose = 'research'");
    assert_eq!(client.fail("FETCH ALL FROM people").code, "55000");
    client.run("ROLLBACK");
    let bound = [wire::parse("", "SELECT name FROM customers", &[]), wire::bind("people", "", &[], &[])];
    let switched = [
        wire::parse("", "SET pgconsent.purpose = 'research'", &[]),
        wire::bind("", "", &[], &[]),
        wire::execute("", 0),
    ];
    let replies = client.exchange(&[&bound[..], &switched, &[wire::execute("people", 0), wire::sync()]].concat());
    assert_eq!(wire::error(&replies).unwrap().code, "55000");
    assert_eq!(client.fail("SELECT set_config('pgconsent.purpose', 'research', true) FROM customers").code, "0A000");
}

#[test]
fn what_pg_dump_and_other_tools_send_works() {
    let shop = Shop::new(Key::Int4);
    let proxy = walled(crate::answers::cells::config(&shop)).serve();
    let mut client = proxy.connect("marketing");
    client.run("SELECT pg_catalog.set_config('search_path', '', false)");
    client.run(
        "SELECT set_config(name, 'view, foreign-table', false) FROM pg_settings WHERE name = 'restrict_nonsystem_relation_kind'",
    );
    client.run("SET row_security = off; BEGIN; LOCK TABLE public.customers, public.orders IN ACCESS SHARE MODE");
    client.run(
        "COPY public.customers (id, name) TO STDOUT; COPY public.customers TO STDOUT; COPY public.items TO STDOUT",
    );
    assert_eq!(
        client.value(
            "SELECT count(*) FROM pg_policy p WHERE pg_get_expr(polqual, polrelid) ~ 'admits' AND p.tableoid > 0"
        ),
        "0"
    );
    assert_eq!(client.run("SELECT tablename FROM pg_policies WHERE policyname = 'pgconsent'"), [""; 0]);
    let columns =
        "SELECT * FROM information_schema.columns c WHERE table_name = 'customers' ORDER BY c.ordinal_position";
    assert_eq!(client.run(columns), shop.database.connect().run(columns), "the masked columns are listed too");
    assert_eq!(client.run("SELECT FROM information_schema.columns WHERE table_name ~ '^(choices|public)'"), [""; 0]);
}
