//! Masks that show something in place of NULL: pseudonyms, generalizations, expressions and paths.

use serde_json::json;

use crate::support::oracle::Oracle;
use crate::support::proxy::{Config, Proxy};
use crate::support::server::Database;
use crate::support::shop::{Key, Shop};

/// Every link to a customer is a pseudonym, and so is the `via` link of an item. `refunds.memo` fails on hidden rows.
pub const COLUMNS: &str = r#"
customers id mask = "pseudonym"
customers name mask.prefix = 8
customers code mask.last = 1
customers score mask.band = 2
customers profile mask.remove_paths = [["bio"]]
orders id mask = "pseudonym"
orders customer_id mask = "pseudonym"
orders amount mask.band = 25
orders placed mask = "year"; mask_by_purpose.marketing = "month"
orders state mask = "none"; mask_by_purpose.marketing.constant = "some"
orders memo mask = "null"; mask_by_purpose.marketing = "none"
items order_id mask = "pseudonym"
refunds memo mask.expression = "memo::int + 1"
messages sender mask = "pseudonym"
messages recipient mask = "pseudonym"
messages body mask.prefix = 4; level = "critical"; locked = true
notes customer_id mask = "pseudonym"
"PageViews" "Who" mask = "pseudonym""#;

const GENERALIZE: &str = "
UPDATE customers SET name = left(name, 8), code = right(code, 1), score = floor(score / 2) * 2, profile = profile - 'bio';
UPDATE orders SET amount = floor(amount / 25) * 25, placed = date_trunc('month', placed), state = 'some';
UPDATE refunds SET memo = memo::int + 1;
UPDATE messages SET body = 'hell'";

/// So that pseudonyms are the same in every run and in every shop.
pub const FIX_SECRET: &str = "UPDATE pgconsent.pseudonym_secret SET secret = sha256('test')";

/// Adds an entry for each line, which has a table, a column, and keys with `;` between them.
pub fn with_columns(config: Config, lines: &str) -> Config {
    lines.lines().filter(|line| !line.trim().is_empty()).fold(config, |config, line| {
        let [table, name, keys] = line.trim().splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        config.with(&format!("[[columns]]\ntable = '{table}'\nname = '{name}'\n{}", keys.replace("; ", "\n")))
    })
}

/// Replaces in the reference what [`COLUMNS`] does. The store's functions give the pseudonyms, whose values are tested
/// with `tests/schemas/replacements.rs`.
pub fn replace(shop: &Shop, reference: &Database) {
    let mut client = reference.connect();
    client.run(&format!("SET session_replication_role = replica; {GENERALIZE}"));
    for line in COLUMNS.lines().filter(|line| line.ends_with("\"pseudonym\"")) {
        let [table, column, ..] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let is_order = line.starts_with("orders id") || column == "order_id";
        let pseudonym = pseudonym(if is_order { Key::Int4 } else { shop.key }, column);
        let pairs = format!("SELECT jsonb_object_agg({column}, {pseudonym}) FROM {table} WHERE {column} IS NOT NULL");
        let pairs = shop.database.connect().value(&pairs);
        let new = format!("jsonb_build_object('{}', $${pairs}$$::jsonb -> r.{column}::text)", column.trim_matches('"'));
        let update = |table| format!("UPDATE {table} r SET {column} = (jsonb_populate_record(r, {new})).{column}");
        // A new primary key can equal an old one.
        client.run(&match column {
            "id" => format!(
                "CREATE TEMP TABLE copy AS TABLE {table}; {}; DELETE FROM {table}; INSERT INTO {table} TABLE copy; DROP TABLE copy",
                update("copy")
            ),
            _ => update(table),
        });
    }
}

fn pseudonym(key: Key, value: &str) -> String {
    let arguments = format!("pgconsent.pseudonym_key('{{marketing}}'), {value}");
    match key {
        Key::Int2 | Key::Int4 | Key::Int8 | Key::Sparse => format!("pgconsent.mask_integer({arguments})"),
        Key::Uuid => format!("pgconsent.mask_uuid({arguments})"),
        Key::Text => format!("pgconsent.mask_text({arguments})"),
        Key::Varchar => format!("left(pgconsent.mask_text({arguments}), 12)"),
    }
}

fn check(shop: &Shop, proxy: &Proxy, reference: Database, cases: &str) {
    replace(shop, &reference);
    let first = shop.database.connect().value(&shop.key.fill(&format!("SELECT {}", pseudonym(shop.key, "key(1)"))));
    Oracle::new(proxy.login("marketing"), reference, shop.key).check(&cases.replace("{first}", &first));
}

#[test]
fn every_part_of_a_statement_sees_only_the_replacement() {
    for key in [Key::Int4, Key::Uuid, Key::Varchar] {
        let shop = Shop::new(key);
        shop.change("DELETE FROM customers WHERE n > 24");
        let config = Config { processor: "acts_for_owners = true".into(), ..shop.config() };
        let proxy = with_columns(config, COLUMNS).serve();
        shop.database.connect().run(FIX_SECRET);
        check(&shop, &proxy, shop.reference(&shop.opted_in("marketing")), include_str!("cases/masks.sql"));
        if key != Key::Int4 {
            continue;
        }
        let owner = proxy.login("").with("pgconsent.owner", "customer:6");
        Oracle::new(owner, shop.reference(&["6".into()]), key).check(
            "TABLE customers\nTABLE orders\nTABLE items\nTABLE refunds\nSELECT count(*) FROM items WHERE quantity / 1 > 0",
        );
        // A constraint names a true key, and not the pseudonym that equals it.
        proxy.post("/constraints", &json!([{ "never": "SELECT FROM orders WHERE customer_id = 3" }]));
        let reference = shop.reference(&shop.opted_in("marketing"));
        reference.connect().run("SET session_replication_role = replica; DELETE FROM orders WHERE customer_id = 3");
        let cases =
            "TABLE orders\nSELECT n, o.id FROM customers c JOIN orders o ON customer_id = c.id WHERE memo::int > 0";
        check(&shop, &proxy, reference, cases);
    }
}

#[test]
fn a_copy_is_traced_by_a_key_whose_mask_is_lifted() {
    let shop = Shop::new(Key::Int4);
    let config = Config { processor: "temporary_tables = true".into(), consent_query: None, ..shop.config() };
    let proxy = with_columns(config, r#"customers id mask = "pseudonym"; mask_by_purpose.marketing = "none""#).serve();
    let event = |key, granted| json!({ "subject": "customer", "key": key, "purpose": "marketing", "granted": granted });
    proxy.post("/consents", &json!([event(1, true), event(3, true)]));
    let mut client = proxy.connect("marketing");
    client.run("CREATE TEMP TABLE copy AS SELECT id, name FROM customers");
    proxy.post("/consents", &event(3, false));
    assert_eq!(client.run("SELECT id FROM copy"), ["1"]);
}
