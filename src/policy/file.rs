//! The configuration as it is written.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::privacy::Privacy;
use super::rules::TableEntry;
use super::{Admin, Columns, ConsentSettings, Database, Limits, Password, Proxy, QualifiedName, Secret};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    #[serde(default)]
    pub proxy: Proxy,
    pub admin: Admin,
    pub public: Option<super::public::Public>,
    pub receipts: Option<super::receipts::Section>,
    #[serde(default)]
    pub records: super::RecordSettings,
    pub database: DatabaseSection,
    #[serde(default)]
    pub privacy: PrivacySection,
    #[serde(default)]
    pub logins: super::logins::Logins,
    #[serde(default)]
    pub limits: Limits,
    #[serde(default)]
    pub consent: ConsentSettings,
    #[serde(default)]
    pub wall: super::WallSettings,
    #[serde(default)]
    pub public_tables: Vec<QualifiedName>,
    #[serde(default)]
    pub trusted_functions: Vec<QualifiedName>,
    #[serde(default)]
    pub allowed_settings: Vec<String>,
    #[serde(default)]
    pub processors: Vec<ProcessorEntry>,
    #[serde(default)]
    pub purposes: Vec<PurposeEntry>,
    #[serde(default)]
    pub subjects: Vec<SubjectEntry>,
    #[serde(default)]
    pub tables: Vec<TableEntry>,
    #[serde(default)]
    pub columns: Vec<super::cells::ColumnEntry>,
    #[serde(default)]
    pub row_masks: Vec<super::row_masks::RowMasksEntry>,
    #[serde(default)]
    pub samples: Vec<super::Sample>,
    #[serde(default)]
    pub constraints: Vec<super::NamedConstraint>,
    #[serde(default = "super::cells::default_levels")]
    pub levels: Vec<super::Level>,
    #[serde(default)]
    pub watch: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct DatabaseSection {
    pub url: Database,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PrivacySection {
    pub secret: Option<Secret>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ProcessorEntry {
    pub name: String,
    pub password: Option<Password>,
    pub groups: Option<super::logins::Groups>,
    pub purposes: Vec<String>,
    pub default_purpose: Option<String>,
    pub database_url: Option<Database>,
    #[serde(default)]
    pub allow_explain: bool,
    pub clearance: Option<String>,
    #[serde(default)]
    pub acts_for_owners: bool,
    #[serde(default)]
    pub transaction_pooling: bool,
    #[serde(default)]
    pub temporary_tables: bool,
    #[serde(default)]
    pub workspaces: BTreeMap<String, String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct PurposeEntry {
    pub name: String,
    pub privacy: Option<Privacy>,
    #[serde(default)]
    pub basis: super::Basis,
    #[serde(default)]
    pub basis_when: Vec<super::bases::BasisCase>,
    pub reason: Option<String>,
    #[serde(default)]
    pub global_privacy_control: bool,
    #[serde(default)]
    pub description: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SubjectEntry {
    pub name: String,
    pub table: QualifiedName,
    pub key: Columns,
    pub consent_query: Option<String>,
    #[serde(default, deserialize_with = "super::settings::optional_duration")]
    pub refresh_interval: Option<Duration>,
    #[serde(default, deserialize_with = "super::settings::optional_duration")]
    pub max_age: Option<Duration>,
}
