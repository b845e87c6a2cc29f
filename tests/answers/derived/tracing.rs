//! A withdrawal reaches the rows that hold a person's key, and other rows are served only for a time.

use super::{building, shop};
use crate::answers::cells;
use crate::support::eventually;
use crate::support::proxy::Proxy;
use crate::support::shop::{Key, Shop};
use crate::support::wire::{self, Client, Reply};

/// Their tables lose exactly the rows that the query would lose, and never get too old.
const TRACED: &[&str] = &[
    "SELECT * FROM customers",
    "SELECT upper(name), id AS who FROM (SELECT * FROM customers) AS c",
    "SELECT customer_id, sum(amount), count(*) FROM orders GROUP BY 1",
    "SELECT c.id, c.name, count(o.id) FROM customers c LEFT JOIN orders o ON o.customer_id = c.id GROUP BY c.id",
    "SELECT o.customer_id, c.name, p.title, i.memo FROM items i JOIN orders o ON o.id = i.order_id
         JOIN customers c ON c.id = o.customer_id JOIN products p ON p.id = i.product_id",
    "WITH i AS (SELECT order_id, sum(quantity) AS units FROM items GROUP BY order_id),
          o AS (SELECT id AS order_id, customer_id FROM orders)
     SELECT * FROM o LEFT JOIN i USING (order_id)",
    "SELECT id, (SELECT max(amount) FROM orders WHERE customer_id = c.id) FROM customers c",
    "SELECT c.id, o.memo FROM customers c, LATERAL (SELECT memo FROM orders WHERE customer_id = c.id) o",
    "SELECT customer_id, row_number() OVER (PARTITION BY state, customer_id ORDER BY id) FROM orders",
    "SELECT customer_id, memo FROM orders UNION ALL SELECT id, name FROM customers UNION SELECT NULL, title FROM products",
    "SELECT sender, recipient, body FROM messages",
    "SELECT DISTINCT \"Who\", to_jsonb(v) FROM \"PageViews\" v",
    "SELECT id, tag FROM customers, unnest(tags) AS tag",
    "SELECT id, name FROM marts.t0 WHERE n > 1",
    "SELECT who, total FROM marts.current",
    "SELECT o.id, o.customer_id, sum(quantity) FROM orders o JOIN items ON order_id = o.id GROUP BY o.id",
    "SELECT * FROM (SELECT customer_id, memo FROM orders) o FULL JOIN notes USING (customer_id)",
];

/// Their tables lose a withdrawn person's own rows, but also hold data of people whose keys are not there.
const KEYED: &[&str] = &[
    "SELECT sender AS id, body FROM messages",
    "SELECT a.id, b.name FROM customers a JOIN customers b ON b.n = a.n + 1",
    "SELECT id, rank() OVER (ORDER BY balance) FROM customers",
    "SELECT id, lag(name) OVER (PARTITION BY city ORDER BY id) FROM customers",
    "SELECT id, (SELECT avg(amount) FROM orders) FROM customers",
    "SELECT o.customer_id AS id, c.name FROM customers c LEFT JOIN orders o ON o.customer_id = c.id",
    "SELECT o.customer_id AS id, c.name FROM orders o FULL JOIN customers c ON o.customer_id = c.id",
    "SELECT a.id, b.name FROM customers a JOIN customers b ON a.id = b.id OR b.n = 1",
    "SELECT id, name FROM customers GROUP BY CUBE (id, name)",
    "SELECT id, name FROM customers GROUP BY GROUPING SETS ((id), (name))",
    "SELECT c.id, count(*) FROM customers c JOIN orders o ON o.id < c.n GROUP BY 1",
    "WITH c AS (SELECT * FROM customers) SELECT a.id, b.name FROM c a, c b WHERE b.n = 1",
    "SELECT id, name FROM marts.k1",
    "SELECT a.id, (SELECT count(*) FROM unnest(b.tags)) FROM customers a JOIN customers b ON b.n = a.n + 1",
    "SELECT a.id, (SELECT count(*) FROM (SELECT unnest(b.tags)) t) FROM customers a JOIN customers b ON b.n = a.n + 1",
    "SELECT a.id, b.name FROM (SELECT id, n + 1 AS k, city AS dbt_scd_id FROM customers) a
         JOIN (SELECT n, name, city AS dbt_scd_id FROM customers) b ON a.dbt_scd_id = b.dbt_scd_id AND k < 9",
    "SELECT a.id, (SELECT b.name FROM ((SELECT 'x' AS name) b CROSS JOIN (SELECT 1) p) j)
         FROM customers a, customers b WHERE b.n = 1",
    "WITH a AS (SELECT 'x' AS name) SELECT id, (WITH RECURSIVE b AS (TABLE a),
         a AS (SELECT name FROM customers WHERE n = 1) SELECT name FROM b) FROM customers",
];

