//! `pgconsent receipt verify`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;
use jiff::Timestamp;

use super::ask::ask;
use super::files::{json, load, print};
use crate::receipt::{Provider, ProviderUrl, PublicKey, Receipt, ReceiptError, SignedStatus, Time, Token};

/// Checks that every item of a receipt may be used for a purpose. Exits with 0, or with 1 and the reason.
#[derive(clap::Args)]
pub struct Verify {
    /// The public keys of those whose signature you trust. May be repeated.
    #[arg(long, value_name = "PUB.pem", required = true)]
    signer: Vec<PathBuf>,
    /// With several, each must be allowed.
    #[arg(long, value_name = "P,…", value_delimiter = ',', required = true)]
    purpose: Vec<String>,
    /// The processor that will use it. Needed if its terms list processors. A fragment must then show its terms.
    #[arg(long, value_name = "NAME")]
    processor: Option<String>,
    /// Do not ask the status provider, and so do not learn of a withdrawal.
    #[arg(long)]
    offline: bool,
    /// A provider that may be contacted, with the paths below it. May be repeated.
    #[arg(long, value_name = "URL")]
    allow_provider: Vec<ProviderUrl>,
    /// Further keys that may answer for the provider, after it has replaced its own.
    #[arg(long, value_name = "PUB.pem")]
    provider_key: Vec<PathBuf>,
    /// Your name, for the log that the subject sees.
    #[arg(long, value_name = "NAME")]
    checker: Option<Token>,
    /// Keep the provider's answer in a new file, as proof for this moment.
    #[arg(long, value_name = "FILE", conflicts_with_all = ["offline", "status"])]
    save_status: Option<PathBuf>,
    /// Verify offline, for the moment of a kept answer.
    #[arg(long, value_name = "FILE")]
    status: Option<PathBuf>,
    receipt: PathBuf,
}

impl Verify {
    pub async fn run(self) -> anyhow::Result<()> {
        let receipt = load(&self.receipt, Receipt::decode)?;
        let successors = public_keys(&self.provider_key)?;
        let about_receipt = || self.receipt.display().to_string();
        let check_use = |time: Time| {
            let allowed = self.purpose.iter().try_for_each(|purpose| receipt.check_use(purpose, time));
            allowed.and_then(|()| receipt.check_terms(self.processor.as_deref(), time)).with_context(about_receipt)
        };
        receipt.check_signer(&public_keys(&self.signer)?).with_context(about_receipt)?;
        let answer = match (&self.status, &receipt.header().provider) {
            (Some(path), _) => Some(load(path, SignedStatus::decode)?),
            (None, provider) => {
                // First, so that a receipt which fails anyway makes no request.
                check_use(Timestamp::now().into())?;
                match provider {
                    Some(provider) if !self.offline => Some(self.fetch(&receipt, provider, &successors).await?),
                    None if self.save_status.is_some() => {
                        return Err(ReceiptError::NoProvider).context("--save-status");
                    }
                    Some(_) | None => None,
                }
            }
        };
        let status = match answer {
            Some(answer) => {
                let time = answer.established(&receipt, &successors).with_context(about_receipt)?;
                check_use(time)?;
                format!("established at {time}")
            }
            None if receipt.header().provider.is_some() => "not asked for, so it may have been withdrawn".into(),
            None => "the receipt names no provider".into(),
        };
        let ids: Vec<_> = receipt.items().map(|item| item.id.escape_debug().to_string()).collect();
        print(&format!("valid for {}: {}\nstatus: {status}\n", self.purpose.join(", "), ids.join(", ")))
    }

    async fn fetch(
        &self,
        receipt: &Receipt,
        provider: &Provider,
        successors: &[PublicKey],
    ) -> anyhow::Result<SignedStatus> {
        let url = &provider.url;
        anyhow::ensure!(
            self.allow_provider.iter().any(|allowed| url.is_at_or_below(allowed)),
            "the receipt names the status provider {url}; to ask it, add --allow-provider {url}, or use --offline"
        );
        let answer = ask(provider, receipt.id(), self.checker.as_ref()).await;
        let answer = answer.with_context(|| format!("the status provider {url} gave no answer"))?;
        let origin = answer.check_origin(receipt, successors);
        origin
            .context("the provider's answer does not count (--provider-key names a key that has replaced its own)")?;
        if let Some(path) = &self.save_status {
            keep(&answer, path).with_context(|| format!("cannot keep the answer in {}", path.display()))?;
        }
        Ok(answer)
    }
}

fn public_keys(paths: &[PathBuf]) -> anyhow::Result<Vec<PublicKey>> {
    Ok(paths.iter().map(|path| load(path, PublicKey::from_pem)).collect::<Result<Vec<_>, _>>()?.concat())
}

/// An earlier answer cannot be had again, so none is overwritten.
fn keep(answer: &SignedStatus, path: &Path) -> anyhow::Result<()> {
    let mut file = std::fs::File::create_new(path)?;
    file.write_all(json(answer)?.as_bytes())?;
    Ok(file.sync_all()?)
}
