//! Pins the SQL that the server is sent, so that a change of the rewriting is a diff that a reviewer can read.
//!
//! After an intended change, run `INSTA_UPDATE=always cargo test rewriting` and read the diff of `snapshots/`.

use std::fs::{self, File};

use serde_json::Value;

use super::{cells, terms};
use crate::support::proxy::{Config, ConfigFile, Proxy, unwalled};
use crate::support::shop::{Key, Shop};
use crate::support::wall;

#[test]
fn with_a_bitmap() {
    let shop = Shop::new(Key::Int4);
    insta::assert_snapshot!(explained(&shop, &unwalled(shop.config()).serve(), include_str!("cases/rewriting.sql")));
}

#[test]
fn with_a_list_of_keys() {
    let shop = Shop::new(Key::Uuid);
    let statements = "SELECT name FROM customers WHERE n < 10
SELECT count(*) FROM customers WHERE id = key(1)
SELECT count(*) FROM items WHERE quantity > 2
SELECT count(*) FROM items WHERE memo::int > 2 AND order_id < 5";
    insta::assert_snapshot!(explained(&shop, &unwalled(shop.config()).serve(), statements));
}

#[test]
fn with_masked_cells() {
    let shop = Shop::new(Key::Int4);
    let statements = "SELECT name FROM customers
SELECT memo FROM items WHERE quantity = 1
SELECT count(*) FROM items WHERE memo::int > 2";
    insta::assert_snapshot!(explained(&shop, &unwalled(cells::config(&shop)).serve(), statements));
}

#[test]
fn with_terms_and_a_constraint() {
    let shop = Shop::new(Key::Int4);
    let proxy = terms::config(unwalled(shop.config())).serve();
    terms::grant_all(&shop, &proxy);
    proxy.post("/constraints", &serde_json::json!({ "never": "SELECT name, born FROM customers WHERE vip = true" }));
    let statements = "SELECT count(*) FROM orders\nSELECT name, born FROM customers";
    insta::assert_snapshot!(explained(&shop, &proxy, statements));
}

#[test]
fn behind_the_wall() {
    let shop = Shop::new(Key::Int4);
    let proxy = Config { is_walled: true, ..cells::config(&shop) }.serve();
    let statements = "SELECT name FROM customers WHERE id = 1
SELECT email FROM customers
SELECT count(*) FROM orders WHERE memo::int > 2
SELECT count(*) FROM orders WHERE id < current_setting('application_name')::int";
    let policies = shop.database.connect().run("SELECT format('%L, %L, ', oid, xmin) FROM pg_policy");
    let text =
        policies.iter().fold(explained(&shop, &proxy, statements), |text, policy| text.replace(policy, "<policy>, "));
    insta::assert_snapshot!(text);
}

#[test]
fn the_wall_itself() {
    let shop = Shop::new(Key::Int4);
    let config = Config {
        is_walled: true,
        extra: include_str!("../support/shop.toml").split("[[tables]]").take(3).collect::<Vec<_>>().join("[[tables]]"),
        ..shop.config()
    };
    let script =
        wall::script(&config.with("[[columns]]\ntable = 'orders'\nname = 'memo'\nlevel = 'high'").write(), &[]);
    let definitions =
        script.split("\n\n").filter(|part| part.starts_with("CREATE VIEW") || part.starts_with("CREATE POLICY"));
    insta::assert_snapshot!(definitions.collect::<Vec<_>>().join("\n\n").replace(" WHEN ", "\n        WHEN "));
}

#[test]
fn explain_prints_what_the_server_gets_and_why() {
    let shop = Shop::new(Key::Int4);
    let proxy = unwalled(shop.config()).serve();
    let mut client = proxy.connect("marketing");
    let mut server = shop.database.connect();
    let process = client.value("SELECT pg_backend_pid()");
    let print = |sql| String::from_utf8(proxy.file.run("explain", &["--purpose", "marketing", sql]).stdout).unwrap();
    let guarded = "SELECT count(*) FROM customers WHERE code::int > 9";
    for sql in ["SELECT name FROM customers WHERE id = 1", "SELECT name FROM customers WHERE id = 2", guarded] {
        client.run(sql);
        let sent = server.value(&format!("SELECT query FROM pg_stat_activity WHERE pid = {process}"));
        assert!(print(sql).contains(&format!("\nsql: {sent}")), "{sent}\n{}", print(sql));
    }
    let printed = print(guarded);
    assert!(printed.contains("\nguard: code::int > 9: it has a cast\n"), "{printed}");
    assert!(printed.contains("THEN »code::int > 9« END »\n"), "{printed}");
}

/// What `explain --json` says of each statement under marketing.
pub fn explain(file: &ConfigFile, statements: &[String]) -> Vec<Value> {
    let input = file.folder.path().join("statements");
    fs::write(&input, statements.iter().map(|sql| format!("{}\n", Value::from(sql.as_str()))).collect::<String>())
        .unwrap();
    let mut command = file.command("explain");
    let output = command.args(["--purpose", "marketing", "--json"]).stdin(File::open(input).unwrap()).output().unwrap();
    let answers: Vec<_> =
        serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect();
    assert_eq!(answers.len(), statements.len(), "{}", String::from_utf8_lossy(&output.stderr));
    answers
}

/// Each statement with its plan and the SQL sent. A table's name stands in for its OID, which differs between runs.
fn explained(shop: &Shop, proxy: &Proxy, statements: &str) -> String {
    let statements: Vec<_> = statements.lines().filter(|line| !line.is_empty() && !line.starts_with("--")).collect();
    let answers = explain(&proxy.file, &statements.iter().map(|sql| shop.key.fill(sql)).collect::<Vec<_>>());
    let describe = |(sql, answer): (&&str, Value)| {
        let [plan, reason, sent] = ["plan", "reason", "marked"].map(|field| answer[field].as_str().unwrap_or_default());
        let remedy = |remedy: &Value| {
            format!("  {} on {}: {}\n", remedy["kind"], remedy["on"], remedy["reason"]).replace('"', "")
        };
        let remedies: String = answer["remedies"].as_array().unwrap().iter().map(remedy).collect();
        format!("{sql}\n  {plan}: {reason}\n{remedies}  {}\n\n", sent.split_whitespace().collect::<Vec<_>>().join(" "))
    };
    let text: String = statements.iter().zip(answers).map(describe).collect();
    let oid = |table| shop.database.connect().value(&format!("SELECT '{table}'::regclass::oid"));
    let named = |text: String, table| text.replace(&format!("'{}'", oid(table)), &format!("'<{table}>'"));
    ["products", "orders"].into_iter().fold(text, named)
}
