//! Two shops that differ only in what is hidden, and of which the planner knows the same.

use crate::support::server::{self, Database};
use crate::support::shop::{Key, Shop};

/// Small tables keep nested subqueries quick.
const SHRINK: &str = r#"
DELETE FROM customers WHERE n > 40;
DELETE FROM orders WHERE id BETWEEN 41 AND 400;
DELETE FROM refunds WHERE id > 410;
DELETE FROM messages WHERE id > 40 OR recipient NOT IN (SELECT id FROM customers);
INSERT INTO messages SELECT 1 + a.n, a.id, b.id, 'hello' || substring(a.code FROM ' .*|$') || substring(b.code FROM ' .*|$')
    FROM customers a JOIN customers b ON b.n = a.n + 3 WHERE a.n < 39 ON CONFLICT DO NOTHING;
DELETE FROM "PageViews" WHERE day > '2024-02-09';
ANALYZE"#;

const WHAT_THE_PLANNER_KNOWS: &str = "
SELECT relname, relpages, reltuples, pg_relation_size(c.oid), (SELECT md5(string_agg(s::text, '' ORDER BY s::text))
    FROM pg_stats s WHERE tablename = relname)
FROM pg_class c WHERE relnamespace = 'public'::regnamespace ORDER BY 1";

pub struct Worlds {
    pub shop: Shop,
    /// A copy of the shop's database, and so with its statistics and its OIDs.
    twin: Database,
}

impl Worlds {
    /// Two worlds that are still the same: a small shop, changed by `additions`.
    pub fn new(key: Key, additions: &str) -> Self {
        // Other tests' transactions would delay the clean-up of dead rows unevenly, and so change the sizes.
        let shop = Shop::on(&server::private(|_| ()), key);
        shop.change(SHRINK);
        shop.change(additions);
        Self { twin: shop.database.copy(), shop }
    }

    /// Runs `sql` in both worlds, with `{other}` false in the first and true in the twin.
    pub fn rewrite_hidden(&self, sql: &str) {
        let [known, known_of_twin] = [(&self.shop.database, "false"), (&self.twin, "true")].map(|(database, other)| {
            let mut client = database.connect();
            client.run(&sql.replace("{other}", other));
            client.run(WHAT_THE_PLANNER_KNOWS)
        });
        assert_eq!(known, known_of_twin);
    }

    /// Calls `action` on the shop, and then on the shop with the twin's database in place of its own.
    pub fn each<T>(&mut self, action: impl Fn(&Shop) -> T) -> [T; 2] {
        [(); 2].map(|()| {
            let result = action(&self.shop);
            std::mem::swap(&mut self.shop.database, &mut self.twin);
            result
        })
    }
}
