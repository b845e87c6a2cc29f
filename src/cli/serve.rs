//! `pgconsent serve`

use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use futures_util::future::BoxFuture;
use prometheus::proto::MetricFamily;
use serde_json::value::RawValue;
use tokio::net::TcpListener;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::admin::{self, Listener};
use crate::consent::Consent;
use crate::policy::{AccessLogTarget, Policy};
use crate::proxy::Proxy;
use crate::records::Recorder;
use crate::sql::catalog::Catalog;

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
        let admin_listener = listen(&policy, "admin.listen", policy.admin.listen).await?;
        let listener = listen(&policy, "proxy.listen", policy.proxy.listen).await?;
        let public_listener = match &policy.public {
            Some(public) => Some(listen(&policy, "public.listen", public.listen).await?),
            None => None,
        };
        let consent = Consent::start(policy).await?;
        let served = serve(&consent, listener, admin_listener, public_listener).await;
        consent.stop().await;
        served
    }
}

async fn serve(
    consent: &Arc<Consent>,
    listener: TcpListener,
    admin_listener: TcpListener,
    public_listener: Option<TcpListener>,
) -> anyhow::Result<()> {
    let recorder = Recorder::start(consent.clone()).await?;
    let proxy = Proxy::new(consent.clone(), recorder.clone()).await?;
    let admin_address = admin_listener.local_addr()?;
    let public_address = public_listener.as_ref().map(TcpListener::local_addr).transpose()?;
    let admin_listener = Listener::new(admin_listener, "admin", consent.clone())?;
    let public_listener = public_listener.map(|socket| Listener::new(socket, "public", consent.clone())).transpose()?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    // With no file to open again, SIGHUP ends the process, as someone who closes its terminal expects.
    let hangup = has_log_file(&consent.current().policy).then(|| signal(SignalKind::hangup())).transpose()?;
    tracing::info!(proxy = %listener.local_addr()?, admin = %admin_address, "listening");
    if let Some(address) = public_address {
        tracing::info!(public = %address, "listening");
    }
    let http = admin::serve(admin_listener, public_listener, consent.clone(), proxy.clone(), recorder.clone());
    // SIGTERM lets transactions finish. Ctrl-C does not wait.
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => consent.current().policy.limits.drain_timeout,
            _ = interrupt.recv() => std::time::Duration::ZERO,
        }
    };
    let served = tokio::select! {
        served = http => served.context("the admin API stopped"),
        () = proxy.clone().serve(listener, stop) => Ok(()),
        never = reopen_logs(hangup, &proxy, &recorder) => match never {},
    };
    recorder.finish().await;
    served
}

fn has_log_file(policy: &Policy) -> bool {
    let mut targets = policy.records.act_log.iter().chain([&policy.proxy.access_log]);
    targets.any(|target| matches!(target, AccessLogTarget::File(_)))
}

async fn reopen_logs(hangup: Option<Signal>, proxy: &Proxy, recorder: &Recorder) -> Infallible {
    if let Some(mut hangup) = hangup {
        while hangup.recv().await.is_some() {
            proxy.reopen_access_log();
            recorder.reopen_log();
            tracing::info!("opening the logs' files again");
        }
    }
    std::future::pending().await
}

impl admin::Traffic for Proxy {
    fn metrics(&self) -> Vec<MetricFamily> {
        self.gather_metrics()
    }

    fn recent_access(&self) -> Vec<Box<RawValue>> {
        self.recent_records()
    }

    fn recent_refusals(&self) -> serde_json::Value {
        self.refusal_causes()
    }

    fn catalog(&self) -> BoxFuture<'_, Option<Arc<Catalog>>> {
        Box::pin(self.current_catalog())
    }
}

async fn listen(policy: &Policy, key: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    let refused = |error| policy.error(key, format!("cannot listen on {address} ({error}); choose a free address"));
    Ok(TcpListener::bind(address).await.map_err(refused)?)
}
