//! The certificate and the key with which a listener speaks TLS.

use std::path::Path;

use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::sign::SingleCertAndKey;

use crate::policy::{Policy, PolicyError};
use crate::store::certified_key;

/// Reads the files that `tls_cert` and `tls_key` of a section name. Also returns the text of the first.
pub fn read_identity(
    policy: &Policy,
    section: &str,
    certificate: &Path,
    key: &Path,
) -> Result<(SingleCertAndKey, Vec<u8>), PolicyError> {
    let unusable = |setting: &str, path: &Path, cause: &dyn std::fmt::Display| {
        let problem = format!("{} cannot be used ({cause}); name a readable PEM file", path.display());
        policy.error(format!("{section}.{setting}"), problem)
    };
    let pem = std::fs::read(certificate).map_err(|error| unusable("tls_cert", certificate, &error))?;
    let chain: Vec<_> = CertificateDer::pem_slice_iter(&pem).map_while(Result::ok).collect();
    if chain.is_empty() {
        return Err(unusable("tls_cert", certificate, &"it holds no certificate"));
    }
    let private = PrivateKeyDer::from_pem_file(key).map_err(|error| unusable("tls_key", key, &error))?;
    Ok((certified_key(chain, private).map_err(|error| unusable("tls_key", key, &error))?, pem))
}
