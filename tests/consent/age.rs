//! A running statement keeps an outdated view only up to `max_snapshot_age`.

use std::time::Duration;

use super::*;
use crate::support::wire::{Reply, query, sync};

const AGE: &str = "[consent]\nmax_snapshot_age = '300ms'";
/// Long enough for the age to pass and for a review to follow.
const PAST_AGE: Duration = Duration::from_millis(700);
const SLEEPING: &str = "wait_event = 'PgSleep'";
const SLEEP: &str = "SELECT pg_sleep(600), count(*) FROM customers";

fn serve(config: Config) -> Proxy {
    let proxy = config.serve();
    post(&proxy, (1..=3).map(|n| event(n, "marketing", true)));
    proxy
}

fn start(proxy: &Proxy, opening: &str, messages: &[Vec<u8>]) -> Client {
    let mut client = proxy.connect("marketing");
    client.run("SET statement_timeout = 0");
    client.run(opening);
    client.send(messages);
    client
}

#[track_caller]
fn assert_too_old(replies: &[Reply]) {
    let errors: Vec<_> = replies.chunks(1).filter_map(wire::error).collect();
    assert!(matches!(&errors[..], [error] if error.code == "55000" && error.message.contains("too old")), "{errors:?}");
}

#[test]
fn a_silent_statement_ends_and_the_session_goes_on() {
    let shop = Shop::new(Key::Int4);
    let proxy = serve(with_ledger(&shop).with(AGE));
    let held = format!("DECLARE c CURSOR WITH HOLD FOR {SLEEP}");
    let cursor = format!("BEGIN; DECLARE c CURSOR FOR {SLEEP}");
    let held_in_block = format!("BEGIN; {held}");
    let prepare = format!("PREPARE p AS {SLEEP}");
    let mut cases = vec![
        ("", vec![query(SLEEP)], 'I'),
        ("", synced(&[flight(SLEEP, &[])]), 'I'),
        ("BEGIN", vec![query(SLEEP)], 'E'),
        ("BEGIN", synced(&[flight(SLEEP, &[]), flight("COMMIT", &[])]), 'E'),
        ("", vec![query(&format!("SELECT 1; {SLEEP}; SELECT 2"))], 'I'),
        ("", synced(&[flight("SELECT pg_sleep(600) FROM customers WHERE id = $1", &[Some("1")])]), 'I'),
        ("", vec![query(&format!("COPY ({SLEEP}) TO STDOUT"))], 'I'),
        (&prepare, vec![query("EXECUTE p")], 'I'),
        (&cursor, vec![query("FETCH ALL FROM c")], 'E'),
        (&cursor, synced(&[flight("MOVE ALL IN c", &[])]), 'E'),
        // Each way to commit runs a held cursor to its end.
        (&held_in_block, vec![query("COMMIT")], 'I'),
        (&held_in_block, synced(&[flight("COMMIT", &[])]), 'I'),
        ("", vec![query(&held)], 'I'),
        ("", synced(&[flight(&held, &[])]), 'I'),
        ("", vec![query(&format!("{held}; SELECT 1"))], 'I'),
    ];
    // From PostgreSQL 18, a Query no longer commits the requests before it.
    if shop.database.connect().value("SELECT current_setting('server_version_num')::int < 180000") == "t" {
        cases.push(("", [flight(&held, &[]), vec![query("SHOW work_mem")]].concat(), 'I'));
    }
    let clients: Vec<_> = cases.iter().map(|(opening, messages, _)| start(&proxy, opening, messages)).collect();
    await_backends(&shop, SLEEPING, cases.len());
    post(&proxy, [event(3, "marketing", false)]);
    for (mut client, (opening, messages, status)) in clients.into_iter().zip(&cases) {
        println!("{opening}: {}", messages.concat().escape_ascii());
        let replies = client.until_ready();
        assert_too_old(&replies);
        assert_eq!(replies.last(), Some(&Reply::Ready(*status)));
        assert_eq!(client.run(&format!("ROLLBACK; {STREAMED}")), ["1", "2"]);
    }
    await_backends(&shop, SLEEPING, 0);
}

