//! Writes a proposal as a commented configuration.

use super::building::BuildingFlags;
use super::columns::Hidden;
use super::logins::Logins;
use super::proposal::{Proposal, ProposedSubject};
use super::{consent, record};
use crate::onboarding::entries::{
    Owner, Rule, column_entry, lines, locked_entry, mention_entry, names, string, table_entry,
};
use crate::onboarding::survey::Table;
use crate::onboarding::survey::heuristics::{self, Personal};
use crate::onboarding::survey::people::Form;
use crate::onboarding::text::{list, one_line};
use crate::onboarding::{random_secret, wall};
use crate::policy::{Workspace, spell};

const WIDTH: usize = 118;

pub const PROCESSOR: &str = "analyst";
const HIGHEST_LEVEL: &str = "critical";

#[derive(Default)]
struct TomlWriter(String);

pub fn configuration(proposal: &Proposal, logins: &Logins, building: BuildingFlags) -> String {
    let mut text = TomlWriter::default();
    text.comment(&format!(
        "A starting configuration for the database {}. Read it before you rely on it.",
        proposal.survey.database
    ));
    text.comment("It holds secrets. Keep it private, or write them as { file = \"path\" } or { env = \"NAME\" }.");
    for caution in &proposal.cautions {
        text.blank_line().comment(&format!("CAUTION: {caution}"));
    }
    text.unprotected(proposal);
    text.settings(proposal, logins, building);
    text.wall(logins);
    proposal.subjects.iter().for_each(|subject| text.subject(subject));
    text.tables(proposal);
    text.guesses(proposal);
    text.hidden_columns(proposal, HIGHEST_LEVEL);
    text.personal_columns(proposal);
    text.record(proposal);
    if !logins.sql.is_empty() {
        text.blank_line()
            .comment("The roles that this file logs in as. Run this as an administrator, in the same database:");
        text.comment("  sed -n 's/^#| //p' THIS_FILE | psql URL");
        logins.sql.iter().for_each(|line| text.0 += &format!("#| {}\n", one_line(line)));
    }
    text.0
}

/// The entries that an existing configuration lacks, to be appended to it.
pub fn additions(proposal: &Proposal, highest_level: &str) -> String {
    let mut text = TomlWriter::default();
    text.tables(proposal);
    text.hidden_columns(proposal, highest_level);
    text.record(proposal);
    text.0
}

impl TomlWriter {
    fn unprotected(&mut self, proposal: &Proposal) {
        self.blank_line().comment("Tables without personal data. Every processor reads them whole.");
        let names: String =
            proposal.public.iter().map(|table| format!("    {},\n", string(&table.spelled()))).collect();
        self.entry(&if names.is_empty() {
            "public_tables = []".into()
        } else {
            format!("public_tables = [\n{names}]")
        });
        if !proposal.refused.is_empty() {
            self.blank_line()
                .comment("Listed nowhere, and so refused. Add those about nobody above, or with `init --update THIS_FILE --public TABLE`.");
        }
        for (table, reason) in &proposal.refused {
            self.commented_out(&format!("  {}: {}", string(&table.spelled()), one_line(&reason.to_string())));
        }
    }

    fn settings(&mut self, proposal: &Proposal, logins: &Logins, building: BuildingFlags) {
        self.blank_line().entry("[proxy]\nlisten = \"127.0.0.1:6543\"");
        self.comment("Needed to listen beyond loopback:")
            .commented_out("tls_cert = \"proxy.crt\"\ntls_key = \"proxy.key\"");
        self.blank_line().entry(&format!("[admin]\nlisten = \"127.0.0.1:6544\"\ntoken = \"{}\"", random_secret()));
        self.blank_line()
            .comment("A page where people manage their own consent. It needs the ledger, and TLS in front of it.");
        self.commented_out(&format!("[public]\nlisten = \"127.0.0.1:6545\"\nlink_secret = \"{}\"", random_secret()));
        self.blank_line()
            .entry("[database]")
            .comment("Reads consent, and keeps the filters in the schema `pgconsent`.");
        self.entry(&format!("url = {}", string(&logins.store_url)));
        self.blank_line()
            .entry("[privacy]")
            .comment("Keys the noise. Back it up and keep it fixed: noise drawn twice averages out.");
        self.entry(&format!("secret = \"{}\"", random_secret()));

        self.blank_line().comment("Who may log in to the proxy, and which purposes they may declare.");
        let purposes = proposal.purpose_names();
        self.entry(&format!("[[processors]]\nname = \"{PROCESSOR}\"\npassword = \"{}\"", random_secret()));
        self.entry(&format!("purposes = [{}]", list(purposes.iter().map(|purpose| string(purpose)))));
        self.comment("The highest level in [[columns]] that it sees.").commented_out("clearance = \"medium\"");
        if let Some(url) = &logins.reader_url {
            self.comment("Runs this processor's statements.").entry(&format!("database_url = {}", string(url)));
        }
        self.building(building);
        self.blank_line();
        if proposal.purposes.is_empty() {
            self.comment("No purposes were read from the database, so this one is a sample.");
        }
        self.comment(
            "\"none\" shows exactly those who opted in, so whoever is absent did not. To make that deniable, withhold",
        );
        self.comment("about 8% of the opt-ins: privacy = { mechanism = \"one-sided\", epsilon = 2.5 }");
        let entries = purposes.iter().map(|name| format!("[[purposes]]\nname = {}\nprivacy = \"none\"", string(name)));
        self.entry(&entries.collect::<Vec<_>>().join("\n\n"));
    }

