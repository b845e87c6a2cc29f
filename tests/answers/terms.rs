//! Sharing terms on a grant.

use serde_json::{Value, json};

use super::row_masks::force_copies;
use crate::support::eventually;
use crate::support::oracle::Oracle;
use crate::support::proxy::{Config, Proxy};
use crate::support::server::Database;
use crate::support::shop::{Key, Shop};

const SAMPLES: &str = r#"
[[samples]]
name = "settled"
table = "orders"
where = "state = 'paid' AND placed >= '2024-01-05'"
[[samples]]
name = "settled"
table = "orders"
where = "state = 'void'"
[[samples]]
name = "few"
table = "items"
where = "quantity BETWEEN 1 AND 3"
[[processors]]
name = "doctor"
password = "the analyst's password"
purposes = ["marketing"]
"#;
const KEYED_TABLES: [&str; 5] = ["customers", "orders", "items", "refunds", "messages"];

pub fn config(base: Config) -> Config {
    Config { consent_query: None, ..base }.with(SAMPLES)
}

#[track_caller]
fn grant(proxy: &Proxy, key: &str, terms: Value) {
    let event = json!({ "subject": "customer", "key": key, "purpose": "marketing", "granted": true, "terms": terms });
    proxy.post("/consents", &event);
}

/// Records the shop's consent, some of it on terms of each kind.
pub fn grant_all(shop: &Shop, proxy: &Proxy) {
    // So that two shops draw the same samples.
    shop.database.connect().run("UPDATE pgconsent.keyring SET salt = 'the same for every shop'");
    let event = |n: &String| {
        let n: i64 = n.parse().unwrap();
        let terms = match n % 13 {
            1 => json!({ "max_rows": 1 }),
            3 => json!({ "share": 0.6 }),
            4 => json!({ "samples": ["settled"] }),
            5 => json!({ "processors": ["doctor"] }),
            6 => json!({ "samples": ["few"], "processors": ["analyst"], "until": "2200-01-01T00:00:00Z" }),
            8 => json!({ "from": "2200-01-01T00:00:00Z" }),
            9 => json!({ "max_rows": 2, "share": 0.9, "samples": ["settled"], "from": "2020-01-01T00:00:00Z" }),
            12 => json!({
                "processors": ["analyst", "doctor"], "samples_for": { "analyst": ["settled"], "doctor": ["few"] },
            }),
            _ => Value::Null,
        };
        json!({ "subject": "customer", "key": shop.key.of(n), "purpose": "marketing", "granted": true, "terms": terms })
    };
    proxy.post("/consents", &shop.opted_in("marketing").iter().map(event).collect());
}

/// A copy with just the rows that a plain read of each table shows. Other tests check that those are the right ones.
pub fn reference(shop: &Shop, proxy: &Proxy) -> Database {
    let mut client = proxy.connect("marketing");
    let reference = shop.reference(&client.run("SELECT n FROM customers"));
    let unkeyed = [("\"PageViews\"", "day"), ("notes", "concat(tableoid, customer_id)")];
    for (table, key) in KEYED_TABLES.map(|table| (table, "id")).into_iter().chain(unkeyed) {
        let shown = client.value(&format!("SELECT quote_literal(array_agg({key}::text)) FROM {table}"));
        reference.connect().run(&format!("DELETE FROM {table} WHERE {key}::text <> ALL ({shown}::text[])"));
    }
    reference
}

/// Customer 1 with 200 more orders, each with an item.
fn busy_shop() -> Shop {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "INSERT INTO orders SELECT i, 1, date '2024-01-01' + i % 9, (ARRAY['open', 'paid'])[1 + i % 2] FROM generate_series(1000, 1199) i;
         INSERT INTO items SELECT id * 10, id FROM orders WHERE id >= 1000",
    );
    shop
}

#[test]
fn every_statement_sees_the_same_rows() {
    for key in [Key::Int4, Key::Uuid, Key::Text] {
        let shop = Shop::new(key);
        let proxy = config(shop.config()).serve();
        grant_all(&shop, &proxy);
        force_copies(&shop, false);
        let looked_up = reference(&shop, &proxy);
        force_copies(&shop, true);
        Oracle::new(proxy.login("marketing"), looked_up, key).check(include_str!("cases/rows.sql"));
        let limited = "SELECT n, count(*) FROM customers c JOIN orders ON customer_id = c.id WHERE n IN (1, 5, 8, 11) GROUP BY n ORDER BY n";
        assert_eq!(proxy.connect("marketing").run(limited), ["1|1", "11|3"]);
    }
}

