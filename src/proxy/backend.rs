//! A session's own connection to PostgreSQL.

use std::io;
use std::sync::Arc;

use bytes::BytesMut;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256};
use postgres_protocol::message::frontend;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpStream, UnixStream};
use tokio_postgres::config::{self, Host};
use tokio_postgres::error::SqlState;
use tokio_rustls::TlsConnector;

use super::frame::{self, Body, Malformed};
use super::socket::Socket;
use crate::policy::{Database, TlsMode};
use crate::sql::Refusal;
use crate::store::{CONNECT_TIMEOUT, certificate_hash, client_config};

const MAX_LOGIN_MESSAGE_BYTES: usize = 1 << 20;

pub struct Backend {
    pub socket: Socket,
    /// The server's ParameterStatus and notice frames, for the client.
    pub greeting: Vec<BytesMut>,
    pub canceller: Canceller,
}

pub struct Canceller {
    database: Box<Database>,
    /// Which of the URL's hosts answered.
    host: usize,
    pub process: i32,
    secret: i32,
}

enum Failure {
    /// The server's own word.
    Rejected(Refusal),
    Unreachable(io::Error),
}

impl Backend {
    /// Tries the URL's hosts in order.
    pub async fn connect(database: &Database, settings: &[(String, String)]) -> Result<Self, Refusal> {
        let config = &database.config;
        let limit = config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT);
        let mut refusal = Refusal::new(SqlState::CANNOT_CONNECT_NOW, "pgconsent cannot connect to the database")
            .hint("Try again shortly. The proxy's log has the cause.");
        for host in 0..config.get_hosts().len().max(config.get_hostaddrs().len()) {
            let attempt = tokio::time::timeout(limit, Self::log_in(database, host, settings)).await;
            match attempt.unwrap_or_else(|elapsed| Err(Failure::Unreachable(elapsed.into()))) {
                Ok(backend) => return Ok(backend),
                // The client's password was right, and must not seem wrong.
                Err(Failure::Rejected(own)) if own.code.code().starts_with("28") => {
                    tracing::error!("the database refused the proxy: {own}")
                }
                Err(Failure::Rejected(own)) => refusal = own,
                Err(Failure::Unreachable(error)) => tracing::warn!("cannot connect to the database: {error}"),
            }
        }
        Err(refusal)
    }

    async fn log_in(database: &Database, host: usize, settings: &[(String, String)]) -> Result<Self, Failure> {
        let (mut socket, certificate) = open(database, host).await?;
        let own = [("user", database.user()), ("database", database.name())];
        let options = database.config.get_options().map(|options| ("options", options));
        let settings = settings.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        frontend::startup_message(own.into_iter().chain(options).chain(settings), &mut socket.output)?;
        let mut authentication = Authentication { database, certificate, scram: None, is_bound: false };
        let mut canceller = Canceller { database: Box::new(database.clone()), host, process: 0, secret: 0 };
        let mut greeting = Vec::new();
        loop {
            let message = socket.exchange(MAX_LOGIN_MESSAGE_BYTES).await?;
            let mut body = Body::of(&message);
            match message[0] {
                b'R' => authentication.answer(body, &mut socket.output)?,
                b'K' => (canceller.process, canceller.secret) = (body.integer()?, body.integer()?),
                b'S' | b'N' => greeting.push(message),
                b'Z' if authentication.scram.is_none() => return Ok(Self { socket, greeting, canceller }),
                b'E' => {
                    let field = |code| frame::field(body.0, code).unwrap_or_default();
                    return Err(Failure::Rejected(Refusal::new(SqlState::from_code(field(b'C')), field(b'M'))));
                }
                _ => return Err(Malformed.into()),
            }
        }
    }
}

impl Canceller {
    /// Returns once the server has acted on the request, so that it cannot hit a later statement.
    pub async fn cancel(&self) -> io::Result<()> {
        let request = async {
            let (mut socket, _) = open(&self.database, self.host).await?;
            frontend::cancel_request(self.process, self.secret, &mut socket.output);
            socket.flush().await?;
            let _ = socket.stream.read_u8().await;
            Ok(())
        };
        tokio::time::timeout(CONNECT_TIMEOUT, request).await?
    }
}

