//! Masks that recur by time of day or follow a reading's value, on the health tracker of Smart and Grant's paper.

use serde_json::{Value, json};

use crate::support::oracle::Oracle;
use crate::support::proxy::{Config, Proxy};
use crate::support::shop::{Key, Shop};
use crate::support::wall;

/// The clocks in Oslo go forward during these days. The last rows have times that no zone can convert.
const READINGS: &str = "
CREATE TABLE health_data (who int, at timestamptz, wrist timestamp, heart_rate int2, blood_sugar int2, body_temp real,
    doubled int GENERATED ALWAYS AS (heart_rate * 2) STORED, note text);
INSERT INTO health_data
SELECT who, timestamptz '2016-03-26Z' + i * interval '30 min', timestamp '2016-03-26' + i * interval '30 min',
    nullif(40 + i * 7 % 90, 47), 90 + i % 40, 98 + i % 3
FROM generate_series(0, 143) i, generate_series(1, 4) who;
INSERT INTO health_data SELECT who, at::timestamptz, NULL, 70, 100, 98 FROM generate_series(1, 2) who,
    unnest(ARRAY['294276-12-31 23:59Z', '4714-11-24 00:00Z BC', 'infinity', NULL]) at";

const MASKS: &str = "
[[tables]]
name = 'health_data'
subject = 'customer'
key = 'who'
[[row_masks]]
table = 'health_data'
columns = ['heart_rate', 'blood_sugar', 'body_temp']
store = 'conditions'";

const CONDITIONS: &str = r#"
[[row_masks.conditions]]
name = "asleep"
shows = ["blood_sugar"]
daily = { column = "at", from = "22:00", until = "06:30", time_zone = "Europe/Oslo" }
[[row_masks.conditions]]
name = "Bob's {run}"
shows = ["heart_rate", "body_temp"]
where = "heart_rate > 80"
daily = { column = "wrist", from = "11:00", until = "13:00" }
[[row_masks.conditions]]
name = "racing"
shows = ["heart_rate"]
where = "heart_rate >= 120"
[[row_masks.conditions]]
name = "always"
shows = ["body_temp"]"#;

/// Customer 2 has refused the purpose, and customer 4 chooses nothing.
const CHOICES: [(u32, &str); 7] =
    [(1, "asleep"), (1, "Bob's {run}"), (1, "racing"), (2, "asleep"), (2, "always"), (3, "racing"), (3, "always")];

const HIDE: &str = "
DELETE FROM health_data WHERE who = 2;
UPDATE health_data SET
    heart_rate = CASE WHEN who = 1 AND heart_rate > 80 AND extract(hour FROM wrist) IN (11, 12)
                        OR who IN (1, 3) AND heart_rate >= 120 THEN heart_rate END,
    body_temp = CASE WHEN who = 1 AND heart_rate > 80 AND extract(hour FROM wrist) IN (11, 12) OR who = 3 THEN body_temp END,
    blood_sugar = CASE WHEN who = 1 AND wrist IS NOT NULL AND to_char(
        wrist + CASE WHEN wrist < '2016-03-27 01:00' THEN interval '1 h' ELSE '2 h' END, 'HH24MI')::int NOT BETWEEN 630 AND 2159
        THEN blood_sugar END";

const CASES: &str = "
SELECT * FROM health_data
SELECT h::text FROM health_data h (person, moment, clock, pulse)
SELECT wrist FROM health_data WHERE heart_rate < 120 OR blood_sugar IS NOT NULL
SELECT who, count(*), count(heart_rate), avg(blood_sugar), max(body_temp), sum(doubled) FROM health_data GROUP BY 1
SELECT c.n, h.heart_rate FROM customers c LEFT JOIN health_data h ON h.who = c.id AND 1000 / (h.heart_rate - 40) > 0
SELECT blood_sugar FROM health_data WHERE who = 1
SET TimeZone = '<Europe/Oslo>+12'
    SET DateStyle = 'German'
    SELECT wrist, blood_sugar, body_temp FROM health_data
COPY health_data TO STDOUT";

const COUNTS: &str = "SELECT count(heart_rate) > 0, count(blood_sugar) > 0 FROM health_data WHERE who = 1";

fn config(shop: &Shop, conditions: &str) -> Config {
    Config { consent_query: None, ..shop.config() }.with(MASKS).with(conditions)
}

fn choice(key: u32, name: &str, active: bool) -> Value {
    json!({ "subject": "customer", "key": key, "name": name, "active": active })
}

fn grant(proxy: &Proxy, key: u32) {
    proxy.post("/consents", &json!({ "subject": "customer", "key": key, "purpose": "marketing", "granted": true }));
}

