//! The SQL that tests a [`Requirement`] on a row. The proxy's rewriting and the wall's policies both come from here.
//!
//! An order that leads to its customer, with an item that leads to its order, gives this probe for the item `i`:
//!
//! ```sql
//! EXISTS (SELECT FROM public.orders AS o WHERE o.id = i.order_id AND <o.customer_id is in the purpose's filter>)
//! ```
//!
//! A probe is true for an admitted row, and false or NULL for any other. It cannot fail on a row.

use super::membership::{self, ProbeOptions};
use super::row::{Aliases, Row, stored_key};
use super::row_masks;
use super::sorted_copy::StoreAccess;
use super::terms::{Step, TermsSql};
use super::wall_probe::{self, Rights, WallProbe};
use crate::policy::{Attribute, PurposeId, Rank, SubjectId};
use crate::sql::data_owner::DataOwner;
use crate::sql::fragment::{Literal, Sql, all, binary, bracketed, sql};
use crate::sql::protection::{Join, Requirement, RequirementKind};
use crate::sql::{Context, KeyType, Protection, Refusal, wall};

/// For whom a probe is written.
#[derive(Clone, Copy)]
pub enum Reader<'a> {
    /// A session of the proxy, with its purposes.
    Session(&'a Context<'a>, &'a [PurposeId]),
    /// Any session, in a policy of the wall. That runs with the reading role's rights, and knows nothing of terms.
    Policy,
    /// Any session, in a view of the wall, which runs with the rights of the tables' owner.
    View {
        /// Terms count only in a plan that is made while someone has any.
        folds_terms: bool,
    },
}

pub struct Probes<'a> {
    pub protection: Protection<'a>,
    pub reader: Reader<'a>,
    pub aliases: Aliases,
}

/// Whose consent is tested, and to what.
#[derive(Clone, Copy)]
struct Consent<'c> {
    subject: SubjectId,
    /// `None` for the whole row.
    attribute: Option<&'c Attribute>,
    key_type: &'c KeyType,
    key: &'c Sql,
    /// The rows that led to the key. The subject's sharing terms can exclude any of them.
    path: &'c [Step<'c>],
}

impl<'a> Probes<'a> {
    pub fn new(protection: Protection<'a>, reader: Reader<'a>) -> Self {
        Self { protection, reader, aliases: Aliases::default() }
    }

    /// Whether all of the requirements hold for the row.
    pub fn probe(&mut self, row: &Row, requirements: &[Requirement], options: ProbeOptions) -> Result<Sql, Refusal> {
        self.probe_all(row, requirements, &[], options)
    }

    /// `path` holds the rows that led to this one.
    fn probe_all(
        &mut self,
        row: &Row,
        requirements: &[Requirement],
        path: &[Step],
        options: ProbeOptions,
    ) -> Result<Sql, Refusal> {
        let mut tests = Vec::new();
        for requirement in requirements {
            let step = requirement.rule.map(|rule| Step { row: row.clone(), rule });
            let path: Vec<_> = path.iter().cloned().chain(step).collect();
            tests.push(self.probe_one(row, requirement, &path, options)?);
        }
        Ok(all_or_false(&tests))
    }

