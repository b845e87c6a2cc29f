//! One workload goes through the proxy and straight to a server that logs it. Each record of it must tell the same.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use super::{items, printed, report, save};
use crate::support::proxy::{Config, ConfigFile};
use crate::support::shop::{Key, Shop};
use crate::support::wire::{self, Login, TEXT};
use crate::support::{eventually, server};

/// One message on each line. `⏎` stands for a line break inside one, and what must not be shown holds a [`SECRETS`].
const WORKLOAD: &str = include_str!("workload.sql");
const SECRETS: [&str; 2] = ["zelda", "424242"];

const LOGGING: &str = "
    logging_collector = on
    log_destination = 'stderr,csvlog,jsonlog'
    log_filename = 'server.log'
    log_line_prefix = '%m %p %q%u@%d '
    shared_preload_libraries = 'pg_stat_statements'";

const ADDITIONS: &str = "
    CREATE SCHEMA annex;
    CREATE TABLE annex.prices AS SELECT 1 AS cents;
    CREATE TABLE annex.products AS SELECT 1 AS id;
    CREATE EXTENSION pg_stat_statements SCHEMA annex;
    CREATE ROLE plain LOGIN SUPERUSER PASSWORD 'plain';
    ALTER ROLE plain SET log_statement = 'all';
    CREATE ROLE timed LOGIN SUPERUSER PASSWORD 'timed';
    ALTER ROLE timed SET log_min_duration_statement = 0;
    ALTER ROLE timed SET log_error_verbosity = verbose;
    CREATE ROLE counted LOGIN SUPERUSER PASSWORD 'counted'";

#[test]
fn a_script_each_kind_of_log_and_the_statistics_get_the_proxys_verdicts() {
    let server = server::private(|server| server.configure(LOGGING).unwrap());
    let shop = Shop::on(&server, Key::Int4);
    shop.change(ADDITIONS);
    let config =
        Config { top: "public_tables = ['products', 'annex.prices']".into(), is_walled: false, ..shop.config() };
    let file = config.write();
    let script = save(&file, "workload.sql", WORKLOAD.replace(" -- ZELDA⏎", "").replace('⏎', " "));
    let by_script = statements(&file, &[&script]);
    let text = printed(&file, &["--no-shares", &script]);
    assert_shows_no_secret(&text);
    for wanted in [
        "Refused once: permission denied for public.choices (SQLSTATE 42501)\n  Fix: A table that",
        "SELECT remark AS name_1 FROM choices name_2 WHERE remark IN (?) OR ? = ?    (line 2)",
        "permission denied to set parameter \"app.tenant\"",
        "may not read for the purpose \"billing\"",
    ] {
        assert!(text.contains(wanted), "{wanted} is not in\n{text}");
    }

    let proxy = file.serve();
    let file = &proxy.file;
    let refusals = send(&proxy.login("marketing"));
    let groups = items(&by_script["refused"]).iter();
    let foretold = groups.flat_map(|group| {
        items(&group["lines"]).iter().map(|line| (line.as_u64().unwrap(), group["sqlstate"].as_str().unwrap().into()))
    });
    assert_eq!(BTreeMap::from_iter(foretold), refusals);
    assert!(refusals.len() > 20 && items(&by_script["undecided"]).is_empty(), "{by_script}");

    let login = |user: &str| Login::new(server.port(), user, user, &shop.database.name);
    // A session that stays open meanwhile must keep its search path to itself.
    let mut bystander = login("plain").connect();
    bystander.run("SET search_path = annex");
    send(&login("plain"));
    bystander.run("TABLE prices");
    Login::new(server.port(), "plain", "plain", "postgres").connect().run("CREATE TEMP TABLE elsewhere ()");
    let mut timed = login("timed").connect();
    for _ in 0..2 {
        timed.extended("SELECT remark FROM choices\nWHERE remark = $1", &[Some("ZELDA\nLOG:  statement: x")], TEXT);
        timed.run("SELECT 1; TABLE products");
    }
    timed.run("SELECT 'the end'");
    for (name, format) in [("server.log", "stderr"), ("server.csv", "csvlog"), ("server.json", "jsonlog")] {
        let log = server.folder().join("data/log").join(name);
        eventually("the log is written", || fs::read_to_string(&log).unwrap().contains("the end"));
        let by_log = statements(file, &["--user", "plain", log.to_str().unwrap()]);
        assert_eq!(by_log["input"], format);
        let mut wanted = counts(&by_script);
        // The bystander has sent two more.
        wanted.insert("allowed".into(), wanted["allowed"] + 2);
        assert_eq!(counts(&by_log), wanted, "{format}");
        let by_duration = statements(file, &["--user", "timed", log.to_str().unwrap()]);
        assert_eq!(json!(counts(&by_duration)), json!({ "allowed": 5, "permission denied for public.choices": 2 }));
    }

    let mut counted = login("counted").connect();
    for number in 0..3 {
        counted.run(&format!("SELECT remark /* ZELDA */ FROM choices LIMIT {number}"));
        counted.run("SELECT extract(year FROM born + interval '1 day'), date '2026-01-01' FROM customers");
    }
    counted.run("SELECT set_config('work_mem', '8MB', false)");
    let view = "SELECT * FROM annex.pg_stat_statements WHERE userid = 'counted'::regrole";
    let export =
        Command::new("psql").args(["--no-psqlrc", "--csv", "-c", view, &shop.database.url()]).output().unwrap();
    for source in [&["--pg-stat-statements", "--user", "counted"][..], &[&save(file, "export.csv", export.stdout)]] {
        let found = statements(file, source);
        assert_eq!(json!(counts(&found)), json!({ "allowed": 3, "permission denied for public.choices": 3 }));
        assert_eq!(found["undecided"][0]["count"], 1, "{found}");
    }
}

