//! Proposes a starting configuration from a survey of the database, or the entries that an existing one lacks.
//!
//! When in doubt it shows nothing. A table that is not surely public, and that no trusted link ties to a subject, is
//! listed nowhere and so refused. What only names suggest is commented out, unless the operator accepts it.
//!
//! | Step | File | In a shop |
//! |---|---|---|
//! | Find the people | `subjects`, `profiles` | `customers`, by `id` |
//! | Find their consent | `consent` | a query over `consents` |
//! | Find the tables about nobody | `public` | `products` |
//! | Tie the others to the people | `rules`, `links` | `orders` by its key, `order_items` via `orders` |
//! | Hide what names others | `columns` | `orders.approved_by` |
//! | Gather all that | `proposal`, `cautions` | |
//! | Settle the rest | `undecided`, `patterns`, `interview`, `choices` | `--public 'catalog.*'` |
//! | Make the roles | `logins`, `building` | one owns the store, one reads |
//! | Write the file | `render` | |
//! | Add to a file | `existing`, `record`, `update` | a migration's new tables |

mod building;
mod cautions;
mod choices;
mod columns;
mod consent;
mod error;
mod existing;
mod interview;
mod links;
mod logins;
mod patterns;
mod profiles;
mod proposal;
mod public;
mod record;
mod render;
mod rules;
mod subjects;
mod summary;
mod undecided;
mod update;

pub use self::building::BuildingFlags;
use self::choices::Choices;
pub use self::choices::Guesses;
pub use self::error::InitError;
use self::existing::Existing;
pub use self::interview::Terminal;
use self::logins::Logins;
use self::patterns::PublicFlags;
use self::proposal::{Facts, Proposal};
pub use self::render::PROCESSOR;
pub use self::summary::{ConsentOrigin, SubjectSummary, Summary};
use super::survey::people::People;
use super::survey::{Building, ForeignKeys, Survey, Table};
use super::text::some_of;
use crate::policy::{Database, Policy};
use crate::store::SurveyReader;

pub struct Request<'a> {
    pub database: &'a Database,
    /// `database` as the operator wrote it, from which the configuration's URLs are made.
    pub url: &'a str,
    /// Each is a table, perhaps with its key. With none, the likeliest table is taken.
    pub subjects: &'a [String],
    pub roles: Roles,
    pub building: BuildingFlags<'a>,
}

/// How the tables that the catalog leaves open are settled.
pub struct Decisions<'a> {
    /// Tables, schemas and patterns.
    pub public: &'a [String],
    pub guesses: Guesses,
    pub suggestions: Suggestions,
    /// Where to ask about the rest.
    pub terminal: Option<Terminal<'a>>,
}

/// What becomes of the tables in which nothing looks personal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Suggestions {
    Accept,
    Leave,
}

/// Whom the configuration logs in as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Roles {
    /// Two new roles, with the least privilege.
    Create,
    /// The role in the URL.
    Keep,
}

pub struct Draft {
    /// TOML, with secrets in it.
    pub configuration: String,
    /// Makes the roles or adds to their privileges, one statement a line.
    pub role_sql: Vec<String>,
    pub summary: Summary,
}

pub async fn run(request: Request<'_>, decisions: Decisions<'_>) -> Result<Draft, InitError> {
    let needs = request.building.needs()?;
    let reader = SurveyReader::connect(request.database).await?;
    let survey = Survey::read(&reader, &needs.workspaces).await?;
    let building = if needs.builds() { Building::read(&reader, &[]).await? } else { Building::default() };
    let mut foreign_keys = ForeignKeys::find(&survey);
    let chosen = subjects::choose(&reader, &survey, &foreign_keys, request.subjects).await?;
    let unread = foreign_keys.complete(&reader, &survey, &chosen.subjects).await;
    let people = People { subjects: &chosen.subjects, foreign_keys: &foreign_keys };
    let profiles = profiles::find(&reader, people).await;
    let existing = Existing::default();
    let mut proposal = settle(&Facts { survey: &survey, people, profiles: &profiles, existing: &existing }, decisions)?;
    proposal.read_purposes(&reader).await;
    request.building.settle_purposes(&mut proposal)?;
    let logins = match request.roles {
        Roles::Create => Logins::least_privilege(&proposal, request.database, request.url, &building, &needs),
        Roles::Keep => Logins::kept(request.url),
    };
    proposal.cautions.extend(chosen.cautions.iter().chain(&logins.cautions).cloned());
    proposal.cautions.extend(unread_caution(&survey, &unread));
    proposal.cautions.extend(building::occupied_caution(&survey));
    proposal.cautions.extend(setup_cautions(&request, &survey).into_iter().map(str::to_owned));
    let configuration = render::configuration(&proposal, &logins, request.building);
    Ok(Draft { configuration, role_sql: logins.sql, summary: Summary::of(&proposal) })
}

