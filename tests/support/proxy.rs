//! The real binary, run on a generated configuration.

use std::fs;
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output, Stdio};

use pgconsent::throwaway::free_port;
use tempfile::TempDir;

use super::server::Database;
use super::shop::CONSENT_QUERY;
use super::wire::{Client, Login};
use super::{PATIENCE, eventually, wall};

pub const BINARY: &str = env!("CARGO_BIN_EXE_pgconsent");
pub const PASSWORD: &str = "the analyst's password";
pub const TOKEN: &str = "admin-token-for-the-tests";

/// A configuration with the processor `analyst`, who holds `marketing` and `research` but not `billing`.
/// Each text is TOML.
#[derive(Clone)]
pub struct Config {
    pub url: String,
    pub database: String,
    /// The `privacy` of marketing.
    pub privacy: String,
    /// Keys above the first section.
    pub top: String,
    /// Further keys of `[proxy]`.
    pub proxy: String,
    /// Further keys of `analyst`.
    pub processor: String,
    /// The table and the key of the subject `customer`.
    pub subject: String,
    /// Without one, consent comes from the ledger.
    pub consent_query: Option<String>,
    /// Further sections.
    pub extra: String,
    /// The analyst's statements run as [`wall::READER`], behind a wall that is put up when the proxy starts.
    pub is_walled: bool,
    /// The superuser's login.
    pub owner: Login,
}

impl Config {
    pub fn new(database: &Database) -> Self {
        Self {
            url: database.url(),
            database: database.name.clone(),
            privacy: r#""none""#.into(),
            top: r#"public_tables = ["public.products"]"#.into(),
            proxy: String::new(),
            processor: String::new(),
            subject: "table = 'public.customers'\nkey = 'id'".into(),
            consent_query: Some(CONSENT_QUERY.into()),
            extra: String::new(),
            is_walled: wall::is_everywhere(),
            owner: database.login(),
        }
    }

    /// Appends sections.
    pub fn with(mut self, sections: &str) -> Self {
        self.extra = format!("{}\n{sections}", self.extra);
        self
    }

    /// Writes the file, with ports of its own, for any command.
    pub fn write(&self) -> ConfigFile {
        if self.has_wall() {
            wall::add_reader(&self.owner);
        }
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("pgconsent.toml");
        let port = free_port().unwrap();
        let admin_port = free_port().unwrap();
        let file = ConfigFile { folder, path, port, admin_port, database: self.database.clone() };
        file.rewrite(self);
        file
    }

    /// Runs `pgconsent serve` until it is ready.
    pub fn serve(&self) -> Proxy {
        let proxy = self.write().serve();
        if self.has_wall() {
            wall::put_up(&proxy.file, &self.owner);
        }
        proxy
    }

    fn has_wall(&self) -> bool {
        self.is_walled && !self.processor.contains("database_url")
    }
}

pub struct ConfigFile {
    pub folder: TempDir,
    pub path: PathBuf,
    pub port: u16,
    pub admin_port: u16,
    database: String,
}

impl ConfigFile {
    /// Replaces the file's contents, keeping its ports.
    pub fn rewrite(&self, config: &Config) {
        let Config { url, privacy, top, proxy, processor, subject, extra, .. } = config;
        let Self { port, admin_port, .. } = self;
        let role = if config.has_wall() {
            format!("database_url = '{}'", wall::reader_url(&config.owner))
        } else {
            String::new()
        };
        let consent = config.consent_query.as_ref().map_or(String::new(), |sql| format!("consent_query = {sql:?}"));
        let text = format!(
            r#"{top}
[proxy]
listen = "127.0.0.1:{port}"
{proxy}
[admin]
listen = "127.0.0.1:{admin_port}"
token = "{TOKEN}"
[database]
url = {url:?}
[privacy]
secret = "privacy-secret-for-the-tests-only"
[[processors]]
name = "analyst"
password = "{PASSWORD}"
purposes = ["marketing", "research"]
{processor}
{role}
[[purposes]]
name = "marketing"
privacy = {privacy}
[[purposes]]
name = "research"
privacy = "none"
[[purposes]]
name = "billing"
privacy = "none"
[[subjects]]
name = "customer"
{subject}
{consent}
{extra}
"#
        );
        fs::write(&self.path, text).unwrap();
    }

    /// `pgconsent COMMAND --config FILE`, to be given more arguments. `PGCONSENT_BINARY` names another build to run.
    pub fn command(&self, name: &str) -> Command {
        let mut command = Command::new(std::env::var_os("PGCONSENT_BINARY").unwrap_or(BINARY.into()));
        command.arg(name).arg("--config").arg(&self.path).stdin(Stdio::null());
        command
    }

    /// Runs a command to its end.
    pub fn run(&self, name: &str, arguments: &[&str]) -> Output {
        self.command(name).args(arguments).output().unwrap()
    }

    pub fn serve(self) -> Proxy {
        let command = self.command("serve");
        self.serve_by(command)
    }

