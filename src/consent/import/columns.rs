//! Which column holds what.

use super::ImportOptions;
use super::status::plain;
use super::text::excerpt;
use crate::consent::Writer;
use crate::policy::{Policy, SubjectId};

/// Each field, and its other usual names.
const FIELDS: [(&str, &[&str]); 9] = [
    ("key", &[]),
    ("purpose", &["purposename", "purposesname", "noticekey"]),
    ("granted", &["status", "consent", "consented", "consentstatus", "preference", "optin", "optedin", "answer"]),
    ("at", &["timestamp", "date", "time", "datetime", "updatedat", "changedat", "consentdate", "consentedat"]),
    ("expires_at", &["expires", "expiry", "expirydate", "expiration", "expirationdate", "validuntil", "until"]),
    ("notice", &["noticeversion"]),
    ("source", &[]),
    ("event_id", &[]),
    ("terms", &[]),
];

/// The names that the configuration and the flags give a meaning.
pub struct Vocabulary<'a> {
    pub options: &'a ImportOptions,
    pub policy: &'a Policy,
    purposes: Vec<&'a str>,
    /// The usual names of the key's column, the likeliest first.
    key_names: Vec<String>,
    pub other_subjects: Vec<&'a str>,
}

/// Indexes into a row.
pub struct Columns<'a> {
    pub key: usize,
    pub answers: Vec<Answer<'a>>,
    pub at: Option<usize>,
    pub expires_at: Option<usize>,
    /// Notice, source and event id.
    pub notes: [Option<usize>; 3],
    pub terms: Option<usize>,
    pub subject: Option<usize>,
    /// Columns that would narrow a grant in ways that the ledger cannot hold.
    pub conditions: Vec<usize>,
    pub ignored: Vec<String>,
}

/// A purpose, and the yes or no to it.
pub type Answer<'a> = (Given<&'a str>, Given<bool>);

#[derive(Clone, Copy)]
pub enum Given<T> {
    Fixed(T),
    Column(usize),
}

impl<'a> Vocabulary<'a> {
    pub fn new(writer: &'a Writer, id: SubjectId, options: &'a ImportOptions) -> Result<Self, String> {
        let mut purposes: Vec<_> = writer.answerable(id).collect();
        purposes.sort_unstable();
        purposes.dedup();
        let subject = &writer.policy.subjects[id.0];
        let key_names = match &options.match_column {
            Some(column) => vec![column.0.clone(), format!("{} address", column.0), "key".into(), "identifier".into()],
            None => {
                let own = ["key".into(), format!("{} id", subject.name), format!("{} key", subject.name)];
                own.into_iter().chain([subject.key.0.clone(), "external id".into(), "identifier".into()]).collect()
            }
        };
        let subjects = writer.policy.subjects.iter().map(|other| other.name.as_str());
        let other_subjects = subjects.filter(|&name| name != subject.name).collect();
        let vocabulary = Self { options, policy: &writer.policy, purposes, key_names, other_subjects };
        let mapped = options.columns.iter().map(|(field, _)| field).filter(|field| !is_field(field));
        let renamed = options.renames.iter().map(|(_, purpose)| purpose).filter(|purpose| !purpose.is_empty());
        for name in mapped.chain(renamed).chain(&options.purpose) {
            vocabulary.configured(name).ok_or_else(|| vocabulary.unknown(name))?;
        }
        Ok(vocabulary)
    }

