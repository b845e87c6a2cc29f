//! The sample shop of `shop.sql`, for each type of key.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex};

use pgconsent::throwaway::Throwaway;

use super::oracle::Oracle;
use super::proxy::{Config, Proxy};
use super::server::{self, Database};

/// The word in every text that is hidden from marketing.
pub const MARKER: &str = "HIDDEN";

pub const CONSENT_QUERY: &str = "SELECT customer_id AS key, purpose, granted FROM choices";

const DELETE_DEPENDENTS: &str = r#"
DELETE FROM orders WHERE (customer_id IN (SELECT id FROM customers)) IS NOT TRUE;
DELETE FROM items WHERE (order_id IN (SELECT id FROM orders)) IS NOT TRUE;
DELETE FROM refunds WHERE (item_id IN (SELECT id FROM items)) IS NOT TRUE;
DELETE FROM "PageViews" WHERE ("Who" IN (SELECT id FROM customers)) IS NOT TRUE;
DELETE FROM messages WHERE (sender IN (SELECT id FROM customers) AND recipient IN (SELECT id FROM customers)) IS NOT TRUE;
DELETE FROM notes WHERE (customer_id IN (SELECT id FROM customers)) IS NOT TRUE;
ANALYZE customers, orders, items, refunds, "PageViews", messages, notes;
"#;

/// The type and the spread of the customer key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Key {
    /// Dense, on both sides of zero.
    Int2,
    /// The customer's number itself.
    Int4,
    /// Dense, far beyond the range of int4.
    Int8,
    /// Spread over most of int8, half of them negative.
    Sparse,
    Uuid,
    Text,
    Varchar,
}

impl Key {
    pub const ALL: [Self; 7] =
        [Self::Int2, Self::Int4, Self::Int8, Self::Sparse, Self::Uuid, Self::Text, Self::Varchar];

    /// The key of customer `n`, as PostgreSQL prints it.
    pub fn of(self, n: i64) -> String {
        match self {
            Self::Int2 => (n - 100).to_string(),
            Self::Int4 => n.to_string(),
            Self::Int8 => (n + 5_000_000_000).to_string(),
            Self::Sparse => ((n - 100) * 9_007_199_254_740_881).to_string(),
            Self::Uuid => uuid::Uuid::from_u128(n as u128 * 2_654_435_761).to_string(),
            Self::Text => format!("é'\\{n}"),
            Self::Varchar => format!("K {n}"),
        }
    }

    /// Replaces each `key(7)` in `sql` with that customer's key as a literal.
    pub fn fill(self, sql: &str) -> String {
        let mut parts = sql.split("key(");
        let first = parts.next().unwrap().to_owned();
        parts.fold(first, |done, part| match part.split_once(')').and_then(|(n, rest)| Some((n.parse().ok()?, rest))) {
            Some((n, rest)) => format!("{done}'{}'{rest}", self.of(n).replace('\'', "''")),
            None => format!("{done}key({part}"),
        })
    }

    fn schema(self) -> String {
        let (name, of_i) = match self {
            Self::Int2 => ("int2", "i - 100"),
            Self::Int4 => ("int4", "i"),
            Self::Int8 => ("int8", "i + 5000000000"),
            Self::Sparse => ("int8", "(i - 100) * 9007199254740881"),
            Self::Uuid => ("uuid", "lpad(to_hex(i * 2654435761), 32, '0')"),
            Self::Text => ("text", r"'é''\' || i"),
            Self::Varchar => ("varchar(12)", "'K ' || i"),
        };
        include_str!("shop.sql").replace("{key}", name).replace("{key of i}", of_i)
    }
}

/// One test's own shop.
pub struct Shop {
    pub key: Key,
    pub database: Database,
    /// The same shop with nothing connected to it, so that it can be copied.
    template: Arc<Database>,
    changes: Mutex<Vec<String>>,
}

impl Shop {
    pub fn new(key: Key) -> Self {
        static TEMPLATES: LazyLock<Mutex<HashMap<Key, Arc<Database>>>> = LazyLock::new(Mutex::default);
        let template = TEMPLATES.lock().unwrap().entry(key).or_insert_with(|| load(&server::shared(), key)).clone();
        Self::from_template(key, template)
    }

    /// A shop on a private server.
    pub fn on(server: &Arc<Throwaway>, key: Key) -> Self {
        Self::from_template(key, load(server, key))
    }

    fn from_template(key: Key, template: Arc<Database>) -> Self {
        Self { key, database: template.copy(), template, changes: Mutex::default() }
    }

    /// Changes the shop, and every reference made later. `key(7)` stands for a key.
    #[track_caller]
    pub fn change(&self, sql: &str) {
        let sql = self.key.fill(sql);
        self.database.connect().run(&sql);
        self.changes.lock().unwrap().push(sql);
    }

    pub fn config(&self) -> Config {
        Config { extra: include_str!("shop.toml").into(), ..Config::new(&self.database) }
    }

    pub fn serve(&self) -> Proxy {
        self.config().serve()
    }

    /// The numbers of the customers who granted each of `purposes`, in order.
    pub fn opted_in(&self, purposes: &str) -> Vec<String> {
        self.database.connect().run(&format!(
            "SELECT n FROM customers WHERE string_to_array('{purposes}', ',') <@ ARRAY(
                 SELECT purpose FROM choices WHERE customer_id = id GROUP BY 1 HAVING bool_and(granted IS TRUE)
             ) ORDER BY n"
        ))
    }

    /// A copy of the shop as it is now, holding only the customers with these numbers and their rows.
    pub fn reference(&self, admitted: &[String]) -> Database {
        let reference = self.template.copy();
        let mut client = reference.connect();
        for change in self.changes.lock().unwrap().iter() {
            client.run(change);
        }
        client
            .run(&format!("DELETE FROM customers WHERE n <> ALL ('{{{}}}'); {DELETE_DEPENDENTS}", admitted.join(",")));
        reference
    }

    /// Compares `proxy` under `purposes` with a copy that holds only those who opted in.
    pub fn oracle(&self, proxy: &Proxy, purposes: &str) -> Oracle {
        Oracle::new(proxy.login(purposes), self.reference(&self.opted_in(purposes)), self.key)
    }
}

fn load(server: &Arc<Throwaway>, key: Key) -> Arc<Database> {
    let database = Database::empty(server);
    database.connect().run(&key.schema());
    Arc::new(database)
}
