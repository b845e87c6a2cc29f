//! Keys are equal exactly when the subject's key column says so.

use super::*;
use crate::support::server::{self, Database};

/// Customer 1 is Ann, 2 is Bob and 3 is Cem. An order's number starts with its customer's.
const SCHEMA: &str = "
    CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE customers (id varchar(40) COLLATE caseless PRIMARY KEY, n int, city text);
    INSERT INTO customers VALUES ('ann@x', 1, 'Accra'), ('Bob@x', 2, 'Bern'), ('cem@x', 3, 'Cali');
    CREATE TABLE orders (n int PRIMARY KEY, who text COLLATE caseless, placed timestamptz DEFAULT now(), memo text);
    INSERT INTO orders (n, who, memo) VALUES (11, 'ann@x', 'm'), (12, 'ANN@X', 'm'), (21, 'bob@x', 'm'), (31, 'cem@x', 'm');
    CREATE TABLE visits (n int, who text);
    INSERT INTO visits VALUES (11, 'ann@x'), (12, 'Ann@x'), (21, 'Bob@x');
    CREATE TABLE choices (key text, purpose text DEFAULT 'marketing', granted boolean)";

const SECTIONS: &str = "
    [[tables]]
    name = 'orders'
    subject = 'customer'
    key = 'who'
    [[tables]]
    name = 'visits'
    subject = 'customer'
    key = 'who'
    [[columns]]
    table = 'orders'
    name = 'memo'
    level = 'low'
    [[constraints]]
    name = 'my_city'
    subject = 'customer'
    never = 'SELECT city FROM customers WHERE id = :subject'";

const EXACT: &str = r#"ALTER TABLE customers ALTER id TYPE varchar(40) COLLATE "default""#;
const CASELESS: &str = "ALTER TABLE customers ALTER id TYPE varchar(40) COLLATE caseless";

fn shop() -> (Database, Config) {
    let database = Database::empty(&server::shared());
    database.connect().run(SCHEMA);
    let processor = "clearance = 'low'".into();
    let config = Config { top: String::new(), consent_query: None, processor, ..Config::new(&database) };
    (database, config.with(SECTIONS))
}

/// The numbers of the rows that marketing sees, on which the plans must agree.
#[track_caller]
fn shown(proxy: &Proxy, rows: &str) -> String {
    let mut client = proxy.connect("marketing");
    let streamed = client.run(&format!("SELECT n FROM {rows} ORDER BY n"));
    assert_eq!(client.run(&format!("SELECT n FROM {rows} GROUP BY n ORDER BY n")), streamed);
    streamed.join(" ")
}

fn grant(key: &str) -> Value {
    event(key, "marketing", true)
}

fn refusal(key: &str) -> Value {
    event(key, "marketing", false)
}

fn erase(proxy: &Proxy, key: &str) -> Value {
    call(proxy, "DELETE", &format!("/consents?subject=customer&key={key}"), &Value::Null)
}

fn raise_level(proxy: &Proxy, key: &str) {
    proxy.post("/preferences", &json!({ "subject": "customer", "key": key, "attribute": "orders.memo", "level": 3 }));
}

#[test]
fn every_spelling_answers_for_the_same_person() {
    for is_walled in [false, true] {
        let (database, config) = shop();
        let proxy = Config { is_walled, ..config }.serve();
        post(&proxy, [grant("ann@x"), grant("BOB@X"), grant("cem@x"), refusal("CEM@x")]);
        assert_eq!(shown(&proxy, "customers"), "1 2");
        assert_eq!(shown(&proxy, "customers WHERE id = 'ANN@x'"), "1");
        assert_eq!(shown(&proxy, "orders"), "11 12 21");
        assert_eq!(shown(&proxy, "visits"), "11 21");

        // A withdrawal does not wait for the table.
        let mut owner = database.connect();
        owner.run("BEGIN; LOCK customers");
        post(&proxy, [refusal("Ann@x")]);
        owner.run("ROLLBACK");
        stdout(&proxy.file.run("build", &[]));
        for (rows, wanted) in
            [("customers", "2"), ("orders", "21"), ("visits", "21"), ("orders WHERE who = 'ann@x'", "")]
        {
            assert_eq!(shown(&proxy, rows), wanted, "{rows}");
        }
        let account = call(&proxy, "GET", "/consents?subject=customer&key=ANN@X", &Value::Null);
        assert_eq!((account["key"].as_str(), account["history"].as_array().unwrap().len()), (Some("ann@x"), 2));
        let export = call(&proxy, "GET", "/export?subject=customer&key=ANN@X", &Value::Null);
        assert_eq!(export["tables"]["public.orders"].as_array().unwrap().len(), 2);
    }
}

