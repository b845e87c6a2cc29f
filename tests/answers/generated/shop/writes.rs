//! Puts the generated queries inside writes, and has them read derived tables that hold hidden rows.

use super::grammar::Query;
use crate::answers::derived::building;
use crate::support::proxy::Proxy;
use crate::support::shop::Shop;
use crate::support::wire::{self, Client, Reply};

const COPIES: &str = r#"
CREATE TABLE marts.customers AS TABLE customers; ALTER TABLE marts.customers ADD PRIMARY KEY (id);
CREATE TABLE marts.orders AS TABLE orders; CREATE INDEX ON marts.orders (customer_id);
CREATE TABLE marts.messages AS TABLE messages;
ANALYZE marts.customers, marts.orders, marts.messages"#;

/// Each write, and a query that shows its result. `{query}` has the columns `a`, `b`, `t` and `d`.
const WRITES: [(&str, &str); 8] = [
    ("CREATE TEMP TABLE result AS {query}", "TABLE result"),
    ("CREATE TABLE marts.result AS ({query})", "TABLE result"),
    ("INSERT INTO given {query}", "TABLE given"),
    (
        "UPDATE customers AS c SET name = q.t FROM (SELECT a, max(t) AS t FROM ({query}) AS q GROUP BY a) AS q \
         WHERE c.n = q.a AND c.code::int > 0 AND q.t IS NOT NULL",
        "SELECT n, name FROM customers",
    ),
    (
        "DELETE FROM messages WHERE ('1' || substr(body, 6))::int + id IN (SELECT b FROM ({query}) AS q)",
        "TABLE messages",
    ),
    (
        "MERGE INTO messages AS m USING (SELECT a, min(t) AS t FROM ({query}) AS q GROUP BY a) AS q ON m.id = q.a \
         WHEN MATCHED THEN UPDATE SET body = q.t || ('1' || substr(m.body, 6))::int \
         WHEN NOT MATCHED AND q.a > 0 THEN INSERT (id, body) VALUES (q.a, q.t)",
        "TABLE messages",
    ),
    ("CREATE TEMP VIEW result AS {query}", "TABLE result"),
    ("CREATE VIEW marts.result AS {query}", "SELECT * FROM result WHERE d::int IS DISTINCT FROM -1"),
];

/// Copies some tables into the workspace while everyone is admitted, and then lets the usual people withdraw.
pub fn serve_with_copies(shop: &Shop) -> Proxy {
    let mut direct = shop.database.connect();
    direct.run(
        "CREATE TEMP TABLE usual AS TABLE choices;
         DELETE FROM choices; INSERT INTO choices SELECT id, 'marketing', true FROM customers",
    );
    let proxy = building(shop.config()).serve();
    proxy.connect("marketing").run(COPIES);
    direct.run("DELETE FROM choices; INSERT INTO choices TABLE usual");
    proxy.reload();
    proxy
}

/// Returns the write's tag and its result, or else the first error. It leaves nothing changed.
pub fn ask(client: &mut Client, query: &Query, seed: u64) -> Vec<Reply> {
    // A view takes no parameters.
    let choices = if query.parameters.is_empty() { WRITES.len() } else { WRITES.len() - 2 };
    let (write, read) = WRITES[(seed / 3) as usize % choices];
    client.run("BEGIN; CREATE TEMP TABLE given (a int8, b int8, t text, d text)");
    let mut replies = query.ask(client, &write.replace("{query}", &query.sql), seed);
    if wire::error(&replies).is_none() {
        let mut result = client.simple(read);
        result.sort();
        replies.extend(result);
    }
    client.run("ROLLBACK");
    replies.retain(|reply| !matches!(reply, Reply::Ready(_)));
    replies
}
