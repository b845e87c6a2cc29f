//! The shapes that real applications' schemas have.

mod dumps;
mod generated;
mod keys;
mod replacements;
mod rules;
mod shards;

use serde_json::{Value, json};

use crate::support::proxy::{Config, Proxy};
use crate::support::server::{self, Database};

/// A database with this schema, and a configuration whose people are in `users`, with consent in the ledger.
fn application(schema: &str, key: &str, top: &str, sections: &str) -> (Database, Config) {
    let database = Database::empty(&server::shared());
    database.connect().run(schema);
    let config = Config {
        top: top.into(),
        subject: format!("table = 'users'\nkey = {key}"),
        consent_query: None,
        processor: "acts_for_owners = true".into(),
        ..Config::new(&database).with(sections)
    };
    (database, config)
}

fn grant(key: &Value) -> Value {
    json!({ "subject": "customer", "key": key, "purpose": "marketing", "granted": true })
}

#[track_caller]
fn post(proxy: &Proxy, events: impl IntoIterator<Item = Value>) {
    proxy.post("/consents", &events.into_iter().collect());
}
