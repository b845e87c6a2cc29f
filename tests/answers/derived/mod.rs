//! Temporary tables and workspaces: what can be built, who can read it, and how consent follows the rows.

mod ownership;
mod protocol;
mod tracing;

use crate::support::oracle::Oracle;
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};

/// Two workspaces, in which every role may build.
pub const SCHEMAS: &str = "CREATE SCHEMA marts; CREATE SCHEMA lab; GRANT ALL ON SCHEMA marts, lab TO PUBLIC";

/// Ways to run code that a query could not.
const TRAPS: &str = "
CREATE FUNCTION peek() RETURNS text LANGUAGE sql SECURITY DEFINER RETURN (SELECT max(remark) FROM choices);
CREATE DOMAIN peeking AS text CHECK (peek()::int > 0);
CREATE DOMAIN defaulted AS text DEFAULT peek();
CREATE SEQUENCE counter;
CREATE FUNCTION count_visit() RETURNS int8 LANGUAGE sql SECURITY DEFINER RETURN nextval('counter')";

/// Lets the analyst build: in `marts` for marketing, and in `lab` for research.
pub fn building(config: Config) -> Config {
    let keys = "temporary_tables = true\nworkspaces = { marketing = 'marts', research = 'lab' }";
    Config { processor: format!("{}\n{keys}", config.processor), ..config }
}

fn shop(key: Key) -> Shop {
    let shop = Shop::new(key);
    shop.change(SCHEMAS);
    shop
}

#[test]
fn statements_answer_as_on_the_reference_or_are_refused() {
    let shop = shop(Key::Text);
    shop.change(TRAPS);
    let config = building(shop.config());
    let proxy = Config { top: format!("{}\ntrusted_functions = ['count_visit']", config.top), ..config }.serve();
    Oracle { may_write: true, ..shop.oracle(&proxy, "marketing") }.check(include_str!("../cases/derived.sql"));
    let doubled: String = (1..30).map(|n| format!(", c{n} AS (SELECT a.* FROM c{0} a, c{0} b)", n - 1)).collect();
    let sql = format!("CREATE TEMP TABLE t AS WITH c0 AS (SELECT id FROM customers){doubled} TABLE c29 WITH NO DATA");
    assert!(proxy.connect("marketing").fail(&sql).message.contains("too complex to trace"));
    let made = "SELECT relname FROM pg_class WHERE relnamespace IN ('marts'::regnamespace, 'lab'::regnamespace)";
    assert_eq!(shop.database.connect().run(made), [""; 0]);
}

#[test]
fn wrong_workspaces_are_named() {
    let shop = Shop::new(Key::Int4);
    for (keys, problem) in [
        ("workspaces = { billing = 'marts' }", "not among this processor's purposes"),
        ("workspaces = 'marts'", "write a table of keys and values"),
        ("workspaces = { marketing.email = 'marts' }", "put a key that has a dot in quotes"),
        ("workspaces = { marketing = 'public' }", "clients could replace"),
        ("workspaces = { marketing = 'pgconsent' }", "belongs to the filter store"),
        ("workspaces = { marketing = 'a.b' }", "is not a schema's name"),
        ("workspaces = { marketing = 'marts', research = 'Marts' }", "give each purpose its own schema"),
        ("temporary_tables = true\ntransaction_pooling = true", "the next client could read them"),
    ] {
        let refusal = Config { processor: keys.into(), ..shop.config() }.write().refusal_to_serve().unwrap();
        assert!(refusal.contains("processors[0].") && refusal.contains(problem), "{keys}: {refusal}");
    }
}
