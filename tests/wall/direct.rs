//! What the reading role gets on a connection of its own.

use serde_json::json;

use super::{COUNT, admitted, check_directly, direct, serve, walled};
use crate::answers::{cells, terms};
use crate::support::oracle::shows_hidden;
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};
use crate::support::wire::{self, Client};
use crate::support::{eventually, wall};

const TABLES: &str = r#"TABLE customers
TABLE orders
TABLE items
TABLE refunds
TABLE messages
TABLE "PageViews"
TABLE views_spring
TABLE notes
TABLE old_notes
SELECT name FROM customers WHERE id IN (key(1), key(2))
SELECT count(*) FROM items WHERE memo::int > 9"#;

#[test]
fn the_role_sees_the_admitted_rows_for_each_type_of_key() {
    for key in [Key::Int2, Key::Int8, Key::Sparse, Key::Uuid, Key::Text] {
        let shop = Shop::new(key);
        let _proxy = serve(&shop);
        shop.change(
            "INSERT INTO customers (id, n, name) VALUES (key(0), 0, 'new HIDDEN'), (key(1000), 1000, 'new HIDDEN')",
        );
        for purposes in ["marketing", "marketing,research"] {
            check_directly(&shop, purposes, shop.reference(&shop.opted_in(purposes)), TABLES);
        }
    }
}

