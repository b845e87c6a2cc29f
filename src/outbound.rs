//! Connections to servers other than PostgreSQL: verified TLS, and one HTTP request. The caller limits the time.

use std::sync::Arc;

use anyhow::{Context, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::policy::logins::Authorities;
use crate::store::{Stream, crypto_provider};

/// Without `authorities`, the system's are trusted.
pub async fn encrypt(
    socket: impl Stream + 'static,
    host: &str,
    authorities: Option<&Authorities>,
) -> anyhow::Result<Box<dyn Stream>> {
    let mut roots = RootCertStore::empty();
    match authorities {
        Some(authorities) => roots.extend(authorities.anchors.iter().cloned()),
        None => _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs),
    }
    let config = ClientConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions()?;
    let connector = TlsConnector::from(Arc::new(config.with_root_certificates(roots).with_no_client_auth()));
    Ok(Box::new(connector.connect(host.to_owned().try_into()?, socket).await?))
}

/// The body of a 200 answer to a request for a whole URL. No redirect is followed, since it could lead anywhere.
pub async fn http(
    mut request: Request<Full<Bytes>>,
    authorities: Option<&Authorities>,
    max_bytes: usize,
) -> anyhow::Result<Bytes> {
    let url = request.uri().clone();
    let authority = url.authority().context("its address has no host")?;
    ensure!(authority.port().is_some() || authority.host() == authority.as_str(), "its address has a bad port");
    let host = authority.host().trim_matches(['[', ']']);
    let is_tls = url.scheme_str() == Some("https");
    *request.uri_mut() = url.path_and_query().map_or("/", |path| path.as_str()).parse()?;
    request.headers_mut().insert(header::HOST, authority.as_str().parse()?);
    let socket = TcpStream::connect((host, authority.port_u16().unwrap_or(if is_tls { 443 } else { 80 }))).await?;
    let stream: Box<dyn Stream> = if is_tls { encrypt(socket, host, authorities).await? } else { Box::new(socket) };
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await?.into_parts();
    let body = Limited::new(body, max_bytes).collect().await.map(|body| body.to_bytes());
    if head.status != StatusCode::OK {
        let json = body.ok().and_then(|body| serde_json::from_slice::<serde_json::Value>(&body).ok());
        let cause = json.and_then(|json| Some(format!(": {:?}", json.get("error")?.as_str()?)));
        anyhow::bail!("HTTP {}{}", head.status, cause.unwrap_or_default());
    }
    body.map_err(anyhow::Error::from_boxed)
}
