//! From an existing database to a running proxy: `init`, `check`, and what an operator needs around them.

mod check;
mod init;
mod links;
mod operations;
mod settling;
mod shapes;
pub mod site;
mod workspaces;

use std::fs;
use std::process::{Command, Output};

use config::FileFormat;
use serde_json::Value;

use crate::support::proxy::{BINARY, Config, ConfigFile, Proxy, TOKEN};
use crate::support::server::{self, Database};
use crate::support::wire::{Client, Login};

const SHOP: &str = include_str!("../../config/demo/shop.sql");

fn database_with(sql: &str) -> Database {
    let database = Database::empty(&server::shared());
    database.connect().run(sql);
    database
}

fn pgconsent(arguments: &[&str]) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments);
    command
}

#[track_caller]
fn printed(output: Output) -> String {
    assert!(
        output.status.success(),
        "{}{}",
        String::from_utf8_lossy(&output.stdout),
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn complaint(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

fn parse(toml: &str) -> Value {
    let source = config::File::from_str(toml, FileFormat::Toml);
    config::Config::builder().add_source(source).build().unwrap().try_deserialize().unwrap()
}

/// What `init` printed.
struct Proposal(String);

impl Proposal {
    #[track_caller]
    fn of(database: &Database, arguments: &[&str]) -> Self {
        Self(printed(pgconsent(&["init", "--database", &database.url()]).args(arguments).output().unwrap()))
    }

    fn role_sql(&self) -> String {
        self.0.lines().filter_map(|line| line.strip_prefix("#| ")).map(|line| format!("{line}\n")).collect()
    }

    /// Each `[[tables]]` entry as `table.column > subject or table`, without the schema `public`, in order of name.
    fn rules(&self) -> Vec<String> {
        let rule = |entry: &Value| {
            let [column, owner] = match entry.get("via") {
                Some(via) => [&via["column"], &via["table"]],
                None => [&entry["key"], &entry["subject"]],
            };
            let [table, column, owner] =
                [&entry["name"], column, owner].map(|name| name.as_str().map_or(name.to_string(), str::to_owned));
            format!("{table}.{column} > {owner}").replace("public.", "")
        };
        let mut rules: Vec<_> = parse(&self.0)["tables"].as_array().into_iter().flatten().map(rule).collect();
        rules.sort();
        rules
    }

    fn public(&self) -> Vec<String> {
        serde_json::from_value(parse(&self.0.replace("\"public.", "\""))["public_tables"].take()).unwrap()
    }

    /// Makes the roles, passes `check`, and serves.
    #[track_caller]
    fn serve(&self, database: &Database) -> Served {
        database.connect().run(&self.role_sql());
        self.serve_as_it_is(database)
    }

    #[track_caller]
    fn serve_as_it_is(&self, database: &Database) -> Served {
        let file = self.write(database);
        printed(file.run("check", &[]));
        let password = parse(&self.0)["processors"][0]["password"].as_str().unwrap().to_owned();
        Served { proxy: file.serve(), password }
    }

    /// With the test's own ports and token.
    fn write(&self, database: &Database) -> ConfigFile {
        let file = Config::new(database).write();
        let text = self.0.replace("1:6543\"", &format!("1:{}\"", file.port));
        let text = text.replace("1:6544\"", &format!("1:{}\"", file.admin_port));
        fs::write(&file.path, text.replace(parse(&self.0)["admin"]["token"].as_str().unwrap(), TOKEN)).unwrap();
        file
    }
}

struct Served {
    proxy: Proxy,
    password: String,
}

impl Served {
    #[track_caller]
    fn connect(&self, purpose: &str) -> Client {
        Login { password: self.password.clone(), ..self.proxy.login(purpose) }.connect()
    }

    #[track_caller]
    fn record(&self, subject: &str, key: &str, granted: bool) {
        let event = serde_json::json!({ "subject": subject, "key": key, "purpose": "analytics", "granted": granted });
        let (status, body) = self.proxy.admin("POST", "/consents", &event.to_string());
        assert_eq!(status, 200, "{body}");
    }
}
