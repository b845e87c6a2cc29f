//! The wall: PostgreSQL itself holds the reading role to the filter.

mod check;
mod direct;
mod proxied;
mod script;

use crate::support::oracle::Oracle;
use crate::support::proxy::{Config, Proxy};
use crate::support::server::Database;
use crate::support::shop::Shop;
use crate::support::wall;
use crate::support::wire::Login;

const COUNT: &str = "SELECT count(*) FROM customers";

fn walled(config: Config) -> Config {
    Config { is_walled: true, ..config }
}

fn serve(shop: &Shop) -> Proxy {
    walled(shop.config()).serve()
}

/// The reading role's login to the server itself, under these purposes.
fn direct(shop: &Shop, purposes: &str) -> Login {
    wall::reader(&shop.database.login()).with("options", &format!("-c pgconsent.purpose={purposes}"))
}

/// Compares the role's own connection with the reference, in both forms of the policies.
#[track_caller]
fn check_directly(shop: &Shop, purposes: &str, reference: Database, cases: &str) {
    let mut oracle = Oracle::new(direct(shop, purposes), reference, shop.key);
    oracle.check(cases);
    oracle.login = oracle.login.with("options", &format!("-c pgconsent.purpose={purposes} -c pgconsent.probe=lookup"));
    oracle.check(cases);
}

fn admitted(shop: &Shop, purposes: &str) -> String {
    shop.opted_in(purposes).len().to_string()
}
