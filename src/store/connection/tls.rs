//! TLS to PostgreSQL, with libpq's levels of verification.

use std::net::IpAddr;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};
use tokio_rustls::client::TlsStream;
use tokio_rustls::{TlsConnector, rustls};
use x509_certificate::{DigestAlgorithm, X509Certificate};

use super::Failure;
use super::certificate::{self, Chain};
use super::gathering::Gathering;
use crate::policy::{TlsMode, TlsSettings, TlsVersion};

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but pgwire uses it, and it builds without CMake")]
pub fn crypto_provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// Pairs a chain with its key. rustls's own way to do so refuses a certificate of X.509 version 1.
pub fn certified_key(
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
) -> Result<SingleCertAndKey, Error> {
    let key = crypto_provider().key_provider.load_private_key(key)?;
    let certified = certificate::public_key(chain.first().ok_or(Error::NoCertificatesPresented)?)?;
    if key.public_key().is_some_and(|own| own != certified) {
        return Err(rustls::InconsistentKeys::KeyMismatch.into());
    }
    Ok(CertifiedKey::new(chain, key).into())
}

/// Checks that a peer holds its certificate's key. Unlike rustls's own, it takes any version of X.509.
pub fn verify_tls12_signature(
    message: &[u8],
    certificate: &CertificateDer<'_>,
    signature: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<HandshakeSignatureValid, Error> {
    let key = certificate::public_key(certificate)?;
    let key = webpki::RawPublicKeyEntity::try_from(&key).map_err(|_| CertificateError::BadEncoding)?;
    // In TLS 1.2 a scheme does not name the curve, so it stands for several algorithms.
    let schemes = algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signature.scheme);
    let mut candidates = schemes.flat_map(|(_, algorithms)| *algorithms);
    let is_valid = candidates.any(|&algorithm| key.verify_signature(algorithm, message, signature.signature()).is_ok());
    if is_valid { Ok(HandshakeSignatureValid::assertion()) } else { Err(CertificateError::BadSignature.into()) }
}

/// The same for TLS 1.3.
pub fn verify_tls13_signature(
    message: &[u8],
    certificate: &CertificateDer<'_>,
    signature: &DigitallySignedStruct,
    algorithms: &WebPkiSupportedAlgorithms,
) -> Result<HandshakeSignatureValid, Error> {
    verify_tls13_signature_with_raw_key(message, &certificate::public_key(certificate)?, signature, algorithms)
}

/// Also returns the hash of the server's certificate, for channel binding. The files are read anew each time.
pub async fn shake_hands(
    stream: Gathering,
    settings: &TlsSettings,
    host: &str,
    address: IpAddr,
) -> Result<(TlsStream<Gathering>, Option<Vec<u8>>), Failure> {
    let connector = TlsConnector::from(Arc::new(client_config(settings, host)?));
    let name = ServerName::try_from(host.to_owned()).unwrap_or(address.into());
    let stream = connector.connect(name, stream).await.map_err(|error| Failure::Tls(format!("TLS failed: {error}")))?;
    let hash = stream.get_ref().1.peer_certificates().and_then(|chain| certificate_hash(chain.first()?));
    Ok((stream, hash))
}

fn client_config(settings: &TlsSettings, host: &str) -> Result<ClientConfig, Failure> {
    let provider = crypto_provider();
    let roots = match &settings.root_certificates {
        // As in libpq, the lenient modes do without a file that is not there.
        Some(path) if settings.mode >= TlsMode::Require || path.exists() => Some(certificates("sslrootcert", path)?),
        None if settings.mode == TlsMode::VerifyFull => Some(rustls_native_certs::load_native_certs().certs),
        Some(_) | None => None,
    };
    let host = (settings.mode == TlsMode::VerifyFull).then(|| host.to_owned());
    let verifier = Verifier { roots, host, algorithms: provider.signature_verification_algorithms };
    let versions = settings.versions.iter().map(|version| match version {
        TlsVersion::V1_2 => &rustls::version::TLS12,
        TlsVersion::V1_3 => &rustls::version::TLS13,
    });
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions.collect::<Vec<_>>())
        .map_err(|error| Failure::Tls(error.to_string()))?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match &settings.client_certificate {
        Some((certificate, key)) => {
            let identity = certified_key(certificates("sslcert", certificate)?, private_key(key)?);
            builder.with_client_cert_resolver(Arc::new(identity.map_err(|error| unusable("sslkey", key, &error))?))
        }
        None => builder.with_no_client_auth(),
    };
    config.enable_sni = settings.names_server;
    config.alpn_protocols = vec![b"postgresql".to_vec()];
    Ok(config)
}

fn certificates(parameter: &str, path: &Path) -> Result<Vec<CertificateDer<'static>>, Failure> {
    let read: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    match read {
        Ok(certificates) if certificates.is_empty() => Err(unusable(parameter, path, &"it holds no PEM certificate")),
        read => read.map_err(|error| unusable(parameter, path, &error)),
    }
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, Failure> {
    let fail = |cause: &dyn std::fmt::Display| unusable("sslkey", path, cause);
    let file = path.metadata().map_err(|error| fail(&error))?;
    // libpq's rule: only root's key may be readable by a group.
    if file.mode() & if file.uid() == 0 { 0o037 } else { 0o077 } != 0 {
        return Err(fail(&"others have access to it; chmod it to 600"));
    }
    let bytes = std::fs::read(path).map_err(|error| fail(&error))?;
    if memchr::memmem::find(&bytes, b"ENCRYPTED").is_some() {
        return Err(fail(&"a key with a passphrase is not supported; `openssl pkey` writes it without"));
    }
    PrivateKeyDer::from_pem_slice(&bytes).or_else(|_| bytes.try_into()).map_err(|_| fail(&"it holds no private key"))
}

fn unusable(parameter: &str, path: &Path, cause: &dyn std::fmt::Display) -> Failure {
    Failure::Tls(format!("{parameter} {} cannot be used: {cause}", path.display()))
}

/// The `tls-server-end-point` channel binding of RFC 5929, if the certificate's signature names a hash.
fn certificate_hash(certificate: &[u8]) -> Option<Vec<u8>> {
    let digest = X509Certificate::from_der(certificate).ok()?.signature_algorithm()?.digest_algorithm()?;
    Some(if digest == DigestAlgorithm::Sha1 { DigestAlgorithm::Sha256 } else { digest }.digest_data(certificate))
}

#[derive(Debug)]
struct Verifier {
    /// Without any, every certificate passes.
    roots: Option<Vec<CertificateDer<'static>>>,
    /// The name that the certificate must have, if that is checked.
    host: Option<String>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        server: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if let Some(roots) = &self.roots {
            Chain { server, intermediates, roots, now }.verify(self.host.as_deref(), self.algorithms.all)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
