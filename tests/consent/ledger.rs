//! Live changes through one proxy.

use std::time::Duration;

use jiff::Timestamp;

use super::*;

const MARCH: &str = "2025-03-01T09:00:00Z";
const APRIL: &str = "2025-04-01T09:00:00Z";

fn history(proxy: &Proxy, key: u32) -> Value {
    call(proxy, "GET", &format!("/consents?subject=customer&key={key}"), &Value::Null)
}

#[test]
fn grants_and_withdrawals_hold_at_once_and_after_a_restart_for_every_kind_of_key() {
    for key in [Key::Int2, Key::Sparse, Key::Uuid, Key::Text] {
        let shop = Shop::new(key);
        let mut proxy = with_ledger(&shop).serve();
        assert_eq!(admitted(&shop, &proxy, "marketing"), NOBODY);
        post(&proxy, [1, 2, 3, 250].map(|n| event(key.of(n), "marketing", true)));
        call(&proxy, "POST", "/consents", &event(key.of(2), "marketing", false));
        shop.change("INSERT INTO customers (id, n, name) VALUES (key(250), 250, 'new'), (key(251), 251, 'unasked')");
        assert_eq!(admitted(&shop, &proxy, "marketing"), ["1", "3", "250"], "{key:?}");
        proxy.restart();
        assert_eq!(admitted(&shop, &proxy, "marketing"), ["1", "3", "250"], "{key:?}");
        assert_eq!(admitted(&shop, &proxy, "research"), NOBODY);
    }
}

#[test]
fn the_latest_event_wins_and_a_retry_adds_nothing() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let dated = |key, granted, at| with(event(key, "marketing", granted), "at", at);
    let batch = [
        with(with(dated("1", true, APRIL), "notice", "v2"), "source", "web form"),
        dated("001", false, MARCH),
        dated("2", false, APRIL),
        dated("2", true, MARCH),
        dated("3", false, APRIL),
        dated("3", true, APRIL),
        with(event(4, "marketing", true), "id", "request 7"),
    ];
    assert_eq!(post(&proxy, batch.clone())["recorded"], 7);
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["1", "4"]);
    post(&proxy, [event(4, "marketing", false)]);
    assert_eq!(post(&proxy, batch)["repeated"], 7);
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["1"]);

    let account = history(&proxy, 1);
    assert_eq!(account["state"], json!({ "marketing": true, "research": false, "billing": false }));
    let fields = |event: &Value| json!([event["granted"], event["at"], event["notice"], event["source"]]);
    let events: Vec<_> = account["history"].as_array().unwrap().iter().map(fields).collect();
    assert_eq!(events, [json!([false, MARCH, null, null]), json!([true, APRIL, "v2", "web form"])]);
}

#[test]
fn a_later_withdrawal_counts_although_it_repeats_an_id() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let answer = |granted, at| with(with(event(1, "marketing", granted), "at", at), "id", "record 7");
    let answers = [answer(false, MARCH), answer(true, APRIL), answer(false, "2026-05-01T00:00:00Z")];
    assert_eq!(post(&proxy, answers.clone())["recorded"], 3);
    assert_eq!(post(&proxy, answers)["repeated"], 3);
    assert!(admitted(&shop, &proxy, "marketing").is_empty());
}

