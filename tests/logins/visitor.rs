//! A blocking client that speaks TLS, with or without a certificate.

use std::cell::RefCell;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::{Arc, LazyLock};

use tokio::runtime::Runtime;
use tokio::task::JoinHandle;
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, SimpleQueryMessage};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::Company;
use super::authority::Credential;
use crate::support::PATIENCE;
use crate::support::wire::Diagnostic;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

pub struct Visitor<'a> {
    pub company: &'a Company,
    pub user: String,
    pub password: String,
    pub certificate: Option<Credential>,
}

impl Visitor<'_> {
    pub fn showing(self, certificate: &Credential) -> Self {
        Self { certificate: Some(certificate.clone()), ..self }
    }

    #[track_caller]
    pub fn connect(&self) -> Connection {
        self.try_connect().unwrap()
    }

    #[track_caller]
    pub fn refusal(&self) -> Diagnostic {
        let Err(refusal) = self.try_connect() else { panic!("{} was let in", self.user) };
        refusal
    }

    pub fn try_connect(&self) -> Result<Connection, Diagnostic> {
        let mut config = tokio_postgres::Config::new();
        config.host("localhost").port(self.company.proxy.file.port).ssl_mode(SslMode::Require);
        config.user(&self.user).password(&self.password).dbname(&self.company.shop.database.name);
        let tls = self.connector();
        let (client, driver) = wait(config.connect(tls.clone())).map_err(diagnostic)?;
        Ok(Connection { client, tls, driver: RUNTIME.spawn(driver), fatal: RefCell::default() })
    }

    /// What psql prints for `sql`. It names no database, and speaks TLS up to the given version.
    #[track_caller]
    pub fn psql(&self, version: &str, sql: &str) -> String {
        let folder = self.company.folder();
        let mut psql = Command::new("psql");
        psql.args(["-XAtw", "-h", "localhost", "-U", &self.user, "-c", sql])
            .current_dir(folder)
            .env_remove("PGDATABASE");
        psql.env("PGPORT", self.company.proxy.file.port.to_string()).env("PGPASSWORD", &self.password);
        psql.env("PGSSLMODE", "verify-full").env("PGSSLROOTCERT", "authority.crt");
        if let Some(Credential { chain, key, .. }) = &self.certificate {
            fs::write(folder.join("client.crt"), chain).unwrap();
            fs::write(folder.join("client.key"), key).unwrap();
            fs::set_permissions(folder.join("client.key"), fs::Permissions::from_mode(0o600)).unwrap();
            psql.env("PGSSLCERT", "client.crt").env("PGSSLKEY", "client.key");
        }
        let output = psql.env("PGSSLMAXPROTOCOLVERSION", version).output().unwrap();
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap().trim().into()
    }

    #[allow(deprecated, reason = "ring is the provider that the crate builds with")]
    fn connector(&self) -> MakeRustlsConnect {
        let provider = Arc::new(ring::default_provider());
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(self.company.authority.pem().as_bytes()).unwrap()).unwrap();
        let builder = ClientConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions();
        let builder = builder.unwrap().with_root_certificates(roots);
        MakeRustlsConnect::new(match &self.certificate {
            // This way of pairing them lets a test show a certificate whose key it does not hold.
            Some(Credential { chain, key, .. }) => {
                let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).map(Result::unwrap).collect();
                let key =
                    provider.key_provider.load_private_key(PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap());
                builder
                    .with_client_cert_resolver(Arc::new(SingleCertAndKey::from(CertifiedKey::new(chain, key.unwrap()))))
            }
            None => builder.with_no_client_auth(),
        })
    }
}

pub struct Connection {
    client: Client,
    tls: MakeRustlsConnect,
    driver: JoinHandle<Result<(), tokio_postgres::Error>>,
    /// The proxy's last words, if a statement got them.
    fatal: RefCell<Option<Diagnostic>>,
}

impl Connection {
    /// The first column of each row.
    pub fn run(&self, sql: &str) -> Result<Vec<String>, Diagnostic> {
        let messages = wait(self.client.simple_query(sql)).map_err(diagnostic).inspect_err(|error| {
            if error.severity == "FATAL" {
                self.fatal.replace(Some(error.clone()));
            }
        })?;
        let first = |message| match message {
            SimpleQueryMessage::Row(row) => Some(row.get(0).unwrap_or_default().to_owned()),
            _ => None,
        };
        Ok(messages.into_iter().filter_map(first).collect())
    }

    #[track_caller]
    pub fn value(&self, sql: &str) -> String {
        let [value] = self.run(sql).unwrap().try_into().unwrap();
        value
    }

    /// Runs `sql`, and sends cancel requests until it ends.
    pub fn run_and_cancel(&self, sql: &str) -> Result<Vec<String>, Diagnostic> {
        let (token, tls) = (self.client.cancel_token(), self.tls.clone());
        let cancelling = RUNTIME.spawn(async move {
            while token.cancel_query(tls.clone()).await.is_ok() {
                tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            }
        });
        let outcome = self.run(sql);
        cancelling.abort();
        outcome
    }

    /// Waits until the proxy ends the session, and returns its last words.
    pub fn end(self) -> Diagnostic {
        let ended = wait(self.driver).unwrap();
        self.fatal.into_inner().unwrap_or_else(|| diagnostic(ended.unwrap_err()))
    }
}

fn wait<T>(work: impl Future<Output = T>) -> T {
    RUNTIME.block_on(async { tokio::time::timeout(PATIENCE, work).await }).expect("no reply")
}

fn diagnostic(error: tokio_postgres::Error) -> Diagnostic {
    match error.as_db_error() {
        Some(error) => Diagnostic {
            severity: error.severity().into(),
            code: error.code().code().into(),
            message: error.message().into(),
            hint: error.hint().unwrap_or_default().into(),
            ..Diagnostic::default()
        },
        None => Diagnostic { message: format!("{error:?}"), ..Diagnostic::default() },
    }
}
