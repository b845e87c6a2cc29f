//! Building, storing and loading filters.

use super::*;
use crate::support::proxy::ConfigFile;

fn layouts(shop: &Shop) -> Vec<String> {
    shop.database.connect().run("SELECT purpose, layout FROM pgconsent.filters ORDER BY 1")
}

#[test]
fn sql_admits_the_opt_ins_for_every_kind_of_key_and_a_reload_edits_in_place() {
    for key in Key::ALL {
        let shop = Shop::new(key);
        let proxy = shop.serve();
        let before = layouts(&shop);
        assert_eq!(published(&shop, "marketing"), shop.opted_in("marketing"), "{key:?}");
        shop.change(
            "UPDATE choices SET granted = NOT granted WHERE customer_id IN (key(1), key(2), key(200));
             INSERT INTO choices VALUES (key(3), 'marketing', NULL), (key(4), 'marketing', false), (NULL, NULL, true);
             DELETE FROM customers WHERE n = 5",
        );
        proxy.reload();
        for purpose in ["marketing", "research", "billing"] {
            assert_eq!(published(&shop, purpose), shop.opted_in(purpose), "{key:?}");
        }
        assert_eq!(layouts(&shop), before);
    }
}

#[test]
fn the_version_rises_only_with_a_change_and_a_restart_rereads() {
    let shop = Shop::new(Key::Uuid);
    let mut proxy = Config { privacy: NOISY.into(), ..shop.config() }.serve();
    let listing = call(&proxy, "GET", "/filters", &Value::Null);
    let marketing = &listing["filters"][1];
    assert_eq!((&marketing["purpose"], &marketing["subjects"]), (&json!("marketing"), &json!(200)));
    assert_eq!((&marketing["mechanism"], &marketing["epsilon"]), (&json!("geometric"), &json!(8.0)));
    assert!((2.0..3.0).contains(&marketing["effective_epsilon"].as_f64().unwrap()));
    assert_eq!(call(&proxy, "POST", "/reload", &Value::Null)["version"], listing["version"]);

    shop.change("UPDATE choices SET granted = false WHERE customer_id = key(1)");
    proxy.restart();
    assert_eq!(published(&shop, "research"), shop.opted_in("research"));
    assert!(call(&proxy, "GET", "/filters", &Value::Null)["version"].as_i64() > listing["version"].as_i64());
}

#[test]
fn a_failed_reload_names_the_cause_quotes_no_row_and_changes_nothing() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    let before = (published(&shop, "marketing"), call(&proxy, "GET", "/filters", &Value::Null));
    shop.change("UPDATE choices SET granted = false; CREATE SEQUENCE counter");
    for (query, cause) in [
        ("SELECT 1 AS key, 'marketing' AS purpose", "no column `granted`"),
        ("SELECT 1.5 AS key, purpose, granted FROM choices", "`key` has type numeric"),
        ("SELECT customer_id AS key, purpose, remark AS granted FROM choices", "make it a boolean"),
        ("SELECT * FROM nowhere", "nowhere"),
        ("SELECT customer_id AS key, purpose, remark::boolean AS granted FROM choices", "SQLSTATE 22P02"),
        ("SELECT nextval('counter') AS key, purpose, granted FROM choices", "read-only"),
    ] {
        proxy.file.rewrite(&Config { consent_query: Some(query.into()), ..shop.config() });
        let (status, body) = proxy.admin("POST", "/reload", "");
        assert!(status == 422 && body.contains("subjects[0].consent_query") && body.contains(cause), "{body}");
        assert!(!body.contains("HIDDEN") && !proxy.log().contains("HIDDEN"));
    }
    proxy.file.rewrite(&Config { url: shop.database.server.url("postgres"), ..shop.config() });
    assert!(proxy.admin("POST", "/reload", "").1.contains("database.url: restart needed"));
    assert_eq!((published(&shop, "marketing"), call(&proxy, "GET", "/filters", &Value::Null)), before);
}

#[test]
fn rows_about_single_cells_and_people_outside_the_table_admit_nobody() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "CREATE TABLE staff () INHERITS (customers); INSERT INTO staff (id, n, name) VALUES (300, 300, 'child')",
    );
    let query = "SELECT * FROM (VALUES (1, 'marketing', true, NULL), (1, 'marketing', false, 'customers.email'),
                     (2, 'marketing', true, 'customers.email'), (300, 'marketing', true, NULL), (301, 'marketing', true, NULL))
                 v (key, purpose, granted, attribute) -- a comment;\n;";
    let _proxy = Config { consent_query: Some(query.into()), ..shop.config() }.serve();
    shop.change("INSERT INTO customers (id, n, name) VALUES (301, 301, 'late')");
    assert_eq!(published(&shop, "marketing"), ["1", "300"]);
}