    fn building(&mut self, BuildingFlags { temporary_tables, workspaces }: BuildingFlags) {
        if temporary_tables {
            self.comment("It may make temporary tables and views.").entry("temporary_tables = true");
        }
        if !workspaces.is_empty() {
            let pair = |Workspace { purpose, schema }: &Workspace| {
                format!("{} = {}", string(purpose), string(&spell(&[schema])))
            };
            self.comment("For each purpose, the schema in which it may build lasting tables and views.");
            self.entry(&format!("workspaces = {{ {} }}", list(workspaces.iter().map(pair))));
        }
    }

    fn wall(&mut self, logins: &Logins) {
        self.blank_line()
            .comment("The wall makes PostgreSQL itself hold each processor's role to the filter. To put it up:");
        if logins.reader_url.is_none() {
            self.comment("  give each processor a database_url with a role of its own, then");
        }
        wall::commands("THIS_FILE").iter().for_each(|command| self.commented_out(&format!("  {command}")));
        self.comment(
            "Once it stands, this refuses a table that it does not cover, where the proxy would filter alone.",
        );
        self.commented_out("[wall]\nrequired = true");
    }

    fn subject(&mut self, ProposedSubject { subject, sources, is_queried }: &ProposedSubject) {
        let name = string(&subject.name);
        let table = string(&subject.table.spelled());
        let key = names(&subject.key);
        self.blank_line().comment("A kind of person. `init --subject` chooses another table, or several.");
        self.entry(&format!("[[subjects]]\nname = {name}\ntable = {table}\nkey = {key}"));
        let doubts: Vec<_> =
            sources.iter().filter_map(|source| source.doubt.as_ref()).map(ToString::to_string).collect();
        let query = format!("consent_query = {}", lines(&consent::query(sources)));
        if !doubts.is_empty() {
            self.comment(&format!("This query is a guess: {}.", doubts.join("; ")));
        }
        if *is_queried {
            self.comment("Where a person's rows disagree, no wins. A table that keeps history needs DISTINCT ON.")
                .entry(&query);
            return;
        }
        self.comment(
            "Without a consent_query, consent is kept in pgconsent's ledger, and nobody is shown until it is recorded",
        );
        self.comment("with `pgconsent import` or POST /consents.");
        let sample = format!("consent_query = {}", string(&consent::sample_query(subject)));
        self.commented_out(if sources.is_empty() { &sample } else { &query });
    }

    fn tables(&mut self, proposal: &Proposal) {
        for (table, rules) in proposal.new_rules() {
            self.blank_line().explain(&rules);
            self.entry(&rules.iter().map(|rule| table_entry(table, rule)).collect::<Vec<_>>().join("\n\n"));
            if may_be_ownerless(&rules) {
                let columns = list(rules.iter().flat_map(|rule| rule.columns.last()).map(|column| &column.name));
                self.comment(&format!(
                    "A row with NULL in {columns} has no owner and is hidden. If such rows are about nobody:"
                ));
                self.commented_out("ownerless = \"show\"");
            }
        }
    }

