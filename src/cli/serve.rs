//! `pgconsent serve`

use std::path::PathBuf;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use crate::admin;
use crate::consent::Consent;
use crate::policy::Policy;

/// Migrates the store, builds the filters that are missing or stale, loads them and listens.
#[derive(clap::Args)]
pub struct Serve {
    /// The configuration file.
    #[arg(long, value_name = "FILE")]
    pub(super) config: PathBuf,
}

impl Serve {
    pub async fn run(self) -> anyhow::Result<()> {
        let policy = Policy::load(&self.config)?;
        let address = policy.admin.listen;
        let listener = TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?;
        let mut terminate = signal(SignalKind::terminate())?;
        let consent = Consent::start(policy).await?;
        tokio::select! {
            served = admin::serve(listener, consent.clone(), |_| ()) => served?,
            _ = tokio::signal::ctrl_c() => {}
            _ = terminate.recv() => {}
        }
        consent.stop().await;
        Ok(())
    }
}