#[test]
fn a_purpose_that_is_missing_or_not_held_is_an_error() {
    let shop = Shop::new(Key::Int4);
    let config = walled(shop.config());
    let proxy = config.serve();
    for purposes in ["", "billing", "marketing,billing", "Marketing", "public/customers/email:marketing"] {
        assert_eq!(direct(&shop, purposes).connect().fail(COUNT).code, "42501", "{purposes}");
    }
    assert_eq!(wall::reader(&shop.database.login()).connect().fail(COUNT).code, "42501");
    let mut client = direct(&shop, "marketing").connect();
    assert_eq!(client.fail(&format!("SET row_security = off; {COUNT}")).code, "42501");
    assert_eq!(client.fail(&format!("SET pgconsent.owner = 'customer:2'; {COUNT}")).code, "42501");

    // A reload takes a purpose away, also from a statement that was prepared before.
    client.run(&format!("PREPARE counting AS {COUNT}; SET pgconsent.purpose = 'research'"));
    assert_eq!(client.value("EXECUTE counting"), admitted(&shop, "research"));
    let text = std::fs::read_to_string(&proxy.file.path).unwrap();
    std::fs::write(&proxy.file.path, text.replace(r#"["marketing", "research"]"#, r#"["marketing"]"#)).unwrap();
    proxy.reload();
    assert_eq!(client.fail("EXECUTE counting").code, "42501");
}

#[test]
fn consent_that_is_not_current_is_an_error() {
    let shop = Shop::new(Key::Int4);
    drop(serve(&shop));
    let mut client = direct(&shop, "marketing").connect();
    let mut superuser = shop.database.connect();
    assert_eq!(client.value(COUNT), admitted(&shop, "marketing"));
    superuser.run("UPDATE pgconsent.subjects SET read_at = read_at - interval '1 year'");
    assert_eq!(client.fail(COUNT).code, "55000");
    superuser.run("UPDATE pgconsent.subjects SET read_at = now(); DELETE FROM pgconsent.filters");
    assert_eq!(client.fail(COUNT).code, "55000");
}

#[test]
fn changes_need_no_new_policies() {
    let shop = Shop::new(Key::Int4);
    let proxy = walled(Config { consent_query: None, ..shop.config() }).serve();
    let mut client = direct(&shop, "marketing").connect();
    client.run("PREPARE people AS SELECT string_agg(n::text, ' ' ORDER BY n) FROM customers");
    client.run("PREPARE sales AS SELECT count(*) FROM items");
    let answer = |key: &str, mut event: serde_json::Value| {
        event.as_object_mut().unwrap().extend(
            [("subject", "customer"), ("key", key), ("purpose", "marketing")]
                .map(|(name, value)| (name.into(), value.into())),
        );
        proxy.post("/consents", &event);
    };
    assert_eq!([client.value("EXECUTE people"), client.value("EXECUTE sales")], ["", "0"]);
    ["1", "2", "3"].into_iter().for_each(|key| answer(key, json!({ "granted": true })));
    answer("2", json!({ "granted": false }));
    assert_eq!(client.value("EXECUTE people"), "1 3");

    // A far-off key is listed beside the bitmap, of which the prepared plan knows nothing.
    shop.change("INSERT INTO customers (id, n, name) VALUES (2000000000, 999, 'far')");
    answer("2000000000", json!({ "granted": true }));
    assert_eq!(shop.database.connect().value("SELECT count(*) FROM pgconsent.admitted_int"), "1");
    answer("4", json!({ "granted": true, "terms": { "samples": [] , "from": "2020-01-01T00:00:00Z" } }));
    assert_eq!(client.value("EXECUTE people"), "1 3 4 999");
    assert_eq!(client.value("EXECUTE sales"), proxy.connect("marketing").value("SELECT count(*) FROM items"));

    // With no proxy left to apply an expiry, nothing is served past it.
    let soon = shop.database.connect().value("SELECT to_json(now() + interval '3 seconds') #>> '{}'");
    answer("5", json!({ "granted": true, "expires_at": soon }));
    drop(proxy);
    eventually("the grant has expired", || {
        let replies = client.simple("EXECUTE people");
        wire::error(&replies).is_some_and(|error| error.code == "55000") || wire::rows(&replies) == ["1 3 4 999"]
    });
}

#[test]
fn terms_hold() {
    for key in [Key::Int4, Key::Uuid] {
        let shop = Shop::new(key);
        let proxy = walled(terms::config(shop.config())).serve();
        terms::grant_all(&shop, &proxy);
        // The reference is drawn from the proxy's own probes.
        let superuser = shop.database.login();
        superuser.connect().run(&wall::script(&proxy.file, &["--remove"]));
        let reference = terms::reference(&shop, &proxy);
        wall::put_up(&proxy.file, &superuser);
        check_directly(&shop, "marketing", reference, "TABLE customers\nTABLE orders\nTABLE items\nTABLE messages");
    }
}

#[test]
fn a_masked_cell_is_read_only_through_its_view() {
    let shop = Shop::new(Key::Int4);
    shop.change("ALTER TABLE customers ADD shouted text GENERATED ALWAYS AS (upper(email)) STORED");
    let proxy = walled(cells::config(&shop)).serve();
    cells::set_levels(&proxy, shop.key);
    let mut client = direct(&shop, "marketing").connect();
    for read in ["email", "shouted", "*", "c", "count(*) FILTER (WHERE born IS NULL)", "to_json(c)"] {
        assert_eq!(client.fail(&format!("SELECT {read} FROM customers c")).code, "42501", "{read}");
    }
    assert_eq!(client.fail("SELECT path FROM views_spring").code, "42501");
    assert_eq!(client.value("SELECT count(*) FROM pg_stats WHERE tablename = 'customers'"), "0");

    let reference = shop.reference(&shop.opted_in("marketing"));
    let mut wanted = reference.connect();
    wanted.run(cells::MASK);
    let columns = "SELECT id, email, born, city, balance, shouted";
    let through_view = format!(r#"{columns} FROM pgconsent."public.customers" ORDER BY id"#);
    assert_eq!(client.run(&through_view), wanted.run(&format!("{columns} FROM customers ORDER BY id")));

    // A data owner sees all of their own cells and rows, and nobody else's.
    client.run("SET pgconsent.owner = 'customer:2'");
    let mut whole = shop.database.connect();
    assert_eq!(client.run(&through_view), whole.run(&format!("{columns} FROM customers WHERE id = 2")));
    assert_eq!(
        client.run("SELECT id FROM orders ORDER BY 1"),
        whole.run("SELECT id FROM orders WHERE customer_id = 2 ORDER BY 1")
    );
}

#[test]
fn a_shared_role_has_the_least_clearance_under_every_purpose() {
    let shop = Shop::new(Key::Int4);
    let url = wall::reader_url(&shop.database.login());
    let second = format!(
        "[[processors]]\nname = 'intern'\npassword = 'intern'\npurposes = ['research']\nclearance = 'low'\ndatabase_url = '{url}'"
    );
    let proxy = walled(cells::config(&shop)).with(&second).serve();
    cells::set_levels(&proxy, shop.key);
    assert_eq!(proxy.connect("marketing").value("SELECT count(city) FROM customers"), "2");
    let through_view = r#"SELECT count(city) FROM pgconsent."public.customers""#;
    assert_eq!(direct(&shop, "marketing").connect().value(through_view), "1");
}

#[test]
fn a_printed_plan_holds_no_hidden_key() {
    let shop = Shop::new(Key::Text);
    let _proxy = serve(&shop);
    let mut client = direct(&shop, "marketing").connect();
    client.run("SET pgconsent.probe = lookup; SET plan_cache_mode = force_custom_plan; SET client_min_messages = log");
    client.run("SET debug_print_plan = on; SET debug_pretty_print = off");
    let printed = format!("{:?}", client.simple("SELECT n FROM customers WHERE n = 2")).replace("\\n", " ");
    // A plan spells a constant's bytes in decimal.
    let key: Vec<_> = shop.key.of(2).bytes().map(|byte| byte.to_string()).collect();
    assert!(printed.contains("PLANNEDSTMT") && !printed.contains(&key.join(" ")));
}

#[test]
fn a_callers_collation_does_not_choose_the_filter() {
    let shop = Shop::new(Key::Int4);
    shop.change("CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)");
    let _proxy = serve(&shop);
    for call in ["admits('CUSTOMER' COLLATE loose, '', 1::int8)", "bitmap('CUSTOMER' COLLATE loose, '')"] {
        assert_eq!(direct(&shop, "marketing").connect().fail(&format!("SELECT pgconsent.{call}")).code, "55000");
    }
}

#[test]
fn the_store_tells_only_who_is_admitted_for_the_declared_purposes() {
    for key in [Key::Int4, Key::Text] {
        let shop = Shop::new(key);
        let proxy = walled(cells::config(&shop)).serve();
        cells::set_levels(&proxy, key);
        proxy.post("/constraints", &json!({ "never": "SELECT born FROM customers WHERE name = 'person 2 HIDDEN'" }));
        let mut client = direct(&shop, "marketing").connect();
        let relations = "SELECT oid::regclass FROM pg_class WHERE relnamespace = 'pgconsent'::regnamespace
                         AND relkind IN ('r', 'v') AND relname !~ '[.]|^own_'";
        for relation in client.run(relations) {
            assert_eq!(wire::rows(&client.simple(&format!("SELECT 1 FROM {relation}"))), [""; 0], "{relation}");
        }
        assert_eq!(client.value("SELECT count(*) FROM pg_stats WHERE schemaname = 'pgconsent'"), "0");
        let listed = if key == Key::Text { admitted(&shop, "marketing") } else { "0".into() };
        assert_eq!(client.value("SELECT count(*) FROM pgconsent.own_text"), listed);

        // Customer 2 granted the cell, and billing, but is hidden.
        let hidden = key.fill(if key == Key::Text { "key(2)::text" } else { "key(2)::int8" });
        for (attribute, purpose) in [("", ""), ("", "billing"), ("public/customers/email", "")] {
            assert_eq!(
                client.value(&format!("SELECT pgconsent.admits('customer', '{attribute}', {hidden}, '{purpose}')")),
                "f"
            );
        }
        for call in [
            "excluded('SELECT name FROM public.customers', '', NULL)",
            "layouts_for('customer', '', '{billing}')",
            "arrange_wall('{}', true)",
        ] {
            assert_eq!(client.fail(&format!("SELECT pgconsent.{call}")).code, "42501", "{call}");
        }
        assert_eq!(wire::rows(&client.simple("SELECT pgconsent.image(id) FROM generate_series(1, 20) id")), [""; 0]);
    }
}

/// Sends each statement of the oracle's case files that only reads, and returns how many gave rows.
fn send_cases(shop: &Shop, client: &mut Client) -> usize {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/answers/cases");
    let mut with_rows = 0;
    for file in std::fs::read_dir(folder).unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path()).unwrap();
        for line in text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("-- ")) {
            let sql = if line.starts_with(['!', '?', '~']) { line.split_once(' ').unwrap().1 } else { line };
            let (sql, bound) = sql.split_once(r" \bind ").unwrap_or((sql, ""));
            // A statement may spell the marker itself, and COPY FROM would wait for data.
            if sql.contains("HID") || sql.to_uppercase().contains("STDIN") {
                continue;
            }
            let sql = shop.key.fill(sql).replace('⏎', "\n");
            let parameters = bound.split_terminator('|').map(Some).collect::<Vec<_>>();
            client.run("ROLLBACK");
            client.run("RESET ALL; SET statement_timeout = '2s'");
            let replies = if parameters.is_empty() {
                client.simple(&sql)
            } else {
                client.extended(&sql, &parameters, wire::TEXT)
            };
            assert!(!shows_hidden(&replies), "{sql}\n{:.400}", format!("{replies:?}"));
            with_rows += usize::from(!wire::rows(&replies).is_empty());
        }
    }
    with_rows
}

/// Its unlisted table of consent is one that `check` would name.
fn careful_shop() -> (Shop, Config) {
    let shop = Shop::new(Key::Int4);
    shop.change("ALTER TABLE choices DROP remark");
    let config = walled(shop.config());
    (shop, config)
}

#[test]
fn no_case_shows_a_hidden_value_without_the_proxy() {
    let (shop, config) = careful_shop();
    let _proxy = config.serve();
    assert!(send_cases(&shop, &mut direct(&shop, "marketing").connect()) > 300);
}

#[test]
fn no_case_shows_a_hidden_value_through_a_proxy_that_guards_nothing() {
    let (shop, config) = careful_shop();
    let file = config.write();
    let mut command = file.command("serve");
    command.env("PGCONSENT_UNGUARDED", "1");
    let proxy = file.serve_by(command);
    let mut client = proxy.connect("marketing");
    assert!(shows_hidden(&client.simple("TABLE customers")), "the guards are on");
    wall::put_up(&proxy.file, &shop.database.login());
    assert!(send_cases(&shop, &mut client) > 300);
}
