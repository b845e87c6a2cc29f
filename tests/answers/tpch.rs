//! The 22 TPC-H queries, with customer, orders and lineitem protected.

use std::fmt::Display;

use tpchgen::distribution::Distributions;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator, PartSuppGenerator,
    RegionGenerator, SupplierGenerator,
};
use tpchgen::q_and_a::queries;
use tpchgen::text::TextPool;

use crate::support::oracle::{Oracle, compare, in_fixed_order};
use crate::support::proxy::Config;
use crate::support::server::{self, Database};
use crate::support::shop::Key;
use crate::support::wire::{self, Client, frame, query};

const SCALE: f64 = 0.01;
const OPTED_IN: &str = "c_custkey % 11 < 7";

/// Each query's parameters, chosen so that it returns rows at this scale.
const PARAMETERS: [&str; 22] = [
    "90",
    "15|BRASS|EUROPE",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "ASIA|1994-01-01",
    "1994-01-01|0.06|24",
    "FRANCE|GERMANY",
    "CANADA|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY|0.001",
    "MAIL|SHIP|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    "Brand#13|JUMBO PKG",
    "270",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "f|1994-01-01|CANADA",
    "CANADA",
    "13|31|23|29|30|18|17",
];

const TABLES: &str = "
[[tables]]
name = 'public.orders'
subject = 'customer'
key = 'o_custkey'
[[tables]]
name = 'public.lineitem'
via = { column = 'l_orderkey', table = 'public.orders', references = 'o_orderkey' }";

#[test]
fn all_22_queries_equal_the_reference() {
    let whole = Database::empty(&server::shared());
    load(&mut whole.connect());
    let reference = whole.copy();
    reference.connect().run(&format!(
        "DELETE FROM customer WHERE NOT {OPTED_IN};
         DELETE FROM orders WHERE NOT EXISTS (SELECT FROM customer WHERE c_custkey = o_custkey);
         DELETE FROM lineitem WHERE NOT EXISTS (SELECT FROM orders WHERE o_orderkey = l_orderkey)"
    ));
    let public = ["region", "nation", "part", "supplier", "partsupp"].map(|table| format!("public.{table}"));
    let config = Config {
        top: format!("public_tables = {public:?}"),
        subject: "table = 'public.customer'\nkey = 'c_custkey'".into(),
        consent_query: Some(format!(
            "SELECT c_custkey AS key, 'marketing' AS purpose, {OPTED_IN} AS granted FROM customer"
        )),
        ..Config::new(&whole)
    };
    let proxy = config.with(TABLES).serve();
    let oracle = Oracle::new(proxy.login("marketing"), reference, Key::Int4);
    let mut sessions = oracle.sessions();
    let differences = (1..=22).filter_map(|number| {
        let sql = text(number);
        let wanted = sessions.reference.simple(&sql);
        assert!(wire::rows(&wanted).iter().any(|row| !row.is_empty()), "Q{number} shows nothing: {wanted:?}");
        // Some of the queries order their rows only in part.
        let outcome = compare(&in_fixed_order(sessions.proxy.simple(&sql), ""), &in_fixed_order(wanted, ""));
        outcome.err().map(|difference| format!("Q{number}\n{difference}\n"))
    });
    let differences: String = differences.collect();
    assert!(differences.is_empty(), "{differences}");
}

fn text(number: usize) -> String {
    let mut sql = queries::query(number as i32).unwrap().replace(" day (3)", " day").replace("revenue:s", "revenue");
    if let Some((view, rest)) = sql.trim().strip_prefix("create view").and_then(|rest| rest.split_once(';')) {
        sql = format!("with {}) {}", view.replacen(" as", " as (", 1), rest.split(';').next().unwrap());
    }
    let parameters: Vec<_> = PARAMETERS[number - 1].split('|').enumerate().collect();
    parameters.iter().rfold(sql, |sql, (index, value)| sql.replace(&format!(":{}", index + 1), value))
}

fn load(client: &mut Client) {
    client.run(include_str!("tpch.sql"));
    let distributions = Distributions::static_default();
    // The default pool of text has 300 MB.
    let pool = TextPool::new(1 << 20, distributions);
    macro_rules! generate {
        ($table:literal, $generator:ident $(, $scale:expr)?) => {
            let rows = $generator::new_with_distributions_and_text_pool($($scale, 1, 1,)? distributions, &pool);
            copy(client, $table, rows.iter());
        };
    }
    generate!("region", RegionGenerator);
    generate!("nation", NationGenerator);
    generate!("part", PartGenerator, SCALE);
    generate!("supplier", SupplierGenerator, SCALE);
    generate!("customer", CustomerGenerator, SCALE);
    generate!("orders", OrderGenerator, SCALE);
    generate!("lineitem", LineItemGenerator, SCALE);
    copy(client, "partsupp", PartSuppGenerator::new_with_text_pool(SCALE, 1, 1, &pool).iter());
    client.run("ANALYZE");
}

fn copy(client: &mut Client, table: &str, rows: impl Iterator<Item = impl Display>) {
    let lines: String = rows.map(|row| format!("{row}\n")).collect();
    let start = query(&format!("COPY {table} FROM STDIN (DELIMITER '|')"));
    assert_eq!(wire::error(&client.exchange(&[start, frame(b'd', lines.as_bytes()), frame(b'c', &[])])), None);
}
