//! Turns the file's entries into a [`Policy`], checking what they say of each other.

use std::path::Path;
use std::time::Duration;

use super::file::{File, ProcessorEntry, PurposeEntry, SubjectEntry};
use super::{
    AccessLogTarget, Bases, Database, Fault, InvalidValue, Limits, Policy, Processor, Purpose, QualifiedName, Rank,
    STORE_SCHEMA, Subject, SubjectId, TableRule, cells,
};
use crate::filter::Mechanism;

const MIN_SECRET_BYTES: usize = 16;

pub(super) fn policy(path: &Path, digest: blake3::Hash, file: File) -> Result<Policy, Fault> {
    unique("purposes", file.purposes.iter().map(|entry| &entry.name))?;
    unique("subjects", file.subjects.iter().map(|entry| &entry.name))?;
    unique("processors", file.processors.iter().map(|entry| &entry.name))?;
    unique("constraints", file.constraints.iter().map(|entry| &entry.name))?;
    unique("levels", file.levels.iter().map(|level| &level.name))?;
    if file.levels.is_empty() || file.levels.iter().any(|level| level.name.parse::<i32>().is_ok()) {
        return Err(Fault::new("levels", "list at least one level, with names that are not numbers"));
    }
    let clearances: Vec<_> = file.processors.iter().map(|entry| entry.clearance.clone()).collect();
    let purposes = each("purposes", file.purposes, purpose)?;
    let processors = each("processors", file.processors, |key, entry| processor(key, entry, &purposes))?;
    let subjects = each("subjects", file.subjects, |key, entry| subject(key, entry, &purposes))?;
    let own_tables =
        subjects.iter().enumerate().map(|(index, subject)| TableRule::of_subject(SubjectId(index), subject));
    let listed = each("tables", file.tables, |key, entry| TableRule::of_entry(key, entry, &subjects))?;
    let rules = own_tables.chain(listed).collect();
    let mut policy = Policy {
        path: path.to_owned(),
        digest,
        proxy: file.proxy,
        admin: file.admin,
        public: file.public,
        receipts: None,
        records: file.records,
        logins: file.logins,
        limits: file.limits,
        consent: file.consent,
        wall: file.wall,
        database: file.database.url,
        privacy_secret: file.privacy.secret,
        public_tables: file.public_tables,
        trusted_functions: file.trusted_functions,
        allowed_settings: file.allowed_settings,
        processors,
        purposes,
        subjects,
        rules,
        columns: Vec::new(),
        row_masks: Vec::new(),
        samples: file.samples,
        constraints: file.constraints,
        levels: file.levels,
        watch: file.watch,
    };
    anchor_paths(&mut policy);
    listeners(&policy)?;
    limits(&policy.limits)?;
    secrets(&policy)?;
    super::tokens::check(&mut policy)?;
    super::records::check(&policy.records)?;
    super::public::check(&mut policy)?;
    policy.receipts = file.receipts.map(|section| super::receipts::check(section, &policy)).transpose()?;
    super::logins::check(&mut policy)?;
    tables(&policy)?;
    super::workspaces::check(&policy)?;
    let sharing = policy.processors.iter().position(|processor| policy.reading_role(processor).is_none());
    if let Some(index) = sharing.filter(|_| policy.wall.required) {
        let problem = "wall.required is set, and the wall cannot hold the role of database.url; name another role here";
        return Err(Fault::new(format!("processors[{index}].database_url"), problem));
    }
    cells::add_columns(&mut policy, file.columns)?;
    super::bases::settle(&mut policy)?;
    super::row_masks::add(&mut policy, file.row_masks)?;
    super::terms::check(&policy)?;
    super::constraints::check(&policy)?;
    for (index, clearance) in clearances.iter().enumerate() {
        let rank = policy.rank(clearance.as_deref().unwrap_or("1"));
        policy.processors[index].clearance =
            rank.map_err(|problem| Fault::new(format!("processors[{index}].clearance"), problem))?;
    }
    Ok(policy)
}

fn each<E, T>(list: &str, entries: Vec<E>, check: impl Fn(&str, E) -> Result<T, Fault>) -> Result<Vec<T>, Fault> {
    entries.into_iter().enumerate().map(|(index, entry)| check(&format!("{list}[{index}]"), entry)).collect()
}

fn unique<'a>(list: &str, names: impl Iterator<Item = &'a String>) -> Result<(), Fault> {
    let mut seen = std::collections::HashSet::new();
    for (index, name) in names.enumerate() {
        if name.is_empty() || !seen.insert(name) {
            let problem = format!("{name:?} is empty or used twice; give each entry its own name");
            return Err(Fault::new(format!("{list}[{index}].name"), problem));
        }
    }
    Ok(())
}

