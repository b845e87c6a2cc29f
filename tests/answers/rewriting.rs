//! Pins the SQL that the server is sent, so that a change of the rewriting is a diff that a reviewer can read.
//!
//! After an intended change, run `INSTA_UPDATE=always cargo test rewriting` and read the diff of `snapshots/`.

use std::io::Write;
use std::process::Stdio;

use serde_json::Value;

use super::{cells, terms};
use crate::support::proxy::Proxy;
use crate::support::shop::{Key, Shop};

#[test]
fn with_a_bitmap() {
    let shop = Shop::new(Key::Int4);
    insta::assert_snapshot!(explained(&shop, &shop.serve(), include_str!("cases/rewriting.sql")));
}

#[test]
fn with_a_list_of_keys() {
    let shop = Shop::new(Key::Uuid);
    let statements = "SELECT name FROM customers WHERE n < 10
SELECT count(*) FROM customers WHERE id = key(1)
SELECT count(*) FROM items WHERE quantity > 2
SELECT count(*) FROM items WHERE memo::int > 2";
    insta::assert_snapshot!(explained(&shop, &shop.serve(), statements));
}

#[test]
fn with_masked_cells() {
    let shop = Shop::new(Key::Int4);
    let statements = "SELECT name FROM customers
SELECT memo FROM items WHERE quantity = 1
SELECT count(*) FROM items WHERE memo::int > 2";
    insta::assert_snapshot!(explained(&shop, &cells::config(&shop).serve(), statements));
}

#[test]
fn with_terms_and_a_constraint() {
    let shop = Shop::new(Key::Int4);
    let proxy = terms::config(shop.config()).serve();
    terms::grant_all(&shop, &proxy);
    proxy.post("/constraints", &serde_json::json!({ "never": "SELECT name, born FROM customers WHERE vip = true" }));
    let statements = "SELECT count(*) FROM orders\nSELECT name, born FROM customers";
    insta::assert_snapshot!(explained(&shop, &proxy, statements));
}

/// Each statement with its plan and the SQL sent. A table's name stands in for its OID, which differs between runs.
fn explained(shop: &Shop, proxy: &Proxy, statements: &str) -> String {
    let statements: Vec<_> = statements.lines().filter(|line| !line.is_empty() && !line.starts_with("--")).collect();
    let mut explain = proxy.file.command("explain");
    explain.args(["--purpose", "marketing", "--json"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut process = explain.spawn().unwrap();
    for sql in &statements {
        writeln!(process.stdin.as_ref().unwrap(), "{}", Value::from(shop.key.fill(sql))).unwrap();
    }
    let answers = String::from_utf8(process.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(answers.lines().count(), statements.len());
    let describe = |(sql, answer): (&&str, &str)| {
        let answer: Value = serde_json::from_str(answer).unwrap();
        let [plan, reason, sent] = ["plan", "reason", "sql"].map(|field| answer[field].as_str().unwrap_or_default());
        format!("{sql}\n  {plan}: {reason}\n  {}\n\n", sent.split_whitespace().collect::<Vec<_>>().join(" "))
    };
    let text: String = statements.iter().zip(answers.lines()).map(describe).collect();
    let products = shop.database.connect().value("SELECT 'products'::regclass::oid");
    text.replace(&format!("'{products}'"), "'<products>'")
}
