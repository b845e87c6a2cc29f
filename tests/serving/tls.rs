//! TLS to clients and to the server.

use std::fs;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, TcpStream};

use pgconsent::throwaway::free_port;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{WAITING, assert_serves, await_backends, block_products};
use crate::support::proxy::{Config, ConfigFile, PASSWORD, Proxy, TOKEN, http};
use crate::support::shop::{Key, Shop};
use crate::support::wire::{Client, sized};
use crate::support::{PATIENCE, server};

/// An authority, and a certificate for `localhost` that it signed.
struct Certificates {
    authority: CertifiedIssuer<'static, KeyPair>,
    certificate: String,
    key: String,
}

impl Certificates {
    fn new() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.distinguished_name.push(DnType::CommonName, "test authority");
        let authority = CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &authority).unwrap();
        Self { authority, certificate: certificate.pem(), key: key.serialize_pem() }
    }

    fn serve(&self, config: Config) -> Proxy {
        let file = Config { proxy: "tls_cert = 'proxy.crt'\ntls_key = 'proxy.key'".into(), ..config }.write();
        fs::write(file.folder.path().join("proxy.crt"), &self.certificate).unwrap();
        fs::write(file.folder.path().join("proxy.key"), &self.key).unwrap();
        file.serve()
    }

    #[allow(deprecated, reason = "ring is the provider that the crate builds with")]
    fn trust(&self) -> ClientConfig {
        let mut roots = RootCertStore::empty();
        roots.add(self.authority.der().clone()).unwrap();
        let builder = ClientConfig::builder_with_provider(ring::default_provider().into());
        builder.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots).with_no_client_auth()
    }

    fn connector(&self) -> MakeRustlsConnect {
        MakeRustlsConnect::new(self.trust())
    }

    /// The whole answer to a request with the admin token.
    fn https(&self, port: u16, route: &str, body: &str) -> io::Result<String> {
        let socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        socket.set_read_timeout(Some(PATIENCE))?;
        let connection = ClientConnection::new(self.trust().into(), "localhost".try_into().unwrap()).unwrap();
        let mut stream = StreamOwned::new(connection, socket);
        let head = format!("{route} HTTP/1.0\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {}", body.len());
        stream.write_all(format!("{head}\r\n\r\n{body}").as_bytes())?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer).map(|_| answer)
    }

    /// A shop on a server that accepts the role `secure` over TLS only.
    fn shop(&self) -> Shop {
        let server = server::private(|server| {
            server.write("server.crt", &self.certificate).unwrap();
            server.write("server.key", &self.key).unwrap();
            server
                .write("pg_hba.conf", "hostssl all secure all scram-sha-256\nhost all postgres all scram-sha-256")
                .unwrap();
            server.configure("ssl = on").unwrap();
        });
        let shop = Shop::on(&server, Key::Int4);
        shop.database.connect().run("CREATE ROLE secure LOGIN SUPERUSER PASSWORD 'secure'");
        shop
    }
}

fn secure(shop: &Shop, host: &str, parameters: &str) -> Config {
    let url =
        format!("postgres://secure:secure@{host}:{}/{}?{parameters}", shop.database.server.port(), shop.database.name);
    Config { url, ..shop.config() }
}

#[tokio::test(flavor = "multi_thread")]
async fn both_legs_use_tls_with_channel_binding() {
    let certificates = Certificates::new();
    let shop = certificates.shop();
    let proxy = certificates.serve(secure(&shop, "localhost", "sslmode=require&channel_binding=require"));
    let mut config: tokio_postgres::Config = "host=localhost sslmode=require channel_binding=require".parse().unwrap();
    config.port(proxy.file.port).user("analyst+marketing").password(PASSWORD).dbname(&shop.database.name);
    let (client, driver) = config.connect(certificates.connector()).await.unwrap();
    tokio::spawn(driver);
    assert_eq!(client.query("TABLE customers", &[]).await.unwrap().len(), shop.opted_in("marketing").len());

    let _blocker = block_products(&shop);
    let token = client.cancel_token();
    let waiting = tokio::spawn(async move { client.simple_query("TABLE products").await });
    await_backends(&mut shop.database.connect(), WAITING, 1);
    token.cancel_query(certificates.connector()).await.unwrap();
    assert_eq!(waiting.await.unwrap().unwrap_err().code().unwrap().code(), "57014");

    assert!(config.password("guess").connect(certificates.connector()).await.is_err());
}

