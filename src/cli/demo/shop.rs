//! Sets up the demo's server, data and configuration, and reaches them.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{Method, Request, header};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::net::TcpStream;
use tokio_postgres::{Client, NoTls};

use crate::consent::import::{self, ImportOptions};
use crate::consent::{Registry, set_up};
use crate::onboarding::{random_secret, wall};
use crate::policy::Policy;
use crate::store::throwaway::{Throwaway, free_port};

const SHOP: &str = include_str!("../../../config/demo/shop.sql");
const FURTHER_ANSWERS: &str = include_str!("../../../config/demo/tour.sql");
const PLAIN_POLICY: &str = include_str!("../../../config/demo/policy.toml");
const TOUR_POLICY: &str = include_str!("../../../config/demo/tour.toml");
const READER_GRANTS: &str = include_str!("../../../config/demo/reader.sql");
const READER: &str = "shop_reader";

/// Where the shop keeps its customers' answers.
#[derive(Clone, Copy, PartialEq)]
pub enum Consent {
    Ledger,
    OwnTable,
}

pub struct Shop {
    pub consent: Consent,
    pub server: Throwaway,
    pub config: PathBuf,
    pub registry: Registry,
    /// How many customers opted in to each purpose.
    pub opt_ins: Vec<i64>,
    pub reader_url: String,
    pub token: String,
}

impl Shop {
    /// Readies everything but the proxy.
    pub async fn open(consent: Consent) -> Result<Self> {
        let server = tokio::task::spawn_blocking(Throwaway::start).await??;
        connect(&server.url("postgres")).await?.batch_execute("CREATE DATABASE shop").await?;
        let owner = connect(&server.url("shop")).await?;
        owner.batch_execute(SHOP).await.context("cannot load the sample data")?;
        let password = random_secret();
        owner.batch_execute(&format!("CREATE ROLE {READER} LOGIN PASSWORD '{password}';\n{READER_GRANTS}")).await?;
        let reader_url = format!("postgresql://{READER}:{password}@127.0.0.1:{}/shop", server.port());
        let token = random_secret();
        let config = configure(&server, consent, &reader_url, &token)?;
        let registry = Registry::new(Policy::load(&config)?);
        set_up(&registry).await?;
        if consent == Consent::Ledger {
            owner.batch_execute(FURTHER_ANSWERS).await?;
        }
        let mut opt_ins = Vec::new();
        for purpose in &registry.policy.purposes {
            let sql = "SELECT count(*) FROM consents WHERE purpose = $1 AND granted";
            opt_ins.push(owner.query_one(sql, &[&purpose.name]).await?.try_get(0)?);
        }
        if consent == Consent::Ledger {
            move_answers_to_ledger(&owner, &registry).await.context("cannot import the sample consent")?;
        }
        let script = wall::script(&registry.policy).await?;
        owner.batch_execute(&script.sql).await.context("cannot put up the wall")?;
        Ok(Self { consent, server, config, registry, opt_ins, reader_url, token })
    }

    pub fn policy(&self) -> &Policy {
        &self.registry.policy
    }

    pub fn proxy_url(&self, purpose: &str) -> String {
        format!("postgres://analyst+{purpose}:demo@{}/shop", self.policy().proxy.listen)
    }

    /// Waits for the proxy to start.
    pub async fn connect_for(&self, purpose: &str) -> Result<Client> {
        let url = self.proxy_url(purpose);
        for _ in 0..600 {
            if let Ok(client) = connect(&url).await {
                return Ok(client);
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        connect(&url).await.context("the proxy did not start within a minute")
    }

    /// Calls the admin API, by `POST` if there is a body.
    pub async fn admin(&self, path: &str, body: Option<Value>) -> Result<Value> {
        let address = self.policy().admin.listen;
        let request = Request::builder()
            .method(if body.is_some() { Method::POST } else { Method::GET })
            .uri(path)
            .header(header::HOST, address.to_string())
            .header(header::AUTHORIZATION, format!("Bearer {}", self.token))
            .body(Full::new(Bytes::from(body.map(|body| body.to_string()).unwrap_or_default())))?;
        let socket = TokioIo::new(TcpStream::connect(address).await?);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(socket).await?;
        tokio::spawn(connection);
        let (head, body) = sender.send_request(request).await?.into_parts();
        let answer: Value = serde_json::from_slice(&body.collect().await?.to_bytes())?;
        ensure!(head.status.is_success(), "{path} failed: {answer}");
        Ok(answer)
    }
}

pub async fn connect(url: &str) -> Result<Client> {
    let (client, driver) = tokio_postgres::connect(url, NoTls).await?;
    tokio::spawn(driver);
    Ok(client)
}

fn configure(server: &Throwaway, consent: Consent, reader_url: &str, token: &str) -> Result<PathBuf> {
    let listen = || Ok::<_, anyhow::Error>(format!("listen = '{}:{}'", Ipv4Addr::LOCALHOST, free_port()?));
    let sections = [
        format!("[proxy]\n{}\naccess_log = 'off'", listen()?),
        format!("[admin]\n{}\ntoken = '{token}'", listen()?),
        format!("[public]\n{}\nlink_secret = '{}'\nlink_lifetime = '24h'", listen()?, random_secret()),
        format!("[database]\nurl = '{}'", server.url("shop")),
        format!("[privacy]\nsecret = '{}'", random_secret()),
        "[wall]\nrequired = true".into(),
        "[records]\nact_log = 'acts.log'".into(),
    ];
    let policy = match consent {
        Consent::OwnTable => PLAIN_POLICY,
        Consent::Ledger => {
            let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519)?;
            std::fs::write(server.folder().join("receipts.pem"), key.serialize_pem())?;
            TOUR_POLICY
        }
    };
    let path = server.folder().join("pgconsent.toml");
    std::fs::write(&path, format!("{policy}database_url = '{reader_url}'\n\n{}\n", sections.join("\n\n")))?;
    Ok(path)
}

async fn move_answers_to_ledger(owner: &Client, registry: &Registry) -> Result<()> {
    let sql = "SELECT string_agg(concat_ws(',', customer_id, purpose, granted::text), E'\\n') FROM consents";
    let csv = format!("key,purpose,granted\n{}\n", owner.query_one(sql, &[]).await?.try_get::<_, &str>(0)?);
    let options = ImportOptions { source: Some("sign-up form".into()), ..ImportOptions::default() };
    let progress = indicatif::ProgressBar::hidden();
    let file = import::read_file(registry, "customer", csv.into_bytes(), &options, &progress).await?;
    import::record(registry, file, &progress).await?;
    Ok(owner.batch_execute("DROP TABLE consents").await?)
}
