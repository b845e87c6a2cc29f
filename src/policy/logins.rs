//! `[logins]`: who vouches for the people who log in as themselves, and the `groups` that map them to processors.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use axum::http::Uri;
use serde::Deserialize;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, CertificateRevocationListDer, TrustAnchor};
use webpki::{CertRevocationList, OwnedCertRevocationList};

use super::public::is_loopback;
use super::settings::duration;
use super::{Fault, InvalidValue, Policy, Scope, Secret};

/// In a user name, it stands between a person and a processor.
pub const PERSON_SEPARATOR: char = '/';

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Logins {
    pub ldap: Option<Ldap>,
    pub oidc: Option<Oidc>,
    pub certificate: Option<Certificate>,
    /// How long the directory or the provider may take over one login.
    #[serde(deserialize_with = "duration")]
    pub timeout: Duration,
    /// Bounds how long someone who was removed elsewhere stays connected.
    #[serde(deserialize_with = "duration")]
    pub max_session_age: Duration,
}

impl Default for Logins {
    fn default() -> Self {
        Self {
            ldap: None,
            oidc: None,
            certificate: None,
            timeout: Duration::from_secs(5),
            max_session_age: Duration::from_secs(12 * 3600),
        }
    }
}

impl Logins {
    /// Whether a user name can name a person.
    pub fn has_people(&self) -> bool {
        self.ldap.is_some() || self.oidc.is_some() || self.certificate.is_some()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Method {
    Ldap,
    Oidc,
    Certificate,
}

/// The groups whose members may log in as a processor. A group of one method means nothing under another.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Groups {
    ldap: Vec<String>,
    oidc: Vec<String>,
    certificate: Vec<String>,
}

impl Groups {
    pub fn of(&self, method: Method) -> &[String] {
        match method {
            Method::Ldap => &self.ldap,
            Method::Oidc => &self.oidc,
            Method::Certificate => &self.certificate,
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ldap {
    pub url: LdapUrl,
    pub root_certificates: Option<Authorities>,
    /// The account that looks people up. Both are empty for an anonymous one.
    #[serde(default)]
    pub bind_dn: String,
    #[serde(default)]
    pub bind_password: Secret,
    pub base_dn: String,
    #[serde(default = "uid")]
    pub name_attribute: String,
    #[serde(default = "member")]
    pub member_attribute: String,
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct LdapUrl {
    pub host: String,
    pub port: u16,
    /// The connection begins in the clear, and is encrypted by its first request.
    pub starts_tls: bool,
}

impl TryFrom<String> for LdapUrl {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        let malformed = || InvalidValue::new("write ldaps://host, or ldap://host for StartTLS, with a port if needed");
        let url = plain_url(&text).filter(|url| url.path() == "/").ok_or_else(malformed)?;
        let (usual_port, starts_tls) = match url.scheme_str() {
            Some("ldaps") => (636, false),
            Some("ldap") => (389, true),
            _ => return Err(malformed()),
        };
        let host = url.host().ok_or_else(malformed)?.trim_matches(['[', ']']).to_owned();
        Ok(Self { host, port: url.port_u16().unwrap_or(usual_port), starts_tls })
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Oidc {
    pub issuer: WebUrl,
    pub root_certificates: Option<Authorities>,
    pub audience: String,
    #[serde(default = "sub")]
    pub name_claim: String,
    #[serde(default = "groups")]
    pub groups_claim: String,
    /// The provider's keys are fetched again once they are this old.
    #[serde(default = "five_minutes", deserialize_with = "duration")]
    pub refresh_interval: Duration,
    /// While that fails, they are used until they are this old.
    #[serde(default = "one_hour", deserialize_with = "duration")]
    pub max_age: Duration,
    pub console: Option<Console>,
}

/// The console as a client of the provider.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Console {
    /// Where the provider sends browsers back to.
    pub url: WebUrl,
    pub client_id: String,
    pub client_secret: Option<Secret>,
    /// What to ask the provider for, besides `openid`.
    #[serde(default)]
    pub provider_scopes: Vec<String>,
    groups: Vec<ConsoleGroup>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct ConsoleGroup {
    name: String,
    scopes: BTreeSet<Scope>,
}

impl Console {
    /// All that any of these groups has.
    pub fn scopes_of(&self, groups: &[String]) -> BTreeSet<Scope> {
        let held = self.groups.iter().filter(|group| groups.contains(&group.name));
        held.flat_map(|group| group.scopes.iter().copied()).collect()
    }
}

/// An `https` address, or an `http` one on loopback, as it was written.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct WebUrl(String);

impl WebUrl {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether a server at this address may send us on to `url`. One that is reached by TLS cannot lead away from it.
    pub fn may_lead_to(&self, url: &Uri) -> bool {
        is_confidential(url) && (url.scheme_str() == Some("https") || self.0.starts_with("http:"))
    }
}

impl TryFrom<String> for WebUrl {
    type Error = InvalidValue;

    fn try_from(text: String) -> Result<Self, InvalidValue> {
        if plain_url(&text).is_some_and(|url| is_confidential(&url)) {
            return Ok(Self(text));
        }
        Err(InvalidValue::new("write an https URL with no user, query or fragment; http will do only on loopback"))
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Certificate {
    pub root_certificates: Authorities,
    revocation_lists: Option<PathBuf>,
    #[serde(skip)]
    pub revocations: Vec<CertRevocationList<'static>>,
}

/// The certificate authorities in one PEM file. Once checked, there is at least one.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "String")]
pub struct Authorities {
    path: PathBuf,
    pub anchors: Vec<TrustAnchor<'static>>,
}

impl From<String> for Authorities {
    fn from(path: String) -> Self {
        Self { path: path.into(), anchors: Vec::new() }
    }
}

pub(super) fn check(policy: &mut Policy) -> Result<(), Fault> {
    read_files(&mut policy.logins, policy.path.parent().unwrap_or(Path::new("")))?;
    let logins = &policy.logins;
    // A directory takes a name without a password for an anonymous login, and reports success.
    if logins.ldap.as_ref().is_some_and(|ldap| ldap.bind_dn.is_empty() != ldap.bind_password.expose().is_empty()) {
        return Err(Fault::new("logins.ldap.bind_dn", "it goes with logins.ldap.bind_password; set both or neither"));
    }
    logins.oidc.iter().try_for_each(check_oidc)?;
    for (index, processor) in policy.processors.iter().enumerate() {
        let fault = |key: &str, problem: &str| Err(Fault::new(format!("processors[{index}].{key}"), problem));
        if logins.has_people() && processor.name.contains(PERSON_SEPARATOR) {
            return fault("name", "with [logins], `/` separates a person from the processor; choose another name");
        }
        let methods = [
            ("ldap", Method::Ldap, logins.ldap.is_some()),
            ("oidc", Method::Oidc, logins.oidc.is_some()),
            ("certificate", Method::Certificate, logins.certificate.is_some()),
        ];
        for (name, method, is_set_up) in methods {
            let (key, groups) = (format!("groups.{name}"), processor.groups.of(method));
            if groups.iter().any(String::is_empty) {
                return fault(&key, "a group's name is empty; remove it");
            }
            if !groups.is_empty() && !is_set_up {
                return fault(&key, &format!("nobody vouches for these groups; add the section [logins.{name}]"));
            }
            if !groups.is_empty() && policy.proxy.tls_cert.is_none() {
                return fault(&key, "people log in only over TLS; set proxy.tls_cert and proxy.tls_key");
            }
        }
    }
    Ok(())
}

fn check_oidc(oidc: &Oidc) -> Result<(), Fault> {
    let fault = |key: &str, problem: &str| Err(Fault::new(format!("logins.oidc.{key}"), problem));
    if oidc.audience.is_empty() {
        return fault("audience", "it is empty; write what the provider puts in the claim `aud`");
    }
    if oidc.max_age <= oidc.refresh_interval {
        return fault("max_age", "make it longer than refresh_interval");
    }
    let Some(console) = &oidc.console else { return Ok(()) };
    if console.client_id.is_empty() || console.client_id == oidc.audience {
        let problem = "it is empty, or is logins.oidc.audience, so that a token for the database would open the \
                       console; give the console a client of its own";
        return fault("console.client_id", problem);
    }
    if console.groups.iter().any(|group| group.name.is_empty() || group.scopes.is_empty()) {
        return fault("console.groups", "a group has no name or no scope; give it both");
    }
    Ok(())
}

fn read_files(logins: &mut Logins, folder: &Path) -> Result<(), Fault> {
    let named = [
        ("ldap", logins.ldap.as_mut().and_then(|ldap| ldap.root_certificates.as_mut())),
        ("oidc", logins.oidc.as_mut().and_then(|oidc| oidc.root_certificates.as_mut())),
        ("certificate", logins.certificate.as_mut().map(|section| &mut section.root_certificates)),
    ];
    for (section, authorities) in named {
        let Some(Authorities { path, anchors }) = authorities else { continue };
        *anchors = read_pem(&folder.join(path), |certificate: CertificateDer<'static>| {
            webpki::anchor_from_trusted_cert(&certificate).map(|anchor| anchor.to_owned())
        })
        .map_err(|problem| Fault::new(format!("logins.{section}.root_certificates"), problem))?;
    }
    if let Some(Certificate { revocation_lists: Some(path), revocations, .. }) = &mut logins.certificate {
        *revocations = read_pem(&folder.join(path), |list: CertificateRevocationListDer<'static>| {
            OwnedCertRevocationList::from_der(&list).map(CertRevocationList::from)
        })
        .map_err(|problem| Fault::new("logins.certificate.revocation_lists", problem))?;
    }
    Ok(())
}

fn read_pem<P: PemObject, T>(
    path: &Path,
    parse: impl Fn(P) -> Result<T, webpki::Error>,
) -> Result<Vec<T>, InvalidValue> {
    let unusable = |cause: &dyn std::fmt::Display| {
        InvalidValue::new(format!("{} cannot be used ({cause}); name a readable PEM file", path.display()))
    };
    let items: Vec<P> = P::pem_file_iter(path).and_then(Iterator::collect).map_err(|error| unusable(&error))?;
    if items.is_empty() {
        return Err(unusable(&"it holds nothing of this kind"));
    }
    items.into_iter().map(|item| parse(item).map_err(|error| unusable(&error))).collect()
}

/// A URL with a host, a sound port if any, and no user, query or fragment.
fn plain_url(text: &str) -> Option<Uri> {
    let url: Uri = text.parse().ok().filter(|_| !text.contains(['@', '?', '#']))?;
    let authority = url.authority()?;
    let is_sound =
        !authority.host().is_empty() && (authority.port().is_some() || authority.host() == authority.as_str());
    is_sound.then_some(url)
}

fn is_confidential(url: &Uri) -> bool {
    url.scheme_str() == Some("https") || url.scheme_str() == Some("http") && url.host().is_some_and(is_loopback)
}

fn uid() -> String {
    "uid".into()
}

fn member() -> String {
    "member".into()
}

fn sub() -> String {
    "sub".into()
}

fn groups() -> String {
    "groups".into()
}

fn five_minutes() -> Duration {
    Duration::from_secs(300)
}

fn one_hour() -> Duration {
    Duration::from_secs(3600)
}