#[test]
fn what_a_person_chose_follows_their_row_to_another_spelling() {
    let (database, config) = shop();
    let proxy = config.serve();
    let mut limited = grant("CEM@X");
    limited["terms"] = json!({ "processors": ["analyst"], "max_rows": 1 });
    post(&proxy, [grant("ann@x"), grant("bob@x"), limited]);
    raise_level(&proxy, "Ann@X");
    proxy.post("/constraints", &json!({ "name": "my_city", "key": "ANN@x" }));
    let assert_choices_hold = || {
        assert_eq!(shown(&proxy, "orders"), "11 12 21 31");
        assert_eq!(shown(&proxy, "orders WHERE memo IS NULL"), "11 12");
        assert_eq!(proxy.connect("marketing").run("SELECT city FROM customers ORDER BY 1"), ["Bern", "Cali"]);
    };
    assert_choices_hold();

    database.connect().run("UPDATE customers SET id = upper(id); INSERT INTO orders VALUES (32, 'Cem@x')");
    assert_eq!(shown(&proxy, "orders"), "");
    post(&proxy, [grant("ann@x")]);
    assert_eq!(shown(&proxy, "orders"), "11 12");
    stdout(&proxy.file.run("build", &[]));
    assert_choices_hold();
    assert_eq!(shown(&proxy, "visits"), "");
}

#[test]
fn a_store_that_compared_bytes_is_merged_and_the_stricter_choice_wins() {
    let (database, config) = shop();
    database.connect().run(EXACT);
    let masks = "[[row_masks]]\ntable = 'orders'\ncolumns = ['memo']\nstore = 'ranges'\ntime = 'placed'";
    let mut proxy = Config { is_walled: false, ..config }.with(masks).serve();
    post(&proxy, [grant("ann@x"), grant("bob@x"), grant("CEM@X")]);
    post(&proxy, [refusal("Ann@x")]);
    erase(&proxy, "cem@x");
    raise_level(&proxy, "BOB@X");
    for (key, from, private) in [("Bob@x", "2020", json!([])), ("bob@x", "2010", json!(["memo"]))] {
        let ranges = json!([{ "from": format!("{from}-01-01T00:00:00Z"), "private": private }]);
        proxy.post("/masks", &json!({ "table": "orders", "key": key, "ranges": ranges }));
    }
    // Whatever the collation of another table's column, the subject's decides.
    assert_eq!(shown(&proxy, "orders WHERE who = 'ann@x'"), "11");

    database.connect().run(CASELESS);
    proxy.restart();
    assert_eq!(shown(&proxy, "customers"), "2");
    let mut owner = database.connect();
    assert_eq!(owner.run("SELECT key, level FROM pgconsent.levels"), ["Bob@x|3"]);
    assert_eq!(owner.run("SELECT key, shown FROM pgconsent.mask_ranges"), ["Bob@x|{}", "Bob@x|{}"]);

    // A running proxy notices too, and a trailing space still tells keys apart.
    owner.run(EXACT);
    post(&proxy, [grant("ann@x"), refusal("BOB@x"), refusal("ann@x ")]);
    assert_eq!(shown(&proxy, "customers"), "1 2");
    owner.run(CASELESS);
    post(&proxy, [refusal("nobody")]);
    assert_eq!(shown(&proxy, "customers"), "1");
}

