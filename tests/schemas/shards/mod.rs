//! Partitioned tables whose partitions are `postgres_fdw` foreign tables in two other databases.

use serde_json::json;

use super::{application, grant, post};
use crate::support::oracle::{Oracle, Protocol};
use crate::support::proxy::{Config, Proxy};
use crate::support::server::{self, Database};
use crate::support::shop::Key;
use crate::support::wall;

const CASES: &str = include_str!("cases.sql");
const SHARDED: [&str; 4] = ["users", "orders", "items", "posts"];
const RULES: &str = r#"
[[subjects]]
name = "author"
table = "authors"
key = "name"
[[tables]]
name = "posts"
subject = "author"
key = "author"
[[tables]]
name = "orders"
subject = "customer"
key = "user_id"
[[tables]]
name = "items"
via = { column = "order_id", table = "orders", references = "id" }
[[columns]]
table = "users"
name = "email"
consent = true
"#;
const PARTITIONWISE: &str =
    "-c pgconsent.purpose=marketing -c enable_partitionwise_join=on -c enable_partitionwise_aggregate=on";
/// The planner then asks the shards for sorted rows wherever it can.
const SHARDS_SORT: &str = "-c enable_sort=off -c enable_hashagg=off -c enable_hashjoin=off";

#[test]
fn a_sharded_table_is_protected_with_and_without_the_wall() {
    for (key, key_type, key_of_n) in
        [(Key::Int4, "int4", "n"), (Key::Uuid, "uuid", "lpad(to_hex(n * 2654435761), 32, '0')")]
    {
        let typed = |sql: &str| sql.replace("{key}", key_type).replace("{key of n}", key_of_n);
        let schema = |partitions: &str| typed(include_str!("tables.sql")).replace("{partitions}", partitions);
        let shards = [(); 2].map(|()| Database::empty(&server::shared()));
        for shard in &shards {
            shard.connect().run(&typed(include_str!("shard.sql")));
        }
        let (coordinator, config) =
            application(&schema(&foreign_partitions(&shards)), "'id'", "public_tables = ['levels']", RULES);
        let config = Config { processor: "allow_explain = true".into(), is_walled: true, ..config };
        let proxy = config.write().serve();
        grant_consent(&proxy, key);

        let reference = Database::empty(&server::shared());
        reference.connect().run(&schema(&local_partitions()));
        reference
            .connect()
            .run("UPDATE users SET email = NULL WHERE n % 2 = 1; DELETE FROM posts WHERE author = 'ANN'");
        delete_users(&reference, "n % 3 = 0");
        let mut oracle = Oracle::new(proxy.login("").with("options", PARTITIONWISE), reference, key);

        check_every_plan(&mut oracle);
        if key == Key::Int4 {
            check_work_reaches_the_shards(&oracle);
        }
        withdraw(&proxy, &oracle, 2);

        wall::put_up(&proxy.file, &coordinator.login());
        check_every_plan(&mut oracle);
        withdraw(&proxy, &oracle, 5);

        proxy.post("/constraints", &json!({ "never": "SELECT note, divisor FROM orders WHERE n = 1" }));
        proxy.file.rewrite(&config.with("[wall]\nrequired = true"));
        proxy.reload();
        oracle.check(
            "!0A000 SELECT note, divisor FROM orders\n!55000 SELECT note FROM orders_0\nSELECT note FROM orders",
        );
    }
}

/// One shard's plans come from the coordinator's statistics, and the other's from its own.
fn foreign_partitions(shards: &[Database; 2]) -> String {
    let mut sql = String::from("CREATE EXTENSION postgres_fdw;");
    for (index, Database { server, name }) in shards.iter().enumerate() {
        sql += &format!(
            "CREATE SERVER shard_{index} FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
                 host '127.0.0.1', port '{port}', dbname '{name}', async_capable 'true', use_remote_estimate '{asks}');
             CREATE USER MAPPING FOR PUBLIC SERVER shard_{index} OPTIONS (user 'postgres', password '{password}');",
            port = server.port(),
            password = server.password(),
            asks = index == 1,
        );
        for table in SHARDED {
            let partition = partition(table, index);
            sql += &format!("CREATE FOREIGN TABLE {partition} SERVER shard_{index} OPTIONS (table_name '{table}');");
        }
    }
    sql
}

fn local_partitions() -> String {
    let both = |table| [0, 1].map(|index| format!("CREATE TABLE {};", partition(table, index)));
    SHARDED.map(both).concat().concat()
}

fn partition(table: &str, index: usize) -> String {
    format!("{table}_{index} PARTITION OF {table} FOR VALUES WITH (MODULUS 2, REMAINDER {index})")
}

fn grant_consent(proxy: &Proxy, key: Key) {
    let admitted = || (1..=30).filter(|n| n % 3 != 0);
    let emails = admitted().filter(|n| n % 2 == 0).map(|n| {
        let mut event = grant(&key.of(n).into());
        event["attribute"] = "public.users.email".into();
        event
    });
    let ann = json!({ "subject": "author", "key": "ann", "purpose": "marketing", "granted": true });
    post(proxy, admitted().map(|n| grant(&key.of(n).into())).chain(emails).chain([ann]));
}

fn delete_users(reference: &Database, condition: &str) {
    reference.connect().run(&format!(
        "DELETE FROM users WHERE {condition}; DELETE FROM orders WHERE {condition}; DELETE FROM items WHERE {condition}"
    ));
}

#[track_caller]
fn check_every_plan(oracle: &mut Oracle) {
    oracle.login = oracle.login.clone().with("options", &format!("{PARTITIONWISE} {SHARDS_SORT}"));
    oracle.check_by(&[Protocol::Simple], CASES);
    oracle.login = oracle.login.clone().with("options", PARTITIONWISE);
    oracle.check_by(&[Protocol::ALL[2]], CASES);
}

fn check_work_reaches_the_shards(oracle: &Oracle) {
    let sql = "EXPLAIN VERBOSE SELECT u.id, count(*) FROM users u JOIN orders o ON o.user_id = u.id
               WHERE o.n / u.divisor > 2 GROUP BY 1";
    let plan = oracle.login.connect().run(sql).join("\n");
    let has_all = |line: &str| ["Remote SQL", "JOIN", "divisor", "GROUP BY"].iter().all(|part| line.contains(part));
    assert!(plan.contains("Async Foreign Scan") && plan.lines().any(has_all), "{plan}");
}

/// A session that has already read the user's rows, by prepared statements, loses them at once.
#[track_caller]
fn withdraw(proxy: &Proxy, oracle: &Oracle, n: i64) {
    let mut sessions = oracle.sessions();
    let queries = ["SELECT name FROM users ORDER BY n", "SELECT count(*) FROM orders", "SELECT sum(n) FROM items"];
    let mut run_all = |statement: &dyn Fn(usize) -> String| {
        for index in 0..queries.len() {
            assert_eq!(sessions.proxy.run(&statement(index)), sessions.reference.run(&statement(index)));
        }
    };
    run_all(&|index| format!("PREPARE q{index} AS {}", queries[index]));
    run_all(&|index| format!("EXECUTE q{index}"));
    let mut event = grant(&oracle.key.of(n).into());
    event["granted"] = false.into();
    post(proxy, [event]);
    delete_users(&oracle.reference, &format!("n = {n}"));
    run_all(&|index| format!("EXECUTE q{index}"));
    run_all(&|index| queries[index].into());
}
