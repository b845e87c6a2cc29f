//! `pgconsent preview` says what a running proxy does.

mod shares;
mod verdicts;

use serde_json::Value;

use crate::support::proxy::ConfigFile;

/// What it prints for marketing.
#[track_caller]
fn printed(file: &ConfigFile, arguments: &[&str]) -> String {
    let output = file.run("preview", &[&["--purpose", "marketing"], arguments].concat());
    assert!(output.status.success() && output.stderr.is_empty(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn report(file: &ConfigFile, arguments: &[&str]) -> Value {
    serde_json::from_str(&printed(file, &[&["--json"], arguments].concat())).unwrap()
}

/// Writes a file beside the configuration, and returns its path.
fn save(file: &ConfigFile, name: &str, contents: impl AsRef<[u8]>) -> String {
    let path = file.folder.path().join(name);
    std::fs::write(&path, contents).unwrap();
    path.to_str().unwrap().into()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}