#[test]
fn a_batch_with_one_bad_event_records_nothing() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let good = || event(1, "marketing", true);
    for (bad, cause) in [
        (with(good(), "at", Timestamp::now() + Duration::from_secs(60)), "event 1: `at` is in the future"),
        (with(good(), "at", "2025-03-01 09:00"), "[1].at"),
        (with(good(), "key", "1; DROP TABLE customers"), "a whole number"),
        (with(good(), "purpose", "marketting"), "not configured"),
        (with(good(), "subject", "employee"), "use one of: customer"),
        (with(good(), "granted", "yes"), "[1].granted"),
        (with(good(), "attribute", "public.customers.email"), "[[columns]]"),
        (with(good(), "expires", APRIL), "unknown field"),
        (with(good(), "notice", "a\0b"), "without NUL"),
        (with(event(1, "marketing", false), "expires_at", APRIL), "does not expire"),
    ] {
        let (status, body) = proxy.admin("POST", "/consents", &json!([good(), bad]).to_string());
        assert!(status == 400 && body.contains(cause), "{status} {body}");
    }
    assert_eq!(proxy.admin("POST", "/consents", &json!(vec![good(); 10_001]).to_string()).0, 413);
    assert_eq!(proxy.admin("POST", "/consents", "{").0, 400);
    assert_eq!(proxy.admin("GET", "/consents?subject=customer", "").0, 400);
    assert_eq!(proxy.admin("POST", "/refresh", r#"{"subject": "customer", "key": 1}"#).0, 409);
    assert_eq!(history(&proxy, 1)["history"], json!([]));
}

#[test]
fn no_flaw_in_its_side_text_keeps_a_refusal_out() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    for text in [r"a\u0000b", r"half of \ud83d", &"é".repeat(100_000)] {
        // The second round has the same id, and is no retry.
        for _ in 0..2 {
            post(&proxy, [event(1, "marketing", true)]);
            let notes = format!(r#"{{"notice":"{text}","source":"{text}","id":"{text}","#);
            let refusal = event(1, "marketing", false).to_string().replace('{', &notes);
            assert_eq!(proxy.admin("POST", "/consents", &refusal).0, 200);
            assert_eq!(admitted(&shop, &proxy, "marketing"), NOBODY);
        }
    }
    assert_eq!(history(&proxy, 1)["history"][1]["notice"], "a\u{fffd}b");
}

#[test]
fn a_grant_stops_admitting_when_it_expires_even_while_no_proxy_runs() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let start = Timestamp::now();
    let after = |seconds| start + Duration::from_secs(seconds);
    let wait_for = |time: Timestamp| eventually("the grant expires", || Timestamp::now() >= time);
    let until = |key, time: &dyn ToString| with(event(key, "marketing", true), "expires_at", time.to_string());
    post(&proxy, [until(1, &after(3)), until(2, &after(5)), until(3, &"9999-12-31T23:59:59Z"), until(4, &APRIL)]);
    let early = admitted(&shop, &proxy, "marketing");
    assert!(early == ["1", "2", "3"] || Timestamp::now() > after(2), "{early:?}");
    wait_for(after(3));
    assert!(!proxy.connect("marketing").run("SELECT n FROM customers").contains(&"1".into()));
    drop(proxy);
    wait_for(after(5));
    assert_eq!(admitted(&shop, &with_ledger(&shop).serve(), "marketing"), ["3"]);
}

#[test]
fn an_erased_subject_leaves_no_history_and_its_old_grants_are_void() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let old = with(event(7, "marketing", true), "at", MARCH);
    post(&proxy, [old.clone(), event(7, "research", true), event(8, "marketing", true)]);
    assert_eq!(call(&proxy, "DELETE", "/consents?subject=customer&key=7", &Value::Null)["removed"], 2);
    assert_eq!(post(&proxy, [old])["void"], 1);
    assert_eq!(history(&proxy, 7)["history"], json!([]));
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["8"]);

    post(&proxy, [event(7, "marketing", true)]);
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["7", "8"]);
    assert_eq!(admitted(&shop, &proxy, "research"), NOBODY);
}

#[test]
fn a_grant_beyond_the_bitmap_keeps_it_and_everyone() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let mut expected = Vec::new();
    for n in [5, 20_000, -3, 2_000_000_000, 6, -2_000_000_000, 40_000] {
        shop.change(&format!("INSERT INTO customers (id, n, name) VALUES ({n}, {n}, '') ON CONFLICT DO NOTHING"));
        post(&proxy, [event(n, "billing", false), event(n, "marketing", true)]);
        expected.push(n);
        expected.sort_unstable();
        assert_eq!(admitted(&shop, &proxy, "marketing"), expected.iter().map(i32::to_string).collect::<Vec<_>>());
        assert_eq!(call(&proxy, "GET", "/filters", &Value::Null)["filters"][1]["form"], "bitmap");
    }
    post(&proxy, [event(2_000_000_000, "marketing", false)]);
    stdout(&proxy.file.run("build", &[]));
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["-2000000000", "-3", "5", "6", "20000", "40000"]);
}

#[test]
fn noise_applies_to_late_grants_and_is_not_drawn_again() {
    for privacy in [NOISY, r#"{ mechanism = "one-sided", epsilon = 2 }"#] {
        let shop = Shop::new(Key::Uuid);
        let proxy =
            Config { privacy: privacy.into(), ..with_ledger(&shop) }.with("[consent]\nfold_changes = 250").serve();
        let everyone = |purpose, granted| (1..=200).map(move |n| event(Key::Uuid.of(n), purpose, granted));
        post(&proxy, everyone("marketing", true));
        let late = admitted(&shop, &proxy, "marketing");
        assert!((150..196).contains(&late.len()), "{}", late.len());
        post(&proxy, everyone("marketing", false));
        post(&proxy, everyone("marketing", true));
        assert_eq!(admitted(&shop, &proxy, "marketing"), late);

        stdout(&proxy.file.run("build", &[]));
        let built = admitted(&shop, &proxy, "marketing");
        assert!(privacy == NOISY || built == late);
        post(&proxy, everyone("marketing", true).chain(everyone("research", true)));
        post(&proxy, (190..300).map(|n| event(Key::Uuid.of(n), "research", n % 2 == 0)));
        eventually("the changes are folded in", || metric(&proxy, "unfolded_changes") == 0.0);
        proxy.reload();
        assert_eq!(admitted(&shop, &proxy, "marketing"), built);
        shop.change("INSERT INTO customers (id, n, name) VALUES (key(250), 250, ''), (key(251), 251, '')");
        assert_eq!(admitted(&shop, &proxy, "research")[193..], ["198", "200", "250"]);
    }
}