const UNTRACED: &[&str] = &[
    "SELECT city, count(*) FROM customers GROUP BY 1",
    "SELECT name FROM customers",
    "SELECT id::text || '', name FROM customers",
    "SELECT * FROM items",
    "SELECT title FROM products WHERE id IN (SELECT id FROM orders)",
    "SELECT (SELECT max(c.name)) FROM customers c",
    "SELECT * FROM marts.u0",
];

const MAKE_OLD: &str = "UPDATE pgconsent.derived SET lineage = lineage || (
    SELECT coalesce(jsonb_object_agg(key, (value::timestamptz - interval '49 hours')), '{}') FROM jsonb_each_text(lineage)
    WHERE key IN ('filled_at', 'untraced_since'))";

fn tables<'a>(prefix: &'a str, queries: &'a [&str]) -> impl Iterator<Item = (String, &'a str)> {
    queries.iter().enumerate().map(move |(index, query)| (format!("marts.{prefix}{index}"), *query))
}

fn sorted(client: &mut Client, sql: &str) -> Vec<String> {
    let mut rows = client.run(sql);
    rows.sort();
    rows
}

fn withdraw(shop: &Shop, proxy: &Proxy, condition: &str) {
    shop.change(&format!("UPDATE choices SET granted = false FROM customers WHERE id = customer_id AND {condition}"));
    proxy.reload();
}

#[track_caller]
fn assert_too_old(client: &mut Client, table: &str) {
    let error = client.fail(&format!("SELECT count(*) FROM {table}"));
    assert!(error.code == "55000" && error.hint.contains("Rebuild"), "{table}: {error:?}");
}

#[test]
fn a_withdrawal_hides_traced_rows_and_other_tables_get_too_old() {
    for key in [Key::Int4, Key::Uuid] {
        let shop = shop(key);
        let proxy = building(shop.config()).serve();
        let mut client = proxy.connect("marketing");
        client.run("CREATE VIEW marts.current (who, total) AS SELECT customer_id, sum(amount) FROM orders GROUP BY 1");
        client.run("CREATE TABLE marts.seed AS SELECT id, title FROM products");
        for (table, query) in tables("t", TRACED).chain(tables("k", KEYED)).chain(tables("u", UNTRACED)) {
            client.run(&format!("CREATE TABLE {table} AS {query}"));
            assert_eq!(sorted(&mut client, &format!("TABLE {table}")), sorted(&mut client, query), "{query}");
        }
        let cities = sorted(&mut client, "TABLE marts.u0");
        withdraw(&shop, &proxy, "n % 5 = 3");
        for (table, query) in tables("k", KEYED) {
            let hidden = format!("SELECT count(*) FROM {table} WHERE id NOT IN (SELECT id FROM customers)");
            assert_eq!(client.value(&hidden), "0", "{query}");
        }
        assert_eq!(sorted(&mut client, "TABLE marts.u0"), cities);

        shop.database.connect().run(MAKE_OLD);
        for (table, query) in tables("t", TRACED) {
            let rows = client.simple(&format!("TABLE {table}"));
            assert_eq!(wire::error(&rows), None, "{query}");
            assert_eq!(sorted(&mut client, &format!("TABLE {table}")), sorted(&mut client, query), "{query}");
        }
        tables("k", KEYED).chain(tables("u", UNTRACED)).for_each(|(table, _)| assert_too_old(&mut client, &table));
        assert_eq!(client.value("SELECT count(*) FROM marts.seed"), "20");
        client.run("TRUNCATE marts.u1; INSERT INTO marts.u1 SELECT name FROM customers WHERE n = 1");
        assert_eq!(client.value("TABLE marts.u1"), "person 1");
    }
}

