//! A database and its configuration, on which the fixes of `check` are carried out.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::{Proposal, SHOP, Served, parse, printed};
use crate::support::proxy::{BINARY, ConfigFile};
use crate::support::server::{self, Database};
use crate::support::wire::Login;

/// A shop as `init` set it up, with no finding above a note. Roles are the server's, so it has its own server.
pub struct Site {
    pub database: Database,
    pub file: ConfigFile,
    pub config: Value,
}

impl Site {
    pub fn new() -> Self {
        Self::with("", &[])
    }

    /// `sql` runs before `init`, which gets `flags`.
    pub fn with(sql: &str, flags: &[&str]) -> Self {
        let database = Database::empty(&server::private(|_| ()));
        database.connect().run(&SHOP.replace("5000", "50").replace("12000", "120"));
        database.connect().run(sql);
        let proposal = Proposal::of(&database, flags);
        database.connect().run(&proposal.role_sql());
        let file = proposal.write(&database);
        fs::set_permissions(&file.path, fs::Permissions::from_mode(0o600)).unwrap();
        Self { config: parse(&fs::read_to_string(&file.path).unwrap()), database, file }
    }

    /// Runs `sql`, with `STORE` and `READER` for the two roles.
    pub fn sql(&mut self, sql: &str) -> &mut Self {
        let store = format!("pgconsent_{}", self.database.name);
        self.database.connect().run(&sql.replace("STORE", &store).replace("READER", &format!("{store}_reader")));
        self
    }

    /// Runs a command as an operator would, with `pgconsent` on the path and the tables' owner in `OWNER_URL`.
    #[track_caller]
    pub fn shell(&self, command: &str) {
        let owner = self.database.connect().value("SELECT tableowner FROM pg_tables WHERE tablename = 'products'");
        let url =
            format!("postgres://{owner}:{owner}@127.0.0.1:{}/{}", self.database.server.port(), self.database.name);
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-c", command]).current_dir(&self.file.folder).env("PATH", path);
        printed(shell.env("OWNER_URL", if owner == "postgres" { self.database.url() } else { url }).output().unwrap());
    }

    /// The reading role's own login, past the proxy.
    pub fn reader(&self) -> Login {
        let url: tokio_postgres::Config =
            self.config["processors"][0]["database_url"].as_str().unwrap().parse().unwrap();
        let password = std::str::from_utf8(url.get_password().unwrap()).unwrap();
        Login::new(self.database.server.port(), url.get_user().unwrap(), password, &self.database.name)
    }

    /// Starts over with what `init` proposes when `url` surveys the database. The superuser makes the roles.
    pub fn init_again(&mut self, url: &str) -> String {
        let proposal = Proposal(printed(super::pgconsent(&["init", "--database", url]).output().unwrap()));
        self.database.connect().run(&proposal.role_sql());
        self.file = proposal.write(&self.database);
        fs::set_permissions(&self.file.path, fs::Permissions::from_mode(0o600)).unwrap();
        self.config = parse(&fs::read_to_string(&self.file.path).unwrap());
        proposal.0
    }