pub(super) fn check_purpose_name(name: &str) -> Result<(), InvalidValue> {
    let is_word = |part: &str| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-');
    if name.split('.').all(is_word) {
        return Ok(());
    }
    Err(InvalidValue::new(format!("{name:?} cannot be declared; use letters, digits, _ and -, joined by dots")))
}

fn purpose(key: &str, entry: PurposeEntry) -> Result<Purpose, Fault> {
    check_purpose_name(&entry.name).map_err(|problem| Fault::new(format!("{key}.name"), problem))?;
    let Some(privacy) = entry.privacy else {
        let problem = "missing, and noise costs rows, so there is no default; write \"none\" or \
                       { mechanism = \"geometric\", epsilon = 8 }";
        return Err(Fault::new(format!("{key}.privacy"), problem));
    };
    Ok(Purpose {
        name: entry.name,
        mechanism: privacy.0,
        description: entry.description,
        bases: Bases { cases: entry.basis_when, otherwise: entry.basis },
        reason: entry.reason,
        global_privacy_control: entry.global_privacy_control,
    })
}

fn processor(key: &str, entry: ProcessorEntry, purposes: &[Purpose]) -> Result<Processor, Fault> {
    if entry.name.contains('+') {
        return Err(Fault::new(format!("{key}.name"), "`+` separates the user from the purpose; choose another name"));
    }
    if entry.password.is_none() && entry.groups.is_none() {
        return Err(Fault::new(key, "`password` is missing; add it, or the `groups` whose members may log in"));
    }
    if let Some(name) = entry.purposes.iter().find(|&name| purposes.iter().all(|purpose| purpose.name != *name)) {
        return Err(Fault::new(format!("{key}.purposes"), format!("{name:?} is not defined; add it to [[purposes]]")));
    }
    let mut defaults = entry.default_purpose.iter().flat_map(|list| list.split(',')).map(str::trim);
    if let Some(name) = defaults.find(|&name| entry.purposes.iter().all(|held| held != name)) {
        let problem = format!("{name:?} is not among this processor's purposes; add it there");
        return Err(Fault::new(format!("{key}.default_purpose"), problem));
    }
    Ok(Processor {
        workspaces: super::workspaces::read(key, entry.workspaces, &entry.purposes)?,
        name: entry.name,
        password: entry.password,
        groups: entry.groups.unwrap_or_default(),
        purposes: entry.purposes,
        default_purpose: entry.default_purpose,
        database: entry.database_url,
        allow_explain: entry.allow_explain,
        clearance: Rank(1),
        acts_for_owners: entry.acts_for_owners,
        transaction_pooling: entry.transaction_pooling,
        temporary_tables: entry.temporary_tables,
    })
}

fn subject(key: &str, entry: SubjectEntry, purposes: &[Purpose]) -> Result<Subject, Fault> {
    const MINUTE: Duration = Duration::from_secs(60);
    let bases = || purposes.iter().map(|purpose| purpose.bases.for_subject(&entry.name));
    let is_queried = entry.consent_query.is_some();
    let is_read = is_queried || bases().any(|bases| bases.is_wide());
    // Without a query or a condition, an old reading only keeps new people hidden.
    let can_age = is_queried || entry.max_age.is_some() || bases().any(|bases| bases.is_conditional());
    if !is_read && entry.refresh_interval.or(entry.max_age).is_some() {
        let problem = "refresh_interval and max_age are for a consent_query or a basis other than consent, and the \
                       ledger is always current; remove them";
        return Err(Fault::new(key, problem));
    }
    let usual = if is_queried { 5 * MINUTE } else { MINUTE };
    let refresh_interval = entry.refresh_interval.unwrap_or(usual.min(entry.max_age.unwrap_or(Duration::MAX) / 3));
    let max_age = entry.max_age.unwrap_or((3 * refresh_interval).max(15 * MINUTE));
    if max_age <= refresh_interval {
        let problem = "personal data would be refused before each refresh; make it longer than refresh_interval";
        return Err(Fault::new(format!("{key}.max_age"), problem));
    }
    Ok(Subject {
        topics: Vec::new(),
        name: entry.name,
        table: entry.table,
        key: entry.key,
        consent_query: entry.consent_query,
        refresh_interval: is_read.then_some(refresh_interval),
        max_age: can_age.then_some(max_age),
    })
}

