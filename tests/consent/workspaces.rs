//! The operator's side of derived tables: `purge`, access requests, `GET /derived` and `explain`.

use serde_json::{Value, json};

use crate::support::proxy::{Config, ConfigFile, Proxy};
use crate::support::shop::{Key, Shop};

/// Products stand in for people whose consent is queried. One child of `notes` has a rule that its parent lacks.
const RULES: &str = r#"
[[subjects]]
name = "product"
table = "public.products"
key = "id"
consent_query = """SELECT id AS key, 'marketing' AS purpose, true AS granted
    FROM products"""
[[processors]]
name = "another"
password = "another's password"
purposes = ["marketing"]
[[tables]]
name = "public.old_notes"
subject = "customer"
key = "customer_id"
"#;

const MODELS: &str = "
    CREATE TABLE marts.people AS SELECT id, name, mood, balance FROM customers;
    INSERT INTO marts.people (name) VALUES ('nobody');
    CREATE TABLE marts.pairs AS SELECT a.id AS one, b.id AS other FROM customers a, customers b WHERE b.id IN (a.id, 5);
    CREATE TABLE marts.ranks AS SELECT id, rank() OVER (ORDER BY id) FROM customers;
    CREATE TABLE marts.cities AS SELECT city, count(*) FROM customers GROUP BY 1;
    CREATE TABLE marts.goods AS SELECT id FROM products;
    CREATE TABLE marts.broken AS SELECT id FROM products;
    CREATE VIEW marts.names AS SELECT name FROM marts.people;
    CREATE TEMP TABLE scratch AS TABLE marts.people;
    SET pgconsent.purpose = research;
    CREATE TABLE lab.people AS SELECT id FROM customers";

#[test]
fn the_operator_can_see_export_and_purge_what_clients_built() {
    let shop = Shop::new(Key::Int4);
    shop.change("CREATE SCHEMA marts; CREATE SCHEMA lab; GRANT ALL ON SCHEMA marts, lab TO PUBLIC");
    shop.change("CREATE TABLE new_notes () INHERITS (notes); INSERT INTO new_notes VALUES (1, 'new note')");
    let processor = "temporary_tables = true\nworkspaces = { marketing = 'marts', research = 'lab' }".into();
    let proxy = Config { top: String::new(), processor, consent_query: None, ..shop.config() }.with(RULES).serve();
    let event = |key, purpose| json!({ "subject": "customer", "key": key, "purpose": purpose, "granted": true });
    let grants = (1..=5).flat_map(|key| [event(key, "marketing"), event(key, "research")]);
    proxy.post("/consents", &grants.collect());
    let mut client = proxy.connect("marketing");
    client.run(MODELS);
    let mut direct = shop.database.connect();
    direct.run(
        "CREATE TABLE marts.placed AS TABLE customers; ALTER TABLE marts.broken ALTER id TYPE date USING NULL;
         UPDATE pgconsent.derived SET lineage = lineage || '{\"untraced_since\": \"2020-01-01T00:00:00Z\"}' WHERE name = 'cities'",
    );
    check_listing(&get(&proxy, "/derived"));
    check_plans(&proxy);

    // Customer 1 withdraws, 2 is erased, 3 keeps to the table's own processor, and 4 to another.
    proxy.post("/consents", &json!({ "subject": "customer", "key": 1, "purpose": "marketing", "granted": false }));
    assert_eq!(proxy.admin("DELETE", "/consents?subject=customer&key=2", "").0, 200);
    // A table without such keys is not waited for.
    direct.run("BEGIN; LOCK marts.goods, marts.cities");
    let export = get(&proxy, "/export?subject=customer&key=1");
    direct.run("ROLLBACK");
    let entry =
        |purpose, is_mixed, row| json!({ "purposes": [purpose], "may_describe_others": is_mixed, "rows": [row] });
    let expected = json!({
        "lab.people": entry("research", false, json!({ "id": 1 })),
        "marts.pairs": entry("marketing", false, json!({ "one": 1, "other": 1 })),
        "marts.people": entry("marketing", false, json!({ "id": 1, "name": "person 1", "mood": "keen", "balance": 2.75 })),
        "marts.ranks": entry("marketing", true, json!({ "id": 1, "rank": 1 })),
    });
    assert_eq!([&export["format"], &export["derived_tables"]], [&json!(1), &expected]);
    for (table, body) in [("notes", "note"), ("old_notes", "old note"), ("new_notes", "new note")] {
        let rows = export["tables"][format!("public.{table}")].as_array().unwrap();
        assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["body"])), [body], "{table}");
    }

    let people = "SELECT string_agg(name, ', ' ORDER BY id) FROM marts.people";
    let before = direct.value(people);
    let trial = purge(&proxy.file, &["--dry-run", "--expired"], 1);
    assert!(trial.contains("marts.people: would delete 2 rows\n"), "{trial}");
    assert!(trial.contains("marts.cities: would delete 5 rows, which is all"), "{trial}");
    assert_eq!([direct.value(people), direct.value("SELECT count(*) FROM marts.cities")], [before, "5".into()]);
    let report = purge(&proxy.file, &[], 1);
    let expected = [
        "lab.people: deleted 1 row",
        "marts.broken: failed: the key in marts.broken no longer fits",
        "marts.cities: deleted 0 rows; not cleared: it has untraced rows, and has been too old since 2020-01-03T00:00:00Z",
        "marts.goods: deleted 0 rows",
        "marts.pairs: deleted 4 rows",
        "marts.people: deleted 2 rows",
        "marts.placed: not cleared: there is no record",
        "marts.ranks: deleted 2 rows; not cleared: it has untraced rows, and gets too old at 2",
    ];
    assert_eq!(report.lines().count(), expected.len(), "{report}");
    assert!(report.lines().zip(expected).all(|(line, start)| line.starts_with(start)), "{report}");
    assert_eq!(direct.value(people), "person 3, person 4, person 5, nobody");

    client.run("SET pgconsent.purpose = marketing; DROP TABLE marts.broken");
    for (key, processor) in [(3, "analyst"), (4, "another")] {
        let mut grant = event(key, "marketing");
        grant["terms"] = json!({ "processors": [processor] });
        proxy.post("/consents", &grant);
    }
    purge(&proxy.file, &["--expired"], 0);
    assert_eq!(direct.value(people), "person 3, person 5, nobody");
    assert_eq!(direct.value("SELECT count(*) FROM marts.cities"), "0");
    assert_eq!(client.fail("TABLE marts.cities").code, "55000");

    // With no proxy to keep consent current, nothing is deleted by it.
    let file = shop.config().write();
    let as_on_windows = std::fs::read_to_string(&proxy.file.path).unwrap().replace('\n', "\r\n");
    std::fs::write(&file.path, as_on_windows).unwrap();
    drop(proxy);
    direct.run(
        "INSERT INTO marts.goods VALUES (99); INSERT INTO lab.people VALUES (99);
         UPDATE pgconsent.subjects SET read_at = '2020-01-01', expired_through = '2020-01-01';
         UPDATE pgconsent.ledger SET expires_at = now() WHERE key = '5'",
    );
    let report = purge(&file, &[], 1);
    assert!(report.contains("marts.goods: failed: the last reading of consent"), "{report}");
    assert!(report.contains("lab.people: failed: an expired grant"), "{report}");
    assert_eq!(direct.run("SELECT max(id) FROM marts.goods UNION ALL SELECT max(id) FROM lab.people"), ["99"; 2]);
}

