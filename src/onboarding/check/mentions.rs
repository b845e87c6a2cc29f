//! People who appear in a protected table's rows without their own consent.

use super::finding::Finding;
use super::finding::Severity::Warning;
use super::inspection::Inspection;
use crate::onboarding::entries::{Rule, mention_entry, table_entry};
use crate::onboarding::survey::people::{Form, Mention};
use crate::onboarding::survey::{Table, shapes};
use crate::onboarding::text::list;

pub fn findings(inspection: &Inspection) -> Vec<Finding> {
    let mut findings = Vec::new();
    for table in inspection.protected() {
        let mut parents = inspection.survey.with_ancestors(table).split_off(1);
        parents.retain(|parent| inspection.is_protected(parent));
        // What a child inherits is reported for its parent.
        let is_own =
            |mention: &Mention| parents.iter().all(|parent| parent.column(mention.column.name.text()).is_none());
        let mentions = inspection.people.mentions(table).into_iter().filter(is_own);
        findings.extend(mentions.filter_map(|mention| other_subject(inspection, table, &mention)));
        findings.extend(other_people(inspection, table).filter(|_| parents.is_empty()));
    }
    findings
}

fn other_subject<'a>(inspection: &Inspection<'a>, table: &'a Table, mention: &Mention<'a>) -> Option<Finding> {
    let Mention { column, subject, form, .. } = *mention;
    let link = inspection.foreign_keys.of(table).iter().find(|link| link.includes(column) && link.when.is_none());
    let is_own_profile = inspection.people.subject(table).is_some()
        && inspection.is_compared(table, column)
        && link.is_some_and(|link| inspection.is_pointed_at(link.target));
    let rule = inspection.column_rule(table, column);
    // Beside `references`, a mask would show the true keys of those who are admitted.
    let is_hidden = rule.is_some_and(|rule| {
        rule.references.is_some() || rule.is_locked || rule.mask_alone().is_some() || !matches!(form, Form::Key)
    });
    if is_hidden || is_own_profile || inspection.is_rule_column(table, column) {
        return None;
    }
    let place = match form {
        Form::Json(path) => format!("{table}.{}, at {},", column.name, path.join(".")),
        Form::Key | Form::Other | Form::Polymorphic => format!("{table}.{}", column.name),
    };
    let verb = match form {
        Form::Polymorphic => "is polymorphic, and may lead to",
        Form::Key | Form::Other | Form::Json(_) if mention.is_declared => "names",
        Form::Key | Form::Other | Form::Json(_) => "seems to name",
    };
    let problem = format!("{place} {verb} a {subject}, who is shown there even when hidden");
    let finding = |fix| Warning.finding("other-subject", problem, fix);
    if column.is_partition_key || inspection.is_compared(table, column) {
        let rule =
            link.map(|link| Rule { is_optional: !link.is_required(), ..Rule::following(inspection.people, link) });
        let finding = finding("The column cannot be hidden, so give the table a rule for it.");
        return Some(rule.iter().map(|rule| table_entry(table, rule)).fold(finding, Finding::entry));
    }
    let fix = match form {
        Form::Key => {
            "If the row is theirs, give the table a rule for it. Otherwise hide the column when they are hidden:"
        }
        Form::Other | Form::Json(_) | Form::Polymorphic => {
            "If the row is theirs, give the table a rule for it. Otherwise hide the column from all but the highest clearance:"
        }
    };
    let index = rule.and_then(|rule| inspection.policy.columns.iter().position(|other| std::ptr::eq(other, rule)));
    Some(match index {
        Some(index) => finding(fix).set(format!("columns[{index}].references"), subject),
        None => finding(fix).entry(mention_entry(table, mention, &inspection.highest_level())),
    })
}

fn other_people(inspection: &Inspection, table: &Table) -> Option<Finding> {
    let details = list(shapes::personal_details(table).iter().map(|column| &column.name));
    let evidence = if details.is_empty() { details } else { format!(" ({details})") };
    let problem = format!("{table} looks like a table of people{evidence}, but is shown by the consent of others");
    let fix =
        "If its rows are other people, make it a subject so that their own consent is asked, or remove its entries.";
    inspection.people.are_others(table).then(|| Warning.finding("other-people", problem, fix))
}