#[test]
fn a_query_and_a_reread_agree_on_the_hierarchy_and_ignore_an_old_ledger() {
    let shop = Shop::new(Key::Text);
    let children = "[[purposes]]\nname = 'marketing.email'\nprivacy = 'none'";
    let proxy = with_ledger(&shop).with(children).serve();
    let soon = Timestamp::now() + Duration::from_secs(1);
    post(&proxy, [with(event(Key::Text.of(1), "marketing", true), "expires_at", soon)]);
    shop.change("TRUNCATE choices");
    proxy.file.rewrite(&shop.config().with(children));
    proxy.reload();
    assert_eq!(proxy.admin("POST", "/consents", &event(1, "marketing", true).to_string()).0, 409);
    shop.change(
        "INSERT INTO choices VALUES (key(1), 'marketing', true), (key(2), 'marketing.email', true),
             (key(3), 'marketing', true), (key(3), 'marketing.email', false),
             (key(4), 'marketing', true), (key(4), 'marketing.post', NULL),
             (key(5), 'marketing', false), (key(5), 'marketing.email', true), (key(6), 'marketing', true)",
    );
    let keys: Vec<_> = (1..=5).map(|n| Key::Text.of(n)).collect();
    call(&proxy, "POST", "/refresh", &json!({ "subject": "customer", "keys": keys }));
    eventually("the old grant expires", || Timestamp::now() > soon);
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["1"]);
    assert_eq!(published(&shop, "marketing.email"), ["1", "2", "4"]);
    call(&proxy, "POST", "/refresh", &json!({ "subject": "customer" }));
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["1", "6"]);
    assert_eq!(published(&shop, "marketing.email"), ["1", "2", "4", "6"]);
}

#[test]
fn a_query_is_refreshed_and_refused_once_too_old() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    let subject = format!("{}\nrefresh_interval = '200ms'\nmax_age = '2s'", shop.config().subject);
    proxy.file.rewrite(&Config { subject, ..shop.config() });
    proxy.reload();
    let is_ready = || proxy.admin_as(None, "GET", "/readyz", "").0 == 200;
    shop.change("UPDATE choices SET granted = false WHERE customer_id = 1");
    eventually("the refresh sees it", || published(&shop, "marketing") == shop.opted_in("marketing"));

    shop.change("ALTER TABLE choices RENAME TO moved");
    eventually("the reading is too old", || !is_ready());
    assert!(metric(&proxy, "consent_age_seconds") >= 2.0);
    let mut client = proxy.connect("marketing");
    assert!(client.fail("SELECT n FROM customers").message.contains("max_age"));
    assert_eq!(client.value("SELECT count(*) FROM products"), "20");
    shop.change("ALTER TABLE moved RENAME TO choices");
    eventually("it recovers", is_ready);
}

#[test]
fn more_grants_than_a_live_change_holds_expire_together() {
    let shop = Shop::new(Key::Int4);
    let proxy = with_ledger(&shop).serve();
    let end = Timestamp::now() + Duration::from_secs(5);
    for first in [2, 6002] {
        post(&proxy, (first..first + 6000).map(|n| with(event(n, "marketing", true), "expires_at", end)));
    }
    post(&proxy, [event(1, "marketing", true)]);
    eventually("they expire", || Timestamp::now() >= end);
    let mut client = proxy.connect("marketing");
    eventually("they are withdrawn", || {
        let rows = wire::rows(&client.simple(PUSHED_DOWN));
        assert!(rows.len() <= 1);
        rows == ["1"]
    });
}

#[test]
fn entries_from_when_the_key_was_text_name_only_the_same_spelling() {
    let shop = Shop::new(Key::Int4);
    shop.change("CREATE TABLE people (id text); INSERT INTO people VALUES ('007'), ('8')");
    let proxy =
        Config { subject: "table = 'people'\nkey = 'id'".into(), extra: String::new(), ..with_ledger(&shop) }.serve();
    post(&proxy, ["007", "8", "x"].map(|key| event(key, "marketing", true)));
    proxy.file.rewrite(&with_ledger(&shop));
    proxy.reload();
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["8"]);
}