    fn explain(&mut self, rules: &[&Rule]) {
        if rules.iter().any(|rule| matches!(rule.owner, Owner::ReferencedBy { .. })) {
            self.comment("A row shows only if something points at it, and all that points at it is shown.");
        } else if rules.len() > 1 {
            self.comment("A row shows only if every entry that applies to it admits it. Drop one that always leads to the same person.");
        }
        if let Some(when) = rules.iter().find_map(|rule| rule.when.as_ref()) {
            self.comment(&format!(
                "The types are those found in the rows. A row with any other {} is hidden.",
                when.column.name
            ));
        }
        let required = rules.iter().filter(|rule| rule.always_applies());
        if let Some(column) = required.flat_map(|rule| &rule.columns).find(|column| !column.is_required) {
            self.comment(&format!("A row whose {} is NULL is hidden.", column.name));
        }
    }

    fn guesses(&mut self, proposal: &Proposal) {
        if !proposal.guessed.tables.is_empty() {
            self.blank_line().comment(
                "Guesses from the names of columns and JSON fields, with no foreign key behind them. If they are all \
                 right, run `init --update THIS_FILE --accept-guesses`. Or take those that are, and `pgconsent check` \
                 prints the grants that they need.",
            );
        }
        for (table, rules) in &proposal.guessed.tables {
            for rule in rules {
                self.blank_line().commented_out(&table_entry(table, rule));
            }
        }
    }

    fn hidden_columns(&mut self, proposal: &Proposal, highest_level: &str) {
        for (table, hidden) in &proposal.hidden {
            let (why, entry) = match hidden {
                Hidden::Credential(column) => (
                    "Looks like a credential, so only the highest clearance sees it.",
                    locked_entry(table, column, highest_level),
                ),
                Hidden::Mention(mention) => {
                    let why = match mention.form {
                        Form::Key => "Names someone else, and is hidden when that person is.",
                        Form::Other | Form::Json(_) | Form::Polymorphic => {
                            "May name someone else, in a way that no entry follows, so only the highest clearance sees it."
                        }
                    };
                    (why, mention_entry(table, mention, highest_level))
                }
            };
            self.blank_line().comment(why).entry(&entry);
        }
    }

    fn personal_columns(&mut self, proposal: &Proposal) {
        let suggestions = |table: &Table| {
            let taken = proposal.rule_columns(table);
            let is_hidden =
                |column| proposal.hidden.iter().any(|(own, hidden)| *own == table && hidden.column() == column);
            let free = table.columns.iter().filter(|&column| !taken.contains(&column) && !is_hidden(column));
            Vec::from_iter(free.filter_map(|column| match heuristics::personal(column)? {
                Personal::Contact => Some(column_entry(table, column, "level = \"medium\"")),
                Personal::Sensitive => Some(column_entry(table, column, "level = \"high\"")),
                Personal::Credential => None,
            }))
        };
        for (index, entry) in proposal.personal_tables().into_iter().flat_map(suggestions).enumerate() {
            self.blank_line();
            if index == 0 {
                self.comment(
                    "Columns that look personal. They show with their row. An entry makes one NULL for processors \
                     without that `clearance`; with `consent = true` it needs a grant of its own.",
                );
            }
            self.commented_out(&entry);
        }
    }

    fn record(&mut self, proposal: &Proposal) {
        let lines = record::lines(proposal.new_items(), WIDTH);
        if !lines.is_empty() {
            self.blank_line()
                .comment("What `init` has listed. `init --update` does not bring back what you remove from above.");
            self.entry(&lines.join("\n"));
        }
    }

    fn blank_line(&mut self) -> &mut Self {
        self.entry("")
    }

    fn entry(&mut self, toml: &str) -> &mut Self {
        self.0 += toml;
        self.0.push('\n');
        self
    }

    /// Lines to take by removing their `# `.
    fn commented_out(&mut self, toml: &str) {
        toml.lines().for_each(|line| self.0 += &format!("# {line}\n"));
    }

    fn comment(&mut self, prose: &str) -> &mut Self {
        let mut line = String::from("#");
        for word in one_line(prose).split(' ') {
            if line.len() > 1 && line.len() + word.len() >= WIDTH {
                self.entry(&std::mem::replace(&mut line, "#".into()));
            }
            line = format!("{line} {word}");
        }
        self.entry(&line)
    }
}

/// Whether a row can be left with no link, and `ownerless = "show"` would be accepted.
fn may_be_ownerless(rules: &[&Rule]) -> bool {
    rules.iter().all(|rule| rule.is_optional)
}
