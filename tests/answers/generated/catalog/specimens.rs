//! Serves the tables of `specimens.sql` in two worlds: one with tame values where they are hidden, and one with extreme
//! ones.

use std::collections::BTreeMap;

use serde_json::json;

use super::vocabulary::Vocabulary;
use crate::answers::generated::rules::Rules;
use crate::answers::generated::worlds::Worlds;
use crate::support::proxy::{Config, Proxy};
use crate::support::shop::{Key, Shop};

/// Specimens and parts that are hidden under all rules.
pub const HIDDEN_IDS: [u8; 7] = [2, 6, 7, 10, 14, 18, 23];

const ADDITIONS: &str = concat!(include_str!("specimens.sql"), include_str!("extras.sql"));

const ALLOWED: &str = "public_tables = ['products', 'gauges']\ntrusted_functions = ['extras.echo', 'extras.same']";

const TABLES: &str = r#"
[[tables]]
name = "specimens"
subject = "customer"
key = "owner"
[[tables]]
name = "parts"
via = { column = "owner", table = "specimens", references = "id" }
"#;

/// Few, because each adds a probe to the statements that read any of them.
const CELL_MASKED: [&str; 4] = ["label", "c_int4", "c_numeric", "c_text"];
const ROW_MASKED: [&str; 3] = ["c_int8", "c_numeric", "c_text"];

/// A constraint may depend on hidden rows and cells, even on whether one equals a column that it returns. So these name
/// only ids, and return none that a sample equals.
const NEVER: [&str; 3] = [
    "SELECT FROM parts WHERE id = 11",
    "SELECT id FROM specimens WHERE id BETWEEN 13 AND 16",
    "SELECT s.id FROM specimens s JOIN parts p ON p.id = s.id WHERE p.id > 16",
];

pub struct Specimens {
    /// The tame world's, then the extreme one's.
    pub proxies: [Proxy; 2],
    pub vocabulary: Vocabulary,
    _worlds: Worlds,
}

impl Specimens {
    pub fn serve(key: Key, rules: Rules) -> Self {
        let mut worlds = Worlds::new(key, ADDITIONS);
        let vocabulary = Vocabulary::read(&worlds.shop.database);
        let proxies = worlds.each(|shop| serve(shop, rules));
        for table in ["specimens", "parts"] {
            let [shown, shown_in_twin] = proxies.each_ref().map(|proxy| shown_cells(proxy, table, &vocabulary));
            assert_eq!(shown, shown_in_twin);
            assert!(shown["rank"].len() > 5 && !shown["rank"].iter().any(|id| HIDDEN_IDS.contains(id)), "{shown:?}");
            worlds.rewrite_hidden(&format!("CALL workshop.rewrite('{table}', '{}', {{other}})", json!(shown)));
        }
        // Only now, because what these hide depends on the statement.
        if let Rules::Narrowed = rules {
            for proxy in &proxies {
                proxy.post("/constraints", &NEVER.map(|sql| json!({ "never": sql })).into());
            }
        }
        Self { proxies, vocabulary, _worlds: worlds }
    }
}

fn serve(shop: &Shop, rules: Rules) -> Proxy {
    let config = Config { top: ALLOWED.into(), ..rules.config(shop) }.with(TABLES);
    match rules {
        Rules::Plain | Rules::Bases => rules.serve(shop, config),
        Rules::Masked | Rules::Replaced => rules.serve(shop, with_cell_rules(config)),
        Rules::Narrowed => {
            let masks = format!("[[row_masks]]\ntable = 'specimens'\ncolumns = {ROW_MASKED:?}\nstore = 'sketch'");
            let proxy = rules.serve(shop, config.with(&masks));
            let private = |id: usize| &ROW_MASKED[id % 4..];
            let rows: Vec<_> = (1..20).map(|id| json!({ "row": { "id": id }, "private": private(id) })).collect();
            proxy.post("/masks", &json!({ "table": "specimens", "rows": rows }));
            proxy
        }
    }
}

/// Specimens' cells need consent, which a third of the customers withhold. Parts' cells are above the clearance.
fn with_cell_rules(config: Config) -> Config {
    let rules = CELL_MASKED.map(|name| {
        format!(
            "[[columns]]\ntable = 'specimens'\nname = '{name}'\nconsent = true\n\
             [[columns]]\ntable = 'parts'\nname = '{name}'\nlevel = 'high'\n"
        )
    });
    let grants = format!(
        " UNION ALL SELECT id, 'marketing', n % 3 <> 0, 'specimens.' || a FROM customers, unnest('{{{}}}'::text[]) a",
        CELL_MASKED.join(",")
    );
    Config { consent_query: config.consent_query.map(|query| query + &grants), ..config }.with(&rules.concat())
}

/// The ids of the rows in which each column shows a value. Other tests check that those are the right ones.
fn shown_cells<'v>(proxy: &Proxy, table: &str, vocabulary: &'v Vocabulary) -> BTreeMap<&'v str, Vec<u8>> {
    let mut client = proxy.connect("marketing");
    let mut ids = |column| {
        let rows = client.run(&format!("SELECT id FROM {table} WHERE {column}::text IS NOT NULL ORDER BY id"));
        rows.iter().map(|id| id.parse().unwrap()).collect()
    };
    vocabulary.columns_of(table).map(|sample| (sample.column.as_str(), ids(&sample.column))).collect()
}
