//! The importer without a database. Keys are compared as the file spells them.

mod arrangements;
mod ordinary;
mod platforms;
mod refusals;
mod times;
mod workbooks;

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::error::ImportError;
use super::file::File;
use super::options::{ImportOptions, Origin, Platform};
use super::parse::{Parsed, parse};
use super::time::DateOrder;
use super::vocabulary::Vocabulary;
use crate::consent::Registry;
use crate::consent::hierarchy::{Answer, History};
use crate::consent::progress::Unwatched;
use crate::policy::{ColumnName, Policy, SubjectId};
use crate::store::Entry;

const CONFIGURATION: &str = r#"
admin.token = "a-token-for-the-importers-tests"
database.url = "postgres://nobody@127.0.0.1:1/none"
purposes = [{ name = "marketing", privacy = "none" }, { name = "research", privacy = "none" }]
subjects = [{ name = "customer", table = "public.customers", key = "id" }]
processors = [{ name = "analyst", password = "a-password-for-the-tests", purposes = ["marketing"] }]
"#;

const NOW: &str = "2025-09-01T12:00:00.123456Z";

/// When the answers that the ledger already has were given.
const EARLIER: &str = "2025-04-20T14:30:10.500001Z";

struct Importer(Registry);

impl Importer {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("pgconsent.toml");
        std::fs::write(&path, CONFIGURATION).unwrap();
        Self(Registry::new(Policy::load(&path).unwrap()))
    }

    fn parse(&self, contents: impl AsRef<[u8]>, flags: &str) -> Result<Parsed, ImportError> {
        let options = options(flags);
        let vocabulary = Vocabulary::new(&self.0, SubjectId(0), &options, Origin::File)?;
        let file = File::decode(contents.as_ref().to_vec(), &vocabulary)?;
        let source = file.open(&vocabulary)?;
        let parsed = parse(source.as_ref(), &vocabulary, NOW.parse().unwrap(), &Unwatched);
        parsed.map_err(|fault| source.explain(fault))
    }

    #[track_caller]
    fn read(&self, contents: impl AsRef<[u8]>, flags: &str) -> Parsed {
        match self.parse(&contents, flags) {
            Ok(parsed) => parsed,
            Err(error) => panic!("{error}\n{}", String::from_utf8_lossy(contents.as_ref())),
        }
    }

    fn receive(&self, body: &str, flags: &str) -> Result<(Parsed, Option<ImportError>), ImportError> {
        let options = options(flags);
        let vocabulary = Vocabulary::new(&self.0, SubjectId(0), &options, Origin::Webhook)?;
        super::webhook::read(body.as_bytes(), &vocabulary, NOW.parse().unwrap())
    }

    /// Asserts that the file is refused, with a message that has each of `parts`.
    #[track_caller]
    fn refuses(&self, contents: impl AsRef<[u8]>, flags: &str, parts: &[&str]) {
        let text = String::from_utf8_lossy(contents.as_ref());
        let Err(error) = self.parse(&contents, flags) else { panic!("this is read:\n{text}") };
        let message = error.to_string();
        assert!(parts.iter().all(|part| message.contains(part)), "{message}\n{text}");
    }
}

/// Reads flags as the command line has them, with no quotes round their values.
fn options(flags: &str) -> ImportOptions {
    let mut options = ImportOptions::default();
    for flag in flags.split("--").skip(1).map(str::trim) {
        let (name, value) = flag.split_once(' ').unwrap_or((flag, ""));
        let pair = || value.split_once('=').map(|(left, right)| (left.to_owned(), right.to_owned())).unwrap();
        match name {
            "platform" => options.platform = Platform::named(value),
            "column" => options.columns.push(pair()),
            "rename" => options.renames.push(pair()),
            "ignore" => options.ignored.push(value.into()),
            "ignore-titles" => options.ignores_titles = true,
            "purpose" => options.purpose = Some(value.into()),
            "status" => options.status = Some(value == "yes"),
            "no" => options.no.push(value.into()),
            "invert" => options.invert = true,
            "match" => options.match_column = Some(ColumnName(value.into())),
            "month-first" => options.date_order = Some(DateOrder::Mdy),
            "file" => options.file_name = value.into(),
            other => panic!("{other} is no flag"),
        }
    }
    options
}

/// Each record as `key purpose yes|no`, then its time and its expiry if it has them.
fn records(parsed: &Parsed) -> Vec<String> {
    let describe = |entry: Entry<'_>| {
        let at = entry.at.map(|at| format!(" {at}")).unwrap_or_default();
        let expiry = entry.expires_at.map(|at| format!(" until {at}")).unwrap_or_default();
        format!("{} {} {}{at}{expiry}", entry.key, entry.purpose, if entry.granted { "yes" } else { "no" })
    };
    parsed.records.entries().map(describe).collect()
}

/// Who is opted in to marketing, if the ledger had the `earlier` answers before the import.
fn shown(parsed: &Parsed, earlier: &[(&str, bool)]) -> Vec<String> {
    let now: Timestamp = NOW.parse().unwrap();
    let earlier = earlier.iter().map(|&(key, granted)| Entry {
        key,
        purpose: "marketing",
        granted,
        at: EARLIER.parse().ok(),
        expires_at: None,
        notice: None,
        source: None,
        id: None,
        terms: None,
    });
    let mut histories = BTreeMap::<_, History>::new();
    for entry in earlier.chain(parsed.records.entries()) {
        let dated = Entry { at: entry.at.or((!entry.granted).then_some(now)), ..entry };
        histories.entry(entry.key).or_default().add(entry.purpose, Answer::of(&dated));
    }
    let opted_in = histories.into_iter().filter(|(_, history)| history.grant_for("marketing", now).is_some());
    opted_in.map(|(key, _)| key.to_owned()).collect()
}
