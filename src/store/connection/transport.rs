//! A socket to one address of a host, with TLS or without.

use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};

use super::gathering::Gathering;
use super::wire::Wire;
use super::{Failure, tls};
use crate::policy::{Database, Host, TlsMode};

const CANCEL_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub enum Address {
    Tcp(SocketAddr),
    Socket(PathBuf),
}

/// One way to one server.
#[derive(Clone)]
pub struct Route {
    pub database: Arc<Database>,
    pub host: Host,
    pub address: Address,
    pub uses_tls: bool,
}

/// Can cancel the statement that one connection is running.
pub struct Canceller {
    pub(super) route: Route,
    pub process: i32,
    pub(super) secret: i32,
}

pub async fn addresses(host: &Host) -> io::Result<Vec<Address>> {
    Ok(match (host.socket(), host.address) {
        (Some(path), _) => vec![Address::Socket(path)],
        (None, Some(address)) => vec![Address::Tcp((address, host.port).into())],
        (None, None) => tokio::net::lookup_host((host.name.as_str(), host.port)).await?.map(Address::Tcp).collect(),
    })
}

impl Route {
    /// The routes that `sslmode` allows to an address, in the order in which libpq tries them.
    pub fn all(database: &Arc<Database>, host: &Host, address: &Address) -> Vec<Self> {
        let uses_tls: &[bool] = match (address, database.tls.mode) {
            (Address::Socket(_), _) | (_, TlsMode::Disable) => &[false],
            (_, TlsMode::Allow) => &[false, true],
            (_, TlsMode::Prefer) => &[true, false],
            (_, TlsMode::Require | TlsMode::VerifyCa | TlsMode::VerifyFull) => &[true],
        };
        let route =
            |&uses_tls| Self { database: database.clone(), host: host.clone(), address: address.clone(), uses_tls };
        uses_tls.iter().map(route).collect()
    }

    /// Also returns the hash of the server's certificate, for channel binding. If the server has no TLS and none is
    /// required, this becomes a route without it.
    pub async fn open(&mut self) -> Result<(Wire, Option<Vec<u8>>), Failure> {
        let address = match &self.address {
            Address::Socket(path) => return Ok((Wire::new(Box::new(UnixStream::connect(path).await?)), None)),
            Address::Tcp(address) => *address,
        };
        let mut stream = TcpStream::connect(address).await?;
        tune(&stream, &self.database)?;
        let settings = &self.database.tls;
        if self.uses_tls && !settings.is_direct && !agrees_to_tls(&mut stream).await? {
            if settings.mode >= TlsMode::Require {
                return Err(Failure::Tls("the server does not offer TLS, which sslmode requires".into()));
            }
            self.uses_tls = false;
        }
        let stream = Gathering::new(stream);
        if !self.uses_tls {
            return Ok((Wire::new(Box::new(stream)), None));
        }
        let (stream, certificate_hash) = tls::shake_hands(stream, settings, &self.host.name, address.ip()).await?;
        Ok((Wire::new(Box::new(stream)), certificate_hash))
    }
}

impl Canceller {
    /// Returns once the server has acted on the request, so that it cannot hit a later statement.
    pub async fn cancel(&self) -> Result<(), Failure> {
        let request = async {
            let (mut wire, _) = self.route.clone().open().await?;
            frontend::cancel_request(self.process, self.secret, &mut wire.output);
            wire.flush().await?;
            let _ = wire.stream.read_u8().await;
            Ok(())
        };
        tokio::time::timeout(CANCEL_TIMEOUT, request).await.unwrap_or(Err(Failure::Silent(CANCEL_TIMEOUT)))
    }
}

/// Reads one byte only, so that nothing sent in the clear can pass for part of the TLS session.
async fn agrees_to_tls(stream: &mut TcpStream) -> Result<bool, Failure> {
    let mut request = BytesMut::new();
    frontend::ssl_request(&mut request);
    stream.write_all(&request).await?;
    match stream.read_u8().await? {
        b'S' => Ok(true),
        b'N' => Ok(false),
        _ => Err(Failure::Protocol),
    }
}

fn tune(stream: &TcpStream, database: &Database) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(database.tcp_user_timeout)?;
    let Some(wanted) = database.keepalives else { return Ok(()) };
    let mut keepalive = TcpKeepalive::new();
    keepalive = wanted.idle.into_iter().fold(keepalive, TcpKeepalive::with_time);
    keepalive = wanted.interval.into_iter().fold(keepalive, TcpKeepalive::with_interval);
    keepalive = wanted.count.into_iter().fold(keepalive, TcpKeepalive::with_retries);
    socket.set_tcp_keepalive(&keepalive)
}
