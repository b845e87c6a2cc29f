//! Generated queries, checked twice: the answer equals the reference's, and other hidden rows change nothing.
//!
//! `GENERATED_QUERIES` sets how many each test runs, and `GENERATED_SEED` the first query's seed.

mod grammar;

use grammar::{Query, TRIPWIRE_ERROR};
use serde_json::json;

use super::{cells, terms};
use crate::support::oracle::{Oracle, Protocol, comparable, compare, in_fixed_order, shows_hidden};
use crate::support::proxy::Proxy;
use crate::support::server::{self, Database};
use crate::support::shop::{Key, Shop};
use crate::support::wire::{self, Reply};

/// Small tables keep nested subqueries quick.
const SHRINK: &str = r#"
DELETE FROM customers WHERE n > 40;
DELETE FROM orders WHERE id BETWEEN 41 AND 400;
DELETE FROM refunds WHERE id > 410;
DELETE FROM messages WHERE id > 40 OR recipient NOT IN (SELECT id FROM customers);
INSERT INTO messages SELECT 1 + a.n, a.id, b.id, 'hello' || substring(a.code FROM ' .*|$') || substring(b.code FROM ' .*|$')
    FROM customers a JOIN customers b ON b.n = a.n + 3 WHERE a.n < 39 ON CONFLICT DO NOTHING;
DELETE FROM "PageViews" WHERE day > '2024-02-09';
ANALYZE"#;

/// Rewrites the hidden rows: where `{other}` is true, into rows on which nothing fails. Values keep their sizes and
/// indexes their entries, so that both shops get the same plans.
const REWRITE_HIDDEN: &str = r#"
CREATE FUNCTION pg_temp.swap(text) RETURNS text LANGUAGE sql RETURN CASE
    WHEN {other} THEN regexp_replace(replace($1, ' HIDDEN', '0000000'), '[1-9]', '0', 'g') ELSE $1 END;
UPDATE customers SET name = pg_temp.swap(name), email = pg_temp.swap(email), code = pg_temp.swap(code),
    divisor = {other}::int, big = CASE WHEN {other} THEN 1e300 ELSE big END, vip = vip <> {other} WHERE divisor = 0;
UPDATE orders SET memo = pg_temp.swap(memo), amount = amount + {other}::int * sign(amount) WHERE memo ~ 'HIDDEN';
UPDATE items SET memo = pg_temp.swap(memo), product_id = product_id + {other}::int WHERE memo ~ 'HIDDEN';
UPDATE refunds SET memo = pg_temp.swap(memo) WHERE memo ~ 'HIDDEN';
UPDATE messages SET body = pg_temp.swap(body) WHERE body ~ 'HIDDEN';
UPDATE "PageViews" SET path = pg_temp.swap(path), day = day + {other}::int WHERE path ~ 'HIDDEN'"#;

const WHAT_THE_PLANNER_KNOWS: &str = "
SELECT relname, relpages, reltuples, pg_relation_size(c.oid), (SELECT md5(string_agg(s::text, '' ORDER BY s::text))
    FROM pg_stats s WHERE tablename = relname)
FROM pg_class c WHERE relnamespace = 'public'::regnamespace ORDER BY 1";

#[test]
fn with_a_bitmap() {
    run(Key::Int4, 0, plain);
}

#[test]
fn with_a_list_of_keys() {
    run(Key::Uuid, 1 << 32, plain);
}

#[test]
fn with_masked_cells() {
    run(Key::Int4, 2 << 32, masked);
}

#[test]
fn with_terms_row_masks_and_constraints() {
    run(Key::Int4, 3 << 32, narrowed);
}

/// Serves a shop, and makes its reference.
type Setup = fn(&Shop) -> (Proxy, Database);

fn plain(shop: &Shop) -> (Proxy, Database) {
    (shop.serve(), shop.reference(&shop.opted_in("marketing")))
}

fn masked(shop: &Shop) -> (Proxy, Database) {
    let (proxy, reference) = (cells::config(shop).serve(), shop.reference(&shop.opted_in("marketing")));
    cells::set_levels(&proxy, shop.key);
    reference.connect().run(cells::MASK);
    (proxy, reference)
}

