//! Whether the directory and the provider that vouch for people can be reached.

use std::collections::BTreeSet;

use super::finding::Finding;
use super::finding::Severity::{Error, Note, Warning};
use crate::identity::ldap;
use crate::identity::oidc::Provider;
use crate::policy::Policy;
use crate::policy::logins::{Ldap, Method, Oidc};

pub async fn findings(policy: &Policy) -> Vec<Finding> {
    let mut findings = Vec::new();
    if let Some(settings) = &policy.logins.ldap {
        findings.extend(directory(policy, settings).await);
    }
    if let Some(settings) = &policy.logins.oidc {
        findings.push(provider(policy, settings).await);
    }
    findings
}

async fn directory(policy: &Policy, settings: &Ldap) -> Vec<Finding> {
    let mapped = policy.processors.iter().flat_map(|processor| processor.groups.of(Method::Ldap));
    let groups = mapped.cloned().collect::<BTreeSet<_>>().into_iter().collect();
    match ldap::missing_groups(settings, groups, policy.logins.timeout).await {
        Ok(missing) => {
            let absent = missing.iter().map(|group| {
                let fix = "Write the group's whole DN, and let logins.ldap.bind_dn read it.";
                Warning.finding("no-group", format!("the directory does not show the group {group:?}"), fix)
            });
            absent.chain([reached("logins.ldap: the directory answers over TLS, and can be searched")]).collect()
        }
        Err(error) => {
            let fix = "Check its url, root_certificates, bind_dn, bind_password and base_dn.";
            vec![Error.finding("no-directory", format!("logins.ldap: {error:#}"), fix)]
        }
    }
}

async fn provider(policy: &Policy, settings: &Oidc) -> Finding {
    match Provider::check(settings, policy.logins.timeout).await {
        Ok(()) => reached("logins.oidc: the provider answers, and publishes its keys"),
        Err(error) => {
            Error.finding("no-provider", format!("logins.oidc: {error:#}"), "Check its issuer and root_certificates.")
        }
    }
}

fn reached(what: &str) -> Finding {
    Note.finding("logins", what, "People log in with a user name of the form person/processor.")
}