#[test]
fn age_counts_from_the_oldest_source_and_follows_each_write() {
    let shop = shop(Key::Int4);
    let proxy = building(shop.config()).serve();
    let mut client = proxy.connect("marketing");
    let make_older = |hours: &str| shop.database.connect().run(&MAKE_OLD.replace("49", hours));
    client.run("CREATE TABLE marts.first AS SELECT name FROM customers; CREATE TABLE marts.kept AS TABLE customers");
    make_older("30");
    let traced = "AS SELECT id, name, md5(id::text) AS dbt_scd_id FROM customers";
    let stay_traced = [
        ("inserted", "INSERT INTO @ (name, id) SELECT memo, customer_id FROM orders"),
        ("updated", "UPDATE @ t SET name = t.name || o.memo FROM orders o WHERE o.customer_id = t.id"),
        ("deleted", "DELETE FROM @ WHERE name IN (TABLE marts.first)"),
        ("merged", "MERGE INTO @ t USING orders o ON false WHEN NOT MATCHED THEN INSERT VALUES (customer_id, memo)"),
        ("matched", "MERGE INTO @ t USING customers c ON c.id = t.id WHEN MATCHED THEN UPDATE SET name = c.city"),
        ("snapshot", "UPDATE @ t SET name = s.name FROM marts.updated s WHERE s.dbt_scd_id::text = t.dbt_scd_id::text"),
        ("renamed", "ALTER TABLE @ RENAME id TO who; ALTER TABLE @ DROP name"),
    ];
    let become_untraced = [
        ("keyless", "INSERT INTO @ (name) SELECT name FROM customers"),
        ("converted", "INSERT INTO @ (name, dbt_scd_id) SELECT name, id FROM customers"),
        ("mixed", "UPDATE @ t SET name = c.name FROM customers c WHERE c.n = 1"),
        ("blanked", "UPDATE @ SET id = NULL"),
        ("dropped", "ALTER TABLE @ DROP id"),
    ];
    for (name, change) in stay_traced.iter().chain(&become_untraced) {
        client.run(&format!("CREATE TABLE @ {traced}; {change}").replace('@', &format!("marts.{name}")));
    }
    client.run(
        "CREATE TABLE marts.second AS TABLE marts.first; CREATE TABLE marts.sum AS SELECT count(*) FROM marts.kept",
    );
    make_older("30");
    assert_too_old(&mut client, "marts.second");
    client.run("TABLE marts.sum; TABLE marts.keyless");
    make_older("30");
    stay_traced.iter().for_each(|(name, _)| _ = client.run(&format!("TABLE marts.{name}")));
    become_untraced.iter().for_each(|(name, _)| assert_too_old(&mut client, &format!("marts.{name}")));
    assert_eq!(client.fail("CREATE UNIQUE INDEX ON marts.first (name)").code, "55000");

    client.run("CREATE TABLE marts.last AS SELECT name FROM customers; CREATE TABLE marts.sold AS TABLE messages");
    shop.database.connect().run(&MAKE_OLD.replace("49 hours", "47:59:57"));
    client.run("DECLARE held CURSOR WITH HOLD FOR TABLE marts.last; FETCH held");
    eventually("the cursor is refused", || {
        wire::error(&client.simple("MOVE 0 IN held")).is_some_and(|error| error.code == "55000")
    });
    client.run("TABLE marts.sold");
    shop.change("ALTER TABLE messages RENAME TO letters");
    eventually("a copy whose source is gone ages", || wire::error(&client.simple("TABLE marts.sold")).is_some());
    assert_too_old(&mut client, "marts.sold");
}