#[test]
fn damaged_filters_are_built_again_and_newer_ones_are_refused() {
    let shop = Shop::new(Key::Int4);
    let mut proxy = with_ledger(&shop).serve();
    let version = |proxy: &Proxy| call(proxy, "GET", "/filters", &Value::Null)["version"].as_i64();
    for damage in [
        "UPDATE pgconsent.filters SET decisions = set_bit(decisions, 200, 1 - get_bit(decisions, 200))",
        "UPDATE pgconsent.subjects SET coverage = substr(coverage, 2)",
        "DELETE FROM pgconsent.filters WHERE purpose = 'billing'",
    ] {
        let before = version(&proxy);
        shop.database.connect().run(damage);
        proxy.restart();
        assert!(version(&proxy) > before, "{damage}");
    }
    drop(proxy);
    let file = shop.config().write();
    for newer in ["UPDATE pgconsent.subjects SET format = 3", "INSERT INTO pgconsent.migrations VALUES (99, now())"] {
        shop.database.connect().run(newer);
        assert!(stderr(&file.run("serve", &[])).contains("written by a newer pgconsent"));
    }
}

#[test]
fn a_store_with_the_first_three_migrations_is_upgraded_whole() {
    let shop = Shop::new(Key::Int4);
    shop.database.connect().run(concat!(
        "CREATE SCHEMA pgconsent;
         CREATE TABLE pgconsent.migrations (version int4 PRIMARY KEY, applied_at timestamptz NOT NULL);
         INSERT INTO pgconsent.migrations SELECT generate_series(1, 3), now();",
        include_str!("../../migrations/0001_filters.sql"),
        include_str!("../../migrations/0002_ledger.sql"),
        include_str!("../../migrations/0003_levels.sql"),
        "INSERT INTO pgconsent.ledger (recorded_at, granted, subject, key, purpose, notice)
         VALUES (now(), true, 'customer', '7', 'marketing', 'v1')",
    ));
    let export = |file: &ConfigFile| file.run("export", &["--subject", "customer"]);
    let file = with_ledger(&shop).write();
    assert!(stderr(&export(&file)).contains("older pgconsent"));
    let proxy = file.serve();
    assert_eq!(admitted(&shop, &proxy, "marketing"), ["7"]);
    assert!(stdout(&export(&proxy.file)).contains("7,marketing,true,,,v1,"));
}

#[test]
fn the_store_of_the_last_release_admits_and_withholds_the_same_people() {
    for is_walled in [false, true] {
        let shop = Shop::new(Key::Int4);
        shop.database.connect().run(include_str!("released/0fba865.sql"));
        let privacy = "{ mechanism = 'geometric', epsilon = 4 }".into();
        let proxy =
            Config { privacy, is_walled, ..with_ledger(&shop) }.with(include_str!("released/0fba865.toml")).serve();
        let mut client = proxy.connect("marketing");
        for (rows, wanted) in [
            ("customers", "1 4 5 7 8 9 12 13 16 17 19 21 23 24 25 27 28 29 31 33 35 39 40 43 44 45"),
            ("customers WHERE email IS NOT NULL", "1 4 7 8 9 12"),
            ("customers WHERE born IS NULL", "4"),
            ("orders WHERE amount IS NOT NULL", "4 8 12"),
            ("orders WHERE customer_id = 1 OR customer_id > 42", "1 43 215 341 384"),
        ] {
            assert_eq!(client.run(&format!("SELECT id FROM {rows} ORDER BY id")).join(" "), wanted, "{rows}");
        }
    }
}

#[test]
fn a_running_proxy_stops_serving_once_a_newer_release_has_changed_the_store() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.config().with("[consent]\nmax_staleness = '1s'").serve();
    shop.change(
        "INSERT INTO pgconsent.migrations VALUES (1000, now()); UPDATE pgconsent.state SET version = version + 1",
    );
    eventually("the proxy is not ready", || proxy.admin("GET", "/readyz", "").0 == 503);
    assert_eq!(proxy.connect("marketing").fail(STREAMED).code, "55000");
    assert!(proxy.log().contains("newer pgconsent"));
}

#[test]
fn build_mends_the_sql_form_and_prints_what_is_withheld() {
    let shop = Shop::new(Key::Int4);
    let file = Config { privacy: NOISY.into(), ..shop.config() }.write();
    let printed = stdout(&file.run("build", &[]));
    let opted_in = shop.opted_in("marketing");
    let admitted = published(&shop, "marketing");
    assert!(admitted.iter().all(|n| opted_in.contains(n)));
    let counts = format!("{} opted in, {} withheld", opted_in.len(), opted_in.len() - admitted.len());
    assert!(printed.contains(&counts) && printed.contains("ε = 8 (effective 2."), "{printed}");
    for damage in
        ["UPDATE pgconsent.chunks SET bits = set_bit(bits, 2, 1)", "DELETE FROM pgconsent.chunks WHERE chunk = 0"]
    {
        shop.database.connect().run(damage);
        stdout(&file.run("build", &[]));
        assert_eq!(published(&shop, "marketing"), admitted);
    }
}

