//! TLS to clients.

use std::sync::Arc;

use pgwire::api::auth::sasl::scram::ScramServerAuth;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::client::danger::HandshakeSignatureValid;
use tokio_rustls::rustls::crypto::WebPkiSupportedAlgorithms;
use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime};
use tokio_rustls::rustls::server::NoClientAuth;
use tokio_rustls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use tokio_rustls::rustls::{DigitallySignedStruct, DistinguishedName, Error, ServerConfig, SignatureScheme};

use super::identity::read_identity;
use crate::policy::{Policy, PolicyError};
use crate::store::{crypto_provider, verify_tls12_signature, verify_tls13_signature};

pub struct Tls {
    usual: TlsAcceptor,
    asking_for_certificate: TlsAcceptor,
    /// Bound to the certificate, if its signature algorithm allows channel binding.
    pub scram: ScramServerAuth,
}

impl Tls {
    pub fn load(policy: &Policy) -> Result<Option<Self>, PolicyError> {
        let (Some(certificate), Some(key)) = (&policy.proxy.tls_cert, &policy.proxy.tls_key) else { return Ok(None) };
        let (identity, pem) = read_identity(policy, "proxy", certificate, key)?;
        let identity = Arc::new(identity);
        let builder = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| policy.error("proxy.tls_key", error.to_string()))?;
        let acceptor = |clients: Arc<dyn ClientCertVerifier>| {
            let mut config = builder.clone().with_client_cert_verifier(clients).with_cert_resolver(identity.clone());
            config.alpn_protocols = vec![b"postgresql".to_vec()];
            TlsAcceptor::from(Arc::new(config))
        };
        let usual = acceptor(Arc::new(NoClientAuth));
        let asking_for_certificate = acceptor(Arc::new(KeyHolder(crypto_provider().signature_verification_algorithms)));
        let mut scram = ScramServerAuth::new();
        if let Err(error) = scram.configure_certificate(&pem) {
            tracing::warn!("channel binding is off for this certificate: {error}");
        }
        Ok(Some(Self { usual, asking_for_certificate, scram }))
    }

    pub fn acceptor(&self, policy: &Policy) -> &TlsAcceptor {
        if policy.logins.certificate.is_some() { &self.asking_for_certificate } else { &self.usual }
    }
}

/// Asks for a certificate, and checks only that the client holds its key. Who issued it is judged when a person logs in
/// with it, so that a client with a password is not turned away for a certificate that is meant for another server.
#[derive(Debug)]
struct KeyHolder(WebPkiSupportedAlgorithms);

impl ClientCertVerifier for KeyHolder {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        Ok(ClientCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
