//! Random schemas, each compared with a copy from which the hidden people were deleted.
//!
//! `GENERATED_SCHEMAS` says how many to try for each type of key.

mod people;
mod schema;

use rand::prelude::*;
use rand::rngs::ChaCha8Rng;

use self::people::KeyType;
use self::schema::{ROWS, Schema, Unowned};
use super::*;
use crate::support::oracle::{Oracle, Protocol};
use crate::support::shop::Key;
use crate::support::wall;
use crate::support::wire::Login;

/// The first consent outright, and the last on sharing terms that every row meets.
const ADMITTED: [usize; 6] = [1, 2, 3, 5, 8, 6];
const SHOWING_SECRETS: [usize; 3] = [1, 2, 8];

fn cases(schema: &Schema, random: &mut ChaCha8Rng) -> String {
    let mut cases = String::from("SELECT n FROM users ORDER BY 1\n");
    for table in &schema.tables {
        let name = &table.name;
        let other = &schema.tables.choose(random).unwrap().name;
        let row = random.random_range(1..=ROWS);
        cases += &format!(
            "SELECT n, secret FROM {name} ORDER BY 1
             SELECT count(*) FROM {name} WHERE 1 / (n - {row}) >= 0
             SELECT a.n, b.n FROM {other} a LEFT JOIN {name} b ON b.n = a.n AND 1 / (b.n - {row}) >= 0 OR b.n < 0 ORDER BY 1\n"
        )
        .replace("             ", "");
    }
    cases
}

/// A copy that holds only these people. The secrets are NULL in the rows that `showing` alone would not keep.
fn reference(sql: &str, schema: &Schema, kept: &[usize], unowned: Unowned, showing: &[usize]) -> Database {
    let reference = Database::empty(&server::shared());
    let mut client = reference.connect();
    client.run(sql);
    client.run(&format!("BEGIN; {}", schema.deletions(showing, Unowned::Go)));
    let rows = schema.tables.iter().map(|table| client.run(&format!("SELECT n FROM {}", table.name)).join(","));
    let rows: Vec<_> = rows.collect();
    client.run("ROLLBACK");
    client.run(&schema.deletions(kept, unowned));
    for (table, rows) in schema.tables.iter().zip(rows) {
        client.run(&format!("UPDATE {} SET secret = NULL WHERE n <> ALL ('{{{rows}}}')", table.name));
    }
    reference
}

fn check(people: KeyType, seed: u64) {
    eprintln!("{people:?} keys, seed {seed}");
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let schema = Schema::random(people, random);
    let sql = schema.sql(random);
    let masks =
        schema.tables.iter().map(|table| format!("{{ table = '{}', name = 'secret', consent = true }},", table.name));
    let top =
        format!("public_tables = ['goods']\ntables = [{}]\ncolumns = [{}]", schema.rules(), String::from_iter(masks));
    let (database, config) = application(&sql, &format!("{:?}", people.columns()), &top, "");
    let proxy = Config { is_walled: true, ..config }.write().serve();

    let [outright @ .., on_terms] = ADMITTED;
    post(&proxy, outright.map(|n| grant(&people.in_request(n))));
    for table in &schema.tables {
        let mut cells = SHOWING_SECRETS.map(|n| grant(&people.in_request(n)));
        cells.iter_mut().for_each(|event| event["attribute"] = format!("public.{}.secret", table.name).into());
        post(&proxy, cells);
    }
    let cases = cases(&schema, random);
    let mut oracle = Oracle::new(
        proxy.login("marketing"),
        reference(&sql, &schema, &outright, Unowned::Stay, &SHOWING_SECRETS),
        Key::Int4,
    );
    oracle.check_by(&[Protocol::Simple], &cases);

    let mut limited = grant(&people.in_request(on_terms));
    limited["terms"] = json!({ "max_rows": ROWS });
    post(&proxy, [limited]);
    oracle.reference = reference(&sql, &schema, &ADMITTED, Unowned::Stay, &SHOWING_SECRETS);
    oracle.check_by(&[Protocol::Simple], &cases);

    let own_rows = reference(&sql, &schema, &[4], Unowned::Go, &[4]);
    let check_owner = |login: Login| {
        let mut client = login.connect();
        client.run(&format!("SET pgconsent.owner = 'customer:{}'", people.as_owner(4)));
        let mut wanted = own_rows.connect();
        for table in &schema.tables {
            let query = format!("SELECT n FROM {} ORDER BY 1", table.name);
            assert_eq!(client.run(&query), wanted.run(&query), "{query}");
        }
    };
    check_owner(proxy.login(""));

    wall::put_up(&proxy.file, &database.login());
    oracle.check_by(&[Protocol::Simple], &cases);
    check_owner(wall::reader(&database.login()));
    // A direct connection reads masked columns from a view.
    oracle.login = wall::reader(&database.login()).with("options", "-c pgconsent.purpose=marketing");
    oracle.check_by(&[Protocol::Simple], &cases.replace(", secret", ""));
}

fn check_some(people: KeyType) {
    let count = crate::support::setting("GENERATED_SCHEMAS", 1);
    (0..count).for_each(|round| check(people, round * 10 + people as u64));
}

#[test]
fn with_integer_keys() {
    check_some(KeyType::Int);
}

#[test]
fn with_uuid_keys() {
    check_some(KeyType::Uuid);
}

#[test]
fn with_numeric_keys() {
    check_some(KeyType::Numeric);
}

#[test]
fn with_char_keys() {
    check_some(KeyType::Char);
}

#[test]
fn with_citext_keys() {
    check_some(KeyType::Citext);
}

#[test]
fn with_keys_of_two_columns() {
    check_some(KeyType::Pair);
}
