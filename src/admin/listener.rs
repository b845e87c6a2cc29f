//! Accepts HTTP connections, over TLS if the listener has a certificate. No handshake holds up another.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;

use crate::consent::Consent;
use crate::policy::{Policy, PolicyError};
use crate::proxy::read_identity;
use crate::store::{Stream, crypto_provider};

/// Past this many, the handshake that began first is dropped.
const MAX_HANDSHAKES: usize = 256;

type Connection = (Box<dyn Stream>, SocketAddr);

pub struct Listener {
    socket: TcpListener,
    consent: Arc<Consent>,
    tls: Arc<ArcSwapOption<TlsAcceptor>>,
    handshakes: JoinSet<Option<Connection>>,
    /// Oldest first.
    begun: VecDeque<AbortHandle>,
}

impl Listener {
    /// `section` is the part of the configuration that describes it.
    pub fn new(socket: TcpListener, section: &'static str, consent: Arc<Consent>) -> Result<Self, PolicyError> {
        let tls = consent.renewed(move |policy| acceptor(policy, section))?;
        Ok(Self { socket, consent, tls, handshakes: JoinSet::new(), begun: VecDeque::new() })
    }

    fn begin_handshake(&mut self, tls: &TlsAcceptor, stream: TcpStream, peer: SocketAddr) {
        self.begun.retain(|handshake| !handshake.is_finished());
        if self.begun.len() >= MAX_HANDSHAKES
            && let Some(oldest) = self.begun.pop_front()
        {
            oldest.abort();
        }
        // The last message of a handshake would otherwise hold up the first answer.
        let _ = stream.set_nodelay(true);
        let handshake = tokio::time::timeout(self.consent.current().policy.limits.login_timeout, tls.accept(stream));
        self.begun.push_back(self.handshakes.spawn(async move {
            let stream: Box<dyn Stream> = Box::new(handshake.await.ok()?.ok()?);
            Some((stream, peer))
        }));
    }
}

impl axum::serve::Listener for Listener {
    type Io = Box<dyn Stream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> Connection {
        loop {
            tokio::select! {
                biased;
                Some(ended) = self.handshakes.join_next() => {
                    if let Ok(Some(connection)) = ended {
                        return connection;
                    }
                }
                (stream, peer) = axum::serve::Listener::accept(&mut self.socket) => match self.tls.load_full() {
                    Some(tls) => self.begin_handshake(&tls, stream, peer),
                    None => return (Box::new(stream), peer),
                },
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.socket.local_addr()
    }
}

fn acceptor(policy: &Policy, section: &str) -> Result<Option<TlsAcceptor>, PolicyError> {
    let Some((_, Some(certificate), Some(key))) = policy.tls_files().find(|(name, ..)| *name == section) else {
        return Ok(None);
    };
    let (identity, _) = read_identity(policy, section, certificate, key)?;
    let mut config = ServerConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| policy.error(format!("{section}.tls_key"), error.to_string()))?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(identity));
    config.alpn_protocols = vec![b"http/1.1".to_vec(), b"http/1.0".to_vec()];
    Ok(Some(Arc::new(config).into()))
}
