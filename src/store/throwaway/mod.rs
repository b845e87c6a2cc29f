//! A private PostgreSQL server for the demo, the tests and the benchmarks.
//!
//! A watchdog process reads a pipe that this process holds. However this process ends, the pipe closes, and the
//! watchdog stops the server and removes its files.

mod binaries;

use std::fs;
use std::io::{self, PipeWriter};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};

use binaries::Binaries;

const WATCHDOG: &str = r#"trap '' HUP INT TERM; read -r _; "$1" -D "$2/data" -m immediate stop; rm -rf "$2""#;

/// A server on a free loopback port. Its superuser is `postgres`, with a random password.
pub struct Throwaway {
    binaries: Binaries,
    folder: PathBuf,
    /// Who runs the server when this process is root, which PostgreSQL refuses to be.
    account: Option<Account>,
    password: String,
    port: u16,
    lifeline: PipeWriter,
    // Dropped after `lifeline`, whose closing it waits for.
    _watchdog: Watchdog,
}

impl Throwaway {
    /// Creates a server and starts it.
    pub fn start() -> Result<Self> {
        let mut server = Self::create()?;
        server.launch()?;
        Ok(server)
    }

    /// Creates a server's files, to be changed before [`Self::launch`].
    pub fn create() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("pgconsent-").tempdir().context("cannot make a folder")?;
        let is_root = folder.path().metadata()?.uid() == 0;
        let binaries = Binaries::find_or_fetch(is_root)?;
        let account = is_root.then(Account::unprivileged).transpose()?;
        if let Some(Account { user, group }) = account {
            chown(folder.path(), Some(user), Some(group))?;
        }
        let (watched, lifeline) = io::pipe()?;
        let mut watchdog = command(Path::new("/bin/sh"), &binaries, account);
        watchdog.args(["-c", WATCHDOG, "watchdog"]).arg(binaries.program("pg_ctl")).arg(folder.path());
        let watchdog = watchdog.stdin(watched).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        let server = Self {
            binaries,
            folder: folder.keep(),
            account,
            password: format!("{:032x}", rand::random::<u128>()),
            port: free_port()?,
            lifeline,
            _watchdog: Watchdog(watchdog),
        };
        server.write_private(&server.folder.join("password"), &server.password)?;
        let password = format!("--pwfile={}", server.folder.join("password").display());
        server.run("initdb", &["-Upostgres", "-Ascram-sha-256", &password, "-EUTF8", "--locale=C", "--no-sync"])?;
        server.configure("listen_addresses = '127.0.0.1'\nunix_socket_directories = ''")?;
        server.configure("max_connections = 300\nfsync = off")?;
        Ok(server)
    }

    /// Starts a server for the first time, on another port if its own was taken meanwhile.
    pub fn launch(&mut self) -> Result<()> {
        for _ in 0..5 {
            match self.resume() {
                Err(_) if !is_free(self.port) => self.port = free_port()?,
                outcome => return outcome,
            }
        }
        self.resume()
    }

    /// Starts a stopped server on its port.
    pub fn resume(&self) -> Result<()> {
        let log = self.folder.join("log");
        let started =
            self.run("pg_ctl", &["start", "-w", "-l", &log.to_string_lossy(), "-o", &format!("-p{}", self.port)]);
        started.with_context(|| format!("PostgreSQL did not start: {}", fs::read_to_string(&log).unwrap_or_default()))
    }

    /// Shuts down cleanly.
    pub fn stop(&self) -> Result<()> {
        self.run("pg_ctl", &["stop", "-w", "-m", "fast"])
    }

    /// Stops as in a crash: the next start replays the log.
    pub fn crash(&self) -> Result<()> {
        self.run("pg_ctl", &["stop", "-w", "-m", "immediate"])
    }

    /// Creates a streaming replica, to be launched. This server is stopped while its files are copied.
    pub fn replica(&self) -> Result<Self> {
        let mut replica = Self::create()?;
        fs::remove_dir_all(replica.data())?;
        self.stop()?;
        output(Command::new("cp").arg("-Rp").arg(self.data()).arg(replica.data()))?;
        self.resume()?;
        replica.password.clone_from(&self.password);
        replica.write("standby.signal", "")?;
        replica.configure(&format!("primary_conninfo = '{}'", self.url("postgres")))?;
        Ok(replica)
    }

    /// Adds lines to `postgresql.conf`.
    pub fn configure(&self, lines: &str) -> Result<()> {
        let settings = fs::read_to_string(self.data().join("postgresql.conf"))?;
        self.write("postgresql.conf", &format!("{settings}\n{lines}\n"))
    }

    /// Writes a file in the data directory that only the server can read.
    pub fn write(&self, name: &str, contents: &str) -> Result<()> {
        self.write_private(&self.data().join(name), contents)
    }

    /// A folder that is removed with the server.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn password(&self) -> &str {
        &self.password
    }

    /// The superuser's connection string for `database`.
    pub fn url(&self, database: &str) -> String {
        format!("postgres://postgres:{}@127.0.0.1:{}/{database}", self.password, self.port)
    }

    fn data(&self) -> PathBuf {
        self.folder.join("data")
    }

    fn write_private(&self, path: &Path, contents: &str) -> Result<()> {
        fs::write(path, contents).with_context(|| format!("cannot write {}", path.display()))?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o600))?;
        if let Some(Account { user, group }) = self.account {
            chown(path, Some(user), Some(group))?;
        }
        Ok(())
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<()> {
        let mut command = command(&self.binaries.program(program), &self.binaries, self.account);
        // While the program holds the pipe, the watchdog cannot overtake a server that is still starting.
        command.stdin(self.lifeline.try_clone()?).arg("-D").arg(self.data()).args(arguments);
        output(&mut command).map(drop)
    }
}

/// A loopback port that nothing listens on now. It lies below those that outgoing connections take.
pub fn free_port() -> Result<u16> {
    let mut candidates = std::iter::repeat_with(|| rand::random_range(10_000..32_000)).take(100);
    candidates.find(|&port| is_free(port)).context("no loopback port is free")
}

fn is_free(port: u16) -> bool {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok()
}

struct Watchdog(Child);

impl Drop for Watchdog {
    fn drop(&mut self) {
        let _ = self.0.wait();
    }
}

#[derive(Clone, Copy)]
struct Account {
    user: u32,
    group: u32,
}

impl Account {
    fn unprivileged() -> Result<Self> {
        let id = |flag, name| Ok::<u32, anyhow::Error>(output(Command::new("id").args([flag, name]))?.trim().parse()?);
        let find = |name| Some(Self { user: id("-u", name).ok()?, group: id("-g", name).ok()? });
        let found = ["postgres", "nobody"].into_iter().find_map(find);
        found.context("PostgreSQL does not run as root, and there is no user `postgres` or `nobody`; add one")
    }
}

/// A command in its own process group, out of reach of the terminal's Ctrl-C and of the user's `PG*` variables.
fn command(program: &Path, binaries: &Binaries, account: Option<Account>) -> Command {
    let mut command = Command::new(program);
    command.process_group(0).current_dir("/").env_clear().env("LC_ALL", "C");
    command.envs(std::env::vars_os().filter(|(name, _)| name == "PATH" || name == "LD_LIBRARY_PATH"));
    command.envs(binaries.libraries().map(|folders| ("LD_LIBRARY_PATH", folders)));
    if let Some(Account { user, group }) = account {
        command.uid(user).gid(group);
    }
    command
}

/// Runs a command to its end and returns what it printed.
fn output(command: &mut Command) -> Result<String> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command.output().with_context(|| format!("cannot run {program}"))?;
    ensure!(output.status.success(), "{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