#[test]
fn a_statement_ends_without_waiting_for_a_sync() {
    let shop = Shop::new(Key::Int4);
    let proxy = serve(with_ledger(&shop).with(AGE));
    let mut client = start(&proxy, "", &flight(SLEEP, &[]));
    await_backends(&shop, SLEEPING, 1);
    post(&proxy, [event(3, "marketing", false)]);
    await_backends(&shop, SLEEPING, 0);
    let replies = client.exchange(&[flight("SELECT 1", &[]), vec![sync()]].concat());
    assert_too_old(&replies);
    assert_eq!(wire::rows(&replies), NOBODY);
}

#[test]
fn a_stalled_client_does_not_get_the_rest_of_its_rows() {
    const COPIES: usize = 40_000;
    let shop = Shop::new(Key::Int4);
    shop.change(&format!("CREATE TABLE padding AS SELECT repeat('x', 1000) AS pad FROM generate_series(1, {COPIES})"));
    let proxy = serve(Config { top: "public_tables = ['public.padding']".into(), ..with_ledger(&shop).with(AGE) });
    let flood = "SELECT n, pad FROM customers, padding WHERE n < 4";
    let cursor = format!("BEGIN; DECLARE c CURSOR FOR {flood}");
    let clients = [
        start(&proxy, "", &[query(flood)]),
        start(&proxy, "", &synced(&[flight(flood, &[])])),
        start(&proxy, "", &[query(&format!("COPY ({flood}) TO STDOUT"))]),
        start(&proxy, &cursor, &[query("FETCH ALL FROM c")]),
    ];
    await_backends(&shop, "wait_event = 'ClientWrite'", clients.len());
    post(&proxy, [event(3, "marketing", false)]);
    // The server is set free although the clients read nothing.
    await_backends(&shop, "state = 'active' AND query LIKE ANY ('{%padding%,FETCH%}') AND pid <> pg_backend_pid()", 0);
    for mut client in clients {
        let replies = client.until_ready();
        assert_too_old(&replies);
        assert!(replies.len() < COPIES);
        assert_eq!(client.run(&format!("ROLLBACK; {STREAMED}")), ["1", "2"]);
    }
}

#[test]
fn a_statement_runs_on_if_its_view_is_current_or_it_reads_no_personal_data() {
    let shop = Shop::new(Key::Int4);
    let proxy = serve(with_ledger(&shop).with(AGE));
    for (sql, changes_consent, wanted) in
        [("SELECT count(*) FROM customers, products", false, "60"), ("SELECT count(*) FROM products", true, "20")]
    {
        let mut blocker = shop.database.connect();
        blocker.run("BEGIN; LOCK products");
        let mut client = start(&proxy, "", &[query(sql)]);
        await_backends(&shop, "wait_event_type = 'Lock'", 1);
        if changes_consent {
            post(&proxy, [event(3, "marketing", false)]);
        }
        std::thread::sleep(PAST_AGE);
        blocker.run("COMMIT");
        assert_eq!(wire::rows(&client.until_ready()), [wanted]);
    }
}

#[test]
fn an_old_held_cursor_does_not_fail_a_later_commit() {
    let shop = Shop::new(Key::Int4);
    let proxy = serve(with_ledger(&shop).with(AGE));
    let mut client = proxy.connect("marketing");
    client.run(&format!("BEGIN; DECLARE old CURSOR WITH HOLD FOR {STREAMED}; COMMIT AND CHAIN"));
    post(&proxy, [event(3, "marketing", false)]);
    client.run("DECLARE slow CURSOR WITH HOLD FOR SELECT pg_sleep(0.7); COMMIT");
    assert_eq!(client.fail("FETCH 1 FROM old").code, "55000");
}

#[test]
fn new_rules_and_a_lost_lease_outdate_a_running_statement() {
    let shop = Shop::new(Key::Int4);
    let config = with_ledger(&shop).with(AGE).with("max_staleness = '3s'");
    let proxy = serve(config.clone());
    let mut client = start(&proxy, "", &[query(SLEEP)]);
    await_backends(&shop, SLEEPING, 1);
    proxy.file.rewrite(&config.with("[[columns]]\ntable = 'customers'\nname = 'email'\nconsent = true"));
    proxy.reload();
    assert_too_old(&client.until_ready());

    client.send(&[query(SLEEP)]);
    await_backends(&shop, SLEEPING, 1);
    let mut blocker = shop.database.connect();
    blocker.run("BEGIN; LOCK pgconsent.leases");
    assert_eq!(code(&client.until_ready()), "55000");
}
