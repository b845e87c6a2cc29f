//! The ways in which a shop hides its data.

use serde_json::json;

use crate::answers::{cells, masks, terms};
use crate::support::proxy::{Config, Proxy};
use crate::support::server::Database;
use crate::support::shop::Shop;

const ROW_MASKS: &str = "
[[row_masks]]
table = 'orders'
columns = ['amount', 'memo']
store = 'sketch'
[[row_masks]]
table = 'customers'
columns = ['score']
store = 'conditions'
conditions = [{ name = 'high', shows = ['score'], where = 'score > 1' }, { name = 'vip', shows = ['score'], where = 'vip' }]";

/// Hides in the reference what the row masks hide.
const MASK_ROWS: &str = "UPDATE orders SET memo = CASE WHEN id <= 35 AND id % 5 > 0 THEN memo END,
    amount = CASE WHEN id <= 35 AND id % 5 > 1 THEN amount END;
    UPDATE customers SET score = CASE WHEN n <= 12 AND (n % 2 = 1 AND score > 1 OR n % 2 = 0 AND vip) THEN score END";

/// With [`OBJECTIONS`] and no grant, these admit the same people as the shop's consent does.
const BASES: &str = "'none'
    basis_when = [
        { condition = 'n % 4 = 1 AND n % 7 > 0', basis = 'required' },
        { condition = 'nullif(n % 7, 0) > 0', basis = 'opt-out' },
    ]";
const OBJECTIONS: &str =
    "SELECT id AS key, 'marketing' AS purpose, false AS granted FROM customers WHERE n % 4 IN (1, 2)";

#[derive(Debug, Clone, Copy)]
pub enum Rules {
    /// Consent to whole rows.
    Plain,
    /// Whole rows, on a basis that each person's row chooses.
    Bases,
    /// Also cell consent and levels.
    Masked,
    /// Those, and a mask of each kind, with pseudonyms for keys.
    Replaced,
    /// Also terms, row masks and constraints.
    Narrowed,
}

impl Rules {
    pub fn config(self, shop: &Shop) -> Config {
        match self {
            Self::Plain => shop.config(),
            Self::Bases => Config { privacy: BASES.into(), consent_query: Some(OBJECTIONS.into()), ..shop.config() },
            Self::Masked => cells::config(shop),
            Self::Replaced => masks::with_columns(cells::config(shop), masks::COLUMNS),
            Self::Narrowed => terms::config(shop.config()).with(ROW_MASKS),
        }
    }

    /// Serves `config`, which extends [`Self::config`], and records people's choices.
    pub fn serve(self, shop: &Shop, config: Config) -> Proxy {
        let proxy = config.serve();
        match self {
            Self::Plain | Self::Bases => {}
            Self::Masked => cells::set_levels(&proxy, shop.key),
            Self::Replaced => {
                shop.database.connect().run(masks::FIX_SECRET);
                cells::set_levels(&proxy, shop.key);
            }
            Self::Narrowed => narrow(shop, &proxy),
        }
        proxy
    }

    pub fn reference(self, shop: &Shop, proxy: &Proxy) -> Database {
        let opted_in = || shop.reference(&shop.opted_in("marketing"));
        let (reference, mask) = match self {
            Self::Plain | Self::Bases => (opted_in(), ""),
            Self::Masked | Self::Replaced => (opted_in(), cells::MASK),
            Self::Narrowed => (terms::reference(shop, proxy), MASK_ROWS),
        };
        reference.connect().run(mask);
        if let Self::Replaced = self {
            masks::replace(shop, &reference);
        }
        reference
    }
}

fn narrow(shop: &Shop, proxy: &Proxy) {
    terms::grant_all(shop, proxy);
    let private = |id: usize| ["memo", "amount"].into_iter().skip(id % 5).collect::<Vec<_>>();
    let rows: Vec<_> = (1..=35).map(|id| json!({ "row": { "id": id }, "private": private(id) })).collect();
    proxy.post("/masks", &json!({ "table": "orders", "rows": rows }));
    for n in 1..=12 {
        let name = if n % 2 == 1 { "high" } else { "vip" };
        proxy.post(
            "/mask-conditions",
            &json!({ "subject": "customer", "key": shop.key.of(n), "name": name, "active": true }),
        );
    }
    // A boolean constraint takes its rows out of every statement, so a copy can stand for it.
    let never = ["SELECT FROM refunds WHERE id < 100", "SELECT FROM \"PageViews\" WHERE path = '/3'"];
    proxy.post("/constraints", &never.map(|sql| json!({ "never": sql })).into());
}
