//! Per-row masks, on the health tracker of Smart and Grant's paper.

use serde_json::{Value, json};

use crate::support::oracle::Oracle;
use crate::support::proxy::{Config, Proxy};
use crate::support::shop::{Key, Shop};
use crate::support::wall;

/// Bob is customer 1. A reading every five minutes stands for the paper's one every three seconds.
const READINGS: &str = "
CREATE TABLE health_data (who int, time timestamp, heart_rate smallint, blood_sugar smallint, body_temp real,
    PRIMARY KEY (who, time));
INSERT INTO health_data SELECT who, timestamp '2016-02-20' + i * interval '5 min', 60 + i % 60, 90 + i % 40, 98 + i % 3
FROM generate_series(0, 287) i, generate_series(1, 3, 2) who";

const ALL: [&str; 3] = ["heart_rate", "blood_sugar", "body_temp"];

/// Bob's day: the hour from which each mask holds. He sleeps, exercises, and has a meal.
const DAY: [(u32, &[&str]); 6] = [
    (0, &["heart_rate", "body_temp"]),
    (7, &ALL),
    (11, &["blood_sugar"]),
    (12, &ALL),
    (13, &["heart_rate", "body_temp"]),
    (14, &ALL),
];

const HIDE: &str = "
UPDATE health_data SET heart_rate = NULL, body_temp = NULL WHERE who <> 1 OR extract(hour FROM time) <> 11;
UPDATE health_data SET blood_sugar = NULL WHERE who <> 1 OR extract(hour FROM time) NOT IN (0, 1, 2, 3, 4, 5, 6, 13)";

const CASES: &str = "
SELECT * FROM health_data
SELECT h::text FROM health_data h (person, moment, pulse)
SELECT time FROM health_data WHERE heart_rate > 70 OR blood_sugar IS NOT NULL
SELECT count(*), count(heart_rate), avg(blood_sugar), max(body_temp) FROM health_data
SELECT c.n, h.heart_rate FROM customers c LEFT JOIN health_data h ON h.who = c.id AND 1000 / (h.heart_rate - 60) > 0
SELECT blood_sugar FROM health_data WHERE who = 1 AND time = '2016-02-20 13:00'
SELECT * FROM health_data WHERE who = 1
SELECT heart_rate, count(*) FROM health_data GROUP BY heart_rate
SET TimeZone = 'UTC+12'
    SELECT time, body_temp FROM health_data
COPY health_data TO STDOUT";

fn tracker(store: &str) -> (Shop, Proxy) {
    let shop = Shop::new(Key::Int4);
    shop.change(READINGS);
    let proxy = config(&shop, store).serve();
    (shop, proxy)
}

fn config(shop: &Shop, store: &str) -> Config {
    shop.config().with(&format!(
        "[[tables]]\nname = 'health_data'\nsubject = 'customer'\nkey = 'who'
         [[row_masks]]\ntable = 'health_data'\ncolumns = {ALL:?}\n{store}"
    ))
}

/// Bob's readings, each with the mask that `private` gives for its hour.
fn rows(private: impl Fn(u32) -> &'static [&'static str]) -> Value {
    let row = |step: u32| json!({ "who": 1, "time": format!("2016-02-20 {:02}:{:02}", step / 12, step % 12 * 5) });
    (0..288).map(|step| json!({ "row": row(step), "private": private(step / 12) })).collect()
}

fn during_the_day(hour: u32) -> &'static [&'static str] {
    DAY.iter().rfind(|(from, _)| *from <= hour).unwrap().1
}

fn check(shop: &Shop, proxy: &Proxy) {
    let reference = shop.reference(&shop.opted_in("marketing"));
    reference.connect().run(HIDE);
    Oracle::new(proxy.login("marketing"), reference, shop.key).check(CASES);
}

#[test]
fn the_health_tracker_with_a_sketch() {
    let (shop, proxy) = tracker("store = 'sketch'");
    let answer = proxy.post("/masks", &json!({ "table": "health_data", "rows": rows(during_the_day) }));
    assert_eq!(answer["hiding_more"], 0);
    for (time, cause) in [("2016-02-20T01:00:00+02:00", "no offset"), ("02/03/2016", "a time such as")] {
        let body = json!({ "table": "health_data", "rows": [{ "row": { "who": 3, "time": time }, "private": [] }] });
        let (status, answer) = proxy.admin("POST", "/masks", &body.to_string());
        assert!(status == 400 && answer.contains(cause), "{answer}");
    }
    check(&shop, &proxy);
}

