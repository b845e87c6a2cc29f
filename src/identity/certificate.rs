//! A client certificate names a person in its Common Name, and their groups in its Organizational Units.

use jiff::Timestamp;
use tokio_rustls::rustls::pki_types::{CertificateDer, UnixTime};
use webpki::{EndEntityCert, ExpirationPolicy, KeyUsage, RevocationOptionsBuilder};
use x509_parser::prelude::{FromDer, X509Certificate};

use super::person::Evidence;
use super::{Denial, Person};
use crate::policy::logins::Certificate;
use crate::store::crypto_provider;

/// The handshake must have shown that the client holds the key of the chain's first certificate.
pub fn log_in(trust: &Certificate, name: &str, chain: &[CertificateDer<'static>]) -> Result<Person, Denial> {
    let expires = verify(trust, chain)?;
    let own = parse(first(chain)?)?;
    let names: Vec<_> = own.subject().iter_common_name().map(|attribute| attribute.as_str().ok()).collect();
    if names != [Some(name)] {
        return Err(Denial::wrong("the certificate's one Common Name must be the person in the user name"));
    }
    let groups = own.subject().iter_organizational_unit().filter_map(|unit| unit.as_str().ok()).map(String::from);
    Ok(Person::new(name, groups.collect(), Evidence::Certificate { chain: chain.to_vec(), expires }))
}

/// Returns when the first certificate on the way to the authority expires.
pub(super) fn verify(trust: &Certificate, chain: &[CertificateDer<'static>]) -> Result<Timestamp, Denial> {
    let untrusted = |error: webpki::Error| Denial::wrong(format!("the certificate is not trusted: {error}"));
    let own = EndEntityCert::try_from(first(chain)?).map_err(untrusted)?;
    let lists: Vec<_> = trust.revocations.iter().collect();
    // Once there is a list, every issuer on the way needs a current one.
    let revocation = RevocationOptionsBuilder::new(&lists).ok();
    let path = own.verify_for_usage(
        crypto_provider().signature_verification_algorithms.all,
        &trust.root_certificates.anchors,
        chain.get(1..).unwrap_or_default(),
        UnixTime::now(),
        KeyUsage::client_auth(),
        revocation.map(|options| options.with_expiration_policy(ExpirationPolicy::Enforce).build()),
        None,
    );
    let path = path.map_err(untrusted)?;
    let mut expires = Timestamp::MAX;
    for certificate in path.intermediate_certificates().map(|certificate| certificate.der()).chain([own.der()]) {
        let seconds = parse(&certificate)?.validity().not_after.timestamp();
        // The year 9999 stands for no expiry, and its last day is past the range of a `Timestamp`.
        expires = expires.min(Timestamp::from_second(seconds).unwrap_or(Timestamp::MAX));
    }
    Ok(expires)
}

fn first<'a>(chain: &'a [CertificateDer<'static>]) -> Result<&'a CertificateDer<'static>, Denial> {
    chain.first().ok_or_else(|| Denial::wrong("the client showed no certificate"))
}

fn parse<'a>(certificate: &'a CertificateDer) -> Result<X509Certificate<'a>, Denial> {
    let parsed = X509Certificate::from_der(certificate).map(|(_, parsed)| parsed);
    parsed.map_err(|_| Denial::wrong("the certificate is malformed"))
}
