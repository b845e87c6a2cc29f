//! `pgconsent demo`: the proxy in front of a private PostgreSQL with sample data, behind the wall.

mod shop;
mod tour;

use anyhow::Result;

use self::shop::{Consent, Shop};
use super::serve::Serve;

/// Starts a private PostgreSQL with sample data and the proxy, shows what the proxy does, and keeps serving.
#[derive(clap::Args)]
pub struct Demo {
    /// Read consent from the shop's own table, and leave out the ledger, cells, constraints and receipts.
    #[arg(long)]
    plain: bool,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        println!("Starting a private PostgreSQL with a made-up shop.");
        let shop = Shop::open(if self.plain { Consent::OwnTable } else { Consent::Ledger }).await?;
        let tour = async {
            tour::give(&shop).await?;
            std::future::pending().await
        };
        tokio::select! {
            served = Serve { config: shop.config.clone() }.run() => served,
            failed = tour => failed,
        }
    }
}
