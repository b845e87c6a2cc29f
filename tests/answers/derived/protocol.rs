//! Writes on the wire: `COPY FROM`, pipelines, portals, waiting and cancelling.

use super::{building, shop};
use crate::support::eventually;
use crate::support::oracle::Oracle;
use crate::support::shop::Key;
use crate::support::wire::{self, Client, Reply, bind, execute, frame, parse, query, sync};

#[test]
fn copies_and_pipelines_behave_as_on_the_server() {
    let shop = shop(Key::Int4);
    let proxy = building(shop.config()).serve();
    let oracle = Oracle { may_write: true, ..shop.oracle(&proxy, "marketing") };
    let mut sessions = oracle.sessions();
    let run = |sql| vec![parse("", sql, &[]), bind("", "", &[], &[]), execute("", 0)];
    let [data, done, fail] = [frame(b'd', b"1\tone\n2\ttwo\n"), frame(b'c', b""), frame(b'f', b"no\0")];
    let copy = "COPY t FROM STDIN";
    let many = frame(b'd', "3\tthree\n".repeat(100_000).as_bytes());
    sessions
        .same(&[run("CREATE TEMP TABLE t (a int, b text)"), run("INSERT INTO t VALUES (0)"), vec![sync()]].concat());
    sessions.same(&[query(copy), data.clone(), many.clone(), many.clone(), done.clone()]);
    sessions.same(&[query(copy), data.clone(), fail.clone()]);
    sessions.same(&[query(copy), frame(b'd', b"x\ty\n"), many, done.clone()]);
    sessions.same(&[query(&format!("TRUNCATE t; {copy}; SELECT count(*) FROM t")), data.clone(), done.clone()]);
    sessions.same(&[run(copy), vec![data.clone(), fail, sync()]].concat());
    // libpq's first Sync comes before it knows of the COPY, and gets no answer.
    for client in [&mut sessions.proxy, &mut sessions.reference] {
        client.send(&[run(copy), vec![sync()]].concat());
        while !matches!(client.receive(), Reply::Other('G', _)) {}
        assert_eq!(
            client.exchange(&[data.clone(), done.clone(), sync()]),
            [Reply::Complete("COPY 2".into()), Reply::Ready('I')]
        );
    }
    let insert = |value| vec![bind("", "s", &[Some(value)], &[]), execute("", 0)];
    sessions
        .same(&[vec![parse("s", "INSERT INTO t VALUES ($1)", &[])], insert("7"), insert("8"), vec![sync()]].concat());
    sessions.same(&[insert("9"), insert("x"), insert("10"), vec![sync()]].concat());
    sessions.same(&[query("SELECT * FROM t ORDER BY 1")]);

    // Without a Sync, the server does not report that a block has ended or begun.
    let failing = [vec![query("BEGIN")], run("COMMIT"), vec![query("INSERT INTO t VALUES (1); SELECT 1 / 0")]];
    sessions.same(&failing.concat());
    sessions.same(&[run("BEGIN"), vec![query("INSERT INTO t VALUES (1)"), query("ROLLBACK")]].concat());
    sessions.same(&[query("SELECT * FROM t ORDER BY 1")]);

    // A portal that was bound before a table was renamed would write to one table, and record that for another.
    let client = &mut sessions.proxy;
    client.run("BEGIN");
    client.exchange(&[
        parse("", "INSERT INTO t SELECT n, name FROM customers", &[]),
        bind("early", "", &[], &[]),
        sync(),
    ]);
    client.run("ALTER TABLE t RENAME TO old; CREATE TEMP TABLE t (a int, b text)");
    assert_eq!(wire::error(&client.exchange(&[execute("early", 0), sync()])).unwrap().code, "40001");
}

#[test]
fn a_reader_waits_for_a_table_that_is_being_replaced_and_can_be_cancelled() {
    let shop = shop(Key::Int4);
    let proxy = building(shop.config()).serve();
    let [mut builder, mut reader, mut other] = [(); 3].map(|()| proxy.connect("marketing"));
    let mut direct = shop.database.connect();
    let mut start_waiting = |client: &mut Client, sql| {
        client.send(&[query(sql)]);
        eventually("it waits", || {
            direct.value(
                "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'",
            ) == "1"
        });
    };
    builder.run("CREATE TABLE marts.t AS SELECT 1 AS id");
    builder.run("BEGIN; DROP TABLE marts.t; CREATE TABLE marts.t AS SELECT id, name FROM customers WHERE n = 3");
    start_waiting(&mut reader, "TABLE marts.t");
    builder.run("COMMIT");
    assert_eq!(wire::rows(&reader.until_ready()), ["3|person 3"]);

    // What comes to depend on a view while the table's dropping waits is not dropped with it.
    let mut operator = shop.database.connect();
    builder.run("CREATE VIEW marts.v AS SELECT id FROM marts.t");
    operator.run("BEGIN; CREATE VIEW report AS TABLE marts.v");
    start_waiting(&mut other, "DROP TABLE marts.t CASCADE");
    operator.run("COMMIT");
    assert_eq!(wire::error(&other.until_ready()).unwrap().code, "2BP01");

    builder.run("BEGIN; INSERT INTO marts.t (name) SELECT name FROM customers");
    start_waiting(&mut other, "DELETE FROM marts.t");
    let Some(Reply::Other('K', key)) = other.greeting.iter().find(|reply| matches!(reply, Reply::Other('K', _))) else {
        panic!("no key for cancelling")
    };
    Client::open(proxy.file.port).unwrap().send(&[wire::sized(&[&80_877_102_u32.to_be_bytes(), &key.0[..]].concat())]);
    assert_eq!(wire::error(&other.until_ready()).unwrap().code, "57014");
    // This one was planned for a table whose rows could all be traced.
    start_waiting(&mut other, "INSERT INTO marts.t SELECT id, name FROM customers");
    builder.run("ALTER TABLE marts.t ADD more int; COMMIT");
    assert_eq!(wire::error(&other.until_ready()).unwrap().code, "40001");
}
