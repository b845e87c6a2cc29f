//! The SQL that tests whether a row meets a condition on which its person has chosen to show a column.

use super::row::{Aliases, Row, stored_key};
use crate::policy::{ClockTime, Daily, MaskCondition, RowMasks, SubjectId};
use crate::sql::Protection;
use crate::sql::fragment::{Literal, Sql, all, any, binary, sql};
use crate::sql::protection::RuleError;

/// The `relation` under which `pgconsent.mask_ranges` has a person's choices. No table is spelled so, without quotes.
pub const CHOSEN_CONDITIONS: &str = "conditions";

/// A choice that is not among `offered` shows nothing.
pub fn meets_chosen<'a>(
    protection: Protection,
    masks: &RowMasks,
    subject: SubjectId,
    offered: impl Iterator<Item = &'a MaskCondition>,
    row: &Row,
    key: &Sql,
    aliases: &mut Aliases,
) -> Result<Sql, RuleError> {
    let entry = aliases.next();
    let mut alternatives = Vec::new();
    for condition in offered {
        let choice = Literal::new(&condition.stored_choice(&masks.table));
        let mut tests = vec![sql!("{choice} {EQUALS} ANY ({entry}.shown)", choice, entry)];
        tests.extend(protection.comparisons_of(masks, condition)?.map(|query| row.compared(&query)));
        tests.extend(condition.daily.as_ref().map(|daily| is_within(daily, row)));
        alternatives.push(all(&tests));
    }
    Ok(sql!(
        "EXISTS (SELECT FROM pgconsent.mask_ranges AS {entry} WHERE {entry}.subject {EQUALS} {subject} \
         AND {entry}.key {EQUALS} {key} AND {entry}.relation {EQUALS} '{CHOSEN_CONDITIONS}' AND {meets_one})",
        entry,
        CHOSEN_CONDITIONS,
        subject = Literal::new(&protection.policy.subjects[subject.0].name),
        key = stored_key(key),
        meets_one = any(alternatives),
    ))
}

fn is_within(Daily { column, from, until, time_zone }: &Daily, row: &Row) -> Sql {
    let converted = |moment: Sql| match time_zone {
        Some(zone) => sql!("pgconsent.at_zone({zone}, {moment})", zone = Literal::new(&zone.0), moment),
        None => moment,
    };
    let moment = row.named(&column.0);
    // Converting a time near either end of its type's range is an error. The bounds are converted when the statement is
    // planned, so a server that lacks the zone fails whatever the rows hold.
    let [first, end] = ["0001-01-01", "10000-01-01"].map(|day| converted(sql!("'{day}'::pg_catalog.timestamp", day)));
    let is_convertible = all(&[binary(&moment, ">=", first), binary(&moment, "<", end)]);
    let clock = sql!("{local}::pg_catalog.time", local = converted(moment));
    let time = |time: &ClockTime| sql!("{time}::pg_catalog.time", time = Literal::new(&time.0.to_string()));
    let ends = [binary(&clock, ">=", time(from)), binary(&clock, "<", time(until))];
    let is_within = if from < until { all(&ends) } else { any(ends) };
    sql!("CASE WHEN {is_convertible} THEN {is_within} END", is_convertible, is_within)
}
