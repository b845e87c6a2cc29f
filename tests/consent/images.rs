//! The forms that spare a probe most of a filter: the image of a list of keys, and a part of a bitmap.

use super::*;
use crate::support::oracle::Oracle;
use crate::support::proxy::unwalled;
use crate::support::server::{self, Database};
use crate::support::wall;

const EDITS: &str = "SELECT count(*) FROM pgconsent.key_edits";

fn sent(proxy: &Proxy, sql: &str) -> String {
    stdout(&proxy.file.run("explain", &["--purpose", "marketing", sql]))
}

#[test]
fn an_image_follows_each_change_and_is_renewed_without_the_keys_that_left() {
    for key in [Key::Sparse, Key::Uuid, Key::Text] {
        let shop = Shop::new(key);
        let mut owner = shop.database.connect();
        // Neither may keep an edit from being noted, or from being deleted afterwards.
        owner.run("CREATE PUBLICATION everything FOR ALL TABLES");
        owner.run(&format!("ALTER DATABASE {} SET session_replication_role = replica", shop.database.name));
        let proxy = unwalled(with_ledger(&shop)).serve();
        let answer =
            |numbers: &[i64], granted| post(&proxy, numbers.iter().map(|&n| event(key.of(n), "marketing", granted)));
        let mut wanted = Vec::from_iter(1..=150);
        let check = |wanted: &[i64]| {
            assert_eq!(
                admitted(&shop, &proxy, "marketing"),
                Vec::from_iter(wanted.iter().map(i64::to_string)),
                "{key:?}"
            );
        };
        answer(&wanted, true);
        eventually("the many edits are taken in", || owner.value(EDITS) == "0");
        eventually("the image is used", || sent(&proxy, PUSHED_DOWN).contains("image_field"));
        assert!(!sent(&proxy, "SELECT n FROM customers LIMIT 3").contains("image_field"));
        check(&wanted);

        let mut earlier = proxy.connect("marketing");
        earlier.run("PREPARE everyone AS SELECT count(*) FROM customers");
        answer(&[1, 75, 150], false);
        answer(&[151, 200], true);
        wanted.retain(|n| ![1, 75, 150].contains(n));
        wanted.extend([151, 200]);
        check(&wanted);
        assert_eq!([owner.value(EDITS), earlier.value("EXECUTE everyone")], ["5", "149"]);

        // Only the image can still admit these, which shows that the list is not asked.
        owner.run("BEGIN");
        owner.run("DELETE FROM pgconsent.admitted_int; DELETE FROM pgconsent.admitted_uuid; DELETE FROM pgconsent.admitted_text");
        let probe = sent(&proxy, "SELECT count(*) FROM customers");
        let probe = probe.lines().find_map(|line| line.strip_prefix("sql: ")).unwrap();
        assert!((110..148).contains(&owner.value(probe).parse().unwrap()), "{key:?}");
        owner.run("ROLLBACK");

        owner.run("UPDATE pgconsent.key_edits SET made_at = made_at - interval '1 hour'");
        eventually("the old edits are taken in", || owner.value(EDITS) == "0");
        let held =
            "SELECT concat(to_jsonb(ints), to_jsonb(uuids), texts)::jsonb FROM pgconsent.key_images WHERE bytes > 0";
        let held: Vec<Value> = serde_json::from_str(&owner.value(held)).unwrap();
        let holds = |n| held.iter().any(|one| one.as_str().map_or(one.to_string(), str::to_owned) == key.of(n));
        assert!(!holds(75) && (151..=200).any(holds));
        // As after a restore into another database.
        owner.run("UPDATE pgconsent.key_images SET made_in = 'another', slots = 1");
        check(&wanted);
    }
}

#[test]
fn the_wall_closes_the_images_to_a_direct_connection() {
    let shop = Shop::new(Key::Uuid);
    let proxy = Config { is_walled: true, ..shop.config() }.serve();
    shop.change("CREATE PUBLICATION everything FOR ALL TABLES");
    shop.database.connect().run(&wall::script(&proxy.file, &[]));
    let mut reader = shop.database.connect();
    reader.run(&format!("SET ROLE {}", wall::READER));
    for condition in ["true", "uuids[2] IS NULL", "bytes > 0"] {
        assert_eq!(reader.value(&format!("SELECT count(*) FROM pgconsent.current_images WHERE {condition}")), "0");
    }
    assert_eq!(reader.fail("SELECT uuids FROM pgconsent.key_images").code, "42501");
    assert_eq!(reader.fail("SELECT hash FROM pgconsent.key_edits").code, "42501");
}

#[test]
fn a_range_of_keys_reads_a_part_of_the_bitmap() {
    let people = "CREATE TABLE customers AS SELECT n AS id, n % 7 AS points, 'x' AS name FROM (
                      SELECT generate_series(-20000, 300000, 25) UNION ALL VALUES (2000000000), (2000000001)) s (n);
                  ALTER TABLE customers ADD PRIMARY KEY (id);";
    let [database, reference] = [(); 2].map(|()| Database::empty(&server::shared()));
    database.connect().run(&format!("{people} UPDATE customers SET name = 'HIDDEN' WHERE id % 3 = 0"));
    reference.connect().run(&format!("{people} DELETE FROM customers WHERE id % 3 = 0"));
    let consent_query = Some("SELECT id AS key, 'marketing' AS purpose, id % 3 <> 0 AS granted FROM customers".into());
    let proxy = unwalled(Config { top: String::new(), consent_query, ..Config::new(&database) }).serve();
    assert!(sent(&proxy, "SELECT count(*) FROM customers WHERE id > 9").contains("image_part"));
    let oracle = Oracle::new(proxy.login("marketing"), reference, Key::Int4);
    let bounds = [i64::MIN + 1, -20_001, -8192, -25, 0, 8191, 8200, 16_384, 299_975, 2_000_000_000, i64::MAX];
    let sum = "SELECT count(*), sum(points), max(name) FROM customers c";
    let mut cases = Vec::new();
    for (low, high) in bounds.iter().zip(bounds.iter().cycle().skip(3)) {
        cases.extend([
            format!("{sum} WHERE id BETWEEN {low} AND {high}"),
            format!("{sum} WHERE id BETWEEN SYMMETRIC {high} AND {low}"),
            format!("{sum} WHERE id NOT BETWEEN {low} AND {high}"),
            format!("{sum} WHERE {low} <= id AND length(name) > 0"),
            format!("{sum} WHERE {high} > id OR points = 1"),
            format!("{sum} WHERE id > {low} AND id >= 100 AND id <= {high}"),
            format!("SELECT count(*), count(d.id) FROM customers c LEFT JOIN customers d ON d.id = c.id + 25 AND c.id < {high}"),
        ]);
    }
    oracle.check(&cases.join("\n"));
    let mut sessions = oracle.sessions();
    for types in [&[][..], &[21, 20], &[1700, 701]] {
        let sql = format!("{sum} WHERE id >= $1 AND id < $2");
        sessions.same(&[wire::parse("", &sql, types), wire::describe(b'S', ""), wire::sync()]);
        // The server settles on a generic plan after five runs.
        for values in [[Some("-25"), Some("9000")], [Some("9000"), Some("5")], [None, Some("2000000001")]].repeat(3) {
            sessions.same(&[wire::bind("", "", &values, &[]), wire::execute("", 0), wire::sync()]);
        }
    }
}
