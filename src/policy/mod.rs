//! The configuration, parsed into checked types.

mod bases;
mod cells;
mod check;
mod constraints;
mod database;
mod file;
mod key;
mod load;
pub mod logins;
mod mask_conditions;
mod masks;
mod name;
mod privacy;
pub mod public;
pub mod receipts;
mod records;
mod row_masks;
mod rules;
mod secret;
mod settings;
mod strict;
mod terms;
mod tokens;
mod workspaces;

use std::path::{Path, PathBuf};
use std::time::Duration;

pub use bases::{Bases, Basis};
pub use cells::{Attribute, ColumnRule, Level, Rank};
pub use constraints::NamedConstraint;
pub use database::{ChannelBinding, Database, Host, LoginMethod, TargetSession, TlsMode, TlsSettings, TlsVersion};
pub use key::{Columns, KeySource};
pub use mask_conditions::{ClockTime, Daily, MaskCondition, OfferedCondition};
pub use masks::{Replacement, Replacements};
pub use name::{CASE_HINT, ColumnName, QualifiedName, quote, spell, truncate_identifier};
pub use privacy::mechanism_from_keys;
pub use records::RecordSettings;
pub use row_masks::{MaskStore, RowMasks};
pub use rules::{Owner, TableRule};
pub use secret::{Password, Secret};
pub use settings::{AccessLogTarget, Admin, ConsentSettings, Limits, Proxy, WallSettings};
pub use terms::{Sample, Terms};
pub use tokens::{Scope, Token};
pub use workspaces::Workspace;

use crate::filter::{Mechanism, NoiseKey};

/// The schema that holds the filter store.
pub const STORE_SCHEMA: &str = "pgconsent";

/// A whole configuration. Every name in it refers to something that it defines.
#[derive(Debug)]
pub struct Policy {
    pub path: PathBuf,
    /// Of the file's text.
    pub digest: blake3::Hash,
    pub proxy: Proxy,
    pub admin: Admin,
    pub public: Option<public::Public>,
    pub receipts: Option<receipts::Receipts>,
    pub records: RecordSettings,
    pub logins: logins::Logins,
    pub limits: Limits,
    pub consent: ConsentSettings,
    pub wall: WallSettings,
    pub database: Database,
    pub privacy_secret: Option<Secret>,
    pub public_tables: Vec<QualifiedName>,
    pub trusted_functions: Vec<QualifiedName>,
    pub allowed_settings: Vec<String>,
    pub processors: Vec<Processor>,
    pub purposes: Vec<Purpose>,
    pub subjects: Vec<Subject>,
    /// One rule for each subject's own table, then one for each `[[tables]]` entry. No `via` chain is circular.
    pub rules: Vec<TableRule>,
    pub columns: Vec<ColumnRule>,
    pub row_masks: Vec<RowMasks>,
    pub samples: Vec<Sample>,
    pub constraints: Vec<NamedConstraint>,
    /// Lowest first.
    pub levels: Vec<Level>,
    /// Reload when the file changes.
    pub watch: bool,
}

impl Policy {
    /// Reads `path`, with overrides from the environment.
    pub fn load(path: &Path) -> Result<Self, PolicyError> {
        let checked =
            load::read(path, std::env::vars_os()).and_then(|(file, digest)| check::policy(path, digest, file));
        checked.map_err(|fault| fault.in_file(path))
    }

    pub fn noise_key(&self) -> NoiseKey {
        NoiseKey::new(self.privacy_secret.as_ref().map_or("", Secret::expose).as_bytes())
    }

    pub fn processor(&self, name: &str) -> Option<&Processor> {
        self.processors.iter().find(|processor| processor.name == name)
    }

    /// Each different connection string, with the first key that holds it.
    pub fn databases(&self) -> Vec<(String, &Database)> {
        let mut databases = vec![("database.url".to_owned(), &self.database)];
        for (index, processor) in self.processors.iter().enumerate() {
            let new = processor.database.as_ref().filter(|own| databases.iter().all(|(_, known)| known != own));
            databases.extend(new.map(|database| (format!("processors[{index}].database_url"), database)));
        }
        databases
    }

    /// The section of each listener, with its `tls_cert` and its `tls_key`.
    pub fn tls_files(&self) -> impl Iterator<Item = (&'static str, Option<&Path>, Option<&Path>)> {
        let Self { proxy, admin, public, .. } = self;
        let public = public.as_ref().map(|public| ("public", &public.tls_cert, &public.tls_key));
        let all = [("proxy", &proxy.tls_cert, &proxy.tls_key), ("admin", &admin.tls_cert, &admin.tls_key)];
        all.into_iter().chain(public).map(|(section, cert, key)| (section, cert.as_deref(), key.as_deref()))
    }

