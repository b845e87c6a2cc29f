//! The filter store, live consent, several proxies, and import.

mod age;
mod bases;
mod crashes;
mod encodings;
mod failover;
mod images;
mod import;
mod keys;
mod ledger;
mod model;
mod near_keys;
mod proxies;
mod sessions;
mod snapshots;
mod spellings;
mod store;
mod timeliness;
mod webhooks;
mod workspaces;

use pgconsent::throwaway::Throwaway;
use serde_json::{Value, json};

use crate::support::eventually;
use crate::support::proxy::{Config, Proxy};
use crate::support::shop::{Key, Shop};
use crate::support::wire::{self, Client};

const NOISY: &str = r#"{ mechanism = "geometric", epsilon = 8 }"#;
const STREAMED: &str = "SELECT n FROM customers ORDER BY n";
const PUSHED_DOWN: &str = "SELECT n FROM customers GROUP BY n ORDER BY n";
const NOBODY: [&str; 0] = [];

/// Starts a replica of the shop's server. Also returns a configuration whose processor reads from it.
fn with_replica(shop: &Shop) -> (Throwaway, Config) {
    let mut replica = shop.database.server.replica().unwrap();
    replica.launch().unwrap();
    let processor = format!("database_url = '{}'", replica.url(&shop.database.name));
    (replica, Config { processor, ..with_ledger(shop) })
}

/// Returns a superuser's session on the replica.
fn pause_replay(replica: &Throwaway) -> Client {
    let mut control = wire::Login::new(replica.port(), "postgres", replica.password(), "postgres").connect();
    control.run("SELECT pg_wal_replay_pause()");
    eventually("replay pauses", || control.value("SELECT pg_get_wal_replay_pause_state()") == "paused");
    control
}

/// The numbers of the customers whom the store's SQL form admits.
#[track_caller]
fn published(shop: &Shop, purpose: &str) -> Vec<String> {
    published_to(&mut shop.database.connect(), purpose)
}

#[track_caller]
fn published_to(client: &mut Client, purpose: &str) -> Vec<String> {
    let layout = client.value(&format!(
        "SELECT id, first, last, key_kind FROM pgconsent.filters JOIN pgconsent.layouts ON id = layout
         JOIN pgconsent.subjects ON name = subject WHERE subject = 'customer' AND purpose = '{purpose}'"
    ));
    let probe = match layout.split('|').collect::<Vec<_>>()[..] {
        [id, "", "", kind] => {
            format!(
                "pgconsent.published({id}) AND id IN (SELECT key FROM pgconsent.admitted_{kind} WHERE filter = {id})"
            )
        }
        [id, first, last, _] => format!(
            "CASE WHEN id BETWEEN {first} AND {last} THEN get_bit((SELECT pgconsent.image({id})), id::int8 - ({first})) = 1
                  ELSE id IN (SELECT key FROM pgconsent.admitted_int WHERE filter = {id}) END"
        ),
        _ => panic!("{layout}"),
    };
    client.run(&format!("SELECT n FROM customers WHERE {probe} ORDER BY n"))
}

/// The numbers of the customers who are admitted, on which every plan and the store must agree.
#[track_caller]
fn admitted(shop: &Shop, proxy: &Proxy, purpose: &str) -> Vec<String> {
    let mut client = proxy.connect(purpose);
    let stored = published(shop, purpose);
    assert_eq!(client.run(STREAMED), stored);
    assert_eq!(client.run(PUSHED_DOWN), stored);
    stored
}

/// The shop's configuration with consent in the ledger.
fn with_ledger(shop: &Shop) -> Config {
    Config { consent_query: None, ..shop.config() }
}

/// Waits until `count` server processes of the shop meet `condition` on `pg_stat_activity`.
#[track_caller]
fn await_backends(shop: &Shop, condition: &str, count: usize) {
    let sql = format!("SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND {condition}");
    let mut watcher = shop.database.connect();
    eventually(&format!("{count} server processes have {condition}"), || watcher.run(&sql).len() == count);
}

/// Parse, Bind and Execute, without a Sync.
fn flight(sql: &str, parameters: &[Option<&str>]) -> Vec<Vec<u8>> {
    vec![wire::parse("", sql, &[]), wire::bind("", "", parameters, &[]), wire::execute("", 0)]
}

fn synced(flights: &[Vec<Vec<u8>>]) -> Vec<Vec<u8>> {
    [flights.concat(), vec![wire::sync()]].concat()
}

/// Reads the replies to each Query and Sync among `messages`.
fn replies_to(client: &mut Client, messages: &[Vec<u8>]) -> Vec<wire::Reply> {
    messages.iter().filter(|message| matches!(message[0], b'Q' | b'S')).flat_map(|_| client.until_ready()).collect()
}

/// The SQLSTATE of the first error, or nothing.
fn code(replies: &[wire::Reply]) -> String {
    wire::error(replies).map_or(String::new(), |error| if error.code.is_empty() { error.message } else { error.code })
}

fn event(key: impl ToString, purpose: &str, granted: bool) -> Value {
    json!({ "subject": "customer", "key": key.to_string(), "purpose": purpose, "granted": granted })
}

fn with(mut event: Value, field: &str, value: impl ToString) -> Value {
    event[field] = value.to_string().into();
    event
}

#[track_caller]
fn post(proxy: &Proxy, events: impl IntoIterator<Item = Value>) -> Value {
    call(proxy, "POST", "/consents", &events.into_iter().collect())
}

/// The first sample of a metric.
#[track_caller]
fn metric(proxy: &Proxy, name: &str) -> f64 {
    let (_, text) = proxy.admin("GET", "/metrics", "");
    let line = text.lines().find(|line| line.starts_with(&format!("pgconsent_{name}")));
    line.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

/// Calls the admin API, which must answer 200.
#[track_caller]
fn call(proxy: &Proxy, method: &str, path: &str, body: &Value) -> Value {
    let (status, answer) = proxy.admin(method, path, &body.to_string());
    assert_eq!(status, 200, "{answer}");
    serde_json::from_str(&answer).unwrap()
}

fn stdout(output: &std::process::Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn stderr(output: &std::process::Output) -> String {
    assert_eq!(output.status.code(), Some(1), "{}", String::from_utf8_lossy(&output.stdout));
    String::from_utf8_lossy(&output.stderr).into_owned()
}