    fn probe_one(
        &mut self,
        row: &Row,
        requirement: &Requirement,
        path: &[Step],
        options: ProbeOptions,
    ) -> Result<Sql, Refusal> {
        let key = &row.key(&requirement.key);
        let mut consents = |subject, attribute| match &requirement.key.key_type {
            Some(key_type) => {
                let column = requirement.key.column().filter(|_| key_type.is_plain());
                self.consents(Consent { subject, attribute, key_type, key, path }, options.for_key(column))
            }
            None => Ok("false".into()),
        };
        let pin = options.placement.suffix();
        match &requirement.kind {
            RequirementKind::Consent(subject) => consents(*subject, None),
            RequirementKind::CellConsent(subject, attribute) => consents(*subject, Some(attribute)),
            RequirementKind::Via(join, requirements) => {
                let parent = Row::new(join.table, self.aliases.next());
                let (source, admitted) = match self.reader {
                    Reader::Policy => (wall::rows_view(join.table), "true".into()),
                    Reader::Session(..) | Reader::View { .. } => (
                        join.table.qualified(),
                        self.probe_all(&parent, requirements, path, options.within(join.table))?,
                    ),
                };
                Ok(sql!(
                    "EXISTS (SELECT FROM {source} AS {alias} WHERE {joins} AND {admitted}){pin}",
                    source,
                    admitted,
                    pin,
                    joins = row.joins(&requirement.key, join, &parent.name),
                    alias = parent.name,
                ))
            }
            RequirementKind::Referrers(join, requirements) => {
                self.check_sees_every_row(join)?;
                let referrer = Row::new(join.table, self.aliases.next());
                Ok(sql!(
                    "(NOT EXISTS (SELECT FROM {table} AS {alias} WHERE {joins} AND ({admitted}) IS NOT TRUE)){pin}",
                    pin,
                    table = join.table.qualified(),
                    admitted = self.probe_all(&referrer, requirements, path, options.within(join.table))?,
                    joins = row.joins(&requirement.key, join, &referrer.name),
                    alias = referrer.name,
                ))
            }
            RequirementKind::When(condition, inner) => Ok(sql!(
                "CASE WHEN {applies} THEN {holds} ELSE true END",
                applies = row.meets(condition, &mut self.aliases),
                holds = self.probe_all(row, std::slice::from_ref(inner), path, options)?,
            )),
            RequirementKind::Meets(condition) => Ok(row.meets(condition, &mut self.aliases)),
            RequirementKind::Owned { has_owner, needs_none, for_nobody } => Ok(sql!(
                "({needs_none} AND {for_nobody} OR {has_owner})",
                needs_none = row.meets(needs_none, &mut self.aliases),
                for_nobody = self.probe_one(row, for_nobody, path, options)?,
                has_owner = row.meets(has_owner, &mut self.aliases),
            )),
            RequirementKind::ReadForPurpose => Ok(match self.reader {
                Reader::Session(context, purposes) if context.owner.is_empty() && !purposes.is_empty() => "true".into(),
                Reader::Session(..) => "false".into(),
                Reader::Policy | Reader::View { .. } => sql!("NOT {acts}", acts = wall_probe::ACTS_FOR_OWNER),
            }),
            RequirementKind::Level { subject, attribute, default } => {
                Ok(self.is_cleared(*subject, attribute, *default, key))
            }
            RequirementKind::LockedLevel(level) => Ok(binary(level.0, "<=", self.clearance())),
            RequirementKind::Lifted(masks) => Ok(self.is_lifted(masks)),
            RequirementKind::RowMask(masks, column) => {
                let access = StoreAccess::new(self.reader, options);
                row_masks::shows(self.protection, masks, *column, row, &requirement.key, access, &mut self.aliases)
                    .map_err(|error| Refusal::unsupported("these row masks as they are now", error.to_string()))
            }
        }
    }

    /// Finding a hidden row that points at another takes a reader from whom the wall does not hide it.
    fn check_sees_every_row(&self, join: &Join) -> Result<(), Refusal> {
        let is_walled = match self.reader {
            Reader::Session(context, _) => {
                let role = context.processor.database.as_ref().unwrap_or(&context.policy.database).user();
                join.table.wall_policy.iter().flat_map(|policy| &policy.members).any(|member| member == role)
            }
            Reader::Policy => true,
            Reader::View { .. } => false,
        };
        if is_walled {
            let label = join.table.label();
            return Err(Refusal::missing_wall(format!("the wall is outdated for a table that {label} points at")));
        }
        Ok(())
    }

    /// Whether, for each purpose, the key is in the filter or has terms that admit the rows on the way to it.
    fn consents(&mut self, consent: Consent, options: ProbeOptions) -> Result<Sql, Refusal> {
        let Reader::Session(context, purposes) = self.reader else { return self.consents_behind_wall(consent) };
        let Consent { subject, attribute, key_type, key, path } = consent;
        let Context { policy, published, sharing_rules, processor, owner, .. } = context;
        if !owner.is_empty() {
            let owner = DataOwner::declared(owner, policy, processor)?.filter(|owner| owner.subject == subject);
            return Ok(owner.map_or("false".into(), |owner| membership::is_key(key, Literal::new(owner.key), key_type)));
        }
        let mut tests = Vec::new();
        for &purpose in purposes {
            let topic = attribute.map_or(Some(purpose), |attribute| policy.cell_topic(subject, attribute, purpose));
            let filter = topic
                .and_then(|topic| published(subject, topic))
                .filter(|filter| filter.form.key_kind() == key_type.kind());
            let (topic, filter) = topic.zip(filter).ok_or_else(Refusal::unbuilt_filter)?;
            let is_in_filter = membership::contains(filter, key, &self.aliases.next(), options);
            let subject = &policy.subjects[subject.0];
            let topic = &subject.topics[topic.0].name;
            tests.push(if sharing_rules.has_terms(&subject.name, topic) {
                let processors = sql!("ARRAY[{name}]", name = Literal::new(&processor.name));
                let terms =
                    TermsSql::new(self.protection, &mut self.aliases).with(StoreAccess::new(self.reader, options));
                let on_terms = terms.admit(&subject.name, Literal::new(topic), processors, key, path)?;
                sql!("({is_in_filter} OR {on_terms})", is_in_filter, on_terms)
            } else {
                is_in_filter
            });
        }
        Ok(all_or_false(&tests))
    }