    /// The purpose that the file calls `name`, or `None` if its records are to be skipped.
    pub fn purpose(&self, name: &str) -> Result<Option<&'a str>, String> {
        match self.options.renames.iter().find(|(from, _)| from.to_lowercase() == name.to_lowercase()) {
            Some((_, to)) => Ok(self.configured(to)),
            None if name.is_empty() => Err("the purpose is missing".into()),
            None => self.configured(name).map(Some).ok_or_else(|| {
                format!("{}. Map it with --rename NAME=PURPOSE, or skip it with --rename NAME=", self.unknown(name))
            }),
        }
    }

    pub fn may_be_key(&self, title: &str) -> bool {
        match self.options.columns.iter().rfind(|(field, _)| field == "key") {
            Some((_, name)) => {
                plain(name.split('.').next().unwrap_or(name)) == plain(title) || plain(name) == plain(title)
            }
            None => self.key_names.iter().any(|name| plain(name) == plain(title)),
        }
    }

    /// Reads a header. An error says what it lacks.
    pub fn columns(&self, header: &[&str]) -> Result<Columns<'a>, String> {
        let mut found = [None; FIELDS.len()];
        for (slot, (field, others)) in found.iter_mut().zip(FIELDS) {
            *slot = match self.options.columns.iter().rfind(|(mapped, _)| mapped == field) {
                Some((_, name)) if name.is_empty() => None,
                Some((_, name)) => Some(named(header, name)?),
                None if field == "key" => self
                    .key_names
                    .iter()
                    .find_map(|name| find(header, field, &[&plain(name)], false).transpose())
                    .transpose()?,
                None => match find(header, field, &[&plain(field)], true)? {
                    Some(index) => Some(index),
                    None => find(header, field, others, true)?,
                },
            };
        }
        let [key, purpose, granted, at, expires_at, notice, source, id, terms] = found;
        let key = key.ok_or("no column holds the key; name it with --column key=NAME, and add --match COLUMN if it is, say, an email address")?;
        let answers = self.answers(header, purpose, granted)?;
        let is = |index: usize, names: &[&str]| names.contains(&plain(header[index]).as_str());
        let subject = (0..header.len()).find(|&index| is(index, &["subject"]));
        let is_condition = |index: usize| {
            ["attribute", "terms"].contains(&plain(header[index].split('.').next().unwrap_or("")).as_str())
        };
        let mut columns = Columns {
            key,
            answers,
            at,
            expires_at,
            notes: [notice, source, id],
            terms,
            subject,
            conditions: (0..header.len()).filter(|&index| is_condition(index) && Some(index) != terms).collect(),
            ignored: Vec::new(),
        };
        for index in (0..header.len()).filter(|&index| !header[index].is_empty() && !is(index, &["recordedat"])) {
            if columns.uses(index) {
                continue;
            }
            let is_mapped = self.options.columns.iter().any(|(field, _)| field == "expires_at");
            if plain(header[index]).contains("expir") && !is_mapped {
                return Err(format!(
                    "column {} may end the grants; pass --column expires_at=NAME, or --column expires_at= to ignore it",
                    excerpt(header[index])
                ));
            }
            columns.ignored.push(excerpt(header[index]));
        }
        Ok(columns)
    }

    fn answers(
        &self,
        header: &[&str],
        purpose: Option<usize>,
        granted: Option<usize>,
    ) -> Result<Vec<Answer<'a>>, String> {
        let mut wide = Vec::new();
        for (field, name) in self.options.columns.iter().filter(|(field, name)| !is_field(field) && !name.is_empty()) {
            wide.extend(self.configured(field).zip(Some(named(header, name)?)));
        }
        let clash = |index: usize, flag: &str, field: &str| {
            format!(
                "both {flag} and column {} give it; drop the flag, or pass --column {field}=",
                excerpt(header[index])
            )
        };
        let purpose = match (self.options.purpose.as_ref().and_then(|name| self.configured(name)), purpose) {
            (Some(_), Some(index)) if wide.is_empty() => return Err(clash(index, "--purpose", "purpose")),
            (fixed, column) => fixed.map(Given::Fixed).or(column.map(Given::Column)),
        };
        if let Some(purpose) = purpose.filter(|_| wide.is_empty()) {
            let own = |name| header.iter().position(|title| self.configured(title) == Some(name));
            let own = if let Given::Fixed(name) = purpose { own(name) } else { None };
            let granted = match (self.options.status, granted.or(own)) {
                (Some(_), Some(index)) => return Err(clash(index, "--status", "granted")),
                (fixed, column) => fixed.map(Given::Fixed).or(column.map(Given::Column)),
            };
            let problem = "no column holds the answer; name it with --column granted=NAME, or pass --status";
            return Ok(vec![(purpose, granted.ok_or(problem)?)]);
        }
        if self.options.purpose.is_some() || self.options.status.is_some() {
            return Err("--status needs the purpose from --purpose or a column, and neither goes with a column for each purpose".into());
        }
        // Once a flag maps one, others are not looked for: --invert would turn them round too.
        if wide.is_empty() {
            let is_left_out = |name| self.options.columns.iter().any(|(field, _)| self.configured(field) == Some(name));
            let titled =
                header.iter().enumerate().filter_map(|(index, title)| Some((self.purpose(title).ok()??, index)));
            wide.extend(titled.filter(|&(name, _)| !is_left_out(name)));
        }
        if wide.is_empty() {
            return Err("no column holds the purpose or is named after one; pass --purpose, --column purpose=NAME or --column PURPOSE=NAME".into());
        }
        Ok(wide.into_iter().map(|(name, index)| (Given::Fixed(name), Given::Column(index))).collect())
    }

    /// The configured purpose with this spelling, or the only one that differs in case and punctuation alone.
    fn configured(&self, name: &str) -> Option<&'a str> {
        self.purposes.iter().copied().find(|&purpose| purpose == name).or_else(|| {
            let mut alike = self.purposes.iter().copied().filter(|purpose| plain(purpose) == plain(name));
            alike.next().filter(|_| alike.next().is_none())
        })
    }

    fn unknown(&self, name: &str) -> String {
        format!("{} is none of the configured purposes ({})", excerpt(name), self.purposes.join(", "))
    }
}

