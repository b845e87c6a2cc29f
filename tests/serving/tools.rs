//! What tools ask when they connect: statistics, sessions and lists of tables.

use super::{WAITING, await_backends, block_products};
use crate::support::oracle::Protocol;
use crate::support::proxy::Config;
use crate::support::shop::{Key, MARKER, Shop};
use crate::support::wall;
use crate::support::wire::{self, Reply, query};

const OTHER_PROCESSOR: &str = "[[processors]]\nname = 'auditor'\npassword = 'auditor'\npurposes = ['marketing']";

fn columns(replies: &[Reply]) -> Option<Vec<(String, u32)>> {
    let Reply::Columns(columns) = replies.first()? else { return None };
    Some(columns.iter().map(|column| (column.name.clone(), column.type_oid)).collect())
}

#[test]
fn every_view_that_a_role_without_rights_can_read_has_its_true_columns() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.serve();
    wall::add_reader(&shop.database.login());
    let mut plain = wall::reader(&shop.database.login()).connect();
    let mut client = proxy.connect("marketing");
    let views = plain.run(
        "SELECT oid::regclass FROM pg_class
         WHERE relnamespace = 'pg_catalog'::regnamespace AND relkind = 'v' AND has_table_privilege(oid, 'SELECT')",
    );
    assert!(views.len() > 60);
    for view in views {
        let sql = format!("SELECT * FROM {view} LIMIT 0");
        let replies = client.simple(&sql);
        assert_eq!(columns(&replies), columns(&plain.simple(&sql)), "{view}: {replies:?}");
    }
}

#[test]
fn what_metabase_dbeaver_and_datagrip_ask_is_answered() {
    let shop = Shop::new(Key::Int4);
    shop.change(
        "COMMENT ON TABLE customers IS 'Buyers'; COMMENT ON COLUMN customers.city IS 'Where they live';
         CREATE SEQUENCE tickets; ALTER TABLE products ALTER price SET DEFAULT 1, ADD CHECK (price > 0);
         CREATE FUNCTION gross(net numeric, rate numeric DEFAULT 1.2) RETURNS numeric LANGUAGE sql RETURN net * rate;
         CREATE TRIGGER quiet BEFORE UPDATE ON orders FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()",
    );
    shop.oracle(&shop.serve(), "marketing").check_by(&[Protocol::Extended(wire::TEXT)], include_str!("tools.sql"));
}

#[test]
fn statistics_count_nothing() {
    let shop = Shop::new(Key::Int4);
    let mut server = shop.database.connect();
    server.run("ANALYZE");
    server.run("BEGIN; SELECT count(*) FROM customers");
    assert_ne!(server.value("SELECT count(*) FROM pg_stats WHERE tablename = 'customers'"), "0");
    let proxy = shop.serve();
    let mut client = proxy.connect("marketing");
    client.run("BEGIN; SELECT count(*) FROM customers");
    for (sql, wanted) in [
        ("SELECT n_live_tup, seq_tup_read, last_analyze FROM pg_stat_user_tables WHERE relname = 'customers'", "0|0|"),
        ("SELECT s.seq_tup_read FROM pg_catalog.pg_stat_xact_user_tables s WHERE relid = 'customers'::regclass", "0"),
        ("SELECT tup_returned FROM pg_stat_database WHERE datname = current_database()", "0"),
        ("SELECT count(*) FROM pg_stats", "0"),
        ("SELECT count(*) FROM pg_locks", "0"),
        ("SELECT pg_stat_get_live_tuples(oid), txid_current() FROM pg_class WHERE relname = 'customers'", "0|0"),
        ("SELECT * FROM pg_stat_get_xact_tuples_returned('customers'::regclass), pg_current_wal_lsn()", "0|"),
        ("SELECT CASE WHEN false THEN pg_is_wal_replay_paused() END", ""),
        ("SELECT encrypted FROM pg_stat_gssapi", "f"),
    ] {
        assert_eq!(client.value(sql), wanted, "{sql}");
    }
    let call = "SELECT pg_stat_get_numscans('orders_pkey'::regclass), pg_catalog.txid_current_snapshot()";
    assert_eq!(columns(&client.simple(call)), columns(&server.simple(call)));
    assert_eq!(client.fail("SELECT ('customers'::regclass::oid).pg_stat_get_live_tuples").code, "42501");
    client.run("ROLLBACK");
    for item in [
        "pg_stat_get_backend_idset()",
        "pg_stat_get_backend_idset() WITH ORDINALITY AS ids",
        "pg_catalog.pg_lock_status() l (kind)",
        "pg_stat_get_archiver()",
        "customers c, pg_stat_get_activity(nullif(c.n, c.n))",
        "products JOIN LATERAL pg_stat_get_activity(NULL) a ON a.pid > 0",
    ] {
        let sql = format!("SELECT * FROM {item}");
        let replies = client.simple(&sql);
        assert_eq!(columns(&replies), columns(&server.simple(&sql)), "{item}: {replies:?}");
        assert_eq!(client.run(&sql), [""; 0]);
    }
    for elsewhere in [
        "pg_stat_get_activity(NULL)",
        "* FROM ROWS FROM (pg_lock_status(), abs(1))",
        "* FROM abs(pg_stat_get_backend_idset())",
    ] {
        assert_eq!(client.fail(&format!("SELECT {elsewhere}")).code, "42501");
    }
}

