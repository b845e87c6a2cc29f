//! The wall's state in `/wall` and `/metrics`, with no client connected.

use serde_json::{Value, json};

use crate::support::proxy::{Config, Proxy};
use crate::support::server;
use crate::support::shop::{Key, Shop};
use crate::support::wall::{self, READER};

/// The tables that are standing, outdated and absent, on which both routes agree.
#[track_caller]
fn counts(proxy: &Proxy, role: &str) -> [usize; 3] {
    let report: Value = serde_json::from_str(&proxy.admin("GET", "/wall", "").1).unwrap();
    let metrics = proxy.admin("GET", "/metrics", "").1;
    let entry = report["roles"].as_array().unwrap().iter().find(|entry| entry["role"] == role).unwrap();
    ["standing", "outdated", "absent"].map(|state| {
        let count = entry["tables"].as_array().unwrap().iter().filter(|table| table["state"] == state).count();
        let sample = format!("\npgconsent_wall_tables{{role=\"{role}\",state=\"{state}\"}} {count}\n");
        assert!(metrics.contains(&sample), "{sample} is not in\n{metrics}");
        count
    })
}

#[test]
fn the_state_follows_the_database_while_no_statement_runs() {
    let shop = Shop::new(Key::Int4);
    let sharing = "[[processors]]\nname = 'clerk'\npassword = 'clerk'\npurposes = ['billing']";
    let proxy = Config { is_walled: true, ..shop.config() }.with(sharing).write().serve();
    assert_eq!(counts(&proxy, READER), [0, 0, 10]);
    wall::put_up(&proxy.file, &shop.database.login());
    assert_eq!([counts(&proxy, READER), counts(&proxy, "postgres")], [[10, 0, 0], [0, 0, 10]]);
    let report: Value = serde_json::from_str(&proxy.admin("GET", "/wall", "").1).unwrap();
    assert_eq!(
        [&report["roles"][1]["is_shared"], &report["roles"][1]["processors"]],
        [&json!(true), &json!(["clerk"])]
    );

    shop.change("ALTER TABLE messages DISABLE ROW LEVEL SECURITY; CREATE TABLE new_notes () INHERITS (notes)");
    assert_eq!(counts(&proxy, READER), [9, 1, 1]);
    shop.change(&wall::script(&proxy.file, &["--remove"]));
    assert_eq!(counts(&proxy, READER), [0, 0, 11]);
}

#[test]
fn an_unknown_state_is_not_reported_as_standing() {
    let shop = Shop::on(&server::private(|_| ()), Key::Int4);
    let proxy = Config { is_walled: true, ..shop.config() }.serve();
    assert_eq!(counts(&proxy, READER), [10, 0, 0]);
    drop(shop);
    let (status, metrics) = proxy.admin("GET", "/metrics", "");
    assert!(status == 200 && !metrics.contains("pgconsent_wall_tables"), "{metrics}");
    assert_eq!(proxy.admin("GET", "/wall", "").0, 503);
}
