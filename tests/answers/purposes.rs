//! Each way of declaring one, two or no purposes.

use crate::support::oracle::Protocol;
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};
use crate::support::wire::{self, Client, bind, execute, parse, query, sync};

const LIST: &str = "SELECT n FROM customers WHERE n > $1 ORDER BY n";

/// Requires that a streamed and a pushed-down statement both see exactly `wanted`.
#[track_caller]
pub fn assert_sees(client: &mut Client, wanted: &[String]) {
    assert_eq!(client.run("SELECT n FROM customers ORDER BY n"), wanted);
    assert_eq!(client.run("SELECT n FROM customers GROUP BY n ORDER BY n"), wanted);
    assert_eq!(wire::rows(&client.extended(LIST, &[Some("0")], wire::TEXT)), wanted);
}

#[track_caller]
fn assert_has_no_purpose(client: &mut Client) {
    for protocol in Protocol::ALL {
        for sql in ["TABLE customers", "SELECT count(*) FROM items", "TABLE contacts", "COPY orders TO STDOUT"] {
            let error = wire::error(&protocol.ask(client, sql, &[])).unwrap();
            assert!(error.code == "42501" && error.hint.contains("pgconsent.purpose"), "{sql}: {error:?}");
        }
    }
    assert_eq!(client.value("SELECT count(*) FROM products"), "20");
    assert_eq!(client.value("SELECT relkind FROM pg_class WHERE relname = 'customers'"), "r");
}

#[test]
fn each_way_of_declaring() {
    for key in [Key::Int4, Key::Uuid] {
        let shop = Shop::new(key);
        let proxy = shop.serve();
        for purposes in ["marketing", "research", "marketing,research", "research,marketing"] {
            let wanted = shop.opted_in(purposes);
            let login = || proxy.login("");
            for login in [
                proxy.login(purposes),
                login().with("options", &format!("-c work_mem=8MB --pgconsent.purpose={purposes}")),
                login().with("options", &format!("-cPGCONSENT.Purpose={purposes}")),
                login().with("pgconsent.purpose", purposes),
                login().with("user", &format!("analyst+{purposes}")),
            ] {
                let mut client = login.connect();
                assert_sees(&mut client, &wanted);
                assert_eq!(client.value("SHOW pgconsent.purpose"), purposes);
            }
            for set in ["SET", "SET SESSION", "BEGIN; SET LOCAL"] {
                let mut client = login().connect();
                client.run(&format!("{set} pgconsent.purpose = '{purposes}'"));
                assert_sees(&mut client, &wanted);
            }
        }
    }
}

#[test]
fn two_purposes_need_both_grants() {
    let shop = Shop::new(Key::Int4);
    shop.oracle(&shop.serve(), "marketing,research").check(super::ROWS);
}

#[test]
fn the_purpose_follows_transactions_as_any_setting_does() {
    super::check(Key::Int4, "", include_str!("cases/purposes.sql"));
}

#[test]
fn no_purpose_means_no_personal_data() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    let mut client = proxy.connect("");
    assert_has_no_purpose(&mut client);
    for (declare, undo) in [
        ("SET pgconsent.purpose = 'marketing'", "RESET pgconsent.purpose"),
        ("SET pgconsent.purpose = 'marketing'", "SET pgconsent.purpose = ''"),
        ("SET pgconsent.purpose = 'marketing'", "DISCARD ALL"),
        ("BEGIN; SET pgconsent.purpose = 'marketing'", "ROLLBACK"),
        ("BEGIN; SET LOCAL pgconsent.purpose = 'marketing'", "COMMIT"),
    ] {
        client.run(declare);
        assert_sees(&mut client, &shop.opted_in("marketing"));
        client.run(undo);
        assert_has_no_purpose(&mut client);
    }
}

#[test]
fn the_default_purpose_holds_until_another_is_declared() {
    let shop = Shop::new(Key::Int4);
    let proxy = Config { processor: "default_purpose = 'research'".into(), ..shop.config() }.serve();
    let mut client = proxy.connect("");
    assert_sees(&mut client, &shop.opted_in("research"));
    client.run("SET pgconsent.purpose = 'marketing'");
    assert_sees(&mut client, &shop.opted_in("marketing"));
    client.run("DISCARD ALL");
    assert_sees(&mut client, &shop.opted_in("research"));
    assert_sees(&mut proxy.connect("marketing"), &shop.opted_in("marketing"));
}

#[test]
fn a_login_cannot_declare_a_purpose_that_the_processor_lacks() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    for login in [
        proxy.login("billing"),
        proxy.login("marketing,billing"),
        proxy.login("").with("user", "analyst+billing"),
        proxy.login("").with("PGCONSENT.PURPOSE", "billing"),
        proxy.login("billing").with("user", "analyst+marketing"),
    ] {
        let error = login.try_connect().err().unwrap();
        assert!(error.code == "42501" && error.message.contains("billing"), "{error:?}");
    }
}

#[test]
fn a_change_of_purpose_reaches_statements_prepared_earlier() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    let mut client = proxy.connect("marketing");
    let grouped = "SELECT n FROM customers WHERE n > $1 GROUP BY n ORDER BY n";
    client.exchange(&[parse("stream", LIST, &[]), parse("pushdown", grouped, &[]), sync()]);
    let run = |name| [bind("", name, &[Some("0")], &[]), execute("", 0)];
    for purposes in ["research", "marketing,research", "marketing"] {
        let set = format!("SET pgconsent.purpose = '{purposes}'");
        // All in one flight, with no Sync between the change and its use.
        let change = [parse("", &set, &[]), bind("", "", &[], &[]), execute("", 0)];
        let replies = client.exchange(&[&change[..], &run("stream"), &run("pushdown"), &[sync()]].concat());
        assert_eq!(wire::rows(&replies), [shop.opted_in(purposes), shop.opted_in(purposes)].concat());
    }
    for name in ["stream", "pushdown"] {
        // A change that fails, or is only parsed, changes nothing.
        let failed = [query("SET pgconsent.purpose = 'research'; SELECT 1 / 0")];
        let parsed = [parse("", "SET pgconsent.purpose = 'research'", &[])];
        let replies = client.exchange(&[&failed[..], &parsed, &run(name), &[sync()]].concat());
        assert_eq!(wire::rows(&replies), shop.opted_in("marketing"));
    }
    client.run("SET pgconsent.purpose = ''");
    for name in ["stream", "pushdown"] {
        assert_eq!(wire::error(&client.exchange(&[&run(name)[..], &[sync()]].concat())).unwrap().code, "42501");
    }
}