    /// The role of a processor's statements, unless it is the store's, which has to see every row.
    pub fn reading_role<'a>(&self, processor: &'a Processor) -> Option<&'a str> {
        processor.database.as_ref().map(Database::user).filter(|role| *role != self.database.user())
    }

    pub fn purpose_id(&self, name: &str) -> Option<PurposeId> {
        self.purposes.iter().position(|purpose| purpose.name == name).map(PurposeId)
    }

    pub fn subject_id(&self, name: &str) -> Option<SubjectId> {
        self.subjects.iter().position(|subject| subject.name == name).map(SubjectId)
    }

    /// An error about `key` that only the database could show.
    pub fn error(&self, key: impl Into<String>, problem: impl Into<String>) -> PolicyError {
        Fault::new(key, problem.into()).in_file(&self.path)
    }
}

/// An index into [`Policy::purposes`], or past those into [`Subject::topics`], valid for that policy alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PurposeId(pub usize);

/// An index into [`Policy::subjects`], valid for that policy alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubjectId(pub usize);

/// What a client logs in as, by its password or through a group.
#[derive(Debug)]
pub struct Processor {
    pub name: String,
    pub password: Option<Password>,
    pub groups: logins::Groups,
    pub purposes: Vec<String>,
    pub default_purpose: Option<String>,
    /// Where this processor's statements run, if not on [`Policy::database`].
    pub database: Option<Database>,
    pub allow_explain: bool,
    pub clearance: Rank,
    pub acts_for_owners: bool,
    /// Its clients take turns on one session, so no purpose, owner or cursor may outlast a transaction.
    pub transaction_pooling: bool,
    pub temporary_tables: bool,
    pub workspaces: Vec<Workspace>,
}

impl Processor {
    /// One that holds every purpose and cannot log in.
    pub fn unrestricted(policy: &Policy) -> Self {
        Self {
            name: "operator".into(),
            password: None,
            groups: logins::Groups::default(),
            purposes: policy.purposes.iter().map(|purpose| purpose.name.clone()).collect(),
            default_purpose: None,
            database: None,
            allow_explain: true,
            clearance: Rank(policy.levels.len() as i32),
            acts_for_owners: true,
            transaction_pooling: false,
            temporary_tables: false,
            workspaces: Vec::new(),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Purpose {
    pub name: String,
    pub mechanism: Mechanism,
    /// For the people who are asked.
    pub description: String,
    pub bases: Bases,
    /// Why it is required, for the people who would object.
    pub reason: Option<String>,
    /// Whether a browser's Global Privacy Control signal is a refusal of it.
    pub global_privacy_control: bool,
}

/// A kind of person.
#[derive(Debug)]
pub struct Subject {
    pub name: String,
    pub table: QualifiedName,
    pub key: Columns,
    /// What it has a filter for: each purpose, then each column that needs consent under each purpose.
    pub topics: Vec<Purpose>,
    /// Reads consent from the operator's own tables. Without one, consent comes from the ledger.
    pub consent_query: Option<String>,
    /// How often the operator's tables are read again. `None` if the ledger alone says who is admitted.
    pub refresh_interval: Option<Duration>,
    /// Personal data is refused once the last reading is older.
    pub max_age: Option<Duration>,
}

#[derive(Debug, thiserror::Error)]
#[error("{}: {fault}", path.display())]
pub struct PolicyError {
    path: PathBuf,
    fault: Fault,
}

/// Says what is wrong with one value, and how to write it. Whoever reports it adds where the value stood.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(String);

impl InvalidValue {
    pub fn new(problem: impl ToString) -> Self {
        Self(problem.to_string())
    }
}

#[derive(Debug)]
struct Fault {
    key: String,
    problem: String,
}

impl Fault {
    fn new(key: impl Into<String>, problem: impl ToString) -> Self {
        Self { key: key.into(), problem: problem.to_string() }
    }

    fn in_file(self, path: &Path) -> PolicyError {
        PolicyError { path: path.to_owned(), fault: self }
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if !self.key.is_empty() {
            write!(f, "{}: ", self.key)?;
        }
        f.write_str(&self.problem)
    }
}