    /// What `serve` prints as it refuses to start. `None` if it starts, or ends in another way than with status 1.
    pub fn refusal_to_serve(&self) -> Option<String> {
        let mut process = self.command("serve").stderr(Stdio::piped()).spawn().unwrap();
        eventually("the proxy ends or is ready", || process.try_wait().unwrap().is_some() || self.is_ready());
        let _ = process.kill();
        let output = process.wait_with_output().unwrap();
        (output.status.code() == Some(1)).then(|| String::from_utf8_lossy(&output.stderr).into_owned())
    }

    fn is_ready(&self) -> bool {
        matches!(http(self.admin_port, None, "GET", "/readyz", ""), Some((200, _)))
    }

    /// Serves by a command of the caller's, such as one with a changed environment.
    pub fn serve_by(self, command: Command) -> Proxy {
        let mut proxy = Proxy { process: self.spawn(command), file: self };
        proxy.wait_until_ready();
        proxy
    }

    fn spawn(&self, mut command: Command) -> Child {
        let log = fs::File::options().create(true).append(true).open(self.folder.path().join("log")).unwrap();
        command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap()
    }
}

/// A running `pgconsent serve`, killed when dropped.
pub struct Proxy {
    pub file: ConfigFile,
    process: Child,
}

impl Proxy {
    /// The analyst's login, declaring `purposes` in `options` unless they are empty.
    pub fn login(&self, purposes: &str) -> Login {
        let login = Login::new(self.file.port, "analyst", PASSWORD, &self.file.database);
        if purposes.is_empty() { login } else { login.with("options", &format!("-c pgconsent.purpose={purposes}")) }
    }

    #[track_caller]
    pub fn connect(&self, purposes: &str) -> Client {
        self.login(purposes).connect()
    }

    /// Calls the admin API with the token, and returns the status and the body.
    pub fn admin(&self, method: &str, path: &str, body: &str) -> (u16, String) {
        self.admin_as(Some(TOKEN), method, path, body)
    }

    pub fn admin_as(&self, token: Option<&str>, method: &str, path: &str, body: &str) -> (u16, String) {
        http(self.file.admin_port, token, method, path, body).expect("the admin API did not answer")
    }

    /// Posts to the admin API, which must answer 200.
    #[track_caller]
    pub fn post(&self, path: &str, body: &serde_json::Value) -> serde_json::Value {
        let (status, answer) = self.admin("POST", path, &body.to_string());
        assert_eq!(status, 200, "{answer}");
        serde_json::from_str(&answer).unwrap()
    }

    #[track_caller]
    pub fn reload(&self) {
        let (status, body) = self.admin("POST", "/reload", "");
        assert_eq!(status, 200, "{body}");
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.file.folder.path().join("log")).unwrap()).into_owned()
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// The process's resident memory.
    pub fn mebibytes(&self) -> u64 {
        let output = Command::new("ps").args(["-o", "rss=", "-p", &self.id().to_string()]).output().unwrap();
        String::from_utf8_lossy(&output.stdout).trim().parse::<u64>().unwrap() >> 10
    }

    /// The most resident memory that the process has had. Only Linux tells.
    pub fn peak_mebibytes(&self) -> Option<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).ok()?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"))?;
        Some(peak.trim().parse::<u64>().unwrap() >> 10)
    }

    /// Waits for the process to end by itself.
    pub fn wait(&mut self) -> ExitStatus {
        eventually("the proxy ends", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }

    /// Kills the process as in a crash, and starts it again on the same file.
    pub fn restart(&mut self) {
        self.kill();
        self.process = self.file.spawn(self.file.command("serve"));
        self.wait_until_ready();
    }

    fn kill(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }

    fn wait_until_ready(&mut self) {
        eventually("the proxy is ready", || {
            assert!(self.process.try_wait().unwrap().is_none(), "the proxy ended");
            self.file.is_ready()
        });
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("the end of the proxy's log:\n{}", lines[lines.len().saturating_sub(8)..].join("\n"));
        }
    }
}

/// Sends a signal, such as `TERM`, to a process that the test started.
pub fn signal(process: u32, name: &str) {
    assert!(Command::new("sh").arg("-c").arg(format!("kill -{name} {process}")).status().unwrap().success());
}

/// The status and the body, or `None` if the server did not answer.
pub fn http(port: u16, token: Option<&str>, method: &str, path: &str, body: &str) -> Option<(u16, String)> {
    let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).ok()?;
    socket.set_read_timeout(Some(PATIENCE)).ok()?;
    let authorization = token.map_or(String::new(), |token| format!("Authorization: Bearer {token}\r\n"));
    // HTTP/1.0, so that the body comes unchunked and ends with the connection.
    let head = format!("{method} {path} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\n{authorization}");
    let request = format!("{head}Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    // A refusal may come before the whole request is written.
    let _ = socket.write_all(request.as_bytes());
    let mut response = Vec::new();
    let _ = socket.read_to_end(&mut response);
    let response = String::from_utf8_lossy(&response);
    let (head, body) = response.split_once("\r\n\r\n")?;
    Some((head.split(' ').nth(1)?.parse().ok()?, body.to_owned()))
}

/// For a test of the proxy's own probes, even when the others run behind the wall.
pub fn unwalled(config: Config) -> Config {
    Config { is_walled: false, ..config }
}