impl Columns<'_> {
    /// Whether a row that ends before this column is cut short. One with a column for each purpose may omit the last.
    pub fn is_required(&self, index: usize) -> bool {
        index == self.key || (self.answers.len() == 1 && self.answers_in(index))
    }

    pub fn uses(&self, index: usize) -> bool {
        [Some(self.key), self.at, self.expires_at, self.terms, self.subject]
            .iter()
            .chain(&self.notes)
            .any(|&at| at == Some(index))
            || self.answers_in(index)
    }

    fn answers_in(&self, index: usize) -> bool {
        let answers = |&(purpose, granted): &Answer<'_>| {
            matches!(purpose, Given::Column(at) if at == index) || matches!(granted, Given::Column(at) if at == index)
        };
        self.answers.iter().any(answers)
    }
}

/// Whether a flattened JSON field holds sharing terms, which stay one value.
pub fn is_terms(name: &str) -> bool {
    name.rsplit('.').next().is_some_and(|last| plain(last) == "terms")
}

fn is_field(name: &str) -> bool {
    FIELDS.iter().any(|&(field, _)| field == name)
}

/// The column that a flag names.
fn named(header: &[&str], name: &str) -> Result<usize, String> {
    let mut exact = (0..header.len()).filter(|&index| header[index] == name);
    let only = exact.next().filter(|_| exact.next().is_none());
    let found = if only.is_some() { only } else { find(header, "FIELD", &[&plain(name)], true)? };
    found.ok_or_else(|| format!("there is no column {}", excerpt(name)))
}

/// The one column with any of `names`. With `nested`, `purposes.status` passes for `status`.
fn find(header: &[&str], field: &str, names: &[&str], nested: bool) -> Result<Option<usize>, String> {
    let is_named = |title: &str| names.contains(&plain(title).as_str());
    let fits = |title: &str| is_named(title) || (nested && title.rsplit('.').next().is_some_and(is_named));
    let mut fitting = (0..header.len()).filter(|&index| fits(header[index]));
    match (fitting.next(), fitting.next()) {
        (Some(first), Some(second)) => Err(format!(
            "columns {} and {} could both be meant; choose with --column {field}=NAME, or rename one",
            excerpt(header[first]),
            excerpt(header[second])
        )),
        (found, _) => Ok(found),
    }
}
