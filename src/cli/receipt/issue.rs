//! `pgconsent receipt issue`

use std::path::PathBuf;

use jiff::Timestamp;

use super::Key;
use super::files::{load, print_json};
use crate::receipt::{Header, Provider, ProviderUrl, PublicKey, Receipt, Salts, Tree};

/// Signs a list of items, and prints the receipt.
#[derive(clap::Args)]
pub struct Issue {
    #[command(flatten)]
    key: Key,
    /// When the consent was given, as in 2026-03-01T09:00:00Z [default: now].
    #[arg(long, value_name = "TIME")]
    at: Option<Timestamp>,
    /// When the consent vanishes by itself.
    #[arg(long, value_name = "TIME")]
    expires: Option<Timestamp>,
    /// The status provider. Without one, the receipt cannot be revoked.
    #[arg(long, value_name = "URL")]
    provider: Option<ProviderUrl>,
    /// The key that signs the provider's answers; the first in the file [default: the signer's].
    #[arg(long, value_name = "PUB.pem", requires = "provider")]
    provider_key: Option<PathBuf>,
    /// JSON: [{"id": "email", "value": "…", "purposes": ["marketing"]}]. An item may bring its "salt".
    items: PathBuf,
}

impl Issue {
    pub fn run(self) -> anyhow::Result<()> {
        let key = self.key.load()?;
        let named = self.provider_key.map(|path| load(&path, PublicKey::from_pem)).transpose()?;
        let provider_key = named.into_iter().flatten().next().unwrap_or(key.public());
        let header = Header {
            issued_at: self.at.unwrap_or_else(Timestamp::now).into(),
            expires_at: self.expires.map(Into::into),
            provider: self.provider.map(|url| Provider { url, key: provider_key }),
        };
        anyhow::ensure!(
            header.expires_at.is_none_or(|expiry| expiry > header.issued_at),
            "--expires must be later than {}, when the consent is given",
            header.issued_at
        );
        let tree = load(&self.items, |bytes| Tree::from_items(bytes, Salts::Draw))?;
        print_json(&Receipt::issue(&key, header, tree)?)
    }
}