#[test]
fn a_period_and_a_set_of_processors() {
    let shop = Shop::new(Key::Int4);
    let proxy = config(shop.config()).serve();
    let mut analyst = proxy.connect("marketing");
    let mut doctor = proxy.login("marketing").with("user", "doctor").connect();
    analyst.run("PREPARE shown AS SELECT n FROM customers WHERE id = 1");
    let mut shown = || (analyst.run("EXECUTE shown").len(), doctor.run("SELECT n FROM customers").len());
    grant(&proxy, "1", json!({ "processors": ["doctor"] }));
    assert_eq!(shown(), (0, 1));
    let rows_of = |processor| {
        let sql = "SELECT o.id, i.id FROM orders o LEFT JOIN items i ON order_id = o.id ORDER BY 1, 2";
        proxy.login("marketing").with("user", processor).connect().run(sql)
    };
    let both = ["analyst", "doctor"];
    let [all, settled, few] = [vec![], vec!["settled"], vec!["few"]].map(|samples| {
        grant(&proxy, "1", json!({ "samples": samples }));
        rows_of("analyst")
    });
    assert!(all != settled && all != few && settled != few);
    grant(&proxy, "1", json!({ "processors": both, "samples_for": { "analyst": ["settled"], "doctor": ["few"] } }));
    assert_eq!(both.map(rows_of), [settled, few.clone()]);
    grant(&proxy, "1", json!({ "processors": both, "samples_for": { "analyst": ["few"] } }));
    assert_eq!(both.map(rows_of), [few, all]);
    grant(&proxy, "1", Value::Null);
    assert_eq!(shown(), (1, 1));
    grant(&proxy, "1", json!({ "from": "2200-01-01T00:00:00Z" }));
    assert_eq!(shown(), (0, 0));
    let soon = shop.database.connect().value("SELECT to_json(now() + interval '4 s') #>> '{}'");
    grant(&proxy, "1", json!({ "until": soon, "processors": ["analyst"] }));
    assert_eq!(shown(), (1, 0));
    eventually("the period ends", || shown() == (0, 0));
    assert_eq!(shop.database.connect().value(&format!("SELECT now() >= '{soon}'")), "t");
    let history = proxy.admin("GET", "/consents?subject=customer&key=1", "").1;
    assert!(history.contains(r#""terms":{"processors":["doctor"]}"#) && history.contains(r#""marketing":true"#));
}

#[test]
fn one_purposes_terms_do_not_starve_the_limit_of_another() {
    let shop = busy_shop();
    let proxy = config(shop.config()).serve();
    let grants = [("research", json!({ "max_rows": 10, "share": 0 })), ("marketing", json!({ "max_rows": 8 }))];
    for (purpose, terms) in grants {
        let event = json!({ "subject": "customer", "key": 1, "purpose": purpose, "granted": true, "terms": terms });
        proxy.post("/consents", &event);
    }
    let orders = |purpose| proxy.connect(purpose).value("SELECT count(*) FROM orders");
    assert_eq!([orders("research"), orders("marketing")], ["0", "8"]);
}

#[test]
fn a_limit_shows_the_same_rows_whatever_happens() {
    let shop = busy_shop();
    let mut proxy = config(shop.config()).with("[consent]\npick_interval = '50ms'").serve();
    let orders = |proxy: &Proxy| proxy.connect("marketing").run("SELECT id FROM orders ORDER BY id");
    let terms = json!({ "max_rows": 5, "samples": ["settled"] });
    grant(&proxy, "1", terms.clone());
    let first = orders(&proxy);
    let mut client = proxy.connect("marketing");
    assert_eq!(client.value("SELECT count(*) FROM orders WHERE state <> 'open'"), "5");
    assert_eq!(client.value("SELECT count(*) FROM items JOIN orders ON orders.id = order_id"), "5");
    // A table without a primary key has no rows that could be named.
    assert_eq!(client.value("SELECT count(*) FROM notes"), "0");

    shop.change(&format!("DELETE FROM orders WHERE id = {}", first[0]));
    shop.change("INSERT INTO orders SELECT -i, 1, '2024-06-01', 'paid' FROM generate_series(1, 500) i");
    proxy.post("/consents", &json!({ "subject": "customer", "key": 1, "purpose": "marketing", "granted": false }));
    assert!(orders(&proxy).is_empty());
    grant(&proxy, "1", terms);
    assert!(proxy.file.run("build", &[]).status.success());
    proxy.restart();
    assert_eq!(orders(&proxy), first[1..]);

    grant(&proxy, "1", json!({ "max_rows": 5, "share": 1 }));
    assert_eq!(orders(&proxy), first[1..]);
    grant(&proxy, "1", json!({ "max_rows": 7 }));
    let more = orders(&proxy);
    assert!(more.len() == 6 && first[1..].iter().all(|id| more.contains(id)), "{more:?}");

    grant(&proxy, "171", json!({ "max_rows": 2 }));
    shop.change("INSERT INTO orders SELECT i, 171, '2024-06-01' FROM generate_series(2000, 2009) i");
    let mut client = proxy.connect("marketing");
    eventually("new rows fill the limit", || client.value("SELECT count(*) FROM orders WHERE id >= 2000") == "2");
    assert_eq!(proxy.admin("DELETE", "/consents?subject=customer&key=171", "").0, 200);
    assert_eq!(shop.database.connect().value("SELECT count(*) FROM pgconsent.picked_rows WHERE key = '171'"), "0");
}

#[test]
fn a_sample_is_the_same_under_any_setting_and_as_the_table_grows() {
    let shop = busy_shop();
    shop.change(
        "CREATE TABLE pulses (who int, at timestamptz, PRIMARY KEY (who, at));
         INSERT INTO pulses SELECT 1, timestamptz '2024-01-01Z' + i * interval '1 h' FROM generate_series(1, 400) i",
    );
    let pulses = r#"
        [[tables]]
        name = 'pulses'
        subject = 'customer'
        key = 'who'
        [[samples]]
        name = 'early'
        table = 'pulses'
        where = "at <= '2024-01-02 06:00Z'""#;
    let proxy = config(shop.config()).with(pulses).serve();
    let mut client = proxy.connect("marketing");
    let sample = "SELECT extract(epoch FROM at) FROM pulses WHERE at < '2025-01-01Z' ORDER BY 1";
    grant(&proxy, "1", json!({ "share": 0.25 }));
    let quarter = client.run(sample);
    assert!((55..150).contains(&quarter.len()), "{}", quarter.len());
    shop.change("INSERT INTO pulses SELECT who, at + interval '2 years' FROM pulses");
    client.run("SET TimeZone = 'UTC+5:45'; SET DateStyle = 'German'");
    assert_eq!(client.run(sample), quarter);
    grant(&proxy, "1", json!({ "share": 0.5 }));
    let half = client.run(sample);
    assert!(half.len() > quarter.len() && quarter.iter().all(|row| half.contains(row)));

    // PostgreSQL 18 takes a zone's abbreviation for that of the session, if it can.
    grant(&proxy, "1", json!({ "samples": ["early"] }));
    let never = |active| json!({ "never": "SELECT who FROM pulses WHERE at <= '2024-01-01 20:00Z'", "active": active });
    proxy.post("/constraints", &never(true));
    for zone in ["UTC", "Z-24", "Z+12", "T-12"] {
        client.run(&format!("SET TimeZone = '{zone}'"));
        let hours = "SELECT (extract(epoch FROM at)::int8 / 3600 - 473352) * who FROM pulses ORDER BY 1";
        assert_eq!(client.run(hours).join(" "), "21 22 23 24 25 26 27 28 29 30", "{zone}");
    }
    proxy.post("/constraints", &never(false));

    grant(&proxy, "1", json!({ "samples": ["settled"] }));
    let settled = "SELECT id FROM orders WHERE customer_id = 1 AND (state = 'void' OR state = 'paid' AND placed >= '2024-01-05') ORDER BY 1";
    assert_eq!(client.run("SELECT id FROM orders ORDER BY 1"), shop.database.connect().run(settled));
    proxy.file.rewrite(&Config { consent_query: None, ..shop.config() });
    proxy.reload();
    assert_eq!(client.value("SELECT count(*) FROM orders"), "0");
}

#[test]
fn a_grant_on_terms_goes_through_the_mechanism() {
    let shop = Shop::new(Key::Int4);
    let proxy = config(Config { privacy: "{ mechanism = 'one-sided', epsilon = 1 }".into(), ..shop.config() }).serve();
    let shown = [Value::Null, json!({ "processors": ["analyst"] })].map(|terms| {
        let event =
            |n| json!({ "subject": "customer", "key": n, "purpose": "marketing", "granted": true, "terms": terms });
        proxy.post("/consents", &(1..=200).map(event).collect());
        proxy.connect("marketing").run("SELECT n FROM customers ORDER BY n")
    });
    assert_eq!(shown[0], shown[1]);
    assert!((80..170).contains(&shown[0].len()));
}

#[test]
fn terms_survive_an_export_and_an_import_and_end_with_their_grant() {
    let shop = busy_shop();
    let proxy = config(shop.config()).serve();
    grant(&proxy, "1", json!({ "max_rows": 3, "processors": ["analyst"] }));
    let export = |format| proxy.file.run("export", &["--subject", "customer", "--format", format]).stdout;
    let exports = ["csv", "jsonl"].map(export);
    drop(proxy);
    for contents in exports {
        shop.database.connect().run("DROP SCHEMA pgconsent CASCADE");
        let file = config(shop.config()).write();
        let path = file.folder.path().join("ledger");
        std::fs::write(&path, contents).unwrap();
        assert!(file.run("import", &["--subject", "customer", path.to_str().unwrap()]).status.success());
        let proxy = file.serve();
        let mut client = proxy.connect("marketing");
        assert_eq!(client.value("SELECT count(*) FROM orders"), "3");
        let soon = shop.database.connect().value("SELECT to_json(now() + interval '1 s') #>> '{}'");
        let terms = json!({ "share": 1 });
        proxy.post("/consents", &json!({ "subject": "customer", "key": 1, "purpose": "marketing", "granted": true, "terms": terms, "expires_at": soon }));
        eventually("the grant expires", || {
            let replies = client.simple("SELECT count(*) FROM orders");
            // A statement that the end of the terms overtakes has to be run again.
            let error = crate::support::wire::error(&replies);
            assert!(error.as_ref().is_none_or(|error| error.code == "40001"), "{error:?}");
            error.is_none() && crate::support::wire::rows(&replies) == ["0"]
        });
    }
}

#[test]
fn wrong_terms_are_refused_with_the_cause() {
    let shop = Shop::new(Key::Int4);
    let proxy = config(shop.config()).serve();
    for (granted, terms, cause) in [
        (true, json!({ "processors": ["nurse"] }), "nurse"),
        (true, json!({ "samples": ["state = 'paid'"] }), "[[samples]]"),
        (true, json!({ "samples_for": { "doctor": ["few"] } }), "must list it"),
        (true, json!({ "processors": ["doctor"], "samples_for": { "doctor": ["many"] } }), "[[samples]]"),
        (true, json!({ "share": 1.5 }), "from 0 to 1"),
        (true, json!({ "max_rows": -1 }), "max_rows"),
        (true, json!({ "from": "2030-01-01T00:00:00Z", "until": "2029-01-01T00:00:00Z" }), "after `from`"),
        (true, json!({ "limit": 3 }), "unknown field"),
        (false, json!({ "max_rows": 3 }), "a refusal has no terms"),
    ] {
        let event =
            json!({ "subject": "customer", "key": 1, "purpose": "marketing", "granted": granted, "terms": terms });
        let (status, body) = proxy.admin("POST", "/consents", &event.to_string());
        assert!(status == 400 && body.contains(cause), "{body}");
    }
    for (condition, cause) in [
        ("amount / 2 > 1", "operand"),
        ("placed > '1/2/2024'", "a date"),
        ("colour = 1", "no column"),
        ("memo = 'x'", "can be hidden"),
    ] {
        let entry = format!("[[samples]]\nname = 'odd'\ntable = 'orders'\nwhere = \"{condition}\"");
        let message = shop
            .config()
            .with(&entry)
            .with("[[columns]]\ntable = 'orders'\nname = 'memo'\nlevel = 2")
            .write()
            .refusal_to_serve()
            .unwrap();
        assert!(message.contains("samples[0]") && message.contains(cause), "{message}");
    }
}