#[test]
fn the_health_tracker_with_a_log_of_ranges() {
    let (shop, proxy) = tracker("store = 'ranges'\ntime = 'time'");
    let range = |(hour, private): &(u32, _)| json!({ "from": format!("2016-02-20 {hour:02}:00"), "private": private });
    let post = |ranges: Value| proxy.post("/masks", &json!({ "table": "health_data", "key": 1, "ranges": ranges }));
    post(DAY.iter().map(range).collect());
    check(&shop, &proxy);

    let mut client = proxy.connect("marketing");
    client.run("PREPARE shown AS SELECT count(heart_rate), count(blood_sugar) FROM health_data");
    assert_eq!(client.value("EXECUTE shown"), "12|96");
    post(json!([{ "from": "2016-02-20 06:00", "until": "2016-02-20 11:30", "private": [] }]));
    assert_eq!(client.value("EXECUTE shown"), "72|150");
    let log: Value = serde_json::from_str(&proxy.admin("GET", "/masks?table=health_data&key=1", "").1).unwrap();
    assert_eq!(log["ranges"][2], json!({ "from": "2016-02-20T11:30:00Z", "private": ["blood_sugar"] }));
    post(json!([{ "from": "1970-01-01", "private": ALL }]));
    assert_eq!(client.value("EXECUTE shown"), "0|0");
}

/// The clock decides whether a scan changes from lookups to sorted copies, so this replaces it.
pub fn force_copies(shop: &Shop, uses_copies: bool) {
    shop.database.connect().run(&format!(
        "CREATE OR REPLACE FUNCTION pgconsent.has_run_for(delay interval) RETURNS boolean LANGUAGE sql STABLE
         RETURN {uses_copies}"
    ));
}

/// Three tables of the same rows: with a log for times without a zone, with one for times with a zone, and with a
/// sketch over a key of every type.
const EDGE_TABLES: &str = r#"
CREATE DOMAIN instant AS timestamptz;
CREATE TABLE local_times AS SELECT id AS who, n, time::timestamp, n AS a, n AS b FROM customers, unnest(ARRAY[
    '-infinity', '4000-01-01 BC', '2020-01-01 00:59:59.999999', '2020-01-01 01:00', '2020-01-01 02:00', '2020-01-01 03:00',
    '2020-01-01 04:00', '2020-01-01 05:00', '294276-12-31', 'infinity', NULL]) time WHERE n IN (1, 3, 4, 5, 6, 100, 101);
CREATE TABLE zoned_times AS SELECT who, n, (time AT TIME ZONE interval '0')::instant AS time, a, b FROM local_times;
CREATE TABLE "é""\" AS SELECT id AS who, n AS a, n AS b, (ARRAY[1.50, 'NaN', 1e30])[1 + n % 3] AS number,
    E'"\\\n\x01é' AS label, 'c'::char(3) AS code, n > 3 AS flag, date '2020-01-01' AS day, 'calm'::mood,
    '2020-01-01 01:00:00.5Z'::instant, '00000000-0000-0000-0000-00000000000a'::uuid FROM customers WHERE n < 9;
ALTER TABLE "é""\" ADD PRIMARY KEY (who, number, label, code, flag, day, mood, instant, uuid);
CREATE INDEX ON local_times (who);
CREATE INDEX ON zoned_times (who)"#;

#[test]
fn lookups_and_sorted_copies_hide_the_same_cells() {
    const SKETCHED: &str = r#""é""\""#;
    let stores = [
        ("local_times", "'ranges'\ntime = 'time'"),
        ("zoned_times", "'ranges'\ntime = 'time'"),
        (SKETCHED, "'sketch'"),
    ];
    for key in [Key::Sparse, Key::Int2, Key::Text] {
        let shop = Shop::new(key);
        shop.change(EDGE_TABLES);
        let entries = stores.map(|(table, store)| {
            format!(
                "[[tables]]\nname = '{table}'\nsubject = 'customer'\nkey = 'who'
                 [[row_masks]]\ntable = '{table}'\ncolumns = ['a', 'b']\nstore = {store}\n"
            )
        });
        let proxy = shop.config().with(&entries.concat()).serve();
        let reference = shop.reference(&shop.opted_in("marketing"));
        let mut hidden = reference.connect();
        hidden.run("SET TimeZone = 'UTC'");
        for (table, zone) in [("local_times", ""), ("zoned_times", "Z")] {
            // Each shows `a` for two hours from the hour n % 3 + 1, and `b` from then on. Customer 4 has no log.
            for n in [1, 3, 5, 6, 100, 101] {
                let from = |hours| format!("2020-01-01T0{}:00:00{zone}", n % 3 + hours);
                let ranges = json!([{ "from": from(1), "private": ["b"] }, { "from": from(3), "private": ["a"] }]);
                proxy.post("/masks", &json!({ "table": table, "key": key.of(n), "ranges": ranges }));
            }
            let from =
                |hours| format!("n <> 4 AND time >= timestamp '2020-01-01' + (n % 3 + {hours}) * interval '1 h'");
            let (first, second) = (from(1), from(3));
            hidden.run(&format!(
                "UPDATE {table} SET a = CASE WHEN {first} AND NOT ({second}) THEN a END, b = CASE WHEN {second} THEN b END;
                 DELETE FROM {table} WHERE n NOT IN (SELECT n FROM customers)"
            ));
        }
        let posted = shop.database.connect().value(&format!(
            "SELECT jsonb_agg(jsonb_build_object('row', to_jsonb(s) - 'a' - 'b', 'private', ARRAY[chr(97 + a % 2)]))
             FROM {SKETCHED} s WHERE a <> 1"
        ));
        proxy.post("/masks", &json!({ "table": SKETCHED, "rows": serde_json::from_str::<Value>(&posted).unwrap() }));
        hidden.run(&format!(
            "DELETE FROM {SKETCHED} WHERE who NOT IN (SELECT id FROM customers);
             UPDATE {SKETCHED} SET a = CASE WHEN a % 2 = 1 AND a <> 1 THEN a END, b = CASE WHEN b % 2 = 0 THEN b END"
        ));
        let cases = stores.map(|(table, _)| {
            format!(
                "SELECT * FROM {table}\nSELECT * FROM {table} WHERE who IN (key(1), key(3), key(4), key(100))
SET TimeZone = 'UTC-9'\n    SELECT who, sum(a), sum(b) FROM {table} GROUP BY who\n"
            )
        });
        let oracle = Oracle::new(proxy.login("marketing"), reference, key);
        for uses_copies in [false, true] {
            force_copies(&shop, uses_copies);
            oracle.check(&cases.concat());
        }
    }
}

