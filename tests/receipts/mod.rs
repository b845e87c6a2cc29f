//! Receipts: the commands, the status provider, and the ledger behind it.

mod commands;
mod controller;
mod data;
mod ledger;
mod provider;
mod subjects;

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::proxy::BINARY;

/// A folder with key pairs from OpenSSL, such as `alice.pem` and `alice.pub`, in which commands run.
struct Desk(TempDir);

impl Desk {
    fn with_keys(names: &[&str]) -> Self {
        let desk = Self(TempDir::new().unwrap());
        for name in names {
            printed(desk.openssl(&format!("genpkey -algorithm ed25519 -out {name}.pem")));
            printed(desk.openssl(&format!("pkey -in {name}.pem -pubout -out {name}.pub")));
        }
        desk
    }

    fn write(&self, name: &str, contents: impl ToString) {
        fs::write(self.0.path().join(name), contents.to_string()).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).args(arguments.split_whitespace()).env("no_proxy", "127.0.0.1");
        command
    }

    fn openssl(&self, arguments: &str) -> Output {
        self.command("openssl", arguments).output().expect("these tests need `openssl`")
    }

    /// Runs `pgconsent receipt`.
    fn run(&self, arguments: &str) -> Output {
        self.command(BINARY, &format!("receipt {arguments}")).output().unwrap()
    }

    /// Runs `pgconsent receipt`, with its output into a file.
    #[track_caller]
    fn make(&self, name: &str, arguments: &str) -> String {
        let text = printed(self.run(arguments));
        self.write(name, &text);
        text
    }
}

#[track_caller]
fn printed(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The command must fail, and give `reason`.
#[track_caller]
fn fails(output: Output, reason: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(matches!(output.status.code(), Some(1 | 2)) && message.contains(reason), "{}: {message}", output.status);
}

fn parsed(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

fn item(id: &str, value: &str, purposes: &[&str]) -> Value {
    json!({ "id": id, "value": value, "purposes": purposes })
}