    /// Sets a key such as `tables[1].via.table`.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) -> &mut Self {
        let steps = key.split(['.', '[', ']']).filter(|step| !step.is_empty());
        *steps.fold(&mut self.config, |parent, step| match step.parse::<usize>() {
            Ok(index) => &mut parent[index],
            Err(_) => &mut parent[step],
        }) = value.into();
        self
    }

    pub fn add(&mut self, toml: &str) -> &mut Self {
        for (list, entries) in parse(toml).as_object().unwrap() {
            let known = self.config[list].as_array().cloned().unwrap_or_default();
            self.config[list] = [known, entries.as_array().unwrap().clone()].concat().into();
        }
        self
    }

    pub fn save(&self) {
        let keys = self.config.as_object().unwrap().iter().map(|(key, value)| format!("{key} = {}\n", inline(value)));
        fs::write(&self.file.path, keys.collect::<String>()).unwrap();
    }

    /// The errors and warnings.
    pub fn findings(&self) -> Vec<Value> {
        self.report().into_iter().filter(|finding| finding["severity"] != "note").collect()
    }

    pub fn report(&self) -> Vec<Value> {
        self.save();
        let output = self.file.run("check", &["--json"]);
        let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
        let findings = report["findings"].as_array().unwrap().clone();
        let has_error = findings.iter().any(|finding| finding["severity"] == "error");
        assert_eq!(output.status.code(), Some(has_error.into()));
        findings
    }

    /// Expects `wanted`, written `severity code`, in turn, fixing each. Then nothing is left.
    #[track_caller]
    pub fn fixes(&mut self, wanted: &[&str]) -> &mut Self {
        for wanted in wanted {
            let finding = self.finds(wanted);
            assert_ne!(finding["steps"], json!([]), "{finding:#}");
            self.apply(&finding);
        }
        assert_eq!(self.findings(), [Value::Null; 0]);
        self
    }

    #[track_caller]
    pub fn finds(&self, wanted: &str) -> Value {
        let findings = self.findings();
        let label = |finding: &Value| format!("{} {}", finding["severity"], finding["code"]).replace('"', "");
        assert_eq!(findings.first().map(label).as_deref(), Some(wanted), "{findings:#?}");
        findings[0].clone()
    }

    pub fn apply(&mut self, finding: &Value) {
        for step in finding["steps"].as_array().unwrap() {
            let field = |name: &str| step[name].as_str().unwrap();
            match field("do") {
                "sql" => drop(self.database.connect().run(field("statement"))),
                "add" => drop(self.add(field("toml"))),
                "set" => drop(self.set(field("key"), step["value"].clone())),
                "remove" => {
                    let (list, index) = field("key").trim_end_matches(']').split_once('[').unwrap();
                    self.config[list].as_array_mut().unwrap().remove(index.parse().unwrap());
                }
                "shell" => self.shell(field("command")),
                other => panic!("{other}"),
            }
        }
    }

    /// Follows a fix that makes a role, and asks for it to be given a password and named in `key`.
    pub fn adopt_role(&mut self, wanted: &str, key: &str) {
        let finding = self.finds(wanted);
        self.apply(&finding);
        let fix = finding["mend"].as_str().unwrap();
        let port = self.database.server.port();
        assert!(fix.contains(key), "{fix}");
        let role = fix.split("\\password ").nth(1).unwrap().split(',').next().unwrap();
        let url = format!("postgres://{role}:new@127.0.0.1:{port}/{}", self.database.name);
        self.sql(&format!("ALTER ROLE {role} PASSWORD 'new'")).set(key, url);
    }

    /// The proxy starts, and shows exactly the orders of those who opted in.
    pub fn serves(&self) {
        let consenting =
            "SELECT count(*) FROM orders JOIN consents USING (customer_id) WHERE granted AND purpose = 'support'";
        assert_eq!(self.proxied("SELECT count(*) FROM orders"), self.database.connect().run(consenting));
    }

    /// Starts the proxy, and asks it for the purpose `support`.
    pub fn proxied(&self, sql: &str) -> Vec<String> {
        self.serve().connect("support").run(sql)
    }

    /// Starts a proxy on a copy of the configuration, with ports of its own.
    pub(super) fn serve(&self) -> Served {
        let text = fs::read_to_string(&self.file.path).unwrap();
        let text = text.replace(&format!("1:{}\"", self.file.port), "1:6543\"");
        Proposal(text.replace(&format!("1:{}\"", self.file.admin_port), "1:6544\"")).serve_as_it_is(&self.database)
    }
}

fn inline(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        Value::Object(keys) => {
            let keys = keys.iter().filter(|(_, value)| !value.is_null());
            format!(
                "{{ {} }}",
                keys.map(|(key, value)| format!("{key} = {}", inline(value))).collect::<Vec<_>>().join(", ")
            )
        }
        other => other.to_string(),
    }
}