#[test]
fn a_crowded_sketch_hides_too_much_but_never_too_little_and_a_rebuild_lifts() {
    let (shop, proxy) = tracker("store = 'sketch'\nerror = 0.02\nconfidence = 0.9");
    let post = |rows, rebuild: bool| {
        proxy.post("/masks", &json!({ "table": "health_data", "rows": rows, "rebuild": rebuild }))
    };
    let mut client = proxy.connect("marketing");
    let mut shown = |rows: &str| client.value(&format!("SELECT count(heart_rate) FROM health_data WHERE {rows}"));
    let answer = post(rows(|hour| if hour < 12 { &["heart_rate"] } else { &[] }), false);
    let hiding_more = answer["hiding_more"].as_u64().unwrap();
    assert!((1..144).contains(&hiding_more), "{hiding_more}");
    assert_eq!(
        (shown("who <> 1 OR time < '2016-02-20 12:00'"), shown("true")),
        ("0".into(), (144 - hiding_more).to_string())
    );
    post(rows(|_| &[]), false);
    assert_eq!(shown("time < '2016-02-20 12:00'"), "0");
    post(rows(|_| &[]), true);
    shop.change("INSERT INTO health_data VALUES (1, '2016-02-21', 70, 100, 98)");
    assert_eq!((shown("true"), shown("time >= '2016-02-21'")), ("288".into(), "0".into()));

    proxy.file.rewrite(&config(&shop, "store = 'sketch'"));
    wall::around(&proxy.file, &shop.database.login(), || proxy.reload());
    assert_eq!(shown("true"), "0");
    let (status, body) = proxy.admin("POST", "/masks", r#"{"table": "health_data", "rows": []}"#);
    assert!(status == 409 && body.contains("rebuild"), "{body}");
}

#[test]
fn wrong_masks_are_refused_with_the_cause() {
    let (shop, proxy) = tracker("store = 'sketch'");
    let row =
        |row: Value, column: &str| json!({ "table": "health_data", "rows": [{ "row": row, "private": [column] }] });
    for (request, cause) in [
        (row(json!({ "who": 1 }), "body_temp"), "who, time"),
        (row(json!({ "who": "Bob", "time": "2016-02-20" }), "body_temp"), "type"),
        (row(json!({ "who": 1, "time": "2016-02-20" }), "weight"), "weight"),
        (json!({ "table": "orders", "rows": [] }), "[[row_masks]]"),
        (json!({ "table": "health_data", "key": 1, "ranges": [] }), "takes `rows`"),
    ] {
        let (status, body) = proxy.admin("POST", "/masks", &request.to_string());
        assert!((400..500).contains(&status) && body.contains(cause), "{body}");
    }
    for (entry, cause) in [
        ("table = 'notes'\ncolumns = ['body']\nstore = 'sketch'", "primary key"),
        ("table = 'orders'\ncolumns = ['memo']\nstore = 'ranges'\ntime = 'placed'", "not a timestamp"),
        ("table = 'items'\ncolumns = ['memo']\nstore = 'ranges'\ntime = 'id'", "one rule"),
        ("table = 'orders'\ncolumns = ['placed']\nstore = 'ranges'\ntime = 'placed'", "which range"),
        ("table = 'orders'\ncolumns = ['customer_id']\nstore = 'sketch'", "ties the row"),
        ("table = 'orders'\ncolumns = ['memo']\nstore = 'sketch'\nerror = 0", "`error`"),
    ] {
        let message = shop.config().with(&format!("[[row_masks]]\n{entry}")).write().refusal_to_serve().unwrap();
        assert!(message.contains("row_masks[0]") && message.contains(cause), "{message}");
    }
}
