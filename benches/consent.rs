//! Measures importing, building, starting and withdrawing, each beside what PostgreSQL alone takes.
//!
//! `cargo bench --bench consent -- [--uuid] [SUBJECTS…]`

use std::fs::{self, File};
use std::io::{BufWriter, Read, Write};
use std::net::{Ipv4Addr, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::StreamExt;
use pgconsent::throwaway::{Throwaway, free_port};
use tokio_postgres::{Client, NoTls};

const WITHDRAWALS: u64 = 1000;
const PATIENCE: Duration = Duration::from_secs(600);

#[tokio::main]
async fn main() -> Result<()> {
    let is_uuid = std::env::args().any(|argument| argument == "--uuid");
    let sizes: Vec<u64> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    for subjects in if sizes.is_empty() { vec![1_000_000, 10_000_000] } else { sizes } {
        println!("{subjects} subjects, {} keys, 55% opted in", if is_uuid { "uuid" } else { "integer" });
        let bench = Bench::new(subjects, is_uuid).await?;
        bench.import().await?;
        bench.withdraw().await?;
        bench.build().await?;
    }
    Ok(())
}

struct Bench {
    server: Throwaway,
    client: Client,
    subjects: u64,
    is_uuid: bool,
}

/// A running `pgconsent serve`, killed when dropped.
struct Proxy(Child, u16);

impl Bench {
    async fn new(subjects: u64, is_uuid: bool) -> Result<Self> {
        let mut server = Throwaway::create()?;
        server.configure("fsync = on\nshared_buffers = 1GB\nmax_wal_size = 8GB\nautovacuum = off")?;
        server.launch()?;
        let (client, driver) = tokio_postgres::connect(&server.url("postgres"), NoTls).await?;
        tokio::spawn(driver);
        let bench = Self { server, client, subjects, is_uuid };
        let mut file = BufWriter::new(File::create(bench.path("consent.csv"))?);
        writeln!(file, "key,purpose,granted,at")?;
        for n in 1..=subjects {
            let (day, second) = (1 + n % 28, n % 60);
            writeln!(file, "{},marketing,{},2025-03-{day:02}T09:00:{second:02}Z", bench.key(n), is_opted_in(n))?;
        }
        file.flush()?;
        let key = if is_uuid { "uuid" } else { "int8" };
        bench.run(&format!("CREATE TABLE answers (key {key}, purpose text, granted boolean, at timestamptz)")).await?;
        Ok(bench)
    }

    async fn import(&self) -> Result<()> {
        let file = self.path("consent.csv");
        let copy = self.run(&format!("COPY answers FROM '{}' (FORMAT csv, HEADER)", file.display())).await?;
        self.run("CREATE TABLE indexed (LIKE answers); CREATE INDEX ON indexed (key)").await?;
        let indexed = self.run(&format!("COPY indexed FROM '{}' (FORMAT csv, HEADER)", file.display())).await?;
        self.run("CREATE TABLE customers AS SELECT key AS id FROM answers; ALTER TABLE customers ADD PRIMARY KEY (id)")
            .await?;
        self.run("VACUUM ANALYZE").await?;
        self.run("CHECKPOINT").await?;
        let (time, memory) = self.command("import", "", &["--subject", "customer", &file.to_string_lossy()])?;
        println!(
            "  import: {time:.2} s, {memory} MB; {:.1} times COPY ({copy:.2} s), {:.1} times COPY into an indexed table",
            time / copy,
            time / indexed
        );
        Ok(())
    }

    async fn withdraw(&self) -> Result<()> {
        self.run("CHECKPOINT").await?;
        let start = Instant::now();
        let first = self.serve()?;
        println!("  start to ready: {:.2} s", start.elapsed().as_secs_f64());
        let proxies = [first, self.serve()?];
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        let people = (0..).map(|i| 1 + i * 7_919 % self.subjects).filter(|&n| is_opted_in(n));
        for (round, n) in (0..WITHDRAWALS).zip(people) {
            let key = self.key(n);
            let event =
                format!(r#"{{"subject": "customer", "key": "{key}", "purpose": "marketing", "granted": false}}"#);
            let start = Instant::now();
            ensure!(proxies[round as usize % 2].call("POST /consents", &event)?, "a withdrawal failed");
            ours.push(start.elapsed().as_secs_f64());
            theirs.push(self.run(&format!("UPDATE indexed SET granted = false WHERE key = '{key}'")).await?);
        }
        let percentile = |times: &mut Vec<f64>, rank: usize| {
            times.sort_by(f64::total_cmp);
            1000.0 * times[times.len() * rank / 100]
        };
        let (median, tail) = (percentile(&mut ours, 50), percentile(&mut ours, 99));
        let peer = percentile(&mut theirs, 50);
        println!(
            "  withdrawal, two proxies: median {median:.1} ms, p99 {tail:.1} ms; a plain UPDATE: median {peer:.2} ms"
        );
        Ok(())
    }

    async fn build(&self) -> Result<()> {
        const QUERY: &str = "SELECT key, purpose, granted FROM answers";
        let start = Instant::now();
        self.client.copy_out(&format!("COPY ({QUERY}) TO STDOUT")).await?.count().await;
        let copy = start.elapsed().as_secs_f64();
        self.run("DROP SCHEMA pgconsent CASCADE").await?;
        for name in ["first build", "rebuild"] {
            let (time, memory) = self.command("build", &format!("consent_query = '{QUERY}'"), &[])?;
            println!(
                "  {name}: {time:.2} s, {memory} MB; {:.1} times COPY of the consent rows ({copy:.2} s)",
                time / copy
            );
        }
        Ok(())
    }

    fn key(&self, n: u64) -> String {
        let scattered = u128::from(n).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835);
        if self.is_uuid { uuid::Uuid::from_u128(scattered).to_string() } else { n.to_string() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.server.folder().join(name)
    }

    /// Returns the seconds taken.
    async fn run(&self, sql: &str) -> Result<f64> {
        let start = Instant::now();
        self.client.batch_execute(sql).await?;
        Ok(start.elapsed().as_secs_f64())
    }

    /// Returns the command and its admin port.
    fn pgconsent(&self, name: &str, source: &str) -> Result<(Command, u16)> {
        let (url, port, admin_port) = (self.server.url("postgres"), free_port()?, free_port()?);
        let path = self.path(&format!("{port}.toml"));
        let config = format!(
            "proxy.listen = '127.0.0.1:{port}'
             admin = {{ listen = '127.0.0.1:{admin_port}', token = 'bench' }}
             database.url = '{url}'
             purposes = [{{ name = 'marketing', privacy = 'none' }}]
             [[subjects]]\nname = 'customer'\ntable = 'customers'\nkey = 'id'\n{source}"
        );
        fs::write(&path, config)?;
        let mut command = Command::new(env!("CARGO_BIN_EXE_pgconsent"));
        command.arg(name).arg("--config").arg(path).stdout(Stdio::null());
        Ok((command, admin_port))
    }

    /// Returns the seconds taken, and the peak memory in MB where the system tells it.
    fn command(&self, name: &str, source: &str, arguments: &[&str]) -> Result<(f64, u64)> {
        let (start, mut peak) = (Instant::now(), 0);
        let mut child = self.pgconsent(name, source)?.0.args(arguments).spawn()?;
        while child.try_wait()?.is_none() {
            let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
            let kilobytes = status.split("VmHWM:").nth(1).and_then(|rest| rest.split_whitespace().next()?.parse().ok());
            peak = kilobytes.unwrap_or(peak);
            std::thread::sleep(Duration::from_millis(5));
        }
        ensure!(child.wait()?.success(), "pgconsent {name} failed");
        Ok((start.elapsed().as_secs_f64(), peak / 1000))
    }

    fn serve(&self) -> Result<Proxy> {
        let (mut command, port) = self.pgconsent("serve", "")?;
        let (mut proxy, start) = (Proxy(command.stderr(Stdio::null()).spawn()?, port), Instant::now());
        while !proxy.call("GET /readyz", "").unwrap_or(false) {
            ensure!(proxy.0.try_wait()?.is_none() && start.elapsed() < PATIENCE, "the proxy did not start");
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(proxy)
    }
}

impl Proxy {
    /// Whether the answer is 200.
    fn call(&self, route: &str, body: &str) -> Result<bool> {
        let mut socket = TcpStream::connect((Ipv4Addr::LOCALHOST, self.1))?;
        let request =
            format!("{route} HTTP/1.0\r\nAuthorization: Bearer bench\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        socket.write_all(request.as_bytes())?;
        let mut answer = String::new();
        socket.read_to_string(&mut answer)?;
        Ok(answer.split(' ').nth(1) == Some("200"))
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

fn is_opted_in(n: u64) -> bool {
    (n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % 100 < 55
}