#[test]
fn a_cell_is_shown_only_where_a_chosen_condition_holds() {
    let shop = Shop::new(Key::Int4);
    shop.change(READINGS);
    let proxy = config(&shop, CONDITIONS).serve();
    [1, 3, 4].into_iter().for_each(|key| grant(&proxy, key));
    let choose = |key, name, active| _ = proxy.post("/mask-conditions", &choice(key, name, active));
    CHOICES.into_iter().for_each(|(key, name)| choose(key, name, true));
    let reference = shop.reference(&["1", "3", "4"].map(String::from));
    reference.connect().run(HIDE);
    Oracle::new(proxy.login("marketing"), reference, shop.key).check(CASES);
    if wall::is_everywhere() {
        let mut direct = wall::reader(&shop.database.login()).connect();
        direct.run("SET pgconsent.purpose = 'marketing'");
        let sums = "SELECT sum(heart_rate), sum(blood_sugar), count(body_temp) FROM";
        let through_proxy = proxy.connect("marketing").value(&format!("{sums} health_data"));
        assert_eq!(direct.value(&format!("{sums} pgconsent.\"public.health_data\"")), through_proxy);
        assert_eq!(direct.value("SELECT count(*) FROM pgconsent.mask_ranges"), "0");
    }

    let mut client = proxy.connect("marketing");
    client.run(&format!("PREPARE shown AS {COUNTS}"));
    choose(1, "asleep", false);
    assert_eq!(client.value("EXECUTE shown"), "t|f");
    choose(1, "asleep", true);
    assert_eq!(client.value("EXECUTE shown"), "t|t");

    // One condition is widened, one is renamed, and one stays.
    let changed = CONDITIONS.replace(">= 120", ">= 0").replace("Bob's {run}", "running");
    proxy.file.rewrite(&config(&shop, &changed));
    wall::around(&proxy.file, &shop.database.login(), || proxy.reload());
    assert_eq!(client.value("EXECUTE shown"), "f|t");
    let exported = || {
        let export: Value = serde_json::from_str(&proxy.admin("GET", "/export?subject=customer&key=1", "").1).unwrap();
        let offered = export["mask_conditions"]["offered"].as_array().unwrap().iter();
        let active: Vec<_> = offered.filter(|one| one["active"] == true).map(|one| &one["name"]).collect();
        json!([active, export["mask_conditions"]["lapsed"]])
    };
    assert_eq!(exported(), json!([["asleep"], ["Bob's {run}", "racing"]]));
    choose(1, "Bob's {run}", false);
    choose(1, "racing", true);
    assert_eq!(exported(), json!([["asleep", "racing"], []]));
    assert_eq!(client.value("EXECUTE shown"), "t|t");

    assert_eq!(proxy.admin("DELETE", "/consents?subject=customer&key=1", "").0, 200);
    assert_eq!(shop.database.connect().value("SELECT count(*) FROM pgconsent.mask_ranges WHERE key = '1'"), "0");
    grant(&proxy, 1);
    assert_eq!(client.value("EXECUTE shown"), "f|f");

    for (path, request, cause) in [
        ("/mask-conditions", choice(1, "awake", true), "no condition"),
        ("/mask-conditions", choice(1, "awake", false), "no condition"),
        ("/mask-conditions", json!({ "subject": "customer", "key": 1, "name": "asleep" }), "active"),
        ("/masks", json!({ "table": "health_data", "rows": [] }), "/mask-conditions"),
    ] {
        let (status, body) = proxy.admin("POST", path, &request.to_string());
        assert!((400..500).contains(&status) && body.contains(cause), "{body}");
    }
    let daily = |rest: &str| format!("daily = {{ from = '01:00', {rest} }}");
    let level = |column: &str| format!("[[columns]]\ntable = 'health_data'\nname = '{column}'\nlevel = 2");
    for (keys, cause) in [
        ("where = 'heart_rate > 100'".into(), "heart_rate\\\" away"),
        ("where = 'doubled > 100'".into(), "doubled\\\" away"),
        (format!("where = 'body_temp > 99'\n{}", level("body_temp")), "body_temp\\\" away"),
        (format!("{}\n{}", daily("until = '02:00', column = 'wrist'"), level("wrist")), "wrist\\\" away"),
        ("where = '100 / body_temp > 1'".into(), "operand"),
        (daily("until = '02:00', column = 'at'"), "does not fit"),
        (daily("until = '02:00', column = 'wrist', time_zone = 'UTC'"), "does not fit"),
        (daily("until = '02:00', column = 'at', time_zone = 'CET'"), "full name"),
        (daily("until = '02:00', column = 'at', time_zone = 'Mars/Olympus5'"), "no time zone"),
        (daily("until = '24:00', column = 'wrist'"), "23:59"),
        (daily("until = '01:00', column = 'wrist'"), "the same"),
        ("[[row_masks.conditions]]\nname = 'odd'\nshows = ['body_temp']".into(), "used twice"),
        ("[[row_masks.conditions]]\nname = 'other'\nshows = ['note']".into(), "`shows`"),
    ] {
        let entry = format!("[[row_masks.conditions]]\nname = 'odd'\nshows = ['body_temp']\n{keys}");
        proxy.file.rewrite(&config(&shop, &entry));
        let (status, body) = proxy.admin("POST", "/reload", "");
        assert!(status == 422 && body.contains(cause), "{keys}: {body}");
    }
}
