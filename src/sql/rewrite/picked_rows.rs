//! The statements with which the store picks the rows that count towards the `max_rows` of a person's sharing terms.
//!
//! A probe walks from a row to its subject. These walk the same requirements to find all rows of one subject.

use super::row::{Aliases, Row, stored_name};
use super::terms::{RowLimit, TermsSql, listed_table};
use crate::filter::KeyKind;
use crate::policy::{Owner, SubjectId, TableRule};
use crate::sql::fragment::{Literal, Sql, all, any, sql};
use crate::sql::protection::{Requirement, RequirementKind};
use crate::sql::{KeyType, Protection, Refusal};

/// Statements that each fill up one `max_rows` of each subject, parents before their children. The narrowest terms come
/// first, as their rows may serve the others too. `$1` lists the keys to do that for, or is NULL for all.
pub fn row_picking_statements(protection: Protection, subject: SubjectId) -> Result<Vec<String>, Refusal> {
    let policy = protection.policy;
    let own = &policy.subjects[subject.0];
    let mut names: Vec<_> =
        policy.rules.iter().map(|rule| &rule.table).filter(|name| policy.is_about(name, subject)).collect();
    names.sort_by_key(|name| (policy.distance(name), name.to_string()));
    names.dedup();
    let mut statements = Vec::new();
    for name in names {
        let table = listed_table(protection, name)?;
        let mut requirements =
            protection.listed_requirements(name, table).map_err(|error| Refusal::denied(error.to_string()))?;
        // The person's own row does not count towards the limit.
        let is_own = |rule: &TableRule| {
            protection.is_subjects_own_rule(rule) && matches!(rule.owner, Owner::Subject(id) if id == subject)
        };
        requirements.retain(|requirement| !requirement.rule.is_some_and(is_own));
        let mut aliases = Aliases::default();
        let row = Row::new(table, aliases.next());
        let mut conditions = TermsSql::new(protection, &mut aliases);
        let Some(rank) = conditions.rank(&row, table).filter(|_| !requirements.is_empty()) else { continue };
        let belongs = belongs(&mut conditions, &row, &requirements, subject, RowLimit::Ignored)?;
        let all_picked = conditions.picked(table, None);
        let this_picked = conditions.picked(table, Some(&rank));
        let statement = sql!(
            "INSERT INTO pgconsent.picked_rows
             SELECT subject, key, {relation}, rank, count + place
             FROM (SELECT DISTINCT ON ({terms}.key) {terms}.subject, {terms}.key, known.count, new.ranks
                   FROM (SELECT DISTINCT subject, key, max_rows, samples, seed, last_rank FROM pgconsent.terms
                         WHERE subject = {subject} AND max_rows IS NOT NULL AND until > now()
                           AND ($1::text[] IS NULL OR key = ANY ($1))) AS {terms},
                   LATERAL (SELECT count(*) {all_picked}) AS known,
                   LATERAL (SELECT ARRAY(SELECT {rank} FROM {name} AS {row} WHERE {belongs} \
                                         AND NOT EXISTS (SELECT {this_picked})
                                         ORDER BY 1 LIMIT {terms}.max_rows - known.count) OFFSET 0) AS new (ranks)
                   WHERE cardinality(new.ranks) > 0
                   ORDER BY {terms}.key, max_rows, cardinality(samples) DESC, last_rank) AS chosen,
             unnest(ranks) WITH ORDINALITY AS picked (rank, place)
             ON CONFLICT DO NOTHING",
            name,
            rank,
            belongs,
            all_picked,
            this_picked,
            relation = stored_name(table),
            terms = conditions.terms,
            subject = Literal::new(&own.name),
            row = row.name,
        );
        statements.push(statement.into_string());
    }
    Ok(statements)
}

/// Whether some requirement leads from the row to the subject of the terms, through rows that those admit.
fn belongs(
    conditions: &mut TermsSql,
    row: &Row,
    requirements: &[Requirement],
    subject: SubjectId,
    limit: RowLimit,
) -> Result<Sql, Refusal> {
    use RequirementKind::*;
    let key = sql!("{terms}.key", terms = conditions.terms);
    let mut paths = Vec::new();
    for requirement in requirements {
        let path = match &requirement.kind {
            Consent(owner) if *owner == subject => {
                let value = row.key(&requirement.key);
                match requirement.key.key_type.as_ref().map(KeyType::kind) {
                    Some(KeyKind::Int) => sql!("{value} {EQUALS} {key}::pg_catalog.int8", value, key),
                    Some(KeyKind::Uuid) => sql!("{value} {EQUALS} {key}::pg_catalog.uuid", value, key),
                    Some(KeyKind::Text) => sql!("{value} {EQUALS} {key} COLLATE pg_catalog.\"default\"", value, key),
                    None => continue,
                }
            }
            Via(join, requirements) | Referrers(join, requirements) => {
                let other = Row::new(join.table, conditions.aliases.next());
                sql!(
                    "EXISTS (SELECT FROM {table} AS {alias} WHERE {joins} AND {belongs})",
                    table = join.table.qualified(),
                    joins = row.joins(&requirement.key, join, &other.name),
                    belongs = belongs(conditions, &other, requirements, subject, RowLimit::Enforced)?,
                    alias = other.name,
                )
            }
            When(condition, inner) => {
                let applies = row.meets(condition, conditions.aliases);
                paths.push(all(&[applies, belongs(conditions, row, std::slice::from_ref(inner), subject, limit)?]));
                continue;
            }
            Consent(_) | Meets(_) | Owned { .. } | ReadForPurpose => continue,
            CellConsent(..) | Level { .. } | LockedLevel(_) | Lifted(_) | RowMask(..) => continue,
        };
        let Some(rule) = requirement.rule else { continue };
        paths.push(sql!("{path} AND {tests}", path, tests = all(&conditions.row_conditions(row, rule, limit)?)));
    }
    Ok(any(paths))
}