/// Relative paths count from the configuration file.
fn anchor_paths(policy: &mut Policy) {
    let folder = policy.path.parent().unwrap_or(Path::new(""));
    let databases = policy.processors.iter_mut().filter_map(|processor| processor.database.as_mut());
    let files = databases.chain([&mut policy.database]).flat_map(Database::files_mut);
    for path in files.chain([&mut policy.proxy.tls_cert, &mut policy.proxy.tls_key].into_iter().flatten()) {
        *path = folder.join(&path);
    }
    let public = policy.public.iter_mut().flat_map(|public| [&mut public.tls_cert, &mut public.tls_key]);
    for path in public.chain([&mut policy.admin.tls_cert, &mut policy.admin.tls_key]).flatten() {
        *path = folder.join(&path);
    }
    for target in policy.records.act_log.iter_mut().chain([&mut policy.proxy.access_log]) {
        if let AccessLogTarget::File(path) = target {
            *path = folder.join(&path);
        }
    }
}

fn listeners(policy: &Policy) -> Result<(), Fault> {
    let Policy { proxy, admin, .. } = policy;
    if let Some((section, ..)) = policy.tls_files().find(|(_, cert, key)| cert.is_some() != key.is_some()) {
        let problem = format!("TLS needs both {section}.tls_cert and {section}.tls_key; set both");
        return Err(Fault::new(format!("{section}.tls_cert"), problem));
    }
    if !proxy.listen.ip().is_loopback() && proxy.tls_cert.is_none() && !proxy.allow_plaintext {
        let problem = "personal data would cross the network unencrypted; set proxy.tls_cert and proxy.tls_key, or \
                       proxy.allow_plaintext = true";
        return Err(Fault::new("proxy.listen", problem));
    }
    if !admin.listen.ip().is_loopback() && admin.tls_cert.is_none() && !admin.allow_plaintext {
        let problem = "the token would cross the network unencrypted; set admin.tls_cert and admin.tls_key, or \
                       put TLS in front and set admin.allow_plaintext = true";
        return Err(Fault::new("admin.listen", problem));
    }
    Ok(())
}

fn limits(limits: &Limits) -> Result<(), Fault> {
    const GIB: usize = 1 << 30;
    let ranges = [
        ("max_connections", limits.max_connections, 1..=1_000_000),
        ("max_login_bytes", limits.max_login_bytes, 512..=GIB),
        ("max_message_bytes", limits.max_message_bytes, 512..=GIB),
        ("max_statement_bytes", limits.max_statement_bytes, 1..=GIB),
        ("max_statement_tokens", limits.max_statement_tokens, 1..=GIB),
        ("max_statement_depth", limits.max_statement_depth, 1..=Limits::DEEPEST),
        ("max_failed_logins", limits.max_failed_logins as usize, 1..=GIB),
    ];
    match ranges.into_iter().find(|(_, value, range)| !range.contains(value)) {
        Some((key, value, range)) => {
            let problem = format!("{value} is out of range; choose from {} to {}", range.start(), range.end());
            Err(Fault::new(format!("limits.{key}"), problem))
        }
        None => Ok(()),
    }
}

fn secrets(policy: &Policy) -> Result<(), Fault> {
    let fix = "set it to a random string, such as the output of `openssl rand -hex 32`";
    if policy.admin.token.expose().is_empty() {
        return Err(Fault::new("admin.token", format!("it is empty; {fix}")));
    }
    let length = policy.privacy_secret.as_ref().map_or(0, |secret| secret.expose().len());
    match policy.purposes.iter().find(|purpose| purpose.mechanism != Mechanism::None) {
        Some(Purpose { name, .. }) if length < MIN_SECRET_BYTES => {
            let problem =
                format!("purpose {name:?} needs one of at least {MIN_SECRET_BYTES} bytes for its noise; {fix}");
            Err(Fault::new("privacy.secret", problem))
        }
        _ => Ok(()),
    }
}

fn tables(policy: &Policy) -> Result<(), Fault> {
    let is_protected = |table: &QualifiedName| policy.rules.iter().any(|rule| rule.table == *table);
    let listed = policy.rules.iter().map(|rule| (rule.entry.as_str(), &rule.table));
    for (key, table) in listed.chain(policy.public_tables.iter().map(|table| ("public_tables", table))) {
        if [STORE_SCHEMA, "information_schema"].contains(&table.schema.as_str()) || table.schema.starts_with("pg_") {
            return Err(Fault::new(key, format!("{table} belongs to the filter store or the catalog; remove it")));
        }
    }
    if let Some(function) = policy.trusted_functions.iter().find(|function| function.schema == STORE_SCHEMA) {
        return Err(Fault::new("trusted_functions", format!("{function} belongs to the filter store; remove it")));
    }
    if let Some(table) = policy.public_tables.iter().find(|table| is_protected(table)) {
        return Err(Fault::new("public_tables", format!("{table} is also protected; remove it from this list")));
    }
    super::rules::check(policy)
}
