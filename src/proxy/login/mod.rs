//! From an accepted connection to a session: TLS, the startup message, and SCRAM or a person's login.

mod person;

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::BytesMut;
use pgwire::api::auth::sasl::scram::{ScramSecret, ScramServerAuth};
use pgwire::messages::Message;
use pgwire::messages::startup::{Authentication, NegotiateProtocolVersion};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_postgres::error::SqlState;
use tokio_rustls::rustls::pki_types::CertificateDer;

use super::Proxy;
use super::frame::{self, Body, Malformed};
use super::metrics::LoginOutcome;
use super::protocol::{encryption, frontend};
use super::session::{Session, Signal};
use super::socket::Socket;
use super::startup::Startup;
use crate::identity::Person;
use crate::policy::{Database, Password, Policy};
use crate::sql::Refusal;
use crate::store::{Failure, Server, Stream};

const PROTOCOL_3_0: i32 = 3 << 16;
const CANCEL_REQUEST: i32 = 80877102;
const SSL_REQUEST: i32 = 80877103;
const GSSENC_REQUEST: i32 = 80877104;
const TLS_HANDSHAKE: u8 = 0x16;

/// Why there will be no session.
enum NoSession {
    Refused(Refusal),
    Closed,
}

/// A client that has proved who it is.
struct Authenticated {
    processor: String,
    person: Option<Arc<Person>>,
    database: Arc<Database>,
    settings: Vec<(String, String)>,
    seat: Arc<()>,
}

pub async fn serve(proxy: Arc<Proxy>, stream: TcpStream, peer: SocketAddr) {
    let policy = proxy.consent.current().policy.clone();
    let deadline = tokio::time::Instant::now() + policy.limits.login_timeout;
    let _ = stream.set_nodelay(true);
    // Finds out, in time, about a client whose machine is gone.
    let _ = socket2::SockRef::from(&stream)
        .set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(std::time::Duration::from_secs(60)));
    let mut first = [0];
    let Ok(Ok(1)) = tokio::time::timeout_at(deadline, stream.peek(&mut first)).await else { return };
    let client = Socket::new(Box::new(stream));
    let mut login = Login {
        proxy: &proxy,
        policy: &policy,
        tls: proxy.tls.load_full(),
        peer,
        client,
        is_encrypted: false,
        certificates: Vec::new(),
    };
    // Boxed, so that an idle session does not carry the login's state.
    let outcome = tokio::time::timeout_at(deadline, Box::pin(login.run(first == [TLS_HANDSHAKE]))).await;
    let mut client = login.client;
    drop(login.certificates);
    let refusal = match outcome {
        // Past the client's deadline, since each of the database's hosts has a timeout of its own.
        Ok(Ok(authenticated)) => {
            match Box::pin(connect(&proxy, authenticated.database, authenticated.settings)).await {
                Ok(server) => {
                    drop(policy);
                    let _seat = authenticated.seat;
                    proxy.metrics.count_login(LoginOutcome::Accepted);
                    return Session::run(&proxy, client, server, authenticated.processor, authenticated.person).await;
                }
                Err(refusal) => refusal,
            }
        }
        Ok(Err(NoSession::Closed)) => return,
        Ok(Err(NoSession::Refused(refusal))) => refusal,
        Err(_) => Refusal::new(SqlState::QUERY_CANCELED, "the login took longer than limits.login_timeout"),
    };
    proxy.metrics.count_login(LoginOutcome::refused_with(&refusal.code));
    tracing::info!(%peer, code = refusal.code.code(), "login refused");
    frame::write_error(&mut client.output, "FATAL", &refusal);
    client.close().await;
}

async fn connect(proxy: &Proxy, database: Arc<Database>, settings: Vec<(String, String)>) -> Result<Server, Refusal> {
    proxy.cluster.connect_client(&database, &settings).await.map_err(|error| {
        // The server's word may be about a setting of the client's, whose value the log must not hold. But the
        // client's password was right, and must not seem wrong.
        let servers_word = error.failures().find_map(|failure| match failure {
            Failure::Rejected { code, message } if !["28", "08"].iter().any(|class| code.code().starts_with(class)) => {
                Some(Refusal::new(code.clone(), message))
            }
            _ => None,
        });
        servers_word.unwrap_or_else(|| {
            tracing::error!("{error}");
            Refusal::new(SqlState::CANNOT_CONNECT_NOW, "pgconsent cannot connect to the database")
                .hint("Try again shortly. The proxy's log has the cause.")
        })
    })
}

