//! From the startup message to the first ReadyForQuery.

use bytes::BytesMut;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{SCRAM_SHA_256, SCRAM_SHA_256_PLUS};
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend;
use tokio_postgres::fallible_iterator::FallibleIterator;

use super::Failure;
use super::scram::{Binding, Opening, StretchedPasswords};
use super::transport::{Canceller, Route};
use super::wire::{Wire, rejection};
use crate::policy::{ChannelBinding, LoginMethod, Secret};

pub struct LoggedIn {
    pub wire: Wire,
    pub canceller: Canceller,
    pub notices: Vec<BytesMut>,
}

/// Tries the routes to one address. The second differs in TLS, and is for a server that turns the first away.
pub async fn log_in(
    routes: Vec<Route>,
    settings: &[(String, String)],
    kept: &StretchedPasswords,
) -> Result<LoggedIn, Failure> {
    let mut first_failure = None;
    let mut used_tls = None;
    for mut route in routes {
        if used_tls == Some(route.uses_tls) {
            break;
        }
        match log_in_by(&mut route, settings, kept).await {
            Ok(logged_in) => return Ok(logged_in),
            Err(failure) if may_depend_on_tls(&failure) => _ = first_failure.get_or_insert(failure),
            Err(failure) => return Err(failure),
        }
        used_tls = Some(route.uses_tls);
    }
    Err(first_failure.unwrap_or(Failure::Protocol))
}

fn may_depend_on_tls(failure: &Failure) -> bool {
    // Class 28 is pg_hba.conf's. PgBouncer has one code for all its refusals.
    matches!(failure, Failure::Tls(_))
        || matches!(failure, Failure::Rejected { code, message } if code.code().starts_with("28") || message.contains("SSL"))
}

async fn log_in_by(
    route: &mut Route,
    settings: &[(String, String)],
    kept: &StretchedPasswords,
) -> Result<LoggedIn, Failure> {
    let (mut wire, certificate_hash) = route.open().await?;
    let database = &route.database;
    let own = [("user", database.user()), ("database", database.name())];
    let options = database.options.as_deref().map(|options| ("options", options));
    let settings = settings.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    frontend::startup_message(own.into_iter().chain(options).chain(settings), &mut wire.output)?;
    authenticate(&mut wire, route, certificate_hash, kept).await?;

    let mut canceller = Canceller { route: route.clone(), process: 0, secret: 0 };
    let mut notices = Vec::new();
    loop {
        match wire.exchange().await? {
            (Message::BackendKeyData(key), _) => {
                canceller.process = key.process_id();
                canceller.secret = key.secret_key();
            }
            (Message::NoticeResponse(_), frame) => notices.push(frame),
            (Message::ReadyForQuery(_), _) => return Ok(LoggedIn { wire, canceller, notices }),
            (Message::ErrorResponse(error), _) => return Err(rejection(&error)),
            _ => return Err(Failure::Protocol),
        }
    }
}

async fn authenticate(
    wire: &mut Wire,
    route: &Route,
    certificate_hash: Option<Vec<u8>>,
    kept: &StretchedPasswords,
) -> Result<(), Failure> {
    let database = &route.database;
    let request = next_request(wire).await?;
    let mechanisms: Vec<&str> = match &request {
        Message::AuthenticationSasl(offer) => offer.mechanisms().collect()?,
        _ => Vec::new(),
    };
    let method = match &request {
        Message::AuthenticationOk => LoginMethod::None,
        Message::AuthenticationCleartextPassword => LoginMethod::Password,
        Message::AuthenticationMd5Password(_) => LoginMethod::Md5,
        _ if mechanisms.iter().any(|name| name.starts_with(SCRAM_SHA_256)) => LoginMethod::Scram,
        _ => return Err(Failure::Login("the server asks for GSSAPI, SSPI or OAuth, which are not supported")),
    };
    if !database.login_methods.contains(&method) {
        return Err(Failure::Login("the server's login method is not one that require_auth allows"));
    }
    let certificate_hash = certificate_hash.filter(|_| database.tls.channel_binding != ChannelBinding::Disable);
    let binding = match certificate_hash {
        Some(hash) if mechanisms.contains(&SCRAM_SHA_256_PLUS) => Binding::Certificate(hash),
        _ if database.tls.channel_binding == ChannelBinding::Require => {
            return Err(Failure::Login("the server does not offer channel binding, which channel_binding requires"));
        }
        Some(_) => Binding::Unoffered,
        None => Binding::Impossible,
    };
    if method == LoginMethod::None {
        return Ok(());
    }
    let password: Secret = database.password_for(&route.host).ok_or(Failure::Login(
        "the server asks for a password; give it in the URL, in PGPASSWORD or in a password file",
    ))?;
    let password = password.expose();
    match &request {
        Message::AuthenticationCleartextPassword => frontend::password_message(password.as_bytes(), &mut wire.output)?,
        Message::AuthenticationMd5Password(challenge) => {
            let hash = md5_hash(database.user().as_bytes(), password.as_bytes(), challenge.salt());
            frontend::password_message(hash.as_bytes(), &mut wire.output)?;
        }
        _ => scram(wire, Opening::new(binding), password, kept).await?,
    }
    match next_request(wire).await? {
        Message::AuthenticationOk => Ok(()),
        _ => Err(Failure::Protocol),
    }
}

async fn scram(wire: &mut Wire, opening: Opening, password: &str, kept: &StretchedPasswords) -> Result<(), Failure> {
    frontend::sasl_initial_response(opening.mechanism(), opening.message().as_bytes(), &mut wire.output)?;
    let Message::AuthenticationSaslContinue(challenge) = next_request(wire).await? else {
        return Err(Failure::Protocol);
    };
    let response = opening.respond(challenge.data(), password, kept)?;
    frontend::sasl_response(response.message.as_bytes(), &mut wire.output)?;
    let Message::AuthenticationSaslFinal(proof) = next_request(wire).await? else { return Err(Failure::Protocol) };
    response.verify(proof.data(), kept)
}

async fn next_request(wire: &mut Wire) -> Result<Message, Failure> {
    loop {
        match wire.exchange().await?.0 {
            Message::ErrorResponse(error) => return Err(rejection(&error)),
            Message::NoticeResponse(_) => {}
            request => return Ok(request),
        }
    }
}