#[test]
fn no_write_meets_a_hidden_row() {
    let shop = shop(Key::Int4);
    let proxy = building(shop.config()).serve();
    let mut client = proxy.connect("marketing");
    client.run(
        "CREATE TABLE marts.t AS SELECT id, CASE WHEN n IN (1, 3) THEN '(' ELSE n::text END AS code, email FROM customers;
         CREATE UNIQUE INDEX ON marts.t (email); ANALYZE marts.t",
    );
    withdraw(&shop, &proxy, "n IN (1, 3)");
    let admitted = client.value("SELECT count(*) FROM customers");
    for (write, tag) in [
        ("CREATE UNIQUE INDEX ON marts.t (code)", "CREATE INDEX".to_owned()),
        ("INSERT INTO marts.t (email) VALUES ('p1@example.org')", "INSERT 0 1".into()),
        ("UPDATE marts.t SET code = code::int", format!("UPDATE {admitted}")),
        ("DELETE FROM marts.t WHERE 'x' !~ code", format!("DELETE {admitted}")),
        ("ALTER TABLE marts.t DROP id; DELETE FROM marts.t", format!("DELETE {admitted}")),
    ] {
        let replies = client.simple(&format!("BEGIN; {write}; ROLLBACK"));
        assert!(replies.contains(&Reply::Complete(tag)), "{write}: {replies:?}");
    }

    // In an older snapshot, the lineage would name the wrong columns, and newer rows could not be deleted.
    let mut other = proxy.connect("marketing");
    for (change, statement) in [
        ("ALTER TABLE marts.t RENAME id TO who; ALTER TABLE marts.t ADD id int", "SELECT code FROM marts.t"),
        ("ALTER TABLE marts.t ADD more int", "COPY marts.t TO STDOUT"),
        ("INSERT INTO marts.t (code) VALUES ('x')", "CREATE UNIQUE INDEX ON marts.t (code)"),
        ("DROP TABLE marts.t; CREATE TABLE marts.t ()", "ALTER TABLE marts.t RENAME TO u"),
    ] {
        client.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1");
        other.run(change);
        assert_eq!(client.fail(statement).code, "40001", "{change}");
        client.run("ROLLBACK");
    }
}

#[test]
fn masks_constraints_and_new_rules_make_a_copy_age() {
    let shop = shop(Key::Int4);
    let config = building(cells::config(&shop));
    let proxy = config.serve();
    let mut client = proxy.connect("marketing");
    client.run(
        "CREATE TABLE marts.masked AS SELECT id, email FROM customers;
         CREATE TABLE marts.names AS WITH staged AS (SELECT * FROM customers) SELECT id, name FROM staged;
         CREATE TABLE marts.sales AS TABLE orders; CREATE TABLE marts.letters AS TABLE messages",
    );
    assert_eq!(sorted(&mut client, "TABLE marts.masked"), sorted(&mut client, "SELECT id, email FROM customers"));
    let never = "SELECT c.name, o.memo FROM customers c JOIN orders o ON o.customer_id = c.id";
    let joined = "SELECT name, memo FROM marts.names c JOIN orders o ON o.customer_id = c.id";
    client.run(joined);
    shop.database.connect().run(MAKE_OLD);
    assert_too_old(&mut client, "marts.masked");
    client.run("TABLE marts.names; TABLE marts.sales; TABLE marts.letters");

    let body = "[[columns]]\ntable = 'messages'\nname = 'body'\nlevel = 'critical'";
    let constraint = format!("[[constraints]]\nname = 'apart'\nnever = '{never}'");
    proxy.file.rewrite(&config.with(body).with(&constraint));
    proxy.reload();
    ["marts.names", "marts.sales", "marts.letters"].into_iter().for_each(|table| assert_too_old(&mut client, table));
    client.run("DROP TABLE marts.names; CREATE TABLE marts.names AS SELECT id, name FROM customers; TABLE marts.names");
    assert!(client.fail(joined).message.contains("the constraint \"apart\""));
}