/// Refuses a connection without spending a task on it.
pub fn turn_away(stream: &TcpStream) {
    let mut output = BytesMut::new();
    frame::write_error(&mut output, "FATAL", &too_many_connections());
    let _ = socket2::SockRef::from(stream).send(&output);
}

fn too_many_connections() -> Refusal {
    Refusal::new(SqlState::TOO_MANY_CONNECTIONS, "too many connections: the proxy is at limits.max_connections")
}

fn tls_required(message: &str) -> Refusal {
    Refusal::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, message).hint("Connect with sslmode=verify-full.")
}

struct Login<'a> {
    proxy: &'a Proxy,
    policy: &'a Arc<Policy>,
    /// Channel binding needs the certificate of the handshake, which a reload may have replaced since.
    tls: Option<Arc<super::tls::Tls>>,
    peer: SocketAddr,
    client: Socket,
    is_encrypted: bool,
    /// The client holds the key of the first. Nothing else about them has been checked.
    certificates: Vec<CertificateDer<'static>>,
}

impl Login<'_> {
    async fn run(&mut self, starts_with_tls: bool) -> Result<Authenticated, NoSession> {
        if starts_with_tls {
            self.encrypt().await?;
        }
        let startup = self.startup().await?;
        let policy = self.policy;
        if !self.is_encrypted && !self.peer.ip().to_canonical().is_loopback() && !policy.proxy.allow_plaintext {
            return Err(tls_required("this proxy accepts only TLS connections").into());
        }
        let name = startup.processor.clone();
        let person = match &startup.person {
            Some(person) => Some(Arc::new(self.person(person, &name).await?)),
            None => self.processors_password(&name).await.map(|()| None)?,
        };
        let processor = policy.processor(&name).ok_or(NoSession::Closed)?;
        self.send(&Authentication::Ok)?;
        let seat = self.proxy.seats.clone();
        if Arc::strong_count(&seat) - 1 > policy.limits.max_connections {
            return Err(too_many_connections().into());
        }
        let keys = &self.proxy.consent.current().sharing_rules.stored.keys;
        let settings = startup.session_settings(policy, processor, &self.proxy.schema.latest(), keys)?;
        let database = Arc::new(processor.database.as_ref().unwrap_or(&policy.database).clone());
        Ok(Authenticated { processor: name, person, database, settings, seat })
    }

    async fn processors_password(&mut self, name: &str) -> Result<(), NoSession> {
        let policy = self.policy;
        self.check_throttle(name)?;
        let password = policy.processor(name).and_then(|processor| processor.password.as_ref());
        let proof = self.scram(password.unwrap_or(&self.decoy(name))).await?;
        // Guesses made side by side all passed the first check.
        self.check_throttle(name)?;
        let (Some(_), Some(proof)) = (password, proof) else {
            self.proxy.throttle.note_failure(self.peer.ip(), name, &policy.limits);
            let refusal =
                Refusal::new(SqlState::INVALID_PASSWORD, format!("password authentication failed for user \"{name}\""));
            let hint = "To log in as yourself, write the user name as person/processor.";
            return Err(if policy.logins.has_people() { refusal.hint(hint) } else { refusal }.into());
        };
        self.send(&Authentication::SASLFinal(proof.into()))
    }

    fn check_throttle(&self, name: &str) -> Result<(), Refusal> {
        if !self.proxy.throttle.is_locked(self.peer.ip(), name, &self.policy.limits) {
            return Ok(());
        }
        Err(Refusal::new(SqlState::INVALID_AUTHORIZATION_SPECIFICATION, "too many failed logins from this address")
            .hint(format!("Try again in {:?}.", self.policy.limits.failed_login_window)))
    }

    async fn encrypt(&mut self) -> Result<(), NoSession> {
        let tls = self.tls.as_ref().ok_or(NoSession::Closed)?;
        let plain: Box<dyn Stream> = std::mem::replace(&mut self.client.stream, Box::new(tokio::io::empty()));
        let stream = tls.acceptor(self.policy).accept(plain).await?;
        self.certificates = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
        self.client.stream = Box::new(stream);
        self.is_encrypted = true;
        Ok(())
    }

    /// Packets are read to the byte, so nothing sent in the clear can pass for part of the TLS session.
    async fn startup(&mut self) -> Result<Startup, NoSession> {
        let mut asked = Vec::new();
        loop {
            let length = self.client.stream.read_u32().await? as usize;
            let limit = self.policy.limits.max_login_bytes;
            if length > limit {
                return Err(Refusal::too_large("the startup message's size in bytes", limit, "max_login_bytes").into());
            }
            let mut packet = vec![0; length.checked_sub(4).ok_or(Malformed)?];
            self.client.stream.read_exact(&mut packet).await?;
            let mut body = Body(&packet);
            match body.integer()? {
                CANCEL_REQUEST => return self.cancel((body.integer()?, body.integer()?)).await,
                request @ (SSL_REQUEST | GSSENC_REQUEST) if !self.is_encrypted && !asked.contains(&request) => {
                    asked.push(request);
                    let agrees = request == SSL_REQUEST && self.tls.is_some();
                    self.client.stream.write_u8(if agrees { encryption::AGREED } else { encryption::DECLINED }).await?;
                    if agrees {
                        self.encrypt().await?;
                    }
                }
                version if version >> 16 == 3 => {
                    let startup = Startup::read(body, self.policy.logins.has_people())?;
                    if version != PROTOCOL_3_0 || !startup.extensions.is_empty() {
                        self.send(&NegotiateProtocolVersion::new(PROTOCOL_3_0, startup.extensions.clone()))?;
                    }
                    return Ok(startup);
                }
                version => {
                    let construct = format!("frontend protocol {}.{}", version >> 16, version & 0xffff);
                    return Err(Refusal::unsupported(construct, "Use protocol 3.").into());
                }
            }
        }
    }

    /// The client takes the end of this connection to mean that the request has had its effect.
    async fn cancel(&self, key: (i32, i32)) -> Result<Startup, NoSession> {
        let (done, is_done) = tokio::sync::oneshot::channel();
        if self.proxy.sessions.get(&key).is_some_and(|session| session.signals.try_send(Signal::Cancel(done)).is_ok()) {
            let _ = is_done.await;
        }
        Err(NoSession::Closed)
    }

    /// The server's final message, if the client knows the password.
    async fn scram(&mut self, password: &Password) -> Result<Option<String>, NoSession> {
        let plain = ScramServerAuth::new();
        let tls = self.tls.clone().filter(|_| self.is_encrypted);
        let scram = tls.as_ref().map_or(&plain, |tls| &tls.scram);
        let binding = scram.supports_channel_binding().then_some("SCRAM-SHA-256-PLUS");
        let mechanisms: Vec<_> = binding.into_iter().chain(["SCRAM-SHA-256"]).map(String::from).collect();
        self.send(&Authentication::SASL(mechanisms.clone()))?;
        let first = self.password_message().await?;
        let mut body = Body::of(&first);
        let mechanism = body.text()?;
        let message = body.value()?.ok_or(Malformed)?;
        if !mechanisms.iter().any(|offered| offered == mechanism)
            || mechanism.ends_with("PLUS") != message.starts_with(b"p=")
        {
            return Err(Refusal::new(
                SqlState::PROTOCOL_VIOLATION,
                "client selected an invalid SASL authentication mechanism",
            )
            .into());
        }
        let Password { iterations, salt, stored_key, server_key } = password.clone();
        let secret = ScramSecret::Verifier { salt, iterations, stored_key, server_key };
        let (challenge, waiting) = scram.on_client_first_message_with_secret(message, secret).map_err(|_| {
            Refusal::new(
                SqlState::PROTOCOL_VIOLATION,
                "malformed SCRAM message, or channel binding that does not match",
            )
        })?;
        self.send(&Authentication::SASLContinue(challenge.into()))?;
        Ok(waiting.on_client_final_message(Body::of(&self.password_message().await?).0).ok())
    }

    async fn password_message(&mut self) -> Result<BytesMut, NoSession> {
        let limit = self.policy.limits.max_login_bytes;
        match self.client.exchange(limit).await {
            Ok(message) if message[0] == frontend::PASSWORD => Ok(message),
            Ok(message) if message[0] != frontend::TERMINATE => Err(Malformed.into()),
            Err(error) if error.kind() == std::io::ErrorKind::InvalidData => {
                Err(Refusal::too_large("the password message's size in bytes", limit, "max_login_bytes").into())
            }
            _ => Err(NoSession::Closed),
        }
    }

    /// An unknown user gets the same challenge every time, as a known one does.
    fn decoy(&self, name: &str) -> Password {
        Password::unmatchable(blake3::keyed_hash(&self.proxy.decoy_key, name.as_bytes()).as_bytes()[..16].to_vec())
    }

    fn send(&mut self, message: &impl Message) -> Result<(), NoSession> {
        message.encode(&mut self.client.output).map_err(|_| NoSession::Closed)
    }
}

impl From<Refusal> for NoSession {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl From<Malformed> for NoSession {
    fn from(malformed: Malformed) -> Self {
        Self::Refused(malformed.into())
    }
}

impl From<std::io::Error> for NoSession {
    fn from(_: std::io::Error) -> Self {
        Self::Closed
    }
}