#[test]
fn erasure_and_imports_reach_every_spelling() {
    for padding in [0, 10_001] {
        let (database, config) = shop();
        let proxy = config.serve();
        post(&proxy, [with(grant("ann@x"), "id", "first"), grant("bob@x"), grant("cem@x")]);
        assert_eq!(erase(&proxy, "ANN@x")["removed"], 1);
        database.connect().run("UPDATE customers SET id = 'Ann@X' WHERE n = 1");
        let retries = [with(grant("Ann@X"), "id", "first"), with(grant("aNN@x"), "at", "2025-01-01T00:00:00Z")];
        assert_eq!(post(&proxy, retries)["void"], 2);

        database.connect().run("INSERT INTO customers VALUES ('dee@x', 4)");
        let path = proxy.file.folder.path().join("records.csv");
        let mut contents = "key,marketing,at\nAnn@X,yes,2025-01-01\nBOB@X,no,\nDEE@X,yes,\n".to_owned();
        contents.extend((0..padding).map(|second| format!("cem@x,no,{}\n", 1_700_000_000 + second)));
        std::fs::write(&path, contents).unwrap();
        let summary = stdout(&proxy.file.run("import", &["--subject", "customer", path.to_str().unwrap()]));
        assert!(!summary.contains("unmatched"), "{summary}");
        assert_eq!(shown(&proxy, "customers"), "3 4");
        let kept = "SELECT key FROM pgconsent.spellings UNION SELECT key FROM pgconsent.ledger ORDER BY 1";
        assert_eq!(database.connect().run(kept), ["Bob@x", "cem@x", "dee@x"]);

        database.connect().run(EXACT);
        assert_eq!(post(&proxy, [with(grant("Ann@X"), "id", "first")])["void"], 1);
    }
}

#[test]
fn a_consent_query_is_read_by_the_key_columns_rule() {
    let (database, config) = shop();
    let mut owner = database.connect();
    owner.run(
        "INSERT INTO choices (key, granted) VALUES ('ann@x', true), ('Ann@x', false), ('BOB@X', true), ('cem@x', true)",
    );
    let proxy = Config { consent_query: Some("TABLE choices".into()), ..config }.serve();
    assert_eq!(shown(&proxy, "customers"), "2 3");
    raise_level(&proxy, "CEM@x");
    owner.run("UPDATE customers SET id = upper(id); INSERT INTO choices (key, granted) VALUES ('bOb@x', false)");
    proxy.post("/refresh", &json!({ "subject": "customer", "keys": ["bob@X", "Cem@x"] }));
    assert_eq!(shown(&proxy, "customers"), "3");
    assert_eq!(shown(&proxy, "visits"), "");
    assert_eq!(shown(&proxy, "orders WHERE memo IS NULL"), "31");
    owner.run("UPDATE customers SET id = lower(id)");
    proxy.reload();
    assert_eq!(shown(&proxy, "orders WHERE memo IS NULL"), "31");
}

#[test]
fn an_objection_and_an_erasure_reach_every_spelling_of_someone_who_never_answered() {
    let (database, config) = shop();
    let subject = format!("{}\nrefresh_interval = '24h'", config.subject);
    let proxy = Config { privacy: "'none'\nbasis = 'opt-out'".into(), subject, ..config }.serve();
    let mut owner = database.connect();
    let read = || call(&proxy, "POST", "/refresh", &json!({ "subject": "customer" }));
    assert_eq!(shown(&proxy, "customers"), "1 2 3");

    owner.run("BEGIN; LOCK customers");
    post(&proxy, [refusal("ANN@x"), refusal("DAN@x")]);
    call(&proxy, "DELETE", "/consents?subject=customer&key=BOB@X", &Value::Null);
    owner.run("ROLLBACK");
    assert_eq!((shown(&proxy, "customers"), shown(&proxy, "visits")), ("3".into(), String::new()));
    owner.run("INSERT INTO customers VALUES ('dan@x', 4), ('eve@x', 5); UPDATE customers SET id = 'bOb@x' WHERE n = 2");
    for _ in 0..2 {
        read();
        assert_eq!(shown(&proxy, "customers"), "3 5");
    }

    // The last reading admitted another spelling than the row has now.
    owner.run("INSERT INTO visits VALUES (31, 'cem@x'); UPDATE customers SET id = 'Cem@x' WHERE n = 3");
    post(&proxy, [grant("CEM@X")]);
    assert_eq!(shown(&proxy, "customers"), "3 5");
    post(&proxy, [refusal("CEM@X"), grant("bob@X")]);
    assert_eq!((shown(&proxy, "customers"), shown(&proxy, "visits")), ("2 5".into(), String::new()));
}
