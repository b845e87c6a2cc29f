//! Secrets that others could know, and files that `serve` could not read.

use std::os::unix::fs::PermissionsExt;

use super::finding::Severity::{Error, Warning};
use super::finding::{Finding, Step};
use crate::onboarding::text::shell_word;
use crate::policy::{Policy, Secret};

/// How the example configuration's secrets begin.
const PLACEHOLDER: &str = "replace-this";
const SHORTEST: usize = 16;

pub fn findings(policy: &Policy) -> Vec<Finding> {
    let link_secret = policy.public.as_ref().and_then(|public| public.link_secret.as_ref());
    let tokens = policy.admin.tokens.iter().map(|known| (known.label(), known.token.expose()));
    let others = [("privacy.secret", policy.privacy_secret.as_ref()), ("public.link_secret", link_secret)];
    let others = others.into_iter().filter_map(|(key, secret)| Some((key.to_owned(), secret?.expose())));
    let secrets: Vec<_> = tokens.chain(others).collect();
    let mut findings = Vec::new();
    for (key, _) in secrets.iter().filter(|(_, secret)| secret.len() < SHORTEST || secret.starts_with(PLACEHOLDER)) {
        let fix = "Replace it with the output of `openssl rand -hex 32`.";
        findings.push(Warning.finding("weak-secret", format!("{key} is short, or is the example's"), fix));
    }
    let path = &policy.path;
    let bytes = std::fs::read(path).unwrap_or_default();
    // Follows a byte-order mark, as loading does.
    let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
    let is_open = path.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0);
    let directory = policy.logins.ldap.as_ref().map(|ldap| &ldap.bind_password);
    let console = policy.logins.oidc.as_ref().and_then(|oidc| oidc.console.as_ref()?.client_secret.as_ref());
    let of_others = directory.into_iter().chain(console).map(Secret::expose).filter(|secret| !secret.is_empty());
    if is_open && secrets.iter().map(|&(_, secret)| secret).chain(of_others).any(|secret| text.contains(secret)) {
        let problem = format!("{} holds secrets, and every user of this machine can read it", path.display());
        let command = format!("chmod o-r -- {}", shell_word(path.display()));
        findings.push(Warning.finding("open-file", problem, "Close it:").step(Step::Shell { command }));
    }
    let files = policy
        .tls_files()
        .flat_map(|(section, cert, key)| [(format!("{section}.tls_cert"), cert), (format!("{section}.tls_key"), key)]);
    for (key, path) in files {
        if let Some((path, Err(error))) = path.map(|path| (path.display(), std::fs::File::open(path))) {
            let problem = format!("{key}: {path} cannot be read: {error}");
            findings.push(Error.finding(
                "no-file",
                problem,
                "Name a PEM file. A relative path counts from the configuration.",
            ));
        }
    }
    findings
}
