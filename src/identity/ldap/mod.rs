//! A directory checks a person's password, and says which of the given groups they are in.

mod connection;
mod message;

use std::time::Duration;

use anyhow::{Context, ensure};

use self::connection::Connection;
use super::person::Evidence;
use super::{Denial, Person, within};
use crate::policy::logins::Ldap;

pub async fn log_in(
    directory: &Ldap,
    (name, password): (&str, &[u8]),
    groups: &[String],
    timeout: Duration,
) -> Result<Person, Denial> {
    // A directory takes a name without a password for an anonymous login, and reports success.
    if password.is_empty() {
        return Err(Denial::wrong("the password is empty"));
    }
    within(timeout, async {
        let mut connection = open(directory).await?;
        let Some((dn, name)) = find(&mut connection, directory, name).await? else {
            // An unknown name takes as many requests as a wrong password.
            connection.bind(&nobody(directory), b"no password").await?;
            return Err(Denial::wrong("the directory has no entry of that name, or has several"));
        };
        if !connection.bind(&dn, password).await? {
            return Err(Denial::wrong("the directory refused the password"));
        }
        // Only now, since the number of groups would show in the time which processors exist.
        bind_own(&mut connection, directory).await?;
        let mut held = Vec::new();
        for group in groups {
            match connection.compare(group, &directory.member_attribute, &dn).await? {
                Some(true) => held.push(group.clone()),
                Some(false) => {}
                None => tracing::warn!(group, "the directory has no such group"),
            }
        }
        Ok(Person::new(&name, held, Evidence::Password))
    })
    .await
}

/// Asks all that a login asks, but for a person's password. Returns those of `groups` that the directory does not have.
pub async fn missing_groups(directory: &Ldap, groups: Vec<String>, timeout: Duration) -> anyhow::Result<Vec<String>> {
    within(timeout, async {
        let mut connection = open(directory).await?;
        find(&mut connection, directory, "nobody").await?;
        let mut missing = Vec::new();
        for group in groups {
            if connection.compare(&group, &directory.member_attribute, &nobody(directory)).await?.is_none() {
                missing.push(group);
            }
        }
        Ok(missing)
    })
    .await
}

async fn open(directory: &Ldap) -> anyhow::Result<Connection> {
    let opened = Connection::open(&directory.url, directory.root_certificates.as_ref()).await;
    let mut connection = opened.context("no TLS connection to the directory")?;
    bind_own(&mut connection, directory).await?;
    Ok(connection)
}

async fn bind_own(connection: &mut Connection, directory: &Ldap) -> anyhow::Result<()> {
    let is_bound = connection.bind(&directory.bind_dn, directory.bind_password.expose().as_bytes()).await?;
    ensure!(is_bound, "the directory refused logins.ldap.bind_dn and its password");
    Ok(())
}

/// The DN of the one entry with this name, and the directory's spelling of the name.
async fn find(connection: &mut Connection, directory: &Ldap, name: &str) -> anyhow::Result<Option<(String, String)>> {
    let entry = connection.only_entry(&directory.base_dn, &directory.name_attribute, name).await?;
    // A directory also ignores spaces and some other characters. Each such spelling would get its own count of failures.
    let is_meant = |spelling: &String| spelling.to_lowercase() == name.to_lowercase();
    Ok(entry
        .filter(|entry| !entry.dn.is_empty())
        .and_then(|entry| Some((entry.dn, entry.values.into_iter().find(is_meant)?))))
}

fn nobody(directory: &Ldap) -> String {
    format!("cn=nobody of pgconsent,{}", directory.base_dn)
}
