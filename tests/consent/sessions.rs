//! What a client's session makes of changing consent: old views, and the access log.

use std::time::Duration;

use super::*;

#[test]
fn a_cursor_or_a_snapshot_shows_a_withdrawn_subject_only_up_to_its_age() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).with("[consent]\nmax_snapshot_age = '1s'").serve();
    post(&proxy, (1..=3).map(|n| event(n, "marketing", true)));
    let mut views = Vec::new();
    for sql in [STREAMED, PUSHED_DOWN] {
        for (opening, reading) in [
            (format!("BEGIN; DECLARE c CURSOR FOR {sql}; FETCH 1 FROM c"), "FETCH ALL FROM c"),
            (format!("DECLARE c CURSOR WITH HOLD FOR {sql}"), "FETCH ALL FROM c"),
            (format!("BEGIN ISOLATION LEVEL REPEATABLE READ; {sql}"), sql),
            ("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT count(*) FROM products".into(), sql),
        ] {
            let mut client = proxy.connect("marketing");
            client.run(&opening);
            views.push((client, vec![wire::query(reading)], opening));
        }
        let mut client = proxy.connect("marketing");
        client.run("BEGIN");
        client.exchange(&[
            wire::parse("", sql, &[]),
            wire::bind("p", "", &[], &[]),
            wire::execute("p", 1),
            wire::sync(),
        ]);
        views.push((client, vec![wire::execute("p", 0), wire::sync()], format!("a portal for {sql}")));
    }
    let mut committed = proxy.connect("marketing");
    committed.run(&format!("BEGIN; {PUSHED_DOWN}"));

    post(&proxy, [event(3, "marketing", false)]);
    std::thread::sleep(Duration::from_millis(1100));
    for (mut client, reading, view) in views {
        let replies = client.exchange(&reading);
        match wire::error(&replies) {
            Some(error) => assert_eq!(error.code, "55000", "{view}"),
            None => assert_eq!(wire::rows(&replies).last().unwrap(), "2", "{view}"),
        }
    }
    assert_eq!(committed.run(PUSHED_DOWN), ["1", "2"]);
}

#[test]
fn the_access_log_has_one_record_a_statement_and_no_values() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let version = post(&proxy, [event(1, "marketing", true)])["version"].clone();
    let mut client = proxy.connect("marketing");
    client.run("SELECT name FROM customers WHERE name <> 'a literal'; SELECT 1 FROM products");
    client.extended("SELECT count(*) FROM orders WHERE memo <> $1", &[Some("a parameter")], 0);
    client.fail("SELECT name::int FROM customers");
    client.fail("SELECT 'a literal' FROM choices");
    let records = || proxy.log().lines().filter_map(|line| serde_json::from_str(line).ok()).collect::<Vec<Value>>();
    eventually("the log is written", || records().len() >= 5);
    let mut found = Vec::new();
    for record in records() {
        assert_eq!((&record["processor"], &record["purpose"]), (&json!("analyst"), &json!(["marketing"])));
        assert_eq!(record["filter_version"], version);
        found.push(json!([record["tables"], record["plan"], record["outcome"]]));
    }
    let expected = json!([
        [["public.customers"], "stream", "ok"],
        [["public.products"], "pass", "ok"],
        [["public.orders"], "pushdown", "ok"],
        [["public.customers"], "pushdown", "error"],
        [[], "refuse", "refused"],
    ]);
    assert_eq!(json!(found), expected);
    assert!(["a literal", "a parameter", "person 1"].iter().all(|value| !proxy.log().contains(value)));
}