#[tokio::test(flavor = "multi_thread")]
async fn every_listener_speaks_tls_and_takes_a_renewed_certificate_at_a_reload() {
    let shop = Shop::new(Key::Int4);
    let public_port = free_port().unwrap();
    let config =
        shop.config().with(&format!("[public]\nlisten = '127.0.0.1:{public_port}'\nlink_secret = {PASSWORD:?}"));
    let (old, new) = (Certificates::new(), Certificates::new());
    let proxy = old.serve(config);
    let ConfigFile { folder, path, admin_port, .. } = &proxy.file;
    let files = "tls_cert = 'proxy.crt'\ntls_key = 'proxy.key'";
    let text = fs::read_to_string(path).unwrap().replace("[admin]", &format!("[admin]\n{files}"));
    fs::write(path, text.replace("[public]", &format!("[public]\n{files}")) + "[limits]\nlogin_timeout = '1h'")
        .unwrap();
    proxy.reload();
    assert_eq!(http(*admin_port, Some(TOKEN), "GET", "/filters", ""), None);
    let link = old.https(*admin_port, "POST /links", r#"{"subject": "customer", "key": 1}"#).unwrap();
    assert!(link.contains(&format!("https://127.0.0.1:{public_port}/choices#")), "{link}");

    let mut login: tokio_postgres::Config = "host=localhost sslmode=require channel_binding=require".parse().unwrap();
    login.port(proxy.file.port).user("analyst").password(PASSWORD).dbname(&shop.database.name);
    let trusted_by = async |client: &Certificates| {
        let answers = |port, route| client.https(port, route, "").is_ok_and(|answer| answer.contains(" 200 "));
        let logs_in = login.connect(client.connector()).await.is_ok();
        [logs_in, answers(*admin_port, "GET /filters"), answers(public_port, "GET /choices")]
    };
    // More than may be under way at once, and none of them ever speaks.
    let silent: Vec<_> = (0..300).map(|_| TcpStream::connect((Ipv4Addr::LOCALHOST, public_port)).unwrap()).collect();
    assert_eq!(trusted_by(&old).await, [true; 3]);
    drop(silent);

    fs::write(folder.path().join("proxy.crt"), &new.certificate).unwrap();
    let halfway = old.https(*admin_port, "POST /reload", "").unwrap();
    assert!(halfway.contains(" 422 ") && halfway.contains("tls_key"), "{halfway}");
    assert_eq!(trusted_by(&old).await, [true; 3]);
    fs::write(folder.path().join("proxy.key"), &new.key).unwrap();
    assert!(old.https(*admin_port, "POST /reload", "").unwrap().contains(" 200 "));
    assert_eq!([trusted_by(&old).await, trusted_by(&new).await], [[false; 3], [true; 3]]);
}

#[test]
fn plain_text_sent_ahead_of_the_handshake_is_never_used() {
    let shop = Shop::new(Key::Int4);
    let proxy = Certificates::new().serve(shop.config());
    let mut client = Client::open(proxy.file.port).unwrap();
    client.send(&[sized(&80877103u32.to_be_bytes()), proxy.login("").packet()]);
    let answer: Vec<u8> = std::iter::from_fn(|| client.take(1)).flatten().collect();
    assert!(!answer.escape_ascii().to_string().contains("SCRAM"));
    assert_serves(&proxy, &shop);
}

#[test]
fn each_sslmode_checks_what_it_promises() {
    let certificates = Certificates::new();
    let shop = certificates.shop();
    let root = |name: &str, certificates: &Certificates| {
        let path = shop.database.server.folder().join(name);
        fs::write(&path, certificates.authority.pem()).unwrap();
        format!("sslrootcert={}", path.display())
    };
    let right = root("right.crt", &certificates);
    let wrong = root("wrong.crt", &Certificates::new());
    for (host, parameters) in [
        ("127.0.0.1", "sslmode=prefer".to_owned()),
        ("127.0.0.1", format!("sslmode=verify-ca&{right}")),
        ("localhost", format!("sslmode=verify-full&{right}")),
    ] {
        assert_serves(&secure(&shop, host, &parameters).serve(), &shop);
    }
    for (host, parameters, cause) in [
        ("127.0.0.1", "sslmode=disable".to_owned(), "pg_hba.conf"),
        ("127.0.0.1", format!("sslmode=verify-full&{right}"), "certificate"),
        ("localhost", format!("sslmode=verify-ca&{wrong}"), "certificate"),
        ("localhost", format!("sslmode=require&{wrong}"), "certificate"),
        ("localhost", "sslmode=verify-full".to_owned(), "certificate"),
    ] {
        let config = secure(&shop, host, &parameters);
        let output = config.write().run("build", &[]);
        assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains(cause), "{output:?}");
        let proxy = Config { processor: format!("database_url = {:?}", config.url), ..shop.config() }.serve();
        assert!(proxy.login("marketing").try_connect().is_err(), "{parameters}");
    }
}

#[test]
fn a_server_without_tls_is_refused_when_tls_is_required() {
    let shop = Shop::new(Key::Int4);
    let processor = format!("database_url = '{}?sslmode=require'", shop.database.url());
    assert!(Config { processor, ..shop.config() }.serve().login("").try_connect().is_err());
}
