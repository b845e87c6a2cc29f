//! Connections for pgconsent's own statements.

use std::time::Duration;

use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Connection, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls;
use crate::policy::Database;

/// How long a server may take to accept a connection, unless the URL sets `connect_timeout`.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
#[error("cannot connect to the database: {0}")]
pub struct ConnectError(pub String);

pub type Driver = Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

/// Connects, and drives the connection in the background until the client is dropped.
pub async fn connect(database: &Database) -> Result<Client, ConnectError> {
    let (client, driver) = connect_undriven(database).await?;
    tokio::spawn(driver);
    Ok(client)
}

/// Connects for a caller that polls the connection itself, to hear notifications.
pub async fn connect_undriven(database: &Database) -> Result<(Client, Driver), ConnectError> {
    let mut config = database.config.clone();
    if config.get_application_name().is_none() {
        config.application_name("pgconsent");
    }
    let limit = config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT);
    match tokio::time::timeout(limit, config.connect(MakeRustlsConnect::new(tls::client_config(database)?))).await {
        Ok(connected) => connected.map_err(|error| ConnectError(format!("{:#}", anyhow::Error::from(error)))),
        Err(_) => Err(ConnectError(format!("no answer within {limit:?}"))),
    }
}