#[test]
fn a_session_sees_and_cancels_only_those_of_its_own_login() {
    let shop = Shop::new(Key::Int4);
    let proxy = shop.config().with(OTHER_PROCESSOR).serve();
    let mut client = proxy.connect("marketing");
    client.run("PREPARE sessions AS SELECT count(*), count(query) FROM pg_stat_activity");
    assert_eq!(client.value("EXECUTE sessions"), "1|0");
    // The server is known for the same one, however a session has it write times and bytes.
    let mut sibling = proxy.login("research").with("TimeZone", "Asia/Tokyo").with("bytea_output", "escape").connect();
    let auditor = wire::Login::new(proxy.file.port, "auditor", "auditor", &shop.database.name);
    let mut stranger = auditor.with("application_name", MARKER).connect();
    assert_eq!(client.value("EXECUTE sessions"), "2|0");
    assert_eq!(client.run("SELECT FROM pg_stat_activity WHERE nullif(application_name, '')::int = 1"), [""; 0]);
    assert_eq!(client.fail("EXPLAIN ANALYZE TABLE pg_stat_activity").code, "42501");

    let foreign = stranger.value("SELECT pg_backend_pid()");
    let mut blocker = block_products(&shop);
    sibling.send(&[query("TABLE products")]);
    stranger.send(&[query("TABLE products")]);
    await_backends(&mut shop.database.connect(), WAITING, 2);
    let signals = format!("SELECT pg_cancel_backend({foreign}), pg_terminate_backend('{foreign}', 0)");
    assert_eq!(client.value(&signals), "f|f");
    assert_eq!(client.value("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()"), "t");
    assert_eq!(wire::error(&sibling.until_ready()).unwrap().code, "57014");
    blocker.run("COMMIT");
    assert_eq!(wire::rows(&stranger.until_ready()).len(), 20);
    let among = |seen_at| format!("SELECT pgconsent.process_among('{{{foreign}}}', ARRAY[{seen_at}], {foreign})");
    assert_eq!(blocker.value(&among("now()")), foreign);
    assert_eq!(blocker.value(&among("pg_postmaster_start_time()")), "0", "its number was another session's then");
    for other_way in ["(0).pg_cancel_backend", "pg_terminate_backend(pid => 0)"] {
        assert_eq!(client.fail(&format!("SELECT {other_way}")).code, "42501");
    }
}

#[test]
fn every_table_that_is_listed_can_be_read() {
    let shop = Shop::new(Key::Int4);
    shop.change("CREATE TABLE secrets (id serial PRIMARY KEY); CREATE VIEW gossip AS TABLE secrets");
    let proxy = shop.serve();
    let mut client = proxy.connect("marketing");
    for list in [
        "SELECT format('%I.%I', table_schema, table_name) FROM information_schema.tables WHERE table_schema !~ '^(pg_|inf)'",
        "SELECT format('%I.%I', schemaname, tablename) FROM pg_tables WHERE schemaname !~ '^(pg_|inf)'",
        "SELECT format('%I.%I', schemaname, relname) FROM pg_stat_user_tables",
        "SELECT oid::regclass FROM pg_class WHERE oid >= 16384 AND relkind IN ('r', 'p', 'v', 'm', 'S')",
    ] {
        let tables = client.run(list);
        assert!(tables.iter().any(|table| table.ends_with("customers")), "{list}");
        tables.iter().for_each(|table| drop(client.run(&format!("SELECT count(*) FROM {table}"))));
    }
    assert_eq!(client.run("SELECT relname FROM pg_class WHERE relname ~ '^(secrets|gossip)'"), [""; 0]);
    assert_eq!(client.run("SELECT nspname FROM pg_namespace WHERE nspname = 'pgconsent'"), [""; 0]);
    assert_eq!(client.fail("TABLE secrets").code, "42501");
}

#[test]
fn a_range_of_ctid_is_read_without_a_full_scan() {
    let shop = Shop::new(Key::Int4);
    let masked = shop.config().with("[[columns]]\ntable = 'customers'\nname = 'email'\nlevel = 'high'");
    let proxy = Config { processor: "allow_explain = true".into(), ..masked }.serve();
    let mut client = proxy.connect("marketing");
    client.run("SET enable_seqscan = off");
    let range = "SELECT n, email FROM customers WHERE ctid BETWEEN '(0,0)'::tid AND '(4294967295,0)'::tid";
    let hidden: Vec<_> = shop.opted_in("marketing").iter().map(|n| format!("{n}|")).collect();
    assert_eq!(client.run(&format!("{range} ORDER BY n")), hidden);
    assert!(client.run(&format!("EXPLAIN {range}")).concat().contains("Tid Range Scan"));
}
