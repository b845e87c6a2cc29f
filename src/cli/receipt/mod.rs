//! `pgconsent receipt`

/// Issues, redacts, merges and verifies consent receipts.
#[derive(clap::Args)]
pub struct Receipt {}

impl Receipt {
    pub async fn run(self) -> anyhow::Result<()> {
        anyhow::bail!("receipts are not supported")
    }
}
