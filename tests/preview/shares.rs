//! The shares are those that a client counts through the proxy, and a second configuration changes nothing.

use serde_json::Value;

use super::{items, printed, report, save};
use crate::support::proxy::Config;
use crate::support::shop::{Key, Shop};

const TABLES: &str = "
    CREATE TABLE few AS SELECT id FROM customers WHERE n <= 10 UNION ALL SELECT 'nobody ' || generate_series(1, 60);
    CREATE TABLE lopsided AS SELECT id FROM customers, generate_series(1, CASE n WHEN 2 THEN 100 ELSE 1 END);
    CREATE TABLE carts AS SELECT CASE WHEN n % 5 > 0 THEN id END AS id, n AS address FROM customers;
    CREATE TABLE addresses AS SELECT generate_series(1, 230) AS id;
    CREATE TABLE files AS SELECT id, (ARRAY['Order', 'Product', 'Other', NULL])[1 + id % 7 % 4] AS type FROM orders;
    CREATE TABLE clicks AS SELECT id FROM customers, generate_series(1, 100) i ORDER BY i;
    -- The planner's estimate decides how small a sample is.
    ANALYZE clicks;
    UPDATE pg_class SET reltuples = 400000 WHERE relname = 'clicks'";

const RULES: &str = "
    [[tables]]
    name = 'few'
    subject = 'customer'
    key = 'id'
    [[tables]]
    name = 'lopsided'
    subject = 'customer'
    key = 'id'
    [[tables]]
    name = 'carts'
    subject = 'customer'
    key = 'id'
    ownerless = 'show'
    [[tables]]
    name = 'addresses'
    referenced_by = { table = 'carts', column = 'address', references = 'id' }
    [[tables]]
    name = 'files'
    via = { column = 'id', table = 'orders', references = 'id' }
    when = { column = 'type', is = 'Order' }
    [[tables]]
    name = 'files'
    via = { column = 'id', table = 'products', references = 'id' }
    when = { column = 'type', is = 'Product' }";

#[test]
fn shares_are_the_proxys_before_there_is_a_store() {
    let shop = Shop::new(Key::Text);
    shop.change(TABLES);
    let privacy = "{ mechanism = 'one-sided', epsilon = 1 }".into();
    let config = Config { privacy, is_walled: false, ..shop.config().with(RULES) };
    let file = config.write();
    let shares = report(&file, &[])["shares"].clone();

    let listed = "[[tables]]\nname = 'choices'\nsubject = 'customer'\nkey = 'customer_id'
                  [[columns]]\ntable = 'customers'\nname = 'email'\nlevel = 'high'";
    let other = Config { top: String::new(), consent_query: None, ..shop.config().with(listed) }.write();
    let script = save(&file, "script.sql", "TABLE products; TABLE products;\nTABLE choices; TABLE orders;");
    let comparison = ["--against", other.path.to_str().unwrap(), &script];
    let changes = printed(&file, &comparison).split_whitespace().collect::<Vec<_>>().join(" ");
    for wanted in [
        "Newly refused 2 times: permission denied for public.products",
        "No longer refused once: permission denied for public.choices",
        "| public.customers | billing | over 95% | under 5% |",
        "| public.customers | (masked columns) | | email |",
        "| public.choices | marketing | public or not listed | under 5% |",
        "There is no ledger yet",
    ] {
        assert!(changes.contains(wanted), "{wanted} is not in\n{changes}");
    }
    let mut direct = shop.database.connect();
    assert_eq!(direct.value("SELECT to_regnamespace('pgconsent') IS NULL"), "t");

    let proxy = file.serve();
    assert_eq!(items(&shares["tables"]).len(), 12);
    for (index, purpose) in ["marketing", "research"].into_iter().enumerate() {
        let mut client = proxy.connect(purpose);
        for table in items(&shares["tables"]) {
            let name = table["table"].as_str().unwrap();
            if ["public.few", "public.lopsided", "public.notes"].contains(&name) {
                assert_eq!((&table["omitted"], &table["shares"][0]), (&"too few people".into(), &Value::Null));
                continue;
            }
            let query = format!("SELECT count(*) FROM {name}");
            let [shown, all] = [&mut client, &mut direct].map(|session| session.value(&query).parse::<f64>().unwrap());
            assert_eq!(table["shares"][index], format!("{:.0}%", 100.0 * shown / all), "{name} for {purpose}");
        }
    }

    let large = config.with("[[tables]]\nname = 'clicks'\nsubject = 'customer'\nkey = 'id'").write();
    let filters = proxy.admin("GET", "/filters", "");
    let sampled = report(&large, &[]);
    let clicks = items(&sampled["shares"]["tables"]).iter().find(|table| table["table"] == "public.clicks").unwrap();
    let for_research: u32 = clicks["shares"][1].as_str().unwrap().trim_end_matches('%').parse().unwrap();
    assert!(clicks["is_sampled"] == true && for_research.abs_diff(67) < 8, "{clicks}");
    assert_eq!(proxy.admin("GET", "/filters", ""), filters);
}
