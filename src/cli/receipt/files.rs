//! Reading and printing documents.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::Context;
use serde::Serialize;

use crate::receipt::{MAX_BYTES, ReceiptError};

pub fn load<T>(path: &Path, decode: impl FnOnce(&[u8]) -> Result<T, ReceiptError>) -> anyhow::Result<T> {
    let read = || {
        let source: Box<dyn Read> = if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        anyhow::Ok(decode(&bytes)?)
    };
    read().with_context(|| path.display().to_string())
}

pub fn json(document: &impl Serialize) -> anyhow::Result<String> {
    let text = serde_json::to_string_pretty(document)? + "\n";
    anyhow::ensure!(text.len() <= MAX_BYTES, "the result is longer than the {} MiB that can be read", MAX_BYTES >> 20);
    Ok(text)
}

pub fn print_json(document: &impl Serialize) -> anyhow::Result<()> {
    print(&json(document)?)
}

pub fn print(text: &str) -> anyhow::Result<()> {
    io::stdout().write_all(text.as_bytes()).context("cannot write the output")
}