#[test]
fn what_only_running_would_tell_is_not_judged() {
    let shop = Shop::new(Key::Int4);
    let file = Config { processor: "temporary_tables = true".into(), is_walled: false, ..shop.config() }.write();
    let script = "CREATE TEMP TABLE mine AS SELECT name FROM customers;
        EXECUTE elsewhere;
        TABLE mine;
        SELECT set_config('search_path', lower('ZELDA'), false);
        SELECT * FROM customers WHERE n = :ZELDA;
        DECLARE closed CURSOR FOR TABLE choices;
        FETCH 424242 FROM closed;
        SELECT 1 'ZELDA\" ZELDA';
        SELECT {'ZELDA'};";
    let script = save(&file, "script.sql", script);
    let found = statements(&file, &[&script]);
    let lines = |kind: &str| json!(Vec::from_iter(items(&found[kind]).iter().map(|one| &one["lines"])));
    assert_eq!((lines("undecided"), lines("refused")), (json!([[2], [3], [4], [5]]), json!([[6, 7], [8], [9]])));
    let strict = file.run("preview", &["--purpose", "marketing", "--no-shares", "--strict", &script]);
    assert!(strict.status.code() == Some(1) && !strict.stdout.is_empty(), "{strict:?}");
}

/// Sends the workload, and returns the SQLSTATE of each line that fails.
fn send(login: &Login) -> BTreeMap<u64, String> {
    let mut client = login.connect();
    let mut failures = BTreeMap::new();
    for (line, text) in (1..).zip(WORKLOAD.lines()) {
        let text = text.replace('⏎', "\n").replace("\\;", ";");
        let replies = match text.as_str() {
            "\\connect" => {
                client = login.connect();
                continue;
            }
            // Only the simple protocol logs a statement that fails before it runs.
            lookup if lookup.contains("FROM customers WHERE") => client.extended(lookup, &[], TEXT),
            other => client.simple(other),
        };
        failures.extend(wire::error(&replies).map(|error| (line, error.code)));
    }
    failures
}

#[track_caller]
fn statements(file: &ConfigFile, arguments: &[&str]) -> Value {
    let found = report(file, &[&["--no-shares"], arguments].concat());
    assert_shows_no_secret(&found.to_string());
    found["statements"].clone()
}

#[track_caller]
fn assert_shows_no_secret(output: &str) {
    assert!(!SECRETS.iter().any(|secret| output.to_lowercase().contains(secret)), "{output}");
}

/// How many statements are allowed, and how many get each message.
fn counts(statements: &Value) -> BTreeMap<String, u64> {
    let mut counts = BTreeMap::from([("allowed".into(), statements["allowed"].as_u64().unwrap())]);
    for group in items(&statements["refused"]) {
        *counts.entry(group["message"].as_str().unwrap().into()).or_default() += group["count"].as_u64().unwrap();
    }
    counts
}