    fn consents_behind_wall(
        &mut self,
        Consent { subject, attribute, key_type, key, path }: Consent,
    ) -> Result<Sql, Refusal> {
        let subject = &self.protection.policy.subjects[subject.0];
        let probe = WallProbe {
            subject: Literal::new(&subject.name),
            attribute: Literal::new(&attribute.map(Attribute::path).unwrap_or_default()),
            key_type,
            key,
        };
        let Reader::View { folds_terms } = self.reader else {
            return Ok(probe.is_admitted(Rights::ReadingRole, &mut self.aliases));
        };
        let is_in_filters = probe.is_admitted(Rights::TableOwner, &mut self.aliases);
        // Terms come with the ledger's grants.
        if subject.consent_query.is_some() {
            return Ok(is_in_filters);
        }
        let known = self.aliases.next();
        let purpose = self.aliases.next();
        let has_terms = sql!(
            "EXISTS (SELECT FROM pgconsent.terms AS {known} WHERE {known}.subject {EQUALS} {subject} \
             AND {known}.key {EQUALS} {key})",
            known,
            subject = probe.subject,
            key = stored_key(key),
        );
        let prefix = Literal::new(&attribute.map(|attribute| attribute.topic("")).unwrap_or_default());
        let topic = bracketed(prefix, "||", &purpose);
        let terms = TermsSql::new(self.protection, &mut self.aliases);
        let on_terms = terms.admit(&subject.name, topic, wall_probe::PROCESSORS, key, path)?;
        let for_each = sql!(
            "(SELECT pg_catalog.bool_and({on_terms} OR {in_filter}) FROM pg_catalog.unnest({purposes}) AS {purpose})",
            on_terms,
            purpose,
            in_filter = probe.lookup(&purpose),
            purposes = wall_probe::PURPOSES,
        );
        let is_expected = if folds_terms { "pgconsent.expects_terms()" } else { "(SELECT pgconsent.has_terms())" };
        Ok(sql!(
            "({is_in_filters} OR {is_expected} AND {has_terms} AND {for_each})",
            is_in_filters,
            is_expected,
            has_terms,
            for_each
        ))
    }

    /// The store lists only those who set a level, so the test is for an exception to the default.
    fn is_cleared(&mut self, subject: SubjectId, attribute: &Attribute, default: Rank, key: &Sql) -> Sql {
        let alias = self.aliases.next();
        let clearance = self.clearance();
        let has_level = |operator| {
            sql!(
                "EXISTS (SELECT FROM pgconsent.levels AS {alias} WHERE {alias}.subject {EQUALS} {subject} \
                 AND {alias}.attribute {EQUALS} {path} AND {level_test} AND {alias}.key {EQUALS} {key})",
                alias,
                subject = Literal::new(&self.protection.policy.subjects[subject.0].name),
                path = Literal::new(&attribute.path()),
                level_test = binary(sql!("{alias}.level", alias), operator, &clearance),
                key = stored_key(key),
            )
        };
        let unless_raised = sql!("NOT {raised}", raised = has_level(">"));
        let if_lowered = has_level("<=");
        match self.reader {
            Reader::Session(context, _) if default <= context.processor.clearance => unless_raised,
            Reader::Session(..) => if_lowered,
            Reader::Policy | Reader::View { .. } => {
                let is_cleared = binary(default.0, "<=", &clearance);
                sql!(
                    "CASE WHEN {is_cleared} THEN {unless_raised} ELSE {if_lowered} END",
                    is_cleared,
                    unless_raised,
                    if_lowered
                )
            }
        }
    }

    fn clearance(&self) -> Sql {
        match self.reader {
            Reader::Session(context, _) => sql!("{rank}", rank = context.processor.clearance.0),
            Reader::Policy | Reader::View { .. } => wall_probe::CLEARANCE.into(),
        }
    }
}

/// With nothing to test, as without a purpose, a probe admits nobody.
fn all_or_false(tests: &[Sql]) -> Sql {
    if tests.is_empty() { "false".into() } else { all(tests) }
}