fn check_listing(listing: &Value) {
    let record = |name: &str| {
        let found = listing["relations"].as_array().unwrap().iter().find(|relation| relation["name"] == name);
        &found.unwrap()["record"]
    };
    let people = json!({
        "kind": "table", "purposes": ["marketing"], "clearance": "low", "processor": "analyst", "sources": ["public.customers"],
        "keys": [{ "subject": "customer", "columns": ["id"] }], "expires_at": null, "is_too_old": false,
    });
    assert_eq!([record("marts.people"), record("marts.placed")], [&people, &Value::Null]);
    assert_eq!([&record("marts.names")["kind"], &listing["temporary"]], [&json!("view"), &json!(1)]);
    assert!(record("marts.ranks")["expires_at"].is_string() && record("marts.ranks")["is_too_old"] == false);
    let cities = record("marts.cities");
    assert_eq!([&cities["expires_at"], &cities["is_too_old"]], [&json!("2020-01-03T00:00:00Z"), &json!(true)]);
}

fn check_plans(proxy: &Proxy) {
    for (purpose, sql, expected) in [
        ("marketing", "SELECT count(*) FROM marts.names", "pushdown"),
        ("marketing", "INSERT INTO marts.people (id) SELECT id FROM customers", "pushdown"),
        ("marketing", "CREATE TEMP TABLE t (a int)", "pass"),
        ("marketing", "TABLE marts.cities", "55000"),
        ("marketing", "TABLE marts.placed", "42501"),
        ("marketing", "DELETE FROM customers", "25006"),
        ("research", "TABLE marts.people", "42501"),
    ] {
        for processor in [None, Some("analyst")] {
            let plan = proxy.post("/explain", &json!({ "sql": sql, "purpose": purpose, "processor": processor }));
            assert_eq!(plan.get("sqlstate").unwrap_or(&plan["plan"]), expected, "{sql} as {processor:?}: {plan}");
        }
    }
}

#[track_caller]
fn get(proxy: &Proxy, path: &str) -> Value {
    let (status, body) = proxy.admin("GET", path, "");
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

#[track_caller]
fn purge(file: &ConfigFile, arguments: &[&str], status: i32) -> String {
    let output = file.run("purge", arguments);
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}
