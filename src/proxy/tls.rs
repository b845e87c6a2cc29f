//! TLS to clients.

use std::sync::Arc;

use pgwire::api::auth::sasl::scram::ScramServerAuth;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

use super::identity::read_identity;
use crate::policy::{Policy, PolicyError};
use crate::store::crypto_provider;

pub struct Tls {
    pub acceptor: TlsAcceptor,
    /// Bound to the certificate, if its signature algorithm allows channel binding.
    pub scram: ScramServerAuth,
}

impl Tls {
    pub fn load(policy: &Policy) -> Result<Option<Self>, PolicyError> {
        let (Some(certificate), Some(key)) = (&policy.proxy.tls_cert, &policy.proxy.tls_key) else { return Ok(None) };
        let (identity, pem) = read_identity(policy, "proxy", certificate, key)?;
        let mut config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| policy.error("proxy.tls_key", error.to_string()))?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(identity));
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        let mut scram = ScramServerAuth::new();
        if let Err(error) = scram.configure_certificate(&pem) {
            tracing::warn!("channel binding is off for this certificate: {error}");
        }
        Ok(Some(Self { acceptor: Arc::new(config).into(), scram }))
    }
}