#[test]
fn a_changed_secret_needs_the_operators_word() {
    let shop = Shop::new(Key::Int4);
    let file = Config { privacy: NOISY.into(), ..shop.config() }.write();
    let with_new_secret = |file: &ConfigFile, command, arguments: &[&str]| {
        let mut command = file.command(command);
        command.args(arguments).env("PGCONSENT__PRIVACY__SECRET", "another-secret-of-some-length").output().unwrap()
    };
    stdout(&file.run("build", &[]));
    let before = published(&shop, "marketing");
    for command in ["serve", "build"] {
        assert!(stderr(&with_new_secret(&file, command, &[])).contains("--accept-new-secret"));
    }
    assert_eq!(published(&shop, "marketing"), before);
    stdout(&with_new_secret(&file, "build", &["--accept-new-secret"]));
    assert_ne!(published(&shop, "marketing"), before);
    stdout(&with_new_secret(&file, "build", &[]));
    assert!(stderr(&file.run("build", &[])).contains("privacy.secret"));
}

#[test]
fn ordinary_roles_suffice_and_a_processor_reads_only_the_probes() {
    let shop = Shop::new(Key::Int4);
    let name = &shop.database.name;
    let port = shop.database.server.port();
    let mut admin = shop.database.connect();
    admin.run(&format!(
        "CREATE ROLE keeper_{name} LOGIN PASSWORD 'p'; CREATE ROLE reader_{name} LOGIN PASSWORD 'p';
         CREATE SCHEMA pgconsent AUTHORIZATION keeper_{name};
         GRANT SELECT ON customers, choices TO keeper_{name};
         ALTER DEFAULT PRIVILEGES FOR ROLE keeper_{name} GRANT SELECT ON TABLES TO reader_{name}, PUBLIC"
    ));
    let url = |role: &str| format!("postgres://{role}_{name}:p@127.0.0.1:{port}/{name}");
    let processor = format!("database_url = '{}'", url("reader"));
    let file = Config { url: url("keeper"), processor, ..shop.config() }.write();
    stdout(&file.run("build", &[]));

    let id = admin.value("SELECT layout FROM pgconsent.filters WHERE purpose = 'marketing'");
    let mut reader = shop.database.connect();
    reader.run(&format!("SET ROLE reader_{name}; SET search_path = ''"));
    let probes =
        format!("SELECT get_bit(pgconsent.image({id}), 1), pgconsent.published({id}), pgconsent.await_version(1, 1)");
    assert_eq!(reader.value(&probes), "1|t|");
    assert_eq!(reader.fail("SELECT pgconsent.image(-1)").code, "40001");
    assert_eq!(reader.fail("SELECT pgconsent.schema_changed()").code, "0A000");
    for table in ["ledger", "tombstones", "keyring", "changes", "filters", "subjects", "leases"] {
        assert_eq!(reader.fail(&format!("SELECT FROM pgconsent.{table}")).code, "42501", "{table}");
    }

    admin.run("ALTER TABLE choices ENABLE ROW LEVEL SECURITY; CREATE POLICY only_yes ON choices USING (granted)");
    assert!(stderr(&file.run("build", &[])).contains("row-level security"));
}

#[test]
fn only_the_health_routes_answer_without_the_token() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    for token in [None, Some("wrong"), Some("")] {
        for route in [
            "GET /metrics",
            "GET /filters",
            "POST /reload",
            "POST /refresh",
            "GET /consents",
            "DELETE /consents",
            "GET /other",
        ] {
            let (method, path) = route.split_once(' ').unwrap();
            assert_eq!(proxy.admin_as(token, method, path, "").0, 401, "{route}");
        }
        assert_eq!(proxy.admin_as(token, "GET", "/healthz", "").0, 200);
        assert_eq!(proxy.admin_as(token, "GET", "/readyz", "").0, 200);
    }
}

#[test]
fn a_large_subject_starts_from_the_store_and_is_reread_just_after() {
    let shop = Shop::new(Key::Int4);
    shop.change("CREATE TABLE staff () INHERITS (customers); INSERT INTO staff (id, n, name) SELECT i, i, '' FROM generate_series(201, 100001) i");
    let file = shop.config().write();
    stdout(&file.run("build", &[]));
    shop.change("UPDATE choices SET granted = false WHERE customer_id = 1");
    let mut database = shop.database.connect();
    database.run("BEGIN; LOCK TABLE choices");
    let proxy = file.serve();
    let shows_the_first = || proxy.connect("marketing").run("SELECT n FROM customers WHERE id = 1") == ["1"];
    assert!(shows_the_first());
    database.run("ROLLBACK");
    eventually("it is reread", || !shows_the_first());
}