/// Also returns the hash of the server's certificate, for channel binding.
async fn open(database: &Database, host: usize) -> io::Result<(Socket, Option<Vec<u8>>)> {
    let config = &database.config;
    let port = config.get_ports().get(host).or(config.get_ports().first()).copied().unwrap_or(5432);
    let address = config.get_hostaddrs().get(host).map(ToString::to_string);
    let name = match (config.get_hosts().get(host), &address) {
        (Some(Host::Unix(folder)), None) => {
            return Ok((
                Socket::new(Box::new(UnixStream::connect(folder.join(format!(".s.PGSQL.{port}"))).await?)),
                None,
            ));
        }
        (Some(Host::Tcp(name)), _) | (_, Some(name)) => name,
        (None, None) => return Err(io::Error::other("the URL names no host")),
    };
    let mut stream = TcpStream::connect((address.as_ref().unwrap_or(name).as_str(), port)).await?;
    stream.set_nodelay(true)?;
    socket2::SockRef::from(&stream)
        .set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(config.get_keepalives_idle()))?;
    if database.tls != TlsMode::Disable {
        let mut request = BytesMut::new();
        frontend::ssl_request(&mut request);
        stream.write_all(&request).await?;
        if stream.read_u8().await? == b'S' {
            let connector = TlsConnector::from(Arc::new(client_config(database).map_err(io::Error::other)?));
            let stream = connector.connect(name.clone().try_into().map_err(io::Error::other)?, stream).await?;
            let certificate = stream.get_ref().1.peer_certificates().and_then(|chain| certificate_hash(chain.first()?));
            return Ok((Socket::new(Box::new(stream)), certificate));
        }
        if database.tls != TlsMode::Prefer {
            return Err(io::Error::other("the server does not offer TLS, which sslmode requires"));
        }
    }
    Ok((Socket::new(Box::new(stream)), None))
}

struct Authentication<'a> {
    database: &'a Database,
    certificate: Option<Vec<u8>>,
    /// An exchange in which the server has yet to prove itself.
    scram: Option<ScramSha256>,
    is_bound: bool,
}

impl Authentication<'_> {
    fn answer(&mut self, mut request: Body, output: &mut BytesMut) -> Result<(), Failure> {
        let config = &self.database.config;
        let password = || {
            config
                .get_password()
                .ok_or_else(|| io::Error::other("the server asks for a password, and the URL has none"))
        };
        let method = request.integer()?;
        if method == 10 {
            let offers_binding = request.0.split(|&byte| byte == 0).any(|name| name == SCRAM_SHA_256_PLUS.as_bytes());
            let certificate =
                self.certificate.take().filter(|_| config.get_channel_binding() != config::ChannelBinding::Disable);
            self.is_bound = offers_binding && certificate.is_some();
            let binding = match certificate {
                Some(hash) if offers_binding => ChannelBinding::tls_server_end_point(hash),
                Some(_) => ChannelBinding::unrequested(),
                None => ChannelBinding::unsupported(),
            };
            self.scram = Some(ScramSha256::new(password()?, binding));
        }
        if !self.is_bound && config.get_channel_binding() == config::ChannelBinding::Require {
            return Err(io::Error::other("the server does not offer channel binding, which the URL requires").into());
        }
        match (method, &mut self.scram) {
            (0, None) => {}
            (3, None) => frontend::password_message(password()?, output)?,
            (5, None) => {
                let hash = md5_hash(self.database.user().as_bytes(), password()?, request.integer()?.to_be_bytes());
                frontend::password_message(hash.as_bytes(), output)?;
            }
            (10, Some(scram)) => {
                let mechanism = if self.is_bound { SCRAM_SHA_256_PLUS } else { SCRAM_SHA_256 };
                frontend::sasl_initial_response(mechanism, scram.message(), output)?;
            }
            (11, Some(scram)) => {
                scram.update(request.0).and_then(|()| frontend::sasl_response(scram.message(), output))?
            }
            (12, Some(scram)) => {
                scram.finish(request.0)?;
                self.scram = None;
            }
            _ => {
                return Err(
                    io::Error::other("the server asks for a login method other than SCRAM, md5 or password").into()
                );
            }
        }
        Ok(())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Unreachable(error)
    }
}

impl From<Malformed> for Failure {
    fn from(_: Malformed) -> Self {
        Self::Unreachable(io::Error::other("the server broke the protocol"))
    }
}
