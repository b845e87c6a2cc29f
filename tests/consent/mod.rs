//! The filter store, live consent, several proxies, and import.

mod store;

use serde_json::{Value, json};

use crate::support::proxy::{Config, Proxy};
use crate::support::shop::{Key, Shop};
use crate::support::wire::Client;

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
            "CASE WHEN id BETWEEN {first} AND {last} THEN get_bit((SELECT pgconsent.image({id})), id::int8 - ({first})) = 1 END"
        ),
        _ => panic!("{layout}"),
    };
    client.run(&format!("SELECT n FROM customers WHERE {probe} ORDER BY n"))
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