/// Adds to `text`, from which `policy` was loaded, the entries for what is new in `database`.
pub async fn update(
    database: &Database,
    policy: &Policy,
    text: &str,
    decisions: Decisions<'_>,
) -> Result<Draft, InitError> {
    let reader = SurveyReader::connect(database).await?;
    let survey = Survey::read(&reader, &policy.workspace_schemas()).await?;
    let subjects = existing::subjects(&survey, policy)?;
    let existing = Existing::read(&survey, policy, text)?;
    let mut foreign_keys = ForeignKeys::find(&survey);
    let unread = foreign_keys.complete(&reader, &survey, &subjects).await;
    let people = People { subjects: &subjects, foreign_keys: &foreign_keys };
    let profiles = profiles::find(&reader, people).await;
    let mut proposal = settle(&Facts { survey: &survey, people, profiles: &profiles, existing: &existing }, decisions)?;
    proposal.cautions.extend(unread_caution(&survey, &unread));
    if survey.has_wall() && !proposal.new_items().is_empty() {
        let caution =
            "Put the wall up again, so that it covers the new entries. `check` then prints the grants that are left.";
        proposal.cautions.push(caution.into());
    }
    let configuration = update::configuration(&proposal, policy, text)?;
    Ok(Draft { configuration, role_sql: update::grants(&proposal, policy), summary: Summary::of(&proposal) })
}

/// Applies the flags, and then asks about what they leave.
fn settle<'a>(facts: &Facts<'a>, decisions: Decisions) -> Result<Proposal<'a>, InitError> {
    let flags = PublicFlags::read(facts.survey, decisions.public)?;
    for table in &flags.named {
        if facts.people.subject(table).is_some() {
            return Err(InitError::PublicSubject { table: table.to_string() });
        }
        if facts.existing.protected.has(table) {
            return Err(InitError::PublicProtected { table: table.to_string() });
        }
    }
    let mut choices = Choices { guesses: decisions.guesses, trusted: Vec::new(), public: flags.named.clone() };
    choices.public.extend(flags.taken(&Proposal::new(facts, &choices)));
    if decisions.suggestions == Suggestions::Accept {
        choices.public.extend(Proposal::new(facts, &choices).suggested());
    }
    if let Some(mut terminal) = decisions.terminal {
        interview::run(&mut terminal, facts, &mut choices)?;
    }
    let mut proposal = Proposal::new(facts, &choices);
    proposal.cautions.extend(flags.caution(&proposal));
    Ok(proposal)
}

fn unread_caution(survey: &Survey, unread: &[&Table]) -> Option<String> {
    let user = &survey.user;
    (!unread.is_empty()).then(|| {
        format!(
            "{user} could not read {}, so no polymorphic link or key in JSON was looked for there. See --database.",
            some_of(unread)
        )
    })
}

fn setup_cautions(request: &Request, survey: &Survey) -> Vec<&'static str> {
    let mut cautions = Vec::new();
    if survey.store.is_some() {
        cautions.push(
            "This database has a filter store already. Keep the privacy.secret that it was built with. \
             Handing the store to a new role locks out the proxies that use the old one.",
        );
    }
    if survey.has_wall() {
        cautions.push(
            "This database has the wall, which holds only the roles that its SQL names. Put it up again \
             for this configuration. The former reading roles then see every row, so drop them.",
        );
    }
    if request.roles == Roles::Keep && request.database.has_password_outside(request.url) {
        cautions.push("database.url has no password, so every command needs PGPASSWORD or a password file.");
    }
    cautions
}
