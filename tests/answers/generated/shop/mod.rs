//! Generated queries over the shop, checked twice: the answer equals the reference's, and other hidden rows change
//! nothing.

mod grammar;
mod writes;

use grammar::{Query, TRIPWIRE_ERROR};

use super::rules::Rules;
use super::seeds;
use super::worlds::Worlds;
use crate::answers::derived;
use crate::support::oracle::{Oracle, Protocol, Sessions, comparable, compare, in_fixed_order, shows_hidden};
use crate::support::shop::Key;
use crate::support::wire::{self, Client, Reply};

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

#[test]
fn with_a_bitmap() {
    run(Key::Int4, 0, Rules::Plain);
}

#[test]
fn with_a_list_of_keys_on_each_basis() {
    run(Key::Uuid, 1 << 32, Rules::Bases);
}

#[test]
fn with_masked_cells() {
    run(Key::Int4, 2 << 32, Rules::Replaced);
}

#[test]
fn with_terms_row_masks_and_constraints() {
    run(Key::Int4, 3 << 32, Rules::Narrowed);
}

#[test]
fn with_derived_tables() {
    let mut worlds = Worlds::new(Key::Int4, derived::SCHEMAS);
    worlds.rewrite_hidden(REWRITE_HIDDEN);
    let [proxy, twin_proxy] = worlds.each(writes::serve_with_copies);
    let oracle = Oracle { may_write: true, ..worlds.shop.oracle(&proxy, "marketing") };
    let Sessions { proxy, reference } = oracle.sessions();
    let mut clients = [proxy, twin_proxy.connect("marketing"), reference];
    clients.iter_mut().for_each(|client| _ = client.run("SET search_path = marts, public"));
    compare_answers(clients, 4 << 32, writes::ask);
}

fn run(key: Key, offset: u64, rules: Rules) {
    let mut worlds = Worlds::new(key, "");
    worlds.rewrite_hidden(REWRITE_HIDDEN);
    let [proxy, twin_proxy] = worlds.each(|shop| rules.serve(shop, rules.config(shop)));
    let oracle = Oracle::new(proxy.login("marketing"), rules.reference(&worlds.shop, &proxy), key);
    let Sessions { proxy, reference } = oracle.sessions();
    let ask = |client: &mut Client, query: &Query, seed| query.ask(client, &query.sql, seed);
    compare_answers([proxy, twin_proxy.connect("marketing"), reference], offset, ask);
}

/// `clients` are those of the two worlds and of the reference.
fn compare_answers(mut clients: [Client; 3], offset: u64, ask: impl Fn(&mut Client, &Query, u64) -> Vec<Reply>) {
    let seeds = seeds();
    let count = seeds.end - seeds.start;
    let mut failures = Vec::new();
    let mut with_rows = 0;
    let mut tripped = 0;
    for seed in seeds {
        let query = grammar::generate(seed + offset);
        let [got, twin_got, wanted] = clients.each_mut().map(|client| ask(client, &query, seed));
        with_rows += u64::from(!wire::rows(&wanted).is_empty());
        tripped += u64::from(has_tripped(&query, &wanted));
        let unchanged = compare(&in_fixed_order(twin_got, &query.sql), &in_fixed_order(got.clone(), &query.sql));
        let verdict = judge(&query, got, wanted).and(unchanged.map_err(|why| format!("  hidden rows showed:\n{why}")));
        failures.extend(verdict.err().map(|why| format!("seed {seed}: {} {:?}\n{why}", query.sql, query.parameters)));
    }
    println!("{count} queries: {with_rows} returned rows, {tripped} failed on an admitted row");
    failures.sort_by_key(String::len);
    let shortest = failures[..failures.len().min(8)].join("\n\n");
    assert!(failures.is_empty(), "{} of {count} failed. The shortest:\n\n{shortest}", failures.len());
    assert!(count < 100 || with_rows > count * 2 / 5, "too many answers are empty");
}

impl Query {
    /// Sends `sql`, which holds this query, by the protocol that the seed picks.
    fn ask(&self, client: &mut Client, sql: &str, seed: u64) -> Vec<Reply> {
        let parameters: Vec<_> = self.parameters.iter().map(|value| Some(value.as_str())).collect();
        Protocol::ALL[seed as usize % 3].ask(client, sql, &parameters)
    }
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
