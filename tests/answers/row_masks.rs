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