/// A boolean constraint takes its rows out of every statement, so a copy can stand for it.
fn narrowed(shop: &Shop) -> (Proxy, Database) {
    let masks = "[[row_masks]]\ntable = 'orders'\ncolumns = ['amount', 'memo']\nstore = 'sketch'";
    let proxy = terms::config(shop.config()).with(masks).serve();
    terms::grant_all(shop, &proxy);
    let private = |id: usize| ["memo", "amount"].into_iter().skip(id % 5).collect::<Vec<_>>();
    let rows: Vec<_> = (1..=35).map(|id| json!({ "row": { "id": id }, "private": private(id) })).collect();
    proxy.post("/masks", &json!({ "table": "orders", "rows": rows }));
    let never = ["SELECT FROM refunds WHERE id < 100", "SELECT FROM \"PageViews\" WHERE path = '/3'"];
    proxy.post("/constraints", &never.map(|sql| json!({ "never": sql })).into());
    let reference = terms::reference(shop, &proxy);
    reference.connect().run(
        "UPDATE orders SET memo = CASE WHEN id <= 35 AND id % 5 > 0 THEN memo END,
             amount = CASE WHEN id <= 35 AND id % 5 > 1 THEN amount END",
    );
    (proxy, reference)
}

fn run(key: Key, offset: u64, setup: Setup) {
    let setting = |name, default| std::env::var(name).map_or(default, |value| value.parse::<u64>().unwrap());
    let (first, count) = (setting("GENERATED_SEED", 0), setting("GENERATED_QUERIES", 500));
    // Other tests' transactions would delay the clean-up of dead rows unevenly, and so change the sizes.
    let server = server::private(|_| ());
    let [shop, twin] = ["false", "true"].map(|other| {
        let shop = Shop::on(&server, key);
        shop.change(SHRINK);
        shop.database.connect().run(&REWRITE_HIDDEN.replace("{other}", other));
        shop
    });
    assert_eq!(
        shop.database.connect().run(WHAT_THE_PLANNER_KNOWS),
        twin.database.connect().run(WHAT_THE_PLANNER_KNOWS)
    );
    let [(proxy, reference), (twin_proxy, _)] = [&shop, &twin].map(setup);
    let oracle = Oracle::new(proxy.login("marketing"), reference, key);
    let (mut sessions, mut twin_session) = (oracle.sessions(), twin_proxy.connect("marketing"));

    let (mut failures, mut with_rows, mut tripped) = (Vec::new(), 0, 0);
    for seed in first..first + count {
        let query = grammar::generate(seed + offset);
        let parameters: Vec<_> = query.parameters.iter().map(|value| Some(value.as_str())).collect();
        let ask = |client| Protocol::ALL[seed as usize % 3].ask(client, &query.sql, &parameters);
        let [got, twin_got, wanted] = [&mut sessions.proxy, &mut twin_session, &mut sessions.reference].map(ask);
        with_rows += u64::from(!wire::rows(&wanted).is_empty());
        tripped += u64::from(has_tripped(&query, &wanted));
        let unchanged = compare(&in_fixed_order(twin_got, &query.sql), &in_fixed_order(got.clone(), &query.sql));
        let verdict = judge(&query, got, wanted).and(unchanged.map_err(|why| format!("  hidden rows showed:\n{why}")));
        failures.extend(verdict.err().map(|why| format!("seed {seed}: {} {parameters:?}\n{why}", query.sql)));
    }
    println!("{count} queries with {key:?} keys: {with_rows} returned rows, {tripped} failed on an admitted row");
    failures.sort_by_key(String::len);
    let shortest = failures[..failures.len().min(8)].join("\n\n");
    assert!(failures.is_empty(), "{} of {count} failed. The shortest:\n\n{shortest}", failures.len());
    assert!(count < 100 || with_rows > count / 2, "most answers are empty");
}

fn judge(query: &Query, got: Vec<Reply>, wanted: Vec<Reply>) -> Result<(), String> {
    match wire::error(&wanted) {
        // PostgreSQL cannot plan a FULL JOIN whose condition folds away.
        Some(error) if !has_tripped(query, &wanted) && error.code != "0A000" => {
            Err(format!("  the generator wrote a wrong query: {error:?}"))
        }
        // Whether an admitted row reaches a tripwire, and which does first, is the plan's choice.
        _ if has_tripped(query, &got) => Ok(()),
        Some(_) if wire::error(&got).is_none() && !shows_hidden(&got) => Ok(()),
        _ => compare(&comparable(got, &query.sql), &comparable(wanted, &query.sql)),
    }
}

/// Whether `replies` end in an error that an admitted row can cause.
fn has_tripped(query: &Query, replies: &[Reply]) -> bool {
    let is_tripwire = wire::error(replies).is_some_and(|error| error.message.starts_with(TRIPWIRE_ERROR));
    query.has_tripwire && is_tripwire && !shows_hidden(replies)
}
