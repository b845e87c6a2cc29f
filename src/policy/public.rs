//! `[public]`: the listener for data subjects and third parties.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use axum::http::Uri;
use serde::Deserialize;

use super::InvalidValue;
use super::{Fault, Policy, Secret};

const MIN_SECRET_BYTES: usize = 16;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Public {
    #[serde(deserialize_with = "super::settings::address")]
    pub listen: SocketAddr,
    /// Where the outside reaches the listener, without a final slash. Once checked, it is never empty.
    pub url: String,
    pub tls_cert: Option<PathBuf>,
    pub tls_key: Option<PathBuf>,
    /// Lets the listener listen beyond loopback without TLS, or have an `http` URL.
    pub allow_plaintext: bool,
    /// Signs the links to the preference page. Without it there is no such page.
    pub link_secret: Option<Secret>,
    /// The longest that a link works.
    #[serde(deserialize_with = "super::settings::duration")]
    pub link_lifetime: Duration,
    /// Who holds the data, as the preference page names them.
    pub organization: Option<String>,
    /// How to reach them.
    pub contact: Option<String>,
    /// The address of their privacy notice.
    pub privacy_notice: Option<String>,
}

impl Default for Public {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 6545).into(),
            url: String::new(),
            tls_cert: None,
            tls_key: None,
            allow_plaintext: false,
            link_secret: None,
            link_lifetime: Duration::from_secs(3600),
            organization: None,
            contact: None,
            privacy_notice: None,
        }
    }
}

pub(super) fn check(policy: &mut Policy) -> Result<(), Fault> {
    let Some(public) = &mut policy.public else { return Ok(()) };
    let is_loopback = public.listen.ip().is_loopback();
    let has_tls = public.tls_cert.is_some();
    if !is_loopback && !has_tls && !public.allow_plaintext {
        let problem = "links would cross the network unencrypted; set public.tls_cert and public.tls_key, or \
                       put TLS in front and set public.allow_plaintext = true";
        return Err(Fault::new("public.listen", problem));
    }
    if public.url.is_empty() {
        if !is_loopback {
            return Err(Fault::new("public.url", "missing; say where people reach this listener"));
        }
        public.url = format!("{}://{}", if has_tls { "https" } else { "http" }, public.listen);
    }
    public.url.truncate(public.url.trim_end_matches('/').len());
    check_url(&public.url, public.allow_plaintext).map_err(|problem| Fault::new("public.url", problem))?;
    // The page makes a link of it.
    let is_web_address = |url: &String| ["https://", "http://"].iter().any(|scheme| url.starts_with(scheme));
    if !public.privacy_notice.iter().all(is_web_address) {
        return Err(Fault::new("public.privacy_notice", "write its address, as in https://example.com/privacy"));
    }
    // Anyone who holds a link can try guesses of the secret against it.
    let is_weak = |secret: &Secret| {
        secret.expose().len() < MIN_SECRET_BYTES || policy.admin.tokens.iter().any(|known| known.token == *secret)
    };
    if public.link_secret.as_ref().is_some_and(is_weak) {
        let problem = format!(
            "it must have at least {MIN_SECRET_BYTES} bytes and differ from admin.token and the other tokens; \
             use the output of `openssl rand -hex 32`"
        );
        return Err(Fault::new("public.link_secret", problem));
    }
    Ok(())
}

fn check_url(url: &str, allow_plaintext: bool) -> Result<(), InvalidValue> {
    const MALFORMED: &str = "write a URL with no user, query or fragment, as in https://privacy.example.com";
    let uri: Uri =
        url.parse().ok().filter(|_| !url.contains(['@', '?', '#'])).ok_or_else(|| InvalidValue::new(MALFORMED))?;
    let host = uri.host().filter(|host| !host.is_empty()).ok_or_else(|| InvalidValue::new(MALFORMED))?;
    match uri.scheme_str() {
        Some("https") => Ok(()),
        Some("http") if is_loopback(host) || allow_plaintext => Ok(()),
        Some("http") => Err(InvalidValue::new("links would cross the network unencrypted; use https")),
        _ => Err(InvalidValue::new(MALFORMED)),
    }
}

pub(super) fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}
